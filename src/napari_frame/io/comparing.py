"""Comparing the pixels that were read back from an output with those that were meant."""

import itertools

import dask.array as da
import numpy as np

from napari_frame.arrays.picture import is_lazy
from napari_frame.hints import AnyArray, Array, Ints, Shape
from napari_frame.tiling import lazy


def same_pixels(meant: AnyArray, found: AnyArray) -> bool:
    """Return whether two arrays have one shape and equal values. Lazy ones go block by block."""
    if meant.shape != found.shape:
        return False
    if not (is_lazy(meant) or is_lazy(found)):
        return bool(_equal(meant, found).all())
    chunks = (found if is_lazy(found) else meant).chunks
    both = (a.rechunk(chunks) if is_lazy(a) else lazy.chunked(a, chunks) for a in (meant, found))
    verdicts = da.map_blocks(
        _equal, *both, chunks=(1,) * meant.ndim, meta=np.empty((0,) * meant.ndim, bool)
    )
    return bool(lazy.computed(verdicts).all())


def _equal(first: Array, second: Array) -> Array:
    """Return whether two blocks are equal, as a block of one pixel. NaN equals NaN."""
    floats = first.dtype.kind in "fc" and second.dtype.kind in "fc"
    equal = np.array_equal(first, second) or (floats and np.array_equal(first, second, True))
    return np.full((1,) * first.ndim, equal)


def order_of_axes(meant: AnyArray, found: AnyArray, plane: Shape) -> Shape | None:
    """Return the order of the axes in which `meant` equals `found`, or None if there is none.

    Formats move axes and drop those of length 1, but none swaps the axes of the `plane`.
    """
    lengths, found = [n for n in found.shape if n > 1], found.squeeze()
    long, short = ([i for i, n in enumerate(meant.shape) if (n > 1) == wanted] for wanted in (1, 0))
    for order in itertools.permutations(long):
        upright = [axis for axis in order if axis in plane] == [a for a in plane if a in long]
        fits = upright and [meant.shape[axis] for axis in order] == lengths
        if fits and same_pixels(meant.transpose([*order, *short]).squeeze(), found):
            return (*order, *short)
    return None


def reordered(pixels: Ints, shape: Shape, order: Shape) -> Ints:
    """Return sorted flat indices into an array, given those from before its axes were reordered."""
    points = np.unravel_index(pixels, shape)
    return np.sort(np.ravel_multi_index([points[a] for a in order], [shape[a] for a in order]))
