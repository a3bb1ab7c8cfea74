"""Small filters of a single plane, which the searches for defects share."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from napari_frame.arrays.resample import greatest, interpolate_gaps
from napari_frame.hints import Array, Floats, Mask


def is_flat(plane: Floats, side: int) -> Mask:
    """Return where the cube of `side` around a pixel holds a single value."""
    return greatest(plane, side) == -greatest(-plane, side)


def opened(plane: Floats) -> Floats:
    """Return the grey opening, which removes bright structures that are under 3 pixels wide."""
    return greatest(-greatest(-plane, 3), 3)


def interpolated(plane: Floats, gaps: Mask) -> Floats:
    """Return the plane with its `gaps` interpolated smoothly from the other pixels."""
    return interpolate_gaps(plane[None], ~gaps)[0]


def joined_to(seeds: Mask, allowed: Mask) -> Mask:
    """Return the connected groups of allowed pixels that hold a seed."""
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
    """Return the plane moved along an axis by -`reach` to `reach` pixels, mirrored at the ends."""
    widths = [(reach, reach) if other == axis else (0, 0) for other in range(plane.ndim)]
    padded, before = np.pad(plane, widths, "reflect"), (slice(None),) * axis
    return [padded[(*before, slice(i, i + plane.shape[axis]))] for i in range(2 * reach + 1)]
