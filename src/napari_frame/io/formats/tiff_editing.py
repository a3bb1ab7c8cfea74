"""Changing pixels and tags within a TIFF, and leaving every other byte where it is.

tifffile decodes and encodes the strips and tiles. It cannot add a tag to a file, so the few
changes to the directories of tags are made here.
"""

import io
import struct
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any, BinaryIO, TypeAlias

import numpy as np
import tifffile
from tifffile import COMPRESSION, DATATYPE

from napari_frame.arrays import boxes
from napari_frame.errors import InputError, warn
from napari_frame.hints import Array
from napari_frame.io.stored import packed
from napari_frame.tiling.fills import Fill

#: A tag's type and its values, or None to remove the tag.
Tag: TypeAlias = tuple[int, Any] | None

#: The lossless codecs with which an edited strip or tile can be encoded again.
_LOSSLESS_CODECS = {
    COMPRESSION[name]
    for name in ("NONE", "LZW", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "ZSTD", "LZMA")
}
#: The codecs whose decoders turn YCbCr into RGB.
JPEG_CODECS = {6, 7, 33003, 33004, 33005, 33007, 34712, 34892}
#: The tags that only some codecs read: fill order, fax options, predictor, JPEG's and YCbCr's.
_CODEC_TAGS = (266, 292, 293, 317, 347, *range(512, 522), *range(529, 533))
#: The code of the tag Compression.
_COMPRESSION_TAG = 259
#: The code of the tag PhotometricInterpretation.
_PHOTOMETRIC_TAG = 262
#: The codes of the tags for the offsets and the byte counts of strips.
_STRIP_TAGS = (273, 279)
#: The codes of the tags for the offsets and the byte counts of tiles.
_TILE_TAGS = (324, 325)
#: The numpy type character for each of TIFF's integer types.
_FORMATS = {DATATYPE.SHORT: "H", DATATYPE.LONG: "I", DATATYPE.LONG8: "Q"}


class TiffEditor:
    """An editor of `file`, a copy of a TIFF. `layout` gives its byte order and offset size."""

    def __init__(self, file: BinaryIO, layout: tifffile.TiffFormat) -> None:
        self._file, self._layout = file, layout

    def fill(self, level: tifffile.TiffPageSeries, fill: Fill) -> None:
        """Write a fill into one level of a series of the original.

        Encoding a tile again with a lossy codec would change its other pixels. Such a level is
        stored with deflate instead, as is one whose codec cannot be written.
        """
        keyframe, flat = level.keyframe, np.ravel_multi_index(tuple(fill.points), level.shape)
        if level.dataoffset is not None:
            dtype = level.dtype.newbyteorder(self._layout.byteorder)
            np.memmap(self._file, dtype, "r+", level.dataoffset, level.size)[flat] = fill.values
            return
        keeps_codec = (
            keyframe.compression in _LOSSLESS_CODECS
            and keyframe.predictor <= 3
            and keyframe.fillorder == 1
        )
        if not keeps_codec and flat.size:
            codec = COMPRESSION(keyframe.compression).name
            warn(f"{codec} is replaced by deflate, so that no other pixel changes.")
        points = np.array(np.unravel_index(flat, (len(level.pages), *keyframe.shaped)))
        segment = (
            (keyframe.tiledepth, keyframe.tilelength, keyframe.tilewidth)
            if keyframe.is_tiled
            else (1, keyframe.rowsperstrip, keyframe.imagewidth)
        )
        sides = (1, 1, *segment, keyframe.shaped[-1])
        grid = tuple(-(-n // side) for n, side in zip(keyframe.shaped, sides[1:], strict=True))
        changes: dict[int, dict[int, Any]] = defaultdict(dict)
        for (number, *index), within, values in Fill(points, fill.values).by_block(sides):
            changes[number][int(np.ravel_multi_index(index, grid))] = within[2:], values
        offset_uses = Counter(offset for page in level.pages if page for offset in page.dataoffsets)
        for number, page in enumerate(level.pages if flat.size else ()):
            if number in changes or not keeps_codec:
                self._fill_page(page, changes[number], keeps_codec, offset_uses)

    def _fill_page(
        self, page: Any, changes: dict[int, Any], keeps_codec: bool, offset_uses: Counter[int]
    ) -> None:
        keyframe, offsets, counts = page.keyframe, list(page.dataoffsets), list(page.databytecounts)
        for index in changes if keeps_codec else range(len(offsets)):
            self._file.seek(offsets[index])
            old = self._file.read(counts[index]) or None
            segment, _, shape = keyframe.decode(
                old, index, jpegtables=page.jpegtables, jpegheader=keyframe.jpegheader
            )
            if keyframe.is_tiled:
                shape = keyframe.tiledepth, keyframe.tilelength, keyframe.tilewidth, shape[-1]
            pixels = np.full(shape, keyframe.nodata, keyframe.dtype)
            if segment is not None:
                pixels[boxes.whole(segment.shape)] = segment
            if index in changes:
                pixels[changes[index][0]] = changes[index][1]
            new = self._encoded(
                pixels,
                keyframe,
                *(
                    (keyframe.compression, keyframe.predictor)
                    if keeps_codec
                    else (COMPRESSION.ADOBE_DEFLATE, 1)
                ),
            )
            # The old bytes are overwritten, so that the masked pixels do not stay in the file.
            # Bytes that another tile shares are left alone.
            room = counts[index] if offset_uses[offsets[index]] == 1 else 0
            self._file.seek(offsets[index])
            self._file.write((new if len(new) <= room else b"").ljust(room, b"\0"))
            offsets[index], counts[index] = (
                offsets[index] if len(new) <= room else self._append(new),
                len(new),
            )
        kind = DATATYPE.LONG8 if self._layout.is_bigtiff else DATATYPE.LONG
        tags: dict[int, Tag] = dict(
            zip(
                _TILE_TAGS if keyframe.is_tiled else _STRIP_TAGS,
                [(kind, offsets), (kind, counts)],
                strict=True,
            )
        )
        if not keeps_codec:
            tags |= dict.fromkeys(_CODEC_TAGS) | {
                _COMPRESSION_TAG: (DATATYPE.SHORT, [COMPRESSION.ADOBE_DEFLATE])
            }
            if (
                keyframe.photometric == tifffile.PHOTOMETRIC.YCBCR
                and keyframe.compression in JPEG_CODECS
            ):
                tags[_PHOTOMETRIC_TAG] = DATATYPE.SHORT, [tifffile.PHOTOMETRIC.RGB]
        self.set_tags(page.offset, tags)

    def _encoded(self, segment: Array, keyframe: Any, compression: int, predictor: int) -> bytes:
        """Return a (depth, length, width, samples) segment as tifffile stores it in one strip."""
        rows = segment.reshape(-1, *segment.shape[2:])
        if keyframe.bitspersample != 8 * keyframe.dtype.itemsize:
            rows = packed(rows.reshape(len(rows), -1), keyframe.bitspersample)[..., None]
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
        """Set or remove tags in the directory at an offset.

        Only the first directory may gain tags. A directory that grows moves to the end of the file,
        and only the pointer in the file's header is updated.
        """
        file, layout = self._file, self._layout
        file.seek(offset)
        (count,) = struct.unpack(layout.tagnoformat, file.read(layout.tagnosize))
        entries = [file.read(layout.tagsize) for _ in range(count)]
        next_directory = file.read(layout.offsetsize)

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
            + next_directory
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
        """Write bytes at the end of the file, at an even offset, and return the offset."""
        offset = self._file.seek(0, io.SEEK_END)
        if offset + len(content) >= 256**self._layout.offsetsize:
            raise InputError("The TIFF would pass 4 GiB, which only BigTIFF can. Write a .zarr.")
        self._file.write(b"\0" * (offset % 2) + content)
        return offset + offset % 2
