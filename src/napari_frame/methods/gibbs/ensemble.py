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
from .strips import UNCOUNTED, Stamp, Strips, planes_of, windows_in

Sampler: TypeAlias = Literal["single-site", "window", "window-tails"]

_KINDS = {"histogram": layout.HISTOGRAM, "moments": layout.MOMENTS, "rectified": layout.RECTIFIED}
#: The shortest step of a window move, by how far it shifts the response of the window's filter.
#: Steps are drawn log-uniformly between this and one bin.
_MIN_STEP_BINS = 1 / 16
#: A pixel adds this many counts of mismatch for each level by which it lies outside the range.
_OUT_OF_RANGE_COUNTS = 3.0
#: A move along a window chooses among this many multiples of its step.
_WINDOW_MOVE_CANDIDATES = 5
#: A window move changes about as many responses as a filter's `overlap`. So for window moves, a
#: filter's mismatch is divided by its overlap to this power.
_OVERLAP_EXPONENT = 0.3
#: One call of the kernel visits about this many weights at most, so that progress is reported
#: often.
_MAX_WEIGHTS_PER_CALL = 2**27
#: Parallel bands merge their changes at least this many times in a sweep. Otherwise each band would
#: try to correct the whole mismatch.
_MIN_TURNS_PER_SWEEP = 4
#: Pixels are visited in runs of this length, so that their responses stay in the processor's cache.
_RUN_PIXELS = 8


class Ensemble:
    """An `image` of levels on a torus. Window moves give it values between the levels.

    The summaries are matched over the windows that hold a `free` pixel. With `cumulative`, a
    response is drawn toward the bins that lack counts even when no single move would reach them.
    A single-site move chooses among all levels or, if given, among `candidates` adjacent levels.

    Attributes
    ----------
    emphases
        The weight of each summary's distance in the energy. Weights do not change the ensemble.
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
        self.emphases = np.array([summary.overlap for summary in summaries]) ** (
            0 if single else -_OVERLAP_EXPONENT
        )
        # A hard limit on each pixel's value would block nearly every window move. So values outside
        # the range of the levels are penalised by one more summary instead.
        self._held = [*summaries] if single else [*summaries, _in_range(count, free.ndim)]
        windows = {} if single else _windows(summaries)
        self._window_of = [
            1 + list(windows).index(n) if (n := s.axes[0].name) in windows else 0 for s in summaries
        ]
        directions = [np.ones((1,) * free.ndim), *windows.values()]
        allowed = [
            ndimage.minimum_filter(free, direction.shape, mode="wrap").ravel()
            for direction in directions
        ]
        strips = self._lay_out_strips(start, directions)
        self._planes = strips.planes(free.shape)
        self.image = self._planes[0]
        self._terms = self._lay_out_terms(cumulative)
        run = candidates or (count if single else _WINDOW_MOVE_CANDIDATES)
        self._moves = layout.Moves(strips, np.array(allowed), run, count * single)
        reach = max((summary.reach for summary in summaries), default=0)
        self._bands = Bands(free, reach if single else 2 * reach)
        self._sites = [
            [_in_runs(np.ravel_multi_index(tuple(band), free.shape)) for band in turn]
            for turn in self._bands.split(np.array(np.nonzero(free)))
        ]
        self._scratch = [self._new_scratch() for _ in range(self._bands.parts)]
        self._count()

    def keep(self, box: Box) -> None:
        """From now on, match the summaries over the windows that lie in a box."""
        for term, summary in enumerate(self._held):
            planes = self._planes[self._first_planes[term] : self._first_planes[term + 1]]
            planes[:, ~windows_in(box, summary.shape, planes[0] < UNCOUNTED / 2)] = UNCOUNTED
        self._count()

    def batches(self, rng: Rng) -> list[list[Ints]]:
        """Return a sweep in random order: for each call of `advance`, the sites of each band."""
        work = self._free.sum() * len(self._moves.strips.weights) // len(self._moves.allowed)
        count = max(
            1 + work // _MAX_WEIGHTS_PER_CALL, _MIN_TURNS_PER_SWEEP * (self._bands.parts > 1)
        )
        turns = [
            [np.array_split(rng.permutation(band_sites), count) for band_sites in t]
            for t in self._sites
        ]
        return [[band[n].ravel() for band in turn] for n in range(count) for turn in turns]

    def advance(
        self, batch: Sequence[Ints], temperature: float, rng: Rng, odds: Floats | None = None
    ) -> None:
        """Make a move at each site of a batch.

        `odds` are the probabilities of the directions, by default those from the method `odds`.
        Bands that move in parallel each correct an equal share of the mismatch.
        """
        emphases = np.append(
            self.emphases, [_OUT_OF_RANGE_COUNTS] * (len(self._held) - len(self.emphases))
        )
        weights = self._weighed * np.repeat(emphases / temperature, np.diff(self._entries))
        layouts = weights.astype(np.float32), self._terms, self._moves
        share = (self._gaps / len(batch)).astype(np.float32)
        gaps, calls = [aligned(share) for _ in batch], []
        for sites, band_gaps, scratch in zip(batch, gaps, self._scratch, strict=True):
            draws = *self._steps(len(sites), odds, rng), rng.random((len(sites), 2), np.float32)
            calls.append(
                partial(layout.ensemble_sweep, sites, *draws, band_gaps, *layouts, scratch)
            )
        self.moved += sum(self._bands.at_once(calls))
        self.visited += sum(int((sites >= 0).sum()) for sites in batch)
        self._gaps += sum(band_gaps.astype(float) - share for band_gaps in gaps)

    def odds(self) -> Floats:
        """Return the probability of moving in each direction.

        It is proportional to the L1 error of the direction's filter (equation 11). For the sampler
        ``"window-tails"``, the error is that of the histogram's logarithm (equation 12).
        """
        odds = np.zeros(len(self._moves.allowed))
        for summary, window, measured in zip(
            self._summaries, self._window_of, self.means(), strict=True
        ):
            if self._sampler == "window-tails" and summary.kind == "histogram":
                least = 1 / self._free.size
                ratios = np.log((measured.clip(0) + least) / (summary.observed + least))
                odds[window] += np.abs(ratios)[summary.held].sum()
            else:
                odds[window] += summary.distance(measured)
        # Single pixels always keep a chance, or the chain could not reach every image.
        odds[0] += 0.05 * odds.sum() + 1e-12
        return odds / odds.sum()

    def means(self) -> list[Floats]:
        """Return the mean of each summary on the current image."""
        means = []
        for summary, line, size in zip(
            self._summaries, self._terms.lines, self._sizes, strict=False
        ):
            gaps = self._gaps[line[3] :][: len(summary.observed)]
            means.append((np.diff(gaps, prepend=0) if line[5] else gaps) / size + summary.observed)
        return means

    def distances(self) -> Floats:
        """Return the L1 distance of each summary from its observed value."""
        return np.array([s.distance(m) for s, m in zip(self._summaries, self.means(), strict=True)])

    def error(self) -> float:
        """Return the mean of the summaries' distances."""
        return float(self.distances().mean()) if self._summaries else 0.0

    def histograms(self) -> list[Histogram]:
        """Return the histogram of each summary's filters on the current image."""
        return [s.histogram_of(self._positions(t)) for t, s in enumerate(self._summaries)]

    def _steps(self, count: int, odds: Floats | None, rng: Rng) -> tuple[Ints, Floats]:
        """Return the direction and the step length of each of `count` moves."""
        if self._moves.levels:
            return np.zeros(count, np.intp), np.ones(count, np.float32)
        odds = self.odds() if odds is None else odds
        lengths = np.float32(_MIN_STEP_BINS) ** rng.random(count, np.float32)
        directions = rng.choice(len(odds), count, p=odds)
        return directions, np.where(directions, lengths, np.float32(1))

    def _positions(self, term: int) -> Floats:
        """Return a term's responses in the counted windows, (axes, windows), in units of bins."""
        planes = self._planes[self._first_planes[term] : self._first_planes[term + 1]]
        linear, positions = iter(planes[:, planes[0] < UNCOUNTED / 2]), []
        for axis in range(*self._terms.lines[term, 1:3]):
            response = next(linear)
            analyser = self._terms.axes[axis, 0] == 2
            positions.append(
                response**2 + next(linear) ** 2 + self._terms.offsets[axis]
                if analyser
                else response
            )
        return np.stack(positions)

    def _count(self) -> None:
        """Recompute from the responses each entry's gap, and whether the energy includes it."""
        self._gaps, self._weighed = np.zeros((2, self._entries[-1]))
        self._sizes = []
        for term, (summary, line) in enumerate(zip(self._held, self._terms.lines, strict=True)):
            positions, entries = self._positions(term), slice(line[3], line[3] + len(summary.held))
            gaps = (summary.mean(positions) - summary.observed) * positions.shape[1]
            self._gaps[entries] = np.cumsum(gaps) if line[5] else gaps
            self._weighed[entries] = summary.held
            self._sizes.append(positions.shape[1])

    def _lay_out_strips(self, start: Array, directions: Sequence[Floats]) -> Strips:
        """Return the responses, and the inner products of directions and filters (appendix)."""
        planes, self._first_planes = [start], [1]
        for summary in self._held:
            touching = ndimage.maximum_filter(self._free, summary.shape, mode="wrap")
            planes += [plane for axis in summary.axes for plane in planes_of(start, axis, touching)]
            self._first_planes.append(len(planes))
        groups = [[part for axis in s.axes for part in axis.scaled()[0]] for s in self._held]
        terms = list(zip([directions[:1], *groups], [0, *self._first_planes], strict=False))
        stamps = [_inner_products(direction, *term) for direction in directions for term in terms]
        return Strips.of(stamps, np.array(planes))

    def _lay_out_terms(self, cumulative: bool) -> layout.Terms:
        held, axes = self._held, [axis for summary in self._held for axis in summary.axes]
        firsts = np.cumsum([0, *(len(summary.axes) for summary in held)])
        self._entries = np.cumsum([0, *(-(-len(s.observed) // WIDTH) * WIDTH for s in held)])
        kinds = [_KINDS[summary.kind] for summary in held]
        is_cumulative = [cumulative and summary.is_whole_histogram for summary in held]
        lines = kinds, firsts[:-1], firsts[1:], self._entries[:-1], self._entries[1:], is_cumulative
        return layout.Terms(
            lines=np.column_stack(lines).astype(np.intp),
            marks=np.array([summary.marks for summary in held]).reshape(-1, 3),
            axes=np.array([(len(a.filter.parts), a.bins) for a in axes], np.intp).reshape(-1, 2),
            offsets=np.array([axis.scaled()[1] for axis in axes], np.float32),
            codes=aligned(np.stack([np.eye(WIDTH), np.tri(WIDTH).T])),
        )

    def _new_scratch(self) -> layout.Scratch:
        stamps, run = self._moves.strips.stamps.astype(np.intp), self._moves.run
        blocks, rows = 2 * (stamps[:, 1] - stamps[:, 0]), stamps[:, 3] - stamps[:, 2]
        taps = WIDTH * int((blocks * rows).max() + 2)
        bases, slopes = np.zeros((2, stamps[:, 4].max(), taps), np.float32)
        codes, values = np.zeros((2, taps), np.float32)
        sums = aligned(np.zeros((run, self._entries[-1])))
        located = np.zeros((blocks.max() + 8, 2), np.intp)
        energy = np.zeros(run + WIDTH, np.float32)
        return layout.Scratch(located, bases, slopes, codes, values, sums, energy)


def _in_runs(sites: Ints) -> Ints:
    """Return the sites as rows of `_RUN_PIXELS`. The last row is padded with -1."""
    return np.append(sites, np.full(-len(sites) % _RUN_PIXELS, -1)).reshape(-1, _RUN_PIXELS)


def _in_range(count: int, ndim: int) -> Summary:
    """Return a summary of how far pixels lie outside the range of levels. Its target is 0."""
    levels = Histogram.of_codes(np.ones(count))
    axis = Binned(Filter("Range", np.ones((1,) * ndim, np.float32)), levels)
    return Summary((axis,), "rectified", (0.0, count, 1.0), np.zeros(2), np.ones(2, bool))


def _windows(summaries: Sequence[Summary]) -> dict[str, Floats]:
    """Return, by name, the window of each summary's first filter, except single-pixel filters.

    A window is scaled so that adding it to the image shifts the filter's response by about one bin.
    """
    windows = {}
    for axis in (summary.axes[0] for summary in summaries):
        if axis.filter.weights.size > 1:
            width = float(np.diff(axis.observed.edges[:2])[0])
            windows[axis.name] = axis.filter.weights * width ** (1 / len(axis.filter.parts))
    return windows


def _inner_products(window: Floats, filters: Sequence[Floats], plane: int) -> Stamp:
    """Return the stamp of what adding a window at the origin does to the filters' responses.

    `plane` is the index of the first filter's plane of responses.
    """
    reach = (np.max([weights.shape for weights in filters], axis=0) // 2) + np.floor_divide(
        window.shape, 2
    )
    widths = [(r - n // 2, r + n // 2 + 1 - n) for r, n in zip(reach, window.shape, strict=True)]
    placed = np.pad(window.astype(float), widths)
    products = np.stack(
        [ndimage.correlate(placed, weights, mode="constant") for weights in filters]
    )
    box = bounding_box(np.abs(products).max(axis=0) >= 1e-7 * np.abs(products).max())
    return Stamp(products[:, *box], np.array([extent.start for extent in box]) - reach, plane)
