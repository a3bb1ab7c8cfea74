"""The functions through which napari reads and writes models, images and outlines."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from napari.utils.notifications import show_info

from napari_frame.errors import InputError
from napari_frame.io.outlines import could_hold_outlines
from napari_frame.io.paths import suffix_of
from napari_frame.model import Model, pixel_notice
from .layers.geometry import Attributes, LayerData
from .layers.records import record_in
from .notices import as_plain_text
from .reading import image_layers, model_layer, outline_layer
from .saving import note_saved, save_layers

Paths: TypeAlias = str | Sequence[str]


def get_reader(path: Paths) -> Callable[[Paths], list[LayerData]] | None:
    """Return the function that reads a path, or None to leave the path to other plugins.

    Web addresses, folders of files, several images to be stacked, and files of unknown content are
    all left to other plugins.
    """
    paths = _listed(path)
    if all(path.suffix.lower() == ".frame" for path in paths):
        return _read
    is_readable = paths[0].exists() and (suffix_of(paths[0]) or could_hold_outlines(paths[0]))
    return _read if is_readable and len(paths) == 1 else None


def write(path: str, data: Any, attributes: Attributes) -> list[str]:
    """Save the model that a layer holds, and return a list of the one path written."""
    model = record_in(attributes).get("model")
    if not isinstance(model, Model):
        raise InputError(
            "Only a model can be saved as a .frame file, and this layer holds none. "
            "Select a model layer, or save this one as an image."
        )
    path = path if path.lower().endswith(".frame") else f"{path}.frame"
    with as_plain_text():
        model.save(path)
    if model.holds_pixels:
        show_info(pixel_notice(model))
    return [path]


def write_channels(path: str, layers: Sequence[LayerData]) -> list[str]:
    """Save Image layers as the channels of one image, and return a list of the one path written."""
    target = Path(path if suffix_of(Path(path)) else f"{path}.tif")
    try:
        with as_plain_text():
            save_layers(target, layers)
    except InputError as error:  # `Layer.save` takes a ValueError to mean that there is no writer.
        raise OSError(str(error)) from error
    note_saved(target, layers)
    return [str(target)]


def write_layer(path: str, data: Any, attributes: Attributes) -> list[str]:
    """Save an Image or a Labels layer, and return a list of the one path written."""
    return write_channels(path, [(data, attributes, "image" if "rgb" in attributes else "labels")])


def _read(paths: Paths) -> list[LayerData]:
    layers = []
    with as_plain_text():
        for path in _listed(paths):
            if path.suffix.lower() == ".frame":
                layers.append(model_layer(path))
            else:
                layers += image_layers(path) if suffix_of(path) else [outline_layer(path)]
    return layers


def _listed(path: Paths) -> list[Path]:
    return [Path(path)] if isinstance(path, str | os.PathLike) else list(map(Path, path))
