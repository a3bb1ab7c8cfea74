"""Slow, plain versions of what the compiled kernels do."""

import itertools

import numpy as np


def slide(values, weights):
    """A window of weights, centred at shape // 2, slid over a torus."""
    result = np.zeros(values.shape)
    for tap in np.ndindex(weights.shape):
        shift = [n // 2 - i for i, n in zip(tap, weights.shape, strict=True)]
        result += weights[tap] * np.roll(values, shift, range(values.ndim))
    return result


def response(values, item):
    linear = [slide(values, part) for part in item.parts]
    return linear[0] if len(linear) == 1 else linear[0] ** 2 + linear[1] ** 2


def patch_pixels(corner, side, shape):
    """The index of each pixel of a patch on a torus."""
    for offset in itertools.product(range(side), repeat=len(shape)):
        yield tuple((c + o) % n for c, o, n in zip(corner, offset, shape, strict=True))


def rank_moves(responses, target, tail):
    """How far each response is from the target's quantile of its rank, by sorting."""
    ranks = (responses.argsort().argsort() + 0.5) / len(responses)
    moves = np.interp(ranks, np.linspace(0, 1, len(target)), target) - responses
    if tail:
        low, high = (moves[np.abs(ranks - end).argmin()] for end in (tail, 1 - tail))
        moves = np.where(ranks < tail, np.maximum(moves, low), moves)
        moves = np.where(ranks > 1 - tail, np.minimum(moves, high), moves)
    return moves
