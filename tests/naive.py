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


def rank_moves(responses, target):
    """How far each response is from the target's quantile of its rank, by sorting."""
    ranks = (responses.argsort().argsort() + 0.5) / len(responses)
    return np.interp(ranks, np.linspace(0, 1, len(target)), target) - responses


def turned_window(values, centre, side, matrix):
    """The pixels, (planes, pixels), of a window whose axes a matrix has mirrored or swapped."""
    offsets = itertools.product(range(-(side // 2), side // 2 + 1), repeat=len(centre))
    return np.array([values[:, *(centre + matrix @ offset)] for offset in offsets]).T


def patch_distance(patch, real, weights, mean_share):
    """The weighted squared distance. The last plane's mean counts in full."""
    gaps = patch - real
    shift = (1 - mean_share) * np.average(gaps, axis=1, weights=weights)
    shift[-1] = 0
    return ((gaps - shift[:, None]) ** 2 @ weights).sum() / weights.mean()


def conditional(patch, precisions, costs):
    """Each Gaussian's chance, and its mean and deviation for the middle of a patch with NaNs.

    Last comes the mean square of the seen pixels under each, in units of what it expects.
    """
    unseen, middle = np.isnan(patch), np.isnan(patch[: len(patch) // 2]).sum()
    logs, means, deviations, squares = [], [], [], []
    for precision, cost in zip(np.moveaxis(precisions, -1, 0).astype(float), costs, strict=True):
        covariance = np.linalg.inv(precision[np.ix_(unseen, unseen)])
        whole = patch - np.nanmean(patch, dtype=float)
        whole[unseen] = -covariance @ precision[np.ix_(unseen, ~unseen)] @ whole[~unseen]
        logs.append((np.linalg.slogdet(covariance)[1] - cost - whole @ precision @ whole) / 2)
        means.append(whole[unseen][middle] + np.nanmean(patch, dtype=float))
        deviations.append(np.sqrt(covariance[middle, middle]))
        squares.append(whole @ precision @ whole / (~unseen).sum())
    chances = np.exp(np.subtract(logs, max(logs)))
    return chances / chances.sum(), np.array(means), np.array(deviations), np.array(squares)


def clique_codes(levels, clique):
    """The code of the clique at each centre of a torus, straight from its definition."""
    axes = range(levels.ndim)
    levels = levels.astype(int)
    others = [np.roll(levels, np.negative(offset), axes) for offset in clique.offsets]
    if clique.kind == "marginal":
        return levels
    if clique.kind == "difference":
        return others[0] - levels + clique.levels - 1
    if clique.kind == "co-occurrence":
        return levels * clique.levels + others[0]
    if clique.kind == "pattern":
        return sum((other > levels) << i for i, other in enumerate(others))
    bits = sum((abs(other - levels) <= clique.tolerance) << i for i, other in enumerate(others))
    return bits + (levels << len(others) if clique.kind == "phase" else 0)


def codes(levels, statistic):
    """The code of a clique, or the bin of a filter's response, at each pixel of a torus."""
    if not hasattr(statistic, "filter"):
        return clique_codes(levels, statistic)
    return np.digitize(response(levels, statistic.filter), statistic.observed.edges[1:-1])


def gibbs_energy(levels, statistics, potentials):
    return sum(p[codes(levels, s)].sum() for s, p in zip(statistics, potentials, strict=True))


def summary_sum(image, summary):
    """The sum of a summary's function over a torus."""
    if summary.kind == "histogram":
        bins = [axis.bins for axis in summary.axes]
        joint = np.ravel_multi_index([codes(image, axis).ravel() for axis in summary.axes], bins)
        return np.bincount(joint, minlength=np.prod(bins))
    edges, (low, high, spread) = summary.axes[0].observed.edges, summary.marks
    position = (response(image, summary.axes[0].filter) - edges[0]) / (edges[1] - edges[0])
    if summary.kind == "moments":
        return np.array([(((position - low) / spread) ** power).sum() for power in (1, 2)])
    return np.array([(low - position).clip(0).sum(), (position - high).clip(0).sum()]) / spread


def ensemble_energy(image, summaries, cumulative=False):
    gaps = (summary_sum(image, s) - s.observed * image.size for s in summaries)
    if cumulative:
        gaps = map(np.cumsum, gaps)
    return sum(np.abs(gap)[s.held].sum() for gap, s in zip(gaps, summaries, strict=True))


def distribution(shape, count, energy):
    """The probability of every image of levels, in the order of `state_number`."""
    images = itertools.product(range(count), repeat=int(np.prod(shape)))
    weights = np.exp([-energy(np.reshape(image, shape)) for image in images])
    return weights / weights.sum()


def state_number(levels, count):
    return int(levels.ravel() @ count ** np.arange(levels.size)[::-1])
