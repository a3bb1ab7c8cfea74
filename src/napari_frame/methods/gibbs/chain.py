"""A Markov chain on images of levels, under potentials on any mix of statistics."""

import math
from collections.abc import Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy import ndimage

from napari_frame.arrays import boxes
from napari_frame.arrays.torus import Torus
from napari_frame.hints import Box, Floats, Ints, Mask, Rng
from napari_frame.simd import WIDTH, aligned
from .bands import Bands
from .binned import Binned
from .cliques import Clique, count_codes, count_stored_codes
from .levels import VOID
from .strips import MAX_NARROW_WEIGHTS, Stamp, Strips, cells_of, count_bins, planes_of, windows_in
from .sweep import Filters, Pairs, Patterns, Scratch, sweep

Statistic: TypeAlias = Binned | Clique


class Chain:
    """An image of `levels` on a torus, whose energy is the sum of each statistic's potential.

    There are `count` levels, from 0. A pixel with the value `count` is absent: cliques and windows
    that contain it are ignored. A band of absent pixels separates the opposite edges of the image,
    so that a periodic texture need not fit the torus a whole number of times. `image` is a view of
    `levels` without that band.
    """

    def __init__(self, levels: Ints, count: int, statistics: Sequence[Statistic]) -> None:
        self.levels = np.array(levels, np.uint8, order="C")
        self.image = self.levels
        self._count, self.statistics = count, statistics
        self._width = WIDTH * math.ceil(count / WIDTH)
        cliques = [statistic for statistic in statistics if isinstance(statistic, Clique)]
        self._torus = Torus(levels.shape, max((clique.radius for clique in cliques), default=0))
        pairs = [clique for clique in cliques if len(clique.offsets) == 1]
        self._pairs, self._pair_entries = self._lay_out_pairs(pairs)
        self._patterns = self._lay_out_patterns([c for c in cliques if len(c.offsets) > 1])
        filters = {i: s for i, s in enumerate(statistics) if isinstance(s, Binned)}
        # The indices of the filters among the statistics, from the smallest filter to the largest.
        self._filter_order = sorted(filters, key=lambda i: filters[i].filter.weights.size)
        self._filters = self._lay_out_filters([filters[i] for i in self._filter_order])
        self.visit(self.levels < count)

    @classmethod
    def open(cls, levels: Ints, count: int, statistics: Sequence[Statistic]) -> "Chain":
        """Return a chain on an image that does not wrap around, by padding with absent pixels."""
        gap = max(statistic.reach for statistic in statistics)
        chain = cls(np.pad(levels, (0, gap), constant_values=count), count, statistics)
        chain.image = chain.levels[boxes.whole(levels.shape)]
        return chain

    def visit(self, free: Mask, kept: Box | None = None) -> None:
        """From now on, redraw only the `free` pixels, and take histograms only around them.

        If only the box `kept` ends up in the result, filters count the windows inside that box.
        """
        free = np.pad(free, [(0, n) for n in np.subtract(self.levels.shape, free.shape)])
        indices = np.array(np.nonzero(free))
        # Neighbours are not visited one after another, so the processor can overlap their work.
        parities = (1 << np.arange(free.ndim)) @ (indices % 2)
        indices = indices[:, np.argsort(parities, kind="stable")]
        self._addresses, self._sites = self._torus.addresses(indices), np.flatnonzero(free)
        reach = max((statistic.reach for statistic in self.statistics), default=0)
        self._bands = Bands(free, reach)
        self._turns = [
            [(self._torus.addresses(band), self._scratch()) for band in turn]
            for turn in self._bands.split(indices)
        ]
        shapes = (self.statistics[i].picture.shape for i in self._filter_order)
        self._cells = [cells_of(windows_in(kept, shape, free)) for shape in shapes]

    def sweep(self, potentials: Sequence[Floats], rng: Rng, temperature: float = 1) -> None:
        """Redraw each visited pixel once."""
        terms = zip(self.statistics, potentials, strict=True)
        cliques = [(len(s.offsets), potential) for s, potential in terms if isinstance(s, Clique)]
        marginals = [potential for neighbours, potential in cliques if neighbours == 0]
        pairs = [potential for neighbours, potential in cliques if neighbours == 1]
        patterns = [potential for neighbours, potential in cliques if neighbours > 1]
        filters = [potentials[i] for i in self._filter_order]
        self._pairs.marginal[: self._count] = sum(marginals)
        _concatenate(pairs).take(self._pair_entries, out=self._pairs.rows)
        layouts = (
            self._pairs,
            self._patterns._replace(energies=_concatenate(patterns)),
            self._filters._replace(energies=_concatenate(filters)),
        )
        state = self.levels.ravel(), self._count, self._torus.sites
        for turn in self._turns:
            calls = []
            for addresses, scratch in turn:
                # One number draws the level. With filters, a second one decides on accepting it.
                draws = rng.random((len(addresses), 2 if filters else 1), np.float32)
                calls.append(
                    partial(sweep, *state, addresses, draws, 1 / temperature, *layouts, scratch)
                )
            self._bands.at_once(calls)

    def shares(self, cut: bool = False) -> list[Floats]:
        """Return each statistic's histogram around the visited pixels.

        With `cut`, pixel pairs that wrap around an edge of the torus are not counted.
        """
        present = np.where(self.levels < self._count, self.levels, VOID)
        flat = self._torus.padded(present, VOID if cut else None)
        patterns = zip(self._patterns.codes, self._patterns.whole, strict=True)
        strips, histograms = self._filters.strips, []
        for number, statistic in enumerate(self.statistics):
            counts = np.zeros(statistic.bins, np.intp)
            if isinstance(statistic, Binned):
                f = self._filter_order.index(number)
                first_plane = strips.plane_counts[:f].sum()
                planes = strips.responses[first_plane : first_plane + strips.plane_counts[f]]
                count_bins(planes, self._filters.offsets[f], self._cells[f], counts)
            elif len(statistic.offsets) > 1:
                codes, whole = next(patterns)
                count_stored_codes(codes, whole, self._sites, counts)
            else:
                steps = self._torus.steps(np.array(statistic.offsets))
                count_codes(flat, self._addresses, steps, *statistic.tables, counts)
            histograms.append(counts / max(counts.sum(), 1))
        return histograms

    def _lay_out_pairs(self, cliques: Sequence[Clique]) -> tuple[Pairs, Ints]:
        """Return the pairs' layout, and each row entry's index in the concatenated potentials."""
        count, start = self._count, 0
        # An entry of -1, for an absent pixel or for padding, picks a zero from `_concatenate`.
        entries = np.full((len(cliques), 2, count + 1, self._width), -1)
        for clique_entries, clique in zip(entries, cliques, strict=True):
            centre_codes, (neighbour_codes,) = clique.tables
            codes = start + centre_codes[:, None] + neighbour_codes
            clique_entries[:, :count, :count] = codes.T, codes
            start += clique.bins
        steps = self._torus.steps(np.array([clique.offsets for clique in cliques]))
        both_ways = np.outer(steps, [1, -1]).ravel()
        # The levels that only pad a vector have so much energy that they are never drawn.
        marginal = np.where(np.arange(self._width) < count, 0, 1e30).astype(np.float32)
        return Pairs(marginal, both_ways, aligned(np.zeros(entries.shape))), entries

    def _lay_out_patterns(self, cliques: Sequence[Clique]) -> Patterns:
        count, present = self._count, self.levels < self._count
        levels, axes = self.levels * present, range(present.ndim)
        relations = np.zeros((len(cliques), 2, count + 1, self._width), np.float32)
        centre_codes = np.zeros((len(cliques), self._width), np.float32)
        codes = np.zeros((len(cliques), levels.size), np.uint16)
        whole = np.tile(present.ravel(), (len(cliques), 1))
        for p, clique in enumerate(cliques):
            centre_codes[p, :count], neighbour_codes = clique.tables
            relations[p, :, :count, :count] = neighbour_codes[0], neighbour_codes[0].T
            code = clique.tables[0][levels]
            for table, offset in zip(neighbour_codes, clique.offsets, strict=True):
                code += table[levels, np.roll(levels, np.negative(offset), axes)]
                whole[p] &= np.roll(present, np.negative(offset), axes).ravel()
            codes[p] = code.ravel()
        return Patterns(
            members=np.cumsum([0, *(len(clique.offsets) for clique in cliques)]),
            steps=self._torus.steps(np.array([o for clique in cliques for o in clique.offsets])),
            bits=np.array([1 << i for c in cliques for i in range(len(c.offsets))], np.intp),
            relations=aligned(relations),
            centre_codes=centre_codes,
            codes=codes,
            whole=whole,
            starts=np.cumsum([0, *(clique.bins for clique in cliques)]),
            energies=_concatenate([]),
        )

    def _lay_out_filters(self, statistics: Sequence[Binned]) -> Filters:
        stamps: list[Stamp] = []
        planes: list[Floats] = []
        for statistic in statistics:
            stamps.append(Stamp.of_pixel(statistic.in_bin_units()[0], len(planes)))
            highest = ndimage.maximum_filter(self.levels, statistic.filter.shape, mode="wrap")
            planes += planes_of(self.levels, statistic, highest < self._count)
        starts = np.cumsum([0, *(statistic.bins for statistic in statistics)])
        return Filters(
            Strips.of(stamps, np.reshape(planes, (len(planes), *self.levels.shape))),
            bins=np.diff(starts),
            starts=starts,
            offsets=np.array([statistic.in_bin_units()[1] for statistic in statistics], np.float32),
            narrow=sum(s.filter.weights.size <= MAX_NARROW_WEIGHTS for s in statistics),
            energies=_concatenate([]),
        )

    def _scratch(self) -> Scratch:
        return Scratch(
            aligned(np.zeros(self._width)),
            aligned(np.zeros((self._count + 3) * WIDTH)),
            np.zeros((2 * len(self._filters.strips.blocks) + 8, 2), np.intp),
        )


def _concatenate(potentials: Sequence[Floats]) -> Floats:
    """Return the potentials concatenated, and padded with zeros for loads of 16 at a time."""
    return np.concatenate([*potentials, np.zeros(WIDTH)], dtype=np.float32)
