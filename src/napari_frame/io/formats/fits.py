"""FITS, through astropy. Rows are in the order of the file, which viewers show from the bottom."""

import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from napari_frame.arrays.encoding import cast, limits
from napari_frame.errors import InputError, warn
from napari_frame.hints import Array
from napari_frame.io import invented
from napari_frame.io.libraries import library_warnings
from napari_frame.io.stored import StoredImage, check_series, true_keys
from napari_frame.io.units import Scale
from napari_frame.tiling.fills import Fill

#: The cards that describe the array, or whose content `StoredImage` holds.
_SHARED_CARDS = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|BSCALE|BZERO|BLANK|CHECKSUM|DATASUM|HISTORY|COMMENT|"
)
#: The dtype in which each dtype that the format lacks is written. No value changes.
_WIDER_DTYPES = {"bool": "uint8", "float16": "float32"}
#: The number of characters of text that a COMMENT or HISTORY card holds.
_CARD_TEXT_CHARACTERS = 72
#: A FITS file consists of blocks of this size.
_BLOCK_BYTES = 2880
#: The name of the table with the note of invented pixels.
_NOTE_TABLE = "INVENTED"


@contextmanager
def _whole_file(path: Path, **options: bool) -> Iterator[fits.HDUList]:
    """Yield a file's HDUs with their values as stored, unless the file is cut off or damaged.

    astropy's warnings are ignored, because it would print them with whatever a card holds.
    """
    with (
        library_warnings("ignore"),
        path.open("rb") as file,  # astropy does not always close a file that it fails to read.
        fits.open(
            file, memmap=False, do_not_scale_image_data=True, lazy_load_hdus=False, **options
        ) as hdus,
    ):
        _check_length(hdus)
        yield hdus


def _check_length(hdus: fits.HDUList) -> None:
    """Raise a `ValueError` unless a file ends where its headers say, apart from added zeros.

    astropy only warns of a short file, and leaves out every HDU from the first unreadable header.
    """
    stream, last = hdus[0].fileinfo()["file"], hdus[-1].fileinfo()
    length = last["datLoc"] + last["datSpan"]
    stream.seek(length - 1)
    if not stream.read(1):
        raise ValueError(f"it is truncated: its headers call for {length} bytes")
    while block := stream.read(_BLOCK_BYTES):
        if any(block):
            raise ValueError(f"the header of HDU {len(hdus)} is cut off or damaged")


@contextmanager
def _opened(path: Path, series: int) -> Iterator[tuple[fits.HDUList, Any]]:
    """Yield a file's HDUs and one of its images, with the values as they are stored."""
    with _whole_file(path) as hdus:
        check_series(path, series, len(_images(hdus)))
        yield hdus, _images(hdus)[series]


def _images(hdus: fits.HDUList) -> list[Any]:
    return [hdu for hdu in hdus if hdu.is_image and hdu.shape]


def read(path: Path, series: int) -> StoredImage:
    with _opened(path, series) as (hdus, hdu):
        header, raw = hdu.header, hdu.data.astype(hdu.data.dtype.name)
        others = [
            other
            for other in hdus
            if other is not hdu and other.header.get("NAXIS") and other.name != _NOTE_TABLE
        ]
        cards = dict.fromkeys(
            key for key in (*hdus[0].header, *header) if not _SHARED_CARDS.fullmatch(key)
        )
    data, nodata = _physical(raw, header), None
    if raw.dtype.kind != "f" and (blank := header.get("BLANK")) is not None:
        if data.dtype.kind == "f":
            data[raw == blank] = np.nan
        else:
            nodata = _physical(np.array([blank]).astype(raw.dtype), header).item()
    steps = [(header.get(f"CDELT{n}"), header.get(f"CUNIT{n}")) for n in range(1, raw.ndim + 1)]
    scales = dict(zip("XYZ", (Scale.of(*step) for step in steps), strict=False))
    # The third axis is a depth only if it has the unit of the first.
    x, z = scales["X"], scales.get("Z")
    axes = "ZYX" if x and z and x.unit == z.unit else "YX"
    unshared = {
        "the world coordinates (WCS)": "CTYPE1" in cards,
        f"the FITS cards {textwrap.shorten(' '.join(cards), 200)}": cards,
        f"{len(others)} other HDU(s)": others,
    }
    return StoredImage(
        (data,),
        axes.rjust(raw.ndim, "Q")[-raw.ndim :],
        {axis: scale for axis, scale in scales.items() if axis in axes},
        nodata=nodata,
        rounds=data.dtype != raw.dtype and data.dtype.kind == "f",
        description="\n".join(header.get("COMMENT", ())),
        history=tuple(header.get("HISTORY", ())),
        unshared=true_keys(unshared),
    )


def number_of(path: Path, name: str) -> int:
    """Return the index among a file's images of the HDU that `name` gives.

    `name` is the number of an HDU, its name, or its name and version, as in ``SCI,2``.
    """
    key, _, version = (part.strip() for part in name.partition(","))
    with _opened(path, 0) as (hdus, _):
        images = _images(hdus)
        for number, hdu in enumerate(images):
            if key.upper() in (hdu.name, str(hdus.index_of(hdu))) and version in ("", str(hdu.ver)):
                return number
    names = ", ".join(hdu.name for hdu in images)
    raise InputError(f"{path} holds no image {name!r}. It has: {names}.")


def world(path: Path, series: int) -> Any:
    """Return an image's coordinates on the sky."""
    from astropy.wcs import WCS

    with _opened(path, series) as (hdus, hdu):
        wcs = WCS(hdu.header, hdus).celestial
    if not wcs.has_celestial:
        raise InputError(f"{path} has no sky coordinates. Save the regions in image coordinates.")
    return wcs


def note(path: Path) -> bytes:
    with _whole_file(path) as hdus:
        return hdus[_NOTE_TABLE].data[invented.NAME].tobytes() if _has_note(hdus) else b""


def _has_note(hdus: fits.HDUList) -> bool:
    is_table = _NOTE_TABLE in hdus and hasattr(hdus[_NOTE_TABLE], "columns")
    return is_table and invented.NAME in hdus[_NOTE_TABLE].columns.names


def set_note(path: Path, content: bytes) -> None:
    """Add the note as a table. The images are copied as they are stored, and are not decoded."""
    column = fits.Column(invented.NAME, "B", array=np.frombuffer(content, np.uint8))
    with _whole_file(path, disable_image_compression=True) as hdus:
        if _has_note(hdus):
            del hdus[_NOTE_TABLE]
        hdus.append(fits.BinTableHDU.from_columns([column], name=_NOTE_TABLE))
        hdus[-1].add_checksum()
        hdus.writeto(draft := path.with_name(f"noted-{path.name}"), "ignore")
    draft.replace(path)


def _physical(raw: Array, header: fits.Header) -> Array:
    """Return ``BZERO + BSCALE * raw``, as integers if that only converts signed and unsigned."""
    scale, zero = header.get("BSCALE", 1), header.get("BZERO", 0)
    if (scale, zero) == (1, 0):
        return raw
    if _flips_sign(raw.dtype, header):
        flipped = raw.view(f"{'u' if raw.dtype.kind == 'i' else 'i'}{raw.itemsize}")
        return flipped ^ flipped.dtype.type(zero)
    return raw * np.float64(scale) + zero


def _flips_sign(dtype: np.dtype[Any], header: fits.Header) -> bool:
    """Return whether BZERO only turns signed integers into unsigned ones, or the reverse."""
    sign_offset = {"i": 1, "u": -1, "f": np.nan}[dtype.kind] * 2 ** (8 * dtype.itemsize - 1)
    return (header.get("BSCALE", 1), header.get("BZERO", 0)) == (1, sign_offset)


def _stored(values: Array, dtype: np.dtype[Any], header: fits.Header) -> Array:
    """Return the raw values of a dtype that `_physical` maps nearest to `values`."""
    scale, zero = header.get("BSCALE", 1), header.get("BZERO", 0)
    if _flips_sign(dtype, header):
        return (values ^ values.dtype.type(zero)).view(dtype)
    return values if (scale, zero) == (1, 0) else cast((values - zero) / scale, *limits(dtype))


def check(path: Path, image: StoredImage) -> None:
    if image.data.dtype.kind == "c":
        raise InputError("FITS cannot hold complex values. Write a .tif, a .zarr or a .h5.")


def write(path: Path, image: StoredImage) -> set[str]:
    if image.axes.endswith(("YXS", "YXC")):  # Viewers take the last two axes for the picture.
        warn(f"In {path.name} the channels come first.")
        image = replace(
            image, levels=(np.moveaxis(image.data, -1, 0),), axes=image.axes[-1] + image.axes[:-1]
        )
    name = image.data.dtype.name
    hdu = fits.PrimaryHDU(np.asarray(image.data, _WIDER_DTYPES.get(name, name)))
    header, kept = hdu.header, {"history", "description", *"XYZT"}
    for number, axis in enumerate(image.axes[::-1], start=1):
        if scale := image.scales.get(axis):
            unit, symbol = ("second", "s") if axis == "T" else ("micrometer", "um")
            header[f"CDELT{number}"], header[f"CUNIT{number}"] = scale.to(unit), symbol
    if image.nodata is not None and hdu.data.dtype.kind != "f" and float(image.nodata).is_integer():
        header["BLANK"] = int(image.nodata) - header.get("BZERO", 0)
        kept.add("nodata")
    _add_cards(header, "COMMENT", image.description.splitlines())
    _add_cards(header, "HISTORY", image.history)
    hdu.writeto(path)
    return kept


def edit(source: Path, path: Path, series: int, fills: Sequence[Fill], record: str) -> None:
    with _opened(source, series) as (hdus, hdu):
        dtype, header = np.dtype(hdu.data.dtype.name), hdu.header
        hdu.data[tuple(fills[0].points)] = _stored(fills[0].values, dtype, header)
        if isinstance(hdu, fits.CompImageHDU) and (dtype.kind == "f" or hdu.hcomp_scale):
            warn(f"{path.name} is compressed without loss, so it is larger.")
            hdu.compression_type, hdu.quantize_level = "GZIP_2", 0
        _add_cards(header, "HISTORY", [record])
        hdus.writeto(path, "ignore", checksum="CHECKSUM" in header or "DATASUM" in header)


def _add_cards(header: fits.Header, key: str, texts: Iterable[str]) -> None:
    """Add texts as cards, with an escape for each character that FITS forbids."""
    for text in texts:
        plain = re.sub(r"[^ -~]", lambda match: ascii(match[0])[1:-1], text)
        for line in textwrap.wrap(plain, _CARD_TEXT_CHARACTERS, break_on_hyphens=False):
            header.append((key, line))
