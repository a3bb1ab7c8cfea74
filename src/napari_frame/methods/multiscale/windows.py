"""Reading square windows of an image, each of which may be mirrored or turned."""

import itertools
from functools import cache

import numpy as np

from napari_frame.compute import kernel
from napari_frame.hints import Floats, Ints, Shape


@cache
def symmetries(ndim: int) -> Ints:
    """Return the matrices, (symmetries, ndim, ndim), of the ways to mirror and turn a window.

    The identity comes first and the half turn second. Only the last two axes are swapped, since
    the depth of a volume is seldom sampled as its planes are.
    """
    eye = np.eye(ndim, dtype=int)
    orders = [eye] if ndim == 1 else [eye, eye[[*range(ndim - 2), -1, -2]]]
    signs = sorted(itertools.product((1, -1), repeat=ndim), key=lambda own: -abs(sum(own)))
    return np.array([order * own for order in orders for own in signs])


def window_offsets(shape: Shape, side: int) -> Ints:
    """Return the flat offset of each pixel of a window from its centre, (symmetries, pixels)."""
    ndim = len(shape)
    pixels = np.indices((side,) * ndim).reshape(ndim, -1) - side // 2
    strides = np.cumprod([1, *shape[:0:-1]])[::-1]
    return (strides @ symmetries(ndim) @ pixels).astype(np.int32)


@kernel
def read_windows(values: Floats, centres: Ints, turns: Ints, offsets: Ints) -> Floats:
    """Return windows of flat (planes, pixels) values, as (windows, planes, window pixels).

    Window i has the flat index ``centres[i]`` in its middle and the layout ``offsets[turns[i]]``.
    An index beyond either end of the values reads the last one.
    """
    windows = np.empty((len(centres), len(values), offsets.shape[1]), np.float32)
    last = np.uint32(values.shape[1] - 1)
    for window in range(len(centres)):
        centre, own = centres[window], offsets[turns[window]]
        for plane in range(len(values)):
            for pixel in range(len(own)):
                windows[window, plane, pixel] = values[
                    plane, min(np.uint32(centre + own[pixel]), last)
                ]
    return windows
