"""Filling the masked pixels of layers."""

from collections.abc import Sequence
from typing import NamedTuple

import dask.array as da
import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer
from scipy import ndimage

from napari_frame import api, methods
from napari_frame.arrays import boxes
from napari_frame.arrays.picture import is_lazy
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array, Ints, Mask, Shape
from napari_frame.jobs.inpainting import Estimate
from napari_frame.methods.model import Model
from napari_frame.plugin.jobs.job import MOST_PREVIEWED, Backdrop, Job, portion
from napari_frame.plugin.jobs.learning import learn_from
from napari_frame.plugin.layers import geometry, lazy, results
from napari_frame.plugin.layers.fills import Fill, masked_points
from napari_frame.plugin.layers.geometry import Attributes
from napari_frame.plugin.layers.models import model_of
from napari_frame.plugin.layers.selections import selection
from napari_frame.plugin.layers.source import Scope, Source
from napari_frame.progress import Listener, Progress
from napari_frame.settings import Settings

#: The most pixels around the holes for which a first sketch is quick enough to be worth it.
_MOST_SKETCHED = 2**20


class Filled(NamedTuple):
    """The levels of each filled layer, and how many pixels are new."""

    pyramids: list[list[AnyArray]]
    pixels: int


class Inpainting(Job[Filled]):
    """Gives a filled copy of each image layer. The arguments are those of `scripting.inpaint`."""

    def __init__(
        self,
        viewer: ViewerModel,
        image: Image | Sequence[Image],
        mask: Layer,
        *,
        model: Layer | Model | None,
        scope: Scope,
        method: str,
        settings: Settings | None,
        estimate: Estimate,
        seed: int | None,
    ) -> None:
        super().__init__(seed)
        self._source = source = Source(viewer, image, scope)
        self._mask = selection(viewer, mask, source.layers[0])
        self._model = None if model is None else model_of(model)
        self._estimate = estimate
        if self._model is not None:
            _check(self._model, source, method, settings)
            method, settings = self._model.method, self._model.settings
        method, self._settings = methods.choose(method, settings)
        self._facts = {
            **source.facts,
            "mask": mask.name,
            "model_layer": getattr(model, "name", None),
            "method": method,
            "settings": self._settings,
            "estimate": estimate,
            "seed": self.seed,
        }
        self._at_start = [(layer.data, _like(layer)) for layer in source.layers]

    def compute(self, listener: Listener) -> Filled:
        source = self._source
        image, mask = source.image(), source.selected(self._mask)
        points = masked_points(mask, portion(listener, 0, 0.02))
        # From here on the mask is these points, which cannot change and need no drawing again.
        blank = da.zeros_like(mask) if is_lazy(image) else np.zeros(mask.shape, bool)
        (mask,) = Fill(points, np.ones(points.shape[1], bool)).applied([blank])
        if not points.size:
            values = np.empty((0, *image.shape[mask.ndim :]), image.dtype)
        elif is_lazy(image):
            # The core only plans a lazy fill. Asking for the holes alone reads nothing else.
            filled = self._filled(image, mask, portion(listener, 0.02, 0.1))
            wanted = filled.vindex[tuple(points)]
            values = lazy.computed(wanted, "Filling the holes", portion(listener, 0.1, 1))
        else:
            _sketch(image, mask, points, portion(listener, 0.02, 0.02))
            values = self._filled(image, mask, portion(listener, 0.02, 1))[tuple(points)]
        located = source.located(points)
        shares = zip(source.split(values), source.pyramids, strict=True)
        return Filled([Fill(located, own).applied(levels) for own, levels in shares], len(values))

    def _filled(self, image: AnyArray, mask: AnyArray, listener: Listener) -> AnyArray:
        model = self._model
        if model is None and self._source.stack:
            learning, listener = portion(listener, 0, 0.3), portion(listener, 0.3, 1)
            model = learn_from(self._source, image, ~mask, self._settings, self.seed, learning)
        return api.inpaint(
            image,
            mask,
            model=model,
            settings=self._settings if model is None else None,
            channel_axis=self._source.channel_axis,
            estimate=self._estimate,
            rng=self.seed,
            progress=listener,
        )

    def layers(self, outcome: Filled) -> list[Layer]:
        # A source that was moved or recoloured meanwhile is followed, unless it has other data.
        attributes = [
            (_like(layer) if layer.data is data else then)
            | results.recorded("inpaint", **self._facts)
            for layer, (data, then) in zip(self._source.layers, self._at_start, strict=True)
        ]
        return results.channel_layers(outcome.pyramids, attributes)

    def summary(self, outcome: Filled) -> str:
        if not outcome.pixels:
            return "Nothing was filled: the mask is empty here. Paint over what should go."
        return f"Filled {outcome.pixels:,} pixels with seed {self.seed}."

    def backdrop(self) -> Backdrop | None:
        source = self._source
        if not source.in_memory or boxes.volume(source.box) > MOST_PREVIEWED:
            return None
        start = boxes.corner(source.box)

        def place(origin: Shape, preview: Array) -> tuple[Shape, list[Array]]:
            corner, pieces = source.restored(origin, preview)
            return tuple(np.subtract(corner, start).tolist()), pieces

        attributes = [
            results.appearance(layer) | geometry.placement_of_crop(layer, start)
            for layer in source.layers
        ]
        return Backdrop([np.array(crop) for crop in source.crops()], attributes, place)


def _like(layer: Image) -> Attributes:
    return (
        {"name": f"{layer.name} inpainted"} | results.appearance(layer) | geometry.placement(layer)
    )


def _check(model: Model, source: Source, method: str, settings: Settings | None) -> None:
    if method not in (methods.DEFAULT, model.method) or settings not in (None, model.settings):
        raise InputError("A model brings its own method and settings. Give one or the other.")
    if model.ndim != len(source.axes):
        raise InputError(
            f"The model is {model.ndim}-D and cannot fill {len(source.axes)}-D holes. Fill slices "
            "with a model learnt from slices, and a volume with one learnt from a volume."
        )


def _sketch(image: Array, mask: Mask, points: Ints, listener: Listener) -> None:
    """Preview the holes in the nearest known values, as learning takes a while to show anything."""
    tight = tuple(slice(int(axis.min()), int(axis.max()) + 1) for axis in points)
    box = boxes.overlap(boxes.grown(tight, (1,) * mask.ndim), boxes.whole(mask.shape))
    if boxes.volume(box) <= _MOST_SKETCHED and not mask[box].all():
        nearest = ndimage.distance_transform_edt(mask[box], None, False, return_indices=True)
        shown = Progress(listener).showing(np.asarray, boxes.corner(box))
        shown.report("Finding the holes", 0.0, image[box][tuple(nearest)])
