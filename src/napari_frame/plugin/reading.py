"""The files that napari opens through this plugin, as layers: images, outlines and models."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.layers import Image, Layer
from napari.utils import Colormap

from napari_frame.errors import InputError, warn
from napari_frame.hints import AnyArray
from napari_frame.io.drawing import planes_of
from napari_frame.io.images import read_image, world_of
from napari_frame.io.outlines import drawing_of, read_outlines
from napari_frame.io.paths import stem_of
from napari_frame.io.stored import StoredImage
from napari_frame.io.units import Scale
from napari_frame.model import load
from .layers import geometry, models, pixels, results
from .layers.geometry import Attributes, LayerData
from .layers.records import file_of, job_of, metadata_for, record_in, record_of
from .layers.selections import looks_like_mask

#: An image with more channels is taken for a spectrum, and gets one layer with a slider.
_MAX_CHANNEL_LAYERS = 16
#: The largest number of images that are opened from one file.
_MAX_IMAGES_PER_FILE = 8
#: The diameter of the points and lines for which a file gives no width.
_DEFAULT_DIAMETER_PIXELS = 3.0
#: The colormaps that an image's channels get, in turn.
_CHANNEL_COLORMAPS = ("green", "magenta", "cyan", "yellow", "red", "blue")
#: The label in napari for each axis letter of a `StoredImage`.
_AXIS_NAMES = {"T": "t", "C": "c", "Z": "z", "Y": "y", "X": "x"}


def image_layers(path: Path) -> list[LayerData]:
    """Return a layer for each channel of a file's image, and its mask of invented pixels.

    If the file holds further images, their layers come first in the list and are hidden.
    """
    first, name = read_image(path), stem_of(path)
    layers: list[LayerData] = []
    for series in range(1, min(first.others + 1, _MAX_IMAGES_PER_FILE)):
        title = first.choices[series] if first.choices else series + 1
        with suppress(InputError):  # Skip an image that napari cannot show.
            series_layers = _layers_of(read_image(path, series), f"{name} {title}", series)
            layers += [
                (data, attributes | {"visible": False}, kind)
                for data, attributes, kind in series_layers
            ]
    if first.others >= _MAX_IMAGES_PER_FILE:
        warn(f"Only the first {_MAX_IMAGES_PER_FILE} of the {first.others + 1} images were opened.")
    layers += _layers_of(first, name, 0)
    for place, (_, attributes, _) in enumerate(layers):
        record_in(attributes).update(file=str(path.absolute()), place=place)
    return layers


def _layers_of(image: StoredImage, name: str, series: int) -> Iterator[LayerData]:
    """Yield an image as one layer or as a layer for each channel, and then any invented mask."""
    if image.data.dtype.kind == "c":
        raise InputError(f"{name} holds complex values, which napari cannot show. Use the command.")
    shape, channel_axis = image.data.shape, image.channel_axis
    count = 1 if channel_axis is None else shape[channel_axis]
    is_rgb = image.axes[-1] == "S" and image.colour == "rgb" and count in (3, 4)
    is_split = not is_rgb and 1 < count <= _MAX_CHANNEL_LAYERS
    axes = [  # Those that get a slider, or are shown.
        axis
        for axis, (letter, length) in enumerate(zip(image.axes, shape, strict=True))
        if (length > 1 or letter in "YX") and not (axis == channel_axis and (is_rgb or is_split))
    ]
    if len(axes) < 2:
        raise InputError(f"{name} is a signal, which napari cannot show. Use the command.")
    placement, spatial = _calibration(image, axes), tuple(shape[axis] for axis in axes)
    invented_indices = np.zeros(0, int) if image.invented is None else image.invented
    points = np.array(np.unravel_index(invented_indices, shape))

    for channel in range(count if is_split else 1):
        index: list[Any] = [slice(None) if axis in axes else 0 for axis in range(len(shape))]
        title, display, invented = name, _display_attributes(image, is_rgb), points
        if channel_axis is not None and (is_rgb or is_split):
            index[channel_axis] = channel if is_split else slice(None)
        if is_split:
            names = image.channel_names if len(image.channel_names) == count else ()
            title = f"{name} {names[channel] if names else channel + 1}"
            invented = points[:, points[channel_axis] == channel]
            if not image.labels:
                display["colormap"] = _CHANNEL_COLORMAPS[channel % len(_CHANNEL_COLORMAPS)]
            if channel > 0:
                display["blending"] = "additive"
        levels = _distinct([level[tuple(index)] for level in image.levels])
        record = metadata_for(
            "read", series=series, invented_before=pixels.at(invented[axes], spatial)
        )
        attributes = {"name": title, "multiscale": len(levels) > 1} | display | placement | record
        kind = "labels" if image.labels else "image"
        yield levels if len(levels) > 1 else levels[0], attributes, kind
    if invented_indices.size:
        mask = results.invented_mask(pixels.at(points[axes], spatial), name, placement)
        record_in(mask[1])["series"] = series
        yield mask


def _distinct(levels: list[AnyArray]) -> list[AnyArray]:
    """Return the first pyramid level of each shape, since napari requires levels to shrink."""
    return list({level.shape: level for level in levels[::-1]}.values())[::-1]


def _calibration(image: StoredImage, axes: list[int]) -> Attributes:
    """Return the scale, units and labels of some axes, as layer attributes."""
    letters = [image.axes[axis] for axis in axes]
    scales = [_shown_scale(image.scales.get(letter)) for letter in letters]
    return {
        "scale": [scale.size for scale in scales],
        "units": [scale.unit or "pixel" for scale in scales],
        "axis_labels": [
            _AXIS_NAMES.get(letter, str(place - len(axes))) for place, letter in enumerate(letters)
        ],
    }


def _shown_scale(scale: Scale | None) -> Scale:
    """Return a file's pixel size for a layer. A screen's dots per inch are no physical size."""
    if not scale or scale.is_of_screen:
        return Scale(1.0, "")
    return Scale(scale.to("micrometer"), "micrometer") if scale.unit == "inch" else scale


def _display_attributes(image: StoredImage, is_rgb: bool) -> Attributes:
    """Return the layer attributes that show an image in the colours that its file specifies."""
    if image.palette is None:
        colours = {"colormap": "gray_r"} if image.min_is_white else {}
        return {} if image.labels else {"rgb": is_rgb} | colours
    palette = image.palette / 255
    if image.labels:
        return {"colormap": {None: "transparent", **dict(enumerate(palette))}, "opacity": 1}
    colormap = Colormap(palette[:, :3], name="palette of the file")
    return {"rgb": False, "colormap": colormap, "contrast_limits": (0, len(palette) - 1)}


def outline_layer(path: Path) -> LayerData:
    """Return a file's outlines as a Shapes layer, which lies over the top image of the viewer."""
    image, viewer = None, napari.current_viewer()
    for layer in viewer.layers if viewer else ():
        if isinstance(layer, Image) and not looks_like_mask(layer):
            image = layer if job_of(layer) in (None, "retouch", "inpaint") else image
    figures = read_outlines(
        path, _DEFAULT_DIAMETER_PIXELS, cache(lambda: _world_coordinates_of(image, path))
    )
    erasers = [figure for figure in figures if figure.erases]
    # Outlines that name no slice, or that have no stack to lie in, show in every slice.
    is_in_stack = image is not None and image.ndim > 2 and any(f.planes for f in figures)
    stack = _stack_of(image) if is_in_stack else StoredImage((np.empty((0, 0)),), "YX")
    lengths = stack.data.shape[:-2]
    shapes, kinds, widths = [], [], []
    for figure in figures:
        if not figure.erases and (drawing := drawing_of(figure, erasers)):
            planes = planes_of(figure, stack) if is_in_stack else {}
            counts = [1 if axis in planes else length for axis, length in enumerate(lengths)]
            for index in np.ndindex(*counts):
                plane_index = [planes.get(axis, step) for axis, step in enumerate(index)]
                corners = drawing.corners[:, ::-1]
                shapes.append(np.hstack([np.tile(plane_index, (len(corners), 1)), corners]))
                kinds.append(drawing.kind)
                widths.append(drawing.width or 1.0)
    if not shapes:
        raise InputError(f"{path} holds no outline.")
    display = {"face_color": "red", "edge_color": "red", "opacity": 0.6, "edge_width": widths}
    attributes = {"name": path.stem, "shape_type": kinds} | display | metadata_for("read")
    if image is not None:
        axes = range(image.ndim)[-stack.data.ndim :]
        attributes |= geometry.placement_of_axes(image, axes)
    return shapes, attributes, "shapes"


def _stack_of(image: Layer) -> StoredImage:
    """Return a stand-in image with a layer's shape and axis letters, which stores no pixels."""
    letters = {name: letter for letter, name in _AXIS_NAMES.items()}
    axes = "".join(letters.get(label.lower(), "Q") for label in image.axis_labels[:-2])
    shape = geometry.shape_of(image)
    return StoredImage((np.broadcast_to(0, shape),), f"{axes}YX")


def _world_coordinates_of(image: Layer | None, path: Path) -> Any:
    if image is None or not (file := file_of(image)):
        raise InputError(f"{path} is in sky coordinates. Open its FITS image first.")
    return world_of(Path(file), record_of(image).get("series") or 0)


def model_layer(path: Path) -> LayerData:
    """Return a layer that holds a model and shows a swatch of its texture.

    The layer is placed to the left of the other layers, so that it is not mistaken for part of an
    image.
    """
    model = load(path)
    looks = models.default_looks(model)
    swatch, display = models.swatch_layer(models.swatch(model, seed=0), model, looks[0])
    viewer, left = napari.current_viewer(), 0
    if viewer and viewer.layers:
        left = min(np.nan_to_num(viewer.layers.extent.world[0, -1]), 0)
    *other_sides, width = swatch.shape[:-1] if display["rgb"] else swatch.shape
    translate = [0] * len(other_sides) + [left - (1 + geometry.GAP_SHARE) * width]
    attributes = display | {"name": path.stem, "translate": translate}
    return swatch, attributes | models.model_record("open", model, looks), "image"
