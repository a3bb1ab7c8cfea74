"""Filling the masked pixels of layers."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer
from scipy import ndimage

from napari_frame import api
from napari_frame.arrays import boxes
from napari_frame.arrays.guides import GuideKind, guided
from napari_frame.arrays.picture import Picture, is_lazy
from napari_frame.arrays.values import ValueKind
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array, Ints, Mask, Shape
from napari_frame.methods.learning import Learner
from napari_frame.model import Model, unwrap
from napari_frame.plugin.layers import geometry, results
from napari_frame.plugin.layers.geometry import Attributes
from napari_frame.plugin.layers.pixels import Pixels
from napari_frame.plugin.layers.selections import Region, name_of, selection
from napari_frame.plugin.layers.source import Guide, Pictures, Scope, Source
from napari_frame.plugin.recipe import Recipe
from napari_frame.progress import Listener, Progress
from napari_frame.seeds import root_seed
from napari_frame.settings import Settings
from napari_frame.tiling.inpainting import Estimate, estimator_of, inpainted, value_kind
from .job import MOST_PREVIEWED, Backdrop, Job, portion
from .learn import choose_for
from .masked import EMPTY, Holes, fitting_model

#: The most pixels around the holes for which a first sketch is quick enough to be worth it.
_MOST_SKETCHED = 2**20


def inpaint(
    viewer: ViewerModel,
    image: Pictures,
    mask: Region,
    *,
    guide: Guide | None = None,
    guide_kind: GuideKind | None = None,
    model: Image | Model | None = None,
    scope: Scope = "slices",
    method: str | None = None,
    settings: Settings | None = None,
    estimate: Estimate = "sample",
    values: ValueKind | None = None,
    seed: int | None = None,
    progress: Listener | None = None,
) -> Image | Labels | list[Image]:
    """Fill the masked pixels of an image layer, and add the result to the viewer.

    Parameters
    ----------
    viewer : napari.Viewer
    image : Image, Labels, or list of Image
        It is never changed. Several layers are filled together, as channels of one image.
    mask : Labels, Shapes, Points or Pixels
        What to fill, as it lies over the image in the viewer. A mask with fewer axes than the
        image applies to every slice.
    guide : Image, Labels or Shapes, optional
        What the fill is to follow: another channel, a label map or a sketch. It lies exactly over
        the image, and is known under the mask too.
    guide_kind : {"labels", "intensities"}, optional
        As for `napari_frame.learn`. A Labels layer holds labels.
    model : Image or Model, optional
        A model or its layer. Without one, a model is learnt from the unmasked pixels.
    scope : {"slices", "slice", "volume"}
        In a stack: every slice with one model, only the shown slice, or the shown volume in 3-D.
        Slices lie along the axes that the viewer displays.
    method, settings, estimate, values, progress
        As for `napari_frame.inpaint`. The default is ``"multiscale"``, and for a Labels layer
        ``"nested"`` with ``categorical=True``.
    seed : int, optional
        Without one, a fresh one is drawn. The result's metadata has it either way.

    Returns
    -------
    Image, Labels, or list of Image
        Labels for a Labels layer, and for a categorical model of one channel of integers.
        A list if `image` is one. Lazy and multiscale layers give lazy layers, in which the holes
        are already computed.

    Raises
    ------
    InputError
        If an argument cannot be used.

    Examples
    --------
    >>> scripting.inpaint(viewer, gravel, scratch, seed=0).name
    'gravel inpainted'
    """
    job = Inpainting(
        Source(viewer, image, scope, guide, guide_kind),
        mask,
        model,
        method,
        settings,
        estimate,
        seed,
        values,
    )
    layers = job.run(viewer, progress)
    return layers if isinstance(image, Sequence) else layers[0]


class Filled(NamedTuple):
    """The levels of each filled layer, the pixels that are new, and the kind of their values."""

    pyramids: list[list[AnyArray]]
    pixels: Pixels
    values: ValueKind


class Inpainting(Job[Filled]):
    """Gives a filled copy of each image layer. The arguments are those of `scripting.inpaint`."""

    def __init__(
        self,
        source: Source,
        mask: Region,
        model: Layer | Model | None,
        method: str | None,
        settings: Settings | None,
        estimate: Estimate,
        seed: int | None,
        values: ValueKind | None = None,
    ) -> None:
        super().__init__(seed)
        self._source = source
        self._mask = selection(source.viewer, mask, source.layers[0])
        self._given, self._model = model, fitting_model(model, source)
        self._estimate, self._values = estimate, values
        # Beside a model these go to the core as they came, which refuses any that contradict it.
        self._asked: dict[str, Any] = {"method": method, "settings": settings}
        if self._model is None:
            method, self._settings = choose_for(source, method, settings)
            self._asked = {"settings": self._settings}
        else:
            method, self._settings = self._model.method, self._model.settings
        self._facts = {
            **source.facts,
            "mask": name_of(mask),
            "model_layer": name_of(model),
            "method": method,
            "settings": self._settings,
            "estimate": estimate,
            "seed": self.seed,
        }
        self._at_start = [(layer.data, self._like(layer)) for layer in source.layers]

    def compute(self, listener: Listener) -> Filled:
        holes = Holes(self._source, self._mask, portion(listener, 0, 0.02))
        if holes.points.size and not is_lazy(holes.image):
            _sketch(holes.image, holes.mask, holes.points, portion(listener, 0.02, 0.02))
        model, rest = holes.shared_model(
            self._model, self._settings, self.seed, portion(listener, 0.02, 1)
        )
        ndim, picture = len(self._source.axes), Picture.of(holes.image, self._source.channel_axis)
        how = unwrap(model) if model else Learner(self._facts["method"], self._settings, ndim)
        kind = value_kind(picture, holes.mask, how, self._values)
        options = {"estimate": self._estimate, "values": kind, "rng": self.seed, **self._asked}
        paint: Callable[..., AnyArray] = partial(api.inpaint, model=model, **options)
        if isinstance(how, Learner) and holes.invented is not None:
            paint = partial(self._paint_beside_fills, how, kind, holes.invented)
        values = holes.values(paint, rest)
        labels = self._source.labels or getattr(self._settings, "categorical", False)
        shares = zip(holes.fills(values), self._source.pyramids, strict=True)
        return Filled([fill.applied(levels, labels) for fill, levels in shares], holes.pixels, kind)

    def _paint_beside_fills(
        self,
        learner: Learner,
        kind: ValueKind,
        invented: AnyArray,
        image: AnyArray,
        mask: AnyArray,
        *,
        guide: AnyArray | None,
        guide_kind: GuideKind | None,
        channel_axis: int | None,
        progress: Listener,
    ) -> AnyArray:
        """Return what `api.inpaint` would, if it did not learn from the `invented` pixels."""
        picture, seed = guided(Picture.of(image, channel_axis), guide), root_seed(self.seed)
        learner, estimator = replace(learner, guide_kind=guide_kind), estimator_of(self._estimate)
        return inpainted(
            picture, mask, learner, estimator, kind, seed, Progress(progress), invented
        )

    def layers(self, outcome: Filled) -> list[Layer]:
        # A source that was moved or recoloured meanwhile is followed, unless it has other data.
        attributes = [
            (self._like(layer) if layer.data is data else then)
            | results.recorded(
                "inpaint", mask_pixels=outcome.pixels, values=outcome.values, **self._facts
            )
            for layer, (data, then) in zip(self._source.layers, self._at_start, strict=True)
        ]
        return results.channel_layers(outcome.pyramids, attributes)

    def summary(self, outcome: Filled) -> str:
        assumed = f" The values were taken for {outcome.values}." * (
            outcome.values != "intensities"
        )
        return f"Filled {len(outcome.pixels):,} pixels with seed {self.seed}.{assumed}"

    def check(self, outcome: Filled) -> None:
        if not len(outcome.pixels):
            raise InputError(EMPTY)

    def recipe(self, outcome: Filled) -> Recipe:
        how = {"model": self._given} if self._model else {"settings": self._settings}
        given = {"mask": outcome.pixels, **how, "estimate": self._estimate, "seed": self.seed}
        given |= {"values": self._values} if self._values else {}
        return self._source.recipe("inpaint", given)

    def _like(self, layer: Layer) -> Attributes:
        look = results.appearance(layer)
        if getattr(self._settings, "categorical", False) and self._source.channel_axis is None:
            look = results.as_labels(look, np.dtype(layer.dtype), channels=1)
        return {"name": f"{layer.name} inpainted"} | look | geometry.placement(layer)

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


def _sketch(image: Array, mask: Mask, points: Ints, listener: Listener) -> None:
    """Preview the holes in the nearest known values, as learning takes a while to show anything."""
    tight = tuple(slice(int(axis.min()), int(axis.max()) + 1) for axis in points)
    box = boxes.around(tight, (1,) * mask.ndim, mask.shape)
    if boxes.volume(box) <= _MOST_SKETCHED and not mask[box].all():
        nearest = ndimage.distance_transform_edt(mask[box], None, False, return_indices=True)
        shown = Progress(listener).showing(np.asarray, boxes.corner(box))
        shown.report("Finding the holes", 0.0, image[box][tuple(nearest)])
