"""The seam between the free pixels of a torus and the known ones."""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from napari_frame.filters.responses import backward, forward
from napari_frame.hints import Array, Floats, Mask, Shape


class Seam:
    """The rim of the free pixels of a torus.

    A sampler proposes a change to all pixels, but only the free ones may follow. What it
    wanted for the rim is therefore spread smoothly inward and taken off, as in Poisson blending.
    The correction has halved at a depth of about `reach` pixels.
    """

    def __init__(self, free: Mask, reach: float = 14.0) -> None:
        self._free = free
        self._rim = (ndimage.maximum_filter(free, 3, mode="wrap") & ~free).astype(np.float32)
        self._open = not self._rim.any()
        if not self._open:
            self._norm = 1 / (self._spread(self._rim) + np.float32(2 / reach**2))

    def mend(self, change: Floats) -> Floats:
        """The change, fading to nothing toward the rim, and 0 on known pixels."""
        if self._open:
            return change * self._free
        return (change - self._spread(change * self._rim) * self._norm) * self._free

    def _spread(self, values: Floats) -> Floats:
        shape = self._free.shape
        return backward(forward(values, shape) * _falloff(shape), shape)


@lru_cache(maxsize=32)
def _falloff(shape: Shape) -> Array:
    """Weights that fall off as a Poisson kernel does, so that averages are nearly harmonic."""
    distances = (np.minimum(np.arange(length), length - np.arange(length)) for length in shape)
    squares = np.maximum(sum(along**2 for along in np.ix_(*distances)), 1.0)
    return forward(squares ** (-(len(shape) + 1) / 2), shape).real.astype(np.float32)
