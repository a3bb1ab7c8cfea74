"""The statistics that define a Julesz ensemble (Zhu, Liu and Wu, 2000, section 2)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from napari_frame.features.binned import Binned
from napari_frame.features.filters import responses
from napari_frame.features.histogram import Histogram
from napari_frame.features.levels import Field
from napari_frame.hints import Floats, Mask

Kind = Literal["histogram", "moments", "rectified"]

#: The share of the example's responses between the two thresholds of the rectified functions.
_BETWEEN = 0.5


@dataclass(frozen=True, eq=False)
class Summary:
    """A vector function of some filters' responses at one pixel, and its mean on the example.

    Responses are in units of their bins. With (a, b, c) for `marks`, the function is:

    ==========  ==========================================================================
    histogram   1 for the joint bin of the responses
    moments     z and its square, for z = (response - a) / c
    rectified   how far the response is below a, and how far above b, each divided by c
    ==========  ==========================================================================

    `held` says which entries of the vector belong to the ensemble.
    """

    axes: tuple[Binned, ...]
    kind: Kind
    marks: tuple[float, ...]
    observed: Floats
    held: Mask

    @classmethod
    def fit(cls, axes: Sequence[Binned], kind: Kind, fields: Sequence[Field]) -> Self:
        """Observe the summary on examples."""
        positions = _positions(axes, fields)
        first = positions[0]
        low, high = np.quantile(first, [(1 - _BETWEEN) / 2, (1 + _BETWEEN) / 2])
        marks = (first.mean() if kind == "moments" else low, high, max(first.std(), 0.1))
        blank = cls(tuple(axes), kind, tuple(map(float, marks)), np.zeros(0), np.zeros(0, bool))
        observed = blank.mean(positions)
        return replace(blank, observed=observed, held=np.ones(len(observed), bool))

    @property
    def name(self) -> str:
        """The names of its filters."""
        return " & ".join(axis.name for axis in self.axes)

    @property
    def is_whole_histogram(self) -> bool:
        """True of a histogram with all its bins held."""
        return self.kind == "histogram" and bool(self.held.all())

    def mean(self, positions: Floats) -> Floats:
        """The mean of the function over responses of shape (axes, pixels)."""
        low, high, spread = self.marks
        if self.kind == "histogram":
            return self._joint(positions).shares
        if self.kind == "moments":
            standard = (positions[0].astype(float) - low) / spread
            return np.array([standard.mean(), (standard**2).mean()])
        beyond = np.stack([low - positions[0], positions[0] - high]).clip(0)
        return beyond.mean(axis=1, dtype=float) / spread

    def distance(self, made: Floats) -> float:
        """The L1 distance of a mean from the observed one, over the entries that are held."""
        return float(np.abs(made - self.observed)[self.held].sum())

    def on(self, fields: Sequence[Field]) -> Floats:
        """The mean of the function on images."""
        return self.mean(_positions(self.axes, fields))

    def histogram(self, fields: Sequence[Field]) -> Histogram:
        """The histogram of the responses on images, whatever the ensemble holds of it."""
        return self.histogram_of(_positions(self.axes, fields))

    def histogram_of(self, positions: Floats) -> Histogram:
        """The same, from responses of shape (axes, pixels)."""
        joint = self._joint(positions)
        return joint if len(self.axes) > 1 else replace(self.axes[0].observed, shares=joint.shares)

    def _joint(self, positions: Floats) -> Histogram:
        sizes = [axis.bins for axis in self.axes]
        codes = np.ravel_multi_index(tuple(positions.clip(0, 1e6).astype(np.intp)), sizes, "clip")
        return Histogram.of_codes(np.bincount(codes, minlength=int(np.prod(sizes))))


def _positions(axes: Sequence[Binned], fields: Sequence[Field]) -> Floats:
    """The responses, in bins, at the pixels where all windows lie in the region."""
    found = []
    for field in fields:
        periodic = field.region is None
        maps = responses(field.example.values, [axis.filter for axis in axes], periodic)
        fits = [
            field.example.region if periodic else field.example.fits(a.filter.shape) for a in axes
        ]
        where = np.all(fits, axis=0)
        found.append([a.observed.positions(own[where]) for a, own in zip(axes, maps, strict=True)])
    return np.hstack(found)
