"""What several fills of one hole say together: its posterior mean, and how far off that may be."""

from collections.abc import Callable

import numpy as np

from napari_frame.arrays import boxes
from napari_frame.arrays.canvas import Canvas, cropped
from napari_frame.arrays.resample import blur, resize, shrunk
from napari_frame.hints import Floats, Mask, Rng
from napari_frame.methods.gaussian_field import Spectrum
from napari_frame.progress import SILENT
from .kriging import krige

#: The fills' variance is pooled by a Gaussian this wide.
_POOL = 4.0
#: Soft fills share one example and one guess, so their error is this many times their variance.
_ERROR_RATIO = 4.0
#: A hole's level is judged on a grid where it is this many pixels deep.
_LEVEL_DEPTH = 4
#: There, it is the mean under a Gaussian of this width.
_LEVEL_WIDTH = 1.5
#: The hole is moved to this many other places, and kriged there in this many steps.
_TRIALS, _TRIAL_STEPS = 12, 3
#: Their errors have long tails, so the deviation is taken from the quantile that matters. In a
#: normal distribution, 90% of the sizes lie within 1.645 deviations.
_QUANTILE, _NORMAL_QUANTILE = 0.9, 1.645


def posterior_mean(guess: Floats, fills: Floats, canvas: Canvas, soft: bool = True) -> Floats:
    """Return the linear guess, moved toward the mean of some fills where they agree."""
    gap = fills.mean(axis=0) - guess
    powers = np.stack([gap**2, fills.var(axis=0, ddof=1)]).sum(axis=1) * canvas.free
    signal, noise = blur(powers, _POOL, canvas.free.ndim)
    return guess + gap * signal / (signal + (_ERROR_RATIO if soft else 1) * noise + 1e-20)


def widened(
    guess: Floats,
    fills: Floats,
    canvas: Canvas,
    spectrum_at: Callable[[float, int], Spectrum],
    rng: Rng,
) -> Floats:
    """Return fills around the posterior mean, whose levels differ as much as the truth's does.

    Fills of one guess differ enough in detail, but agree too well on a hole's level. How far off
    that may be is measured by moving the hole to where the truth is known. `spectrum_at` is as for
    `krige`.
    """
    scale, ndim = max(canvas.depth / _LEVEL_DEPTH, 1), canvas.free.ndim
    grid = shrunk(canvas.shape, scale)
    free = resize(canvas.free, grid).clip(0, 1)

    def levels(values: Floats) -> Floats:
        inside = (
            values * free if values.shape[-ndim:] == grid else resize(values * canvas.free, grid)
        )
        return blur(inside, _LEVEL_WIDTH, ndim) / (blur(free, _LEVEL_WIDTH, ndim) + 1e-6)

    average = fills.mean(axis=0)
    deviations = levels(fills - average)
    moves = levels(posterior_mean(guess, fills, canvas, soft=False) - average) + 0 * deviations
    if 0 < (hole := free > 0.4).mean() < 1:
        errors = _errors_elsewhere(
            resize(fills, grid), hole, lambda finer, lag: spectrum_at(finer * scale, lag), rng
        )
        due = np.quantile(np.abs(levels(errors)), _QUANTILE, axis=0) / _NORMAL_QUANTILE
        due, had = blur(np.stack([due, deviations.std(axis=0, ddof=1)]) * free, 2.0, ndim)
        moves += (due / (had + 1e-9) - 1).clip(0) * deviations
    # A move fades toward the rim, and keeps its sum.
    fading = np.sqrt(canvas.depths, dtype=np.float32)
    fading /= np.maximum(resize(levels(fading), canvas.shape), 1)
    return fills + resize(moves, canvas.shape) * fading


def _errors_elsewhere(
    fills: Floats, hole: Mask, spectrum_at: Callable[[float, int], Spectrum], rng: Rng
) -> Floats:
    """Return the errors of kriging in shifted copies of some fills, at the contrast of the rim."""
    shape, ndim = hole.shape, hole.ndim
    mirrored = np.pad(fills, [(0, 0), (0, 0), *[(length, length) for length in shape]], "symmetric")
    corners = rng.integers(2 * np.array(shape), size=(_TRIALS, ndim))
    places = (boxes.shifted(boxes.whole(shape), corner) for corner in corners)
    trials = np.array([cropped(mirrored[n % len(fills)], box) for n, box in enumerate(places)])

    def for_each_trial(scale: float, lag: int) -> Spectrum:
        return Spectrum(np.concatenate([spectrum_at(scale, lag).covariance] * _TRIALS))

    def contrast(values: Floats) -> Floats:
        detail = np.abs(values - blur(values, _LEVEL_WIDTH, ndim))
        return blur(detail * ~hole, 2 * _LEVEL_WIDTH, ndim) + 1e-6

    stacked = Canvas(trials.reshape(-1, *shape) * ~hole, hole, hole=True)
    kriged = krige(stacked, for_each_trial, _TRIAL_STEPS, SILENT).reshape(trials.shape)
    return (trials - kriged) * contrast(fills).mean(axis=0) / contrast(trials)
