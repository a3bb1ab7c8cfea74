"""The asinh stretch, which keeps a few very bright pixels from outweighing all the others."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from napari_frame.field_limits import POSITIVE, Between
from napari_frame.hints import Floats
from .resample import subsample

#: The stretch is linear up to this many median absolute deviations, and logarithmic beyond.
_KNEE_MADS = 4.0
#: A channel has a long tail if this share of its pixels lies in the tail.
_LONG_TAIL_SHARE = 0.001
#: The tail starts this many knees from the channel's median.
_TAIL_START_KNEES = 3.0


@dataclass(frozen=True, eq=False)
class Stretch:
    """``(asinh((value - median) / knee) - mean) / spread``, on some of the `channels`.

    `mean` and `spread` standardise the result.
    """

    channels: Annotated[tuple[int, ...], "rows", Between(0, "channels")]
    median: Annotated[Floats, "rows 1"]
    knee: Annotated[Floats, "rows 1", POSITIVE]
    mean: Annotated[Floats, "rows 1"]
    spread: Annotated[Floats, "rows 1", POSITIVE]

    @classmethod
    def fit(cls, pixels: Floats) -> "Stretch | None":
        """Return the stretch of (channels, count) pixels, or None if no channel has a long tail."""
        sample = subsample(pixels, 50_000)
        median = np.median(sample, axis=1, keepdims=True)
        deviations = np.abs(sample - median)
        # Pixels that equal the median are left out, since in sparse counts most pixels do.
        knee = _KNEE_MADS * np.array(
            [[np.median(d[d > 0]) if d.any() else 1.0] for d in deviations]
        )
        long = np.quantile(deviations / knee, 1 - _LONG_TAIL_SHARE, axis=1) > _TAIL_START_KNEES
        if not long.any():
            return None
        median, knee = median[long], knee[long]
        stretched = np.arcsinh((pixels[long] - median) / knee)
        mean, spread = stretched.mean(axis=1, keepdims=True), stretched.std(axis=1, keepdims=True)
        return cls(tuple(np.flatnonzero(long).tolist()), median, knee, mean, spread)

    def apply(self, pixels: Floats) -> Floats:
        """Return (channels, count) pixels, stretched."""
        result = pixels.copy()
        result[self.channels, :] = (np.arcsinh(self._knees(pixels)) - self.mean) / self.spread
        return result

    def invert(self, stretched: Floats) -> Floats:
        """Return the pixels that `apply` maps to these."""
        result = stretched.copy()
        # The clip is well short of 710, where sinh overflows a float64.
        angles = (stretched[self.channels, :] * self.spread + self.mean).clip(-100, 100)
        result[self.channels, :] = np.sinh(angles) * self.knee + self.median
        return result

    def log_slope(self, pixels: Floats) -> Floats:
        """Return the logarithm of the Jacobian determinant of `apply` at each pixel."""
        return -np.log(np.hypot(1, self._knees(pixels)) * self.knee * self.spread).sum(axis=0)

    def _knees(self, pixels: Floats) -> Floats:
        return (pixels[self.channels, :] - self.median) / self.knee
