"""The seam between the free pixels of a torus and the known ones."""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from napari_frame.filters.responses import backward, forward
from napari_frame.hints import Array, Floats, Mask, Shape


class Seam:
    """The rim of the free pixels of a torus.

    A sampler proposes a change to all pixels, but only the free pixels may change. The change
    proposed at the rim is therefore interpolated smoothly inward and subtracted, as in Poisson
    blending. This correction falls to half at a depth of about `reach` pixels.
    """

    def __init__(self, free: Mask, reach: float = 14.0) -> None:
        self._free = free
        self._rim = (ndimage.maximum_filter(free, 3, mode="wrap") & ~free).astype(np.float32)
        self._has_rim = self._rim.any()
        if self._has_rim:
            self._norm = 1 / (self._spread(self._rim) + np.float32(2 / reach**2))

    def fade(self, change: Floats) -> Floats:
        """Return the change, fading to nothing toward the rim, and 0 on known pixels."""
        if not self._has_rim:
            return change * self._free
        return (change - self._spread(change * self._rim) * self._norm) * self._free

    def _spread(self, values: Floats) -> Floats:
        shape = self._free.shape
        return backward(forward(values, shape) * _falloff(shape), shape)


@lru_cache(maxsize=32)
def _falloff(shape: Shape) -> Array:
    """Return the transform of a Poisson-like kernel, whose averages are nearly harmonic."""
    distances = (np.minimum(np.arange(length), length - np.arange(length)) for length in shape)
    squares = np.maximum(sum(along**2 for along in np.ix_(*distances)), 1.0)
    return forward(squares ** (-(len(shape) + 1) / 2), shape).real.astype(np.float32)
