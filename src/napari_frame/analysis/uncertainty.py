"""How much the fills of a hole differ."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import scipy
from scipy import ndimage

from napari_frame.arrays.canvas import Canvas
from napari_frame.arrays.picture import Picture, laid_out
from napari_frame.arrays.resample import blur
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Floats, Mask, Rng
from napari_frame.methods.learning import FittedModel, Learner
from napari_frame.progress import Progress
from napari_frame.seeds import stream
from napari_frame.tiling.inpainting import fill_holes
from .imputation import check_samples
from .trials import trials, without_pixels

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


def uncertainty(
    picture: Picture,
    mask: Any,
    source: FittedModel | Learner,
    samples: int,
    seed: int,
    progress: Progress,
) -> AnyArray:
    """Return the calibrated deviation of `samples` fills at each masked pixel, and 0 elsewhere."""
    check_samples(samples)
    if getattr(source.settings, "categorical", False):
        raise InputError("Labels have no standard deviation. Compare several fills instead.")
    source.check(picture)
    testing, mapping = progress.split(1, 1)
    factor = _calibration(picture, mask, source, samples, seed, testing)

    def band(model: FittedModel, canvas: Canvas, rng: Rng, part: Progress) -> Floats:
        return factor * _moments(samples, model, canvas, rng, part)[picture.channels :]

    zeros = np.zeros_like(picture.planes, np.result_type(picture.planes.dtype, np.float32))
    planes = fill_holes(picture, mask, source, band, seed, mapping, zeros)
    return laid_out(planes, picture.channel_axis)


def _calibration(
    picture: Picture,
    mask: Any,
    source: FittedModel | Learner,
    samples: int,
    seed: int,
    progress: Progress,
) -> float:
    """Return the factor on the deviation that makes a 90% interval cover 90% of trial pixels.

    The factor is drawn toward 1 when there are few trial holes, and is 1 when there are none.
    """
    windows, ratios = trials(picture, mask, source.ndim, _ENOUGH_TRIAL_PIXELS, stream(seed)), []
    estimator = partial(_moments, min(samples, _TRIAL_FILLS))
    for (window, labels), part in progress.over(windows):
        zeros = np.zeros((2 * picture.channels, *labels.shape))
        with suppress(InputError):  # The trial holes may leave too few pixels to learn from.
            moments = fill_holes(
                window, labels, without_pixels(source), estimator, seed, part, zeros
            )
            centres, deviations = np.split(moments[:, labels > 0], 2)
            errors = np.abs(window.planes[:, labels > 0] - centres)
            ratios.append(
                np.divide(errors, deviations, out=np.ones_like(errors), where=deviations > 0)
            )
    if not ratios:
        return 1.0
    factor = np.quantile(np.hstack(ratios), 0.9) / scipy.stats.norm.ppf(0.95)
    holes = sum(trial.holes for trial in windows)
    return float(
        np.clip(factor, 1 / _MOST_CALIBRATION_FACTOR, _MOST_CALIBRATION_FACTOR)
        ** (holes / (holes + _HALF_WEIGHT_HOLES))
    )


def _moments(
    samples: int, model: FittedModel, canvas: Canvas, rng: Rng, progress: Progress
) -> Floats:
    """Return the mean of `samples` fills and then their deviation, as (2 * channels, *spatial)."""
    scale = model.encoding.scale.reshape(-1, *[1] * canvas.free.ndim)
    drawn = model.texture.imputations(canvas, samples, rng, progress)
    fills = np.array([model.encoding.decode(fill) / scale for fill in drawn])
    # The mean estimate is taken on the working scale, where a bright object has little pull.
    centre = model.encoding.decode(drawn.mean(axis=0)) / scale
    deviations = (
        np.abs(fills - centre).mean(axis=0)
        * _STD_PER_MEAN_ABSOLUTE_DEVIATION
        * np.sqrt(samples / (samples - 1))
    )
    return np.concatenate(
        [centre * scale, [_pooled(channel, canvas.free) for channel in deviations] * scale]
    )


def _pooled(deviations: Floats, free: Mask) -> Floats:
    """Return the deviations smoothed within the holes.

    Deviations rise steeply from a hole's rim inward. To keep that rise, only their ratio to the
    mean at the same depth is smoothed.
    """
    depths = ndimage.distance_transform_cdt(free).clip(0, _MOST_DEPTH_PIXELS)
    sums, counts = np.bincount(depths.ravel(), deviations.ravel()), np.bincount(depths.ravel())
    mean_at_depth = (sums / counts.clip(1))[depths]
    ratios = blur(deviations / (mean_at_depth + 1e-12) * free, _POOLING_SIGMA_PIXELS, free.ndim)
    return mean_at_depth * ratios / (blur(free * 1.0, _POOLING_SIGMA_PIXELS, free.ndim) + 1e-9)
