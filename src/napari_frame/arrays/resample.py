"""Resizing, blurring and interpolating gaps, over the last axes of an array."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from typing import TypeAlias

import numpy as np
from scipy import ndimage

from napari_frame.compute import kernel
from napari_frame.hints import Array, Floats, Ints, Mask, Shape

#: The weight of a pixel, given its distance in steps of the coarser grid.
WindowFunction: TypeAlias = Callable[[Floats], Floats]


def resize(values: Array, shape: Shape, periodic: bool = False) -> Floats:
    """Return float32 values with the last axes resampled to a shape, by a Lanczos window.

    The libraries' resizers either interpolate all axes at once, which is ten times slower, or
    cannot wrap around.
    """
    return _resampled(values, shape, _lanczos, periodic)


def _resampled(
    values: Array, shape: Shape, window: WindowFunction, periodic: bool = False
) -> Floats:
    result = np.ascontiguousarray(values, np.float32)
    for axis, length in enumerate(shape, start=values.ndim - len(shape)):
        before, after = result.shape[:axis], result.shape[axis + 1 :]
        old_length = result.shape[axis]
        if old_length != length:
            rows = result.reshape(math.prod(before), old_length, math.prod(after))
            taps = _taps(old_length, length, window, periodic)
            result = weigh_rows(rows, *taps).reshape(*before, length, *after)
    return result


def subsample(values: Array, most: int, axis: int = -1) -> Array:
    """Return a view of at most `most` evenly spaced entries along an axis."""
    before = (slice(None),) * (axis % values.ndim)
    return values[(*before, slice(None, None, 1 + values.shape[axis] // most))]


def shrunk(shape: Shape, factor: float) -> Shape:
    """Return the shape of a grid that is coarser by a factor."""
    return tuple(max(round(length / factor), 1) for length in shape)


def _lanczos(distance: Floats) -> Floats:
    return np.sinc(distance) * np.sinc(distance / 2)


def _bell(distance: Floats) -> Floats:
    """Return a Gaussian window. It is never negative, so resampled weights are not either."""
    return np.exp(-2 * distance**2)


@lru_cache(maxsize=1024)
def _taps(source: int, target: int, window: WindowFunction, periodic: bool) -> tuple[Ints, Floats]:
    """Return, for each of `target` samples, the indices of its `source` samples and weights."""
    width = max(source / target, 1)
    centres = (np.arange(target)[:, None] + 0.5) * source / target - 0.5
    reach = math.ceil(2 * width)
    rows = np.floor(centres).astype(np.intp) + np.arange(1 - reach, reach + 1)
    distance = (rows - centres) / width
    weights = window(distance) * (np.abs(distance) < 2)
    weights /= weights.sum(axis=1, keepdims=True)
    return rows % source if periodic else rows.clip(0, source - 1), weights.astype(np.float32)


@kernel
def weigh_rows(values: Floats, rows: Ints, weights: Floats) -> Floats:
    """Return ``result[:, i] = sum(weights[i, j] * values[:, rows[i, j]] for each j)``."""
    outer, _, inner = values.shape
    result = np.zeros((outer, len(rows), inner), np.float32)
    for block in range(outer):
        for i in range(len(rows)):
            if inner == 1:
                total = np.float32(0)
                for j in range(rows.shape[1]):
                    total += weights[i, j] * values[block, np.uint64(rows[i, j]), 0]
                result[block, i, 0] = total
                continue
            for j in range(rows.shape[1]):
                row, weight = rows[i, j], weights[i, j]
                for k in range(inner):
                    result[block, i, k] += weight * values[block, row, k]
    return result


def blur(values: Array, sigma: float, ndim: int) -> Floats:
    """Return a Gaussian blur of the last `ndim` axes, which are mirrored beyond their ends.

    The result equals that of scipy's filter with ``truncate=3``, which takes several times as long.
    """
    result = np.ascontiguousarray(values, np.float32)
    for axis in range(values.ndim - ndim, values.ndim):
        rows = result.reshape(-1, values.shape[axis], math.prod(values.shape[axis + 1 :]))
        result = correlate_rows(rows, *_gaussian(sigma, values.shape[axis]))
    return result.reshape(values.shape)


def split_into_bands(values: Floats, sigmas: Sequence[float], ndim: int) -> list[Floats]:
    """Return the bands of frequencies of the last `ndim` axes, from fine to coarse.

    The bands are the differences between Gaussian blurs of increasing `sigmas`. The last is the
    widest blur itself, so the bands sum to the values.
    """
    blurred = [values, *(blur(values, sigma, ndim) for sigma in sigmas)]
    return [*(finer - coarser for finer, coarser in itertools.pairwise(blurred)), blurred[-1]]


@lru_cache(maxsize=1024)
def _gaussian(sigma: float, length: int) -> tuple[Ints, Floats]:
    """Return the indices of an axis that is mirrored beyond its ends, and a Gaussian's weights."""
    radius = int(3 * sigma + 0.5)
    weights = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return np.pad(np.arange(length), radius, "symmetric"), (weights / weights.sum()).astype("f4")


@kernel
def correlate_rows(values: Floats, rows: Ints, weights: Floats) -> Floats:
    """Return ``result[:, i] = sum(weights[j] * values[:, rows[i + j]] for each j)``."""
    outer, length, inner = values.shape
    result = np.zeros((outer, length * inner), np.float32)
    padded = np.empty(len(rows) * inner, np.float32)
    for block in range(outer):
        for i in range(len(rows)):
            for k in range(inner):
                padded[np.uint64(i * inner + k)] = values[block, np.uint64(rows[i]), k]
        # A run of this length stays in the processor's cache for all the weights.
        for start in range(0, length * inner, 1024):
            for j in range(len(weights)):
                weight, shift = weights[j], np.uint64(j * inner)
                for k in range(np.uint64(start), np.uint64(min(start + 1024, length * inner))):
                    result[block, k] += weight * padded[shift + k]
    return result


def interpolate_gaps(values: Floats, known: Mask) -> Floats:
    """Return (planes, *shape) values with those that are not known interpolated by push-pull."""
    if known.all():
        return values
    weights = known.astype(np.float32)
    return _pull(np.concatenate([values * weights, weights[None]]))


def extend_rim(values: Floats, known: Mask, width: int = 3) -> Floats:
    """Return the values with their gaps interpolated from only a rim `width` pixels wide.

    This keeps an object that lies near a gap, but does not touch it, from leaking into the gap.
    """
    rim = known & ndimage.maximum_filter(~known, 2 * width + 1)
    return np.where(known, values, interpolate_gaps(values, rim)) if rim.any() else values


def _pull(weighted: Floats) -> Floats:
    """Return planes filled in from ever coarser grids. The last input plane holds the weights."""
    shape = weighted.shape[1:]
    sums, weights = weighted[:-1], weighted[-1]
    if max(shape) == 1:
        return sums / np.maximum(weights, 1e-12)
    halved = tuple((length + 1) // 2 for length in shape)
    coarse = _pull(_resampled(weighted, halved, _bell))
    return sums + (1 - weights) * resize(coarse, shape)


def greatest(values: Array, side: int) -> Array:
    """Return the maximum in a cube around each pixel. scipy's filter takes five times as long."""
    for axis, length in enumerate(values.shape):
        widths = [(side // 2,) * 2 if other == axis else (0, 0) for other in range(values.ndim)]
        padded = np.moveaxis(np.pad(values, widths, "edge"), axis, 0)
        shifted = (padded[start : start + length] for start in range(side))
        values = np.moveaxis(reduce(np.maximum, shifted), 0, axis)
    return values


def box_sums(mask: Mask, side: int) -> Ints:
    """Return the number of true pixels in a cube of odd `side` around each pixel, as uint8.

    The mask is mirrored beyond its edges. The cube must hold fewer than 256 pixels.
    """
    sums = np.pad(mask, side // 2, "reflect").view(np.uint8)
    for axis, length in enumerate(mask.shape):
        before = (slice(None),) * axis
        sums = reduce(np.add, (sums[(*before, slice(i, i + length))] for i in range(side)))
    return sums


def block_means(values: Floats, known: Mask, width: float) -> Floats:
    """Return the mean of the known values in blocks `width` pixels wide, as (planes, blocks).

    Blocks with less than half as many known pixels as the fullest block are left out.
    """
    planes = np.concatenate([values * known, known[None]])
    sums = _resampled(planes, shrunk(known.shape, width), _bell).reshape(len(planes), -1)
    counted = sums[:, sums[-1] >= sums[-1].max() / 2]
    return counted[:-1] / counted[-1]
