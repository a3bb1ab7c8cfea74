"""Gathering the pixels of a plane that may be damaged. `surprise` then tests them.

Predicting every pixel would take too long, and one damaged pixel would spoil the prediction of the
next. So suspects are gathered quickly and freely, by their excess over a running median.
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

#: A pixel stands out if its excess is this many times the usual one.
STANDS_OUT = 3.0
#: The usual excess is held below this many times its median, so crowded damage cannot hide in it.
_MOST_USUAL = 6.0
#: A sharp pixel falls to a neighbour by this share of the greatest excess around it. A spot that
#: optics have blurred by 0.8 pixels or more does not.
_SHARP = 0.9
#: A pixel that falls by this share is still tested, but alone, with its neighbours in sight.
_PEAKED = 0.4
#: A pixel adds to a run by as much as its excess is more than this many times the usual one.
_RUN_LEVEL = 1.3
#: A run is a suspect once that sums to this much. It then has at least eight pixels.
_RUN_EVIDENCE = 12.0
#: An edge is abrupt if its whole height, to within this share, lies between two pixels.
_ABRUPT = 0.12
#: Some of a specimen's own lines are abrupt by chance, so a run must be stronger than all but this
#: many of the blurred ones.
_STRONGER_RUNS = 4
#: An area is constant if it holds a square of this side, and a row if it does for this many pixels.
_CONSTANT_SIDE, _STUCK_LENGTH = 5, 17
#: Its rim steps by at least this many quanta. Otherwise noise need not have shown in it.
_LEAST_STEP = 2.5
#: At least this share of the rim does so.
_STEPPING = 1 / 3
#: A value that more than this share of the pixels have, as clipped ones do, makes runs by chance.
#: It counts as stuck only from edge to edge.
_COMMON = 0.03
#: A value that more than this share of the pixels have is the ground, as glass or darkness is.
_GROUND = 0.3
#: A blob's surroundings are a running median on a grid that is so much coarser. Blobs of up to
#: twice that width stand out of it.
_BLOB_GRID = 16
#: Its outline is sought from this many deviations up, at heights that are this factor apart.
_LEAST_BLOB, _BLOB_STEP = 2.0, 1.4


class Specks(NamedTuple):
    """Suspects that are a few pixels wide.

    Attributes
    ----------
    sharp, peaked
        The pixels that are much sharper than optics allow, and those that may be.
    joined
        The sharp pixels, with all that stands out and is joined to them.
    raised
        The pixels that have more than the usual excess, to either side.
    ground
        The plane as a running median shows it.
    """

    sharp: Mask
    peaked: Mask
    joined: Mask
    raised: Mask
    ground: Floats


def specks(plane: Floats, quantum: float) -> Specks:
    """Return the specks of a plane whose values are a `quantum` apart."""
    first = _specks(plane, plane, quantum)
    # Where specks crowd they shift the median, so it is taken again without them.
    second = _specks(plane, interpolate_gaps(plane[None], ~first.joined)[0], quantum)
    sharp, joined = first.sharp | second.sharp, first.joined | second.joined
    return Specks(sharp, first.peaked, joined, second.raised, second.ground)


def _specks(plane: Floats, cleaned: Floats, quantum: float) -> Specks:
    ground = running_median(cleaned)
    excess = plane - ground
    sizes, signs = np.abs(excess), np.sign(excess)
    falls = sizes - reduce(np.minimum, (signs * rows for rows in neighbours(excess))).clip(0)
    usual = usual_size(cleaned - ground, quantum)
    outstanding = sizes > STANDS_OUT * usual
    sharp, peaked = (outstanding & (falls > s * greatest(sizes, 3)) for s in (_SHARP, _PEAKED))
    return Specks(sharp, peaked, joined_to(sharp, outstanding), sizes > usual, ground)


def runs(plane: Floats, axis: int, quantum: float) -> Mask:
    """Return the runs along an axis, one or two pixels wide, that are abruptly off to one side."""
    excess = plane - running_median(plane, 1 - axis)
    gains = excess / usual_size(excess, quantum)
    evidence = ((sign * gains).clip(0, STANDS_OUT) - _RUN_LEVEL for sign in (1, -1))
    sides = (in_runs(each, axis, _RUN_EVIDENCE) for each in evidence)
    found = np.zeros(plane.shape, bool)
    for side in filter(np.any, sides):
        labels, _ = ndimage.label(side)
        strengths = np.bincount(labels[side], np.abs(excess[side]))
        abrupt = _is_abrupt(plane, labels, side)
        chance = np.sort(strengths[~abrupt])[-_STRONGER_RUNS - 1 :][0]
        found |= (abrupt & (strengths > chance))[labels]
    return found


def in_runs(gains: Floats, axis: int, least: float) -> Mask:
    """Return the pixels in a stretch along an axis whose gains sum to more than some `least`."""
    rows = np.ascontiguousarray(np.moveaxis(gains, axis, 1), np.float32)
    return np.moveaxis(mark_runs(rows, least), 1, axis)


@kernel
def mark_runs(gains: Floats, least: float) -> Mask:
    """Return `in_runs` of each row. A pixel counts if the stretch gains on each side, with it."""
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
    """Return the areas of one value that begin abruptly. What is clipped is reached by a slope."""
    flat = greatest(plane, _CONSTANT_SIDE) == -greatest(-plane, _CONSTANT_SIDE)
    if not flat.any():
        return flat
    labels = _equal_groups(plane, greatest(flat, 2 * _CONSTANT_SIDE - 1))
    cored = np.bincount(labels[flat], minlength=labels.max() + 1) > 0
    return _abrupt_constants(plane, labels * cored[labels], quantum)


def stuck_lines(plane: Floats, quantum: float) -> Mask:
    """Return the same for rows and columns that are too thin to be areas."""
    stuck, some = np.zeros(plane.shape, bool), plane.ravel()[::7]
    levels, counts = np.unique(some, return_counts=True)
    rare = ~np.isin(plane, levels[counts > _COMMON * some.size])
    for axis in range(plane.ndim):
        before, _, after = shifted(plane, axis, 1)
        same = (plane == before) & (plane == after)
        same &= rare | same.all(axis, keepdims=True)
        flat = reduce(np.logical_and, shifted(same, axis, _STUCK_LENGTH // 2 - 1))
        if flat.any():
            lines = reduce(np.logical_or, shifted(flat, axis, _STUCK_LENGTH // 2))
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
    ground = np.isin(values, levels[counts > _GROUND * plane.size])
    # Only what has all its rim on one side can be clipped. The pixels beside a detector's gap may
    # be larger, and so further off than those beyond.
    steps, spans = _outline_steps(plane, labels, inside, signed=False)
    one_sided = np.abs(_outline_steps(plane, labels, inside)[0]) > steps / 2
    abrupt = steps > (1 - 2 * _ABRUPT) * spans * one_sided
    far = np.abs(plane - values[greatest(labels, 3)]) > _LEAST_STEP * quantum
    stepping = -_outline_steps(far * np.float32(~inside), labels, inside)[0] > _STEPPING
    return (abrupt & stepping & ~ground)[labels]


def _blob_heights(plane: Floats) -> Floats:
    """Return the excess over the wide surroundings, in about standard deviations of it."""
    samples = resize(running_median(plane), shrunk(plane.shape, _BLOB_GRID))
    ground = running_median(samples)
    excess = plane - resize(ground, plane.shape)
    # Each side has a spread of its own, so bright things do not hide dark ones.
    low, middle, high = np.quantile(excess.ravel()[::7], [0.025, 0.5, 0.975])
    spreads = np.where(excess > middle, high - middle, middle - low) / 2 + 1e-6
    return ((excess - middle) / spreads).astype(np.float32)


def abrupt_blobs(plane: Floats) -> Mask:
    """Return the things, at least three pixels wide, that have an abrupt outline at some height."""
    found, heights = np.zeros(plane.shape, bool), _blob_heights(plane)
    for signed in (heights, -heights):
        opened, level = greatest(-greatest(-signed, 3), 3), _LEAST_BLOB
        while (cores := opened > level).any():
            blobs = greatest(cores, 3) & (signed > level)
            labels, _ = ndimage.label(blobs)
            found |= _is_abrupt(plane, labels, blobs)[labels]
            level *= _BLOB_STEP
    return found


def _is_abrupt(plane: Floats, labels: Ints, ignored: Mask) -> Mask:
    """Return by label whether a thing's edge is abrupt. Half a pixel of blur takes 0.3 off it."""
    steps, spans = _outline_steps(plane, labels, ignored)
    return np.abs(steps - spans) < _ABRUPT * np.abs(spans)


def _outline_steps(plane: Floats, labels: Ints, ignored: Mask, signed: bool = True) -> Floats:
    """Return by label the mean step across an outline, and the change within two pixels of it."""
    sums = np.zeros((3, labels.max() + 1))
    owners, values = np.pad(labels, 2), np.pad(plane, 2)
    skipped, inside = np.pad(ignored, 2, constant_values=True), np.flatnonzero(owners)
    for stride in np.cumprod([1, *values.shape[:0:-1]]):
        for step in (stride, -stride):
            rim = inside[~skipped.take(inside + step) & ~skipped.take(inside + 2 * step)]
            inner = np.where(owners.take(rim - step) > 0, rim - step, rim)
            changes = values.take([rim, inner]) - values.take([rim + step, rim + 2 * step])
            for row, weights in enumerate([*(changes if signed else np.abs(changes)), None]):
                sums[row] += np.bincount(owners.take(rim), weights, sums.shape[1])
    return sums[:2] / sums[2].clip(1)


def usual_size(excess: Floats, quantum: float) -> Floats:
    """Return about the standard deviation of the excess around each pixel."""
    local = blur(running_median(np.abs(excess)), 2.0, excess.ndim)
    middle = np.median(local.ravel()[::7]) + np.float32(quantum)
    return 1.5 * np.minimum(local, _MOST_USUAL * middle) + middle / 2


def joined_to(seeds: Mask, allowed: Mask) -> Mask:
    """Return the groups of allowed pixels that hold a seed."""
    labels, count = ndimage.label(allowed, np.ones((3,) * allowed.ndim))
    chosen = np.zeros(count + 1, bool)
    chosen[labels[seeds & allowed]] = True
    return chosen[labels]


def running_median(plane: Floats, axis: int | None = None) -> Floats:
    """Return the median of five along an axis, or along each in turn. scipy's is much slower."""
    for each in range(plane.ndim) if axis is None else [axis]:
        first, second, middle, fourth, fifth = shifted(plane, each, 2)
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
