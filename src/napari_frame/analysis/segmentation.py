"""Labelling each pixel by the model that explains its neighbourhood best."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import special

from napari_frame.arrays.picture import Picture
from napari_frame.arrays.resample import blur
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array
from napari_frame.methods.learning import FittedModel
from napari_frame.progress import Progress
from napari_frame.tiling.maps import map_tiles
from .scoring import detector_of, require_likelihood, working_values

#: No pixel's evidence against a model counts for more than this many nats.
_MOST_EVIDENCE_NATS = 1.0
#: The pixels' evidence is averaged by a Gaussian with this standard deviation.
_POOLING_SIGMA_PIXELS = 3.0
#: A label's energy at a pixel is lowered by this much if all its neighbours have that label.
_POTTS_COUPLING_NATS = 0.8
#: A pixel's neighbours are weighted by a Gaussian with this standard deviation.
_NEIGHBOUR_SIGMA_PIXELS = 9.0
#: A label's probability is proportional to exp(-this * its energy).
_INVERSE_TEMPERATURE = 10
#: The labels are smoothed by this many mean-field steps.
_MEAN_FIELD_STEPS = 5


def segment(picture: Picture, models: Sequence[FittedModel], progress: Progress) -> AnyArray:
    """Return the number, from 1 up, of the model that explains each pixel's surroundings best."""
    if not 1 < len(models) < 256:
        raise InputError(
            f"There are {len(models)} model(s). Give from 2 to 255, one for each texture."
        )
    require_likelihood(models, picture, "segment")
    return map_tiles(picture, models[0].ndim, partial(_labels, models), np.uint8, progress)


def _labels(models: Sequence[FittedModel], planes: Array, progress: Progress) -> Array:
    costs = []
    for done, model in enumerate(models):
        progress.report("Comparing the models", done / len(models))
        detector, levels = detector_of(model)
        values = working_values(model, planes)
        costs.append(detector.cost(levels, values) + model.encoding.cost(planes))
    ndim = planes.ndim - 1
    excess_costs = (costs - np.min(costs, axis=0)).clip(0, _MOST_EVIDENCE_NATS)
    evidence = blur(excess_costs, _POOLING_SIGMA_PIXELS, ndim)
    # Mean-field steps of a Potts prior: each pixel favours the likely labels of its neighbours.
    energy = evidence
    for _ in range(_MEAN_FIELD_STEPS):
        progress.report("Smoothing the labels", 1.0)
        shares = special.softmax(-_INVERSE_TEMPERATURE * energy, axis=0)
        energy = evidence - _POTTS_COUPLING_NATS * blur(shares, _NEIGHBOUR_SIGMA_PIXELS, ndim)
    return energy.argmin(axis=0) + 1
