"""Textons: the typical patches at each scale, learnt by k-means at random sites of the example."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from napari_frame.arrays.canvas import Example, count_windows, require_windows
from napari_frame.arrays.kmeans import cluster, means, nearest
from napari_frame.arrays.resample import resize, shrunk
from napari_frame.filters.bank import LEAST_WINDOWS
from napari_frame.hints import Array, Floats, Ints, Mask, Rng, Shape
from napari_frame.progress import Progress
from .patches import Patches
from .settings import MultiscaleSettings

#: Patches are compared by this many of their strongest principal components.
_COMPARED = 24
#: A texton stands for at least this many patches on average.
_MEMBERS = 6
#: Where pixels are not to be kept, each stands for this many, so that it gives none away.
_FEWEST_MEMBERS = 3
_ROUNDS = 2
#: The widest patch, by the number of dimensions.
_PATCH = {1: 16, 2: 8, 3: 5}
#: A scale is used when the example holds this many of its patches.
_PATCHES = 200


@dataclass(frozen=True, eq=False)
class Sites:
    """Pixels of the examples in random order: the example of each, and its (axes, sites) index."""

    owners: Ints
    indices: Ints
    _flat: dict[tuple[int, Shape, Shape], Ints] = field(default_factory=dict, init=False)

    @classmethod
    def draw(cls, examples: Sequence[Example], window: Shape, count: int, rng: Rng) -> "Sites":
        """Return up to `count` centres of windows that lie in the regions."""
        allowed = [example.fits(window) for example in examples]
        owners = np.repeat(np.arange(len(examples)), [own.sum() for own in allowed])
        chosen = rng.choice(len(owners), min(count, len(owners)), replace=False)
        indices = np.hstack([np.nonzero(own) for own in allowed])
        return cls(owners[chosen], indices[:, chosen])

    def of(self, number: int) -> tuple[Ints, Ints]:
        """Which sites lie in one example, and their indices in it."""
        return self._by_example.get(number, (self.owners[:0], self.indices[:, :0]))

    @cached_property
    def _by_example(self) -> dict[int, tuple[Ints, Ints]]:
        owned = {int(n): np.flatnonzero(self.owners == n) for n in np.unique(self.owners)}
        return {number: (own, self.indices[:, own]) for number, own in owned.items()}

    def read(self, maps: Iterable[Array], shapes: Sequence[Shape] | None = None) -> Array:
        """The value at each site of one map for each example. Leading axes come out last.

        With the examples' `shapes` given, the maps may be on coarser grids.
        """
        parts = []
        for number, values in enumerate(maps):
            grid = values.shape[values.ndim - len(self.indices) :]
            key = (number, grid, grid if shapes is None else shapes[number])
            if key not in self._flat:
                scaled = (
                    self.of(number)[1] * np.reshape(grid, (-1, 1)) // np.reshape(key[2], (-1, 1))
                )
                self._flat[key] = np.ravel_multi_index(tuple(scaled), grid)
            parts.append(
                values.reshape(*values.shape[: -len(grid)], -1).take(self._flat[key], -1).T
            )
        return parts[0] if len(parts) == 1 else np.concatenate(parts)[self._unsorted]

    @cached_property
    def _unsorted(self) -> Ints:
        """From the order of the examples back to the sites' own."""
        return np.argsort(np.argsort(self.owners, kind="stable"))


@dataclass(frozen=True, eq=False)
class Textons:
    """The textons of patches `side` wide on a grid that is coarser by `scale`.

    Attributes
    ----------
    patterns
        The mean patch of each texton, (textons, components, pixels).
    basis
        The principal components of a patch of one component, (pixels, pixels).
    projection
        From a flattened patch to the coordinates in which patches are compared.
    centres, spread
        The mean and the variance of each texton's patches in those coordinates.
    labels
        The texton of each site, or -1 where the patch leaves the region.
    """

    scale: float
    side: int
    patterns: Floats
    basis: Floats
    projection: Floats
    centres: Floats
    spread: Floats
    labels: Ints

    @classmethod
    def fit(
        cls, patches: Floats, counted: Mask, scale: float, side: int, most: int, fewest: int
    ) -> "Textons":
        """Return the textons of the patches at the sites for which `counted` is true.

        There are at `most` so many, and each stands for at least the `fewest` patches.
        """
        components, pixels = patches.shape[1:]
        some = patches[:3000] - patches[:3000].mean(axis=0)
        rows = some.reshape(-1, pixels).astype(float)
        basis = np.ascontiguousarray(np.linalg.eigh(rows.T @ rows)[1][:, ::-1], np.float32)
        power = (rotated(some, basis) ** 2).sum(axis=0)
        strongest = np.argsort(-power.ravel(), kind="stable")[:_COMPARED]
        directions = np.zeros((components, pixels, len(strongest)), np.float32)
        directions[strongest // pixels, :, np.arange(len(strongest))] = basis.T[strongest % pixels]
        projection = directions.reshape(components * pixels, -1)

        points = patches.reshape(len(patches), -1) @ projection
        own = cluster(points, max(min(most, len(points) // _MEMBERS), 1), _ROUNDS)
        sizes = np.bincount(own)
        large = sizes >= min(fewest, sizes.max())
        own = np.where(
            large[own], (np.cumsum(large) - 1)[own], nearest(points, means(points, own)[large])
        )
        centres = means(points, own)
        labels = np.full(len(counted), -1, np.int16)
        labels[counted] = own
        spread = means((points - centres[own]) ** 2, own)
        return cls(scale, side, means(patches, own), basis, projection, centres, spread, labels)

    def coordinates(self, patches: Floats) -> Floats:
        """Where patches lie in the space in which they are compared."""
        return patches.reshape(len(patches), -1) @ self.projection

    @property
    def shares(self) -> Floats:
        """The texton histogram of the sites."""
        counts = np.bincount(self.labels + 1, minlength=len(self.centres) + 1)[1:]
        return counts / counts.sum()


def rotated(patches: Floats, basis: Floats) -> Floats:
    """The pixels of each patch and component multiplied by a matrix, in one product."""
    return (patches.reshape(-1, patches.shape[-1]) @ basis).reshape(patches.shape)


def patches_at(
    examples: Sequence[Example], sites: Sites, counted: Mask, scale: float, side: int
) -> Floats:
    """The patches around the `counted` sites, on a grid that is coarser by `scale`."""
    chosen = Sites(sites.owners[counted], sites.indices[:, counted])
    pixels = side ** len(sites.indices)
    found = np.empty((len(chosen.owners), len(examples[0].values), pixels), np.float32)
    for number, example in enumerate(examples):
        own, indices = chosen.of(number)
        grid = Patches(shrunk(example.region.shape, scale), side)
        lengths = np.reshape(grid.shape, (-1, 1))
        centres = (indices + 0.5) * lengths / np.reshape(example.region.shape, (-1, 1))
        corners = np.floor(centres - (side - 1) / 2).astype(np.intp).clip(0, lengths - 1)
        found[own] = grid.cut(resize(example.values, grid.shape), grid.at(corners))
    return found


def patch_side(examples: Sequence[Example]) -> int:
    """The widest patch of which the examples hold enough."""
    ndim = examples[0].region.ndim
    for side in range(_PATCH[ndim], 3, -1):
        if count_windows(examples, (side | 1,) * ndim) >= _PATCHES:
            return side
    require_windows(examples, (3,) * ndim, LEAST_WINDOWS)
    return 3


def fit_scales(
    examples: Sequence[Example],
    sites: Sites,
    side: int,
    scales: Sequence[float],
    settings: MultiscaleSettings,
    progress: Progress,
) -> Iterator[Textons]:
    """Yield the textons of each scale that the examples are large enough for, coarse to fine."""
    depths = sites.read(example.depth for example in examples)
    for done, scale in enumerate(scales):
        progress.report("Learning textons", done / len(scales))
        counted = depths >= int(side * scale / 2)
        if scale == 1 or counted.sum() >= _PATCHES:
            patches = patches_at(examples, sites, counted, scale, side)
            distinct = sum(int(e.region.sum()) for e in examples) / scale ** len(sites.indices)
            most = min(settings.textons, int(distinct) // _MEMBERS)
            fewest = 1 if settings.keep_pixels else _FEWEST_MEMBERS
            yield Textons.fit(patches, counted, scale, side, most, fewest)
