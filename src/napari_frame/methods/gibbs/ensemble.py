"""A Markov chain whose images come to share the statistics of a Julesz ensemble."""

from collections.abc import Sequence
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
from scipy import ndimage

from napari_frame.arrays.canvas import bounding_box
from napari_frame.features import Histogram
from napari_frame.filters.responses import Filter
from napari_frame.hints import Array, Box, Floats, Ints, Mask, Rng
from napari_frame.methods.gibbs import ensemble_sweep as layout
from napari_frame.simd import WIDTH, aligned
from .bands import Bands
from .binned import Binned, Summary
from .strips import MARGIN, Stamp, Strips, planes_of, windows_in

Sampler: TypeAlias = Literal["single-site", "window", "window-tails"]

_KINDS = {"histogram": layout.HISTOGRAM, "moments": layout.MOMENTS, "rectified": layout.RECTIFIED}
#: A step along a window moves the filter's own response by a random share of a bin, from this up.
_LEAST_STEP = 1 / 16
#: A pixel counts as this many mismatches for each level by which it lies beyond the range.
_STRAYING = 3.0
#: A move along a window chooses among this many multiples of its step.
_MULTIPLES = 5
#: It moves as many responses as a filter overlaps. Counts are divided by this power of that.
_OVERLAP = 0.3
#: The most weights that one call of the kernel may visit, so that a listener is heard often.
_WORK = 2**27
#: Bands take at least this many turns in a sweep, or each would try to mend the whole error.
_TURNS = 4
#: Pixels are visited in runs of this many, whose responses stay in the processor's cache.
_RUN = 8


class Ensemble:
    """An `image` of levels on a torus. Window moves give it values between the levels.

    The summaries are matched over the windows that hold a `free` pixel. With `cumulative`, a
    response is drawn toward the bins that lack counts even when no single move would reach them.
    A single-site move chooses among all levels, or among so many `candidates`.

    Attributes
    ----------
    emphases
        What each summary's distance is multiplied by. It does not change the ensemble.
    moved, visited
        How many moves have changed the image, and how many were tried.
    """

    def __init__(
        self,
        start: Array,
        free: Mask,
        count: int,
        summaries: Sequence[Summary],
        sampler: Sampler,
        cumulative: bool = False,
        candidates: int | None = None,
    ) -> None:
        self._free, self._summaries, self._sampler = free, summaries, sampler
        self.moved = self.visited = 0
        single = sampler == "single-site"
        self.emphases = np.array([own.overlap for own in summaries]) ** (0 if single else -_OVERLAP)
        # A hard limit on each pixel would block nearly every window, so straying is a mismatch.
        self._held = [*summaries] if single else [*summaries, _in_range(count, free.ndim)]
        windows = {} if single else _windows(summaries)
        self._window_of = [
            1 + list(windows).index(n) if (n := s.axes[0].name) in windows else 0 for s in summaries
        ]
        directions = [np.ones((1,) * free.ndim), *windows.values()]
        allowed = [
            ndimage.minimum_filter(free, own.shape, mode="wrap").ravel() for own in directions
        ]
        strips = self._lay_out_strips(start, directions)
        self._planes = strips.planes(free.shape)
        self.image = self._planes[0]
        self._terms = self._lay_out_terms(cumulative)
        run = candidates or (count if single else _MULTIPLES)
        self._moves = layout.Moves(strips, np.array(allowed), run, count * single)
        reach = max((own.reach for own in summaries), default=0)
        self._bands = Bands(free, reach if single else 2 * reach)
        self._sites = [
            [_in_runs(np.ravel_multi_index(tuple(band), free.shape)) for band in turn]
            for turn in self._bands.split(np.array(np.nonzero(free)))
        ]
        self._scratch = [self._room() for _ in range(self._bands.parts)]
        self._count()

    def keep(self, box: Box) -> None:
        """From now on, match the summaries over the windows that lie in a box."""
        for term, summary in enumerate(self._held):
            planes = self._planes[self._firsts[term] : self._firsts[term + 1]]
            planes[:, ~windows_in(box, summary.shape, planes[0] < MARGIN / 2)] = MARGIN
        self._count()

    def batches(self, rng: Rng) -> list[list[Ints]]:
        """Return a sweep in random order: for each call of `advance`, the sites of each band."""
        work = self._free.sum() * len(self._moves.strips.weights) // len(self._moves.allowed)
        count = max(1 + work // _WORK, _TURNS * (self._bands.parts > 1))
        turns = [[np.array_split(rng.permutation(own), count) for own in t] for t in self._sites]
        return [[band[n].ravel() for band in turn] for n in range(count) for turn in turns]

    def advance(
        self, batch: Sequence[Ints], temperature: float, rng: Rng, odds: Floats | None = None
    ) -> None:
        """Make a move at each site of a batch, in directions with the given or the rule's odds.

        Bands that move at once each take an equal share of the mismatch.
        """
        emphases = np.append(self.emphases, [_STRAYING] * (len(self._held) - len(self.emphases)))
        weights = self._weighed * np.repeat(emphases / temperature, np.diff(self._entries))
        layouts = weights.astype(np.float32), self._terms, self._moves
        share = (self._gaps / len(batch)).astype(np.float32)
        gaps, calls = [aligned(share) for _ in batch], []
        for sites, own, scratch in zip(batch, gaps, self._scratch, strict=True):
            draws = *self._steps(len(sites), odds, rng), rng.random((len(sites), 2), np.float32)
            calls.append(partial(layout.ensemble_sweep, sites, *draws, own, *layouts, scratch))
        self.moved += sum(self._bands.at_once(calls))
        self.visited += sum(int((sites >= 0).sum()) for sites in batch)
        self._gaps += sum(own.astype(float) - share for own in gaps)

    def odds(self) -> Floats:
        """Each direction's chance: by its filter's error (eq. 11), or that of logs (eq. 12)."""
        odds = np.zeros(len(self._moves.allowed))
        for summary, window, made in zip(
            self._summaries, self._window_of, self.means(), strict=True
        ):
            if self._sampler == "window-tails" and summary.kind == "histogram":
                least = 1 / self._free.size
                ratios = np.log((made.clip(0) + least) / (summary.observed + least))
                odds[window] += np.abs(ratios)[summary.held].sum()
            else:
                odds[window] += summary.distance(made)
        # Single pixels always keep a chance, or the chain could not reach every image.
        odds[0] += 0.05 * odds.sum() + 1e-12
        return odds / odds.sum()

    def means(self) -> list[Floats]:
        """The present mean of each summary."""
        found = []
        for summary, line, size in zip(
            self._summaries, self._terms.lines, self._sizes, strict=False
        ):
            gaps = self._gaps[line[3] :][: len(summary.observed)]
            found.append((np.diff(gaps, prepend=0) if line[5] else gaps) / size + summary.observed)
        return found

    def distances(self) -> Floats:
        """The L1 distance of each summary from the observed one."""
        return np.array([s.distance(m) for s, m in zip(self._summaries, self.means(), strict=True)])

    def error(self) -> float:
        """The mean of the distances."""
        return float(self.distances().mean()) if self._summaries else 0.0

    def histograms(self) -> list[Histogram]:
        """The present histogram of each summary's filters."""
        return [s.histogram_of(self._positions(t)) for t, s in enumerate(self._summaries)]

    def _steps(self, count: int, odds: Floats | None, rng: Rng) -> tuple[Ints, Floats]:
        """Return the direction and the length of the step for so many moves."""
        if self._moves.levels:
            return np.zeros(count, np.intp), np.ones(count, np.float32)
        odds = self.odds() if odds is None else odds
        lengths = np.float32(_LEAST_STEP) ** rng.random(count, np.float32)
        directions = rng.choice(len(odds), count, p=odds)
        return directions, np.where(directions, lengths, np.float32(1))

    def _positions(self, term: int) -> Floats:
        """Return a term's responses that count, (axes, windows), in units of bins."""
        planes = self._planes[self._firsts[term] : self._firsts[term + 1]]
        linear, found = iter(planes[:, planes[0] < MARGIN / 2]), []
        for axis in range(*self._terms.lines[term, 1:3]):
            own = next(linear)
            analyser = self._terms.axes[axis, 0] == 2
            found.append(
                own**2 + next(linear) ** 2 + self._terms.offsets[axis] if analyser else own
            )
        return np.stack(found)

    def _count(self) -> None:
        """Work out the gaps, and which of them weigh, from the responses."""
        self._gaps, self._weighed = np.zeros((2, self._entries[-1]))
        self._sizes = []
        for term, (summary, line) in enumerate(zip(self._held, self._terms.lines, strict=True)):
            positions, own = self._positions(term), slice(line[3], line[3] + len(summary.held))
            gaps = (summary.mean(positions) - summary.observed) * positions.shape[1]
            self._gaps[own], self._weighed[own] = np.cumsum(gaps) if line[5] else gaps, summary.held
            self._sizes.append(positions.shape[1])

    def _lay_out_strips(self, start: Array, directions: Sequence[Floats]) -> Strips:
        """Return the responses, and the inner products of directions and filters (appendix)."""
        planes, self._firsts = [start], [1]
        for summary in self._held:
            touching = ndimage.maximum_filter(self._free, summary.shape, mode="wrap")
            planes += [own for axis in summary.axes for own in planes_of(start, axis, touching)]
            self._firsts.append(len(planes))
        groups = [[part for axis in s.axes for part in axis.scaled()[0]] for s in self._held]
        terms = list(zip([directions[:1], *groups], [0, *self._firsts], strict=False))
        stamps = [_inner_products(own, *term) for own in directions for term in terms]
        return Strips.of(stamps, np.array(planes))

    def _lay_out_terms(self, cumulative: bool) -> layout.Terms:
        held, axes = self._held, [axis for summary in self._held for axis in summary.axes]
        firsts = np.cumsum([0, *(len(summary.axes) for summary in held)])
        self._entries = np.cumsum([0, *(-(-len(s.observed) // WIDTH) * WIDTH for s in held)])
        kinds = [_KINDS[summary.kind] for summary in held]
        summed = [cumulative and summary.is_whole_histogram for summary in held]
        lines = kinds, firsts[:-1], firsts[1:], self._entries[:-1], self._entries[1:], summed
        return layout.Terms(
            lines=np.column_stack(lines).astype(np.intp),
            marks=np.array([summary.marks for summary in held]).reshape(-1, 3),
            axes=np.array([(len(a.filter.parts), a.bins) for a in axes], np.intp).reshape(-1, 2),
            offsets=np.array([axis.scaled()[1] for axis in axes], np.float32),
            codes=aligned(np.stack([np.eye(WIDTH), np.tri(WIDTH).T])),
        )

    def _room(self) -> layout.Scratch:
        stamps, run = self._moves.strips.stamps.astype(np.intp), self._moves.run
        blocks, rows = 2 * (stamps[:, 1] - stamps[:, 0]), stamps[:, 3] - stamps[:, 2]
        taps = WIDTH * int((blocks * rows).max() + 2)
        bases, slopes = np.zeros((2, stamps[:, 4].max(), taps), np.float32)
        codes, values = np.zeros((2, taps), np.float32)
        sums = aligned(np.zeros((run, self._entries[-1])))
        found, energy = np.zeros((blocks.max() + 8, 2), np.intp), np.zeros(run + WIDTH, np.float32)
        return layout.Scratch(found, bases, slopes, codes, values, sums, energy)


def _in_runs(sites: Ints) -> Ints:
    """Return sites as rows of `_RUN`, the last of which is filled up with -1."""
    return np.append(sites, np.full(-len(sites) % _RUN, -1)).reshape(-1, _RUN)


def _in_range(count: int, ndim: int) -> Summary:
    """Return the summary that no pixel lies below or above the levels."""
    levels = Histogram.of_codes(np.ones(count))
    axis = Binned(Filter("Range", np.ones((1,) * ndim, np.float32)), levels)
    return Summary((axis,), "rectified", (0.0, count, 1.0), np.zeros(2), np.ones(2, bool))


def _windows(summaries: Sequence[Summary]) -> dict[str, Floats]:
    """Return the move by one bin along each summary's first filter, but for the intensity."""
    found = {}
    for axis in (summary.axes[0] for summary in summaries):
        if axis.filter.weights.size > 1:
            width = float(np.diff(axis.observed.edges[:2])[0])
            found[axis.name] = axis.filter.weights * width ** (1 / len(axis.filter.parts))
    return found


def _inner_products(window: Floats, filters: Sequence[Floats], plane: int) -> Stamp:
    """Return what a window at 0 adds to the responses of some filters, from a `plane` on."""
    reach = (np.max([own.shape for own in filters], axis=0) // 2) + np.floor_divide(window.shape, 2)
    widths = [(r - n // 2, r + n // 2 + 1 - n) for r, n in zip(reach, window.shape, strict=True)]
    placed = np.pad(window.astype(float), widths)
    products = np.stack([ndimage.correlate(placed, own, mode="constant") for own in filters])
    box = bounding_box(np.abs(products).max(axis=0) >= 1e-7 * np.abs(products).max())
    return Stamp(products[:, *box], np.array([own.start for own in box]) - reach, plane)
