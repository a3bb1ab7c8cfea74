"""The note in a saved file that says which of its pixels were invented.

The note is JSON with an entry for each image, under the image's number. An entry has the image's
`shape`, and as `pixels` the differences between consecutive flat indices: little-endian int64,
deflated, in base 64.
"""

import base64
import json
import math
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from napari_frame.hints import Ints, Shape

#: The name of the attribute, column or comment that holds the note.
NAME = "napari_frame_invented"
#: At most this many pixels are read from an entry of a note.
_MAX_NOTED_PIXELS = 2**27


def sidecar_of(path: Path) -> Path:
    """Return the file that holds the note of an image whose format has no place for it."""
    return path.with_name(f"{path.name}.invented.json")


def with_pixels(note: bytes, series: int, shape: Shape, pixels: Ints) -> bytes:
    """Return a note in which one image has these sorted, flat indices."""
    steps = zlib.compress(np.diff(pixels, prepend=0).astype("<i8").tobytes())
    entry = {"shape": list(map(int, shape)), "pixels": base64.b64encode(steps).decode()}
    return json.dumps(_entries(note) | {str(series): entry}).encode()


def pixels_in(note: bytes, series: int | str, shape: Shape) -> Ints | None:
    """Return an image's flat indices, or None if the note has none that fit its shape."""
    size = math.prod(shape)
    max_bytes = 8 * min(size, _MAX_NOTED_PIXELS)
    try:
        entry = _entries(note)[str(series)]
        steps = zlib.decompressobj().decompress(base64.b64decode(entry["pixels"]), max_bytes)
        pixels = np.frombuffer(steps, "<i8").cumsum()
        fits = tuple(entry["shape"]) == shape and 0 <= pixels.min() <= pixels.max() < size
    except (KeyError, TypeError, ValueError, zlib.error):
        return None
    return pixels if fits else None


def pixels_of_shape(note: bytes, shape: Shape) -> Ints | None:
    """Return the flat indices of the note's image of a shape, or None unless there is just one."""
    candidates = [pixels_in(note, series, shape) for series in _entries(note)]
    candidates = [pixels for pixels in candidates if pixels is not None]
    return candidates[0] if len(candidates) == 1 else None


def _entries(note: bytes) -> dict[str, Any]:
    try:
        return dict(json.loads(note))
    except (TypeError, ValueError, RecursionError):
        return {}
