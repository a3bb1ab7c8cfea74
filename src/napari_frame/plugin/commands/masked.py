"""What the jobs on the masked pixels of layers share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Layer

from napari_frame import methods
from napari_frame.arrays import boxes
from napari_frame.arrays.guides import guided
from napari_frame.arrays.picture import Picture, is_lazy
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array
from napari_frame.methods.learning import FittedModel, Learner
from napari_frame.model import Model, wrap
from napari_frame.plugin.layers import pixels
from napari_frame.plugin.layers.models import model_of
from napari_frame.plugin.layers.pixels import Pixels
from napari_frame.plugin.layers.source import Source
from napari_frame.progress import Listener, Progress
from napari_frame.seeds import root_seed
from napari_frame.tiling import lazy
from napari_frame.tiling.fills import Fill
from .job import portion

EMPTY = "Nothing is painted here, so nothing was filled. Paint over what should go."


class Holes:
    """The working array of a source, as an `image` and as a `picture`, with a `mask` on it.

    Attributes
    ----------
    pixels, points
        The masked pixels, in the layers' axes and in those of the working array.
    unreal
        The mask of what is not to be learnt from, if there is any such pixel. By default, those
        are the pixels that earlier fills have invented.
    """

    def __init__(self, source: Source, masked: Pixels, unreal: Pixels | None = None) -> None:
        self._source, self.pixels, self.image = source, masked, source.image()
        self.picture = guided(Picture.of(self.image, source.channel_axis), source.guide)
        self._located = pixels.coordinates(masked)
        corner = np.array(boxes.corner(source.box))[:, None]
        self.points = (self._located - corner)[[*source.stack, *source.axes]]
        unreal = source.facts["invented_before"] if unreal is None else unreal
        self.mask = source.selected(masked, at_once=not is_lazy(self.image))
        self.unreal = source.selected(unreal, not is_lazy(self.image)) if len(unreal) else None

    @property
    def is_stack(self) -> bool:
        """Whether the working array has several slices."""
        return any(length > 1 for length in self.mask.shape[: len(self._source.stack)])

    def learnt(self, learner: Learner, seed: int, listener: Listener) -> FittedModel:
        """Return one model that fills all slices, learnt from their real and unmasked pixels."""
        region = ~self.mask if self.unreal is None else ~(self.mask | self.unreal)
        progress = Progress(listener)
        return learner.learn([self.picture], [region], root_seed(seed), progress, only_fills=True)

    def shared_model(
        self, given: Model | None, seed: int, listener: Listener
    ) -> tuple[Model | None, Listener]:
        """The model if one is given or a stack needs one, and a listener for what is left to do."""
        source = self._source
        if given is not None or not source.stack:
            return given, listener
        learner = Learner(*methods.choose(None, None), len(source.axes), source.guide_kind)
        return wrap(self.learnt(learner, seed, portion(listener, 0, 0.3))), portion(
            listener, 0.3, 1
        )

    def values(
        self, function: Callable[..., AnyArray], listener: Listener, **options: Any
    ) -> Array:
        """What `inpaint` or `uncertainty` gives in the holes, (count,) or (count, channels)."""
        source = self._source
        options |= {"guide": source.guide, "guide_kind": source.guide_kind}
        options |= {"channel_axis": source.channel_axis}
        return self.picked(
            lambda part: function(self.image, self.mask, progress=part, **options), listener
        )

    def picked(self, compute: Callable[[Listener], AnyArray], listener: Listener) -> Array:
        """Return the values in the holes of an array that a function computes, or plans."""
        if not self.points.size:
            return np.empty((0, *self.image.shape[self.mask.ndim :]), self.image.dtype)
        if not is_lazy(self.image):
            return compute(listener)[tuple(self.points)]
        # The core only plans a lazy fill. Asking for the holes alone reads nothing else.
        planned = compute(portion(listener, 0, 0.1))
        return lazy.picked(planned, self.points, "Filling the holes", portion(listener, 0.1, 1))

    def fills(self, values: Array) -> list[Fill]:
        """Each layer's share of the values."""
        return [Fill(self._located, share) for share in self._source.split(values)]


def fitting_model(given: Layer | Model | None, source: Source) -> Model | None:
    """The model that was given, if it has the dimensions that are worked in."""
    model = None if given is None else model_of(given)
    if model is not None and model.ndim != len(source.axes):
        raise InputError(
            f"The model is {model.ndim}-D and cannot work in {len(source.axes)}-D. Give slices a "
            "model learnt from slices, and a volume one learnt from a volume."
        )
    return model
