"""A Markov chain whose images come to share the statistics of a Julesz ensemble."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
from scipy import ndimage

from napari_frame.arrays.canvas import bounding_box
from napari_frame.features import Histogram
from napari_frame.filters.responses import Filter
from napari_frame.hints import Array, Box, Floats, Ints, Mask, Rng
from napari_frame.simd import WIDTH, aligned
from .bands import Bands
from .binned import Binned, Summary
from .ensemble_sweep import HISTOGRAM, MOMENTS, RECTIFIED, Moves, Scratch, Terms, ensemble_sweep
from .strips import UNCOUNTED, Stamp, Strips, planes_of, windows_in

Sampler: TypeAlias = Literal["single-site", "window", "window-tails"]

_KINDS = {"histogram": HISTOGRAM, "moments": MOMENTS, "rectified": RECTIFIED}
#: A pixel adds this many counts of mismatch for each level by which it lies outside the range.
_OUT_OF_RANGE_COUNTS = 3.0
#: A move that does not try every level chooses among this many multiples of its direction.
MOVE_CANDIDATES = 5
#: A window move changes about as many responses as a filter's `overlap`. So for window moves, a
#: filter's mismatch is divided by its overlap to this power.
_OVERLAP_EXPONENT = 0.3
#: One call of the kernel visits about this many weights at most, so that progress is reported
#: often.
_MAX_WEIGHTS_PER_CALL = 2**27
#: Parallel bands merge their changes at least this many times in a sweep. With fewer, a band goes
#: on correcting a mismatch that the others have changed.
_MIN_TURNS_PER_SWEEP = 4
#: Pixels are visited in runs of this length, so that their responses stay in the processor's cache.
_RUN_PIXELS = 8


class Ensemble:
    """An `image` of levels on a torus. Window moves give it values between the levels.

    The summaries are matched over the windows that hold a `free` pixel. With `cumulative`, a
    response is drawn toward the bins that lack counts even when no single move would reach them.
    A single-site move chooses among all `count` levels or, if given, among `candidates` adjacent
    levels.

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
        # The terms of the energy are the summaries and, for window moves, one more.
        self._term_summaries = list(summaries)
        reach = max((summary.reach for summary in summaries), default=0)
        if sampler == "single-site":
            self.emphases = np.ones(len(summaries))
            windows, whole_levels, candidates = {}, count, candidates or count
        else:
            self.emphases = np.array([s.overlap for s in summaries]) ** -_OVERLAP_EXPONENT
            windows, whole_levels, candidates = _windows(summaries), 0, MOVE_CANDIDATES
            reach *= 2
            # A hard limit on each pixel's value would block nearly every window move. So values
            # outside the range of the levels are penalised instead.
            self._term_summaries.append(_range_summary(count, free.ndim))
        directions = [np.ones((1,) * free.ndim), *windows.values()]
        numbers = {name: number for number, name in enumerate(windows, start=1)}
        self._direction_of = [numbers.get(summary.axes[0].name, 0) for summary in summaries]
        allowed = [
            ndimage.minimum_filter(free, direction.shape, mode="wrap").ravel()
            for direction in directions
        ]
        strips = self._lay_out_strips(start, directions)
        self._planes = strips.planes(free.shape)
        self.image = self._planes[0]
        self._terms = _lay_out_terms(self._term_summaries, cumulative)
        self._moves = Moves(strips, np.array(allowed), candidates, whole_levels)
        self._bands = Bands(free, reach)
        self._sites = [
            [_in_runs(np.ravel_multi_index(tuple(band), free.shape)) for band in turn]
            for turn in self._bands.split(np.array(np.nonzero(free)))
        ]
        self._scratch = [self._new_scratch() for _ in range(self._bands.parts)]
        self._recount()

    def match_within(self, box: Box) -> None:
        """From now on, match the summaries over the windows that lie in a box."""
        for term, summary in enumerate(self._term_summaries):
            planes = self._planes[self._first_planes[term] : self._first_planes[term + 1]]
            planes[:, ~windows_in(box, summary.shape, planes[0] < UNCOUNTED / 2)] = UNCOUNTED
        self._recount()

    def batches(self, rng: Rng) -> list[list[Ints]]:
        """Return a sweep in random order: for each call of `advance`, the sites of each band."""
        weights_per_move = len(self._moves.strips.weights) / len(self._moves.allowed)
        count = 1 + int(self._free.sum() * weights_per_move) // _MAX_WEIGHTS_PER_CALL
        if self._bands.parts > 1:
            count = max(count, _MIN_TURNS_PER_SWEEP)
        turns = [
            [np.array_split(rng.permutation(runs), count) for runs in turn] for turn in self._sites
        ]
        return [[band[n].ravel() for band in turn] for n in range(count) for turn in turns]

    def advance(
        self,
        batch: Sequence[Ints],
        temperature: float,
        rng: Rng,
        probabilities: Floats | None = None,
    ) -> None:
        """Make a move at each site of a batch.

        `probabilities` are those of the directions, by default from `direction_probabilities`.
        Bands that move in parallel each correct an equal share of the mismatch.
        """
        emphases = np.full(len(self._term_summaries), _OUT_OF_RANGE_COUNTS)
        emphases[: len(self.emphases)] = self.emphases
        entry_counts = np.diff(self._terms.first_entries)
        weights = self._held * np.repeat(emphases / temperature, entry_counts)
        weights = weights.astype(np.float32)
        share = (self._gaps / len(batch)).astype(np.float32)
        gaps, calls = [aligned(share) for _ in batch], []
        for sites, band_gaps, scratch in zip(batch, gaps, self._scratch, strict=True):
            directions = self._draw_directions(len(sites), probabilities, rng)
            uniforms = rng.random((len(sites), 2), np.float32)
            inputs = sites, directions, uniforms, band_gaps, weights
            calls.append(partial(ensemble_sweep, *inputs, self._terms, self._moves, scratch))
        self.moved += sum(self._bands.at_once(calls))
        self.visited += sum(int((sites >= 0).sum()) for sites in batch)
        self._gaps += sum(band_gaps.astype(float) - share for band_gaps in gaps)

    def direction_probabilities(self) -> Floats:
        """Return the probability of moving in each direction.

        It is proportional to the L1 error of the direction's filter (equation 11). For the sampler
        ``"window-tails"``, the error is that of the histogram's logarithm (equation 12).
        """
        errors = np.zeros(len(self._moves.allowed))
        for summary, direction, measured in zip(
            self._summaries, self._direction_of, self.means(), strict=True
        ):
            if self._sampler == "window-tails" and summary.kind == "histogram":
                one_count = 1 / self._free.size
                ratios = np.log((measured.clip(0) + one_count) / (summary.observed + one_count))
                errors[direction] += np.abs(ratios)[summary.held].sum()
            else:
                errors[direction] += summary.distance(measured)
        # Single pixels always keep a chance, or the chain could not reach every image.
        errors[0] += 0.05 * errors.sum() + 1e-12
        return errors / errors.sum()

    def means(self) -> list[Floats]:
        """Return the mean of each summary on the current image."""
        means = []
        for term, summary in enumerate(self._summaries):
            gaps = self._gaps[self._entries(term)]
            if self._terms.cumulative[term]:
                gaps = np.diff(gaps, prepend=0)
            means.append(gaps / self._window_counts[term] + summary.observed)
        return means

    def distances(self) -> Floats:
        """Return the L1 distance of each summary from its observed value."""
        return np.array([s.distance(m) for s, m in zip(self._summaries, self.means(), strict=True)])

    def _draw_directions(self, count: int, probabilities: Floats | None, rng: Rng) -> Ints:
        """Return the direction of each of `count` moves."""
        if self._sampler == "single-site":
            return np.zeros(count, np.intp)
        if probabilities is None:
            probabilities = self.direction_probabilities()
        return rng.choice(len(probabilities), count, p=probabilities)

    def _entries(self, term: int) -> slice:
        """Return where a term's entries lie among those of all terms, without their padding."""
        first = self._terms.first_entries[term]
        return slice(first, first + len(self._term_summaries[term].observed))

    def _positions(self, term: int) -> Floats:
        """Return a term's responses in the counted windows, (axes, windows), in units of bins."""
        planes = self._planes[self._first_planes[term] : self._first_planes[term + 1]]
        linear, positions = iter(planes[:, planes[0] < UNCOUNTED / 2]), []
        for axis in range(self._terms.first_axes[term], self._terms.first_axes[term + 1]):
            response = next(linear)
            if self._terms.parts[axis] == 2:
                response = response**2 + next(linear) ** 2 + self._terms.offsets[axis]
            positions.append(response)
        return np.stack(positions)

    def _recount(self) -> None:
        """Recompute from the responses each entry's gap, and whether the energy includes it."""
        self._gaps, self._held = np.zeros((2, self._terms.first_entries[-1]))
        self._window_counts = []
        for term, summary in enumerate(self._term_summaries):
            positions, entries = self._positions(term), self._entries(term)
            gaps = (summary.mean(positions) - summary.observed) * positions.shape[1]
            self._gaps[entries] = np.cumsum(gaps) if self._terms.cumulative[term] else gaps
            self._held[entries] = summary.held
            self._window_counts.append(positions.shape[1])

    def _lay_out_strips(self, start: Array, directions: Sequence[Floats]) -> Strips:
        """Return the responses, and the inner products of directions and filters (appendix)."""
        # The image is the first plane. It is the response of a single pixel, which is direction 0.
        planes, filters = [start], [directions[:1]]
        self._first_planes = [1]
        for summary in self._term_summaries:
            touching = ndimage.maximum_filter(self._free, summary.shape, mode="wrap")
            planes += [plane for axis in summary.axes for plane in planes_of(start, axis, touching)]
            filters.append([part for axis in summary.axes for part in axis.in_bin_units()[0]])
            self._first_planes.append(len(planes))
        stamps = [
            _inner_products(direction, parts, plane)
            for direction in directions
            for parts, plane in zip(filters, [0, *self._first_planes[:-1]], strict=True)
        ]
        return Strips.of(stamps, np.array(planes))

    def _new_scratch(self) -> Scratch:
        strips, candidates = self._moves.strips, self._moves.candidates
        # A block that wraps around is located twice.
        blocks = 2 * np.diff(strips.first_blocks).astype(int)
        rows = np.diff(strips.first_rows).astype(int)
        taps = WIDTH * int((blocks * rows).max() + 2)
        bases, slopes = np.zeros((2, strips.plane_counts.max(), taps), np.float32)
        codes, values = np.zeros((2, taps), np.float32)
        sums = aligned(np.zeros((candidates, self._terms.first_entries[-1])))
        located = np.zeros((blocks.max() + 8, 2), np.intp)
        energy = np.zeros(candidates + WIDTH, np.float32)
        return Scratch(located, bases, slopes, codes, values, sums, energy)


def _lay_out_terms(summaries: Sequence[Summary], cumulative: bool) -> Terms:
    axes = [axis for summary in summaries for axis in summary.axes]
    padded_sizes = [WIDTH * math.ceil(len(summary.observed) / WIDTH) for summary in summaries]
    return Terms(
        kinds=np.array([_KINDS[summary.kind] for summary in summaries], np.intp),
        marks=np.array([summary.marks for summary in summaries]).reshape(-1, 3),
        cumulative=np.array([cumulative and s.is_whole_histogram for s in summaries], np.intp),
        first_entries=np.cumsum([0, *padded_sizes]),
        first_axes=np.cumsum([0, *(len(summary.axes) for summary in summaries)]),
        parts=np.array([len(axis.filter.parts) for axis in axes], np.intp),
        bins=np.array([axis.bins for axis in axes], np.intp),
        offsets=np.array([axis.in_bin_units()[1] for axis in axes], np.float32),
        increments=aligned(np.stack([np.eye(WIDTH), np.tri(WIDTH).T])),
    )


def _in_runs(sites: Ints) -> Ints:
    """Return the sites as rows of `_RUN_PIXELS`. The last row is padded with -1."""
    return np.append(sites, np.full(-len(sites) % _RUN_PIXELS, -1)).reshape(-1, _RUN_PIXELS)


def _range_summary(count: int, ndim: int) -> Summary:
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
    largest = np.max([weights.shape for weights in filters], axis=0)
    reach = largest // 2 + np.array(window.shape) // 2
    widths = [(r - n // 2, r + n // 2 + 1 - n) for r, n in zip(reach, window.shape, strict=True)]
    placed = np.pad(window.astype(float), widths)
    products = np.stack(
        [ndimage.correlate(placed, weights, mode="constant") for weights in filters]
    )
    box = bounding_box(np.abs(products).max(axis=0) >= 1e-7 * np.abs(products).max())
    return Stamp(products[:, *box], np.array([extent.start for extent in box]) - reach, plane)
