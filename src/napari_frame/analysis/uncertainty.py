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

#: A few fills give a noisy spread, so neighbours pool theirs over this many pixels.
_POOL = 3.0
#: Beyond this depth, the rim no longer narrows the spread by much.
_DEEP = 8
#: A normal distribution's standard deviation, over its mean absolute one. The latter is measured,
#: since one fill with a bright object in it would decide the former.
_NORMAL = np.sqrt(np.pi / 2)
#: The band is tried on at least this many pixels where there is room, with this many fills.
_ENOUGH_PIXELS, _TRIAL_FILLS = 2000, 6
#: What this many trial holes say counts half, and they change the band by at most this factor.
_HALF_TRUST, _MOST_FACTOR = 4, 2.0


def uncertainty(
    picture: Picture,
    mask: Any,
    source: FittedModel | Learner,
    samples: int,
    seed: int,
    progress: Progress,
) -> AnyArray:
    """The deviation of so many fills at each masked pixel, and 0 elsewhere."""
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
    """Return the factor that makes the band hold in trial holes. With none, it is 1."""
    windows, ratios = trials(picture, mask, source.ndim, _ENOUGH_PIXELS, stream(seed)), []
    estimator = partial(_moments, min(samples, _TRIAL_FILLS))
    for (window, labels), part in progress.over(windows):
        zeros = np.zeros((2 * picture.channels, *labels.shape))
        with suppress(InputError):  # What the trial holes leave may be too little to learn from.
            found = fill_holes(window, labels, without_pixels(source), estimator, seed, part, zeros)
            centres, deviations = np.split(found[:, labels > 0], 2)
            errors = np.abs(window.planes[:, labels > 0] - centres)
            ratios.append(
                np.divide(errors, deviations, out=np.ones_like(errors), where=deviations > 0)
            )
    if not ratios:
        return 1.0
    factor = np.quantile(np.hstack(ratios), 0.9) / scipy.stats.norm.ppf(0.95)
    holes = sum(trial.holes for trial in windows)
    return float(np.clip(factor, 1 / _MOST_FACTOR, _MOST_FACTOR) ** (holes / (holes + _HALF_TRUST)))


def _moments(
    samples: int, model: FittedModel, canvas: Canvas, rng: Rng, progress: Progress
) -> Floats:
    """Return the channels of some fills' centre, and then those of their deviation about it."""
    scale = model.encoding.scale.reshape(-1, *[1] * canvas.free.ndim)
    drawn = model.texture.imputations(canvas, samples, rng, progress)
    fills = np.array([model.encoding.decode(fill) / scale for fill in drawn])
    # The mean estimate is taken on the working scale, where a bright object has little pull.
    centre = model.encoding.decode(drawn.mean(axis=0)) / scale
    gaps = np.abs(fills - centre).mean(axis=0) * _NORMAL * np.sqrt(samples / (samples - 1))
    return np.concatenate([centre * scale, [_pooled(each, canvas.free) for each in gaps] * scale])


def _pooled(gaps: Floats, free: Mask) -> Floats:
    """Return the gaps averaged over neighbours, keeping their steep rise from the rim inward."""
    depths = ndimage.distance_transform_cdt(free).clip(0, _DEEP)
    sums, counts = np.bincount(depths.ravel(), gaps.ravel()), np.bincount(depths.ravel())
    usual = (sums / counts.clip(1))[depths]
    shares = blur(gaps / (usual + 1e-12) * free, _POOL, free.ndim)
    return usual * shares / (blur(free * 1.0, _POOL, free.ndim) + 1e-9)
