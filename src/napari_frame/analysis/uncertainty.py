"""How much the fills of a hole differ."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from napari_frame.arrays.canvas import Canvas
from napari_frame.arrays.picture import Picture
from napari_frame.arrays.resample import blur
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Floats, Mask, Rng
from napari_frame.methods.gaussian_field import GaussianField
from napari_frame.methods.learning import FittedModel, Learner
from napari_frame.methods.multiscale.method import Multiscale
from napari_frame.progress import Progress
from napari_frame.tiling.inpainting import fill_holes

#: A few fills give a noisy spread, so neighbours pool theirs over this many pixels.
_POOL = 3.0
#: Beyond this depth, the rim no longer narrows the spread by much.
_DEEP = 8
#: A normal distribution's standard deviation, over its mean absolute one. The latter is measured,
#: since one fill with a bright object in it would decide the former.
_NORMAL = np.sqrt(np.pi / 2)
#: Fills of real patches follow the rim, and miss what it gives no sign of. The stationary Gaussian
#: field does not, so this share of its spread is added, from so many samples of so many steps.
_UNSEEN, _FIELDS, _STEPS = 0.15, 6, 30


def uncertainty(
    picture: Picture,
    mask: Any,
    source: FittedModel | Learner,
    samples: int,
    seed: int,
    progress: Progress,
) -> AnyArray:
    """The deviation of so many fills at each masked pixel, and 0 elsewhere."""
    if not isinstance(samples, int | np.integer) or samples < 2:
        raise InputError(f"samples={samples!r} gives no deviation. Give a whole number from 2 up.")
    if getattr(source.settings, "categorical", False):
        raise InputError("Labels have no standard deviation. Compare several fills instead.")
    zeros = np.zeros_like(picture.planes, np.result_type(picture.planes.dtype, np.float32))
    return fill_holes(picture, mask, source, partial(_deviation, samples), seed, progress, zeros)


def _deviation(
    samples: int, model: FittedModel, canvas: Canvas, rng: Rng, progress: Progress
) -> Floats:
    """Return the deviation of the truth from the mean estimate, as the fills suggest it."""
    texture, encoding = model.texture, model.encoding
    averaging, drawing, widening = progress.split(2, 2 * samples, 1)
    scale = encoding.scale.reshape(-1, *[1] * canvas.free.ndim)
    mean = texture.mean(canvas, rng, averaging)
    centre = encoding.decode(mean) / scale

    def spread(fills: Iterable[Floats]) -> Floats:
        gaps = np.mean([np.abs(encoding.decode(own) / scale - centre) for own in fills], axis=0)
        return _NORMAL * np.array([_pooled(own, canvas.free) for own in gaps])

    found = spread(texture.samples(canvas, samples, rng, drawing))
    if isinstance(texture, Multiscale):
        field, parts = GaussianField(texture.any_spectrum, canvas), widening.split(*[1] * _FIELDS)
        found += _UNSEEN * spread(mean + field.deviation(_STEPS, rng, part) for part in parts)
    return found * scale


def _pooled(gaps: Floats, free: Mask) -> Floats:
    """Return the gaps averaged over neighbours, keeping their steep rise from the rim inward."""
    depths = ndimage.distance_transform_cdt(free).clip(0, _DEEP)
    sums, counts = np.bincount(depths.ravel(), gaps.ravel()), np.bincount(depths.ravel())
    usual = (sums / counts.clip(1))[depths]
    shares = blur(gaps / (usual + 1e-12) * free, _POOL, free.ndim)
    return usual * shares / (blur(free * 1.0, _POOL, free.ndim) + 1e-9)
