"""Averaging overlapping real patches, and giving back the contrast that the average loses."""

from collections.abc import Callable

import numpy as np

from napari_frame.arrays.resample import blur
from napari_frame.features.patches import Patches
from napari_frame.hints import Floats, Ints, Mask
from napari_frame.methods.multiscale.library import Library, bands, batches
from napari_frame.methods.multiscale.search import Matches

#: The most that a band is taken to have lost, as a ratio of amplitudes.
_MOST_LOSS = 1.6
#: More than the loss is given back, since the nearest patches are themselves flatter than most.
_RESTORED = 1.3
#: The amplitude of the grain, beside that of what the average leaves out of its patches.
_GRAIN = 0.8
#: The widths of the Gaussians that pool a band's energy, and that spread the rim's mismatch.
_POOL, _SEAM = 3.0, 1.5


class Blend:
    """The windowed average of the matches of some named patches of `planes`."""

    def __init__(
        self, library: Library, grid: Patches, names: Ints, matches: Matches, planes: Floats
    ) -> None:
        self._library, self._grid, self._names, self._matches = library, grid, names, matches
        self._before, self._ndim = planes, len(grid.shape)
        total, self._cover = self._sum(
            len(planes), lambda b: self._read(library.planes, b) + matches.shifts[b, :, None]
        )
        self._planes = np.divide(total, self._cover, out=planes.copy(), where=self._cover > 0)

    def restore_contrast(self, rng: np.random.Generator | None) -> None:
        """Give two bands the local energy that the patches had before they were averaged.

        With `rng`, grain makes up half of what the finest band lacks. It is what the average left
        out of each patch, with a random sign, so it has the right spectrum and clones nothing.
        """
        own = bands(self._planes[:-1])
        wanted, _ = self._sum(len(own), lambda batch: self._read(self._library.energy, batch))
        had = (own**2).sum(axis=1) * self._cover
        wanted, had = blur(np.stack([wanted, had]), _POOL, self._ndim) + 1e-20
        gains = _RESTORED * (np.sqrt(wanted / had).clip(1, _MOST_LOSS) - 1)
        if rng is not None:
            gains[0] /= 2
            self._planes[:-1] += _GRAIN * self._grain(own[0] * (1 + gains[0]), rng)
        self._planes[:-1] += (gains[:, None] * own).sum(axis=0)

    def joined(self, known: Mask) -> Floats:
        """Return the average, with its mismatch at the known pixels spread inward and taken off."""
        rim = known & (self._cover > 0)
        if not rim.any():
            return self._planes
        mismatch = np.concatenate([(self._before - self._planes) * rim, rim[None]])
        spread = blur(mismatch, _SEAM, self._ndim)
        return self._planes + spread[:-1] / (spread[-1] + 0.05)

    def _grain(self, detail: Floats, rng: np.random.Generator) -> Floats:
        signs = rng.choice(np.array([-1, 1], np.float32), (len(self._names), 1, 1))

        def left_out(batch: slice) -> Floats:
            real = self._read(self._library.detail, batch)
            return signs[batch] * (real - self._grid.cut(detail, self._names[batch]))

        total, squares = self._sum(len(detail), left_out, power=2)
        return total / np.sqrt(squares + 1e-20)

    def _read(self, planes: Floats, batch: slice) -> Floats:
        turns = self._library.turns[self._matches.entries[batch]]
        return self._library.read(planes, self._matches.centres[batch], turns)

    def _sum(
        self, depth: int, make: Callable[[slice], Floats], power: int = 1
    ) -> tuple[Floats, Floats]:
        """Return the weighted sum of patches of `depth` planes, and of their weights to a power."""
        sums = np.zeros((depth + 1, *self._grid.shape), np.float32)
        for batch in batches(len(self._names)):
            weights = self._matches.confidences[batch]
            self._grid.add(sums, make(batch), self._names[batch], weights, power)
        return sums[:-1], sums[-1]
