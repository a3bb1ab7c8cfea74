"""Finding the shadows of dust: blurred spots that are darker than their rings on every side."""

import itertools

import numpy as np

from napari_frame.arrays import boxes
from napari_frame.arrays.resample import blur, greatest
from napari_frame.hints import Box, Floats, Mask
from .findings import THRESHOLD
from .suspects import joined_to

#: The ring lies this many pixels of a coarser grid from the spot.
_RADIUS = 3
#: Spots are sought on ever coarser grids, as long as one is this many rings wide.
_LEAST_RINGS = 4
#: A spot this many deviations deep scores the threshold.
_DEPTH = 3.5
#: Its shallowest side must have this share of that depth. A line or an edge has none on some side.
_ALL_ROUND = 0.5
#: Spots are outlined from this share of the threshold up, so that a lower one shows more.
_LEAST_SHOWN = 0.7


def shadow_scores(plane: Floats) -> Floats:
    """Return the score of each dark spot, over its pixels."""
    found, small, factor = np.zeros_like(plane), plane, 1
    # A spot that is no deeper than the noise of single pixels is no worse than its fill would be.
    least_deviation = np.abs(np.diff(plane)).mean() / 2 + 1e-9 if plane.shape[-1] > 1 else np.inf
    while min(small.shape) >= 2 * _LEAST_RINGS * 2 * _RADIUS:
        small, factor = blur(small, 0.8, plane.ndim)[(np.s_[::2],) * plane.ndim], 2 * factor
        ring = _ring(small)
        ground = np.median(ring, axis=0)
        depths = ground - small
        # In a normal distribution, this quantile lies two deviations out.
        deviation = max(np.quantile(depths, 0.977) / 2, least_deviation)
        all_round = np.minimum(depths, (ring.min(axis=0) - small) / _ALL_ROUND)
        scores = all_round * (THRESHOLD / _DEPTH / deviation)
        peaks = (scores >= greatest(scores, 3)) & (scores > _LEAST_SHOWN * THRESHOLD)
        for peak in map(tuple, np.argwhere(peaks)):
            centre = tuple(slice(factor * index, factor * index + 1) for index in peak)
            core, box = (
                boxes.around(centre, (reach,) * plane.ndim, plane.shape)
                for reach in (factor // 2, factor * _RADIUS)
            )
            spot = _outlined(ground[peak] - plane[box], boxes.within(core, box))
            found[box] = np.maximum(found[box], scores[peak] * spot)
    return found


def _outlined(depths: Floats, core: Box) -> Mask:
    """Return the spot around a core: what is over half as deep, less thin things, with a rim."""
    depths = greatest(-greatest(-depths, 3), 3)
    deepest = np.zeros(depths.shape, bool)
    deepest[core] = depths[core] == depths[core].max()
    return greatest(joined_to(deepest, depths > 0.6 * depths[core].max()), 3)


def _ring(plane: Floats) -> Floats:
    """Return the values along the axes and diagonals from each pixel, (directions, *shape)."""
    padded, ring = np.pad(plane, _RADIUS, "edge"), []
    for direction in filter(any, itertools.product((-1, 0, 1), repeat=plane.ndim)):
        starts = np.rint(_RADIUS * (1 + np.array(direction) / np.linalg.norm(direction))).astype(
            int
        )
        ring.append(padded[tuple(map(slice, starts, starts + plane.shape))])
    return np.array(ring)
