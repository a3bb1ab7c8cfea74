"""PNG. Pillow reads its metadata and imagecodecs its pixels, since Pillow cuts colour to 8 bits."""

import io
import struct
import zlib
from collections.abc import Iterable, Sequence
from enum import IntEnum
from pathlib import Path
from typing import TypeAlias

import imagecodecs
import numpy as np
from PIL import Image, PngImagePlugin

from napari_frame.errors import InputError, warn
from napari_frame.hints import Array
from napari_frame.io.formats import jpeg
from napari_frame.io.previews import exif_without_previews, xmp_without_previews
from napari_frame.io.stored import StoredImage, check_series, holds_labels, pack_bits
from napari_frame.tiling.fills import Fill

#: A chunk's type and content.
Chunk: TypeAlias = tuple[bytes, bytes]

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
#: The IHDR chunk: width, height, bit depth, colour type, compression, filter and interlacing.
_HEADER = struct.Struct(">IIBB3B")
#: The highest resolution that the pHYs chunk holds, which counts pixels per metre.
_MAX_DPI = (2**31 - 1) * 0.0254
#: The chunks that Pillow reads the metadata from.
_METADATA_CHUNKS = {b"iCCP", b"pHYs", b"eXIf", b"tEXt", b"zTXt", b"iTXt"}
#: The chunks whose content `StoredImage` holds.
_SHARED_CHUNKS = {b"IHDR", b"IDAT", b"IEND", b"PLTE", *_METADATA_CHUNKS}
#: The chunks that PNG marks as unsafe to copy when pixels change, but that stay valid after a fill.
_VALID_AFTER_FILL = set(
    b"tRNS gAMA cHRM sRGB sBIT bKGD tIME sPLT cICP mDCV cLLI sCAL pCAL sTER".split()
)
#: The start of the text chunk that holds XMP. It is safe to inflate, because Pillow has already
#: refused a file in which it is too large.
_XMP = b"XML:com.adobe.xmp\0"
#: A private chunk with the note of invented pixels.
_NOTE_CHUNK = b"nfIv"
#: The keyword of the text chunk that holds the history.
_HISTORY_KEY = "History"
#: The keyword of the text chunk that holds the description.
_DESCRIPTION_KEY = "Description"


class _Colour(IntEnum):
    """PNG's colour types."""

    GREY = 0
    RGB = 2
    PALETTE = 3
    GREY_ALPHA = 4
    RGBA = 6


#: The colour type for each number of channels.
_COLOUR_TYPES = {1: _Colour.GREY, 2: _Colour.GREY_ALPHA, 3: _Colour.RGB, 4: _Colour.RGBA}


def read(path: Path, series: int) -> StoredImage:
    check_series(path, series)
    chunks = _chunks(path.read_bytes())
    contents, (_, _, bits, colour_type, *_) = dict(chunks), _HEADER.unpack(chunks[0][1])
    if b"acTL" in contents:
        raise InputError(f"{path} is an animated PNG. Save its frames as a TIFF stack.")
    data, palette, nodata, transparency = _pixels(chunks), None, None, contents.get(b"tRNS", b"")
    if colour_type == _Colour.PALETTE:
        palette = np.frombuffer(contents[b"PLTE"], np.uint8).reshape(-1, 3)
        if transparency:
            alpha = np.frombuffer(transparency.ljust(len(palette), b"\xff"), np.uint8)
            palette = np.column_stack([palette, alpha])
    elif colour_type == _Colour.GREY and transparency:
        nodata = int.from_bytes(transparency) * _grey_step(bits, colour_type)
    # Pillow gets a PNG of one pixel with the same metadata, so it does not decode the image again.
    stub = _encoded(np.zeros((1, 1, 1), np.uint8), 8, _Colour.GREY)
    stub += [chunk for chunk in chunks if chunk[0] in (*_METADATA_CHUNKS, b"IEND")]
    with PngImagePlugin.PngImageFile(io.BytesIO(_file_of(stub))) as file:
        text, facts = dict(file.text), jpeg.facts_of(file)
    shared = {*_SHARED_CHUNKS, _NOTE_CHUNK}
    if colour_type in (_Colour.GREY, _Colour.PALETTE):
        shared.add(b"tRNS")
    return StoredImage(
        (data,),
        "YXS"[: data.ndim],
        palette=palette,
        labels=palette is not None and holds_labels(palette),
        colour="rgb" if colour_type in (_Colour.RGB, _Colour.RGBA) else "grey",
        alpha=colour_type in (_Colour.GREY_ALPHA, _Colour.RGBA),
        nodata=nodata,
        description=str(text.pop(_DESCRIPTION_KEY, "")),
        history=tuple(text.pop(_HISTORY_KEY, "").splitlines()),
        unshared=(
            *(f"the text {key!r}" for key in text),
            *(f"the PNG chunk {name.decode()}" for name in sorted(contents.keys() - shared)),
        ),
        **facts,
    )


def check(path: Path, image: StoredImage) -> None:
    data, dtype = jpeg.as_plane(image), image.data.dtype
    if image.premultiplied:
        raise InputError("A PNG cannot hold colours that are multiplied by alpha. Write a .tif.")
    channels = 0 if data is None else data.shape[2]
    if image.palette is not None:
        dtypes = ["uint8"]
    else:
        dtypes = ["uint8", "uint16", "bool"] if channels == 1 else ["uint8", "uint16"]
    channels_fit = channels in ((2, 4) if image.alpha else (1, 3))
    if not channels_fit or dtype.name not in dtypes or image.colour not in ("grey", "rgb"):
        count = 1 if image.channel_axis is None else image.data.shape[image.channel_axis]
        raise InputError(
            f"A PNG cannot hold a {image.colour} {dtype} image with the axes {image.axes} and "
            f"{count} channel(s). It holds one grey or RGB image of 8 or 16 bits, and alpha. "
            "Write a .tif or a .zarr."
        )


def write(path: Path, image: StoredImage) -> set[str]:
    data, palette, nodata = np.asarray(jpeg.as_plane(image)), image.palette, image.nodata
    if image.min_is_white:
        warn(f"In {path.name} 0 is black, so its values are inverted.")
        data, nodata = ~data, None
    bits, colour_type = 1 if data.dtype == bool else 8 * data.itemsize, _COLOUR_TYPES[data.shape[2]]
    # Pillow writes the metadata into a PNG of one pixel, from which its chunks are taken.
    options, stream = jpeg.options_for(image, _MAX_DPI), io.BytesIO()
    Image.new("L", (1, 1)).save(stream, "PNG", **options)
    metadata = [chunk for chunk in _chunks(stream.getvalue()) if chunk[0] in _METADATA_CHUNKS]
    kept = {"palette", "alpha", "min_is_white", *jpeg.KEPT_FIELDS}
    if "dpi" in options:
        kept |= {"X", "Y"}
    if palette is not None:
        colour_type, kept = _Colour.PALETTE, kept | {"transparency"}
        metadata.append((b"PLTE", palette[:, :3].tobytes()))
        if palette.shape[1] == 4:
            metadata.append((b"tRNS", palette[:, 3].tobytes()))
    elif colour_type == _Colour.GREY and nodata is not None and nodata in range(2**bits):
        metadata.append((b"tRNS", int(nodata).to_bytes(2)))
        kept.add("nodata")
    texts = {_DESCRIPTION_KEY: image.description, _HISTORY_KEY: "\n".join(image.history)}
    metadata += [_text_chunk(key, text) for key, text in texts.items() if text]
    header, *pixels = _encoded(data, bits, colour_type)
    path.write_bytes(_file_of([header, *metadata, *pixels, (b"IEND", b"")]))
    return kept


def edit(source: Path, path: Path, series: int, fills: Sequence[Fill], record: str) -> None:
    chunks, image = _chunks(source.read_bytes()), read(source, series)
    _, _, bits, colour_type, *_ = _HEADER.unpack(chunks[0][1])
    header, *pixels = _encoded(
        np.atleast_3d(fills[0].paste_in_levels(image.levels)[0]), bits, colour_type
    )
    kept = [_without_previews(chunk) for chunk in chunks if _is_copied(*chunk)]
    start = [name for name, _ in kept].index(b"IDAT")
    history = _text_chunk(_HISTORY_KEY, "\n".join([*image.history, record]))
    after = [chunk for chunk in kept[start:] if chunk[0] != b"IDAT"]
    path.write_bytes(_file_of([header, *kept[1:start], history, *pixels, *after]))


def _is_copied(name: bytes, content: bytes) -> bool:
    """Return whether an edit copies a chunk. A name that ends in lower case is safe to copy."""
    if name in (b"tEXt", b"zTXt", b"iTXt"):
        # ImageMagick keeps EXIF's and Photoshop's blocks as text, with their thumbnails.
        profiles = (b"Raw profile type " + kind for kind in (b"exif", b"APP1", b"8bim"))
        return not content.startswith((_HISTORY_KEY.encode() + b"\0", *profiles))
    return name[3:].islower() or name in _SHARED_CHUNKS | _VALID_AFTER_FILL


def _without_previews(chunk: Chunk) -> Chunk:
    if chunk[0] == b"iTXt" and chunk[1].startswith(_XMP + b"\1"):  # It is deflated.
        packed_text = chunk[1][len(_XMP) + 2 :].split(b"\0", 2)[-1]
        chunk = b"iTXt", _XMP + bytes(4) + zlib.decompress(packed_text)
    clean = {b"eXIf": exif_without_previews, b"iTXt": xmp_without_previews}.get(chunk[0], bytes)
    return chunk[0], clean(chunk[1])


def note(path: Path) -> bytes:
    return dict(_chunks(path.read_bytes())).get(_NOTE_CHUNK, b"")


def set_note(path: Path, content: bytes) -> None:
    *chunks, end = (chunk for chunk in _chunks(path.read_bytes()) if chunk[0] != _NOTE_CHUNK)
    path.write_bytes(_file_of([*chunks, (_NOTE_CHUNK, content), end]))


def _grey_step(bits: int, colour_type: int) -> int:
    """Return the value of one stored grey level. Greys of 2 and 4 bits are read as 0 to 255."""
    return 255 // (2**bits - 1) if colour_type == _Colour.GREY and bits in (2, 4) else 1


def _pixels(chunks: Sequence[Chunk]) -> Array:
    """Return the stored pixels, without applying a palette or turning tRNS into alpha."""
    width, height, bits, colour_type, *methods = _HEADER.unpack(chunks[0][1])
    header = _HEADER.pack(
        width,
        height,
        bits,
        _Colour.GREY if colour_type == _Colour.PALETTE else colour_type,
        *methods,
    )
    plain = [(b"IHDR", header), *(chunk for chunk in chunks if chunk[0] in (b"IDAT", b"IEND"))]
    data = imagecodecs.png_decode(_file_of(plain))
    if bits < 8:  # The decoder stretches these depths to 255, also if they are bits or indices.
        data //= 255 // (2**bits - 1) // _grey_step(bits, colour_type)
    return data.view(bool) if (bits, colour_type) == (1, _Colour.GREY) else data


def _encoded(data: Array, bits: int, colour_type: int) -> list[Chunk]:
    """Return the header and the chunks of pixels for (rows, columns, channels)."""
    header = b"IHDR", _HEADER.pack(data.shape[1], len(data), bits, colour_type, 0, 0, 0)
    if bits < 8:  # Neither library writes these depths. Each row starts with 0, for no filter.
        rows = pack_bits(data[..., 0].astype(np.uint8) // _grey_step(bits, colour_type), bits)
        return [header, (b"IDAT", zlib.compress(np.pad(rows, [(0, 0), (1, 0)]).tobytes()))]
    data = data[..., 0] if data.shape[2] == 1 else data
    content = bytes(imagecodecs.png_encode(np.array(data, data.dtype.name, order="C")))
    return [header, *(chunk for chunk in _chunks(content) if chunk[0] == b"IDAT")]


def _text_chunk(key: str, text: str) -> Chunk:
    info = PngImagePlugin.PngInfo()
    info.add_text(key, text.replace("\0", ""))
    return info.chunks[0][:2]


def _chunks(content: bytes) -> list[Chunk]:
    """Return a file's chunks. Each is stored as its length, type, content and checksum."""
    if not content.startswith(_SIGNATURE):
        raise ValueError("it is not a PNG")
    chunks: list[Chunk] = []
    start = len(_SIGNATURE)
    while not chunks or chunks[-1][0] != b"IEND":
        end = start + 8 + int.from_bytes(content[start : start + 4])
        if zlib.crc32(content[start + 4 : end]).to_bytes(4) != content[end : end + 4]:
            raise ValueError("a chunk is cut off or has a wrong checksum")
        chunks.append((content[start + 4 : start + 8], content[start + 8 : end]))
        start = end + 4
    return chunks


def _file_of(chunks: Iterable[Chunk]) -> bytes:
    stream = io.BytesIO()
    stream.write(_SIGNATURE)
    for chunk in chunks:
        PngImagePlugin.putchunk(stream, *chunk)
    return stream.getvalue()
