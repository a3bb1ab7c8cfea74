"""Cutting square patches out of a torus and blending them back, in any number of dimensions."""

import math
from functools import lru_cache

import numpy as np

from napari_frame.arrays.torus import Torus
from napari_frame.compute import kernel
from napari_frame.hints import Floats, Ints, Shape


class Patches:
    """The patches of one `side` on a torus of one `shape`, named by the flat index of a corner.

    They are blended under a sine window to the power `taper`. The default is Hann's.
    """

    def __init__(self, shape: Shape, side: int, taper: float = 2.0) -> None:
        self.shape, self.side = shape, side
        self._window = _sine_window(side, len(shape), taper)
        self._torus = Torus(shape, side)
        pixels = np.indices((side,) * len(shape)).reshape(len(shape), -1).T
        self._offsets = self._torus.steps(pixels).astype(np.uint32)

    def at(self, corners: Ints) -> Ints:
        """The names of the patches whose first pixels are at `corners`, (axes, count)."""
        return self._torus.names(corners).astype(np.uint32)

    def cut(self, values: Floats, names: Ints) -> Floats:
        """Patches of (components, *shape) values, as (patches, components, pixels)."""
        flat = np.ascontiguousarray(values).reshape(len(values), -1)
        return cut_patches(flat, self._torus.sites, names, self._offsets)

    def pixels(self, names: Ints, which: Ints) -> Ints:
        """The flat indices of some pixels of each patch, as (patches, len(which))."""
        return self._torus.sites[names[:, None] + self._offsets[which]]

    def add(
        self,
        sums: Floats,
        patches: Floats,
        names: Ints,
        weights: Floats | None = None,
        power: int = 1,
    ) -> None:
        """Add patches into `sums`, each under the window times its weight.

        That factor, to a `power`, is added into the last plane.
        """
        weights = np.ones(len(names), np.float32) if weights is None else weights
        flat = sums.reshape(len(sums), -1)
        add_patches(
            flat, patches, self._window, weights, power, self._torus.sites, names, self._offsets
        )


@lru_cache(maxsize=16)
def _sine_window(side: int, ndim: int, power: float) -> Floats:
    taper = np.sin(np.pi * (np.arange(side) + 0.5) / side) ** power
    return np.asarray(math.prod(np.ix_(*[taper] * ndim)), np.float32).ravel()


@kernel
def cut_patches(values: Floats, wrapped: Ints, names: Ints, offsets: Ints) -> Floats:
    """See `Patches.cut`."""
    patches = np.empty((len(names), len(values), len(offsets)), np.float32)
    for patch, name in enumerate(names):
        for component in range(len(values)):
            for pixel in range(len(offsets)):
                patches[patch, component, pixel] = values[component, wrapped[name + offsets[pixel]]]
    return patches


@kernel
def add_patches(
    sums: Floats,
    patches: Floats,
    window: Floats,
    weights: Floats,
    power: int,
    wrapped: Ints,
    names: Ints,
    offsets: Ints,
) -> None:
    """See `Patches.add`."""
    components = patches.shape[1]
    for patch, name in enumerate(names):
        for pixel in range(len(offsets)):
            site, factor = wrapped[name + offsets[pixel]], weights[patch] * window[pixel]
            sums[components, site] += factor if power == 1 else factor * factor
            for component in range(components):
                sums[component, site] += factor * patches[patch, component, pixel]
