"""Saving layers as an image file, with the metadata of the file that they came from."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from napari.utils.events import EventEmitter

from napari_frame import __version__
from napari_frame.arrays.picture import as_array, unmasked
from napari_frame.errors import InputError, warn
from napari_frame.hints import AnyArray, Ints
from napari_frame.io.images import (
    check_output,
    format_of,
    read_image,
    suffix_of,
    write_image,
    write_repair,
)
from napari_frame.io.pictures import selected_points
from napari_frame.io.stored import StoredImage
from napari_frame.io.units import Scale
from napari_frame.progress import SILENT, Progress
from napari_frame.tiling import lazy
from napari_frame.tiling.fills import Fill, marked
from .layers import pixels, results
from .layers.geometry import LayerData

#: The axis letter of a `StoredImage` for each axis label that a layer may have.
_AXIS_LETTERS = {"t": "T", "time": "T", "c": "C", "channel": "C", "z": "Z"}

#: The event that is emitted after layers have been saved with their metadata.
saved = EventEmitter(type_name="saved")


def save_layers(path: Path, layers: Sequence[LayerData], progress: Progress = SILENT) -> None:
    """Write one layer, or several that are the channels of one image. Warn of any lost metadata.

    If the layers are a repair of a file, the changed pixels are written into a copy of that file,
    as the command-line tool writes them.
    """
    # Channels go back in the order of their file, however the layers have been moved.
    layers = sorted(layers, key=lambda layer: record_in(layer).get("place") or 0)
    records = list(map(record_in, layers))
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
    image = replace(image, invented=_invented(records, image))
    if original is None:
        if not history:
            _check_calibration_kept(path, image)
        write_image(path, replace(image, history=history), progress=progress)
        return
    data, letters = _in_file_layout(image, original)
    if data is None:  # The shape or dtype differs from the file's, as for one channel of several.
        lost, scales = (
            original.lost({"history", "description", *"XYZT"}),
            {**original.scales, **image.scales},
        )
        scales = {letter: scale for letter, scale in scales.items() if letter in image.axes}
        image = replace(
            image, scales=scales, description=original.description, unshared=tuple(lost)
        )
        write_image(path, replace(image, history=(*original.history, *history)), progress=progress)
        return
    scales = {
        letters[a]: scale
        for a, scale in image.scales.items()
        if scale and not _scale_agrees(scale, original.scales.get(letters[a]))
    }
    original = replace(
        original, scales={**original.scales, **scales}, editable=original.editable and not scales
    )
    changed = _differences(original.data, data)
    if image.invented is not None:  # A filled pixel may have got its old value by chance.
        mask = marked(
            np.array(np.unravel_index(image.invented, image.data.shape)), image.data.shape
        )
        changed |= _in_file_layout(replace(image, levels=(mask,)), original, any_dtype=True)[0]
    progress.report("Finding the changes", 0.0)
    points = selected_points(changed, changed.shape)
    fill = Fill(points, lazy.picked(data, points))
    history = history or (f"napari-frame {__version__} saved a copy",)
    write_repair(path, Path(source), series or 0, original, fill, *history, progress=progress)


def note_saved(path: Path, layers: Sequence[LayerData]) -> None:
    """Note in the records of some layers that they are saved. Call it on the main thread."""
    for layer in layers:
        record_in(layer)["saved"] = str(path)
    saved()


def record_in(layer: LayerData) -> dict[str, Any]:
    """Return the record of a layer that is being saved. It is empty if there is none."""
    return layer[1].get("metadata", {}).get(results.KEY, {})


def _history(records: Sequence[Mapping[str, Any]]) -> tuple[str, ...]:
    """Return the history lines in the channels' records. Lines that channels share come once."""
    lines: Counter[str] = Counter()
    for record in records:
        lines |= Counter(results.history_of(record))
    return tuple(lines.elements())


def _differences(first: AnyArray, second: AnyArray) -> AnyArray:
    old, new = (da.asarray(array, name=False) for array in (first, second))
    return (old != new) & ~(da.isnan(old) & da.isnan(new))


def _fraction_changed(image: StoredImage, original: StoredImage) -> float:
    """Return the fraction of pixels unlike the file's, or 1 for another shape or dtype."""
    data = _in_file_layout(image, original)[0]
    return 1.0 if data is None else float(lazy.computed(_differences(original.data, data).mean()))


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
    return min(
        images.items(), key=lambda item: len(images) > 1 and _fraction_changed(image, item[1])
    )


def _check_calibration_kept(path: Path, image: StoredImage) -> None:
    """Refuse to write an image over the file that it came from, if metadata would be lost.

    The image is taken to come from that file if fewer than half of their pixels differ.
    """
    try:
        existing = _closest_series(image, path)[1]
    except InputError:
        return
    kept = {axis for axis, scale in image.scales.items() if scale and scale.unit}
    kept |= {name for name in ("channel_names", "alpha") if getattr(image, name)}
    kept |= {"levels"} if len(image.levels) > 1 else set()
    if (lost := existing.lost(kept)) and _fraction_changed(image, existing) < 0.5:
        raise InputError(
            f"Saving this layer over {path} would lose {', '.join(lost)}. Choose another name."
        )


def _invented(records: Sequence[Mapping[str, Any]], image: StoredImage) -> Ints | None:
    """Return the flat indices of the invented values in the layers' records, or None for none."""
    samples = image.data.shape[-1] if image.axes[-1] == "S" else 1
    shape = image.data.shape[len(records) > 1 : len(image.axes.removesuffix("S"))]
    flat = np.concatenate(
        [
            np.ravel_multi_index(
                tuple(pixels.coordinates(results.invented_of(record, shape))), shape
            )
            + channel * math.prod(shape)
            for channel, record in enumerate(records)
        ]
    )
    return (flat[:, None] * samples + np.arange(samples)).ravel() if flat.size else None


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
    if len({tuple(level.shape for level in pyramid) for pyramid in pyramids}) > 1 or (
        is_rgb and has_channels
    ):
        raise InputError("The layers are not channels of one image. Save them one at a time.")
    levels = tuple(
        np.stack(channels) if has_channels else channels[0]
        for channels in zip(*pyramids, strict=True)
    )
    ndim = levels[0].ndim - is_rgb - has_channels
    known_letters = [
        _AXIS_LETTERS.get(str(label).lower())
        for label in attributes.get("axis_labels", [""] * ndim)
    ][:-2]
    units = [str(unit) for unit in attributes.get("units", ["pixel"] * ndim)]
    spare_letters = [
        letter
        for letter in "QQQQQCTZ"
        if letter not in known_letters and (letter, has_channels) != ("C", True)
    ]
    letters = "".join(letter or spare_letters.pop() for letter in known_letters[::-1])[::-1] + "YX"
    scales = {
        letter: Scale.of(size, unit) or (Scale(float(size), "") if 0 < size != 1 else None)
        for letter, size, unit in zip(
            letters, attributes.get("scale", [1] * ndim), units, strict=True
        )
    }
    return StoredImage(
        levels,
        "C" * has_channels + letters + "S" * is_rgb,
        {letter: scale for letter, scale in scales.items() if scale and letter in "TZYX"},
        tuple(layer_attributes["name"] for _, layer_attributes, _ in layers)
        if has_channels
        else (),
        labels=layers[0][2] == "labels",
        colour="rgb" if is_rgb else "grey",
        alpha=is_rgb and levels[0].shape[-1] == 4,
    )


def _in_file_layout(
    image: StoredImage, original: StoredImage, any_dtype: bool = False
) -> tuple[AnyArray | None, dict[str, str]]:
    """Return the image's pixels in the file's shape, and the file's letter for each image axis.

    The layouts can differ because readers drop axes of length 1, and split the channels into layers
    or put them last. The pixels are None if the axis lengths do not match, or if the dtypes differ
    and `any_dtype` is false.
    """
    image_axes, file_axes = (
        [i for i, n in enumerate(stored.data.shape) if n > 1] for stored in (image, original)
    )
    image_channel_axis, file_channel_axis = image.channel_axis, original.channel_axis
    if image_channel_axis in image_axes and file_channel_axis in file_axes:
        image_axes.remove(image_channel_axis)
        image_axes.insert(file_axes.index(file_channel_axis), image_channel_axis)
    lengths_agree = [image.data.shape[i] for i in image_axes] == [
        original.data.shape[i] for i in file_axes
    ]
    if not lengths_agree or not (any_dtype or image.data.dtype.name == original.data.dtype.name):
        return None, {}
    letters = {a: a for a in image.axes} | {
        image.axes[i]: original.axes[j] for i, j in zip(image_axes, file_axes, strict=True)
    }
    data = image.data.transpose(
        [*image_axes, *(i for i in range(image.data.ndim) if i not in image_axes)]
    )
    return data.reshape(original.data.shape), letters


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
