"""Mixing several models into one, and reading a guide as the weights of the mixture's parts."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_frame.arrays.encoding import Encoding
from napari_frame.arrays.examples import as_examples, known_pixels
from napari_frame.arrays.picture import is_lazy
from napari_frame.compute import serial_blas
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array, Floats
from napari_frame.methods import DEFAULT
from napari_frame.settings import updated
from .learning import FittedModel
from .multiscale.exemplar import Exemplar
from .multiscale.method import Multiscale
from .multiscale.mixing import Mixed


def mix(models: Sequence[FittedModel], weights: Any) -> FittedModel:
    """Return the mixture of some models. A model that is itself a mixture adds all its parts."""
    _check(models)
    shares, crops = [], []
    with serial_blas():
        for model, weight in zip(models, _normalised(weights, len(models)), strict=True):
            texture = model.texture
            assert isinstance(texture, Multiscale)
            examples = texture.examples if isinstance(texture, Mixed) else [texture.source]
            shares += list(weight * texture.weights) if isinstance(texture, Mixed) else [weight]
            crops += [model.as_crop(example) for example in examples]
        # The palettes are dropped, because a mixture takes values between those of its parts.
        encoding = replace(Encoding.fit(known_pixels(crops), stretched=True), palettes=())
    exemplars = [Exemplar(part.values, part.region) for part in as_examples(crops, encoding)]
    first, keep_pixels = models[0], any(model.texture.holds_pixels for model in models)
    settings: Any = updated(first.settings, {"keep_pixels": keep_pixels})
    mixed = Mixed.of(exemplars, np.array(shares), settings)
    return FittedModel(DEFAULT, settings, first.ndim, first.channel_axis, encoding, mixed)


def _check(models: Sequence[FittedModel]) -> None:
    if len(models) < 2:
        raise InputError("A mixture takes a list of two or more models.")
    for model in models:
        if not isinstance(model.texture, Multiscale):
            raise InputError(
                f"This {model.method!r} model cannot be mixed, since a mixture is made of patches "
                f"and it has none. Learn the textures with the method {DEFAULT!r}."
            )
        if model.guide:
            raise InputError(
                "A model that was learnt with a guide cannot be mixed, since a mixture takes its "
                "guide for the weights. Learn it without one."
            )
    kinds = {f"{m.ndim}-D, {m.encoding.channels} channel(s), {m.encoding.dtype}" for m in models}
    if len(kinds) > 1:
        found = "; ".join(sorted(kinds))
        raise InputError(
            f"The models cannot be mixed, since they are not of one kind ({found}). Give the "
            "examples the same dimensions, channels and dtype, and learn again."
        )


def _normalised(weights: Any, count: int) -> Floats:
    try:
        shares = np.ones(count) if weights is None else np.array(weights, float)
    except (TypeError, ValueError):
        shares = np.zeros(0)
    are_weights = (np.isfinite(shares) & (shares >= 0)).all() and shares.any()
    if shares.shape != (count,) or not are_weights:
        raise InputError(
            f"The weights {weights!r:.60} do not fit. Give {count} numbers from 0 up, one for each "
            "model and not all 0."
        )
    return shares / shares.sum()


def weight_planes(guide: AnyArray, weights: Floats) -> AnyArray:
    """Return the weight of each part at each pixel, given a guide's planes.

    The guide has a channel for each part, or labels from 1 up, or one share that runs through the
    parts. The mixture's `weights` apply where the guide gives no part any weight.

    The result is lazy if the guide is, and a wrong value is then refused only when the result is
    computed. A single channel of integers is read once now, to tell labels from shares.
    """
    count = len(weights)
    if len(guide) not in (1, count):
        raise InputError(
            f"The guide has {len(guide)} channels and the mixture {count} parts. Give one channel "
            "for each part, or a single one."
        )
    holds_labels = guide.dtype.kind in "iu" and len(guide) == 1 and int(guide.max()) <= count
    if not is_lazy(guide):
        return _weights(guide, weights, holds_labels)
    guide = guide.rechunk({0: -1})
    chunks = (count,), *guide.chunks[1:]
    meta = np.empty((0,) * guide.ndim, np.float32)
    return guide.map_blocks(_weights, weights, holds_labels, chunks=chunks, meta=meta)


def _weights(guide: Array, default_weights: Floats, holds_labels: bool) -> Floats:
    count, column = len(default_weights), (-1, *[1] * (guide.ndim - 1))
    values = guide.astype(np.float32)
    is_share = len(guide) == 1 and not holds_labels
    if is_share and guide.dtype.kind == "u":
        values /= np.iinfo(guide.dtype).max
    highest = 1 if is_share else np.inf
    if not (np.isfinite(values) & (values >= 0) & (values <= highest)).all():
        raise InputError(
            "The guide does not hold weights. Give shares from 0 to 1, an image from black to "
            f"white, labels from 1 to {count}, or a channel of weights for each part."
        )
    if holds_labels:
        values = (values == np.arange(1, count + 1).reshape(column)).astype(np.float32)
    elif is_share:  # As the guide goes from 0 to 1, the weight passes from part to part.
        values = (1 - np.abs(values * (count - 1) - np.arange(count).reshape(column))).clip(0)
    values = np.where(values.any(axis=0), values, default_weights.reshape(column))
    return (values / values.sum(axis=0)).astype(np.float32)
