"""The posterior mean of a hole and its uncertainty, estimated from several fills."""

import numpy as np

from napari_frame.arrays import boxes
from napari_frame.arrays.canvas import Canvas, cropped
from napari_frame.arrays.resample import blur, resize, shrunk
from napari_frame.hints import Floats, Mask, Rng
from napari_frame.methods.gaussian_field import Spectrum
from napari_frame.progress import SILENT
from .kriging import SpectrumAt, krige

#: The standard deviation of the Gaussian that averages the fills' variance locally.
_VARIANCE_SIGMA_PIXELS = 4.0
#: Fills share one example and one first guess. Unless their contrast is restored, their squared
#: error is therefore taken to be this many times their variance.
_SOFT_FILL_ERROR_FACTOR = 4.0
#: A hole's local mean is measured on a coarse grid on which the hole is this deep.
_GRID_DEPTH_PIXELS = 4
#: The standard deviation of the Gaussian that gives the local mean, in pixels of that coarse grid.
_MEAN_SIGMA_PIXELS = 1.5
#: The same for the Gaussian that smooths the spread of the local means.
_SPREAD_SIGMA_PIXELS = 2.0
#: A pixel of that grid belongs to the hole if more than this share of its area is free.
_MIN_FREE_SHARE = 0.4
#: The number of other places to which the hole is moved, to measure the error of kriging.
_TRIAL_HOLES = 12
#: The steps of conjugate gradients with which each trial hole is kriged.
_TRIAL_KRIGING_STEPS = 3
#: The errors have long tails, so their standard deviation is estimated from this quantile of their
#: absolute values.
_ERROR_QUANTILE = 0.9
#: The same quantile of a normal distribution's absolute values, in standard deviations.
_NORMAL_QUANTILE_DEVIATIONS = 1.645


def posterior_mean(guess: Floats, fills: Floats, canvas: Canvas, *, sharp: bool) -> Floats:
    """Return the linear guess, moved toward the mean of some fills where they agree."""
    difference = fills.mean(axis=0) - guess
    powers = np.stack([difference**2, fills.var(axis=0, ddof=1)]).sum(axis=1) * canvas.free
    signal, noise = blur(powers, _VARIANCE_SIGMA_PIXELS, canvas.free.ndim)
    error = noise if sharp else _SOFT_FILL_ERROR_FACTOR * noise
    return guess + difference * signal / (signal + error + 1e-20)


def with_calibrated_spread(
    guess: Floats, fills: Floats, canvas: Canvas, spectrum_at: SpectrumAt, rng: Rng
) -> Floats:
    """Return the fills, centred on the posterior mean and with a realistic spread of local means.

    Fills from one first guess differ enough in detail, but agree too closely on the hole's local
    mean. The real error of that mean is measured by kriging the same hole at other places, where
    the values are known.
    """
    scale, ndim = max(canvas.depth / _GRID_DEPTH_PIXELS, 1), canvas.free.ndim
    grid = shrunk(canvas.shape, scale)
    free = resize(canvas.free, grid).clip(0, 1)

    def local_means(values: Floats) -> Floats:
        """Return the local means in the hole on the coarse grid, of values on either grid."""
        is_coarse = values.shape[-ndim:] == grid
        inside = values * free if is_coarse else resize(values * canvas.free, grid)
        weights = blur(free, _MEAN_SIGMA_PIXELS, ndim) + 1e-6
        return blur(inside, _MEAN_SIGMA_PIXELS, ndim) / weights

    average = fills.mean(axis=0)
    deviations = local_means(fills - average)
    common_shift = local_means(posterior_mean(guess, fills, canvas, sharp=True) - average)
    shifts = np.repeat(common_shift[None], len(fills), axis=0)
    hole = free > _MIN_FREE_SHARE
    if hole.any() and not hole.all():
        errors = _errors_elsewhere(
            resize(fills, grid), hole, lambda factor, lag: spectrum_at(factor * scale, lag), rng
        )
        large_error = np.quantile(np.abs(local_means(errors)), _ERROR_QUANTILE, axis=0)
        spreads = [large_error / _NORMAL_QUANTILE_DEVIATIONS, deviations.std(axis=0, ddof=1)]
        target_spread, current_spread = blur(np.stack(spreads) * free, _SPREAD_SIGMA_PIXELS, ndim)
        shifts += (target_spread / (current_spread + 1e-9) - 1).clip(0) * deviations
    # The shifts fade toward the rim. The fading is normalised so that the local mean still shifts
    # by about the full amount.
    fading = np.sqrt(canvas.depths, dtype=np.float32)
    fading /= np.maximum(resize(local_means(fading), canvas.shape), 1)
    return fills + resize(shifts, canvas.shape) * fading


def _errors_elsewhere(fills: Floats, hole: Mask, spectrum_at: SpectrumAt, rng: Rng) -> Floats:
    """Return the errors of kriging in shifted copies of the fills, scaled to the rim's contrast."""
    shape, ndim = hole.shape, hole.ndim
    mirrored = np.pad(fills, [(0, 0), (0, 0), *[(length, length) for length in shape]], "symmetric")
    corners = rng.integers(2 * np.array(shape), size=(_TRIAL_HOLES, ndim))
    places = (boxes.shifted(boxes.whole(shape), corner) for corner in corners)
    trials = np.array([cropped(mirrored[n % len(fills)], box) for n, box in enumerate(places)])

    def stacked_spectrum(scale: float, lag: int) -> Spectrum:
        return Spectrum(np.concatenate([spectrum_at(scale, lag).covariance] * _TRIAL_HOLES))

    def contrast(values: Floats) -> Floats:
        detail = np.abs(values - blur(values, _MEAN_SIGMA_PIXELS, ndim))
        return blur(detail * ~hole, 2 * _MEAN_SIGMA_PIXELS, ndim) + 1e-6

    # All trials are kriged at once, as the components of one canvas.
    stacked = Canvas(trials.reshape(-1, *shape) * ~hole, hole, hole=True)
    kriged = krige(stacked, stacked_spectrum, _TRIAL_KRIGING_STEPS, SILENT).reshape(trials.shape)
    return (trials - kriged) * contrast(fills).mean(axis=0) / contrast(trials)
