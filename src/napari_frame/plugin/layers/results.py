"""Making the plugin's layers, and what they look like."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer
from napari.utils import Colormap, CyclicLabelColormap

from napari_frame.arrays import boxes
from napari_frame.hints import AnyArray, Array, Box
from napari_frame.plugin.layers import pixels
from napari_frame.tiling import lazy
from .geometry import Attributes, LayerData
from .pixels import Pixels
from .records import metadata_for

#: The mask of invented pixels gets coarser levels until a slice has at most this many pixels.
_MAX_COARSEST_SLICE_PIXELS = 2**19
#: About how many pixels a `subsample` has.
_SUBSAMPLE_PIXELS = 2**16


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
    data = [
        lazy.from_boxes(partial(_draw_outlined, level), level.shape, np.uint8, stack)
        for level in levels
    ]
    look = {"colormap": label_colours("yellow", "transparent"), "opacity": 1}
    attributes = {"name": f"{name} invented", "multiscale": len(data) > 1} | look | placement
    return data if len(data) > 1 else data[0], attributes | metadata_for("invented"), "labels"


def _draw_outlined(invented: Pixels, box: Box) -> Array:
    """Return a box of labels: 1 on the edge of the invented areas of each slice, and 2 inside."""
    wider = boxes.around(box, (0,) * (len(box) - 2) + (1, 1), invented.shape)
    mask = pixels.draw(invented, wider)
    labels = mask.astype(np.uint8)
    if mask.any():
        above_and_below = mask[..., :-2, 1:-1] & mask[..., 2:, 1:-1]
        left_and_right = mask[..., 1:-1, :-2] & mask[..., 1:-1, 2:]
        labels[..., 1:-1, 1:-1] += mask[..., 1:-1, 1:-1] & above_and_below & left_and_right
    return labels[boxes.within(box, wider)]


def subsample(layer: Image) -> Array:
    """Return every n-th pixel along each axis of a layer that is in memory, to judge it by."""
    step = 1 + int((layer.data.size / _SUBSAMPLE_PIXELS) ** (1 / layer.ndim))
    return layer.data[(np.s_[::step],) * layer.ndim]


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
    """Return a layer for each channel of an image, given its levels and its attributes.

    The attributes are those of napari's constructors, and two more: `labels` asks for a Labels
    layer, and `contrast_limits_range` is set afterwards. The first layer covers what lies below
    it. Later Image layers are blended additively.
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
