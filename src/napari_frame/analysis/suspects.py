"""Gathering the pixels of a plane that may be damaged. `surprise` then tests them.

Predicting every pixel would take too long, and one damaged pixel would spoil the prediction of the
next. So suspects are gathered by a quick and generous test of their excess, which is the plane
minus its running median.
"""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np
import skimage
from scipy import ndimage

from napari_frame.arrays.resample import blur, greatest, interpolate_gaps, resize, shrunk
from napari_frame.compute import kernel
from napari_frame.hints import Array, Floats, Ints, Mask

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
_STRONGER_RUNS = 4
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


class Specks(NamedTuple):
    """Suspects that are a few pixels wide.

    Attributes
    ----------
    sharp, peaked
        The pixels that are much sharper than optics allow, and those that may be.
    joined
        The sharp pixels, with all outliers that are connected to them.
    raised
        The pixels whose excess, of either sign, is more than the local deviation.
    ground
        The running median of the plane, which is the background of the specks.
    """

    sharp: Mask
    peaked: Mask
    joined: Mask
    raised: Mask
    ground: Floats


def specks(plane: Floats, quantum: float) -> Specks:
    """Return the specks of a plane. `quantum` is the step between its grey levels."""
    first = _specks(plane, plane, quantum)
    # Where specks crowd they shift the median, so the median is taken again without them.
    second = _specks(plane, interpolate_gaps(plane[None], ~first.joined)[0], quantum)
    sharp, joined = first.sharp | second.sharp, first.joined | second.joined
    return Specks(sharp, first.peaked, joined, second.raised, second.ground)


def _specks(plane: Floats, cleaned: Floats, quantum: float) -> Specks:
    ground = running_median(cleaned)
    excess = plane - ground
    abs_excess, signs = np.abs(excess), np.sign(excess)
    falls = abs_excess - reduce(np.minimum, (signs * rows for rows in neighbours(excess))).clip(0)
    deviation = _local_deviation(cleaned - ground, quantum)
    outstanding = abs_excess > _OUTLIER_DEVIATIONS * deviation
    sharp, peaked = (
        outstanding & (falls > s * greatest(abs_excess, 3))
        for s in (_SHARP_FALL_SHARE, _PEAKED_FALL_SHARE)
    )
    return Specks(sharp, peaked, joined_to(sharp, outstanding), abs_excess > deviation, ground)


def runs(plane: Floats, axis: int, quantum: float) -> Mask:
    """Return the bright or dark runs along an axis, 1 or 2 pixels wide, with abrupt edges."""
    excess = plane - running_median(plane, 1 - axis)
    gains = excess / _local_deviation(excess, quantum)
    evidence = (
        (sign * gains).clip(0, _OUTLIER_DEVIATIONS) - _RUN_LEVEL_DEVIATIONS for sign in (1, -1)
    )
    sides = (in_runs(signed_evidence, axis, _RUN_SUM_DEVIATIONS) for signed_evidence in evidence)
    found = np.zeros(plane.shape, bool)
    for side in filter(np.any, sides):
        labels, _ = ndimage.label(side)
        strengths = np.bincount(labels[side], np.abs(excess[side]))
        abrupt = _is_abrupt(plane, labels, side)
        chance = np.sort(strengths[~abrupt])[-_STRONGER_RUNS - 1 :][0]
        found |= (abrupt & (strengths > chance))[labels]
    return found


def in_runs(gains: Floats, axis: int, least: float) -> Mask:
    """Return the pixels in a stretch along an axis whose gains sum to more than `least`."""
    rows = np.ascontiguousarray(np.moveaxis(gains, axis, 1), np.float32)
    return np.moveaxis(mark_runs(rows, least), 1, axis)


@kernel
def mark_runs(gains: Floats, least: float) -> Mask:
    """Return `in_runs` of each row.

    A pixel is marked if the best stretch through it sums to more than `least`, and both the part
    that ends at the pixel and the part that starts at it have a positive sum.
    """
    found, before = np.empty(gains.shape, np.bool_), np.empty(gains.shape[1], np.float32)
    for row in range(len(gains)):
        best = np.float32(0)
        for pixel in range(len(before)):
            before[pixel] = best = gains[row, pixel] + max(best, np.float32(0))
        best = np.float32(0)
        for pixel in range(len(before) - 1, -1, -1):
            best = gains[row, pixel] + max(best, np.float32(0))
            total = before[pixel] + best - gains[row, pixel]
            found[row, pixel] = (total > least) & (min(before[pixel], best) > 0)
    return found


def constant_areas(plane: Floats, quantum: float) -> Mask:
    """Return the areas of one value that have abrupt edges. A clipped area has sloping edges."""
    flat = greatest(plane, _CONSTANT_SIDE_PIXELS) == -greatest(-plane, _CONSTANT_SIDE_PIXELS)
    if not flat.any():
        return flat
    labels = _equal_groups(plane, greatest(flat, 2 * _CONSTANT_SIDE_PIXELS - 1))
    cored = np.bincount(labels[flat], minlength=labels.max() + 1) > 0
    return _abrupt_constants(plane, labels * cored[labels], quantum)


def stuck_lines(plane: Floats, quantum: float) -> Mask:
    """Return the stretches of rows and columns that have one value and abrupt edges."""
    stuck, sample = np.zeros(plane.shape, bool), plane.ravel()[::7]
    levels, counts = np.unique(sample, return_counts=True)
    rare = ~np.isin(plane, levels[counts > _COMMON_VALUE_SHARE * sample.size])
    for axis in range(plane.ndim):
        before, _, after = shifted(plane, axis, 1)
        same = (plane == before) & (plane == after)
        same &= rare | same.all(axis, keepdims=True)
        flat = reduce(np.logical_and, shifted(same, axis, _STUCK_LENGTH_PIXELS // 2 - 1))
        if flat.any():
            lines = reduce(np.logical_or, shifted(flat, axis, _STUCK_LENGTH_PIXELS // 2))
            stuck |= _abrupt_constants(plane, _equal_groups(plane, lines), quantum)
    return stuck


def _equal_groups(plane: Floats, where: Mask) -> Ints:
    """Return the labels of the groups of touching pixels that have one value."""
    codes = plane.view(np.uint32).astype(np.int64) + 1
    return skimage.measure.label(codes * where, connectivity=1)


def _abrupt_constants(plane: Floats, labels: Ints, quantum: float) -> Mask:
    inside, values = labels > 0, np.zeros(labels.max() + 1, np.float32)
    values[labels] = plane
    levels, counts = np.unique(plane[inside], return_counts=True)
    is_background = np.isin(values, levels[counts > _BACKGROUND_VALUE_SHARE * plane.size])
    # An area can be clipped only if its surroundings are all brighter or all darker, so only such
    # an area must prove an abrupt edge. The step may exceed the span: the pixels beside a
    # detector's gap can be larger, and so brighter than the pixels beyond them.
    steps, spans = _outline_steps(plane, labels, inside, signed=False)
    one_sided = np.abs(_outline_steps(plane, labels, inside)[0]) > steps / 2
    abrupt = steps > (1 - 2 * _ABRUPT_TOLERANCE_SHARE) * spans * one_sided
    far = np.abs(plane - values[greatest(labels, 3)]) > _LEAST_STEP_QUANTA * quantum
    stepping = -_outline_steps(far * np.float32(~inside), labels, inside)[0] > _STEPPING_RIM_SHARE
    return (abrupt & stepping & ~is_background)[labels]


def _blob_heights(plane: Floats) -> Floats:
    """Return the plane minus its wide background, in robust standard deviations."""
    samples = resize(running_median(plane), shrunk(plane.shape, _BLOB_GRID_PIXELS))
    background = running_median(samples)
    excess = plane - resize(background, plane.shape)
    # The bright and dark sides are scaled separately, so bright objects do not hide dark objects.
    low, middle, high = np.quantile(excess.ravel()[::7], [0.025, 0.5, 0.975])
    spreads = np.where(excess > middle, high - middle, middle - low) / 2 + 1e-6
    return ((excess - middle) / spreads).astype(np.float32)


def abrupt_blobs(plane: Floats) -> Mask:
    """Return the objects, at least three pixels wide, that have an abrupt outline at some level."""
    found, heights = np.zeros(plane.shape, bool), _blob_heights(plane)
    for signed in (heights, -heights):
        opened, level = greatest(-greatest(-signed, 3), 3), _LEAST_BLOB_DEVIATIONS
        while (cores := opened > level).any():
            blobs = greatest(cores, 3) & (signed > level)
            labels, _ = ndimage.label(blobs)
            found |= _is_abrupt(plane, labels, blobs)[labels]
            level *= _BLOB_LEVEL_FACTOR
    return found


def _is_abrupt(plane: Floats, labels: Ints, ignored: Mask) -> Mask:
    """Return, by label, whether an object's edge is abrupt.

    A blur of half a pixel makes the step across an edge about 0.3 less than the edge's height.
    """
    steps, spans = _outline_steps(plane, labels, ignored)
    return np.abs(steps - spans) < _ABRUPT_TOLERANCE_SHARE * np.abs(spans)


def _outline_steps(plane: Floats, labels: Ints, ignored: Mask, signed: bool = True) -> Floats:
    """Return, by label, the mean step and the mean span across each object's outline.

    The step is the difference between the two pixels that meet at the outline. The span is the
    difference between the pixels that lie one further inside and one further outside.
    """
    sums = np.zeros((3, labels.max() + 1))
    padded_labels, values = np.pad(labels, 2), np.pad(plane, 2)
    skipped, inside = np.pad(ignored, 2, constant_values=True), np.flatnonzero(padded_labels)
    for stride in np.cumprod([1, *values.shape[:0:-1]]):
        for step in (stride, -stride):
            rim = inside[~skipped.take(inside + step) & ~skipped.take(inside + 2 * step)]
            inner = np.where(padded_labels.take(rim - step) > 0, rim - step, rim)
            changes = values.take([rim, inner]) - values.take([rim + step, rim + 2 * step])
            for row, weights in enumerate([*(changes if signed else np.abs(changes)), None]):
                sums[row] += np.bincount(padded_labels.take(rim), weights, sums.shape[1])
    return sums[:2] / sums[2].clip(1)


def _local_deviation(excess: Floats, quantum: float) -> Floats:
    """Return about the standard deviation of the excess around each pixel."""
    local_median = blur(running_median(np.abs(excess)), 2.0, excess.ndim)
    global_median = np.median(local_median.ravel()[::7]) + np.float32(quantum)
    return 1.5 * np.minimum(local_median, _MOST_DEVIATION_RATIO * global_median) + global_median / 2


def joined_to(seeds: Mask, allowed: Mask) -> Mask:
    """Return the groups of allowed pixels that hold a seed."""
    labels, count = ndimage.label(allowed, np.ones((3,) * allowed.ndim))
    chosen = np.zeros(count + 1, bool)
    chosen[labels[seeds & allowed]] = True
    return chosen[labels]


def running_median(plane: Floats, axis: int | None = None) -> Floats:
    """Return the median of five along an axis, or along each in turn. scipy's is much slower."""
    for median_axis in range(plane.ndim) if axis is None else [axis]:
        first, second, middle, fourth, fifth = shifted(plane, median_axis, 2)
        low = np.maximum(np.minimum(first, second), np.minimum(fourth, fifth))
        high = np.minimum(np.maximum(first, second), np.maximum(fourth, fifth))
        plane = np.maximum(np.minimum(low, high), np.minimum(middle, np.maximum(low, high)))
    return plane


def neighbours(plane: Array) -> Iterator[Array]:
    """Yield the plane moved by one pixel each way along each axis, mirrored at the ends."""
    for axis in range(plane.ndim):
        yield from shifted(plane, axis, 1)[::2]


def shifted(plane: Array, axis: int, reach: int) -> list[Array]:
    """Return the plane moved along an axis by each step within a reach, mirrored at the ends."""
    widths = [(reach * (other == axis),) * 2 for other in range(plane.ndim)]
    padded, before = np.pad(plane, widths, "reflect"), (slice(None),) * axis
    return [padded[(*before, slice(i, i + plane.shape[axis]))] for i in range(2 * reach + 1)]
