"""The model file: a zip of one JSON document and the ``.npy`` arrays that it names."""

import io
import json
import math
import os
import zipfile
import zlib
from collections import ChainMap
from dataclasses import asdict, is_dataclass
from typing import Any

import numpy as np
from pydantic import ValidationError

from napari_frame.errors import InputError
from napari_frame.hints import Array
from napari_frame.methods import DEFAULT, METHODS
from napari_frame.methods.learning import FittedModel
from napari_frame.methods.multiscale.guided import Guided
from napari_frame.methods.multiscale.mixing import Mixed
from napari_frame.settings import Settings
from .atomic import replacing
from .records import read_object
from .schema import Header, require, saved_attributes

FORMAT = "napari-frame model"
VERSION = 6
_DOCUMENT = "model.json"
#: A file may unpack to at most this many bytes. Real models are a few megabytes.
_MAX_UNPACKED_BYTES = 2**29
#: The JSON document may unpack to at most this many bytes.
_MAX_DOCUMENT_BYTES = 2**24
#: The exceptions that reading a damaged file may raise.
_DAMAGE_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    RuntimeError,
    LookupError,
    TypeError,
    ValueError,
)


def write(path: str | os.PathLike[str], model: FittedModel) -> None:
    """Write a model. The file appears whole or not at all."""
    arrays: list[Array] = []
    header = Header(model.method, model.ndim, model.channel_axis, model.encoding, model.guide)
    parts = {"model": header, "settings": model.settings, "texture": model.texture}
    document = {name: _encode(part, arrays) for name, part in parts.items()}
    with replacing(path) as draft, zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive:
        text = json.dumps({"format": FORMAT, "version": VERSION, **document}, indent=1)
        archive.writestr(_DOCUMENT, text)
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w") as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def _encode(value: Any, arrays: list[Array]) -> Any:
    """Return a value in a form for JSON. Its arrays are appended to `arrays` and named there."""
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": f"{len(arrays) - 1}.npy"}
    if isinstance(value, Settings):
        return asdict(value)
    if is_dataclass(value):
        return {
            name: _encode(getattr(value, attribute), arrays)
            for name, attribute in saved_attributes(type(value)).items()
        }
    if isinstance(value, tuple):
        return [_encode(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def read(path: str | os.PathLike[str]) -> FittedModel:
    """Return the model in a file, once all of it has been checked against the schema."""
    name, lengths = os.fspath(path), ChainMap[str, Any]()
    try:
        with zipfile.ZipFile(path) as archive:
            document = _document(archive, name)
        header: Header = read_object(Header, document["model"], lengths)
        if (method := header.method) not in METHODS:
            raise InputError(
                f"{name} holds a model of the method {method!r}, which this release does not "
                "have. Upgrade napari-frame."
            )
        settings = read_object(METHODS[method].Settings, document["settings"], lengths)
        is_mixed = method == DEFAULT and "weights" in document["texture"]
        kind = Guided if header.guide else Mixed if is_mixed else METHODS[method]
        texture = read_object(kind, document["texture"], lengths)
        require(getattr(texture, "settings", settings) == settings, "the same settings twice")
    except InputError:
        raise
    except _DAMAGE_ERRORS as error:
        cause = "is not a napari-frame model, or is cut short or damaged"
        if isinstance(error, ValidationError):
            first_error = error.errors()[0]
            reason = first_error["msg"].removeprefix("Value error, ")
            place = ".".join(str(key) for key in first_error["loc"] if "[" not in str(key))
            cause = f"is damaged at {place or 'its root'!r:.80} ({reason:.160})"
        raise InputError(f"{name} {cause}. Copy it again, or learn the model again.") from error
    return FittedModel(**vars(header), settings=settings, texture=texture)


def _document(archive: zipfile.ZipFile, name: str) -> dict[str, Any]:
    """Return the document in the current version, with its arrays in place."""
    size = sum(member.file_size for member in archive.infolist())
    if archive.getinfo(_DOCUMENT).file_size > _MAX_DOCUMENT_BYTES or size > _MAX_UNPACKED_BYTES:
        raise InputError(
            f"{name} unpacks to {size / 2**20:,.0f} MiB, too large for a model. "
            "Check that it is the right file."
        )
    unread = {member.filename: member for member in archive.infolist()}

    def content(name: str) -> bytes:
        """Return the bytes of a member of the archive. Each member may be read once.

        Only stored and deflated members are accepted, because zipfile cannot limit how much the
        other methods unpack.
        """
        member = unread.pop(name)
        require(member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED), "deflate")
        with archive.open(member) as stream:
            return stream.read(member.file_size + 1)

    def with_array(value: dict[str, Any]) -> Any:
        return _array(content(value["array"])) if [*value] == ["array"] else value

    document = json.loads(content(_DOCUMENT), object_hook=with_array)
    require(document["format"] == FORMAT, FORMAT)
    if document["version"] > VERSION:
        raise InputError(
            f"{name} has format version {document['version']}, and this release reads up to "
            f"{VERSION}. Upgrade napari-frame."
        )
    require(document["version"] in range(1, VERSION + 1), "a version")
    if document["version"] < VERSION:
        _migrate(document)
    return document


def _migrate(document: dict[str, Any]) -> None:
    """Change the document of an older version into one of the current version."""
    version, header, texture = document["version"], document["model"], document["texture"]
    method = header["method"]
    if version == 1:
        header["coding"]["stretch"] = None
        if method == "multiscale":
            del texture["census"]  # A table of look-alike sites that nothing reads.
            texture["exemplar"] = None
    if version <= 3:
        header["guide"] = None
        if method == "nested":
            texture["sections"] = None
        elif method == "multiscale" and texture["exemplar"]:
            texture["exemplar"]["guide"] = None
    if version <= 4 and method == "multiscale":
        # Nothing reads the colours of a guided model, or each site's rank in each histogram.
        if header["guide"]:
            del texture["gamut"]
        for marginal in texture.get("marginals", ()):
            del marginal["ranks"]
    if version <= 5 and method in ("frame", "julesz"):
        for settings in (document["settings"], texture["settings"]):
            settings["intensity_first"] = False


def _array(data: bytes) -> Array:
    """Return an array, once its header is known not to claim more than the file holds."""
    stream = io.BytesIO(data)
    np.lib.format.read_magic(stream)
    shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    require(math.prod(shape) * dtype.itemsize == len(data) - stream.tell(), "a whole array")
    return np.load(io.BytesIO(data), allow_pickle=False).astype(dtype.newbyteorder("="), copy=False)
