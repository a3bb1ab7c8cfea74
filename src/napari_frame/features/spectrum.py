"""The autocovariance of each component, and the power spectrum that goes with it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_frame.arrays.canvas import Example
from napari_frame.arrays.torus import folded
from napari_frame.features.filters import backward, fast_shape, forward
from napari_frame.hints import Floats, Shape

#: The longest offset that is measured, by the number of dimensions.
_LAG = {1: 1024, 2: 128, 3: 20}


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The `covariance` at each offset, of shape (components, *odd), with offset 0 in the middle."""

    covariance: Floats

    @classmethod
    def fit(cls, examples: Sequence[Example]) -> "Spectrum":
        """Estimate from all pairs of pixels in the regions.

        Dividing by the number of pixels and not of pairs, and tapering with Bohman's window, both
        keep the spectrum from going negative.
        """
        ndim = examples[0].region.ndim
        lag = min(_LAG[ndim], max(max(example.region.shape) for example in examples))
        offsets = np.arange(-lag, lag + 1)
        total = np.zeros((len(examples[0].values), *[len(offsets)] * ndim), np.float32)
        for example in examples:
            shape = fast_shape(example.region.shape, lag)
            sums = backward(np.abs(forward(example.values * example.region, shape)) ** 2, shape)
            total += sums[np.ix_(np.arange(len(sums)), *[offsets] * ndim)]
        reach = np.abs(offsets) / (lag + 1)
        taper = (1 - reach) * np.cos(np.pi * reach) + np.sin(np.pi * reach) / np.pi
        for along_axis in np.ix_(*[taper] * ndim):
            total *= along_axis
        return cls(total / np.float32(sum(example.region.sum() for example in examples)))

    @property
    def variance(self) -> Floats:
        """Of each component."""
        middle = (n // 2 for n in self.covariance.shape[1:])
        return self.covariance[(slice(None), *middle)]

    def power(self, shape: Shape) -> Floats:
        """The power at each frequency of a torus, laid out as `forward` lays it out."""
        wrapped = folded(self.covariance, shape)
        widths = [(0, length - own) for length, own in zip(shape, wrapped.shape[1:], strict=True)]
        middle = self.covariance.shape[1] // 2
        wrapped = np.roll(np.pad(wrapped, [(0, 0), *widths]), -middle, range(1, wrapped.ndim))
        return np.maximum(forward(wrapped, shape).real, 0)
