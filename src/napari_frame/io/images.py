"""Reading an image, and its note of invented pixels, in the format that its name gives."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_frame.arrays.picture import as_array
from napari_frame.errors import InputError
from napari_frame.hints import Ints, Shape
from napari_frame.io import invented
from .chunks import reading
from .paths import format_module, located
from .stored import StoredImage


def read_image(path: Path, series: int = 0) -> StoredImage:
    """Return one of a file's images. A large one is read on demand."""
    path, number = located(path, series)
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    with reading(path):
        image = format_module(path).read(path, number or 0)
        pixels = invented.pixels_in(note_of(path), number or 0, image.data.shape)
    as_array(image.data, f"image {path}", complex_too=True)
    return replace(image, invented=pixels)


def noted_in(path: Path, shape: Shape) -> Ints | None:
    """Return the flat indices of the invented pixels of a file's image, reading no pixels.

    The result is None unless the file's note has exactly one image of this shape.
    """
    with reading(path):
        return invented.pixels_of_shape(note_of(path), shape)


def world_of(path: Path, series: int) -> Any:
    """Return the WCS of one of a file's images, which outlines on the sky need."""
    if not hasattr(module := format_module(path), "world"):
        raise InputError(f"{path} has no sky coordinates. Save the regions in image coordinates.")
    return module.world(path, series)


def note_of(path: Path) -> bytes:
    """Return a file's note of invented pixels, from the file itself or from its sidecar."""
    if hasattr(module := format_module(path), "note"):
        return module.note(path)
    sidecar = invented.sidecar_of(path)
    return sidecar.read_bytes() if sidecar.is_file() else b""
