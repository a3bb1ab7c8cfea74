"""Textons: the typical patches at each scale, learnt by k-means at random sites of the example."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated

import numpy as np

from napari_frame.arrays.canvas import Example, count_windows, require_windows
from napari_frame.arrays.kmeans import cluster, means, nearest_centres
from napari_frame.arrays.resample import resize, shrunk
from napari_frame.field_limits import UNIT_VECTOR, Between
from napari_frame.filters.bank import LEAST_WINDOWS
from napari_frame.hints import Array, Floats, Ints, Mask, Rng, Shape
from napari_frame.progress import Progress
from .patches import Patches
from .settings import MultiscaleSettings

#: Patches are compared by this many of their strongest principal components.
_COMPARED_COMPONENTS = 24
#: Those components are estimated from this many patches.
_BASIS_PATCHES = 3000
#: A texton stands for at least this many patches on average.
_MIN_MEAN_PATCHES_PER_TEXTON = 6
#: If pixels are not to be kept, each texton averages at least this many patches, so that it does
#: not reveal any single patch.
_MIN_PATCHES_PER_TEXTON = 3
#: The number of rounds of k-means.
_KMEANS_ROUNDS = 2
#: The widest patch, by the number of dimensions.
_MAX_SIDE_PIXELS = {1: 16, 2: 8, 3: 5}
#: A scale, or a side of patch, is used only if the examples hold at least this many such patches.
_MIN_PATCHES_PER_SCALE = 200


@dataclass(frozen=True, eq=False)
class Sites:
    """Pixels of the examples, in random order.

    `owners` has the number of each site's example, and `indices`, (axes, sites), has the site's
    position in that example.
    """

    owners: Ints
    indices: Ints
    _flat_indices: dict[tuple[int, Shape, Shape], Ints] = field(default_factory=dict, init=False)

    @classmethod
    def draw(cls, examples: Sequence[Example], count: int, rng: Rng) -> "Sites":
        """Return up to `count` pixels around which a texton's patch lies in the region."""
        window = _centred_window(_patch_side(examples), examples[0].region.ndim)
        allowed = [example.fits(window) for example in examples]
        owners = np.repeat(np.arange(len(examples)), [mask.sum() for mask in allowed])
        chosen = rng.choice(len(owners), min(count, len(owners)), replace=False)
        indices = np.hstack([np.nonzero(mask) for mask in allowed])
        return cls(owners[chosen], indices[:, chosen])

    def of(self, number: int) -> tuple[Ints, Ints]:
        """Return which sites lie in one example, and their indices in that example."""
        positions = np.flatnonzero(self.owners == number)
        return positions, self.indices[:, positions]

    def read(self, maps: Iterable[Array], shapes: Sequence[Shape] | None = None) -> Array:
        """Return the value at each site, given one map for each example.

        Sites are the result's first axis, and any leading axes of the maps come after it. If the
        examples' `shapes` are given, the maps may be on coarser grids.
        """
        parts = []
        for number, values in enumerate(maps):
            grid = values.shape[values.ndim - len(self.indices) :]
            shape = grid if shapes is None else shapes[number]
            if (key := (number, grid, shape)) not in self._flat_indices:
                scaled = self.of(number)[1].T * grid // shape
                self._flat_indices[key] = np.ravel_multi_index(tuple(scaled.T), grid)
            flat = values.reshape(*values.shape[: -len(grid)], -1)
            parts.append(flat.take(self._flat_indices[key], -1).T)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)[self._unsorted]

    @cached_property
    def _unsorted(self) -> Ints:
        """The permutation that takes sites that are sorted by example back to their first order."""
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

    scale: Annotated[float, Between(1, 1024)]
    side: Annotated[int, Between(3, 16)]
    patterns: Annotated[Floats, "textons Components pixels"]
    basis: Annotated[Floats, "pixels pixels", UNIT_VECTOR]
    projection: Annotated[Floats, "values compared", UNIT_VECTOR]
    centres: Annotated[Floats, "textons compared"]
    spread: Annotated[Floats, "textons compared", Between(0)]
    labels: Annotated[Ints, "Sites", Between(-1, "textons")]

    @classmethod
    def fit(
        cls,
        patches: Floats,
        counted: Mask,
        scale: float,
        side: int,
        max_textons: int,
        min_patches: int,
    ) -> "Textons":
        """Return the textons of the patches at the sites for which `counted` is true.

        There are at most `max_textons`. Clusters of fewer than `min_patches` join the others.
        """
        components, pixels = patches.shape[1:]
        centred = patches[:_BASIS_PATCHES] - patches[:_BASIS_PATCHES].mean(axis=0)
        rows = centred.reshape(-1, pixels).astype(float)
        basis = np.ascontiguousarray(np.linalg.eigh(rows.T @ rows)[1][:, ::-1], np.float32)
        power = (in_basis(centred, basis) ** 2).sum(axis=0)
        strongest = np.argsort(-power.ravel(), kind="stable")[:_COMPARED_COMPONENTS]
        directions = np.zeros((components, pixels, len(strongest)), np.float32)
        directions[strongest // pixels, :, np.arange(len(strongest))] = basis.T[strongest % pixels]
        projection = directions.reshape(components * pixels, -1)

        points = patches.reshape(len(patches), -1) @ projection
        count = max(min(max_textons, len(points) // _MIN_MEAN_PATCHES_PER_TEXTON), 1)
        clusters = cluster(points, count, _KMEANS_ROUNDS)
        sizes = np.bincount(clusters)
        is_kept = sizes >= min(min_patches, sizes.max())
        nearest_kept = nearest_centres(points, means(points, clusters)[is_kept])
        clusters = np.where(is_kept[clusters], (np.cumsum(is_kept) - 1)[clusters], nearest_kept)
        centres, patterns = means(points, clusters), means(patches, clusters)
        labels = np.full(len(counted), -1, np.int16)
        labels[counted] = clusters
        spread = means((points - centres[clusters]) ** 2, clusters)
        return cls(scale, side, patterns, basis, projection, centres, spread, labels)

    def coordinates(self, patches: Floats) -> Floats:
        """Return the patches' coordinates in the space in which they are compared."""
        return patches.reshape(len(patches), -1) @ self.projection

    @property
    def shares(self) -> Floats:
        """The share of the example's patches that each texton stands for."""
        counts = np.bincount(self.labels + 1, minlength=len(self.centres) + 1)[1:]
        return counts / counts.sum()


def in_basis(patches: Floats, basis: Floats) -> Floats:
    """Return the patches, with the pixels of each component multiplied by the matrix `basis`."""
    return (patches.reshape(-1, patches.shape[-1]) @ basis).reshape(patches.shape)


def patches_at(
    examples: Sequence[Example], sites: Sites, counted: Mask, scale: float, side: int
) -> Floats:
    """Return the patches around the `counted` sites, on a grid that is coarser by `scale`."""
    chosen = Sites(sites.owners[counted], sites.indices[:, counted])
    pixels = side ** len(sites.indices)
    patches = np.empty((len(chosen.owners), len(examples[0].values), pixels), np.float32)
    for number, example in enumerate(examples):
        positions, indices = chosen.of(number)
        grid = Patches(shrunk(example.region.shape, scale), side)
        lengths = np.reshape(grid.shape, (-1, 1))
        centres = (indices + 0.5) * lengths / np.reshape(example.region.shape, (-1, 1))
        corners = np.floor(centres - (side - 1) / 2).astype(np.intp).clip(0, lengths - 1)
        patches[positions] = grid.cut(resize(example.values, grid.shape), grid.at(corners))
    return patches


def _centred_window(side: int, ndim: int) -> Shape:
    """Return the smallest window that has a central pixel and holds a patch of this side."""
    return (side // 2 * 2 + 1,) * ndim


def _patch_side(examples: Sequence[Example]) -> int:
    """Return the side of the widest patch of which the examples hold enough."""
    ndim = examples[0].region.ndim
    for side in range(_MAX_SIDE_PIXELS[ndim], 3, -1):
        if count_windows(examples, _centred_window(side, ndim)) >= _MIN_PATCHES_PER_SCALE:
            return side
    require_windows(examples, (3,) * ndim, LEAST_WINDOWS)
    return 3


def fit_scales(
    examples: Sequence[Example],
    sites: Sites,
    scales: Sequence[float],
    settings: MultiscaleSettings,
    progress: Progress,
) -> Iterator[Textons]:
    """Yield the textons of each scale that the examples are large enough for, coarse to fine."""
    side, depths = _patch_side(examples), sites.read(example.window_radii for example in examples)
    for done, scale in enumerate(scales):
        progress.report("Learning textons", done / len(scales))
        counted = depths >= int(side * scale / 2)
        if scale == 1 or counted.sum() >= _MIN_PATCHES_PER_SCALE:
            patches = patches_at(examples, sites, counted, scale, side)
            grid_pixels = sum(int(e.region.sum()) for e in examples) / scale ** len(sites.indices)
            max_textons = min(settings.textons, int(grid_pixels) // _MIN_MEAN_PATCHES_PER_TEXTON)
            min_patches = 1 if settings.keep_pixels else _MIN_PATCHES_PER_TEXTON
            yield Textons.fit(patches, counted, scale, side, max_textons, min_patches)
