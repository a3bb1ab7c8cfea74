"""Statistics of filters' responses to an image of levels: histograms, and other summaries."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np

from napari_frame.features import Histogram
from napari_frame.field_limits import Between
from napari_frame.filters.histograms import observe
from napari_frame.filters.responses import Filter, responses
from napari_frame.hints import Floats, Ints, Mask, Shape
from .levels import LevelImage

SummaryKind = Literal["histogram", "moments", "rectified"]


@dataclass(frozen=True, eq=False)
class Binned:
    """A filter, and the bins of its `observed` histogram."""

    filter: Filter
    observed: Histogram

    @property
    def name(self) -> str:
        """The filter's name."""
        return self.filter.name

    @property
    def is_intensity(self) -> bool:
        """Whether the filter is the intensity, whose histogram is that of the grey levels."""
        return self.name == "Intensity"

    @property
    def picture(self) -> Floats:
        """The filter's weights."""
        return self.filter.picture

    @property
    def bins(self) -> int:
        """The number of bins."""
        return len(self.observed.shares)

    @property
    def reach(self) -> int:
        """How far apart two pixels of one window can be."""
        return max(self.filter.shape) - 1

    @cached_property
    def overlap(self) -> float:
        """The filter's peak power, which is about how many windows have correlated responses."""
        peak = sum(np.abs(np.fft.fftn(part)) ** 2 for part in self.filter.parts)
        return max(float(np.max(peak)), 1.0)

    def in_bin_units(self) -> tuple[list[Floats], float]:
        """Return the filter's parts, scaled, and an offset to add to their response.

        With both, a response is in units of bins, counted from the histogram's first edge.
        """
        low, high = self.observed.edges[[0, -1]]
        density, parts = self.bins / (high - low), self.filter.parts
        return [part * density ** (1 / len(parts)) for part in parts], float(-low * density)

    def histogram(self, images: Sequence[LevelImage]) -> Histogram:
        """Return the histogram of the filter's responses to some images."""
        return self.observed.of(next(pooled_responses(images, [self.filter])))

    def codes(self, image: LevelImage) -> Ints:
        """Return the bin of each pixel's response, or -1 where the window leaves the region."""
        (response,) = responses(image.example.values, [self.filter], image.wraps)
        return np.where(image.fits(self.filter.shape), self.observed.bins_of(response), -1)


def pooled_responses(images: Sequence[LevelImage], filters: Sequence[Filter]) -> Iterator[Floats]:
    """Yield each filter's responses, pooled over all whole windows of the images."""
    if not images[0].wraps:
        return observe([image.example for image in images], filters)
    streams = [responses(image.example.values, filters) for image in images]
    return (np.concatenate(maps, axis=None) for maps in zip(*streams, strict=True))


def bin_filters(
    bank: Sequence[Filter], images: Sequence[LevelImage], bins: int, levels: int
) -> list[Binned]:
    """Return the filters with their histograms on the images.

    The bins span the range of a filter's responses. The intensity has one bin for each level.
    """
    binned_filters = []
    for candidate, values in zip(bank, pooled_responses(images, bank), strict=True):
        if candidate.name == "Intensity":
            observed = Histogram.of_codes(np.zeros(levels))
        else:
            # An image of a few levels gives responses at regular, discrete values. Unequal margins
            # keep the bin edges off those values. The range also includes the typical response to
            # white noise, so that a chain that starts from noise does not lie outside the bins.
            noise_mean = (levels - 1) / 2 * candidate.weights.sum()
            noise_variance = (levels**2 - 1) / 12
            noise = [noise_mean] if candidate.quadrature is None else [0, 4 * noise_variance]
            low = float(min(values.min(), *noise))
            span = max(float(max(values.max(), *noise)) - low, 0.5)
            edges = np.linspace(low - 0.0113 * span, low + 1.0071 * span, bins + 1)
            observed = Histogram(edges, np.zeros(bins))
        binned_filters.append(Binned(candidate, observed.of(values)))
    return binned_filters


@dataclass(frozen=True, eq=False)
class Summary:
    """A statistic of a Julesz ensemble: a vector function of some responses at one pixel.

    Responses are in units of their bins. With (a, b, c) for `marks`, the function is:

    ==========  ==========================================================================
    histogram   1 for the joint bin of the responses
    moments     z and its square, for z = (response - a) / c
    rectified   how far the response is below a, and how far above b, each divided by c
    ==========  ==========================================================================

    `axes` are the filters, and `observed` is the mean of the vector on the example.
    `held` says which entries of the vector belong to the ensemble.
    """

    axes: tuple[Binned, ...]
    kind: SummaryKind
    marks: Annotated[tuple[float, ...], "3", Between()]
    observed: Annotated[Floats, "entries"]
    held: Annotated[Mask, "entries"]

    @classmethod
    def fit(
        cls,
        axes: Sequence[Binned],
        kind: SummaryKind,
        images: Sequence[LevelImage],
        between: float = 0.5,
    ) -> Self:
        """Return the summary with its mean on the examples.

        The two thresholds of a rectified summary enclose the share `between` of the responses.
        """
        positions = _positions(axes, images)
        first = positions[0]
        low, high = np.quantile(first, [(1 - between) / 2, (1 + between) / 2])
        if kind == "moments":
            low = first.mean()
        marks = float(low), float(high), float(max(first.std(), 0.1))
        unmeasured = cls(tuple(axes), kind, marks, np.zeros(0), np.zeros(0, bool))
        observed = unmeasured.mean(positions)
        return replace(unmeasured, observed=observed, held=np.ones(len(observed), bool))

    @property
    def name(self) -> str:
        """The names of its filters."""
        return " & ".join(axis.name for axis in self.axes)

    @property
    def reach(self) -> int:
        """How far apart two pixels of one window can be."""
        return max(axis.reach for axis in self.axes)

    @property
    def shape(self) -> Shape:
        """The shape of a window that holds those of its filters."""
        return tuple(np.max([axis.filter.shape for axis in self.axes], axis=0).tolist())

    @property
    def overlap(self) -> float:
        """The largest overlap among the summary's filters."""
        return max(axis.overlap for axis in self.axes)

    @property
    def bins(self) -> int:
        """The number of bins in the joint histogram of its filters."""
        return math.prod(axis.bins for axis in self.axes)

    @property
    def is_whole_histogram(self) -> bool:
        """Whether the summary is a histogram, and all of its bins belong to the ensemble."""
        return self.kind == "histogram" and bool(self.held.all())

    def mean(self, positions: Floats) -> Floats:
        """Return the mean of the function over responses of shape (axes, pixels)."""
        low, high, spread = self.marks
        if self.kind == "histogram":
            return self._joint_histogram(positions).shares
        if self.kind == "moments":
            standard = (positions[0].astype(float) - low) / spread
            return np.array([standard.mean(), (standard**2).mean()])
        beyond = np.stack([low - positions[0], positions[0] - high]).clip(0)
        return beyond.mean(axis=1, dtype=float) / spread

    def distance(self, measured: Floats) -> float:
        """Return the L1 distance of a measured mean from the observed one, over `held` entries."""
        return float(np.abs(measured - self.observed)[self.held].sum())

    def mean_on(self, images: Sequence[LevelImage]) -> Floats:
        """Return the mean of the function on the images."""
        return self.mean(_positions(self.axes, images))

    def histogram(self, images: Sequence[LevelImage]) -> Histogram:
        """Return the full histogram of the responses on the images, for any kind of summary."""
        joint = self._joint_histogram(_positions(self.axes, images))
        return joint if len(self.axes) > 1 else replace(self.axes[0].observed, shares=joint.shares)

    def _joint_histogram(self, positions: Floats) -> Histogram:
        sizes = [axis.bins for axis in self.axes]
        codes = np.ravel_multi_index(tuple(positions.clip(0, 1e6).astype(np.intp)), sizes, "clip")
        return Histogram.of_codes(np.bincount(codes, minlength=self.bins))


def _positions(axes: Sequence[Binned], images: Sequence[LevelImage]) -> Floats:
    """Return the responses, in bins, at the pixels where all windows lie in the region."""
    positions = []
    for image in images:
        maps = responses(image.example.values, [axis.filter for axis in axes], image.wraps)
        where = np.all([image.fits(axis.filter.shape) for axis in axes], axis=0)
        pairs = zip(axes, maps, strict=True)
        positions.append([axis.observed.positions(response[where]) for axis, response in pairs])
    return np.hstack(positions)
