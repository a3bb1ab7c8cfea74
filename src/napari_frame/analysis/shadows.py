"""Finding the shadows of dust: blurred spots that are darker than their rings on every side."""

import itertools

import numpy as np

from napari_frame.arrays import boxes
from napari_frame.arrays.resample import blur, greatest
from napari_frame.hints import Box, Floats, Mask
from .findings import THRESHOLD
from .suspects import joined_to

#: A spot is compared with a ring of this radius around it, in steps of the coarse grid.
_RING_RADIUS_STEPS = 3
#: Spots are sought on ever coarser grids, as long as the grid is this many ring diameters wide.
_LEAST_GRID_WIDTH_RINGS = 4
#: A spot that is this many standard deviations darker than its ring scores the threshold.
_THRESHOLD_DEPTH_DEVIATIONS = 3.5
#: A spot must also be darker than the darkest point of its ring, by this share of that depth. A
#: line or an edge fails this test, because it crosses the ring.
_SHALLOWEST_SIDE_SHARE = 0.5
#: Spots are outlined if they score this share of the threshold, so that a user who lowers the
#: threshold sees more spots.
_LEAST_OUTLINED_SHARE = 0.7


def shadow_scores(plane: Floats) -> Floats:
    """Return a map in which each dark spot's pixels hold its score, and other pixels hold 0."""
    score_map, coarse, factor = np.zeros_like(plane), plane, 1
    # A spot that is no deeper than the noise of single pixels is no worse than its fill would be.
    least_deviation = np.abs(np.diff(plane)).mean() / 2 + 1e-9 if plane.shape[-1] > 1 else np.inf
    while min(coarse.shape) >= 2 * _LEAST_GRID_WIDTH_RINGS * 2 * _RING_RADIUS_STEPS:
        coarse, factor = blur(coarse, 0.8, plane.ndim)[(np.s_[::2],) * plane.ndim], 2 * factor
        ring = _ring(coarse)
        background = np.median(ring, axis=0)
        depths = background - coarse
        # In a normal distribution, this quantile lies two deviations out.
        deviation = max(np.quantile(depths, 0.977) / 2, least_deviation)
        all_round = np.minimum(depths, (ring.min(axis=0) - coarse) / _SHALLOWEST_SIDE_SHARE)
        scores = all_round * (THRESHOLD / _THRESHOLD_DEPTH_DEVIATIONS / deviation)
        peaks = (scores >= greatest(scores, 3)) & (scores > _LEAST_OUTLINED_SHARE * THRESHOLD)
        for peak in map(tuple, np.argwhere(peaks)):
            centre = tuple(slice(factor * index, factor * index + 1) for index in peak)
            core, box = (
                boxes.around(centre, (reach,) * plane.ndim, plane.shape)
                for reach in (factor // 2, factor * _RING_RADIUS_STEPS)
            )
            spot = _outlined(background[peak] - plane[box], boxes.within(core, box))
            score_map[box] = np.maximum(score_map[box], scores[peak] * spot)
    return score_map


def _outlined(depths: Floats, core: Box) -> Mask:
    """Return the mask of the spot around a core, grown by one pixel.

    The spot is the connected area that is at least 0.6 times as deep as the core. An opening
    removes thin structures first.
    """
    depths = greatest(-greatest(-depths, 3), 3)
    deepest = np.zeros(depths.shape, bool)
    deepest[core] = depths[core] == depths[core].max()
    return greatest(joined_to(deepest, depths > 0.6 * depths[core].max()), 3)


def _ring(plane: Floats) -> Floats:
    """Return the values along the axes and diagonals from each pixel, (directions, *shape)."""
    padded, ring = np.pad(plane, _RING_RADIUS_STEPS, "edge"), []
    for direction in filter(any, itertools.product((-1, 0, 1), repeat=plane.ndim)):
        starts = np.rint(
            _RING_RADIUS_STEPS * (1 + np.array(direction) / np.linalg.norm(direction))
        ).astype(int)
        ring.append(padded[tuple(map(slice, starts, starts + plane.shape))])
    return np.array(ring)
