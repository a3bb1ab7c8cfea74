"""Finding what does not belong to the texture and has no look-alikes: a fold, ink or a trail."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from napari_frame.analysis import surprise
from napari_frame.arrays.examples import gather
from napari_frame.arrays.picture import Picture
from napari_frame.arrays.resample import greatest
from napari_frame.compute import cores, serial_blas
from napari_frame.filters.pursuit import PursuitSettings
from napari_frame.hints import Array, Floats, Mask
from napari_frame.methods import DEFAULT
from napari_frame.methods.learning import FittedModel, Learner
from napari_frame.methods.multiscale.kriging import quadratic_trend
from napari_frame.methods.multiscale.settings import MultiscaleSettings
from napari_frame.progress import SILENT, Progress
from .findings import THRESHOLD, is_certain
from .lookalikes import Lookalikes
from .scoring import encoded

#: A place with a lower score than this is ordinary.
ORDINARY = 3.0
#: Shading is taken off where it makes up more than this share of the variance.
_SHADING = 0.8
#: Robust learning starts with too few textons to give a defect any of its own.
_TEXTONS = (4, 24, 96)
#: Each round leaves out this share of the places, the least likely, unless they are ordinary.
_LEFT_OUT = 0.1
#: A place with less than this share of the highest score within so wide a window is a halo.
_HALO, _HALO_WIDTH = 0.25, 41
#: So is a thing that lies mostly within so wide a window of damage, for which values were made up.
_BESIDE, _MOSTLY = 9, 0.8
#: A thing is one of many if so many others look like it. Its score counts between these novelties.
_OTHERS, _LONE = 3, (0.3, 0.7)


def unusual_scores(model: FittedModel, planes: Array, known: Mask, given: bool) -> Floats:
    """Return how unlikely each known place is. Unless the model was `given`, look-alikes excuse."""
    scores, values = _unusual(model, planes if given else _levelled(planes, known), known)
    return scores if given else _without_lookalikes(scores, values, known)


def _levelled(planes: Array, known: Mask) -> Floats:
    """Return planes less their shading, where its brightest corner would pass for a defect."""
    known = known & np.isfinite(planes).all(axis=0)
    values = np.where(known, planes, 0).astype(float)
    size = np.abs(values).max() or 1
    trend = quadratic_trend(values / size, known)[:, known]
    if (
        not known.any()
        or trend.var(axis=1).sum() <= _SHADING * (values[:, known] / size).var(axis=1).sum()
    ):
        return planes.astype(float)
    levelled = planes.astype(float)
    levelled[:, known] -= size * (trend - trend.mean(axis=1, keepdims=True))
    return levelled


def _unusual(model: FittedModel, planes: Array, known: Mask) -> tuple[Floats, Floats]:
    """Return how unlikely each known place or its colour is, and the working values."""
    detector, levels, values = encoded(model, planes, known)
    return np.maximum(
        detector.scores(levels, values), model.encoding.residual(planes)
    ) * known, values


def _without_lookalikes(scores: Floats, values: Floats, known: Mask) -> Floats:
    """Return the scores, lowered in halos and in things that are one of many. Their order stays."""
    flagged = scores > THRESHOLD
    if not flagged.any():
        return scores
    cores = flagged & (scores > _HALO * greatest(scores, _HALO_WIDTH))
    things = ndimage.label(flagged & ndimage.binary_fill_holes(cores))[0]
    novelty = Lookalikes(values, scores < ORDINARY).novelty(things, _OTHERS)
    kept = np.interp(novelty, _LONE, (0, 1))
    beside = (
        ndimage.mean(greatest(~known, _BESIDE), things, range(len(kept))) if not known.all() else 0
    )
    kept[beside > _MOSTLY] = kept[0] = 0
    room = THRESHOLD - ORDINARY
    below = np.minimum(scores, THRESHOLD - room**2 / (room + (scores - ORDINARY).clip(0)))
    return np.maximum(below, scores * kept[things]).astype(np.float32)


def robust_model(picture: Picture, ndim: int, seed: int, progress: Progress) -> FittedModel:
    """Return a model of the picture's texture that has not learnt its defects."""
    settings = MultiscaleSettings(
        pursuit=PursuitSettings(max_features=0), keep_pixels=False, scales=3
    )
    learner = Learner(DEFAULT, settings, ndim)
    crops = gather([picture], [None], ndim, learner.max_pixels // 2, seed)
    with ThreadPoolExecutor(cores()) as pool:
        search = partial(surprise.findings, with_shadows=False, progress=SILENT)
        sound = [~is_certain(found) for found in pool.map(search, crops.planes)]
    regions = tuple(map(np.logical_and, crops.regions, sound))
    crops = whole = replace(
        crops, planes=tuple(map(_levelled, crops.planes, regions)), regions=regions
    )
    for textons, part in progress.over(_TEXTONS):
        learner = replace(learner, settings=replace(settings, textons=textons))
        model = learner.fit(crops, learner.channel_axis(picture), seed, part)
        if textons != _TEXTONS[-1]:
            with serial_blas(), ThreadPoolExecutor(cores()) as pool:
                maps = [own for own, _ in pool.map(partial(_unusual, model), whole.planes, sound)]
            limit = max(np.quantile(np.concatenate(maps, axis=None), 1 - _LEFT_OUT), ORDINARY)
            kept = (
                region & (own <= limit) for region, own in zip(whole.regions, maps, strict=True)
            )
            crops = replace(whole, regions=tuple(kept))
    return model
