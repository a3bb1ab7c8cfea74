"""The model of a volume, made from models of its sections."""

from collections.abc import Sequence

from napari_frame.arrays.canvas import Canvas, Example
from napari_frame.arrays.encoding import Encoding
from napari_frame.arrays.examples import as_examples, known_pixels
from napari_frame.compute import serial_blas
from napari_frame.errors import InputError
from napari_frame.methods import DEFAULT
from napari_frame.progress import SILENT
from napari_frame.seeds import stream
from .learning import FittedModel
from .multiscale.volume import Volume

#: If a model does not keep its example, a sample with this side is drawn to replace it.
_SAMPLE_SIDE_PIXELS = 320


def from_sections(models: Sequence[FittedModel]) -> FittedModel:
    """Return the model of a volume, given a 2-D model of its sections across each of its axes."""
    _check(models)
    first, distinct = models[0], {model.texture: model for model in models}
    with serial_blas():
        crops = [model.as_crop(_section(model)) for model in distinct.values()]
        encoding = Encoding.fit(known_pixels(crops), first.texture.stretched)
        examples = dict(zip(distinct, as_examples(crops, encoding), strict=True))
        sections = [examples[model.texture] for model in models]
        texture = Volume.learn(sections, first.settings, stream(0), SILENT)
    # Channels that came first stay first, and any others come last.
    channel_axis = first.channel_axis if first.channel_axis in (None, 0) else 3
    return FittedModel(first.method, first.settings, 3, channel_axis, encoding, texture)


def makes_volumes(model: FittedModel) -> bool:
    """Return whether a volume can be made from a model's sections."""
    is_supported = model.method == DEFAULT or getattr(model.settings, "categorical", False)
    return is_supported and model.ndim == 2 and not model.guide


def _section(model: FittedModel) -> Example:
    """Return the example that a model keeps, or else a sample of the model."""
    if example := model.texture.example:
        return example
    canvas = Canvas.blank(model.encoding.components, (_SAMPLE_SIDE_PIXELS, _SAMPLE_SIDE_PIXELS))
    return Example(model.texture.sample(canvas, stream(0), SILENT), canvas.free)


def _check(models: Sequence[FittedModel]) -> None:
    if len(models) != 3 or any(model.ndim != 2 for model in models):
        raise InputError(
            "A volume takes one 2-D model, or a list of three: of the sections across z, y and x."
        )
    if any(model.guide for model in models):
        raise InputError("A volume from sections cannot follow a guide. Learn a model without one.")
    if not all(map(makes_volumes, models)):
        raise InputError(
            f"Only the method {DEFAULT!r} makes a volume from sections or, for phases, "
            "NestedSettings(categorical=True). Learn with one of those, or give a 2-D shape."
        )
    kinds = {f"{m.method}, {m.encoding.channels} channel(s), {m.encoding.dtype}" for m in models}
    if len(kinds) > 1:
        found = "; ".join(sorted(kinds))
        raise InputError(f"The models are not of one kind ({found}). Learn all three alike.")
