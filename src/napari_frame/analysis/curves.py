"""Telling the spots of a powder ring, which may be as sharp as hot pixels, by their lining up."""

import numpy as np
from scipy import ndimage

from napari_frame.arrays.resample import greatest
from napari_frame.hints import Mask

#: Other specks are sought at these distances from a speck.
_DISTANCES = np.arange(6, 25, 2)
#: They are sought in this many directions.
_DIRECTIONS = 96
#: A direction is lined with specks if this share of its places has one, where they are sparse.
_LINED = 0.45
#: A group of touching specks lies on a curve if this share of it does. Its ends do not.
_OF_GROUP = 0.3
#: About this many of the specks are tested.
_TESTED = 2000


def specks_on_curves(specks: Mask) -> Mask:
    """Return the specks that line up with others far more than by chance."""
    # A few tracks line up by chance, but then no other such place lies further along.
    return _lined_up(_lined_up(specks, sides=2), sides=1) if specks.ndim > 1 else specks & False


def _lined_up(specks: Mask, sides: int) -> Mask:
    """Return the groups of specks that have others in a row on one side, or on both."""
    if not specks.any():
        return specks
    near = np.pad(greatest(specks, 3), _DISTANCES[-1])
    points = np.flatnonzero(np.pad(specks, _DISTANCES[-1]))[:: 1 + int(specks.sum()) // _TESTED]
    angles = np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False)
    shares = np.zeros((len(points), _DIRECTIONS), np.float32)
    for distance in _DISTANCES:
        rows, columns = np.rint(distance * np.stack([np.sin(angles), np.cos(angles)])).astype(int)
        shares += near.take(points[:, None] + rows * near.shape[1] + columns)
    shares /= len(_DISTANCES)
    # A curve may bend by a direction or two between its sides.
    opposite = np.split(ndimage.maximum_filter1d(shares, 3, mode="wrap"), 2, axis=1)
    best = (np.minimum if sides == 2 else np.maximum)(*opposite).max(axis=1)
    lined = best > _LINED + 1.5 * np.sqrt(np.median(shares, axis=1).mean())
    labels, count = ndimage.label(near)
    votes, totals = (np.bincount(labels.take(points), w, count + 1) for w in (lined, None))
    inside = (slice(_DISTANCES[-1], -_DISTANCES[-1]),) * 2
    return specks & (votes > _OF_GROUP * totals)[labels[inside]]
