"""What the plugin's layers look like, and what they record in their metadata."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer
from napari.utils import Colormap

from napari_frame import __version__
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray
from napari_frame.io import history
from napari_frame.io.images import noted_in, suffix_of
from napari_frame.plugin.layers import pixels
from .geometry import Attributes
from .pixels import Pixels

#: The key, in a layer's metadata, of the record of how the layer was made.
KEY = "napari_frame"


def recorded(job: str, **facts: Any) -> Attributes:
    """The attribute that gives a new layer its record."""
    return {"metadata": {KEY: {"job": job, **facts, "version": __version__}}}


def record_of(layer: Layer) -> dict[str, Any]:
    """How a layer was made. It is empty for a layer that the plugin did not make."""
    record = layer.metadata.get(KEY)
    return record if isinstance(record, dict) else {}


def history_of(layer: Layer | Mapping[str, Any]) -> tuple[str, ...]:
    """Return a line for each job that invented pixels of a layer, given it or its record."""
    record = layer if isinstance(layer, Mapping) else record_of(layer)
    job, earlier = record.get("job"), tuple(record.get("earlier", ()))
    if job not in ("inpaint", "retouch", "synthesize", "evidence") or record.get("repairs") == ():
        return earlier
    action = (
        f"filled {len(record['mask_pixels'])} pixels" if "mask_pixels" in record else "synthesized"
    )
    seed = [own["seed"] for own in record["repairs"]] if job == "retouch" else record["seed"]
    facts = {name: record.get(name) for name in ("estimate", "guide")}
    facts["values"] = None if record.get("values") == "intensities" else record.get("values")
    line = history.record(action, record["method"], record["settings"], seed, **facts)
    return (*earlier, line)


def invented_in(layer: Layer) -> Pixels:
    """Return the pixels of a layer that fills have invented, by its record or else by its file."""
    shape, path = tuple(layer.data.shape[: layer.ndim]), Path(layer.source.path or "")
    if not record_of(layer) and suffix_of(path) and path.exists():
        with suppress(InputError):
            if (flat := noted_in(path, tuple(layer.data.shape))) is not None:
                return pixels.at(
                    np.array(np.unravel_index(flat, layer.data.shape))[: layer.ndim], shape
                )
    return invented_of(record_of(layer), shape)


def invented_of(record: Mapping[str, Any], shape: tuple[int, ...]) -> Pixels:
    """Return the invented pixels of a record, given the shape of its layer."""
    found = (record.get(key) for key in ("invented_before", "mask_pixels"))
    return pixels.union((own for own in found if own is not None and own.shape == shape), shape)


def is_rgb(layer: Layer) -> bool:
    """Whether a layer's data has a last axis of colours."""
    return isinstance(layer, Image) and layer.rgb


def as_labels(look: Attributes, dtype: np.dtype[Any], channels: int) -> Attributes:
    """The appearance for phases: that of labels, if a Labels layer can hold their values."""
    fits = channels == 1 and dtype.kind in "biu"
    return {"labels": True} if fits and not look.get("labels") else look


def overlay(low: float, high: float) -> Attributes:
    """Return the appearance of a map that tints the image where it is above `low`."""
    colours = [(0.5, 0, 0.6, 0), (0.5, 0, 0.6, 1), (1, 0.2, 0.1, 1), (1, 1, 0.3, 1)]
    colormap = Colormap(colours, controls=[0, 0.01, 0.5, 1], name="texture overlay")
    return {"rgb": False, "colormap": colormap, "contrast_limits": (low, high), "opacity": 0.5}


def appearance(layer: Image | Labels) -> Attributes:
    """What makes a new layer show the same values in the same colours."""
    if isinstance(layer, Labels):
        return {"labels": True, "colormap": layer.colormap}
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
) -> list[Layer]:
    """The layers of one image. The first covers what lies below, and the others add to it."""
    layers: list[Layer] = []
    for levels, own in zip(pyramids, map(dict, attributes), strict=True):
        slider = own.pop("contrast_limits_range", None)
        data, multiscale = (list(levels), True) if len(levels) > 1 else (levels[0], False)
        if own.pop("labels", False):
            # Label 0 is a phase like the others, so nothing may show through it.
            layer = Labels(data, multiscale=multiscale, blending="opaque", opacity=1, **own)
        else:
            blending = "additive" if layers else "translucent"
            layer = Image(data, multiscale=multiscale, blending=blending, **own)
        if slider is not None:
            layer.contrast_limits_range = slider
        layers.append(layer)
    return layers
