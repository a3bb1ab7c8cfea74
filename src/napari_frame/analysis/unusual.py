"""Finding what does not belong to the texture and has no look-alikes: a fold, ink or a trail."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from napari_frame.analysis import surprise
from napari_frame.arrays.examples import read_crops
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
#: Shading is subtracted if it makes up more than this share of the variance.
_SHADING_VARIANCE_SHARE = 0.8
#: The number of textons in each round of robust learning. The first round has too few to spend one
#: on a defect.
_TEXTONS_BY_ROUND = (4, 24, 96)
#: After each round, this share of the places with the highest scores is left out of learning.
#: Ordinary places are never left out.
_LEFT_OUT_SHARE = 0.1
#: A place that has less than this share of the highest score nearby is only the halo of a defect.
_HALO_SCORE_SHARE = 0.25
#: The side of the window in which that highest score is sought.
_HALO_WINDOW_PIXELS = 41
#: A pixel is near damage if a window with this side around it holds a damaged pixel.
_NEAR_DAMAGE_WINDOW_PIXELS = 9
#: An object is ignored if more than this share of it is near damage. The damaged pixels were
#: interpolated before scoring, which makes their surroundings look unusual.
_NEAR_DAMAGE_SHARE = 0.8
#: An object is taken for part of the specimen if this many other objects look like it.
_LOOKALIKE_COUNT = 3
#: The weight of an object's score rises from 0 to 1 between these two novelties.
_NOVELTY_RAMP = (0.3, 0.7)


def unusual_scores(model: FittedModel, planes: Array, known: Mask, model_given: bool) -> Floats:
    """Return a score of how unlikely each known place is under the model.

    If the model was learnt from these planes and not given by the user, shading is subtracted
    first, and the scores of objects that have look-alikes are lowered.
    """
    scores, values = _unusual(model, planes if model_given else _levelled(planes, known), known)
    return scores if model_given else _without_lookalikes(scores, values, known)


def _levelled(planes: Array, known: Mask) -> Floats:
    """Return the planes minus any strong shading, whose brightest corner would look unusual."""
    known = known & np.isfinite(planes).all(axis=0)
    values = np.where(known, planes, 0).astype(float)
    size = np.abs(values).max() or 1
    trend = quadratic_trend(values / size, known)[:, known]
    if (
        not known.any()
        or trend.var(axis=1).sum()
        <= _SHADING_VARIANCE_SHARE * (values[:, known] / size).var(axis=1).sum()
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
    """Return the scores, lowered in halos and in objects that have look-alikes.

    Lowered scores are compressed to below the threshold, so that they keep their order.
    """
    flagged = scores > THRESHOLD
    if not flagged.any():
        return scores
    cores = flagged & (scores > _HALO_SCORE_SHARE * greatest(scores, _HALO_WINDOW_PIXELS))
    objects = ndimage.label(flagged & ndimage.binary_fill_holes(cores))[0]
    novelty = Lookalikes(values, scores < ORDINARY).novelty(objects, _LOOKALIKE_COUNT)
    weights = np.interp(novelty, _NOVELTY_RAMP, (0, 1))
    share_near_damage = (
        ndimage.mean(greatest(~known, _NEAR_DAMAGE_WINDOW_PIXELS), objects, range(len(weights)))
        if not known.all()
        else 0
    )
    weights[share_near_damage > _NEAR_DAMAGE_SHARE] = weights[0] = 0
    room = THRESHOLD - ORDINARY
    below_threshold = np.minimum(scores, THRESHOLD - room**2 / (room + (scores - ORDINARY).clip(0)))
    return np.maximum(below_threshold, scores * weights[objects]).astype(np.float32)


def robust_model(picture: Picture, ndim: int, seed: int, progress: Progress) -> FittedModel:
    """Return a model of the picture's texture that has not learnt its defects."""
    settings = MultiscaleSettings(
        pursuit=PursuitSettings(max_features=0), keep_pixels=False, scales=3
    )
    learner = Learner(DEFAULT, settings, ndim)
    crops = read_crops([picture], [None], ndim, learner.max_pixels // 2, seed)
    with ThreadPoolExecutor(cores()) as pool:
        search = partial(surprise.findings, with_shadows=False, progress=SILENT)
        sound = [~is_certain(found) for found in pool.map(search, (c.planes for c in crops))]
    regions = [crop.known & is_sound for crop, is_sound in zip(crops, sound, strict=True)]
    planes = [_levelled(crop.planes, region) for crop, region in zip(crops, regions, strict=True)]
    kept = regions
    for textons, part in progress.over(_TEXTONS_BY_ROUND):
        learner = replace(learner, settings=replace(settings, textons=textons))
        crops = [Picture(p, None, ~region) for p, region in zip(planes, kept, strict=True)]
        model = learner.fit(crops, learner.channel_axis(picture), seed, part)
        if textons != _TEXTONS_BY_ROUND[-1]:
            with serial_blas(), ThreadPoolExecutor(cores()) as pool:
                scores = [found for found, _ in pool.map(partial(_unusual, model), planes, sound)]
            pooled = np.concatenate(scores, axis=None)
            limit = np.maximum(np.quantile(pooled, 1 - _LEFT_OUT_SHARE), ORDINARY)
            kept = [region & (s <= limit) for region, s in zip(regions, scores, strict=True)]
    return model
