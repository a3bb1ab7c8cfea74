"""TIFF, with OME-TIFF, ImageJ's hyperstacks, GeoTIFF and pyramids, through tifffile."""

import itertools
import logging
import math
import re
import shutil
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
import tifffile
import zarr
from tifffile import DATATYPE

from napari_frame.arrays.picture import is_lazy
from napari_frame.errors import InputError, warn
from napari_frame.hints import AnyArray, Array
from napari_frame.io import chunks, previews
from napari_frame.io.formats import ome_xml
from napari_frame.io.stored import StoredImage, check_series, is_ome
from napari_frame.tiling import lazy
from napari_frame.tiling.fills import Fill
from .tiff_editing import TAGS, Tag, TiffEditor
from .tiff_pyramids import is_preview, pyramids_in
from .tiff_tags import NOTE_TAG, PHOTOMETRICS, facts_of, history_of, page_options

#: The tags that may hold a copy of the picture, each with the function that removes the copy.
_PREVIEWS: dict[int, Callable[[bytes], bytes]] = {
    TAGS["XMP"]: previews.xmp_without_previews,
    TAGS["ImageResources"]: previews.photoshop_without_previews,
    TAGS["ImageSourceData"]: lambda _: b"",  # These are Photoshop's layers.
}
#: The log messages of tifffile that mean damage. tifffile goes on after logging them, with fewer
#: pages or with zeros.
_DAMAGE_MESSAGES = re.compile(
    "corrupt|missing|offset|incorrect|failed to (read|reshape)|no pages|circular|incomplete"
)
#: The side of a written tile, in pixels.
_TILE_SIDE_PIXELS = 256
#: An image of more bytes than this is written as BigTIFF. A plain TIFF ends at twice this size.
_BIGTIFF_BYTES = 2**31


@contextmanager
def _opened(path: Path) -> Iterator[tifffile.TiffFile]:
    """Yield a file, and raise afterwards if tifffile has found it damaged.

    All threads share tifffile's logger, so only the records of this thread are taken.
    """
    log, logger = BufferingHandler(capacity=10**6), logging.getLogger("tifffile")
    log.setLevel(logging.WARNING)
    reading_thread = threading.get_ident()
    log.addFilter(lambda _: threading.get_ident() == reading_thread)
    logger.addHandler(log)
    try:
        with tifffile.TiffFile(path) as tiff:
            yield tiff
    finally:
        logger.removeHandler(log)
    for message in dict.fromkeys(re.sub("^<.*?> ", "", entry.getMessage()) for entry in log.buffer):
        if _DAMAGE_MESSAGES.search(message):
            raise ValueError(message)
        warn(f"{path}: {message}")


def read(path: Path, series: int) -> StoredImage:
    with _opened(path) as tiff:
        if re.search(r"<(\w+:)?BinaryOnly\b", tiff.ome_metadata or ""):
            raise InputError(
                f"{path} has its metadata in a companion file, which is not read. Convert the two "
                "into one OME-TIFF, as bfconvert does."
            )
        pages = [page for group in tiff.series for level in group.levels for page in level.pages]
        if not all(map(_is_whole, pages)):
            raise ValueError("some of its pages are missing or cut off")
        pyramids = pyramids_in(tiff)
        check_series(path, series, len(pyramids))
        base = pyramids[series][0]
        facts = facts_of(tiff, base, series)
        is_unsafe_to_edit = (
            any(page and page.parent is not tiff for page in pages)
            or any(is_preview(other[0], base) for other in pyramids)
            or (facts["colour"] == "ycbcr" and base.keyframe.is_subsampled)
            or not isinstance(base.keyframe.bitspersample, int)  # The samples differ in depth.
            or base.transform
            or tiff.is_ndpi
            or tiff.is_lsm
        )
        return StoredImage(
            tuple(_pixels(path, level) for level in pyramids[series]),
            re.sub("[^XYZTCS]", "Q", base.axes),
            others=len(pyramids) - 1,
            editable=not is_unsafe_to_edit,
            **facts,
        )


def _is_whole(page: Any) -> bool:
    """Return whether a page exists, and its pixels end within its file."""
    if page is None:
        return False
    return max(np.add(page.dataoffsets, page.databytecounts)) <= page.parent.filehandle.size


def _pixels(path: Path, level: tifffile.TiffPageSeries) -> AnyArray:
    """Return the pixels of one level, as a dask array if they are many."""
    pages: list[Any] = list(level.pages)
    files = [Path(page.parent.filehandle.path) for page in pages]
    if set(files) - {path.resolve()}:
        # The pages lie in several files, and `level.asarray` would read only the opened file.
        reads = (
            dask.delayed(tifffile.imread)(f, key=p.index) for f, p in zip(files, pages, strict=True)
        )
        planes = [da.from_delayed(plane, level.keyframe.shape, level.dtype) for plane in reads]
        data = da.stack(planes).reshape(level.shape)
        return lazy.compute(data) if level.nbytes <= chunks.EAGER_BYTES else data
    if level.nbytes <= chunks.EAGER_BYTES:
        # tifffile would read several pages on other threads, whose messages `_opened` ignores.
        return level.asarray(maxworkers=1 if len(pages) > 1 else None)
    if level.dataoffset is not None and not level.transform:
        dtype = level.dtype.newbyteorder(level.keyframe.parent.byteorder)
        return chunks.read_raw_array(path, dtype, level.dataoffset, level.shape)
    array = zarr.open_array(level.aszarr(level=0, multiscales=False), mode="r")
    return chunks.read_array(path, array, array.chunks)


def check(path: Path, image: StoredImage) -> None:
    if image.colour == "ycbcr" and (is_ome(path) or image.calibrated):
        raise InputError("Readers of OME-TIFF would take YCbCr values for RGB. Write a plain .tif.")
    if image.colour not in PHOTOMETRICS:
        raise InputError(f"{image.colour.upper()} colours cannot be written anew. Write a .zarr.")


def write(path: Path, image: StoredImage) -> set[str]:
    """Write a plain TIFF, or OME-TIFF if the name or the image's metadata call for it."""
    ome = is_ome(path) or image.calibrated
    image = _with_tiff_axes(image, ome)
    options, metadata = page_options(image), {"axes": image.axes}
    if ome:
        metadata |= ome_xml.step_attributes(image.scales)
    elif image.description:  # Within the JSON, no reader mistakes it for OME or ImageJ metadata.
        metadata["description"] = image.description
    with tifffile.TiffWriter(path, bigtiff=image.data.nbytes > _BIGTIFF_BYTES, ome=ome) as tiff:
        base, *coarse_levels = image.levels
        _write_level(
            tiff, base, image.axes, subifds=len(coarse_levels), metadata=metadata, **options
        )
        options.pop("resolution", None)
        for level in coarse_levels:
            _write_level(tiff, level, image.axes, subfiletype=1, metadata=None, **options)
    with tifffile.TiffFile(path) as written, path.open("r+b") as file:
        tags = {}
        if image.history:
            tags[TAGS["ImageHistory"]] = _text_tag("\n".join(image.history).encode())
        if ome:
            texts = image.history, image.channel_names, image.description
            xml = ome_xml.annotated(str(written.ome_metadata), 0, path.name, *texts)
            tags[TAGS["ImageDescription"]] = _text_tag(xml)
        TiffEditor(file, written.tiff).set_tags(written.pages.first.offset, tags)
    return {
        *("X", "Y", "Z", "T", "levels", "channel_names", "nodata", "description", "history"),
        *("colour", "palette", "alpha", "premultiplied", "min_is_white"),
        *("orientation", "icc_profile"),
    }


def _with_tiff_axes(image: StoredImage, ome: bool) -> StoredImage:
    """Return an image with axes that a plain TIFF, or an OME-TIFF, can hold."""
    if "Y" not in image.axes:  # A signal is an image of one row.
        row = np.expand_dims(image.data, image.axes.index("X"))
        image = replace(image, levels=(row,), axes=image.axes.replace("X", "YX"))
    if ome:  # OME allows T, Z and C in any order, so those that the image has keep theirs.
        present = "".join(a for a in image.axes if a in "TZC")
        absent = "".join(a for a in "TZC" if a not in present)
        return image.in_order(f"{absent}{present}YXS")
    if image.axes.endswith("YXC"):
        is_rgb = image.data.shape[-1] == (4 if image.alpha else 3)
        return replace(image, axes=image.axes[:-1] + "S", colour="rgb" if is_rgb else image.colour)
    return image


def _write_level(tiff: tifffile.TiffWriter, level: AnyArray, axes: str, **options: Any) -> None:
    """Write a level of a pyramid. A lazy one is written in tiles, so it need not fit in memory."""
    if is_lazy(level) and axes.endswith(("YX", "YXS")) and level.dtype != bool:
        tiles, tile_shape = _tiles(level, axes.index("Y")), (_TILE_SIDE_PIXELS, _TILE_SIDE_PIXELS)
        tiff.write(tiles, shape=level.shape, dtype=level.dtype, tile=tile_shape, **options)
    else:
        tiff.write(np.asarray(level), **options)


def _tiles(level: AnyArray, row_axis: int) -> Iterator[Array]:
    """Yield the tiles of each plane in turn, computing one band of rows at a time."""
    side = _TILE_SIDE_PIXELS
    band_rows = math.ceil(level.chunksize[row_axis] / side) * side
    for plane in np.ndindex(level.shape[:row_axis]):
        for start in range(0, level.shape[row_axis], band_rows):
            band = lazy.compute(level[*plane, start : start + band_rows])
            for row, column in itertools.product(*(range(0, n, side) for n in band.shape[:2])):
                yield band[row : row + side, column : column + side]


def edit(source: Path, path: Path, series: int, fills: Sequence[Fill], record: str) -> None:
    shutil.copyfile(source, path)
    with _opened(source) as tiff, path.open("r+b") as file:
        editor, first = TiffEditor(file, tiff.tiff), tiff.pages.first
        levels = pyramids_in(tiff)[series]
        for level, fill in zip(levels, fills, strict=True):
            editor.fill(level, fill)
        _remove_previews(editor, levels[0].keyframe)
        history = f"{history_of(tiff)}\n{record}".lstrip()
        tags = {TAGS["ImageHistory"]: _text_tag(history.encode())}
        if tiff.is_ome:
            xml = ome_xml.annotated(str(tiff.ome_metadata), series, path.name, [record])
            tags[TAGS["ImageDescription"]] = _text_tag(xml)
        elif tiff.is_imagej:  # ImageJ shows its Info, and keeps that when it saves.
            entries = dict(first.tags.valueof("IJMetadata", {}))
            entries["Info"] = f"{entries.get('Info', '')}\n{record}".lstrip()
            for code, kind, _, values, _ in tifffile.imagej_metadata_tag(entries, tiff.byteorder):
                tags[code] = kind, values
        editor.set_tags(first.offset, tags)


def _remove_previews(editor: TiffEditor, page: tifffile.TiffPage) -> None:
    for tag in page.tags:
        if tag.code in _PREVIEWS:
            page.parent.filehandle.seek(tag.valueoffset)
            old = page.parent.filehandle.read(tag.valuebytecount)
            if (new := _PREVIEWS[tag.code](old)) != old:
                editor.erase(tag.valueoffset, len(old))
                editor.set_tags(page.offset, {tag.code: (DATATYPE.BYTE, new) if new else None})
            if tag.code == TAGS["ImageSourceData"]:
                warn("Photoshop's layers hold the old pixels, and are removed.")


def note(path: Path) -> bytes:
    with tifffile.TiffFile(path) as tiff:
        return str(tiff.pages.first.tags.valueof(NOTE_TAG, "")).encode()


def set_note(path: Path, content: bytes) -> None:
    with tifffile.TiffFile(path) as tiff, path.open("r+b") as file:
        TiffEditor(file, tiff.tiff).set_tags(
            tiff.pages.first.offset, {NOTE_TAG: _text_tag(content)}
        )


def _text_tag(text: bytes) -> Tag:
    return DATATYPE.ASCII, text + b"\0"
