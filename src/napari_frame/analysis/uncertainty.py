"""Error bars from several fills of the same holes: the fills themselves, or their deviation."""

from contextlib import suppress
from functools import partial

import numpy as np
import scipy
from scipy import ndimage

from napari_frame.arrays.canvas import Canvas
from napari_frame.arrays.picture import Picture, with_channel_axis
from napari_frame.arrays.resample import blur
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array, Floats, Mask, Rng
from napari_frame.methods.learning import FittedModel, Learner
from napari_frame.progress import Progress
from napari_frame.seeds import stream
from napari_frame.tiling.inpainting import fill_holes
from .trials import Trial, source_for_trials, trials

#: Error bars are calibrated, and tested, to cover this share of the true values.
CONFIDENCE = 0.9
#: A few fills give a noisy deviation, so it is smoothed by a Gaussian of this width.
_POOLING_SIGMA_PIXELS = 3.0
#: Deeper in a hole than this, the known pixels around the hole hardly reduce the deviation.
_MOST_DEPTH_PIXELS = 8
#: A normal distribution's standard deviation divided by its mean absolute deviation. The mean
#: absolute deviation is measured, since one fill with a bright object would dominate a variance.
_STD_PER_MEAN_ABSOLUTE_DEVIATION = np.sqrt(np.pi / 2)
#: The deviation is calibrated on trial holes of at least this many pixels, if there is room.
_ENOUGH_TRIAL_PIXELS = 2000
#: Each trial hole is filled at most this many times.
_TRIAL_FILLS = 6
#: With this many trial holes, the calibration gets half its weight: its square root is applied.
_HALF_WEIGHT_HOLES = 4
#: The calibration widens or narrows the deviation by at most this factor.
_MOST_CALIBRATION_FACTOR = 2.0


def impute(
    picture: Picture,
    mask: AnyArray,
    model_or_learner: FittedModel | Learner,
    samples: int,
    seed: int,
    progress: Progress,
) -> AnyArray:
    """Return `samples` filled copies of the image along a new first axis."""
    _check_samples(samples)

    def fills_as_channels(model: FittedModel, canvas: Canvas, rng: Rng, part: Progress) -> Array:
        fills = model.texture.imputations(canvas, samples, rng, part)
        return np.concatenate([model.encoding.decode(fill) for fill in fills])

    copies = np.concatenate([picture.planes] * samples)
    filled = fill_holes(picture, mask, model_or_learner, fills_as_channels, seed, progress, copies)
    starts = range(0, len(filled), picture.channels)
    images = [
        with_channel_axis(filled[n : n + picture.channels], picture.channel_axis) for n in starts
    ]
    return np.stack(images).astype(picture.planes.dtype, copy=False)


def uncertainty(
    picture: Picture,
    mask: AnyArray,
    model_or_learner: FittedModel | Learner,
    samples: int,
    seed: int,
    progress: Progress,
) -> AnyArray:
    """Return the calibrated deviation of `samples` fills at each masked pixel, and 0 elsewhere."""
    _check_samples(samples)
    if getattr(model_or_learner.settings, "categorical", False):
        raise InputError("Labels have no standard deviation. Compare several fills instead.")
    model_or_learner.check(picture)
    testing, mapping = progress.split(1, 1)
    windows = trials(picture, mask, model_or_learner.ndim, _ENOUGH_TRIAL_PIXELS, stream(seed))
    factor = _calibration(windows, source_for_trials(model_or_learner), samples, seed, testing)

    def deviation(model: FittedModel, canvas: Canvas, rng: Rng, part: Progress) -> Floats:
        return factor * _moments(samples, model, canvas, rng, part)[picture.channels :]

    zeros = np.zeros_like(picture.planes, np.result_type(picture.planes.dtype, np.float32))
    planes = fill_holes(picture, mask, model_or_learner, deviation, seed, mapping, zeros)
    return with_channel_axis(planes, picture.channel_axis)


def _check_samples(samples: int) -> None:
    if not isinstance(samples, int | np.integer) or samples < 2:
        raise InputError(f"samples={samples!r} gives no deviation. Give a whole number from 2 up.")


def _calibration(
    windows: list[Trial],
    model_or_learner: FittedModel | Learner,
    samples: int,
    seed: int,
    progress: Progress,
) -> float:
    """Return the factor on the deviation that gives error bars their `CONFIDENCE` in trial holes.

    The factor is drawn toward 1 when there are few trial holes, and is 1 when there are none.
    """
    estimator, ratios = partial(_moments, min(samples, _TRIAL_FILLS)), []
    for (window, labels), part in progress.over(windows):
        zeros = np.zeros((2 * window.channels, *labels.shape))
        with suppress(InputError):  # The trial holes may leave too few pixels to learn from.
            moments = fill_holes(window, labels, model_or_learner, estimator, seed, part, zeros)
            means, deviations = np.split(moments[:, labels > 0], 2)
            errors, ones = np.abs(window.planes[:, labels > 0] - means), np.ones_like(means)
            ratios.append(np.divide(errors, deviations, out=ones, where=deviations > 0))
    if not ratios:
        return 1.0
    factor = np.quantile(np.hstack(ratios), CONFIDENCE) / scipy.stats.norm.ppf((1 + CONFIDENCE) / 2)
    factor = np.clip(factor, 1 / _MOST_CALIBRATION_FACTOR, _MOST_CALIBRATION_FACTOR)
    holes = sum(trial.holes for trial in windows)
    return float(factor ** (holes / (holes + _HALF_WEIGHT_HOLES)))


def _moments(
    samples: int, model: FittedModel, canvas: Canvas, rng: Rng, progress: Progress
) -> Floats:
    """Return the mean of `samples` fills and then their deviation, as (2 * channels, *spatial)."""
    scale = model.encoding.scale.reshape(-1, *[1] * canvas.free.ndim)
    working_fills = model.texture.imputations(canvas, samples, rng, progress)
    fills = np.array([model.encoding.decode(fill) / scale for fill in working_fills])
    # The mean estimate is taken on the working scale, where a bright object has little pull.
    mean = model.encoding.decode(working_fills.mean(axis=0)) / scale
    bessel_correction = np.sqrt(samples / (samples - 1))
    deviations = np.abs(fills - mean).mean(axis=0) * _STD_PER_MEAN_ABSOLUTE_DEVIATION
    pooled = [_pooled(channel * bessel_correction, canvas.free) for channel in deviations]
    return np.concatenate([mean * scale, pooled * scale])


def _pooled(deviations: Floats, free: Mask) -> Floats:
    """Return the deviations smoothed within the holes.

    Deviations rise steeply from a hole's rim inward. To keep that rise, only their ratio to the
    mean at the same depth is smoothed.
    """
    depths = ndimage.distance_transform_cdt(free).clip(0, _MOST_DEPTH_PIXELS)
    sums, counts = np.bincount(depths.ravel(), deviations.ravel()), np.bincount(depths.ravel())
    mean_at_depth = (sums / counts.clip(1))[depths]
    ratios = blur(deviations / (mean_at_depth + 1e-12) * free, _POOLING_SIGMA_PIXELS, free.ndim)
    return mean_at_depth * ratios / (blur(free, _POOLING_SIGMA_PIXELS, free.ndim) + 1e-9)
