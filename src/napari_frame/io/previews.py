"""Removing the small copies of a picture that metadata holds. They would show what was filled."""

import re
import struct

#: A JPEG, from its start to its last end marker before another starts.
_JPEG = re.compile(rb"\xff\xd8\xff(?:(?!\xff\xd8\xff).)*\xff\xd9", re.DOTALL)
#: The content of XMP's thumbnail, as an element or as an attribute.
_XMP_IMAGE = re.compile(rb"(?<=GImg:image>)[^<]*(?=</)|(?<=GImg:image=\")[^\"]*")
#: Photoshop's resources that are thumbnails, and those that hold EXIF data and XMP.
_THUMBNAILS, _EXIF, _XMP = (1033, 1036), 1058, 1060
#: The tags of an EXIF directory that give where its pixels start, and their length.
_PIXEL_TAGS = ((513, 514), (273, 279))


def exif_without_previews(exif: bytes) -> bytes:
    """Return EXIF data of the same length, so that the offsets in a maker's note still hold."""
    data, start = bytearray(exif), 6 * exif.startswith(b"Exif")
    order = "<" if exif[start : start + 2] == b"II" else ">"

    def read(kinds: str, offset: int) -> tuple[int, ...]:
        return struct.unpack_from(order + kinds, exif, start + offset)

    def blank(offset: int, length: int) -> None:
        span = slice(start + offset, start + offset + length)
        data[span] = bytes(len(data[span]))

    try:
        (first,) = read("I", 4)
        link = first + 2 + 12 * read("H", first)[0]
        if second := read("I", link)[0]:
            blank(link, 4)
            entries = [second + 2 + 12 * number for number in range(read("H", second)[0])]
            tags = {
                read("H", at)[0]: read("H" if read("HH", at)[1] == 3 else "I", at + 8)[0]
                for at in entries
            }
            for offset, length in _PIXEL_TAGS:
                blank(tags.get(offset, 0), tags.get(length, 0) * (offset in tags))
    except struct.error:  # What cannot be followed cannot be shown by a viewer either.
        pass
    return _JPEG.sub(lambda found: bytes(len(found[0])), bytes(data))


def xmp_without_previews(xmp: bytes) -> bytes:
    """Return XMP of the same length."""
    return _XMP_IMAGE.sub(lambda found: b" " * len(found[0]), xmp)


def photoshop_without_previews(resources: bytes) -> bytes:
    """Return Photoshop's image resources, less the thumbnails and any that cannot be read."""
    kept, start = [], 0
    while resources[start : start + 4] == b"8BIM" and start + 12 <= len(resources):
        kind = int.from_bytes(resources[start + 4 : start + 6])
        content = start + 10 + (resources[start + 6] + 2) // 2 * 2
        length = int.from_bytes(resources[content - 4 : content])
        end = content + length + length % 2
        clean = {_EXIF: exif_without_previews, _XMP: xmp_without_previews}.get(kind, bytes)
        if kind not in _THUMBNAILS:
            kept.append(resources[start:content] + clean(resources[content:end]))
        start = end
    return b"".join(kept)
