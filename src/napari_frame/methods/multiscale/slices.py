"""Rebuilding the slices across one axis of a volume from the real patches of a section."""

from concurrent.futures import Executor
from functools import partial

import numpy as np

from napari_frame.hints import Floats, Rng
from napari_frame.progress import Progress
from .library import Library, local_contrast
from .patches import Patches, jittered
from .search import Matches, NeighbourField, charge_changes

#: The spacing of the patches in a slice.
_STRIDE_PIXELS = 3
#: The share of a real patch's rarity that is subtracted from its distance.
_RARITY_BONUS_SHARE = 0.45
#: A patch that is used twice as often as the average gets this much more charge, in units of the
#: median distance.
_CHARGE_STEP_DISTANCES = 1.0
#: The weight of a free voxel in a distance. A voxel of a finished tile has a weight of up to 1.
_FREE_VOXEL_WEIGHT = 0.2


class Slices:
    """The slices across an `axis` of a torus. They share the charges for a library's patches.

    `trust` is that of the torus's `Canvas`: 1 for a known voxel, and 0 for a wholly free one.
    """

    def __init__(self, library: Library, trust: Floats, axis: int) -> None:
        self._library, self._axis = library, axis
        self._weights = np.maximum(np.moveaxis(trust, axis, 0), np.float32(_FREE_VOXEL_WEIGHT))
        self._grid = Patches(self._weights.shape[1:], library.side)
        charges = np.zeros(len(library.centres) + 1, np.float32)
        self._fields = [NeighbourField(library, self._grid, charges) for _ in self._weights]
        self._charges = charges[:-1]

    def rebuild(self, values: Floats, pool: Executor, rng: Rng, progress: Progress) -> Floats:
        """Return (components, *shape) values in which each slice is a blend of its matches."""
        count, slices = len(self._fields), np.moveaxis(values, self._axis + 1, 0)
        parts = progress.split(*[1] * count)
        results = pool.map(partial(self._blend, slices), range(count), rng.spawn(count), parts)
        blends, matches = zip(*results, strict=True)
        entries = np.concatenate([in_slice.entries for in_slice in matches])
        distances = np.array([np.median(in_slice.distances) for in_slice in matches], float)
        uses = np.bincount(entries, minlength=len(self._charges))
        self._charges += charge_changes(uses / uses.mean() - 1, distances, _CHARGE_STEP_DISTANCES)
        return np.stack(blends, self._axis + 1)

    def _blend(
        self, slices: Floats, number: int, rng: Rng, progress: Progress
    ) -> tuple[Floats, Matches]:
        """Return the average of one slice's matches, and those matches."""
        progress.report("Matching sections", 1.0)
        library, grid, values = self._library, self._grid, slices[number]
        everywhere = np.ones(grid.shape, bool)
        addresses = grid.around(jittered(everywhere, _STRIDE_PIXELS, rng))
        patches = grid.cut(np.concatenate([values, local_contrast(values, everywhere)]), addresses)
        weights = grid.cut(self._weights[None, number], addresses)[:, 0]
        bonuses = np.full(len(addresses), _RARITY_BONUS_SHARE, np.float32)
        propagate = np.ones(len(addresses), bool)
        matches = self._fields[number].match(addresses, patches, weights, bonuses, propagate)
        real_patches = library.read(library.planes[:-1], matches.centres, matches.turns)
        confidences = np.sqrt(weights.mean(axis=1))
        total, cover = grid.sum(len(values), real_patches.__getitem__, addresses, confidences)
        return total / cover, matches
