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
#: EXIF's tags for the offset and the length of a thumbnail: as a JPEG, and as a strip of pixels.
_THUMBNAIL_TAGS = ((513, 514), (273, 279))
#: The size of an entry in an EXIF directory: a tag, a type, a count, and at byte 8 a value.
_ENTRY_BYTES = 12
#: EXIF's code for the type of 16-bit integers.
_SHORT_TYPE = 3


def exif_without_previews(exif: bytes) -> bytes:
    """Return EXIF data with its thumbnails overwritten by zeros.

    The length does not change, so the offsets in a maker's note stay valid.
    """
    data, start = bytearray(exif), len(b"Exif\0\0") if exif.startswith(b"Exif") else 0
    order = "<" if exif[start : start + 2] == b"II" else ">"

    def read(layout: str, offset: int) -> tuple[int, ...]:
        return struct.unpack_from(order + layout, exif, start + offset)

    def blank(offset: int, length: int) -> None:
        span = slice(start + offset, start + offset + length)
        data[span] = bytes(len(data[span]))

    def entries(directory: int) -> range:
        first, (count,) = directory + 2, read("H", directory)
        return range(first, first + count * _ENTRY_BYTES, _ENTRY_BYTES)

    try:
        (main_directory,) = read("I", 4)
        link = entries(main_directory).stop  # The next directory's offset follows the entries.
        if thumbnail_directory := read("I", link)[0]:
            blank(link, 4)
            tags = {}
            for entry in entries(thumbnail_directory):
                tag, value_type = read("HH", entry)
                (tags[tag],) = read("H" if value_type == _SHORT_TYPE else "I", entry + 8)
            for offset_tag, length_tag in _THUMBNAIL_TAGS:
                if offset_tag in tags:
                    blank(tags[offset_tag], tags.get(length_tag, 0))
    except struct.error:  # A viewer cannot follow a broken directory to a thumbnail either.
        pass
    return _JPEG.sub(lambda match: bytes(len(match[0])), bytes(data))


def xmp_without_previews(xmp: bytes) -> bytes:
    """Return XMP of the same length, with its thumbnails overwritten by spaces."""
    return _XMP_IMAGE.sub(lambda match: b" " * len(match[0]), xmp)


def photoshop_without_previews(resources: bytes) -> bytes:
    """Return Photoshop's image resources, less the thumbnails and any that cannot be read.

    A resource is "8BIM", an ID of 2 bytes, a name that starts with its length, a length of 4 bytes,
    and the content. The name and the content are padded to even lengths.
    """
    cleaners = {_EXIF_RESOURCE: exif_without_previews, _XMP_RESOURCE: xmp_without_previews}
    kept, start = [], 0
    while resources[start : start + 4] == b"8BIM" and start + 12 <= len(resources):
        resource_id = int.from_bytes(resources[start + 4 : start + 6])
        name_bytes = 1 + resources[start + 6]
        content_start = start + 6 + name_bytes + name_bytes % 2 + 4
        length = int.from_bytes(resources[content_start - 4 : content_start])
        end = content_start + length + length % 2
        if resource_id not in _THUMBNAIL_RESOURCES:
            clean = cleaners.get(resource_id, bytes)
            kept.append(resources[start:content_start] + clean(resources[content_start:end]))
        start = end
    return b"".join(kept)
