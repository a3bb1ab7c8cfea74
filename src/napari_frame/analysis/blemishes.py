"""Finding, around a stroke of the healing brush, more of the blemish that lies under it."""

import numpy as np
from scipy import ndimage

from napari_frame.arrays.resample import box_sums
from napari_frame.hints import Array, Mask

#: Tukey's fence lies this many interquartile ranges beyond the nearer quartile.
_FENCE = 1.5
#: The width, in pixels, of the rim around a stroke and of the blurred edge of a blemish.
_RIM_WIDTH = 3


def blemishes_like(planes: Array, stroke: Mask) -> Mask:
    """Return the pixels outside a stroke that are as extreme as the blemish under it.

    `planes` are (channels, *shape). A blemish is what is brighter or darker than both the stroke's
    rim and the rest of the image can explain. So a stroke on a cell does not mark the other cells.
    """
    found, side = np.zeros_like(stroke), 2 * _RIM_WIDTH + 1
    rim = ndimage.maximum_filter(stroke, side) & ~stroke
    for plane in planes.astype(np.float32):
        finite = np.isfinite(plane)
        under, samples = plane[stroke & finite], [plane[rim & finite], plane[~stroke & finite]]
        if not under.size or not samples[0].size:
            continue
        low, high = np.transpose([np.quantile(values, [0.25, 0.75]) for values in samples])
        darkest, brightest = min(low - _FENCE * (high - low)), max(high + _FENCE * (high - low))
        if under.min() < darkest:
            found |= plane < (under.min() + darkest) / 2
        if under.max() > brightest:
            found |= plane > (under.max() + brightest) / 2
    return (box_sums(found & ~stroke, side - 2) > 0) & ~stroke
