"""Finding, around a stroke of the healing brush, more of the blemish that lies under it."""

import numpy as np
from scipy import ndimage

from napari_frame.arrays.resample import box_sums
from napari_frame.hints import Array, Mask

#: Tukey's fence lies this many interquartile ranges beyond the nearer quartile.
_FENCE_IQRS = 1.5
#: The width, in pixels, of the rim around a stroke and of the blurred edge of a blemish.
_RIM_WIDTH_PIXELS = 3


def blemishes_like(planes: Array, stroke: Mask) -> Mask:
    """Return the pixels outside a stroke that are as extreme as the blemish under it.

    `planes` are (channels, *shape). A pixel is part of a blemish if it is an outlier, by Tukey's
    fences, both among the pixels of the stroke's rim and among all pixels outside the stroke. A
    stroke on a cell therefore does not mark the other cells.
    """
    extreme, side = np.zeros_like(stroke), 2 * _RIM_WIDTH_PIXELS + 1
    rim = ndimage.maximum_filter(stroke, side) & ~stroke
    for plane in planes.astype(np.float32):
        finite = np.isfinite(plane)
        under_stroke, samples = (
            plane[stroke & finite],
            [plane[rim & finite], plane[~stroke & finite]],
        )
        if not under_stroke.size or not samples[0].size:
            continue
        low, high = np.transpose([np.quantile(values, [0.25, 0.75]) for values in samples])
        darkest, brightest = (
            min(low - _FENCE_IQRS * (high - low)),
            max(high + _FENCE_IQRS * (high - low)),
        )
        if under_stroke.min() < darkest:
            extreme |= plane < (under_stroke.min() + darkest) / 2
        if under_stroke.max() > brightest:
            extreme |= plane > (under_stroke.max() + brightest) / 2
    return (box_sums(extreme & ~stroke, side - 2) > 0) & ~stroke
