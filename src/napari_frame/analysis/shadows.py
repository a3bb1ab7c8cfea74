"""Finding the shadows of dust: blurred spots that are darker than their rings on every side."""

import itertools

import numpy as np

from napari_frame.arrays import boxes
from napari_frame.arrays.resample import blur, greatest
from napari_frame.hints import Box, Floats, Mask
from .findings import THRESHOLD
from .morphology import joined_to, opened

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
#: A spot's outline lies where its depth falls to this share of its greatest depth.
_OUTLINE_DEPTH_SHARE = 0.6


def shadow_scores(plane: Floats) -> Floats:
    """Return a map in which each dark spot's pixels hold its score, and other pixels hold 0."""
    score_map, coarse, spacing = np.zeros_like(plane), plane, 1
    # A spot that is no deeper than the noise of single pixels is no worse than its fill would be.
    least_deviation = np.abs(np.diff(plane)).mean() / 2 + 1e-9 if plane.shape[-1] > 1 else np.inf
    while min(coarse.shape) // 2 >= _LEAST_GRID_WIDTH_RINGS * 2 * _RING_RADIUS_STEPS:
        coarse = blur(coarse, sigma=0.8, ndim=plane.ndim)[(np.s_[::2],) * plane.ndim]
        spacing *= 2
        ring = _ring(coarse)
        background = np.median(ring, axis=0)
        depths = background - coarse
        # In a normal distribution, this quantile lies two deviations out.
        deviation = max(np.quantile(depths, 0.977) / 2, least_deviation)
        least_depths = np.minimum(depths, (ring.min(axis=0) - coarse) / _SHALLOWEST_SIDE_SHARE)
        scores = least_depths * (THRESHOLD / _THRESHOLD_DEPTH_DEVIATIONS / deviation)
        peaks = (scores >= greatest(scores, 3)) & (scores > _LEAST_OUTLINED_SHARE * THRESHOLD)
        for peak in map(tuple, np.argwhere(peaks)):
            centre = tuple(slice(spacing * index, spacing * index + 1) for index in peak)
            core = boxes.around(centre, (spacing // 2,) * plane.ndim, plane.shape)
            box = boxes.around(centre, (spacing * _RING_RADIUS_STEPS,) * plane.ndim, plane.shape)
            spot = _spot_mask(background[peak] - plane[box], boxes.within(core, box))
            score_map[box] = np.maximum(score_map[box], scores[peak] * spot)
    return score_map


def _spot_mask(depths: Floats, core: Box) -> Mask:
    """Return the deep area that is connected to the core's deepest pixel, grown by one pixel."""
    depths = opened(depths)
    deepest = np.zeros(depths.shape, bool)
    deepest[core] = depths[core] == depths[core].max()
    return greatest(joined_to(deepest, depths > _OUTLINE_DEPTH_SHARE * depths[core].max()), 3)


def _ring(plane: Floats) -> Floats:
    """Return each pixel's ring, sampled on the axes and diagonals, as (directions, *shape)."""
    padded, ring = np.pad(plane, _RING_RADIUS_STEPS, "edge"), []
    for direction in filter(any, itertools.product((-1, 0, 1), repeat=plane.ndim)):
        unit_vector = np.array(direction) / np.linalg.norm(direction)
        starts = np.rint(_RING_RADIUS_STEPS * (1 + unit_vector)).astype(int)
        ring.append(padded[tuple(map(slice, starts, starts + plane.shape))])
    return np.array(ring)
