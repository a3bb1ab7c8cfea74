"""Cutting square patches out of an image and summing them back, in any number of dimensions."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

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


def window_pixels(side: int, ndim: int) -> Ints:
    """Return the position of each pixel of a window from its first corner, as (axes, pixels)."""
    return np.indices((side,) * ndim).reshape(ndim, -1)


def gap_counts(known: Mask, side: int) -> Ints:
    """Return how many pixels of the patch around each pixel are unknown or beyond the edge."""
    padded = np.pad(~known, side // 2, constant_values=True)
    return box_sums(padded, side)[(slice(side // 2, -(side // 2)),) * known.ndim]


class _Window(NamedTuple):
    """Pixel i of the patch at an address has the flat index ``sites[address + offsets[i]]``.

    When patches are blended, that pixel is weighted by ``weights[i]``.
    """

    sites: Ints
    offsets: Ints
    weights: Floats


class Patches:
    """The patches of one `side` on a torus of one `shape`.

    A patch is identified by the address of its first corner in the `Torus`. Patches are blended
    under a sine window raised to the power `taper`. The default is the Hann window.
    """

    def __init__(self, shape: Shape, side: int, taper: float = 2.0) -> None:
        self.shape, self.side = shape, side
        self._torus = Torus(shape, side)
        offsets = self._torus.steps(window_pixels(side, len(shape)).T).astype(np.uint32)
        sine = np.sin(np.pi * (np.arange(side) + 0.5) / side) ** taper
        weights = np.asarray(math.prod(np.ix_(*[sine] * len(shape))), np.float32).ravel()
        self._window = _Window(self._torus.sites, offsets, weights)

    def at(self, corners: Ints) -> Ints:
        """Return the addresses of the patches that start at `corners`, (axes, count)."""
        return self._torus.addresses(corners).astype(np.uint32)

    def around(self, centres: Ints) -> Ints:
        """Return the addresses of the patches around `centres`, (axes, count)."""
        return self.at(centres - self.side // 2)

    def cut(self, values: Floats, addresses: Ints) -> Floats:
        """Return patches of (components, *shape) values, as (patches, components, pixels)."""
        flat = np.ascontiguousarray(values).reshape(len(values), -1)
        return _cut_patches(flat, addresses, self._window)

    def pixels(self, addresses: Ints, which: Ints) -> Ints:
        """Return the flat indices of some pixels of each patch, as (patches, len(which))."""
        return self._window.sites[addresses[:, None] + self._window.offsets[which]]

    def sum(
        self,
        plane_count: int,
        make_patches: Callable[[slice], Floats],
        addresses: Ints,
        weights: Floats,
        *,
        power: int = 1,
        batch_size: int = 1024,
    ) -> tuple[Floats, Floats]:
        """Return the weighted sum of the patches at some addresses, and the sum of the weights.

        Each pixel's weight is the window times its patch's entry in `weights`. The second sum is of
        those weights to the `power` 1 or 2. `make_patches` returns the patches of a slice of the
        addresses, as (patches, planes, pixels).
        """
        sums = np.zeros((plane_count + 1, *self.shape), np.float32)
        flat, window = sums.reshape(len(sums), -1), self._window
        for batch in batches(len(addresses), batch_size):
            _add_patches(flat, make_patches(batch), addresses[batch], weights[batch], window, power)
        return sums[:-1], sums[-1]


@kernel
def _cut_patches(values: Floats, addresses: Ints, window: _Window) -> Floats:
    """Return the patches of flat (components, pixels) values at some addresses."""
    sites, offsets, _ = window
    patches = np.empty((len(addresses), len(values), len(offsets)), np.float32)
    for patch, address in enumerate(addresses):
        for component in range(len(values)):
            for pixel in range(len(offsets)):
                site = sites[address + offsets[pixel]]
                patches[patch, component, pixel] = values[component, site]
    return patches


@kernel
def _add_patches(
    sums: Floats, patches: Floats, addresses: Ints, weights: Floats, window: _Window, power: int
) -> None:
    """Add weighted patches into flat `sums`, and their weights to a `power` into its last plane."""
    sites, offsets, pixel_weights = window
    components = patches.shape[1]
    for patch, address in enumerate(addresses):
        for pixel in range(len(offsets)):
            site, factor = sites[address + offsets[pixel]], weights[patch] * pixel_weights[pixel]
            sums[components, site] += factor if power == 1 else factor * factor
            for component in range(components):
                sums[component, site] += factor * patches[patch, component, pixel]


@cache
def symmetries(ndim: int) -> Ints:
    """Return the matrices, (symmetries, ndim, ndim), of the ways to mirror and turn a window.

    A symmetry's index in this array is called a turn. The identity comes first and the half turn
    second. Only the last two axes are swapped, since a volume's first axis seldom has the same
    spacing as the other two.
    """
    eye = np.eye(ndim, dtype=int)
    orders = [eye] if ndim == 1 else [eye, eye[[*range(ndim - 2), -1, -2]]]
    signs = sorted(itertools.product((1, -1), repeat=ndim), key=lambda flips: -abs(sum(flips)))
    return np.array([order * flips for order in orders for flips in signs])


def window_offsets(shape: Shape, side: int) -> Ints:
    """Return the flat offset of each pixel of a window from its centre, (symmetries, pixels)."""
    pixels = window_pixels(side, len(shape)) - side // 2
    strides = np.cumprod([1, *shape[:0:-1]])[::-1]
    return (strides @ symmetries(len(shape)) @ pixels).astype(np.int32)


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
                site = min(np.uint32(centre + layout[pixel]), last)
                windows[window, plane, pixel] = values[plane, site]
    return windows
