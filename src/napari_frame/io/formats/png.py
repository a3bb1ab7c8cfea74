"""PNG. Pillow reads its metadata and imagecodecs its pixels, since Pillow cuts colour to 8 bits."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeAlias

import imagecodecs
import numpy as np
from PIL import Image, PngImagePlugin

from napari_frame.errors import InputError
from napari_frame.hints import Array
from napari_frame.io.formats import jpeg
from napari_frame.io.previews import exif_without_previews, xmp_without_previews
from napari_frame.io.stored import StoredImage, holds_labels, one_of, packed
from napari_frame.tiling.fills import Fill

#: A chunk's type and content.
Chunk: TypeAlias = tuple[bytes, bytes]

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
#: Width, height, bits, type of colour, and three methods of which the last is interlacing.
_HEADER = struct.Struct(">IIBB3B")
_GREY, _PALETTE = 0, 3
#: The type of colour, by the number of channels.
_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}
#: The chunks whose content `StoredImage` holds.
_SHARED = {b"IHDR", b"IDAT", b"IEND", b"PLTE", b"iCCP", b"pHYs", b"eXIf", b"tEXt", b"zTXt", b"iTXt"}
#: The chunks that are marked as depending on the pixels, and that a fill leaves true.
_STILL_TRUE = set(b"tRNS gAMA cHRM sRGB sBIT bKGD tIME sPLT cICP mDCV cLLI sCAL pCAL sTER".split())
#: How the text with XMP starts. Pillow has refused the file if that unpacks to too much.
_XMP = b"XML:com.adobe.xmp\0"
#: A private chunk with the note of invented pixels.
_NOTE = b"nfIv"
_HISTORY, _DESCRIPTION = "History", "Description"


def read(path: Path, series: int) -> StoredImage:
    chunks = _chunks(one_of([path], series, path).read_bytes())
    found, (_, _, bits, kind, *_) = dict(chunks), _HEADER.unpack(chunks[0][1])
    if b"acTL" in found:
        raise InputError(f"{path} is an animated PNG. Save its frames as a TIFF stack.")
    data, palette, nodata, clear = _pixels(chunks), None, None, found.get(b"tRNS", b"")
    if kind == _PALETTE:
        palette = np.frombuffer(found[b"PLTE"], np.uint8).reshape(-1, 3)
        if clear:
            palette = np.column_stack(
                [palette, np.frombuffer(clear.ljust(len(palette), b"\xff"), "u1")]
            )
    elif kind == _GREY and clear:
        nodata = int.from_bytes(clear) * _step(bits, kind)
    # The metadata beside one pixel, which spares Pillow from decoding the image again.
    stub = [
        *_encoded(np.zeros((1, 1, 1), np.uint8), 8, _GREY),
        *(c for c in chunks if c[0] in _SHARED - {b"IHDR", b"IDAT", b"PLTE"}),
    ]
    with PngImagePlugin.PngImageFile(io.BytesIO(_joined(stub))) as file:
        text, facts = dict(file.text), jpeg.facts_of(file)
    shared = _SHARED | {_NOTE} | ({b"tRNS"} if kind in (_GREY, _PALETTE) else set())
    return StoredImage(
        (data,),
        "YXS"[: data.ndim],
        palette=palette,
        labels=palette is not None and holds_labels(palette),
        colour="rgb" if kind in (2, 6) else "grey",
        alpha=kind in (4, 6),
        nodata=nodata,
        description=str(text.pop(_DESCRIPTION, "")),
        history=tuple(text.pop(_HISTORY, "").splitlines()),
        unshared=(
            *(f"the text {key!r}" for key in text),
            *(f"the PNG chunk {name.decode()}" for name in sorted(found.keys() - shared)),
        ),
        **facts,
    )


def check(image: StoredImage) -> None:
    data, dtype = jpeg.flat(image), image.data.dtype
    if image.premultiplied:
        raise InputError("A PNG cannot hold colours that are multiplied by alpha. Write a .tif.")
    channels = 0 if data is None else data.shape[2]
    depths = ("uint8", "uint16", "bool")[: 1 if image.palette is not None else 2 + (channels == 1)]
    if (
        channels not in ((2, 4) if image.alpha else (1, 3))
        or dtype.name not in depths
        or image.colour not in ("grey", "rgb")
    ):
        raise InputError(
            f"A PNG cannot hold a {image.colour} {dtype} image of shape {image.data.shape}. It "
            "holds one grey or RGB image of 8 or 16 bits, and alpha. Write a .tif or a .zarr."
        )


def write(path: Path, image: StoredImage) -> set[str]:
    data, palette, nodata = np.asarray(jpeg.flat(image)), image.palette, image.nodata
    if image.min_is_white:
        warnings.warn(f"In {path.name} 0 is black, so its values are inverted.", stacklevel=2)
        data, nodata = ~data, None
    bits, kind = 1 if data.dtype == bool else 8 * data.itemsize, _TYPES[data.shape[2]]
    options, stream = jpeg.options_for(image, (2**31 - 1) * 0.0254), io.BytesIO()
    Image.new("L", (1, 1)).save(stream, "PNG", **options)
    metadata = [chunk for chunk in _chunks(stream.getvalue()) if chunk[0][:1] != b"I"]
    kept = {
        "palette",
        "alpha",
        "min_is_white",
        "icc_profile",
        "exif",
        "orientation",
        "description",
        "history",
        *"XY" * ("dpi" in options),
    }
    if palette is not None:
        kind, kept = _PALETTE, kept | {"transparency"}
        metadata.append((b"PLTE", palette[:, :3].tobytes()))
        metadata += [(b"tRNS", palette[:, 3].tobytes())] if palette.shape[1] == 4 else []
    elif kind == _GREY and nodata is not None and nodata in range(2**bits):
        metadata.append((b"tRNS", int(nodata).to_bytes(2)))
        kept.add("nodata")
    metadata += [_text(_DESCRIPTION, image.description)] * bool(image.description)
    metadata += [_text(_HISTORY, "\n".join(image.history))] * bool(image.history)
    header, *pixels = _encoded(data, bits, kind)
    path.write_bytes(_joined([header, *metadata, *pixels, (b"IEND", b"")]))
    return kept


def edit(source: Path, path: Path, series: int, fills: Sequence[Fill], record: str) -> None:
    chunks, image = _chunks(source.read_bytes()), read(source, series)
    _, _, bits, kind, *_ = _HEADER.unpack(chunks[0][1])
    header, *pixels = _encoded(np.atleast_3d(fills[0].applied(image.levels)[0]), bits, kind)
    kept = [_without_previews(chunk) for chunk in chunks if _is_copied(*chunk)]
    start = [name for name, _ in kept].index(b"IDAT")
    history = _text(_HISTORY, "\n".join([*image.history, record]))
    after = [chunk for chunk in kept[start:] if chunk[0] != b"IDAT"]
    path.write_bytes(_joined([header, *kept[1:start], history, *pixels, *after]))


def _is_copied(name: bytes, content: bytes) -> bool:
    """Return whether a chunk is copied. Its last letter says if it depends on the pixels."""
    if name in (b"tEXt", b"zTXt", b"iTXt"):
        # ImageMagick keeps EXIF's and Photoshop's blocks as text, with their thumbnails.
        dropped = (f"{_HISTORY}\0", *(f"Raw profile type {k}" for k in ("exif", "APP1", "8bim")))
        return not content.startswith(tuple(map(str.encode, dropped)))
    return name[3:].islower() or name in _SHARED | _STILL_TRUE


def _without_previews(chunk: Chunk) -> Chunk:
    if chunk[0] == b"iTXt" and chunk[1].startswith(_XMP + b"\1"):  # It is deflated.
        packed_text = chunk[1][len(_XMP) + 2 :].split(b"\0", 2)[-1]
        chunk = b"iTXt", _XMP + bytes(4) + zlib.decompress(packed_text)
    clean = {b"eXIf": exif_without_previews, b"iTXt": xmp_without_previews}.get(chunk[0], bytes)
    return chunk[0], clean(chunk[1])


def note(path: Path) -> bytes:
    return dict(_chunks(path.read_bytes())).get(_NOTE, b"")


def set_note(path: Path, content: bytes) -> None:
    *chunks, end = (chunk for chunk in _chunks(path.read_bytes()) if chunk[0] != _NOTE)
    path.write_bytes(_joined([*chunks, (_NOTE, content), end]))


def _step(bits: int, kind: int) -> int:
    """Return what one stored grey level is read as. Those of 2 and 4 bits span 0 to 255."""
    return 255 // (2**bits - 1) if kind == _GREY and bits in (2, 4) else 1


def _pixels(chunks: Sequence[Chunk]) -> Array:
    """Return the pixels alone: indices and not their colours, and no alpha that is not stored."""
    width, height, bits, kind, *methods = _HEADER.unpack(chunks[0][1])
    header = _HEADER.pack(width, height, bits, _GREY if kind == _PALETTE else kind, *methods)
    plain = [(b"IHDR", header), *(chunk for chunk in chunks if chunk[0] in (b"IDAT", b"IEND"))]
    data = imagecodecs.png_decode(_joined(plain))
    if bits < 8:
        data //= 255 // (2**bits - 1) // _step(bits, kind)
    return data.view(bool) if (bits, kind) == (1, _GREY) else data


def _encoded(data: Array, bits: int, kind: int) -> list[Chunk]:
    """Return the header and the chunks of pixels for (rows, columns, channels)."""
    header = b"IHDR", _HEADER.pack(data.shape[1], len(data), bits, kind, 0, 0, 0)
    if bits < 8:  # Neither library writes these. Each row starts with a 0, for no filter.
        rows = packed(data[..., 0].astype(np.uint8) // _step(bits, kind), bits)
        return [header, (b"IDAT", zlib.compress(np.pad(rows, [(0, 0), (1, 0)]).tobytes()))]
    data = data[..., 0] if data.shape[2] == 1 else data
    content = bytes(imagecodecs.png_encode(np.array(data, data.dtype.name, order="C")))
    return [header, *(chunk for chunk in _chunks(content) if chunk[0] == b"IDAT")]


def _text(key: str, text: str) -> Chunk:
    info = PngImagePlugin.PngInfo()
    info.add_text(key, text.replace("\0", ""))
    return info.chunks[0][:2]


def _chunks(content: bytes) -> list[Chunk]:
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


def _joined(chunks: Iterable[Chunk]) -> bytes:
    stream = io.BytesIO()
    stream.write(_SIGNATURE)
    for chunk in chunks:
        PngImagePlugin.putchunk(stream, *chunk)
    return stream.getvalue()
