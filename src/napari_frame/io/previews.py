"""Removing thumbnails from metadata, because they would still show the pixels before a fill."""

import re
import struct

#: A JPEG, from its start to its last end marker before another starts.
_JPEG = re.compile(rb"\xff\xd8\xff(?:(?!\xff\xd8\xff).)*\xff\xd9", re.DOTALL)
#: The content of XMP's thumbnail, as an element or as an attribute.
_XMP_IMAGE = re.compile(rb"(?<=GImg:image>)[^<]*(?=</)|(?<=GImg:image=\")[^\"]*")
#: The IDs of Photoshop's resources that are thumbnails.
_THUMBNAIL_RESOURCES = (1033, 1036)
#: The ID of Photoshop's resource that holds EXIF data.
_EXIF_RESOURCE = 1058
#: The ID of Photoshop's resource that holds XMP.
_XMP_RESOURCE = 1060
#: The tags of an EXIF directory that give where its pixels start, and their length.
_PIXEL_TAGS = ((513, 514), (273, 279))


def exif_without_previews(exif: bytes) -> bytes:
    """Return EXIF data with its thumbnails overwritten by zeros.

    The length does not change, so the offsets in a maker's note stay valid.
    """
    data, start = bytearray(exif), 6 * exif.startswith(b"Exif")
    order = "<" if exif[start : start + 2] == b"II" else ">"

    def read(layout: str, offset: int) -> tuple[int, ...]:
        return struct.unpack_from(order + layout, exif, start + offset)

    def blank(offset: int, length: int) -> None:
        span = slice(start + offset, start + offset + length)
        data[span] = bytes(len(data[span]))

    try:
        (main_directory,) = read("I", 4)
        link = main_directory + 2 + 12 * read("H", main_directory)[0]
        if thumbnail_directory := read("I", link)[0]:
            blank(link, 4)
            entries = [
                thumbnail_directory + 2 + 12 * number
                for number in range(read("H", thumbnail_directory)[0])
            ]
            tags = {
                read("H", at)[0]: read("H" if read("HH", at)[1] == 3 else "I", at + 8)[0]
                for at in entries
            }
            for offset, length in _PIXEL_TAGS:
                blank(tags.get(offset, 0), tags.get(length, 0) * (offset in tags))
    except struct.error:  # A viewer cannot follow a broken directory to a thumbnail either.
        pass
    return _JPEG.sub(lambda match: bytes(len(match[0])), bytes(data))


def xmp_without_previews(xmp: bytes) -> bytes:
    """Return XMP of the same length, with its thumbnails overwritten by spaces."""
    return _XMP_IMAGE.sub(lambda match: b" " * len(match[0]), xmp)


def photoshop_without_previews(resources: bytes) -> bytes:
    """Return Photoshop's image resources, less the thumbnails and any that cannot be read."""
    kept, start = [], 0
    while resources[start : start + 4] == b"8BIM" and start + 12 <= len(resources):
        kind = int.from_bytes(resources[start + 4 : start + 6])
        content = start + 10 + (resources[start + 6] + 2) // 2 * 2
        length = int.from_bytes(resources[content - 4 : content])
        end = content + length + length % 2
        clean = {_EXIF_RESOURCE: exif_without_previews, _XMP_RESOURCE: xmp_without_previews}.get(
            kind, bytes
        )
        if kind not in _THUMBNAIL_RESOURCES:
            kept.append(resources[start:content] + clean(resources[content:end]))
        start = end
    return b"".join(kept)
