"""Features of a few pixels at fixed offsets (Versteegen, Gimel'farb and Riddle, 2016)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np

from napari_frame.compute import kernel
from napari_frame.features.histogram import Histogram
from napari_frame.features.levels import VOID, Field
from napari_frame.hints import Floats, Ints, Shape

Kind = Literal["marginal", "difference", "co-occurrence", "pattern", "equality", "phase"]


@dataclass(frozen=True)
class Clique:
    """A function from the levels of a centre and of its neighbours at `offsets` to a code.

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
    offsets: tuple[Shape, ...]
    levels: int
    tolerance: int = 0

    @property
    def name(self) -> str:
        """The kind and the offsets, of which a mirrored pair is written once."""
        shown, mirrored = [], set()
        for offset in self.offsets:
            if offset not in mirrored:
                opposite = tuple(-step for step in offset)
                mirrored.add(opposite)
                shown.append("±" * (opposite in self.offsets) + f"({', '.join(map(str, offset))})")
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

    @property
    def bins(self) -> int:
        """The number of codes."""
        own, shares = self.tables
        return int((own + shares.max(axis=2).sum(axis=0)).max()) + 1

    @cached_property
    def radius(self) -> int:
        """The longest step from the centre along an axis."""
        return max((abs(step) for offset in self.offsets for step in offset), default=0)

    @property
    def reach(self) -> int:
        """How far apart two of its pixels can be along an axis."""
        return self.radius * min(len(self.offsets), 2)

    @property
    def overlap(self) -> float:
        """How many cliques hold each pixel."""
        return len(self.offsets) + 1.0

    @property
    def tables(self) -> tuple[Ints, Ints]:
        """A code is ``own[centre] + sum(shares[i, centre, neighbour i] for each i)``."""
        return _tables(self.kind, len(self.offsets), self.levels, self.tolerance)

    def histogram(self, fields: Sequence[Field], most: int = 2**20) -> Histogram:
        """On the cliques that lie wholly in the fields, of which about `most` are counted."""
        counts = np.zeros(self.bins, np.intp)
        for field in fields:
            flat, torus = field.flat(self.radius)
            centres = field.centres(self.radius, most // len(fields))
            count_codes(flat, centres, torus.steps(np.array(self.offsets)), *self.tables, counts)
        return Histogram.of_codes(counts)


@lru_cache(maxsize=64)
def _tables(kind: Kind, order: int, levels: int, tolerance: int) -> tuple[Ints, Ints]:
    centre, neighbour = np.indices((levels, levels))
    bits = (1 << np.arange(order)).reshape(-1, 1, 1)
    equal = np.abs(neighbour - centre) <= tolerance
    step, shares = {
        "marginal": (1, bits * equal),
        "difference": (0, bits * (neighbour - centre + levels - 1)),
        "co-occurrence": (levels, bits * neighbour),
        "pattern": (0, bits * (neighbour > centre)),
        "equality": (0, bits * equal),
        "phase": (1 << order, bits * equal),
    }[kind]
    return step * np.arange(levels), np.ascontiguousarray(shares, np.intp)


@kernel
def count_codes(
    flat: Ints, centres: Ints, steps: Ints, own: Ints, shares: Ints, counts: Ints
) -> None:
    """Add to `counts` the code of each clique that holds no void pixel."""
    for name in centres:
        centre = flat[np.uintp(name)]
        code = own[centre]
        for member in range(len(steps)):
            neighbour = flat[np.uintp(name + steps[member])]
            if neighbour == VOID:
                break
            code += shares[member, centre, neighbour]
        else:
            counts[np.uintp(code)] += 1
