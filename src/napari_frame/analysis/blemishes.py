"""Finding, around a stroke of the healing brush, more of the blemish that lies under it."""

import numpy as np

from napari_frame.arrays.resample import greatest
from napari_frame.hints import Array, Mask

#: Tukey's fence lies this many interquartile ranges beyond the nearer quartile.
_FENCE_IQRS = 1.5
#: The width of the rim around a stroke.
_RIM_WIDTH_PIXELS = 3
#: A blemish is grown by this much, to cover its blurred edge.
_BLURRED_EDGE_PIXELS = 2


def blemishes_like(planes: Array, stroke: Mask) -> Mask:
    """Return the pixels outside a stroke that are as extreme as the blemish under it.

    `planes` are (channels, *shape). The blemish must be an outlier, by Tukey's fences, both among
    the pixels of the stroke's rim and among all pixels outside the stroke, so a stroke on a cell
    does not mark the other cells. Pixels count from halfway between the fence and the blemish.
    """
    extreme, rim = np.zeros_like(stroke), greatest(stroke, 2 * _RIM_WIDTH_PIXELS + 1) & ~stroke
    for plane in planes.astype(np.float32):
        finite = np.isfinite(plane)
        under_stroke, on_rim = plane[stroke & finite], plane[rim & finite]
        if not under_stroke.size or not on_rim.size:
            continue
        outside = plane[~stroke & finite]
        quartiles = [np.quantile(values, [0.25, 0.75]) for values in (on_rim, outside)]
        low, high = np.transpose(quartiles)
        lower_fence = min(low - _FENCE_IQRS * (high - low))
        upper_fence = max(high + _FENCE_IQRS * (high - low))
        if under_stroke.min() < lower_fence:
            extreme |= plane < (under_stroke.min() + lower_fence) / 2
        if under_stroke.max() > upper_fence:
            extreme |= plane > (under_stroke.max() + upper_fence) / 2
    return greatest(extreme & ~stroke, 2 * _BLURRED_EDGE_PIXELS + 1) & ~stroke
