"""A model as a layer: a swatch synthesized from it, with the model in its metadata."""

from typing import Any

import numpy as np
from napari.layers import Layer

from napari_frame import api
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array, Shape
from napari_frame.model import Model, unwrap
from napari_frame.progress import Listener
from .geometry import Attributes
from .records import metadata_for, record_of
from .results import as_labels

#: The side of a swatch, by the number of dimensions.
_SWATCH_SIDE_PIXELS = {1: 256, 2: 96, 3: 24}


def holds_model(layer: Layer) -> bool:
    """Return whether a layer holds a model."""
    return isinstance(record_of(layer).get("model"), Model)


def model_of(layer: Layer | Model) -> Model:
    """Return the model that a layer holds, for use with the functions of `napari_frame`.

    Parameters
    ----------
    layer : Image
        A layer from `learn`, or from opening a ``.frame`` file. A model is returned as it is.

    Raises
    ------
    InputError
        If the layer holds no model.

    Examples
    --------
    >>> scripting.model_of(scripting.learn(viewer, gravel, method="iid")).method
    'iid'
    """
    if isinstance(layer, Model):
        return layer
    if not isinstance(layer, Layer) or not holds_model(layer):
        raise InputError("The layer holds no model. Learn one, or open a .frame file.")
    return record_of(layer)["model"]


def swatch(model: Model, seed: int, listener: Listener | None = None) -> Array:
    """Return a small sample of a model."""
    shape = (_SWATCH_SIDE_PIXELS[model.ndim],) * model.ndim
    return api.synthesize(model, shape, guide=ramp_guide(model, shape), rng=seed, progress=listener)


def ramp_guide(model: Model, shape: Shape) -> Array | None:
    """Return a guide that ramps through its values left to right, if the model needs a guide."""
    encoding = unwrap(model).guide
    return None if encoding is None else np.moveaxis(encoding.ramp(shape), 0, -1)


def model_record(job: str, model: Model, looks: list[Attributes], **facts: Any) -> Attributes:
    """Return the metadata of a model's layer.

    `looks` has the appearance of each layer of a texture that is drawn from the model.
    """
    facts |= {"method": model.method, "settings": model.settings}
    return metadata_for(job, model=model, looks=looks, **facts)


def default_looks(model: Model) -> list[Attributes]:
    """Return each layer's appearance, for textures of a model that was not learnt from layers."""
    if model.categorical and model.channels == 1:
        return [as_labels({"rgb": False}, model.dtype, 1)]
    if model.channels in (3, 4) and model.dtype == np.uint8:
        return [{"rgb": True}]
    colours = ("green", "magenta", "cyan", "yellow") if model.channels > 1 else ("gray",)
    return [{"rgb": False, "colormap": colours[i % len(colours)]} for i in range(model.channels)]


def swatch_layer(swatch: Array, model: Model, look: Attributes) -> tuple[AnyArray, Attributes]:
    """Return the data and appearance of a model's layer, an Image even for a categorical model."""
    look = {"rgb": False} if look.get("labels") else look
    return layer_data(swatch, model, look["rgb"])[0], look


def layer_data(texture: AnyArray, model: Model, rgb: bool) -> list[AnyArray]:
    """Return a model's texture as the data of one RGB layer, or of one layer for each channel.

    A signal becomes an image of one row.
    """
    axis = model.channel_axis
    axis = -1 if axis and texture.ndim > model.ndim + 1 else axis  # A volume from sections.
    pixels = texture[..., None] if axis is None else np.moveaxis(texture, axis, -1)
    pixels = pixels[None] if model.ndim == 1 else pixels
    return [pixels] if rgb else [pixels[..., channel] for channel in range(model.channels)]
