"""Several fills of the same holes. A measurement's spread over the fills is its error bar."""

from functools import partial
from typing import Any

import numpy as np

from napari_frame.arrays.canvas import Canvas
from napari_frame.arrays.picture import Picture, laid_out
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array, Rng
from napari_frame.methods.learning import FittedModel, Learner
from napari_frame.progress import Progress
from napari_frame.tiling.inpainting import fill_holes


def impute(
    picture: Picture,
    mask: Any,
    source: FittedModel | Learner,
    samples: int,
    seed: int,
    progress: Progress,
) -> AnyArray:
    """Return `samples` filled copies of the image along a new first axis."""
    check_samples(samples)
    copies = np.concatenate([picture.planes] * samples)
    filled = fill_holes(picture, mask, source, partial(_fills, samples), seed, progress, copies)
    return np.stack(
        [
            laid_out(filled[start : start + picture.channels], picture.channel_axis)
            for start in range(0, len(filled), picture.channels)
        ]
    ).astype(picture.planes.dtype, copy=False)


def check_samples(samples: int) -> None:
    """Raise `InputError` unless there are at least two fills, which a deviation needs."""
    if not isinstance(samples, int | np.integer) or samples < 2:
        raise InputError(f"samples={samples!r} gives no deviation. Give a whole number from 2 up.")


def _fills(samples: int, model: FittedModel, canvas: Canvas, rng: Rng, progress: Progress) -> Array:
    fills = model.texture.imputations(canvas, samples, rng, progress)
    return np.concatenate([model.encoding.decode(fill) for fill in fills])
