"""Comparing the pixels that were read back from an output with the expected pixels."""

import itertools

import dask.array as da
import numpy as np

from napari_frame.arrays.picture import is_lazy
from napari_frame.hints import AnyArray, Array, Ints, Shape
from napari_frame.tiling import lazy


def same_pixels(expected: AnyArray, actual: AnyArray) -> bool:
    """Return whether two arrays have the same shape and values.

    Lazy arrays are compared block by block.
    """
    if expected.shape != actual.shape:
        return False
    if not (is_lazy(expected) or is_lazy(actual)):
        return bool(_equal(expected, actual).all())
    chunks = (actual if is_lazy(actual) else expected).chunks
    aligned = (
        a.rechunk(chunks) if is_lazy(a) else lazy.chunked(a, chunks) for a in (expected, actual)
    )
    blocks_equal = da.map_blocks(
        _equal, *aligned, chunks=(1,) * expected.ndim, meta=np.empty((0,) * expected.ndim, bool)
    )
    return bool(lazy.compute(blocks_equal).all())


def _equal(first: Array, second: Array) -> Array:
    """Return whether two blocks are equal, as a block of one pixel. NaN equals NaN."""
    equal = np.array_equal(first, second)  # This is much faster than allowing for NaN.
    if not equal and first.dtype.kind in "fc" and second.dtype.kind in "fc":
        equal = np.array_equal(first, second, equal_nan=True)
    return np.full((1,) * first.ndim, equal)


def order_of_axes(expected: AnyArray, actual: AnyArray, plane: Shape) -> Shape | None:
    """Return the order of axes that makes `expected` equal `actual`, or None if there is none.

    Formats may move axes and drop axes of length 1. No format swaps the row and column axes, which
    `plane` lists.
    """
    actual = actual.squeeze()
    long_axes = [axis for axis, n in enumerate(expected.shape) if n > 1]
    unit_axes = [axis for axis in range(expected.ndim) if axis not in long_axes]
    long_plane = [axis for axis in plane if axis in long_axes]
    for order in itertools.permutations(long_axes):
        keeps_plane = [axis for axis in order if axis in plane] == long_plane
        if keeps_plane and same_pixels(expected.transpose([*order, *unit_axes]).squeeze(), actual):
            return (*order, *unit_axes)
    return None


def reordered(pixels: Ints, shape: Shape, order: Shape) -> Ints:
    """Return flat indices into an array of `shape` as sorted flat indices into its transpose.

    `order` is the permutation of the axes, as `numpy.transpose` takes it.
    """
    points = np.unravel_index(pixels, shape)
    return np.sort(np.ravel_multi_index([points[a] for a in order], [shape[a] for a in order]))
