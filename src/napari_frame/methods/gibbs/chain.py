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
from .strips import NARROW, Stamp, Strips, cells_of, count_bins, planes_of, windows_in
from .sweep import Filters, Pairs, Patterns, Scratch, sweep

Statistic: TypeAlias = Binned | Clique


class Chain:
    """An image of `levels` on a torus, whose energy is the sum of each statistic's potential.

    A pixel whose level is `count` is absent: no clique or window that holds it counts. A band
    of such pixels cuts the torus open, so that a weave need not fit its circumference.
    """

    def __init__(self, levels: Ints, count: int, statistics: Sequence[Statistic]) -> None:
        self.levels = np.array(levels, np.uint8, order="C")
        self.image = self.levels
        self._count, self.statistics = count, statistics
        self._width = -(-count // WIDTH) * WIDTH
        cliques = [each for each in statistics if isinstance(each, Clique)]
        self._torus = Torus(levels.shape, max((clique.radius for clique in cliques), default=0))
        self._steps = [self._torus.steps(np.array(getattr(s, "offsets", ()))) for s in statistics]
        self._pairs, self._entries = self._lay_out_pairs(
            [c for c in cliques if len(c.offsets) == 1]
        )
        self._patterns = self._lay_out_patterns([c for c in cliques if len(c.offsets) > 1])
        filters = {i: each for i, each in enumerate(statistics) if isinstance(each, Binned)}
        self._filtered = sorted(filters, key=lambda i: filters[i].picture.size)
        self._filters = self._lay_out_filters([filters[i] for i in self._filtered])
        self.visit(self.levels < count)

    @classmethod
    def open(cls, levels: Ints, count: int, statistics: Sequence[Statistic]) -> "Chain":
        """A chain on an image that does not wrap. Its `image` is that part of its `levels`."""
        gap = max(each.reach for each in statistics)
        chain = cls(np.pad(levels, (0, gap), constant_values=count), count, statistics)
        chain.image = chain.levels[boxes.whole(levels.shape)]
        return chain

    def visit(self, free: Mask, kept: Box | None = None) -> None:
        """Redraw only these pixels of the image from now on, and count the windows around them.

        If only a box of the image is to be `kept`, a filter counts the windows that lie in it.
        """
        free = np.pad(free, [(0, n) for n in np.subtract(self.levels.shape, free.shape)])
        indices = np.array(np.nonzero(free))
        # Neighbours are not visited one after another, so the processor can overlap their work.
        indices = indices[:, np.argsort((1 << np.arange(free.ndim)) @ (indices % 2), kind="stable")]
        self._addresses, self._sites = self._torus.addresses(indices), np.flatnonzero(free)
        self._bands = Bands(free, max((each.reach for each in self.statistics), default=0))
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
        wide = [p for order, p in orders if order > 1]
        self._pairs.alone[: self._count] = sum(p for order, p in orders if order == 0)
        _joined([p for order, p in orders if order == 1]).take(self._entries, out=self._pairs.rows)
        filters = self._filters._replace(energies=_joined([potentials[i] for i in self._filtered]))
        layouts = self._pairs, self._patterns._replace(energies=_joined(wide)), filters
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
        """Each statistic's histogram around the visited pixels.

        If the image is to be `cut` from its torus, pairs that reach across an edge do not count.
        """
        present = np.where(self.levels < self._count, self.levels, VOID)
        flat = self._torus.padded(present, VOID if cut else None)
        patterns = zip(self._patterns.codes, self._patterns.whole, strict=True)
        strips, found = self._filters.strips, []
        for number, each in enumerate(self.statistics):
            counts = np.zeros(each.bins, np.intp)
            if isinstance(each, Binned):
                f = self._filtered.index(number)
                plane = strips.blocks[strips.stamps[f, 0], 0] // strips.responses.shape[1]
                planes = strips.responses[plane : plane + len(each.filter.parts)]
                count_bins(planes, self._filters.offsets[f], self._cells[f], counts)
            elif len(each.offsets) > 1:
                codes, whole = next(patterns)
                count_kept(codes, whole, self._sites, counts)
            else:
                count_codes(flat, self._addresses, self._steps[number], *each.tables, counts)
            found.append(counts / max(counts.sum(), 1))
        return found

    def _lay_out_pairs(self, cliques: Sequence[Clique]) -> tuple[Pairs, Ints]:
        """The layout, and where each of its rows' entries lies among the joined potentials."""
        count, start = self._count, 0
        entries = np.full((len(cliques), 2, count + 1, self._width), -1)
        for own, clique in zip(entries, cliques, strict=True):
            codes = start + clique.tables[0][:, None] + clique.tables[1][0]
            own[:, :count, :count] = codes.T, codes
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
        own = np.zeros((len(cliques), self._width), np.float32)
        codes = np.zeros((len(cliques), levels.size), np.uint16)
        whole = np.tile(present.ravel(), (len(cliques), 1))
        for p, clique in enumerate(cliques):
            own[p, :count], shares = clique.tables
            relations[p, :, :count, :count] = shares[0], shares[0].T
            code = clique.tables[0][levels]
            for share, offset in zip(shares, clique.offsets, strict=True):
                code += share[levels, np.roll(levels, np.negative(offset), axes)]
                whole[p] &= np.roll(present, np.negative(offset), axes).ravel()
            codes[p] = code.ravel()
        return Patterns(
            members=np.cumsum([0, *(len(clique.offsets) for clique in cliques)]),
            steps=self._torus.steps(np.array([o for clique in cliques for o in clique.offsets])),
            bits=np.array([1 << i for c in cliques for i in range(len(c.offsets))], np.intp),
            relations=aligned(relations),
            own=own,
            codes=codes,
            whole=whole,
            starts=np.cumsum([0, *(clique.bins for clique in cliques)]),
            energies=_joined([]),
        )

    def _lay_out_filters(self, statistics: Sequence[Binned]) -> Filters:
        stamps: list[Stamp] = []
        planes: list[Floats] = []
        for each in statistics:
            stamps.append(Stamp.of_pixel(each.scaled()[0], len(planes)))
            widest = ndimage.maximum_filter(self.levels, each.filter.shape, mode="wrap")
            planes += planes_of(self.levels, each, widest < self._count)
        starts = np.cumsum([0, *(each.bins for each in statistics)])
        return Filters(
            Strips.of(stamps, np.reshape(planes, (len(planes), *self.levels.shape))),
            lines=np.column_stack([np.diff(starts), starts[:-1]]),
            offsets=np.array([each.scaled()[1] for each in statistics], np.float32),
            narrow=sum(each.filter.weights.size <= NARROW for each in statistics),
            energies=_joined([]),
        )

    def _scratch(self) -> Scratch:
        return Scratch(
            aligned(np.zeros(self._width)),
            aligned(np.zeros((self._count + 3) * WIDTH)),
            np.zeros((2 * len(self._filters.strips.blocks) + 8, 2), np.intp),
        )


def _joined(potentials: Sequence[Floats]) -> Floats:
    """Return the potentials end to end, and then zeros, since they are loaded 16 at a time."""
    return np.concatenate([*potentials, np.zeros(WIDTH)], dtype=np.float32)
