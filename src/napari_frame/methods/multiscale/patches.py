"""Cutting square patches out of an image and summing them back, in any number of dimensions."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cache, lru_cache

import numpy as np

from napari_frame.arrays.resample import box_sums
from napari_frame.arrays.torus import Torus
from napari_frame.compute import kernel
from napari_frame.hints import Floats, Ints, Mask, Rng, Shape


def batches(count: int, size: int = 1024) -> Iterator[slice]:
    """Yield slices that split `count` patches into batches. 1024 fit the processor's cache."""
    return (slice(start, start + size) for start in range(0, count, size))


def jittered(wanted: Mask, stride: int, rng: Rng) -> Ints:
    """Return a random pixel, (axes, count), in each cell of a grid whose first pixel is `wanted`.

    A regular lattice would see only one phase of a pattern that has its period.
    """
    cells = np.multiply(np.nonzero(wanted[(slice(None, None, stride),) * wanted.ndim]), stride)
    return (cells + rng.integers(stride, size=cells.shape)) % np.reshape(wanted.shape, (-1, 1))


def gap_counts(known: Mask, side: int) -> Ints:
    """Return how many pixels of the patch around each pixel are unknown or beyond the edge."""
    padded = np.pad(~known, side // 2, constant_values=True)
    return box_sums(padded, side)[(slice(side // 2, -(side // 2)),) * known.ndim]


class Patches:
    """The patches of one `side` on a torus of one `shape`.

    A patch is identified by the address of its first corner in the `Torus`. Patches are blended
    under a sine window raised to the power `taper`. The default is the Hann window.
    """

    def __init__(self, shape: Shape, side: int, taper: float = 2.0) -> None:
        self.shape, self.side = shape, side
        self._window = _sine_window(side, len(shape), taper)
        self._torus = Torus(shape, side)
        pixels = np.indices((side,) * len(shape)).reshape(len(shape), -1).T
        self._offsets = self._torus.steps(pixels).astype(np.uint32)

    def at(self, corners: Ints) -> Ints:
        """Return the addresses of the patches that start at `corners`, (axes, count)."""
        return self._torus.addresses(corners).astype(np.uint32)

    def cut(self, values: Floats, addresses: Ints) -> Floats:
        """Return patches of (components, *shape) values, as (patches, components, pixels)."""
        flat = np.ascontiguousarray(values).reshape(len(values), -1)
        return cut_patches(flat, self._torus.sites, addresses, self._offsets)

    def pixels(self, addresses: Ints, which: Ints) -> Ints:
        """Return the flat indices of some pixels of each patch, as (patches, len(which))."""
        return self._torus.sites[addresses[:, None] + self._offsets[which]]

    def sum(
        self,
        depth: int,
        make_patches: Callable[[slice], Floats],
        addresses: Ints,
        weights: Floats,
        power: int = 1,
        size: int = 1024,
    ) -> tuple[Floats, Floats]:
        """Return the weighted sum of the patches at some addresses, and the sum of the weights.

        Each pixel's weight is the window times its patch's entry in `weights`. The second sum is of
        those weights to the `power` 1 or 2. `make_patches` returns the patches of a slice of at
        most `size` addresses, as (patches, depth, pixels).
        """
        sums = np.zeros((depth + 1, *self.shape), np.float32)
        flat = sums.reshape(len(sums), -1)
        for batch in batches(len(addresses), size):
            places = self._torus.sites, addresses[batch], self._offsets
            add_patches(flat, make_patches(batch), self._window, weights[batch], power, *places)
        return sums[:-1], sums[-1]


@lru_cache(maxsize=16)
def _sine_window(side: int, ndim: int, power: float) -> Floats:
    taper = np.sin(np.pi * (np.arange(side) + 0.5) / side) ** power
    return np.asarray(math.prod(np.ix_(*[taper] * ndim)), np.float32).ravel()


@kernel
def cut_patches(values: Floats, wrapped: Ints, addresses: Ints, offsets: Ints) -> Floats:
    """Return flat (components, pixels) values at each address plus each offset."""
    patches = np.empty((len(addresses), len(values), len(offsets)), np.float32)
    for patch, address in enumerate(addresses):
        for component in range(len(values)):
            for pixel in range(len(offsets)):
                patches[patch, component, pixel] = values[
                    component, wrapped[address + offsets[pixel]]
                ]
    return patches


@kernel
def add_patches(
    sums: Floats,
    patches: Floats,
    window: Floats,
    weights: Floats,
    power: int,
    wrapped: Ints,
    addresses: Ints,
    offsets: Ints,
) -> None:
    """Add weighted patches into flat `sums`, and their weights to a `power` into its last plane."""
    components = patches.shape[1]
    for patch, address in enumerate(addresses):
        for pixel in range(len(offsets)):
            site, factor = wrapped[address + offsets[pixel]], weights[patch] * window[pixel]
            sums[components, site] += factor if power == 1 else factor * factor
            for component in range(components):
                sums[component, site] += factor * patches[patch, component, pixel]


@cache
def symmetries(ndim: int) -> Ints:
    """Return the matrices, (symmetries, ndim, ndim), of the ways to mirror and turn a window.

    The identity comes first and the half turn second. Only the last two axes are swapped, since a
    volume's first axis seldom has the same spacing as the other two.
    """
    eye = np.eye(ndim, dtype=int)
    orders = [eye] if ndim == 1 else [eye, eye[[*range(ndim - 2), -1, -2]]]
    signs = sorted(itertools.product((1, -1), repeat=ndim), key=lambda flips: -abs(sum(flips)))
    return np.array([order * flips for order in orders for flips in signs])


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
        centre, layout = centres[window], offsets[turns[window]]
        for plane in range(len(values)):
            for pixel in range(len(layout)):
                windows[window, plane, pixel] = values[
                    plane, min(np.uint32(centre + layout[pixel]), last)
                ]
    return windows
