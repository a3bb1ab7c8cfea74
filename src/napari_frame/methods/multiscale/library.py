"""The real patches of an example at one scale, indexed for search."""

from collections.abc import Iterator

import numpy as np

from napari_frame.arrays.resample import blur, continued
from napari_frame.hints import Floats, Ints, Mask
from napari_frame.methods.multiscale.index import InvertedIndex
from napari_frame.methods.multiscale.windows import read_windows, window_offsets

#: The side of a patch, by the number of dimensions.
SIDE = {1: 17, 2: 9, 3: 5}
#: The share of a difference in a patch's mean that counts in a distance. The rest is adapted.
MEAN_SHARE = 0.5
#: The weight of the plane of local contrast in a distance.
_CONTRAST = 8.0
#: It is continued into a hole from a rim this wide.
_RIM = 3
#: The index compares this many principal components, which are estimated from so many patches.
_COMPONENTS, _SAMPLE = 24, 1500
#: Patches are read this many at a time, so that they stay in the processor's cache.
_BATCH = 1024


def batches(count: int) -> Iterator[slice]:
    """Yield the slices in which so many patches are handled."""
    return (slice(start, start + _BATCH) for start in range(0, count, _BATCH))


def local_contrast(values: Floats, known: Mask) -> Floats:
    """Return one plane of the mean size of the fine detail, continued from the known pixels.

    A blurred guess is nearest to flat patches. With this plane it finds ones that are as rough
    as its surroundings.
    """
    detail = np.linalg.norm(values - blur(values, 1.0, known.ndim), axis=0)
    total, weight = blur(np.stack([detail * known, known]), 1.5, known.ndim)
    return continued(_CONTRAST * (total / (weight + 1e-6))[None], known, _RIM)


def bands(values: Floats) -> Floats:
    """Return the two finest bands of (components, *shape) values, as (2, components, *shape)."""
    near, far = (blur(values, sigma, values.ndim - 1) for sigma in (1.0, 2.5))
    return np.stack([values - near, near - far])


class Library:
    """The patches of `planes`, (components + 1, *shape), whose last plane is the local contrast.

    Any patch whose centre is `usable` may be used. The index holds those at the flat `centres`,
    under the symmetries that `turns` numbers.

    Attributes
    ----------
    planes, usable
        As given, with the spatial axes flattened.
    detail, energy
        The finest of the `bands`, and the square of each summed over the components.
    centres, turns
        Of each entry of the `index`.
    axes
        The flattened patch that each coordinate of the index measures.
    mean, spread
        Of the entries' coordinates.
    """

    def __init__(self, planes: Floats, usable: Mask, centres: Ints, turns: Ints) -> None:
        self.side = SIDE[usable.ndim]
        self.planes, self.usable = planes.reshape(len(planes), -1), usable.ravel()
        self.offsets = window_offsets(usable.shape, self.side)
        own = bands(planes[:-1]).reshape(2, len(planes) - 1, -1)
        self.detail, self.energy = own[0].copy(), (own**2).sum(axis=1)

        sample = self.read(self.planes, centres[:_SAMPLE], turns[:_SAMPLE])
        self.axes = _principal_axes(_adapted(sample))
        self._projection = _adapted(self.axes.reshape(-1, *sample.shape[1:])).T
        parts = (self.read(self.planes, centres[b], turns[b]) for b in batches(len(centres)))
        points = np.concatenate([self.coordinates(part) for part in parts])
        self.mean, self.spread = points[:_SAMPLE].mean(axis=0), points[:_SAMPLE].std(axis=0)
        self.index = InvertedIndex(points)
        self.centres, self.turns = centres[self.index.order], turns[self.index.order]

    def read(self, planes: Floats, centres: Ints, turns: Ints) -> Floats:
        """Return patches of flat planes, as (patches, planes, pixels)."""
        return read_windows(planes, centres, turns, self.offsets)

    def coordinates(self, patches: Floats) -> Floats:
        """Return where patches lie in the index, as (patches, coordinates)."""
        return patches.reshape(len(patches), -1) @ self._projection


def _adapted(patches: Floats) -> Floats:
    """Return the patches flattened, less the part of each component's mean that is adapted."""
    level = patches.mean(axis=2, keepdims=True)
    level[:, -1] = 0
    return (patches - np.float32(1 - MEAN_SHARE) * level).reshape(len(patches), -1)


def _principal_axes(rows: Floats) -> Floats:
    """Return the strongest principal axes of rows in random order, by subspace iteration."""
    rows = rows - rows.mean(axis=0)
    axes = rows[: _COMPONENTS + 8].T
    for _ in range(2):
        axes = np.linalg.qr(rows.T @ (rows @ axes))[0]
    scores = rows @ axes
    rotation = np.linalg.eigh(scores.T @ scores)[1][:, ::-1][:, :_COMPONENTS]
    return np.ascontiguousarray((axes @ rotation).T, np.float32)
