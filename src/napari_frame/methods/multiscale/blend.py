"""Averaging overlapping real patches, and restoring the contrast that averaging removes."""

from collections.abc import Callable
from functools import partial

import numpy as np

from napari_frame.arrays.resample import blur
from napari_frame.hints import Floats, Ints, Mask, Rng
from .library import Library, fine_bands
from .patches import Patches, window_pixels
from .search import Matches

#: The largest ratio of a band's amplitude in the real patches to its amplitude in the average that
#: is corrected. Larger ratios are clipped.
_MAX_AMPLITUDE_RATIO = 1.6
#: The lost contrast is restored this many times over, because the nearest real patches have less
#: contrast than the example as a whole.
_RESTORATION_FACTOR = 1.5
#: When grain is added, a gain restores only this share of the finest band's loss.
_FINEST_BAND_GAIN_SHARE = 0.5
#: The standard deviation of the Gaussian that averages a band's energy locally.
_ENERGY_SIGMA_PIXELS = 3.0
#: The standard deviation of the Gaussian that spreads the mismatch at the rim into the hole.
_RIM_SIGMA_PIXELS = 2.0
#: The correction for the mismatch is halved where the blurred mask of the rim has this value.
_RIM_HALVING_WEIGHT = 0.1
#: Covariances are measured on about this many patches.
_COVARIANCE_PATCHES = 500


def moment_match(
    points: Floats, weights: Floats, target: tuple[Floats, Floats], gain_limits: tuple[float, float]
) -> tuple[Floats, Floats]:
    """Return the slope and offset of the move that gives (count, coordinates) points new moments.

    Adding ``slope * points + offset`` takes the weighted mean and standard deviation of each
    coordinate to the `target`, but stretches it only by a factor within the `gain_limits`.
    """
    target_mean, target_deviation = target
    mean = np.average(points, axis=0, weights=weights)
    variance = np.average((points - mean) ** 2, axis=0, weights=weights)
    gain = (target_deviation / np.sqrt(variance + 1e-12)).clip(*gain_limits)
    return gain - 1, target_mean - gain * mean


class Blend:
    """The windowed average of the `matches` of the patches of `planes` at some addresses.

    Each match is weighted by its confidence. Its mean is moved toward the mean of the patch that it
    replaces, by the share `library.shading`. A shaded area therefore does not need real patches of
    the same brightness.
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

        def shaded_matches(batch: slice) -> Floats:
            real_patches = self._read(library.planes[: len(planes)], batch)
            differences = grid.cut(planes[:-1], addresses[batch]) - real_patches[:, :-1]
            real_patches[:, :-1] += library.shading * differences.mean(axis=2, keepdims=True)
            return real_patches

        total, self._cover = self._sum(len(planes), shaded_matches)
        self._planes = np.divide(total, self._cover, out=planes.copy(), where=self._cover > 0)

    def restore_contrast(self, rng: Rng | None) -> None:
        """Give the two finest bands the local energy that the patches had before averaging.

        With `rng`, grain makes up most of what the finest band lacks. The grain is the difference
        between each real patch and the average, multiplied by a random sign so that it does not
        copy the example.
        """
        values, bands = self._planes[:-1], fine_bands(self._planes[:-1])
        target, _ = self._sum(len(bands), partial(self._read, self._library.energy))
        energies = np.stack([target, (bands**2).sum(axis=1) * self._cover])
        target, current = blur(energies, _ENERGY_SIGMA_PIXELS, self._ndim) + 1e-20
        gains = _RESTORATION_FACTOR * (np.sqrt(target / current).clip(1, _MAX_AMPLITUDE_RATIO) - 1)
        if rng:
            gains[0] *= _FINEST_BAND_GAIN_SHARE
        added = (gains[:, None] * bands).sum(axis=0)
        # Curved shading leaks into the bands, and amplifying it would change the brightness. So the
        # smooth part of the addition is removed.
        values += added - blur(added, _ENERGY_SIGMA_PIXELS + 1, self._ndim)
        if rng:
            values += self._grain(bands[0] * (1 + gains[0]), rng)
            values += self._spectrum_correction()

    def joined_to(self, known: Mask) -> Floats:
        """Return the average, corrected near the known pixels so that it joins them smoothly."""
        rim = known & (self._cover > 0)
        if not rim.any():
            return self._planes
        mismatch = np.concatenate([(self._before - self._planes) * rim, rim[None]])
        spread = blur(mismatch, _RIM_SIGMA_PIXELS, self._ndim)
        return self._planes + spread[:-1] / (spread[-1] + _RIM_HALVING_WEIGHT)

    def _grain(self, detail: Floats, rng: Rng) -> Floats:
        """Return the fine detail that averaging removed, with a random sign for each patch."""
        signs = rng.choice(np.array([-1, 1], np.float32), (len(self._addresses), 1, 1))

        def residuals(batch: slice) -> Floats:
            real_patches = self._read(self._library.detail, batch)
            return signs[batch] * (real_patches - self._grid.cut(detail, self._addresses[batch]))

        total, squares = self._sum(len(detail), residuals, power=2)
        return total / np.sqrt(squares + 1e-20)

    def _spectrum_correction(self) -> Floats:
        """Return the change that gives patches their matches' variance along each principal axis.

        Blending and grain put power where a smooth or directed texture has none.
        """
        values, grid = self._planes[:-1], self._grid
        subset = slice(None, None, 1 + len(self._addresses) // _COVARIANCE_PATCHES)
        real_patches = self._read(self._library.planes[: len(values)], subset).swapaxes(0, 1)
        blended = grid.cut(values, self._addresses[subset]).swapaxes(0, 1)
        # A patch's mean and slope are shading, and stay as they are.
        pixels = window_pixels(grid.side, self._ndim)
        basis = np.linalg.qr(np.vstack([np.ones(pixels.shape[1]), pixels]).T, "complete")[0]
        basis = basis[:, self._ndim + 1 :]
        real_patches, blended = real_patches @ basis, blended @ basis
        energies = (real_patches**2 + blended**2).mean(axis=2, keepdims=True)
        # Patches are weighted by the inverse of their energy plus the median energy. A share of the
        # mean is added so that rounding errors do not dominate where most patches are flat.
        typical_energy = np.median(energies, axis=1, keepdims=True) + 0.01 * energies.mean() + 1e-20
        # Patches that are almost wholly free count most, because the other patches' matches were
        # chosen to agree with the known pixels.
        weights = (1 - self._confidences[subset, None] ** 2) ** 6 / (energies + typical_energy)
        covariances = np.array([(rows * weights).mT @ rows for rows in (real_patches, blended)])
        axes = np.linalg.eigh(covariances.sum(axis=0))[1]
        target, current = ((covariances @ axes) * axes).sum(axis=2, keepdims=True).clip(0) + 1e-3
        gains = ((target / current) ** (_RESTORATION_FACTOR / 2)).clip(max=_MAX_AMPLITUDE_RATIO)
        pixel_axes = basis @ axes
        patch_to_change = np.asarray((pixel_axes * (gains - 1)) @ pixel_axes.mT, np.float32)

        def changes(batch: slice) -> Floats:
            patches = grid.cut(values, self._addresses[batch]).swapaxes(0, 1)
            return np.ascontiguousarray((patches @ patch_to_change).swapaxes(0, 1))

        return self._sum(len(values), changes)[0] / (self._cover + 1e-20)

    def _read(self, planes: Floats, batch: slice) -> Floats:
        return self._library.read(planes, self._matches.centres[batch], self._matches.turns[batch])

    def _sum(
        self, plane_count: int, patches: Callable[[slice], Floats], power: int = 1
    ) -> tuple[Floats, Floats]:
        """Return the weighted sum of the patches, and the sum of the weights to a `power`."""
        return self._grid.sum(plane_count, patches, self._addresses, self._confidences, power=power)
