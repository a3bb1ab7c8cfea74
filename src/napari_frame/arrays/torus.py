"""Flat indexing of a torus, so that one kernel serves any number of dimensions."""

import math
from functools import cached_property

import numpy as np

from napari_frame.hints import Array, Ints, Shape


class Torus:
    """``sites[name + step]`` is the flat index of the pixel at an offset from a named one.

    Offsets may be up to `margin` long on each axis, and wrap around.
    """

    def __init__(self, shape: Shape, margin: int) -> None:
        self.shape, self._margin = shape, margin
        padded = [length + 2 * margin for length in shape]
        self._strides = np.array([math.prod(padded[axis + 1 :]) for axis in range(len(shape))])

    @cached_property
    def sites(self) -> Ints:
        """The flat index that each name stands for."""
        return self.named(np.arange(math.prod(self.shape), dtype=np.uint32).reshape(self.shape))

    def named(self, values: Array, beyond: int | None = None) -> Array:
        """The value that each name stands for, or `beyond` if it lies across an edge."""
        if beyond is None:
            return np.pad(values, self._margin, mode="wrap").ravel()
        return np.pad(values, self._margin, constant_values=beyond).ravel()

    def names(self, indices: Ints) -> Ints:
        """The names of the pixels at `indices`, of shape (axes, count)."""
        return self._strides @ (np.asarray(indices) + self._margin)

    def steps(self, offsets: Ints) -> Ints:
        """The steps for `offsets`, of shape (count, axes)."""
        return np.asarray(offsets, np.intp).reshape(-1, len(self.shape)) @ self._strides


def folded(window: Array, shape: Shape) -> Array:
    """Wrap the last axes of a window that is wider than a torus, adding what falls together."""
    for axis, length in enumerate(shape, start=window.ndim - len(shape)):
        if window.shape[axis] > length:
            widths = [(0, 0)] * window.ndim
            widths[axis] = (0, -window.shape[axis] % length)
            turns = (*window.shape[:axis], -1, length, *window.shape[axis + 1 :])
            window = np.pad(window, widths).reshape(turns).sum(axis)
    return window
