"""Repairing one image file."""

import argparse
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import dask.array as da
import numpy as np

import napari_frame as nf
from napari_frame.analysis.findings import LARGE_SHARE
from napari_frame.arrays.picture import is_lazy
from napari_frame.arrays.values import ValueKind, kind_of
from napari_frame.errors import InputError, warn
from napari_frame.hints import AnyArray
from napari_frame.io import history
from napari_frame.io.atomic import replacing
from napari_frame.io.masks import MaskFile, missing_in
from napari_frame.io.pictures import Arrangement, fill_stored_image, texture_axes, without_invented
from napari_frame.io.stored import StoredImage
from napari_frame.io.writing import check_format_holds, write_image, write_repair
from napari_frame.methods.learning import Learner
from napari_frame.model import unwrap
from napari_frame.progress import Listener, Progress
from napari_frame.seeds import root_seed
from napari_frame.tiling import lazy
from napari_frame.tiling.fills import Fill, mask_of_points
from napari_frame.tiling.inpainting import estimator_of, value_kind
from .finding import DefectSearch
from .guides import arrange_guide, read_guide
from .options import check_target, chosen_image, method_and_settings, seed_of
from .validation import Table, figures_or_note

#: How long cross-validation takes, as a multiple of the fill. It only paces the progress bar.
_TESTING_COST = 9
#: The same for writing the result.
_WRITING_COST = 0.2


class Filled(NamedTuple):
    """How many pixels of an image were filled, and their share of all its pixels."""

    pixels: int
    share: float


class Repairer:
    """The mask, the model and the options that all `sources` of a command share."""

    def __init__(
        self, options: argparse.Namespace, mask: Path | None, sources: Sequence[Path] = ()
    ) -> None:
        self._options, self._inputs = options, [mask, options.model, options.guide]
        self._mask = None if mask is None else MaskFile(mask, options.diameter)
        self._model = model = None if options.model is None else unwrap(nf.load(options.model))
        settings = method_and_settings(options, labels=False)[1]
        if model and (
            options.method not in (None, model.method)
            or (options.set and settings != model.settings)
            or options.guide_kind not in (None, model.guide and model.guide.kind)
        ):
            raise InputError(
                "A model brings its own method and settings. Leave out --method, --set and "
                "--guide-kind."
            )
        if options.invert_mask and mask is None:
            raise InputError("There is no mask to invert. Give one, or leave out --invert-mask.")
        if not options.find_defects and {options.kinds, options.threshold, options.grow} != {None}:
            raise InputError("--kinds, --threshold and --grow need --find-defects.")
        self._search = DefectSearch(options, model, sources)
        self._table = options.cross_validate and Table(options.cross_validate, options.overwrite)

    def repair(
        self, source: Path, target: Path, mask_target: Path | None, listener: Listener | None
    ) -> Filled:
        """Write the repair of a file, and return how much was filled.

        The mask of the filled pixels is written too, if there is a `mask_target`.
        """
        options, seed = self._options, seed_of(self._options)
        check_target(target, [source, *self._inputs], options)
        if mask_target:
            check_target(mask_target, [source, *self._inputs, target], options)
            if mask_target.resolve() == target.resolve():
                raise InputError(f"{target} cannot be both the result and its mask.")
        image, source, series = chosen_image(source, options)
        mask, image, texture = self._selection(image, source, series or 0)
        check_format_holds(target, image, source)
        finding, filling, testing, writing = Progress(listener).split(
            1 if options.find_defects else 0, 1, _TESTING_COST if self._table else 0, _WRITING_COST
        )
        if options.find_defects:
            mask = mask | self._search.mask(image, texture, root_seed(seed), finding)
        mask, guide = self._guide(image, mask, texture)
        model = self._model or Learner(
            *method_and_settings(options, image.labels), len(texture), options.guide_kind
        )
        arrangement = Arrangement(image, texture)
        picture, holes = replace(arrangement.picture(), guide=guide), arrangement.selection(mask)
        kind = value_kind(picture, holes, model, options.values, may_read=True)
        estimator = estimator_of(options.estimate)
        fill = fill_stored_image(
            image, mask, guide, texture, model, estimator, kind, root_seed(seed), filling.listener
        )
        if image.labels and options.method is None and _has_new_values(fill, image):
            raise InputError(
                f"The fill would make up labels that {source} lacks. Leave out --set and --model."
            )
        if not (fill.values.size or options.find_defects):
            warn("No pixel is selected, so none was filled.")
        if image.others and series is None:
            warn(f"Only the first of {image.others + 1} images was filled. See --series.")
        count = _pixel_count(fill, image)
        facts = self._history_facts(image, kind)
        record = history.record(
            f"filled {count} pixels", model.method, model.settings, seed, **facts
        )
        row = None
        if self._table:
            measured = without_invented(picture, holes, arrangement.invented())
            row = figures_or_note(measured, holes, model, root_seed(seed), testing)
        with ExitStack() as stack:  # The mask file is kept only if the repair is written.
            if mask_target:
                mask_image = replace(_mask_image(fill, image), history=(record,))
                write_image(stack.enter_context(replacing(mask_target)), mask_image)
            write_repair(target, source, series or 0, image, fill, record, progress=writing)
        if row is not None:
            self._table.add({"file": str(source), "filled_pixels": count, "seed": seed, **row})
        channels = 1 if image.channel_axis is None else image.data.shape[image.channel_axis]
        share = count * channels / image.data.size
        if options.find_defects and share > LARGE_SHARE:
            warn(
                f"{share:.0%} of the image was filled, which is a large share. Check which pixels "
                "those are."
            )
        return Filled(count, share)

    def _history_facts(self, image: StoredImage, kind: ValueKind) -> dict[str, object]:
        """Return what the history says of how an image was filled. It leaves out each None."""
        options, palette = self._options, "labels" if image.labels else "ramp"
        return {
            "estimate": options.estimate,
            "model": options.model and options.model.name,
            "guide": options.guide and options.guide.name,
            "guide_channel": options.guide_channel,
            "values": kind if options.values or kind != "intensities" else None,
            "palette": None if image.palette is None else palette,
            "stack": "separate pictures" if image.separate else None,
            "mask": "found" if options.find_defects else None,
        }

    def _selection(
        self, image: StoredImage, source: Path, series: int
    ) -> tuple[AnyArray, StoredImage, list[int]]:
        """Return the mask, the image with axes named to fit the mask, and the texture's axes."""
        options, mask = self._options, None
        if self._mask:
            mask, image = self._mask.laid_on(image, source, series)
            mask = ~mask if options.invert_mask else mask
        texture = texture_axes(image, volume=True)
        if self._model:
            texture = texture[-self._model.ndim :]
        elif options.slices or mask is None or mask.shape[texture[0]] == 1:
            texture = texture_axes(image, volume=False)
        fills_missing = options.missing or (mask is None and not options.find_defects)
        mask = da.zeros((1,) * image.data.ndim, dtype=bool) if mask is None else mask
        if fills_missing:
            # The kind says here whether negative values are missing. It is judged again for the
            # fill, when the mask hides the missing values, which could disguise phases or angles.
            arrangement = Arrangement(image, texture)
            kind = kind_of(arrangement.picture(), arrangement.selection(mask), options.values)
            mask = mask | missing_in(image, counts=kind == "counts")
        return mask, image, texture

    def _guide(
        self, image: StoredImage, mask: AnyArray, texture: list[int]
    ) -> tuple[AnyArray, AnyArray | None]:
        """Return the mask and any guide's planes. A channel that guides its image is not filled."""
        path, channel, axis = self._options.guide, self._options.guide_channel, image.channel_axis
        if path is None and channel is None:
            return mask, None
        planes = arrange_guide(
            read_guide(path or image, channel), image, Arrangement(image, texture)
        )
        if path is None:
            if axis is None:
                raise InputError("The image has no other channel to guide. Give a --guide.")
            other_channels = np.arange(image.data.shape[axis]) != channel
            mask = mask & other_channels.reshape(-1, *[1] * (image.data.ndim - axis - 1))
        return mask, planes


def _has_new_values(fill: Fill, image: StoredImage) -> bool:
    return not np.isin(fill.values, lazy.compute(da.unique(da.asarray(image.data)))).all()


def _pixel_count(fill: Fill, image: StoredImage) -> int:
    """Return in how many pixels some channel was filled."""
    points = fill.points.copy()
    if image.channel_axis is not None:
        points[image.channel_axis] = 0
    return len(np.unique(np.ravel_multi_index(tuple(points), image.data.shape)))


def _mask_image(fill: Fill, image: StoredImage) -> StoredImage:
    """Return a mask image that is 255 at the filled pixels and 0 elsewhere.

    It has no channel axis if the same pixels were filled in every channel.
    """
    axis, shape, points, axes = image.channel_axis, image.data.shape, fill.points, image.axes
    if axis is not None and len(fill.values) == shape[axis] * _pixel_count(fill, image):
        points, axes = np.delete(points, axis, 0), axes[:axis] + axes[axis + 1 :]
        shape = shape[:axis] + shape[axis + 1 :]
    data = mask_of_points(points, shape) * np.uint8(255)
    return StoredImage(
        (data if is_lazy(image.data) else lazy.compute(data),),
        axes.replace("S", "C"),
        orientation=image.orientation,
    )
