"""What finding defects and segmenting share: the models that can do so, and their input."""

from collections.abc import Sequence

import numpy as np

from napari_frame.arrays.examples import known_pixels, read_crops
from napari_frame.arrays.picture import Picture
from napari_frame.arrays.resample import interpolate_gaps
from napari_frame.errors import InputError
from napari_frame.hints import Array, Floats, Mask
from napari_frame.methods import DEFAULT
from napari_frame.methods.learning import FittedModel
from napari_frame.methods.multiscale.likelihood import DefectDetector
from napari_frame.methods.multiscale.method import Multiscale
from napari_frame.methods.multiscale.textons import Textons


def require_likelihood(models: Sequence[FittedModel], picture: Picture, job: str) -> None:
    """Refuse models that cannot score a picture's places, or whose values are on another scale."""
    for model in models:
        if model.guide:
            raise InputError(f"A model with a guide cannot {job}. Learn one without.")
        model.check(picture)
        if not isinstance(model.texture, Multiscale):
            raise InputError(
                f"This {model.method!r} model cannot {job}: it gives no likelihood for a single "
                f"place. Learn one with the method {DEFAULT!r}."
            )
    if len({model.ndim for model in models}) > 1:
        raise InputError(
            "The models differ in their dimensions. Learn all from slices, or all from volumes."
        )
    pixels = known_pixels(read_crops([picture], [None], models[0].ndim, max_pixels=1, seed=0))
    mismatches = [model.encoding.scale_mismatch(pixels) for model in models]
    if all(mismatches):
        raise InputError(mismatches[0])
    for model in models:
        detector_of(model)  # It is learnt now, so that no worker of a cluster repeats that.


def detector_of(model: FittedModel) -> tuple[DefectDetector, Sequence[Textons]]:
    """Return a model's detector and its textons at each scale. They are learnt on first use."""
    assert isinstance(model.texture, Multiscale)
    judge = model.texture.judge
    assert judge.detector
    return judge.detector, judge.levels


def working_values(model: FittedModel, planes: Array, known: Mask | bool = True) -> Floats:
    """Return planes in the model's working form, with unknown and missing pixels interpolated."""
    usable = np.asarray(np.isfinite(planes).all(axis=0) & known)
    return interpolate_gaps(model.encoding.encode(planes, usable), usable)
