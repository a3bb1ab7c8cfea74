"""A Markov chain on images of levels, under potentials on any mix of statistics."""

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
from .cliques import Clique, count_codes, count_kept
from .levels import VOID
from .strips import MAX_NARROW_WEIGHTS, Stamp, Strips, cells_of, count_bins, planes_of, windows_in
from .sweep import Filters, Pairs, Patterns, Scratch, sweep

Statistic: TypeAlias = Binned | Clique


class Chain:
    """An image of `levels` on a torus, whose energy is the sum of each statistic's potential.

    There are `count` levels, from 0. A pixel with the value `count` is absent: cliques and windows
    that contain it are ignored. A band of absent pixels separates the opposite edges of the image,
    so that a periodic texture need not fit the torus a whole number of times.
    """

    def __init__(self, levels: Ints, count: int, statistics: Sequence[Statistic]) -> None:
        self.levels = np.array(levels, np.uint8, order="C")
        self.image = self.levels
        self._count, self.statistics = count, statistics
        self._width = -(-count // WIDTH) * WIDTH
        cliques = [statistic for statistic in statistics if isinstance(statistic, Clique)]
        self._torus = Torus(levels.shape, max((clique.radius for clique in cliques), default=0))
        self._steps = [self._torus.steps(np.array(getattr(s, "offsets", ()))) for s in statistics]
        self._pairs, self._entries = self._lay_out_pairs(
            [c for c in cliques if len(c.offsets) == 1]
        )
        self._patterns = self._lay_out_patterns([c for c in cliques if len(c.offsets) > 1])
        filters = {
            i: statistic for i, statistic in enumerate(statistics) if isinstance(statistic, Binned)
        }
        self._filtered = sorted(filters, key=lambda i: filters[i].picture.size)
        self._filters = self._lay_out_filters([filters[i] for i in self._filtered])
        self.visit(self.levels < count)

    @classmethod
    def open(cls, levels: Ints, count: int, statistics: Sequence[Statistic]) -> "Chain":
        """Return a chain on an image that does not wrap around.

        The chain's `levels` are padded with absent pixels, and its `image` is the unpadded view.
        """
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
        indices = indices[:, np.argsort((1 << np.arange(free.ndim)) @ (indices % 2), kind="stable")]
        self._addresses, self._sites = self._torus.addresses(indices), np.flatnonzero(free)
        self._bands = Bands(
            free, max((statistic.reach for statistic in self.statistics), default=0)
        )
        self._turns = [
            [(self._torus.addresses(band), self._scratch()) for band in turn]
            for turn in self._bands.split(indices)
        ]
        shapes = (self.statistics[i].picture.shape for i in self._filtered)
        self._cells = [cells_of(windows_in(kept, shape, free)) for shape in shapes]

    def sweep(self, potentials: Sequence[Floats], rng: Rng, temperature: float = 1) -> None:
        """Redraw each visited pixel once."""
        terms = list(zip(self.statistics, potentials, strict=True))
        orders = [(len(s.offsets), p) for s, p in terms if isinstance(s, Clique)]
        pattern_potentials = [p for order, p in orders if order > 1]
        self._pairs.alone[: self._count] = sum(p for order, p in orders if order == 0)
        _joined([p for order, p in orders if order == 1]).take(self._entries, out=self._pairs.rows)
        filters = self._filters._replace(energies=_joined([potentials[i] for i in self._filtered]))
        layouts = (
            self._pairs,
            self._patterns._replace(energies=_joined(pattern_potentials)),
            filters,
        )
        state = self.levels.ravel(), self._count, self._torus.sites
        for turn in self._turns:
            calls = []
            for addresses, scratch in turn:
                draws = rng.random((len(addresses), 1 + bool(self._filtered)), np.float32)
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
                f = self._filtered.index(number)
                plane = strips.blocks[strips.stamps[f, 0], 0] // strips.responses.shape[1]
                planes = strips.responses[plane : plane + len(statistic.filter.parts)]
                count_bins(planes, self._filters.offsets[f], self._cells[f], counts)
            elif len(statistic.offsets) > 1:
                codes, whole = next(patterns)
                count_kept(codes, whole, self._sites, counts)
            else:
                count_codes(flat, self._addresses, self._steps[number], *statistic.tables, counts)
            histograms.append(counts / max(counts.sum(), 1))
        return histograms

    def _lay_out_pairs(self, cliques: Sequence[Clique]) -> tuple[Pairs, Ints]:
        """Return the pairs' layout, and each row entry's index in the concatenated potentials."""
        count, start = self._count, 0
        entries = np.full((len(cliques), 2, count + 1, self._width), -1)
        for clique_entries, clique in zip(entries, cliques, strict=True):
            codes = start + clique.tables[0][:, None] + clique.tables[1][0]
            clique_entries[:, :count, :count] = codes.T, codes
            start += clique.bins
        steps = self._torus.steps(np.array([clique.offsets for clique in cliques]))
        alone = np.where(np.arange(self._width) < count, 0, 1e30).astype(np.float32)
        return Pairs(
            alone, np.outer(steps, [1, -1]).ravel(), aligned(np.zeros(entries.shape))
        ), entries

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
            energies=_joined([]),
        )

    def _lay_out_filters(self, statistics: Sequence[Binned]) -> Filters:
        stamps: list[Stamp] = []
        planes: list[Floats] = []
        for statistic in statistics:
            stamps.append(Stamp.of_pixel(statistic.scaled()[0], len(planes)))
            widest = ndimage.maximum_filter(self.levels, statistic.filter.shape, mode="wrap")
            planes += planes_of(self.levels, statistic, widest < self._count)
        starts = np.cumsum([0, *(statistic.bins for statistic in statistics)])
        return Filters(
            Strips.of(stamps, np.reshape(planes, (len(planes), *self.levels.shape))),
            lines=np.column_stack([np.diff(starts), starts[:-1]]),
            offsets=np.array([statistic.scaled()[1] for statistic in statistics], np.float32),
            narrow=sum(
                statistic.filter.weights.size <= MAX_NARROW_WEIGHTS for statistic in statistics
            ),
            energies=_joined([]),
        )

    def _scratch(self) -> Scratch:
        return Scratch(
            aligned(np.zeros(self._width)),
            aligned(np.zeros((self._count + 3) * WIDTH)),
            np.zeros((2 * len(self._filters.strips.blocks) + 8, 2), np.intp),
        )


def _joined(potentials: Sequence[Floats]) -> Floats:
    """Return the potentials concatenated, and padded with zeros for loads of 16 at a time."""
    return np.concatenate([*potentials, np.zeros(WIDTH)], dtype=np.float32)
