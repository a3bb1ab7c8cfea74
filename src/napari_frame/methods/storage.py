"""The model file: a zip of one JSON document and the ``.npy`` arrays that it names.

The classes that a file is read into are found from the fields' type hints, never from the file.
"""

import dataclasses
import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from napari_frame.atomic import replacing
from napari_frame.errors import InputError
from napari_frame.hints import Array

FORMAT = "napari-frame model"
VERSION = 2
_DOCUMENT = "model.json"
#: Limits on what a file may unpack to. Real models are a few megabytes.
_MOST_BYTES = 2**29
_MOST_DOCUMENT_BYTES = 2**24

_DAMAGE = (
    zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError,
    LookupError, TypeError, ValueError,
)  # fmt: skip


def write(path: str | os.PathLike[str], parts: Mapping[str, Any]) -> None:
    """Write named trees of dataclasses, tuples, arrays and plain values."""
    arrays: list[Array] = []
    document = {name: _encode(part, arrays) for name, part in parts.items()}
    with replacing(path) as draft, zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive:
        text = json.dumps({"format": FORMAT, "version": VERSION, **document}, indent=1)
        archive.writestr(_DOCUMENT, text)
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w") as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def _encode(value: Any, arrays: list[Array]) -> Any:
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": f"{len(arrays) - 1}.npy"}
    if dataclasses.is_dataclass(value):
        return {f.name: _encode(getattr(value, f.name), arrays) for f in dataclasses.fields(value)}
    if isinstance(value, tuple):
        return [_encode(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[Callable[[str, Any], Any]]:
    """Open a file, and give a function that reads one of its parts as a class."""
    name = os.fspath(path)
    try:
        with zipfile.ZipFile(path) as archive:
            document = _document(archive, name)
            yield lambda part, kind: _decode(document[part], kind, archive)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{name} is not a napari-frame model, or is cut short or damaged. "
            "Copy it again, or learn and save the model again."
        ) from error


def _document(archive: zipfile.ZipFile, name: str) -> dict[str, Any]:
    size = sum(member.file_size for member in archive.infolist())
    if archive.getinfo(_DOCUMENT).file_size > _MOST_DOCUMENT_BYTES or size > _MOST_BYTES:
        raise InputError(
            f"{name} unpacks to {size / 2**20:,.0f} MiB, too large for a model. "
            "Check that it is the right file."
        )
    document = json.loads(archive.read(_DOCUMENT))
    if document["format"] != FORMAT:
        raise ValueError("another format")
    if document["version"] > VERSION:
        raise InputError(
            f"{name} has format version {document['version']}, and this release reads up to "
            f"{VERSION}. Upgrade napari-frame."
        )
    return _from_version_1(document) if document["version"] == 1 else document


def _from_version_1(document: dict[str, Any]) -> dict[str, Any]:
    """Its default model has no pixels, and a table of look-alike sites that nothing reads."""
    if document["model"]["method"] == "multiscale":
        del document["texture"]["census"]
        document["texture"]["exemplar"] = None
    return document


def _decode(value: Any, kind: Any, archive: zipfile.ZipFile) -> Any:
    if kind is Any:
        return value
    if get_origin(kind) in (Union, UnionType):
        return _decode(value, _member(value, get_args(kind)), archive)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        hints = get_type_hints(kind)
        return kind(**{name: _decode(value[name], hints[name], archive) for name in value})
    if get_origin(kind) is tuple:
        return tuple(_decode(item, get_args(kind)[0], archive) for item in value)
    if isinstance(value, dict):
        return _array(archive.read(value["array"]))
    if kind not in (int, float, bool, str, type(None)) and value not in get_args(kind):
        raise TypeError(f"expected {kind}")
    if kind in (int, float, bool, str) and not isinstance(
        value, int | float if kind is float else kind
    ):
        raise TypeError(f"expected {kind}")
    return value


def _member(value: Any, kinds: tuple[Any, ...]) -> Any:
    """The member of a union that a value was written from. Dataclasses differ in their fields."""
    if value is None and type(None) in kinds:
        return type(None)
    for kind in kinds:
        if not dataclasses.is_dataclass(kind) or {f.name for f in dataclasses.fields(kind)} == set(
            value
        ):
            return kind
    raise TypeError(f"expected one of {kinds}")


def _array(data: bytes) -> Array:
    """Read an array, once its header is known not to claim more than the file holds."""
    stream = io.BytesIO(data)
    np.lib.format.read_magic(stream)
    shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "biuf" or math.prod(shape) * dtype.itemsize != len(data) - stream.tell():
        raise ValueError("not an array of numbers")
    return np.load(io.BytesIO(data), allow_pickle=False)
