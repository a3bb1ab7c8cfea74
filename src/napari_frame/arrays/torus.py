"""Flat indexing of a torus, so that one kernel serves any number of dimensions."""

import math
from functools import cached_property

import numpy as np

from napari_frame.hints import Array, Ints, Shape


class Torus:
    """A torus padded by `margin`. An address is a flat index into the padded array.

    ``sites[address + step]`` is then a neighbour's flat index, with no test for the edges.
    """

    def __init__(self, shape: Shape, margin: int) -> None:
        self.shape, self._margin = shape, margin
        padded = [length + 2 * margin for length in shape]
        self._strides = np.array([math.prod(padded[axis + 1 :]) for axis in range(len(shape))])

    @cached_property
    def sites(self) -> Ints:
        """The flat index on the torus of the pixel at each address."""
        return self.padded(np.arange(math.prod(self.shape), dtype=np.uint32).reshape(self.shape))

    def padded(self, values: Array, beyond: int | None = None) -> Array:
        """Return the value at each address. The margin wraps around, or holds `beyond` if given."""
        if beyond is None:
            return np.pad(values, self._margin, mode="wrap").ravel()
        return np.pad(values, self._margin, constant_values=beyond).ravel()

    def addresses(self, indices: Ints) -> Ints:
        """Return the addresses of the pixels at `indices`, of shape (axes, count)."""
        return self._strides @ (np.asarray(indices) + self._margin)

    def steps(self, offsets: Ints) -> Ints:
        """Return what `offsets`, of shape (count, axes), add to an address."""
        return np.asarray(offsets, np.intp).reshape(-1, len(self.shape)) @ self._strides


def folded(window: Array, shape: Shape) -> Array:
    """Return a window with its last axes wrapped onto a torus. Overlapping values are summed."""
    for axis, length in enumerate(shape, start=window.ndim - len(shape)):
        if window.shape[axis] > length:
            widths = [(0, 0)] * window.ndim
            widths[axis] = (0, -window.shape[axis] % length)
            turns = (*window.shape[:axis], -1, length, *window.shape[axis + 1 :])
            window = np.pad(window, widths).reshape(turns).sum(axis)
    return window
