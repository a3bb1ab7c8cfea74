"""Judging an image by a model: where it is unlikely, and which of several models explains it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from napari_frame.arrays.examples import gather
from napari_frame.arrays.picture import Picture
from napari_frame.arrays.resample import blur, bridged
from napari_frame.compute import serial_blas
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array, Floats, Mask
from napari_frame.jobs.learning import Learner
from napari_frame.jobs.mapping import map_tiles
from napari_frame.methods import DEFAULT
from napari_frame.methods.model import Model
from napari_frame.methods.multiscale.settings import MultiscaleSettings
from napari_frame.methods.multiscale.texture import Multiscale
from napari_frame.progress import Progress
from napari_frame.pursuit.loop import PursuitSettings

#: Robust learning starts with too few textons to give a defect any of its own. Each round
#: leaves out the places that the round before found most surprising, if they stood out at all.
_TEXTONS = (4, 24, 96)
_STANDS_OUT = 3.0
_LEFT_OUT = 0.1
#: No pixel's evidence against a model counts for more than this many nats.
_MOST_EVIDENCE = 1.0
#: Evidence is pooled by a Gaussian of this width. Labels then pull on their neighbours.
_POOL, _PULL, _ROUNDS = 3.0, 0.8, 5


def anomaly(picture: Picture, source: Model | int, seed: int, progress: Progress) -> AnyArray:
    """The map of surprise under a model, or under one of so many dimensions that is learnt."""
    learning, mapping = progress.split(2 * isinstance(source, int), 1)
    model = source if isinstance(source, Model) else _robust_model(picture, source, seed, learning)
    _check(model, picture, "find defects")
    _check_scale([model], picture)
    return map_tiles(picture, model.ndim, partial(_surprise, model), np.float32, mapping)


def segment(picture: Picture, models: Sequence[Model], progress: Progress) -> AnyArray:
    """The number, from 1 up, of the model that explains each pixel's neighbourhood best."""
    if not 1 < len(models) < 256:
        raise InputError(
            f"There are {len(models)} model(s). Give from 2 to 255, one for each texture."
        )
    for model in models:
        _check(model, picture, "segment")
    if len({model.ndim for model in models}) > 1:
        raise InputError(
            "The models differ in their dimensions. Learn all from slices, or all from volumes."
        )
    _check_scale(models, picture)
    return map_tiles(picture, models[0].ndim, partial(_labels, models), np.uint8, progress)


def _check(model: Model, picture: Picture, job: str) -> None:
    model._check(picture)
    if not isinstance(model._texture, Multiscale):
        raise InputError(
            f"A {model.method!r} model cannot {job}: it gives no likelihood for a single place. "
            f"Learn one with the method {DEFAULT!r}."
        )


def _check_scale(models: Sequence[Model], picture: Picture) -> None:
    """Refuse an image whose values are foreign to every model, going by a tile of it."""
    pixels = gather([picture], [None], models[0].ndim, appetite=1, seed=0).pixels()
    refusals = [model._coding.refusal(pixels) for model in models]
    if all(refusals):
        raise InputError(refusals[0])


def _robust_model(picture: Picture, ndim: int, seed: int, progress: Progress) -> Model:
    settings = MultiscaleSettings(
        pursuit=PursuitSettings(max_features=0), keep_pixels=False, scales=3
    )
    learner = Learner(DEFAULT, settings, ndim)
    crops = whole = gather([picture], [None], ndim, learner.appetite // 2, seed)
    for textons, part in zip(_TEXTONS, progress.split(*[1] * len(_TEXTONS)), strict=True):
        fitting, judging = part.split(1, 1)
        learner = replace(learner, settings=replace(settings, textons=textons))
        model = learner.fit(crops, learner.channel_axis(picture), seed, fitting)
        if textons != _TEXTONS[-1]:
            with serial_blas():
                maps = [_surprise(model, planes, judging) for planes in whole.planes]
            limit = max(np.quantile(np.concatenate(maps, axis=None), 1 - _LEFT_OUT), _STANDS_OUT)
            kept = (
                region & (own <= limit) for region, own in zip(whole.regions, maps, strict=True)
            )
            crops = replace(whole, regions=tuple(kept))
    return model


def _working(model: Model, planes: Array) -> tuple[Multiscale, Floats, Mask]:
    """A model's texture, planes in its working form, and which pixels are finite."""
    assert isinstance(model._texture, Multiscale)
    finite = np.asarray(np.isfinite(planes).all(axis=0))
    return model._texture, bridged(model._coding.encode(planes, finite), finite), finite


def _surprise(model: Model, planes: Array, progress: Progress) -> Floats:
    """Pixels that are not finite, or have a colour that the example lacks, stand out too."""
    progress.report("Looking for defects", 0.0)
    texture, values, finite = _working(model, planes)
    scores = np.maximum(texture.surprise(values), model._coding.foreignness(planes))
    return np.where(finite, scores, np.float32(100))


def _labels(models: Sequence[Model], planes: Array, progress: Progress) -> Array:
    costs = []
    for done, model in enumerate(models):
        progress.report("Comparing the models", done / len(models))
        texture, values, _ = _working(model, planes)
        costs.append(texture.cost(values) + model._coding.cost(planes))
    ndim = planes.ndim - 1
    evidence = blur((costs - np.min(costs, axis=0)).clip(0, _MOST_EVIDENCE), _POOL, ndim)
    # Mean-field steps of a Potts prior: a place leans toward what its neighbours believe.
    energy = evidence
    for _ in range(_ROUNDS):
        progress.report("Smoothing the labels", 1.0)
        energy = evidence - _PULL * blur(special.softmax(-10 * energy, axis=0), 3 * _POOL, ndim)
    return energy.argmin(axis=0) + 1
