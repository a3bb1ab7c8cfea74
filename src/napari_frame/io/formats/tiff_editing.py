"""Changing pixels and tags within a TIFF, and leaving every other byte where it is.

tifffile decodes and encodes the strips and tiles. It cannot add a tag to a file, so the few
changes to the directories of tags are made here.
"""

import io
import math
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
from napari_frame.io.stored import pack_bits
from napari_frame.tiling.fills import Fill

#: A tag's type and its values, or None to remove the tag.
Tag: TypeAlias = tuple[int, Any] | None

#: The code of each tag, by its name.
TAGS: Any = tifffile.TIFF.TAGS
#: The lossless codecs with which an edited strip or tile can be encoded again.
_LOSSLESS_CODECS = {
    COMPRESSION[name]
    for name in ("NONE", "LZW", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "ZSTD", "LZMA")
}
#: The codecs of JPEG and JPEG 2000, whose decoders turn YCbCr into RGB.
JPEG_CODECS = {6, 7, 33003, 33004, 33005, 33007, 34712, 34892}
#: The tags that only some codecs read: fill order, fax options, predictor, JPEG's and YCbCr's.
_CODEC_TAGS = (266, 292, 293, 317, 347, *range(512, 522), *range(529, 533))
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
        if level.dataoffset is not None:  # The pixels are one uncompressed array.
            dtype = level.dtype.newbyteorder(self._layout.byteorder)
            np.memmap(self._file, dtype, "r+", level.dataoffset, level.size)[flat] = fill.values
            return
        keeps_codec = (
            keyframe.compression in _LOSSLESS_CODECS
            and keyframe.predictor <= tifffile.PREDICTOR.FLOATINGPOINT
            and keyframe.fillorder == tifffile.FILLORDER.MSB2LSB
        )
        if not keeps_codec and flat.size:
            codec = COMPRESSION(keyframe.compression).name
            warn(f"{codec} is replaced by deflate, so that no other pixel changes.")
        # The axes are now the page, separate samples, depth, rows, columns and interleaved samples.
        points = np.array(np.unravel_index(flat, (len(level.pages), *keyframe.shaped)))
        segment = (
            (keyframe.tiledepth, keyframe.tilelength, keyframe.tilewidth)
            if keyframe.is_tiled
            else (1, keyframe.rowsperstrip, keyframe.imagewidth)
        )
        sides = (1, 1, *segment, keyframe.shaped[-1])
        grid = tuple(
            math.ceil(n / side) for n, side in zip(keyframe.shaped, sides[1:], strict=True)
        )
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
        """Write `changes`, the points and the values for each segment: a strip or a tile."""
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
                points, values = changes[index]
                pixels[points] = values
            new = self._encoded(pixels, keyframe, keeps_codec)
            # The old bytes are overwritten, so that the masked pixels do not stay in the file.
            # Bytes that another tile shares are left alone.
            room = counts[index] if offset_uses[offsets[index]] == 1 else 0
            self.erase(offsets[index], room)
            if len(new) <= room:
                self._file.seek(offsets[index])
                self._file.write(new)
            else:
                offsets[index] = self._append(new)
            counts[index] = len(new)
        kind = DATATYPE.LONG8 if self._layout.is_bigtiff else DATATYPE.LONG
        segment_name = "Tile" if keyframe.is_tiled else "Strip"
        tags: dict[int, Tag] = {
            TAGS[f"{segment_name}Offsets"]: (kind, offsets),
            TAGS[f"{segment_name}ByteCounts"]: (kind, counts),
        }
        if not keeps_codec:
            tags |= dict.fromkeys(_CODEC_TAGS)
            tags[TAGS["Compression"]] = DATATYPE.SHORT, [COMPRESSION.ADOBE_DEFLATE]
            is_ycbcr = keyframe.photometric == tifffile.PHOTOMETRIC.YCBCR
            if is_ycbcr and keyframe.compression in JPEG_CODECS:
                tags[TAGS["PhotometricInterpretation"]] = DATATYPE.SHORT, [tifffile.PHOTOMETRIC.RGB]
        self.set_tags(page.offset, tags)

    def _encoded(self, segment: Array, keyframe: Any, keeps_codec: bool) -> bytes:
        """Return a (depth, length, width, samples) segment as tifffile stores it in one strip."""
        rows = segment.reshape(-1, *segment.shape[2:])
        if keyframe.bitspersample != 8 * keyframe.dtype.itemsize:
            rows = pack_bits(rows.reshape(len(rows), -1), keyframe.bitspersample)[..., None]
        has_samples = rows.shape[2] > 1
        tifffile.imwrite(
            stream := io.BytesIO(),
            rows if has_samples else rows[..., 0],
            photometric="minisblack",
            planarconfig="contig" if has_samples else None,
            compression=keyframe.compression if keeps_codec else COMPRESSION.ADOBE_DEFLATE,
            predictor=keyframe.predictor if keeps_codec else tifffile.PREDICTOR.NONE,
            rowsperstrip=len(rows),
            byteorder=self._layout.byteorder,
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
            if old := [entry for entry in entries if code_of(entry) == code]:
                entries.remove(old[0])  # A tag may occur twice, as ImageDescription does.
            if tag:
                entries.insert(0, self._entry(code, *tag))
        entries.sort(key=code_of)
        table = struct.pack(layout.tagnoformat, len(entries)) + b"".join(entries) + next_directory
        if len(entries) <= count:
            file.seek(offset)
            file.write(table)
        else:
            pointer = struct.pack(layout.offsetformat, self._append(table))
            file.seek(layout.offsetsize)  # The header's pointer is at byte 4, or 8 in BigTIFF.
            file.write(pointer)

    def _entry(self, code: int, kind: int, values: Any) -> bytes:
        """Return a directory's entry. Values that do not fit in it are appended to the file."""
        layout, content = self._layout, values
        if not isinstance(values, bytes):
            content = np.array(values, layout.byteorder + _FORMATS[DATATYPE(kind)]).tobytes()
        if len(content) > layout.offsetsize:
            content = struct.pack(layout.offsetformat, self._append(content))
        count = struct.pack(layout.offsetformat, len(values))
        head = struct.pack(layout.tagformat1, code, kind) + count
        return head + content.ljust(layout.offsetsize, b"\0")

    def _append(self, content: bytes) -> int:
        """Write bytes at the end of the file, at an even offset, and return the offset."""
        offset = self._file.seek(0, io.SEEK_END)
        if offset + len(content) >= 256**self._layout.offsetsize:
            raise InputError("The TIFF would pass 4 GiB, which only BigTIFF can. Write a .zarr.")
        self._file.write(b"\0" * (offset % 2) + content)
        return offset + offset % 2
