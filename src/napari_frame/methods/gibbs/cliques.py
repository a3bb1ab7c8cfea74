"""Features of a few pixels at fixed offsets, and the offsets on offer (2016, section 4.6)."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Annotated, Literal, TypeAlias

import numpy as np

from napari_frame.compute import kernel
from napari_frame.features import Histogram
from napari_frame.field_limits import Between
from napari_frame.hints import Floats, Ints, Mask, Shape
from .levels import VOID, LevelImage

Kind = Literal["marginal", "difference", "co-occurrence", "pattern", "equality", "phase"]
Offsets: TypeAlias = tuple[Shape, ...]


@dataclass(frozen=True)
class Clique:
    """A function from the levels of a centre and of its neighbours at `offsets` to a code.

    `levels` is the number of levels. The code of each `kind` is:

    ========================  =====================================================
    marginal                  the centre's level
    difference                the one neighbour's level less the centre's
    co-occurrence             both levels
    pattern                   a bit for each neighbour that is above the centre
    equality                  a bit for each neighbour within `tolerance` of it
    phase                     the bits of equality, and the centre's level
    ========================  =====================================================
    """

    kind: Kind
    offsets: Annotated[Offsets, "neighbours Ndim", Between(-64, 64)]
    levels: int
    tolerance: Annotated[int, Between(0, 63)] = 0

    @property
    def name(self) -> str:
        """The kind and the offsets, of which a mirrored pair is written once."""
        shown, opposites = [], set()
        for offset in self.offsets:
            if offset not in opposites:
                opposite = tuple(-step for step in offset)
                opposites.add(opposite)
                sign = "±" if opposite in self.offsets else ""
                shown.append(f"{sign}({', '.join(map(str, offset))})")
        return " ".join([self.kind.capitalize(), *shown])

    @property
    def picture(self) -> Floats:
        """A grid with -1 at the centre and 1 at the neighbours."""
        if not self.offsets:
            return -np.ones((1, 1))
        radius = self.radius
        grid = np.zeros((2 * radius + 1,) * len(self.offsets[0]), np.float32)
        grid[tuple(np.add(self.offsets, radius).T)] = 1
        grid[(radius,) * grid.ndim] = -1
        return grid

    @cached_property
    def bins(self) -> int:
        """The number of codes."""
        centre_codes, neighbour_codes = self.tables
        return int((centre_codes + neighbour_codes.max(axis=2).sum(axis=0)).max()) + 1

    @cached_property
    def radius(self) -> int:
        """The longest step from the centre along an axis."""
        return max((abs(step) for offset in self.offsets for step in offset), default=0)

    @property
    def reach(self) -> int:
        """How far apart two of its pixels can be along an axis."""
        return self.radius if len(self.offsets) == 1 else 2 * self.radius

    @property
    def overlap(self) -> float:
        """How many cliques hold each pixel."""
        return len(self.offsets) + 1.0

    @cached_property
    def tables(self) -> tuple[Ints, Ints]:
        """The lookup tables `centre_codes` and `neighbour_codes`.

        A clique's code is ``centre_codes[centre]`` plus, for each neighbour i, ``neighbour_codes[i,
        centre, neighbour]``, where `centre` and `neighbour` are levels.
        """
        return _tables(self.kind, len(self.offsets), self.levels, self.tolerance)

    def histogram(self, images: Sequence[LevelImage], max_cliques: int = 2**20) -> Histogram:
        """Return the histogram of the codes of up to `max_cliques` whole cliques of the images."""
        counts = np.zeros(self.bins, np.intp)
        for image in images:
            flat, torus = image.flat(self.radius)
            centres = image.centres(self.radius, max_cliques // len(images))
            count_codes(flat, centres, torus.steps(np.array(self.offsets)), *self.tables, counts)
        return Histogram.of_codes(counts)


@lru_cache(maxsize=64)
def _tables(kind: Kind, neighbours: int, levels: int, tolerance: int) -> tuple[Ints, Ints]:
    centre, neighbour = np.indices((levels, levels))
    bits = (1 << np.arange(neighbours)).reshape(-1, 1, 1)
    equal = np.abs(neighbour - centre) <= tolerance
    centre_factor, neighbour_codes = {
        "marginal": (1, bits * equal),
        "difference": (0, bits * (neighbour - centre + levels - 1)),
        "co-occurrence": (levels, bits * neighbour),
        "pattern": (0, bits * (neighbour > centre)),
        "equality": (0, bits * equal),
        "phase": (1 << neighbours, bits * equal),
    }[kind]
    return centre_factor * np.arange(levels), np.ascontiguousarray(neighbour_codes, np.intp)


@kernel
def count_codes(
    flat: Ints, centres: Ints, steps: Ints, centre_codes: Ints, neighbour_codes: Ints, counts: Ints
) -> None:
    """Add to `counts` the code of each clique that holds no void pixel."""
    if len(steps) == 1:  # Pairs are most of the work, so they have a separate, faster loop.
        for address in centres:
            centre, neighbour = flat[np.uintp(address)], flat[np.uintp(address + steps[0])]
            if neighbour != VOID:
                counts[np.uintp(centre_codes[centre] + neighbour_codes[0, centre, neighbour])] += 1
        return
    for address in centres:
        centre = flat[np.uintp(address)]
        code = centre_codes[centre]
        for member in range(len(steps)):
            neighbour = flat[np.uintp(address + steps[member])]
            if neighbour == VOID:
                break
            code += neighbour_codes[member, centre, neighbour]
        else:
            counts[np.uintp(code)] += 1


@kernel
def count_stored_codes(codes: Ints, whole: Mask, sites: Ints, counts: Ints) -> None:
    """Add to `counts` the stored code at each site whose clique has no absent pixel."""
    for site in sites:
        counts[codes[np.uintp(site)]] += whole[np.uintp(site)]


def pair_offsets(ndim: int, longest: float) -> list[Shape]:
    """Return the offsets up to a length of `longest`, one from each pair of opposites.

    In 3-D, offsets longer than 3 pixels are limited to the 13 axes and diagonals.
    """
    radius = int(longest)
    offsets = []
    for offset in itertools.product(range(-radius, radius + 1), repeat=ndim):
        squared_length = sum(step**2 for step in offset)
        is_axis_or_diagonal = len({abs(step) for step in offset} - {0}) == 1
        is_allowed = ndim < 3 or squared_length <= 3**2 or is_axis_or_diagonal
        if offset > (0,) * ndim and squared_length <= longest**2 and is_allowed:
            offsets.append(offset)
    return offsets


def axis_offsets(ndim: int) -> list[Shape]:
    """Return the offset of one pixel along each axis."""
    return [tuple(row) for row in np.eye(ndim, dtype=int).tolist()]


def with_opposites(offsets: Iterable[Shape]) -> Offsets:
    """Return the offsets and their opposites, sorted and without duplicates or zero."""
    both = {tuple(sign * step for step in offset) for offset in offsets for sign in (1, -1)}
    return tuple(sorted(offset for offset in both if any(offset)))


def combined_offsets(known: Sequence[Shape], longest: float) -> list[Offsets]:
    """Return sets of four neighbours, each made of two arms.

    An arm is a `known` offset, whole or halved, together with its opposite.
    """
    arms = {
        with_opposites([arm])
        for offset in known
        for arm in (offset, tuple(int(s / 2) for s in offset))
    }
    short = sorted(arm for arm in arms if arm and 2 * np.linalg.norm(arm[0]) <= longest)
    return [tuple(sorted(first + second)) for first, second in itertools.combinations(short, 2)]


def jagged_stars(ndim: int, points: int, longest: float) -> list[Offsets]:
    """Return sets of `points` neighbours that alternate between an outer and an inner circle.

    In 3-D the circles lie in the planes of the axes. In 1-D the neighbours are evenly spaced.
    """
    if ndim == 1:
        spacings = range(1, int(longest) // points + 1)
        return [
            with_opposites((i * spacing,) for i in range(1, points // 2 + 1))
            for spacing in spacings
        ]
    stars = set()
    radii = range(1, int(longest / 2) + 1)
    for inner, outer in itertools.combinations_with_replacement(radii, 2):
        turns = min(outer, 12)  # A larger star has more rotations that differ on the grid.
        for turn, plane in itertools.product(range(turns), itertools.combinations(range(ndim), 2)):
            angles = 2 * np.pi * (np.arange(points) + 2 * turn / turns) / points
            circle = np.resize([outer, inner], points) * np.stack([np.sin(angles), np.cos(angles)])
            offsets = np.zeros((points, ndim), int)
            offsets[:, plane] = circle.T.round()
            stars.add(tuple(sorted(set(map(tuple, offsets.tolist())))))
    return sorted(star for star in stars if len(star) == points)


def rings(ndim: int) -> list[Offsets]:
    """Return the offsets of the pixels that touch the centre, for each plane of the axes."""
    around = [offset for offset in itertools.product((-1, 0, 1), repeat=ndim) if any(offset)]
    if ndim < 3:
        return [tuple(around)]
    return [tuple(offset for offset in around if not offset[axis]) for axis in range(ndim)]
