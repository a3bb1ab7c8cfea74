"""What the plugin's layers look like, and what they record in their metadata."""

from collections.abc import Sequence
from typing import Any

from napari.layers import Image, Layer

from napari_frame import __version__
from napari_frame.hints import AnyArray
from napari_frame.plugin.layers.geometry import Attributes

#: The key, in a layer's metadata, of the record of how the layer was made.
KEY = "napari_frame"


def recorded(job: str, **facts: Any) -> Attributes:
    """The attribute that gives a new layer its record."""
    return {"metadata": {KEY: {"job": job, **facts, "version": __version__}}}


def record_of(layer: Layer) -> dict[str, Any]:
    """How a layer was made. It is empty for a layer that the plugin did not make."""
    record = layer.metadata.get(KEY)
    return record if isinstance(record, dict) else {}


def appearance(layer: Image) -> Attributes:
    """What makes a new layer show the same values in the same colours."""
    return {
        "rgb": layer.rgb,
        "colormap": layer.colormap,
        "contrast_limits": tuple(layer.contrast_limits),
        "contrast_limits_range": tuple(layer.contrast_limits_range),
        "gamma": layer.gamma,
        "interpolation2d": layer.interpolation2d,
        "rendering": layer.rendering,
    }


def channel_layers(
    pyramids: Sequence[Sequence[AnyArray]], attributes: Sequence[Attributes]
) -> list[Image]:
    """The layers of one image. The first covers what lies below, and the others add to it."""
    layers: list[Image] = []
    for levels, own in zip(pyramids, map(dict, attributes), strict=True):
        slider = own.pop("contrast_limits_range", None)
        layer = Image(
            list(levels) if len(levels) > 1 else levels[0],
            multiscale=len(levels) > 1,
            blending="additive" if layers else "translucent",
            **own,
        )
        if slider is not None:
            layer.contrast_limits_range = slider
        layers.append(layer)
    return layers
