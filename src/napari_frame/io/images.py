"""Reading and writing an image in the format that its file's name gives.

A repair that stays in its format edits a copy of the file, if the file's layout is known to be safe
to edit. Any other image is written anew, from what `StoredImage` holds. Either way, the output is
written as a draft, read back, and compared with the expected pixels before it gets its final name.
"""

import itertools
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from napari_frame.arrays.picture import as_array, is_lazy
from napari_frame.errors import InputError, collected_warnings, warn
from napari_frame.hints import AnyArray, Array, Box, Ints, Shape
from napari_frame.io import invented
from napari_frame.progress import SILENT, Progress
from napari_frame.tiling import lazy
from napari_frame.tiling.fills import Fill
from .atomic import replacing
from .chunks import reading
from .comparing import order_of_axes, reordered, same_pixels
from .libraries import import_for, library_warnings
from .stored import StoredImage, is_ome

_SUFFIXES = {
    "tiff": (".tif", ".tiff", ".btf", ".svs"),
    "png": (".png",),
    "zarr": (".zarr",),
    "mrc": (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali", ".preali", ".mrc.gz", ".map.gz"),
    "fits": (".fits", ".fit", ".fts", ".fits.gz", ".fits.fz", ".fz"),
    "jpeg": (".jpg", ".jpeg"),
    "nifti": (".nii", ".nii.gz"),
    "hdf5": (".h5", ".hdf5", ".hdf", ".nxs", ".nx5"),
    "dm": (".dm3", ".dm4"),
}
#: The library that each optional format needs.
_LIBRARIES = {"fits": "astropy", "nifti": "nibabel", "hdf5": "h5py", "dm": "ncempy"}
#: The fields of `StoredImage` that must be equal in an edited copy and in its source.
_PRESERVED_FIELDS = (
    "axes",
    "scales",
    "channel_names",
    "colour",
    "alpha",
    "premultiplied",
    "others",
)


class Format(Protocol):
    """What each module of `formats` provides.

    A format that has a place for the note of invented pixels also provides ``note(path)`` and
    ``set_note(path, note)``. A format with named images also provides ``number_of(path, name)``.
    """

    def read(self, path: Path, series: int) -> StoredImage:
        """Return the image that is number `series` in a file, counted from 0."""

    def check(self, image: StoredImage) -> None:
        """Raise an `InputError` if writing the image would change its pixels."""

    def write(self, path: Path, image: StoredImage) -> Collection[str]:
        """Write an image, and return the names of what was kept, for `StoredImage.lost`."""

    def edit(
        self, source: Path, path: Path, series: int, fills: Sequence[Fill], record: str
    ) -> None:
        """Write a copy of a file, with a fill in each level of one image and a line of history."""


def suffix_of(path: Path) -> str:
    """Return the extension that gives a file's format, in its original case, or else ""."""
    ends = (end for ends in _SUFFIXES.values() for end in ends if path.name.lower().endswith(end))
    return next((path.name[-len(end) :] for end in ends), "")


def stem_of(path: Path) -> str:
    """Return a file's name without its format's extension and without ``.ome``."""
    return re.sub(r"(?i)\.ome$", "", path.name.removesuffix(suffix_of(path)))


def format_of(path: Path) -> str:
    """Return the name of the format that a path's extension gives, in either case."""
    for name, ends in _SUFFIXES.items():
        if suffix_of(path).lower() in ends:
            return name
    known = ", ".join(ends[0] for ends in _SUFFIXES.values())
    raise InputError(f"{path} is of no known format. Use one of: {known}.")


def _module(path: Path) -> Format:
    name = format_of(path)
    module: Format = import_for(path, f"{__package__}.formats.{name}", _LIBRARIES.get(name))
    return module


def file_of(path: Path) -> Path:
    """Return the file of a path that may name one of its images, as ``scan.fits[DQ]`` does."""
    named = re.fullmatch(r"(.+?)\[.+\]", str(path))
    return Path(named[1]) if named and not path.exists() and Path(named[1]).is_file() else path


def located(path: Path, series: int | None = None) -> tuple[Path, int | None]:
    """Return a path's file, and the number of the image that it names, or else `series`."""
    if (file := file_of(path)) == path:
        return path, series
    name, module = str(path)[len(str(file)) + 1 : -1], _module(file)
    if not hasattr(module, "number_of"):
        raise InputError(f"The images of {file} have no names. Choose one with --series.")
    with reading(file):
        return file, module.number_of(file, name)


def read_image(path: Path, series: int = 0) -> StoredImage:
    """Return one of a file's images. A large one is read on demand."""
    path, number = located(path, series)
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    with reading(path):
        image = _module(path).read(path, number or 0)
        pixels = invented.pixels_in(_note(path), number or 0, image.data.shape)
    as_array(image.data, f"image {path}", complex_too=True)
    return replace(image, invented=pixels)


def noted_in(path: Path, shape: Shape) -> Ints | None:
    """Return the flat indices of the invented pixels of a file's image, reading no pixels.

    The result is None unless the file's note has exactly one image of this shape.
    """
    with reading(path):
        return invented.pixels_of_shape(_note(path), shape)


def world_of(path: Path, series: int) -> Any:
    """Return the WCS of one of a file's images, which outlines on the sky need."""
    if not hasattr(module := _module(path), "world"):
        raise InputError(f"{path} has no sky coordinates. Save the regions in image coordinates.")
    return module.world(path, series)


def _note(path: Path) -> bytes:
    """Return a file's note of invented pixels, from the file itself or from its sidecar."""
    if hasattr(module := _module(path), "note"):
        return module.note(path)
    return invented.beside(path).read_bytes() if invented.beside(path).is_file() else b""


def check_output(path: Path, inputs: Sequence[Path], overwrite: bool) -> None:
    """Refuse, before any work is done, a path that must not or cannot be written."""
    target = path.resolve()
    for source in (file.resolve() for file in map(file_of, inputs) if file.exists()):
        nested = target.is_relative_to(source) or source.is_relative_to(target)
        if nested or (target.exists() and target.samefile(source)):
            raise InputError(
                f"Writing {path} would change the input {source}. Choose another name."
            )
    if target.exists() and not overwrite:
        raise InputError(f"{path} exists already. Choose another name, or pass --overwrite.")
    if not target.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Create it first.")


def check_fits(path: Path, image: StoredImage, source: Path | None = None) -> None:
    """Refuse a format that cannot hold an image's pixels. An edited copy of `source` can."""
    module = _module(path)
    if _can_edit_copy(image, source, path):
        return
    if image.colour == "ycbcr" and format_of(path) == "tiff" and (is_ome(path) or image.calibrated):
        raise InputError("Readers of OME-TIFF would take YCbCr values for RGB. Write a plain .tif.")
    if image.data.dtype.kind == "c" and format_of(path) == "fits":
        raise InputError("FITS cannot hold complex values. Write a .tif, a .zarr or a .h5.")
    module.check(image)


def write_image(
    path: Path, image: StoredImage, read_back: bool = True, progress: Progress = SILENT
) -> None:
    """Write an image anew, and warn of what its format cannot hold. A failure leaves nothing.

    Pass ``read_back=False`` to skip the comparison if it would compute a lazy image a second time.
    """
    check_fits(path, image)
    image, format_name = _fitted_to(path, image), format_of(path)
    image = replace(image, levels=_reporting(image.levels, 1 + read_back, progress))
    with replacing(path) as draft:
        kept, pixels = _module(path).write(draft, image), image.invented
        shape = image.data.shape
        if read_back and format_name != "jpeg":
            written = _read_back(draft, 0, path)
            levels = [~image.data] if image.min_is_white and format_name == "png" else image.levels
            plane = tuple(image.axes.index(letter) for letter in "YX" if letter in image.axes)
            orders = list(map(order_of_axes, levels, written.levels, [plane] * len(levels)))
            if orders[0] is None or None in orders:
                raise _differs(path, "its pixels")
            pixels = None if pixels is None else reordered(pixels, image.data.shape, orders[0])
            shape = written.data.shape
        note = _set_note(draft, b"", 0, pixels, shape)
        progress.report("Saving", 1.0)
        _set_sidecar(path, note)
    if lost := image.lost(kept):
        warn(f"{path} does not keep {', '.join(lost)}.")


def _fitted_to(path: Path, image: StoredImage) -> StoredImage:
    """Return an image without the scales that the format would misstate as physical sizes."""
    format_name, scales = format_of(path), [scale for scale in image.scales.values() if scale]
    for_print = format_name in ("png", "jpeg") or (format_name == "tiff" and not is_ome(path))
    if not for_print and any(scale.is_of_screen for scale in scales):
        return replace(image, scales={}, unshared=(*image.unshared, "a screen's dots per inch"))
    if format_name in ("mrc", "fits", "nifti") and not all(scale.unit for scale in scales):
        return replace(image, scales={}, unshared=(*image.unshared, "steps that have no unit"))
    return image


def write_repair(
    path: Path,
    source: Path,
    series: int,
    image: StoredImage,
    fill: Fill,
    *records: str,
    progress: Progress = SILENT,
) -> None:
    """Write one image of a source file with a fill in it, and `records` of that as history."""
    fills = fill.by_level(image.levels, image.labels, image.nodata)
    levels = tuple(
        level_fill.applied([level])[0]
        for level_fill, level in zip(fills, image.levels, strict=True)
    )
    pixels = np.ravel_multi_index(tuple(fill.points), image.data.shape)
    pixels = np.union1d(pixels, pixels[:0] if image.invented is None else image.invented)
    if not _can_edit_copy(image, source, path):
        distinct = tuple({level.shape: level for level in levels[::-1]}.values())[::-1]
        history = (*image.history, *records)
        repaired = replace(image, levels=distinct, history=history, invented=pixels)
        write_image(path, repaired, progress=progress)
        return
    levels = _reporting(levels, 1, progress)
    with replacing(path) as draft:
        _module(path).edit(source, draft, series, fills, "\n".join(records))
        progress.report("Saving", 0.0)
        note = _set_note(draft, _note(source), series, pixels, image.data.shape)
        _check_copy(path, draft, series, _quietly_read(source, series), fill, levels)
        for number in itertools.count():
            try:
                original = _quietly_read(source, number) if number != series else None
            except InputError:  # There is no such image, or it is unreadable and was only copied.
                if number > max(image.others, series):
                    break
            else:
                if original:
                    _check_copy(path, draft, number, original, None, original.levels)
        progress.report("Saving", 1.0)
        _set_sidecar(path, note)


def _reporting(levels: Sequence[AnyArray], passes: int, progress: Progress) -> tuple[AnyArray, ...]:
    """Return the levels, with lazy ones wrapped to report progress as each block is read.

    The progress reaches 1 when every block has been read `passes` times. The listener may cancel at
    any block.
    """
    count = itertools.count(1)
    total = passes * sum(level.npartitions for level in levels if is_lazy(level))

    def report(block: Array, box: Box) -> Array:
        progress.report("Saving", min(next(count) / total, 1))
        return block

    has_listener = progress.listener is not None
    return tuple(lazy.redrawn(a, report) if has_listener and is_lazy(a) else a for a in levels)


def _check_copy(
    path: Path,
    draft: Path,
    series: int,
    original: StoredImage,
    fill: Fill | None,
    levels: Sequence[AnyArray],
) -> None:
    """Refuse a draft if one image's metadata differ from `original` or its pixels from `levels`."""
    written = _read_back(draft, series, path)
    for name in _PRESERVED_FIELDS:
        if getattr(original, name) != getattr(written, name):
            raise _differs(path, f"its {name.replace('_', ' ')}")
    if fill and original.rounds and written.data.shape == original.data.shape:
        levels = Fill(fill.points, lazy.picked(written.data, fill.points)).applied(levels)
    if len(levels) != len(written.levels) or not all(map(same_pixels, levels, written.levels)):
        raise _differs(path, f"the pixels of image {series}")


def _quietly_read(path: Path, series: int) -> StoredImage:
    """Return an image without the warnings that were given when it was first read."""
    with collected_warnings(), library_warnings("ignore"):
        return read_image(path, series)


def _read_back(draft: Path, series: int, path: Path) -> StoredImage:
    try:
        return _quietly_read(draft, series)
    except InputError as error:
        raise _differs(path, "a way that makes it unreadable") from error


def _differs(path: Path, what: str) -> InputError:
    return InputError(
        f"{path} was not written: read back, it differed from what was meant in {what}. The "
        "input's layout or a lossy codec may be the cause. Write another format."
    )


def _set_note(draft: Path, note: bytes, series: int, pixels: Ints | None, shape: Shape) -> bytes:
    """Return the note with one image's invented pixels set.

    The note is also written into the draft, if the format has a place for it.
    """
    if pixels is not None and pixels.size:
        note = invented.with_pixels(note, series, shape, pixels)
    if note and hasattr(module := _module(draft), "set_note"):
        module.set_note(draft, note)
    return note


def _set_sidecar(path: Path, note: bytes) -> None:
    """Write the note beside a file whose format has no place for it."""
    if hasattr(_module(path), "set_note"):
        return
    if note:
        with replacing(invented.beside(path)) as sidecar:
            sidecar.write_bytes(note)
    else:
        invented.beside(path).unlink(missing_ok=True)


def _can_edit_copy(image: StoredImage, source: Path | None, path: Path) -> bool:
    """Return whether the output can be an edited copy. A conversion to OME is written anew."""
    if source is None or not image.editable or format_of(source) != format_of(path):
        return False
    return image.ome or not is_ome(path)
