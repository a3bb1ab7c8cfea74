"""Rebuilding the slices across one axis of a volume from the real patches of a section."""

from concurrent.futures import Executor
from functools import partial

import numpy as np

from napari_frame.hints import Floats, Ints, Rng
from napari_frame.progress import Progress
from .library import Library, local_contrast
from .patches import Patches, jittered
from .search import NeighbourField

#: The spacing of the patches, and the power of the sine window that they are blended under.
_STRIDE, _TAPER = 3, 2.0
#: The share of a patch's rarity that is taken off its distance, and the step of its charge.
_BONUS, _CHARGE = 0.45, 1.0
#: The weight in a distance of a free voxel, beside 1 for one of a finished tile.
_FREE_WEIGHT = 0.2


class Slices:
    """The slices across an `axis` of a torus. They share the charges for a library's patches."""

    def __init__(self, library: Library, trust: Floats, axis: int) -> None:
        self._library, self._axis = library, axis
        self._weights = np.maximum(np.moveaxis(trust, axis, 0), np.float32(_FREE_WEIGHT))
        self._grid = Patches(self._weights.shape[1:], library.side, _TAPER)
        charges = np.zeros(len(library.centres) + 1, np.float32)
        self._fields = [NeighbourField(library, self._grid, charges) for _ in self._weights]
        self._charges = charges[:-1]

    def blended(self, values: Floats, pool: Executor, rng: Rng, progress: Progress) -> Floats:
        """Return (components, *shape) values in which each slice is a blend of its matches."""
        count, slices = len(self._fields), np.moveaxis(values, self._axis + 1, 0)
        parts = progress.split(*[1] * count)
        found = pool.map(partial(self._blend, slices), range(count), rng.spawn(count), parts)
        blends, entries, distances = zip(*found, strict=True)
        uses = np.bincount(np.concatenate(entries), minlength=len(self._charges))
        self._charges += _CHARGE * np.median(distances) * np.minimum(uses / uses.mean() - 1, 3)
        return np.stack(blends, self._axis + 1)

    def _blend(
        self, slices: Floats, number: int, rng: Rng, progress: Progress
    ) -> tuple[Floats, Ints, float]:
        """Return one slice's blend, the entries that it used, and their median distance."""
        progress.report("Matching sections", 1.0)
        library, grid, values = self._library, self._grid, slices[number]
        everywhere = np.ones(grid.shape, bool)
        addresses = grid.at(jittered(everywhere, _STRIDE, rng) - grid.side // 2)
        patches = grid.cut(np.concatenate([values, local_contrast(values, everywhere)]), addresses)
        weights = grid.cut(self._weights[None, number], addresses)[:, 0]
        bonuses = np.full(len(addresses), _BONUS, np.float32)
        matches = self._fields[number].match(
            addresses, patches, weights, bonuses, np.ones(len(addresses), bool)
        )
        real = library.read(library.planes[:-1], matches.centres, matches.turns)
        total, cover = grid.sum(
            len(values), real.__getitem__, addresses, np.sqrt(weights.mean(axis=1))
        )
        return total / cover, matches.entries, float(np.median(matches.distances))
