"""Writing an image in the format that its file's name gives.

A repair that stays in its format edits a copy of the file, if the file's layout is known to be safe
to edit. Any other image is written anew, from what `StoredImage` holds. Either way, the output is
written as a draft, read back, and compared with the expected pixels before it gets its final name.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_frame.arrays.picture import is_lazy
from napari_frame.errors import InputError, collected_warnings, warn
from napari_frame.hints import AnyArray, Array, Box, Ints, Shape
from napari_frame.io import invented
from napari_frame.progress import SILENT, Progress
from napari_frame.tiling import lazy
from napari_frame.tiling.fills import Fill
from .atomic import replacing
from .comparing import order_of_axes, reordered, same_pixels
from .images import note_of, read_image
from .libraries import library_warnings
from .paths import format_module, format_of
from .stored import StoredImage, is_ome

#: The fields of `StoredImage` that must be equal in an edited copy and in its source.
_PRESERVED_FIELDS = (
    *("axes", "scales", "channel_names", "others"),
    *("colour", "alpha", "premultiplied"),
)


def check_format_holds(path: Path, image: StoredImage, source: Path | None = None) -> None:
    """Refuse a format that cannot hold an image's pixels. An edited copy of `source` can."""
    if not _can_edit_copy(image, source, path):
        format_module(path).check(path, image)


def write_image(
    path: Path, image: StoredImage, read_back: bool = True, progress: Progress = SILENT
) -> None:
    """Write an image anew, and warn of what its format cannot hold. A failure leaves nothing.

    Pass ``read_back=False`` to skip the comparison if it would compute a lazy image a second time.
    """
    check_format_holds(path, image)
    image = _without_false_scales(path, image)
    image = replace(image, levels=_with_progress(image.levels, 2 if read_back else 1, progress))
    with replacing(path) as draft:
        kept = format_module(path).write(draft, image)
        pixels, shape = image.invented, image.data.shape
        if read_back and format_of(path) != "jpeg":
            written = _read_back(draft, 0, path)
            order = _verified_order(path, image, written)
            pixels = None if pixels is None else reordered(pixels, shape, order)
            shape = written.data.shape
        note = _set_note(draft, b"", 0, pixels, shape)
        progress.report("Saving", 1.0)
        _set_sidecar(path, note)
    if lost := image.lost(kept):
        warn(f"{path} does not keep {', '.join(lost)}.")


def _verified_order(path: Path, image: StoredImage, written: StoredImage) -> Shape:
    """Return the order in which an image's axes were written. Refuse any change of its pixels."""
    levels = [~image.data] if image.min_is_white and format_of(path) == "png" else image.levels
    plane = tuple(image.axes.index(letter) for letter in "YX" if letter in image.axes)
    pairs = zip(levels, written.levels, strict=False)  # A format may keep only the first level.
    orders = [order_of_axes(expected, actual, plane) for expected, actual in pairs]
    if orders[0] is None or None in orders:
        raise _differs(path, "its pixels")
    return orders[0]


def _without_false_scales(path: Path, image: StoredImage) -> StoredImage:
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
        level_fill.paste_in_levels([level])[0]
        for level_fill, level in zip(fills, image.levels, strict=True)
    )
    pixels = np.ravel_multi_index(tuple(fill.points), image.data.shape)
    pixels = np.unique(pixels) if image.invented is None else np.union1d(pixels, image.invented)
    if not _can_edit_copy(image, source, path):
        # A zarr's pyramids may each have a level of one shape. Only the first of them is written.
        by_shape = {level.shape: level for level in reversed(levels)}
        levels, history = tuple(reversed(by_shape.values())), (*image.history, *records)
        repaired = replace(image, levels=levels, history=history, invented=pixels)
        write_image(path, repaired, progress=progress)
        return
    with replacing(path) as draft:
        format_module(path).edit(source, draft, series, fills, "\n".join(records))
        progress.report("Saving", 0.0)
        note = _set_note(draft, note_of(source), series, pixels, image.data.shape)
        # The source is read again, because the caller may have renamed the axes of `image`.
        expected = replace(
            _quietly_read(source, series), levels=_with_progress(levels, 1, progress)
        )
        _check_copy(path, draft, series, expected, fill)
        for number, original in _other_images(source, series, image.others):
            _check_copy(path, draft, number, original)
        progress.report("Saving", 1.0)
        _set_sidecar(path, note)


def _other_images(source: Path, series: int, count: int) -> Iterator[tuple[int, StoredImage]]:
    """Yield the number and image of each readable image in a file, except number `series`.

    FITS gives no `count` of its other images, so reading goes on past that until it fails.
    """
    for number in itertools.count():
        try:
            if number != series:
                yield number, _quietly_read(source, number)
        except InputError:
            if number > max(count, series):
                return


def _with_progress(
    levels: Sequence[AnyArray], passes: int, progress: Progress
) -> tuple[AnyArray, ...]:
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
    return tuple(lazy.map_boxes(a, report) if has_listener and is_lazy(a) else a for a in levels)


def _check_copy(
    path: Path, draft: Path, series: int, expected: StoredImage, fill: Fill | None = None
) -> None:
    """Refuse a draft if the metadata or the pixels of one of its images are not as `expected`.

    If the file rounds new values, the pixels of the `fill` are not compared.
    """
    written, levels = _read_back(draft, series, path), list(expected.levels)
    for name in _PRESERVED_FIELDS:
        if getattr(expected, name) != getattr(written, name):
            raise _differs(path, f"its {name.replace('_', ' ')}")
    if fill and expected.rounds and written.data.shape == expected.data.shape:
        levels = Fill(fill.points, lazy.values_at(written.data, fill.points)).paste_in_levels(
            levels
        )
    if len(levels) != len(written.levels) or not all(map(same_pixels, levels, written.levels)):
        raise _differs(path, f"the pixels of image {series}")


def _quietly_read(path: Path, series: int) -> StoredImage:
    """Return an image without the warnings that were given when it was first read."""
    with collected_warnings(), library_warnings("ignore"):
        return read_image(path, series)


def _read_back(draft: Path, series: int, path: Path) -> StoredImage:
    """Return an image of the draft of `path`."""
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
    if note and hasattr(module := format_module(draft), "set_note"):
        module.set_note(draft, note)
    return note


def _set_sidecar(path: Path, note: bytes) -> None:
    """Write the note beside a file whose format has no place for it."""
    if hasattr(format_module(path), "set_note"):
        return
    if note:
        with replacing(invented.sidecar_of(path)) as sidecar:
            sidecar.write_bytes(note)
    else:
        invented.sidecar_of(path).unlink(missing_ok=True)


def _can_edit_copy(image: StoredImage, source: Path | None, path: Path) -> bool:
    """Return whether the output can be an edited copy. A conversion to OME is written anew."""
    if source is None or not image.editable or format_of(source) != format_of(path):
        return False
    return image.ome or not is_ome(path)
