"""Recognising the spots of a powder ring: they can be as sharp as hot pixels, but they line up."""

import numpy as np
from scipy import ndimage

from napari_frame.arrays.resample import greatest, subsample
from napari_frame.hints import Mask

#: Other specks are sought at these distances from a speck.
_DISTANCES_PIXELS = np.arange(6, 25, 2)
#: Other specks are sought in this many directions from a speck.
_DIRECTIONS = 96
#: A direction is lined with specks if there is a speck at more than this share of the distances.
_LINED_SHARE = 0.45
#: Dense specks line up by chance, so that share is raised by this times the root of their density.
_DENSITY_ALLOWANCE = 1.5
#: A group of touching specks lies on a curve if more than this share of its pixels line up with
#: other specks. The share is low because the pixels at the ends of a curve do not line up.
_GROUP_SHARE = 0.3
#: At most this many speck pixels are tested.
_MOST_TESTED_PIXELS = 2000


def specks_on_curves(specks: Mask) -> Mask:
    """Return the specks that line up with others far more than by chance."""
    if specks.ndim == 1:
        return np.zeros_like(specks)
    # A few cosmic-ray tracks line up by chance. The second pass drops them, because it keeps only
    # the lined-up specks that have more lined-up specks further along.
    return _lined_up(_lined_up(specks, both_sides=True), both_sides=False)


def _lined_up(specks: Mask, both_sides: bool) -> Mask:
    """Return the groups of specks that have a row of other specks on one side, or on both."""
    if not specks.any():
        return specks
    margin = _DISTANCES_PIXELS[-1]
    near_specks = np.pad(greatest(specks, 3), margin)
    points = np.flatnonzero(np.pad(specks, margin))
    points = subsample(points, _MOST_TESTED_PIXELS, axis=0)
    angles = np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False)
    shares = np.zeros((len(points), _DIRECTIONS), np.float32)
    for distance in _DISTANCES_PIXELS:
        rows, columns = np.rint(distance * np.stack([np.sin(angles), np.cos(angles)])).astype(int)
        shares += near_specks.take(points[:, None] + rows * near_specks.shape[1] + columns)
    shares /= len(_DISTANCES_PIXELS)
    # A curve bends, so its two sides may be one or two directions from exactly opposite.
    ahead, behind = np.split(ndimage.maximum_filter1d(shares, 3, mode="wrap"), 2, axis=1)
    line_shares = np.minimum(ahead, behind) if both_sides else np.maximum(ahead, behind)
    density = np.median(shares, axis=1).mean()
    lined = line_shares.max(axis=1) > _LINED_SHARE + _DENSITY_ALLOWANCE * np.sqrt(density)
    labels, count = ndimage.label(near_specks)
    votes = np.bincount(labels.take(points), lined, count + 1)
    on_curve = votes > _GROUP_SHARE * np.bincount(labels.take(points), minlength=count + 1)
    return specks & on_curve[labels[margin:-margin, margin:-margin]]
