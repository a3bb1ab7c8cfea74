"""The posterior mean of a hole and its uncertainty, estimated from several fills."""

from collections.abc import Callable

import numpy as np

from napari_frame.arrays import boxes
from napari_frame.arrays.canvas import Canvas, cropped
from napari_frame.arrays.resample import blur, resize, shrunk
from napari_frame.hints import Floats, Mask, Rng
from napari_frame.methods.gaussian_field import Spectrum
from napari_frame.progress import SILENT
from .kriging import krige

#: The standard deviation of the Gaussian that averages the fills' variance locally.
_VARIANCE_SIGMA_PIXELS = 4.0
#: Soft fills, whose contrast is not restored, share one example and one first guess. Their squared
#: error is therefore taken to be this many times their variance.
_SOFT_FILL_ERROR_FACTOR = 4.0
#: A hole's level (its local mean) is measured on a coarse grid on which the hole is this deep.
_LEVEL_GRID_DEPTH_PIXELS = 4
#: The standard deviation of the Gaussian that gives the level, in pixels of that coarse grid.
_LEVEL_SIGMA_PIXELS = 1.5
#: The number of other places to which the hole is moved, to measure the error of kriging.
_TRIAL_HOLES = 12
#: The steps of conjugate gradients with which each trial hole is kriged.
_TRIAL_KRIGING_STEPS = 3
#: The errors have long tails, so their standard deviation is estimated from this quantile of their
#: absolute values.
_ERROR_QUANTILE = 0.9
#: The same quantile of a normal distribution's absolute values, in standard deviations.
_NORMAL_QUANTILE_DEVIATIONS = 1.645


def posterior_mean(guess: Floats, fills: Floats, canvas: Canvas, soft: bool = True) -> Floats:
    """Return the linear guess, moved toward the mean of some fills where they agree."""
    difference = fills.mean(axis=0) - guess
    powers = np.stack([difference**2, fills.var(axis=0, ddof=1)]).sum(axis=1) * canvas.free
    signal, noise = blur(powers, _VARIANCE_SIGMA_PIXELS, canvas.free.ndim)
    return guess + difference * signal / (
        signal + (_SOFT_FILL_ERROR_FACTOR if soft else 1) * noise + 1e-20
    )


def widened(
    guess: Floats,
    fills: Floats,
    canvas: Canvas,
    spectrum_at: Callable[[float, int], Spectrum],
    rng: Rng,
) -> Floats:
    """Return the fills, centred on the posterior mean and with a realistic spread of levels.

    Fills from one first guess differ enough in detail, but agree too closely on the hole's level,
    which is its local mean. The real error of the level is measured by kriging the same hole at
    other places, where the values are known. `spectrum_at` is as for `krige`.
    """
    scale, ndim = max(canvas.depth / _LEVEL_GRID_DEPTH_PIXELS, 1), canvas.free.ndim
    grid = shrunk(canvas.shape, scale)
    free = resize(canvas.free, grid).clip(0, 1)

    def levels(values: Floats) -> Floats:
        inside = (
            values * free if values.shape[-ndim:] == grid else resize(values * canvas.free, grid)
        )
        return blur(inside, _LEVEL_SIGMA_PIXELS, ndim) / (
            blur(free, _LEVEL_SIGMA_PIXELS, ndim) + 1e-6
        )

    average = fills.mean(axis=0)
    deviations = levels(fills - average)
    level_shifts = (
        levels(posterior_mean(guess, fills, canvas, soft=False) - average) + 0 * deviations
    )
    if 0 < (hole := free > 0.4).mean() < 1:
        errors = _errors_elsewhere(
            resize(fills, grid), hole, lambda finer, lag: spectrum_at(finer * scale, lag), rng
        )
        target_spread = (
            np.quantile(np.abs(levels(errors)), _ERROR_QUANTILE, axis=0)
            / _NORMAL_QUANTILE_DEVIATIONS
        )
        target_spread, current_spread = blur(
            np.stack([target_spread, deviations.std(axis=0, ddof=1)]) * free, 2.0, ndim
        )
        level_shifts += (target_spread / (current_spread + 1e-9) - 1).clip(0) * deviations
    # The shifts fade toward the rim. The fading is normalised so that the level still shifts by
    # about the full amount.
    fading = np.sqrt(canvas.depths, dtype=np.float32)
    fading /= np.maximum(resize(levels(fading), canvas.shape), 1)
    return fills + resize(level_shifts, canvas.shape) * fading


def _errors_elsewhere(
    fills: Floats, hole: Mask, spectrum_at: Callable[[float, int], Spectrum], rng: Rng
) -> Floats:
    """Return the errors of kriging in shifted copies of the fills, scaled to the rim's contrast."""
    shape, ndim = hole.shape, hole.ndim
    mirrored = np.pad(fills, [(0, 0), (0, 0), *[(length, length) for length in shape]], "symmetric")
    corners = rng.integers(2 * np.array(shape), size=(_TRIAL_HOLES, ndim))
    places = (boxes.shifted(boxes.whole(shape), corner) for corner in corners)
    trials = np.array([cropped(mirrored[n % len(fills)], box) for n, box in enumerate(places)])

    def stacked_spectrum(scale: float, lag: int) -> Spectrum:
        return Spectrum(np.concatenate([spectrum_at(scale, lag).covariance] * _TRIAL_HOLES))

    def contrast(values: Floats) -> Floats:
        detail = np.abs(values - blur(values, _LEVEL_SIGMA_PIXELS, ndim))
        return blur(detail * ~hole, 2 * _LEVEL_SIGMA_PIXELS, ndim) + 1e-6

    stacked = Canvas(trials.reshape(-1, *shape) * ~hole, hole, hole=True)
    kriged = krige(stacked, stacked_spectrum, _TRIAL_KRIGING_STEPS, SILENT).reshape(trials.shape)
    return (trials - kriged) * contrast(fills).mean(axis=0) / contrast(trials)
