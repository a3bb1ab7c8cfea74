"""The offsets that cliques are built from (Versteegen and others, 2016, section 4.6)."""

import itertools
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np

from napari_frame.hints import Shape

Offsets: TypeAlias = tuple[Shape, ...]


def pair_offsets(ndim: int, longest: float) -> list[Shape]:
    """One of each two opposite offsets in a ball. In 3-D, long ones keep to 13 directions."""
    radius = int(longest)
    found = []
    for offset in itertools.product(range(-radius, radius + 1), repeat=ndim):
        square, sizes = sum(step**2 for step in offset), {abs(step) for step in offset} - {0}
        if (
            offset > (0,) * ndim
            and square <= longest**2
            and (ndim < 3 or square < 10 or len(sizes) == 1)
        ):
            found.append(offset)
    return found


def axis_offsets(ndim: int) -> list[Shape]:
    """A step along each axis."""
    return [tuple(row) for row in np.eye(ndim, dtype=int).tolist()]


def mirrored(offsets: Iterable[Shape]) -> Offsets:
    """The offsets and their opposites, each once, in order."""
    both = {tuple(sign * step for step in offset) for offset in offsets for sign in (1, -1)}
    return tuple(sorted(offset for offset in both if any(offset)))


def combined(known: Sequence[Shape], longest: float) -> list[Offsets]:
    """Four neighbours from two known offsets, each mirrored whole or halved."""
    arms = {
        mirrored([arm]) for offset in known for arm in (offset, tuple(int(s / 2) for s in offset))
    }
    short = sorted(arm for arm in arms if arm and 2 * np.linalg.norm(arm[0]) <= longest)
    return [tuple(sorted(first + second)) for first, second in itertools.combinations(short, 2)]


def jagged_stars(ndim: int, points: int, longest: float) -> list[Offsets]:
    """Neighbours that lie in turn on two circles. In 3-D the circles lie in the axes' planes."""
    if ndim == 1:
        spacings = range(1, int(longest) // points + 1)
        return [mirrored((i * spacing,) for i in range(1, points // 2 + 1)) for spacing in spacings]
    found = set()
    radii = range(1, int(longest / 2) + 1)
    for inner, outer in itertools.combinations_with_replacement(radii, 2):
        turns = min(outer, 12)
        for turn, plane in itertools.product(range(turns), itertools.combinations(range(ndim), 2)):
            angles = 2 * np.pi * (np.arange(points) + 2 * turn / turns) / points
            circle = np.resize([outer, inner], points) * np.stack([np.sin(angles), np.cos(angles)])
            offsets = np.zeros((points, ndim), int)
            offsets[:, plane] = circle.T.round()
            found.add(tuple(sorted(set(map(tuple, offsets.tolist())))))
    return sorted(star for star in found if len(star) == points)


def rings(ndim: int) -> list[Offsets]:
    """The pixels that touch the centre, in each plane of the axes."""
    around = [offset for offset in itertools.product((-1, 0, 1), repeat=ndim) if any(offset)]
    if ndim < 3:
        return [tuple(around)]
    return [tuple(offset for offset in around if not offset[axis]) for axis in range(ndim)]
