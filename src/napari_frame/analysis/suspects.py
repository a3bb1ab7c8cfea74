"""Gathering the pixels of a plane that may be damaged. `surprise` then tests them.

Predicting every pixel would take too long, and one damaged pixel would spoil the prediction of the
next. So suspects are gathered by a quick and generous test of their excess, which is the plane
minus its running median.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
import skimage
from scipy import ndimage

from napari_frame.arrays.resample import blur, greatest, resize, shrunk
from napari_frame.compute import kernel
from napari_frame.hints import Floats, Ints, Mask
from .morphology import (
    interpolated,
    is_flat,
    joined_to,
    neighbours,
    opened,
    running_median,
    shifted,
)

#: A pixel is an outlier if its excess is more than this many local standard deviations.
_OUTLIER_DEVIATIONS = 3.0
#: The local deviation is capped at this many times its median over the plane. Otherwise crowded
#: damage would raise the deviation until none of the damage was an outlier.
_MOST_DEVIATION_RATIO = 6.0
#: An outlier is sharp if the excess falls from it to a neighbour by this share of the greatest
#: excess around it. A spot that the optics have blurred by 0.8 pixels or more falls by less.
_SHARP_FALL_SHARE = 0.9
#: An outlier whose excess falls by only this share is peaked. A peaked pixel is tested too, but its
#: neighbours are not hidden with it.
_PEAKED_FALL_SHARE = 0.4
#: A pixel's evidence for a run is its excess, in local deviations, minus this level.
_RUN_LEVEL_DEVIATIONS = 1.3
#: A run is a suspect if its pixels' evidence sums to more than this. A pixel's excess counts only
#: up to `_OUTLIER_DEVIATIONS`, so such a run has at least eight pixels.
_RUN_SUM_DEVIATIONS = 12.0
#: An edge is abrupt if its whole height, to within this share, lies between two pixels.
_ABRUPT_TOLERANCE_SHARE = 0.12
#: Some lines of a specimen are abrupt by chance. An abrupt run is therefore a suspect only if at
#: most this many blurred runs are stronger.
_MOST_STRONGER_BLURRED_RUNS = 4
#: An area of one value counts as constant if it holds a square with this side.
_CONSTANT_SIDE_PIXELS = 5
#: A row or a column counts as stuck where it keeps one value for this length.
_STUCK_LENGTH_PIXELS = 17
#: The pixels around a constant area must differ from it by more than this many grey levels. With a
#: smaller step, the area may be constant only because its noise was rounded away.
_LEAST_STEP_QUANTA = 2.5
#: More than this share of the pixels around a constant area must differ by that step.
_STEPPING_RIM_SHARE = 1 / 3
#: A value that more than this share of the pixels have, such as a clipping limit, forms runs by
#: chance. A run of such a value counts as stuck only if it goes from edge to edge.
_COMMON_VALUE_SHARE = 0.03
#: A value that more than this share of the pixels have is background, such as glass or darkness.
_BACKGROUND_VALUE_SHARE = 0.3
#: The background of blobs is a running median on a grid with this spacing. Blobs of up to twice
#: this width stand out from that background.
_BLOB_GRID_PIXELS = 16
#: The lowest level at which blobs are outlined, in standard deviations from the background.
_LEAST_BLOB_DEVIATIONS = 2.0
#: Each further level at which blobs are outlined is this many times the level before.
_BLOB_LEVEL_FACTOR = 1.4
#: Statistics of a whole plane are estimated from one pixel in this many.
_SAMPLE_STRIDE = 7


class Specks(NamedTuple):
    """Suspects that are a few pixels wide."""

    #: The outliers that are clearly sharper than optics allow.
    sharp: Mask
    #: The outliers that may be sharper than optics allow.
    peaked: Mask
    #: The sharp pixels, with all outliers that are connected to them.
    outliers: Mask
    #: The pixels whose excess, of either sign, is more than the local deviation.
    raised: Mask
    #: The running median of the plane.
    background: Floats


def specks(plane: Floats, quantum: float) -> Specks:
    """Return the specks of a plane. `quantum` is the step between its grey levels."""
    first = _specks(plane, plane, quantum)
    # Where specks crowd they shift the median, so the median is taken again without them.
    second = _specks(plane, interpolated(plane, first.outliers), quantum)
    sharp, outliers = first.sharp | second.sharp, first.outliers | second.outliers
    return Specks(sharp, first.peaked, outliers, second.raised, second.background)


def _specks(plane: Floats, cleaned: Floats, quantum: float) -> Specks:
    """Return the specks of `plane`, with the background and the noise measured on `cleaned`."""
    background = running_median(cleaned)
    excess = plane - background
    heights, signs = np.abs(excess), np.sign(excess)
    lowest_neighbour = reduce(np.minimum, (signs * beside for beside in neighbours(excess)))
    falls, highest_nearby = heights - lowest_neighbour.clip(0), greatest(heights, 3)
    deviation = _local_deviation(cleaned - background, quantum)
    outliers = heights > _OUTLIER_DEVIATIONS * deviation
    sharp = outliers & (falls > _SHARP_FALL_SHARE * highest_nearby)
    peaked = outliers & (falls > _PEAKED_FALL_SHARE * highest_nearby)
    return Specks(sharp, peaked, joined_to(sharp, outliers), heights > deviation, background)


def runs(plane: Floats, axis: int, quantum: float) -> Mask:
    """Return the bright or dark runs along an axis, 1 or 2 pixels wide, with abrupt edges."""
    excess = plane - running_median(plane, 1 - axis)
    z_scores = excess / _local_deviation(excess, quantum)
    found = np.zeros(plane.shape, bool)
    for sign in (1, -1):
        evidence = (sign * z_scores).clip(0, _OUTLIER_DEVIATIONS) - _RUN_LEVEL_DEVIATIONS
        candidates = in_runs(evidence, axis, _RUN_SUM_DEVIATIONS)
        if candidates.any():
            labels, _ = ndimage.label(candidates)
            strengths = np.bincount(labels[candidates], np.abs(excess[candidates]))
            abrupt = _is_abrupt(plane, labels)
            strongest_blurred = np.sort(strengths[~abrupt])[-_MOST_STRONGER_BLURRED_RUNS - 1 :]
            found |= (abrupt & (strengths > strongest_blurred[0]))[labels]
    return found


def in_runs(evidence: Floats, axis: int, least_sum: float) -> Mask:
    """Return the pixels in a stretch along an axis whose evidence sums to over `least_sum`."""
    rows = np.ascontiguousarray(np.moveaxis(evidence, axis, 1), np.float32)
    return np.moveaxis(mark_runs(rows, least_sum), 1, axis)


@kernel
def mark_runs(evidence: Floats, least_sum: float) -> Mask:
    """Return `in_runs` of each row.

    A pixel is marked if the best stretch through it sums to more than `least_sum`, and both the
    part that ends at the pixel and the part that starts at it have a positive sum.
    """
    rows, length = evidence.shape
    found, best_ending = np.empty((rows, length), np.bool_), np.empty(length, np.float32)
    for row in range(rows):
        best = np.float32(0)
        for pixel in range(length):
            best_ending[pixel] = best = evidence[row, pixel] + max(best, np.float32(0))
        best_starting = np.float32(0)
        for pixel in range(length - 1, -1, -1):
            best_starting = evidence[row, pixel] + max(best_starting, np.float32(0))
            total = best_ending[pixel] + best_starting - evidence[row, pixel]
            found[row, pixel] = (total > least_sum) & (min(best_ending[pixel], best_starting) > 0)
    return found


def constant_areas(plane: Floats, quantum: float) -> Mask:
    """Return the areas of one value that have abrupt edges. A clipped area has sloping edges."""
    flat = is_flat(plane, _CONSTANT_SIDE_PIXELS)
    if not flat.any():
        return flat
    labels = _equal_groups(plane, greatest(flat, 2 * _CONSTANT_SIDE_PIXELS - 1))
    holds_square = np.bincount(labels[flat], minlength=labels.max() + 1) > 0
    return _abrupt_constants(plane, np.where(holds_square[labels], labels, 0), quantum)


def stuck_lines(plane: Floats, quantum: float) -> Mask:
    """Return the stretches of rows and columns that have one value and abrupt edges."""
    stuck, sample = np.zeros(plane.shape, bool), plane.ravel()[::_SAMPLE_STRIDE]
    levels, counts = np.unique(sample, return_counts=True)
    rare = ~np.isin(plane, levels[counts > _COMMON_VALUE_SHARE * sample.size])
    for axis in (0, 1) if plane.ndim > 1 else ():  # A signal has no lines.
        before, _, after = shifted(plane, axis, 1)
        same = (plane == before) & (plane == after)
        same &= rare | same.all(axis, keepdims=True)
        middles = reduce(np.logical_and, shifted(same, axis, _STUCK_LENGTH_PIXELS // 2 - 1))
        if middles.any():
            lines = reduce(np.logical_or, shifted(middles, axis, _STUCK_LENGTH_PIXELS // 2))
            stuck |= _abrupt_constants(plane, _equal_groups(plane, lines), quantum)
    return stuck


def _equal_groups(plane: Floats, where: Mask) -> Ints:
    """Return the labels of the groups of touching pixels that have one value."""
    bit_patterns = plane.view(np.uint32).astype(np.int64)
    return skimage.measure.label(np.where(where, bit_patterns + 1, 0), connectivity=1)


def _abrupt_constants(plane: Floats, labels: Ints, quantum: float) -> Mask:
    """Return the labelled areas of one value that are not background, clipped or rounded flat."""
    inside, values = labels > 0, np.zeros(labels.max() + 1, np.float32)
    values[labels] = plane
    levels, counts = np.unique(plane[inside], return_counts=True)
    is_background = np.isin(values, levels[counts > _BACKGROUND_VALUE_SHARE * plane.size])
    # An area can be clipped only if its surroundings are all brighter or all darker, so only such
    # an area must prove an abrupt edge. The step may exceed the span: the pixels beside a
    # detector's gap can be larger, and so brighter than the pixels beyond them.
    steps, spans = _outline_steps(plane, labels, signed=False)
    may_be_clipped = np.abs(_outline_steps(plane, labels)[0]) > steps / 2
    abrupt = steps > np.where(may_be_clipped, (1 - 2 * _ABRUPT_TOLERANCE_SHARE) * spans, 0)
    differs = np.abs(plane - values[greatest(labels, 3)]) > _LEAST_STEP_QUANTA * quantum
    # On a map that is 1 at the outer pixels that differ, the mean step is minus their share.
    differing_share = -_outline_steps((differs & ~inside).astype(np.float32), labels)[0]
    return (abrupt & (differing_share > _STEPPING_RIM_SHARE) & ~is_background)[labels]


def _blob_heights(plane: Floats) -> Floats:
    """Return the plane minus its wide background, in robust standard deviations."""
    samples = resize(running_median(plane), shrunk(plane.shape, _BLOB_GRID_PIXELS))
    background = running_median(samples)
    excess = plane - resize(background, plane.shape)
    # The bright and dark sides are scaled separately, so bright objects do not hide dark objects.
    # In a normal distribution, the outer quantiles lie two deviations from the median.
    low, middle, high = np.quantile(excess.ravel()[::_SAMPLE_STRIDE], [0.025, 0.5, 0.975])
    spreads = np.where(excess > middle, high - middle, middle - low) / 2 + 1e-6
    return ((excess - middle) / spreads).astype(np.float32)


def abrupt_blobs(plane: Floats) -> Mask:
    """Return the objects, at least three pixels wide, that have an abrupt outline at some level."""
    found, heights = np.zeros(plane.shape, bool), _blob_heights(plane)
    for signed_heights in (heights, -heights):
        wide_heights, level = opened(signed_heights), _LEAST_BLOB_DEVIATIONS
        while (cores := wide_heights > level).any():
            labels, _ = ndimage.label(greatest(cores, 3) & (signed_heights > level))
            found |= _is_abrupt(plane, labels)[labels]
            level *= _BLOB_LEVEL_FACTOR
    return found


def _is_abrupt(plane: Floats, labels: Ints) -> Mask:
    """Return, by label, whether an object's edge is abrupt.

    A blur of half a pixel makes the step across an edge about 0.3 less than the edge's height.
    """
    steps, spans = _outline_steps(plane, labels)
    return np.abs(steps - spans) < _ABRUPT_TOLERANCE_SHARE * np.abs(spans)


def _outline_steps(plane: Floats, labels: Ints, signed: bool = True) -> Floats:
    """Return, by label, the mean step and the mean span across each object's outline.

    The step is the difference between the two pixels that meet at the outline. The span is the
    difference between the pixels that lie one further inside and one further outside.
    """
    sums = np.zeros((3, labels.max() + 1))  # Its rows are the steps, the spans and their count.
    padded_labels, values = np.pad(labels, 2), np.pad(plane, 2)
    outside, inside = np.pad(labels == 0, 2), np.flatnonzero(padded_labels)
    for stride in np.cumprod([1, *values.shape[:0:-1]]):
        for outward in (stride, -stride):
            rim = inside[outside.take(inside + outward) & outside.take(inside + 2 * outward)]
            inner = np.where(padded_labels.take(rim - outward) > 0, rim - outward, rim)
            changes = values.take([rim, inner]) - values.take([rim + outward, rim + 2 * outward])
            for row, weights in enumerate([*(changes if signed else np.abs(changes)), None]):
                sums[row] += np.bincount(padded_labels.take(rim), weights, sums.shape[1])
    return sums[:2] / sums[2].clip(1)


def _local_deviation(excess: Floats, quantum: float) -> Floats:
    """Return about the standard deviation of the excess around each pixel.

    That is 1.5 times the median absolute excess nearby, plus a floor for flat surroundings.
    """
    local_median = blur(running_median(np.abs(excess)), sigma=2.0, ndim=excess.ndim)
    global_median = np.median(local_median.ravel()[::_SAMPLE_STRIDE]) + np.float32(quantum)
    return 1.5 * np.minimum(local_median, _MOST_DEVIATION_RATIO * global_median) + global_median / 2
