"""Saving layers as an image file, with the metadata of the file that they came from."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import dask.array as da
import numpy as np
from napari.utils.events import EventEmitter

from napari_frame import __version__
from napari_frame.arrays.picture import as_array, unmasked
from napari_frame.errors import InputError, warn
from napari_frame.hints import AnyArray, Ints
from napari_frame.io.images import read_image
from napari_frame.io.paths import check_output, format_of, suffix_of
from napari_frame.io.pictures import selected_points
from napari_frame.io.stored import StoredImage
from napari_frame.io.units import Scale
from napari_frame.io.writing import write_image, write_repair
from napari_frame.progress import SILENT, Progress
from napari_frame.tiling import lazy
from napari_frame.tiling.fills import Fill, mask_of_points
from .layers import pixels
from .layers.geometry import LayerData
from .layers.records import Record, history_of, invented_of, record_in

#: The axis letter of a `StoredImage` for each axis label that a layer may have.
_AXIS_LETTERS = {"t": "T", "time": "T", "c": "C", "channel": "C", "z": "Z"}
#: An image is taken to come from a file if less than this share of their pixels differ.
_MAX_CHANGED_SHARE = 0.5

#: The event that is emitted after layers have been saved with their metadata.
saved = EventEmitter(type_name="saved")


def save_layers(path: Path, layers: Sequence[LayerData], progress: Progress = SILENT) -> None:
    """Write one layer, or several that are the channels of one image. Warn of any lost metadata.

    If the layers are a repair of a file, the changed pixels are written into a copy of that file,
    as the command-line tool writes them.
    """
    # Channels go back in the order of their file, however the layers have been moved.
    layers = sorted(layers, key=lambda layer: record_in(layer[1]).get("place") or 0)
    records = [record_in(attributes) for _, attributes, _ in layers]
    image, source = _as_stored_image(layers), records[0].get("file") or ""
    check_output(path, [Path(source)] if source else [], overwrite=True)
    if format_of(path) == "jpeg":
        raise InputError("A JPEG would change every pixel. Save a .png or a .tif.")
    history, series, original = _history(records), records[0].get("series"), None
    if source and suffix_of(Path(source)) and (history or series is not None):
        with suppress(InputError):  # The file has gone or changed. The layer is still worth saving.
            series, original = _closest_series(image, Path(source), series)
        if original is None:
            warn(f"{source} cannot be read, so its metadata is not kept.")
    image = replace(image, invented=_invented(records, image), history=history)
    if original is None:
        if not history:
            _check_calibration_kept(path, image)
        write_image(path, image, progress=progress)
    elif not _fits(image, original):
        write_image(path, _with_metadata_of(original, image), progress=progress)
    else:
        progress.report("Finding the changes", 0.0)
        original, fill = _with_new_scales(original, image), _changes(original, image)
        history = history or (f"napari-frame {__version__} saved a copy",)
        write_repair(path, Path(source), series or 0, original, fill, *history, progress=progress)


def note_saved(path: Path, layers: Sequence[LayerData]) -> None:
    """Note in the records of some layers that they are saved. Call it on the main thread."""
    for _, attributes, _ in layers:
        record_in(attributes)["saved"] = str(path)
    saved()


def _history(records: Sequence[Record]) -> tuple[str, ...]:
    """Return the history lines in the channels' records. Lines that channels share come once."""
    lines: Counter[str] = Counter()
    for record in records:
        lines |= Counter(history_of(record))
    return tuple(lines.elements())


def _with_metadata_of(original: StoredImage, image: StoredImage) -> StoredImage:
    """Return an image that does not fit its file, such as one channel, with the file's metadata."""
    scales = {**original.scales, **image.scales}
    return replace(
        image,
        scales={letter: scale for letter, scale in scales.items() if letter in image.axes},
        description=original.description,
        unshared=tuple(original.lost({"history", "description", *"XYZT"})),
        history=(*original.history, *image.history),
    )


def _with_new_scales(original: StoredImage, image: StoredImage) -> StoredImage:
    """Return a file's image with any pixel sizes that the user has changed in the layers."""
    letters = {image.axes[i]: original.axes[j] for i, j in _paired_axes(image, original)}
    scales = ((letters.get(letter, letter), scale) for letter, scale in image.scales.items())
    new = {
        letter: scale
        for letter, scale in scales
        if scale and not _scale_agrees(scale, original.scales.get(letter))
    }
    return replace(
        original, scales={**original.scales, **new}, editable=original.editable and not new
    )


def _changes(original: StoredImage, image: StoredImage) -> Fill:
    """Return the values of an image that are invented or unlike its file's, in the file's axes."""
    data = _in_file_layout(image.data, image, original)
    changed = _differences(original.data, data)
    if image.invented is not None:  # A filled pixel may have got its old value by chance.
        shape = image.data.shape
        invented = mask_of_points(np.array(np.unravel_index(image.invented, shape)), shape)
        changed |= _in_file_layout(invented, image, original)
    points = selected_points(changed, changed.shape)
    return Fill(points, lazy.values_at(data, points))


def _differences(first: AnyArray, second: AnyArray) -> AnyArray:
    """Return the lazy mask of the values that differ. NaN does not differ from NaN."""
    old, new = (da.asarray(array, name=False) for array in (first, second))
    return (old != new) & ~(da.isnan(old) & da.isnan(new))


def _fraction_changed(image: StoredImage, original: StoredImage) -> float:
    """Return the fraction of pixels unlike the file's, or 1 for another shape or dtype."""
    if not _fits(image, original):
        return 1.0
    data = _in_file_layout(image.data, image, original)
    return float(lazy.compute(_differences(original.data, data).mean()))


def _closest_series(
    image: StoredImage, source: Path, series: int | None = None
) -> tuple[int, StoredImage]:
    """Return the series number and the image in `source` that differs least from `image`.

    If `series` is given, that image is read without comparing any.
    """
    if series is not None:
        return series, read_image(source, series)
    images = {0: read_image(source)}
    for number in range(1, images[0].others + 1):
        with suppress(InputError):
            images[number] = read_image(source, number)
    if len(images) == 1:
        return 0, images[0]
    return min(images.items(), key=lambda item: _fraction_changed(image, item[1]))


def _check_calibration_kept(path: Path, image: StoredImage) -> None:
    """Refuse to write an image over the file that it came from, if metadata would be lost."""
    try:
        existing = _closest_series(image, path)[1]
    except InputError:
        return
    kept = {axis for axis, scale in image.scales.items() if scale and scale.unit}
    kept |= {name for name in ("channel_names", "alpha") if getattr(image, name)}
    kept |= {"levels"} if len(image.levels) > 1 else set()
    if (lost := existing.lost(kept)) and _fraction_changed(image, existing) < _MAX_CHANGED_SHARE:
        raise InputError(
            f"Saving this layer over {path} would lose {', '.join(lost)}. Choose another name."
        )


def _invented(records: Sequence[Record], image: StoredImage) -> Ints | None:
    """Return the flat indices of the invented values in the layers' records, or None for none."""
    has_channels, has_colours = len(records) > 1, image.axes[-1] == "S"
    shape = image.data.shape[1 if has_channels else 0 : -1 if has_colours else None]
    by_channel = []
    for channel, record in enumerate(records):
        points = pixels.coordinates(invented_of(record, shape))
        by_channel.append(np.ravel_multi_index(tuple(points), shape) + channel * math.prod(shape))
    flat, colours = np.concatenate(by_channel), image.data.shape[-1] if has_colours else 1
    return (flat[:, None] * colours + np.arange(colours)).ravel() if flat.size else None


def _as_stored_image(layers: Sequence[LayerData]) -> StoredImage:
    """Return layers as an image, with their scale and units."""
    attributes = layers[0][1]
    pyramids = [
        [
            unmasked(as_array(level, "layer"))[0]
            for level in (data if layer_attributes.get("multiscale") else [data])
        ]
        for data, layer_attributes, _ in layers
    ]
    is_rgb, has_channels = bool(attributes.get("rgb")), len(layers) > 1
    shapes = {tuple(level.shape for level in pyramid) for pyramid in pyramids}
    if len(shapes) > 1 or (is_rgb and has_channels):
        raise InputError("The layers are not channels of one image. Save them one at a time.")
    levels = tuple(
        np.stack(channels) if has_channels else channels[0]
        for channels in zip(*pyramids, strict=True)
    )
    ndim = pyramids[0][0].ndim - is_rgb
    letters = _axis_letters(attributes.get("axis_labels", [""] * ndim), has_channels)
    sizes, units = attributes.get("scale", [1] * ndim), attributes.get("units", ["pixel"] * ndim)
    scales = {
        letter: Scale.of(size, str(unit)) or (Scale(float(size), "") if 0 < size != 1 else None)
        for letter, size, unit in zip(letters, sizes, units, strict=True)
    }
    names = tuple(layer_attributes["name"] for _, layer_attributes, _ in layers)
    return StoredImage(
        levels,
        ("C" if has_channels else "") + letters + ("S" if is_rgb else ""),
        {letter: scale for letter, scale in scales.items() if scale and letter in "TZYX"},
        names if has_channels else (),
        labels=layers[0][2] == "labels",
        colour="rgb" if is_rgb else "grey",
        alpha=is_rgb and levels[0].shape[-1] == 4,
    )


def _axis_letters(labels: Sequence[str], has_channels: bool) -> str:
    """Return the letter of a `StoredImage` for each axis label of a layer.

    The last two axes are Y and X. Going outwards from them, axes whose labels say nothing get those
    of Z, T and C that are still free, and then Q for an unknown axis.
    """
    known = [_AXIS_LETTERS.get(str(label).lower()) for label in labels[:-2]]
    free = (letter for letter in ("ZT" if has_channels else "ZTC") if letter not in known)
    outwards = [letter or next(free, "Q") for letter in reversed(known)]
    return "".join(reversed(outwards)) + "YX"


def _paired_axes(image: StoredImage, original: StoredImage) -> list[tuple[int, int]]:
    """Return each axis of an image with the axis of its file that it comes from, in file order.

    The layouts can differ because readers drop axes of length 1, and split the channels into layers
    or put them last. Axes of length 1 are left out.
    """
    image_axes, file_axes = (
        [axis for axis, length in enumerate(stored.data.shape) if length > 1]
        for stored in (image, original)
    )
    if image.channel_axis in image_axes and original.channel_axis in file_axes:
        image_axes.remove(image.channel_axis)
        image_axes.insert(file_axes.index(original.channel_axis), image.channel_axis)
    return list(zip(image_axes, file_axes, strict=False))


def _fits(image: StoredImage, original: StoredImage) -> bool:
    """Return whether an image has its file's dtype and, in some layout, its file's shape."""
    ours, theirs = image.data, original.data
    return (
        ours.dtype.name == theirs.dtype.name
        and math.prod(ours.shape) == math.prod(theirs.shape)
        and all(ours.shape[i] == theirs.shape[j] for i, j in _paired_axes(image, original))
    )


def _in_file_layout(values: AnyArray, image: StoredImage, original: StoredImage) -> AnyArray:
    """Return an array that has the shape of an image, in the shape of the file that it fits."""
    axes = [axis for axis, _ in _paired_axes(image, original)]
    single = [axis for axis in range(values.ndim) if axis not in axes]
    return values.transpose([*axes, *single]).reshape(original.data.shape)


def _scale_agrees(shown: Scale, stored: Scale | None) -> bool:
    """Return whether a layer's pixel size agrees with the file's, so that the file's is kept.

    A size without a unit counts as agreeing, unless the file's size is in inches.
    """
    if stored is None:
        return False
    return (
        math.isclose(shown.to(stored.unit), stored.size, rel_tol=1e-5)
        if shown.unit
        else stored.unit != "inch"
    )
