"""How much the fills of a hole differ."""

from functools import partial
from typing import Any

import numpy as np

from napari_frame.arrays.canvas import Canvas
from napari_frame.arrays.coding import Coding
from napari_frame.arrays.picture import Picture
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Floats
from napari_frame.jobs.inpainting import paint
from napari_frame.jobs.learning import Learner
from napari_frame.methods.model import Model
from napari_frame.methods.texture import Texture
from napari_frame.progress import Progress


def uncertainty(
    picture: Picture,
    mask: Any,
    source: Model | Learner,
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
    return paint(picture, mask, source, partial(_deviation, samples), seed, progress, zeros)


def _deviation(
    samples: int,
    texture: Texture,
    coding: Coding,
    canvas: Canvas,
    rng: np.random.Generator,
    progress: Progress,
) -> Floats:
    """The root mean square distance of the fills from the mean estimate."""
    averaging, drawing = progress.split(1, samples)
    scale = coding.scale.reshape(-1, *[1] * canvas.free.ndim)
    mean = coding.decode(texture.mean(canvas, rng, averaging)) / scale
    fills = texture.samples(canvas, samples, rng, drawing)
    return (
        np.sqrt(sum((coding.decode(fill) / scale - mean) ** 2 for fill in fills) / samples) * scale
    )
