"""Changing pixels and tags within a TIFF, and leaving every other byte where it is.

tifffile decodes and encodes the strips and tiles. It cannot add a tag to a file, so the few
changes to the directories of tags are made here.
"""

import io
import struct
import warnings
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any, BinaryIO, TypeAlias

import numpy as np
import tifffile
from tifffile import COMPRESSION, DATATYPE

from napari_frame.arrays import boxes
from napari_frame.errors import InputError
from napari_frame.hints import Array
from napari_frame.io.stored import packed
from napari_frame.tiling.fills import Fill

#: A tag's type and its values, or None to remove the tag.
Tag: TypeAlias = tuple[int, Any] | None

_LOSSLESS = {
    COMPRESSION[name]
    for name in ("NONE", "LZW", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "ZSTD", "LZMA")
}
#: The codecs whose decoders turn YCbCr into RGB.
JPEG_CODECS = {6, 7, 33003, 33004, 33005, 33007, 34712, 34892}
#: The tags that only some codecs read: fill order, fax options, predictor, JPEG's and YCbCr's.
_CODEC_TAGS = (266, 292, 293, 317, 347, *range(512, 522), *range(529, 533))
_COMPRESSION, _PHOTOMETRIC = 259, 262
_STRIPS, _TILES = (273, 279), (324, 325)
_FORMATS = {DATATYPE.SHORT: "H", DATATYPE.LONG: "I", DATATYPE.LONG8: "Q"}


class TiffEditor:
    """Writes into `file`, which starts as a copy of a TIFF of a `layout`."""

    def __init__(self, file: BinaryIO, layout: tifffile.TiffFormat) -> None:
        self._file, self._layout = file, layout

    def fill(self, level: tifffile.TiffPageSeries, fill: Fill) -> None:
        """Write a fill into one level of a series of the original.

        Encoding a tile again with a lossy codec would change its other pixels. Such a level is
        stored with deflate instead, as is one whose codec cannot be written.
        """
        key, flat = level.keyframe, np.ravel_multi_index(tuple(fill.points), level.shape)
        if level.dataoffset is not None:
            dtype = level.dtype.newbyteorder(self._layout.byteorder)
            np.memmap(self._file, dtype, "r+", level.dataoffset, level.size)[flat] = fill.values
            return
        same = key.compression in _LOSSLESS and key.predictor <= 3 and key.fillorder == 1
        if not same and flat.size:
            codec = COMPRESSION(key.compression).name
            warnings.warn(
                f"{codec} is replaced by deflate, so that no other pixel changes.", stacklevel=2
            )
        points = np.array(np.unravel_index(flat, (len(level.pages), *key.shaped)))
        segment = (
            (key.tiledepth, key.tilelength, key.tilewidth)
            if key.is_tiled
            else (1, key.rowsperstrip, key.imagewidth)
        )
        sides = (1, 1, *segment, key.shaped[-1])
        grid = tuple(-(-n // side) for n, side in zip(key.shaped, sides[1:], strict=True))
        changes: dict[int, dict[int, Any]] = defaultdict(dict)
        for (number, *index), within, values in Fill(points, fill.values).by_block(sides):
            changes[number][int(np.ravel_multi_index(index, grid))] = within[2:], values
        uses = Counter(offset for page in level.pages if page for offset in page.dataoffsets)
        for number, page in enumerate(level.pages if flat.size else ()):
            if number in changes or not same:
                self._fill_page(page, changes[number], same, uses)

    def _fill_page(
        self, page: Any, changes: dict[int, Any], same: bool, uses: Counter[int]
    ) -> None:
        key, offsets, counts = page.keyframe, list(page.dataoffsets), list(page.databytecounts)
        for index in changes if same else range(len(offsets)):
            self._file.seek(offsets[index])
            old = self._file.read(counts[index]) or None
            segment, _, shape = key.decode(
                old, index, jpegtables=page.jpegtables, jpegheader=key.jpegheader
            )
            if key.is_tiled:
                shape = key.tiledepth, key.tilelength, key.tilewidth, shape[-1]
            whole = np.full(shape, key.nodata, key.dtype)
            if segment is not None:
                whole[boxes.whole(segment.shape)] = segment
            if index in changes:
                whole[changes[index][0]] = changes[index][1]
            new = self._encoded(
                whole,
                key,
                *((key.compression, key.predictor) if same else (COMPRESSION.ADOBE_DEFLATE, 1)),
            )
            # What was under the mask must not stay in the file, unless another tile shares it.
            room = counts[index] if uses[offsets[index]] == 1 else 0
            self._file.seek(offsets[index])
            self._file.write((new if len(new) <= room else b"").ljust(room, b"\0"))
            offsets[index], counts[index] = (
                offsets[index] if len(new) <= room else self._append(new),
                len(new),
            )
        kind = DATATYPE.LONG8 if self._layout.is_bigtiff else DATATYPE.LONG
        tags: dict[int, Tag] = dict(
            zip(_TILES if key.is_tiled else _STRIPS, [(kind, offsets), (kind, counts)], strict=True)
        )
        if not same:
            tags |= dict.fromkeys(_CODEC_TAGS) | {
                _COMPRESSION: (DATATYPE.SHORT, [COMPRESSION.ADOBE_DEFLATE])
            }
            if key.photometric == tifffile.PHOTOMETRIC.YCBCR and key.compression in JPEG_CODECS:
                tags[_PHOTOMETRIC] = DATATYPE.SHORT, [tifffile.PHOTOMETRIC.RGB]
        self.set_tags(page.offset, tags)

    def _encoded(self, segment: Array, key: Any, compression: int, predictor: int) -> bytes:
        """Return a (depth, length, width, samples) segment as tifffile stores it in one strip."""
        rows = segment.reshape(-1, *segment.shape[2:])
        if key.bitspersample != 8 * key.dtype.itemsize:
            rows = packed(rows.reshape(len(rows), -1), key.bitspersample)[..., None]
        options: dict[str, Any] = {
            "compression": compression,
            "predictor": predictor,
            "rowsperstrip": len(rows),
            "byteorder": self._layout.byteorder,
        }
        options |= {"planarconfig": "contig"} if rows.shape[2] > 1 else {}
        tifffile.imwrite(
            stream := io.BytesIO(),
            rows if rows.shape[2] > 1 else rows[..., 0],
            photometric="minisblack",
            **options,
        )
        stream.seek(0)
        with tifffile.TiffFile(stream) as tiff:
            (offset,), (count,) = tiff.pages.first.dataoffsets, tiff.pages.first.databytecounts
        return stream.getvalue()[offset : offset + count]

    def erase(self, offset: int, length: int) -> None:
        """Overwrite some bytes with zeros."""
        self._file.seek(offset)
        self._file.write(bytes(length))

    def set_tags(self, offset: int, tags: Mapping[int, Tag]) -> None:
        """Change the directory at an offset. Only the first may gain tags, since it then moves."""
        file, layout = self._file, self._layout
        file.seek(offset)
        (count,) = struct.unpack(layout.tagnoformat, file.read(layout.tagnosize))
        entries = [file.read(layout.tagsize) for _ in range(count)]
        following = file.read(layout.offsetsize)

        def code_of(entry: bytes) -> int:
            return struct.unpack(f"{layout.byteorder}H", entry[:2])[0]

        for code, tag in tags.items():
            old = [entry for entry in entries if code_of(entry) == code]
            entries = [
                *([self._entry(code, *tag)] if tag else []),
                *(e for e in entries if e not in old[:1]),
            ]
        table = (
            struct.pack(layout.tagnoformat, len(entries))
            + b"".join(sorted(entries, key=code_of))
            + following
        )
        if len(entries) > count:
            table, offset = struct.pack(layout.offsetformat, self._append(table)), layout.offsetsize
        file.seek(offset)
        file.write(table)

    def _entry(self, code: int, kind: int, values: Any) -> bytes:
        layout = self._layout
        content = (
            values
            if isinstance(values, bytes)
            else np.array(values, layout.byteorder + _FORMATS[DATATYPE(kind)]).tobytes()
        )
        if len(content) > layout.offsetsize:
            content = struct.pack(layout.offsetformat, self._append(content))
        head = struct.pack(layout.tagformat1, code, kind) + struct.pack(
            layout.offsetformat, len(values)
        )
        return head + content.ljust(layout.offsetsize, b"\0")

    def _append(self, content: bytes) -> int:
        """Write at the end of the file, on an even offset, and return that."""
        offset = self._file.seek(0, io.SEEK_END)
        if offset + len(content) >= 256**self._layout.offsetsize:
            raise InputError("The TIFF would pass 4 GiB, which only BigTIFF can. Write a .zarr.")
        self._file.write(b"\0" * (offset % 2) + content)
        return offset + offset % 2
