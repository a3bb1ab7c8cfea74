"""JPEG, through Pillow. Writing one changes every pixel a little.

PNG shares the functions for metadata and for taking an image as one plane.
"""

from pathlib import Path
from typing import Any

import numpy as np
from PIL import ExifTags, Image, ImageFile, JpegImagePlugin

from napari_frame.errors import InputError
from napari_frame.hints import AnyArray
from napari_frame.io.previews import exif_without_previews
from napari_frame.io.stored import StoredImage, check_series
from napari_frame.io.units import Scale

#: The quality of a written JPEG, on Pillow's scale of 0 to 100.
_QUALITY = 95
#: The highest resolution that a JPEG's header holds.
_MAX_DPI = 2**16 - 1
#: The fields of `StoredImage` that both JPEG and PNG keep.
KEPT_FIELDS = {"icc_profile", "exif", "orientation", "description", "history"}
#: EXIF's tag for how a viewer turns the pixels.
_ORIENTATION_TAG = ExifTags.Base.Orientation


def read(path: Path, series: int) -> StoredImage:
    check_series(path, series)
    with JpegImagePlugin.JpegImageFile(path) as file:
        data, comment = np.asarray(file), file.info.get("comment", b"").decode(errors="replace")
        markers = {
            name
            for name, content in file.applist
            if not content.startswith((b"JFIF", b"Exif", b"ICC_", b"Adobe"))
        }
        return StoredImage(
            (data,),
            "YXS"[: data.ndim],
            colour={"L": "grey"}.get(file.mode, file.mode.lower()),
            description=comment,
            unshared=tuple(f"the JPEG segment {name}" for name in sorted(markers)),
            editable=False,
            **facts_of(file),
        )


def facts_of(file: ImageFile.ImageFile) -> dict[str, Any]:
    """Return the fields of a `StoredImage` that Pillow reads alike from JPEG and PNG."""
    exif, dpi = file.getexif(), file.info.get("dpi", (0, 0))
    orientation, has_other_exif = exif.get(_ORIENTATION_TAG, 1), set(exif) - {_ORIENTATION_TAG}
    return {
        "scales": {a: Scale.of_resolution(n, "inch") for a, n in zip("XY", dpi, strict=True)},
        "icc_profile": file.info.get("icc_profile") or b"",
        "exif": exif_without_previews(file.info.get("exif", b"")) if has_other_exif else b"",
        "orientation": orientation if orientation in range(2, 9) else 0,
    }


def options_for(image: StoredImage, max_dpi: float) -> dict[str, Any]:
    """Return Pillow's options for saving metadata that JPEG and PNG share.

    A resolution above `max_dpi`, the most that the format's header holds, is left out.
    """
    exif = Image.Exif()
    exif[_ORIENTATION_TAG] = image.orientation
    dpi = [1 / scale.to("inch") if (scale := image.scales.get(a)) else 0 for a in "XY"]
    options = {
        "icc_profile": image.icc_profile,
        "exif": image.exif or (exif.tobytes() if image.orientation else None),
        "dpi": dpi if all(1 <= density <= max_dpi for density in dpi) else None,
    }
    return {name: value for name, value in options.items() if value}


def as_plane(image: StoredImage) -> AnyArray | None:
    """Return the pixels as (rows, columns, channels), or None if they have any other axis."""
    lengths = zip(image.axes, image.data.shape, strict=True)
    unit_axes = tuple(i for i, (a, n) in enumerate(lengths) if n == 1 and a not in "YX")
    data = image.data.squeeze(unit_axes)
    axes = "".join(a for i, a in enumerate(image.axes) if i not in unit_axes).replace("C", "S")
    if axes.replace("S", "", 1) != "YX":
        return None
    return np.moveaxis(data, axes.index("S"), -1) if "S" in axes else data[..., None]


def check(path: Path, image: StoredImage) -> None:
    data = as_plane(image)
    is_plain = image.colour in ("grey", "rgb") and image.palette is None and not image.min_is_white
    if data is None or data.dtype != np.uint8 or data.shape[2] not in (1, 3) or not is_plain:
        raise InputError("A JPEG holds only one 8-bit grey or RGB image. Write a .tif or a .png.")


def write(path: Path, image: StoredImage) -> set[str]:
    data, options = np.asarray(as_plane(image)), options_for(image, _MAX_DPI)
    comment = "\n".join(filter(None, [image.description, *image.history]))
    picture = Image.fromarray(data[..., 0] if data.shape[2] == 1 else data)
    picture.save(path, "JPEG", quality=_QUALITY, subsampling=0, comment=comment.encode(), **options)
    return KEPT_FIELDS | {"X", "Y"} if "dpi" in options else KEPT_FIELDS
