"""Finding what does not belong to the texture and has no look-alikes: a fold, ink or a trail."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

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
from .findings import THRESHOLD, is_damage
from .lookalikes import Lookalikes
from .scoring import detector_of, working_values
from .surprise import find_damage

#: A place with a lower score than this is ordinary.
ORDINARY_SCORE = 3.0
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
    if model_given:
        return _model_scores(model, planes, known)[0]
    scores, values = _model_scores(model, _without_shading(planes, known), known)
    return _without_lookalikes(scores, values, known)


def _without_shading(planes: Array, known: Mask) -> Floats:
    """Return the planes minus any strong shading, whose brightest corner would look unusual."""
    result, known = planes.astype(float), known & np.isfinite(planes).all(axis=0)
    if not known.any():
        return result
    values = np.where(known, result, 0)
    scale = np.abs(values).max() or 1  # Dividing by this keeps the variances from overflowing.
    values /= scale
    trend = quadratic_trend(values, known)[:, known]
    if trend.var(axis=1).sum() > _SHADING_VARIANCE_SHARE * values[:, known].var(axis=1).sum():
        result[:, known] -= scale * (trend - trend.mean(axis=1, keepdims=True))
    return result


def _model_scores(model: FittedModel, planes: Array, known: Mask) -> tuple[Floats, Floats]:
    """Return how unlikely each known place or its colour is, and the working values."""
    detector, levels = detector_of(model)
    values = working_values(model, planes, known)
    scores = np.maximum(detector.scores(levels, values), model.encoding.residual(planes))
    return scores * known, values


def _without_lookalikes(scores: Floats, values: Floats, known: Mask) -> Floats:
    """Return the scores, lowered in halos and in objects that have look-alikes.

    Lowered scores are compressed to below the threshold, so that they keep their order.
    """
    flagged = scores > THRESHOLD
    if not flagged.any():
        return scores
    cores = flagged & (scores > _HALO_SCORE_SHARE * greatest(scores, _HALO_WINDOW_PIXELS))
    objects = ndimage.label(flagged & ndimage.binary_fill_holes(cores))[0]
    novelty = Lookalikes(values, scores < ORDINARY_SCORE).novelty(objects, _LOOKALIKE_COUNT)
    weights = np.interp(novelty, _NOVELTY_RAMP, (0, 1))
    weights[0] = 0  # The label 0 holds the halos and all that is not flagged.
    if not known.all():
        near_damage = greatest(~known, _NEAR_DAMAGE_WINDOW_PIXELS)
        weights[ndimage.mean(near_damage, objects, range(len(weights))) > _NEAR_DAMAGE_SHARE] = 0
    # This hyperbola leaves the ordinary score with a slope of 1, and never reaches the threshold.
    room, excess = THRESHOLD - ORDINARY_SCORE, (scores - ORDINARY_SCORE).clip(0)
    below_threshold = np.minimum(scores, THRESHOLD - room**2 / (room + excess))
    return np.maximum(below_threshold, scores * weights[objects]).astype(np.float32)


def robust_model(picture: Picture, ndim: int, seed: int, progress: Progress) -> FittedModel:
    """Return a model of the picture's texture that has not learnt its defects."""
    settings = MultiscaleSettings(
        pursuit=PursuitSettings(max_features=0), keep_pixels=False, scales=3
    )
    learner = Learner(DEFAULT, settings, ndim)
    crops = read_crops([picture], [None], ndim, learner.max_pixels // 2, seed)
    with ThreadPoolExecutor(cores()) as pool:
        search = partial(find_damage, with_shadows=False, progress=SILENT)
        sound = [~is_damage(found) for found in pool.map(search, [crop.planes for crop in crops])]
    regions = [crop.known & is_sound for crop, is_sound in zip(crops, sound, strict=True)]
    planes = list(map(_without_shading, [crop.planes for crop in crops], regions))
    kept = regions
    for textons, part in progress.over(_TEXTONS_BY_ROUND):
        learner = replace(learner, settings=replace(settings, textons=textons))
        crops = [Picture(p, None, ~region) for p, region in zip(planes, kept, strict=True)]
        model = learner.fit(crops, learner.channel_axis(picture), seed, part)
        if textons != _TEXTONS_BY_ROUND[-1]:
            with serial_blas(), ThreadPoolExecutor(cores()) as pool:
                scored = pool.map(partial(_model_scores, model), planes, sound)
                score_maps = [scores for scores, _ in scored]
            limit = np.quantile(np.concatenate(score_maps, axis=None), 1 - _LEFT_OUT_SHARE)
            ordinary = [scores <= np.maximum(limit, ORDINARY_SCORE) for scores in score_maps]
            kept = list(map(np.logical_and, regions, ordinary))
    return model
