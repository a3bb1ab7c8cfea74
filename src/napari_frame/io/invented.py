"""The note in a saved file that says which of its pixels were invented.

It is JSON. For each of the file's images, by its number, it has the `shape`, and as `pixels` the
steps from one flat index to the next: little-endian int64, deflated, in base 64.
"""

import base64
import json
import math
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from napari_frame.hints import Ints, Shape

#: The name of the note where a format names such things.
NAME = "napari_frame_invented"
#: A note of more pixels than this is not read.
_MOST_PIXELS = 2**27


def beside(path: Path) -> Path:
    """Return the file that holds the note of an image whose format has no place for it."""
    return path.with_name(f"{path.name}.invented.json")


def with_pixels(note: bytes, series: int, shape: Shape, pixels: Ints) -> bytes:
    """Return a note in which one image has these sorted, flat indices."""
    steps = zlib.compress(np.diff(pixels, prepend=0).astype("<i8").tobytes())
    entry = {"shape": list(map(int, shape)), "pixels": base64.b64encode(steps).decode()}
    return json.dumps(_entries(note) | {str(series): entry}).encode()


def pixels_in(note: bytes, series: int | str, shape: Shape) -> Ints | None:
    """Return an image's flat indices, or None if the note has none that fit its shape."""
    try:
        entry, most = _entries(note)[str(series)], min(math.prod(shape), _MOST_PIXELS)
        steps = zlib.decompressobj().decompress(base64.b64decode(entry["pixels"]), 8 * most)
        pixels = np.frombuffer(steps, "<i8").cumsum()
        fits = tuple(entry["shape"]) == shape and 0 <= pixels.min() <= pixels.max() < math.prod(
            shape
        )
    except (KeyError, TypeError, ValueError, zlib.error):
        return None
    return pixels if fits else None


def pixels_of_shape(note: bytes, shape: Shape) -> Ints | None:
    """Return the flat indices of the only image of some shape that the note has, or else None."""
    found = [pixels_in(note, series, shape) for series in _entries(note)]
    found = [pixels for pixels in found if pixels is not None]
    return found[0] if len(found) == 1 else None


def _entries(note: bytes) -> dict[str, Any]:
    try:
        return dict(json.loads(note))
    except (TypeError, ValueError, RecursionError):
        return {}
