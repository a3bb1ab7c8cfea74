"""Finding the pixels that must not be learnt from: missing pixels and hot pixels.

The bulk of an image is the range of its values without the two tails of the histogram.
"""

import numpy as np
from scipy import ndimage

from napari_frame.hints import Array, Mask
from .encoding import limits
from .resample import subsample

#: The share of pixels at each end of the histogram that lies outside the bulk.
_TAIL_SHARE = 0.01
#: A pixel may be a sensor fault if it lies this many widths of the bulk outside the bulk.
_FENCE_BULK_WIDTHS = 3.0


def valid_pixels(planes: Array, known: Mask) -> Mask:
    """Return the known pixels that are neither missing nor hot in any channel."""
    known = known & ~missing_pixels(planes, known)
    return known & ~np.any([hot_pixels(plane, known) for plane in planes], axis=0)


def missing_pixels(planes: Array, known: Mask) -> Mask:
    """Return the known pixels that, in some channel, are not finite or lie in a detector's gap."""
    by_channel = (
        ~np.isfinite(plane) | np.isin(plane, gap_values(plane, known)) for plane in planes
    )
    return known & np.any(list(by_channel), axis=0)


def gap_values(plane: Array, known: Mask) -> Array:
    """Return the values at the extremes of the dtype that mark gaps among the known pixels.

    An extreme value marks a gap only if it lies far outside the bulk, and at least half the pixels
    that border the extreme ones lie near the bulk. That spares a saturated star, whose flanks are
    bright too. 8-bit images and two-valued 16-bit images have no gap values, since an extreme there
    may well be white.
    """
    if plane.itemsize == 1:
        return plane[:0].ravel()
    low, high = limits(plane.dtype)
    # Detectors that count in integers also use the value just below the greatest. Zero is data.
    least_high_mark = high if plane.dtype.kind == "f" else high - 1
    extreme = known & ((plane >= least_high_mark) | ((plane == low) & (low < 0)))
    rest = known & ~extreme & np.isfinite(plane)
    if not extreme.any() or (plane.itemsize == 2 and len(np.unique(plane[rest])) < 2):
        return plane[:0].ravel()
    if not rest.any():
        return np.unique(plane[extreme & np.isfinite(plane)])
    far, near = _fences(plane, rest)
    rim = ndimage.binary_dilation(extreme) & rest
    return np.unique(plane[extreme & far & (2 * near[rim].sum() >= rim.sum())])


def hot_pixels(plane: Array, known: Mask) -> Mask:
    """Return the hot or dead pixels: far outside the bulk, with half their neighbours near it."""
    if not known.any():
        return known
    far, near = _fences(np.where(known, plane, plane[known][0]), known)
    if not (far & known).any():
        return np.zeros_like(known)
    # A neighbour near the bulk votes +1. Any other, such as one on a star's flank, votes -1.
    votes = np.pad(np.where(near, 1, -1).astype(np.int8) * known, 1)
    inner = (slice(1, -1),) * plane.ndim
    tally = sum(np.roll(votes, step, axis) for axis in range(plane.ndim) for step in (-1, 1))
    return far & known & (np.asarray(tally)[inner] >= 0)


def _fences(plane: Array, sampled: Mask) -> tuple[Mask, Mask]:
    """Return which pixels lie far outside the bulk of the `sampled` ones, and which near it."""
    scaled = plane.astype(np.float64) / 16  # On this scale the fences cannot overflow.
    values = scaled[sampled]
    low, high = np.quantile(subsample(values, 50_000), [_TAIL_SHARE, 1 - _TAIL_SHARE])
    # The bulk of sparse counts is all 0, so it is taken to be at least one step wide.
    width = high - low or np.diff(np.unique(values)).min(initial=np.inf)
    beyond = np.maximum(low - scaled, scaled - high)
    return beyond > _FENCE_BULK_WIDTHS * width, beyond <= _FENCE_BULK_WIDTHS * width / 2
