"""What the plugin's layers look like, and what they record in their metadata."""

import itertools
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer
from napari.utils import Colormap, CyclicLabelColormap

from napari_frame import __version__
from napari_frame.arrays import boxes
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array, Box
from napari_frame.io import history
from napari_frame.io.images import noted_in, suffix_of
from napari_frame.plugin.layers import pixels
from napari_frame.tiling import lazy
from .geometry import Attributes, LayerData
from .pixels import Pixels

#: The key, in a layer's metadata, of the record of how the layer was made.
KEY = "napari_frame"
#: The mask of invented pixels gets coarser levels until a slice has at most this many pixels.
_MAX_COARSEST_SLICE_PIXELS = 2**19


def recorded(job: str, **facts: Any) -> Attributes:
    """Return the `metadata` attribute that gives a new layer its record of a job."""
    return {"metadata": {KEY: {"job": job, **facts, "version": __version__}}}


def record_of(layer: Layer) -> dict[str, Any]:
    """Return the record of how a layer was made. It is empty if the plugin did not make it."""
    record = layer.metadata.get(KEY)
    return record if isinstance(record, dict) else {}


def job_of(layer: Layer) -> str | None:
    """Return the job that made a layer, or None if it holds a user's image."""
    job = record_of(layer).get("job")
    return None if job == "read" else job


def history_of(layer: Layer | Mapping[str, Any]) -> tuple[str, ...]:
    """Return a line for each job that invented pixels of a layer. Give the layer or its record."""
    record = layer if isinstance(layer, Mapping) else record_of(layer)
    job, lines = record.get("job"), list(record.get("earlier", ()))
    if job == "retouch":  # Consecutive repairs that were filled in the same way share a line.
        for facts, group in itertools.groupby(record["repairs"], _way_of_filling):
            repairs = list(group)
            filled = pixels.union(
                (repair["pixels"] for repair in repairs), record["mask_pixels"].shape
            )
            seeds = [repair["seed"] for repair in repairs]
            lines.append(history.record(f"filled {len(filled)} pixels", seed=seeds, **facts))
    elif job in ("inpaint", "synthesize", "evidence"):
        action = (
            f"filled {len(record['mask_pixels'])} pixels" if job == "inpaint" else "synthesized"
        )
        lines.append(history.record(action, seed=record["seed"], **_way_of_filling(record)))
    return tuple(lines)


def _way_of_filling(record: Mapping[str, Any]) -> dict[str, Any]:
    facts = {name: record.get(name) for name in ("method", "settings", "estimate", "guide")}
    facts |= {name: record.get(name) for name in ("mix", "weights")}
    values = record.get("values")
    return facts | {"values": None if values == "intensities" else values}


def lineage(layer: Layer) -> dict[str, Any]:
    """Return what a result inherits from a layer: where it was read, and what was invented.

    `series` is the series within the file, and `place` is the layer's index among the layers that
    were opened from it. Both are None unless this plugin's reader opened the file.
    """
    record = record_of(layer)
    return {
        "file": file_of(layer),
        "series": record.get("series"),
        "place": record.get("place"),
        "invented_before": invented_in(layer),
        "earlier": history_of(record),
    }


def file_of(layer: Layer) -> str | None:
    """Return the file that a layer's pixels come from, through any results and split channels."""
    parent = layer.source.parent() if layer.source.parent else None
    path = layer.source.path or record_of(layer).get("file")
    return (
        str(Path(path).absolute()) if path and Path(path).exists() else parent and file_of(parent)
    )


def invented_in(layer: Layer) -> Pixels:
    """Return the pixels of a layer that fills have invented.

    They come from the layer's record or, if it has no record, from the note in its file.
    """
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
    pixel_sets = (record.get(key) for key in ("invented_before", "mask_pixels"))
    return pixels.union(
        (filled for filled in pixel_sets if filled is not None and filled.shape == shape), shape
    )


def invented_mask(invented: Pixels, name: str, placement: Attributes) -> LayerData:
    """Return a Labels layer of the invented pixels, which takes memory only for those.

    Pixels on the edge of an invented area have the label 1 and are yellow. Those inside have the
    label 2 and are transparent. A large layer has coarser levels, so that napari draws no more than
    the screen can show, and so that a single pixel does not vanish when zoomed out.
    """
    points, shape = pixels.coordinates(invented), np.array(invented.shape)
    levels = [invented]
    while math.prod(shape[-2:]) > _MAX_COARSEST_SLICE_PIXELS:
        points[-2:], shape[-2:] = points[-2:] // 2, (shape[-2:] + 1) // 2
        levels.append(pixels.at(points, tuple(shape.tolist())))
    stack = tuple(range(len(shape) - 2))
    data = [lazy.drawn(partial(_outlined, level), level.shape, np.uint8, stack) for level in levels]
    look = {"colormap": label_colours("yellow", "transparent"), "opacity": 1}
    attributes = {"name": f"{name} invented", "multiscale": len(data) > 1} | look | placement
    return data if len(data) > 1 else data[0], attributes | recorded("invented"), "labels"


def _outlined(invented: Pixels, box: Box) -> Array:
    """Return a box of labels: 1 on the edge of the invented areas of each slice, and 2 inside."""
    wider = boxes.around(box, (0,) * (len(box) - 2) + (1, 1), invented.shape)
    mask = pixels.draw(invented, wider)
    labels = mask.astype(np.uint8)
    if mask.any():
        inside = mask[..., 1:-1, 1:-1] & mask[..., :-2, 1:-1] & mask[..., 2:, 1:-1]
        labels[..., 1:-1, 1:-1] += inside & mask[..., 1:-1, :-2] & mask[..., 1:-1, 2:]
    return labels[boxes.within(box, wider)]


def is_rgb(layer: Layer) -> bool:
    """Return whether a layer's data has a last axis of colours."""
    return isinstance(layer, Image) and layer.rgb


def as_labels(look: Attributes, dtype: np.dtype[Any], channels: int) -> Attributes:
    """Return the appearance of categorical data: as labels if a Labels layer can hold it."""
    fits = channels == 1 and dtype.kind in "biu"
    return {"labels": True} if fits and not look.get("labels") else look


def label_colours(*colours: str) -> CyclicLabelColormap:
    """Return the colormap that shows labels from 1 up in some colours, over and over.

    With a dictionary of colours, napari would freeze for a second to compile its lookup.
    """
    return CyclicLabelColormap(["transparent", *colours])


def overlay(low: float, high: float) -> Attributes:
    """Return the appearance of a map that tints the image where it is above `low`."""
    colours = [(0.5, 0, 0.6, 0), (0.5, 0, 0.6, 1), (1, 0.2, 0.1, 1), (1, 1, 0.3, 1)]
    colormap = Colormap(colours, controls=[0, 0.01, 0.5, 1], name="texture overlay")
    return {"rgb": False, "colormap": colormap, "contrast_limits": (low, high), "opacity": 0.5}


def appearance(layer: Image | Labels) -> Attributes:
    """Return the attributes that make a new layer show the same values in the same colours."""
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
    """Return a layer for each channel of an image.

    The first layer covers what lies below it. Later Image layers are blended additively.
    """
    layers: list[Layer] = []
    for levels, options in zip(pyramids, map(dict, attributes), strict=True):
        slider_range = options.pop("contrast_limits_range", None)
        data, multiscale = (list(levels), True) if len(levels) > 1 else (levels[0], False)
        if options.pop("labels", False):
            # Label 0 is a material phase like any other label, so nothing may show through it.
            layer = Labels(
                data, multiscale=multiscale, **{"blending": "opaque", "opacity": 1} | options
            )
        else:
            blending = "additive" if layers else "translucent"
            layer = Image(data, multiscale=multiscale, **{"blending": blending} | options)
        if slider_range is not None:
            layer.contrast_limits_range = slider_range
        layers.append(layer)
    return layers
