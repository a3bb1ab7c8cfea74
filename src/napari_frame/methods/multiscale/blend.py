"""Averaging overlapping real patches, and giving back what the average loses."""

from collections.abc import Callable

import numpy as np

from napari_frame.arrays.resample import blur
from napari_frame.hints import Floats, Ints, Mask, Rng
from .library import Library, bands
from .patches import Patches
from .search import Matches

#: The most that a band is taken to have lost, as a ratio of amplitudes.
_MOST_LOSS = 1.6
#: More than the loss is given back, since the nearest patches are themselves flatter than most.
_RESTORED = 1.5
#: The share of the finest band's loss that is given back by a gain. Grain makes up the rest.
_FINEST_RESTORED = 0.5
#: The width of the Gaussian that pools a band's energy.
_ENERGY_POOL = 3.0
#: The width of the Gaussian that spreads the mismatch at the rim.
_RIM_WIDTH = 2.0
#: The mismatch has halved where the rim has this much weight under that Gaussian.
_RIM_FADE = 0.1
#: Covariances are measured on about this many patches.
_COVARIANCE_PATCHES = 500


class Blend:
    """The windowed average of the `matches` of the patches of `planes` at some addresses.

    Each match counts by its confidence. It takes the library's share `shading` of its mean from
    the patch that it replaces, so shading needs no real patch of its own brightness.
    """

    def __init__(
        self,
        library: Library,
        grid: Patches,
        addresses: Ints,
        matches: Matches,
        confidences: Floats,
        planes: Floats,
    ) -> None:
        self._library, self._grid, self._addresses = library, grid, addresses
        self._matches, self._confidences = matches, confidences
        self._before, self._ndim = planes, len(grid.shape)

        def shaded(batch: slice) -> Floats:
            real = self._read(library.planes[: len(planes)], batch)
            gaps = grid.cut(planes[:-1], addresses[batch]) - real[:, :-1]
            real[:, :-1] += library.shading * gaps.mean(axis=2, keepdims=True)
            return real

        total, self._cover = self._sum(len(planes), shaded)
        self._planes = np.divide(total, self._cover, out=planes.copy(), where=self._cover > 0)

    def restore_contrast(self, rng: Rng | None) -> None:
        """Give two bands the local energy that the patches had before they were averaged.

        With `rng`, grain makes up most of what the finest band lacks. It is what the average left
        out of each patch, with a random sign, so it clones nothing.
        """
        values, made = self._planes[:-1], bands(self._planes[:-1])
        wanted, _ = self._sum(len(made), lambda batch: self._read(self._library.energy, batch))
        had = (made**2).sum(axis=1) * self._cover
        wanted, had = blur(np.stack([wanted, had]), _ENERGY_POOL, self._ndim) + 1e-20
        gains = _RESTORED * (np.sqrt(wanted / had).clip(1, _MOST_LOSS) - 1)
        gains[0] *= _FINEST_RESTORED if rng else 1
        added = (gains[:, None] * made).sum(axis=0)
        # Curved shading has a share in the bands, which would become a change of brightness.
        values += added - blur(added, _ENERGY_POOL + 1, self._ndim)
        if rng:
            values += self._grain(made[0] * (1 + gains[0]), rng)
            values += self._spectrum_correction()

    def joined(self, known: Mask) -> Floats:
        """Return the average, with its mismatch at the known pixels spread inward and taken off."""
        rim = known & (self._cover > 0)
        if not rim.any():
            return self._planes
        mismatch = np.concatenate([(self._before - self._planes) * rim, rim[None]])
        spread = blur(mismatch, _RIM_WIDTH, self._ndim)
        return self._planes + spread[:-1] / (spread[-1] + _RIM_FADE)

    def _grain(self, detail: Floats, rng: Rng) -> Floats:
        signs = rng.choice(np.array([-1, 1], np.float32), (len(self._addresses), 1, 1))

        def left_out(batch: slice) -> Floats:
            real = self._read(self._library.detail, batch)
            return signs[batch] * (real - self._grid.cut(detail, self._addresses[batch]))

        total, squares = self._sum(len(detail), left_out, power=2)
        return total / np.sqrt(squares + 1e-20)

    def _spectrum_correction(self) -> Floats:
        """Return the change that gives patches their matches' variance along each principal axis.

        Blending and grain put power where a smooth or directed texture has none.
        """
        values, grid = self._planes[:-1], self._grid
        some = slice(None, None, 1 + len(self._addresses) // _COVARIANCE_PATCHES)
        real = self._read(self._library.planes[: len(values)], some).swapaxes(0, 1)
        made = grid.cut(values, self._addresses[some]).swapaxes(0, 1)
        # A patch's mean and slope are shading, and stay as they are.
        pixels = np.indices((grid.side,) * self._ndim).reshape(self._ndim, -1)
        basis = np.linalg.qr(np.vstack([np.ones(pixels.shape[1]), pixels]).T, "complete")[0]
        basis = basis[:, self._ndim + 1 :]
        real, made = real @ basis, made @ basis
        energies = (real**2 + made**2).mean(axis=2, keepdims=True)
        # Each patch counts beside the usual one. Where that is flat, its rounding must not decide.
        usual = np.median(energies, axis=1, keepdims=True) + 0.01 * energies.mean() + 1e-20
        # Patches that are nearly all free count most. The others were chosen to agree.
        weights = (1 - self._confidences[some, None] ** 2) ** 6 / (energies + usual)
        covariances = np.array([(own * weights).mT @ own for own in (real, made)])
        axes = np.linalg.eigh(covariances.sum(axis=0))[1]
        wanted, had = ((covariances @ axes) * axes).sum(axis=2, keepdims=True).clip(0) + 1e-3
        gains, axes = ((wanted / had) ** (_RESTORED / 2)).clip(max=_MOST_LOSS), basis @ axes
        maps = np.asarray((axes * (gains - 1)) @ axes.mT, np.float32)

        def changes(batch: slice) -> Floats:
            patches = grid.cut(values, self._addresses[batch]).swapaxes(0, 1)
            return np.ascontiguousarray((patches @ maps).swapaxes(0, 1))

        return self._sum(len(values), changes)[0] / (self._cover + 1e-20)

    def _read(self, planes: Floats, batch: slice) -> Floats:
        return self._library.read(planes, self._matches.centres[batch], self._matches.turns[batch])

    def _sum(
        self, depth: int, make: Callable[[slice], Floats], power: int = 1
    ) -> tuple[Floats, Floats]:
        """Return the weighted sum of patches of `depth` planes, and of their weights to a power."""
        return self._grid.sum(depth, make, self._addresses, self._confidences, power)
