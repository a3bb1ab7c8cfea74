"""What the jobs on the masked pixels of layers share."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Layer

from napari_frame.arrays.picture import is_lazy
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array
from napari_frame.model import Model
from napari_frame.plugin.layers import pixels
from napari_frame.plugin.layers.models import model_of
from napari_frame.plugin.layers.selections import Selection
from napari_frame.plugin.layers.source import Source
from napari_frame.progress import Listener
from napari_frame.settings import Settings
from napari_frame.tiling import lazy
from napari_frame.tiling.fills import Fill
from .job import portion
from .learn import learn_from

EMPTY = "Nothing is painted here, so nothing was filled. Paint over what should go."


class Holes:
    """The working array of a source, and its mask, read once and for all.

    Attributes
    ----------
    pixels, points
        The masked pixels, in the layers' axes and in those of the working array.
    invented
        Where earlier fills have invented the working array's pixels, if they have.
    """

    def __init__(self, source: Source, mask: Selection, listener: Listener) -> None:
        self._source = source
        self.image = image = source.image()
        self.pixels = source.pixels(mask, listener)
        self._located = pixels.coordinates(self.pixels)
        self.points = self._located[[*source.stack, *source.axes]]
        self.mask = source.selected(self.pixels)
        earlier = source.facts["invented_before"]
        self.invented = source.selected(earlier) if len(earlier) else None
        if not is_lazy(image):
            self.mask = np.zeros(self.mask.shape, bool)
            self.mask[tuple(self.points)] = True
            self.invented = None if self.invented is None else lazy.computed(self.invented)

    def shared_model(
        self, given: Model | None, settings: Settings | None, seed: int, listener: Listener
    ) -> tuple[Model | None, Listener]:
        """The model if one is given or a stack needs one, and a listener for what is left to do."""
        if given is not None or not self._source.stack or not self.points.size:
            return given, listener
        learning = portion(listener, 0, 0.3)
        unreal = self.mask if self.invented is None else self.mask | self.invented
        model = learn_from(self._source, self.image, ~unreal, settings, seed, learning)
        return model, portion(listener, 0.3, 1)

    def values(self, paint: Callable[..., AnyArray], listener: Listener, **options: Any) -> Array:
        """What `inpaint` or `uncertainty` gives in the holes, (count,) or (count, channels)."""
        image, mask = self.image, self.mask
        if not self.points.size:
            return np.empty((0, *image.shape[mask.ndim :]), image.dtype)
        source = self._source
        options |= {"guide": source.guide, "guide_kind": source.guide_kind}
        paint = partial(paint, image, mask, channel_axis=source.channel_axis, **options)
        if not is_lazy(image):
            return paint(progress=listener)[tuple(self.points)]
        # The core only plans a lazy fill. Asking for the holes alone reads nothing else.
        planned = paint(progress=portion(listener, 0, 0.1))
        return lazy.picked(planned, self.points, "Filling the holes", portion(listener, 0.1, 1))

    def fills(self, values: Array) -> list[Fill]:
        """Each layer's share of the values."""
        return [Fill(self._located, own) for own in self._source.split(values)]


def fitting_model(given: Layer | Model | None, source: Source) -> Model | None:
    """The model that was given, if it has the dimensions that are worked in."""
    model = None if given is None else model_of(given)
    if model is not None and model.ndim != len(source.axes):
        raise InputError(
            f"The model is {model.ndim}-D and cannot work in {len(source.axes)}-D. Give slices a "
            "model learnt from slices, and a volume one learnt from a volume."
        )
    return model
