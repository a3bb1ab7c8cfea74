"""Textons: the typical patches of a texture at one scale, learnt by k-means."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_frame.arrays.canvas import Example
from napari_frame.arrays.resample import resize, shrunk
from napari_frame.features.clusters import cluster, means
from napari_frame.features.patches import Patches
from napari_frame.features.sites import Sites
from napari_frame.hints import Floats, Ints, Mask

#: Patches are compared by this many of their strongest principal components.
_COMPARED = 24
#: A texton stands for at least this many patches on average, so it is a clone of none.
_MEMBERS = 6
_ROUNDS = 2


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
    def fit(cls, patches: Floats, counted: Mask, scale: float, side: int, most: int) -> "Textons":
        """Cluster the patches of the sites for which `counted` is true."""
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
        centres = means(points, own)
        labels = np.full(len(counted), -1, np.int16)
        labels[counted] = own
        spread = means((points - centres[own]) ** 2, own)
        return cls(scale, side, means(patches, own), basis, projection, centres, spread, labels)

    def coordinates(self, patches: Floats) -> Floats:
        """Where patches lie in the space in which they are compared."""
        return patches.reshape(len(patches), -1) @ self.projection

    def shares(self, weights: Floats) -> Floats:
        """The texton histogram of the sites, each counted by its weight."""
        counts = np.bincount(self.labels + 1, weights, len(self.centres) + 1)[1:]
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
