"""Histograms, and the features of a model that are described by them."""

from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from napari_frame.field_limits import Between
from napari_frame.hints import Array, Floats, Ints


@dataclass(frozen=True, eq=False)
class Histogram:
    """The `shares` of values in the bins between `edges`. Outliers count in the end bins."""

    edges: Annotated[Floats, "edges"]
    shares: Annotated[Floats, "bins", Between(0, 1)]

    @classmethod
    def of_codes(cls, counts: Array) -> "Histogram":
        """Return the histogram of whole-number codes from 0 up, given how often each occurs."""
        return cls(np.arange(len(counts) + 1) - 0.5, _normalised(counts))

    @classmethod
    def spanning(cls, values: Array, bins: int, tail: float = 0.0) -> "Histogram":
        """Return the histogram in equal bins over the range, less a share `tail` at each end."""
        ordered, skipped = np.sort(values, axis=None), int(tail * values.size)
        low, high = ordered[skipped], ordered[-1 - skipped]
        if high - low < 1e-4:
            # All values are the same. The range is widened to about 1, by amounts that keep them
            # off the edges, where rounding would split them between two bins.
            low, high = low - 0.25, low + 0.75 + 0.1 / bins
        return cls(np.linspace(float(low), float(high), bins + 1), np.zeros(bins)).of(values)

    @property
    def centres(self) -> Floats:
        """The middle of each bin."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    def positions(self, values: Array) -> Floats:
        """Return how many bins each value lies above the first edge."""
        bins_per_unit = len(self.shares) / float(self.edges[-1] - self.edges[0])
        return (values - float(self.edges[0])) * bins_per_unit

    def bins_of(self, values: Array) -> Ints:
        """Return the bin of each value."""
        return self.positions(values).clip(0, len(self.shares) - 1).astype(np.intp)

    def of(self, values: Array) -> "Histogram":
        """Return the histogram of other values in the same bins."""
        return self.counted(np.bincount(self.bins_of(values).ravel(), minlength=len(self.shares)))

    def counted(self, counts: Array) -> "Histogram":
        """Return a histogram with the same bins and other counts."""
        return Histogram(self.edges, _normalised(counts))

    def distance(self, other: "Histogram") -> float:
        """Return the L1 distance, from 0 for equal histograms to 2 for disjoint ones."""
        return float(np.abs(self.shares - other.shares).sum())


def _normalised(counts: Array) -> Floats:
    return counts / (counts.sum() or 1.0)


@dataclass(frozen=True, eq=False)
class Feature:
    """One statistic that a model holds.

    Attributes
    ----------
    name
        Unique within the model.
    gain
        Its score under the pursuit's criterion when it was chosen.
    observed
        Its histogram on the example.
    made
        Its histogram on the model's last sample, or None if learning draws no samples.
    potential
        The energy of each bin, for models that learn potentials.
    picture
        The filter's weights, or the clique's pixels with the centre negative.
    sample
        The model's sample just after the feature was added, for models that keep them.
    """

    name: str
    gain: float
    observed: Histogram = field(repr=False)
    made: Histogram | None = field(default=None, repr=False)
    potential: Annotated[Floats | None, "bins"] = field(default=None, repr=False)
    picture: Floats | None = field(default=None, repr=False)
    sample: Annotated[Array | None, "Components *shape"] = field(default=None, repr=False)
