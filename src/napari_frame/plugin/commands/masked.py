"""What the jobs on the masked pixels of layers share."""

from collections.abc import Callable

import numpy as np
from napari.layers import Layer

from napari_frame.arrays import boxes
from napari_frame.arrays.guides import guided
from napari_frame.arrays.picture import Picture, is_lazy
from napari_frame.arrays.values import ValueKind, without_marks
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array
from napari_frame.io.pictures import without_invented
from napari_frame.methods.learning import FittedModel, Learner
from napari_frame.model import Model, model_or_learner
from napari_frame.plugin.layers import pixels
from napari_frame.plugin.layers.models import model_of
from napari_frame.plugin.layers.pixels import Pixels
from napari_frame.plugin.layers.source import Source
from napari_frame.progress import Listener, Progress
from napari_frame.seeds import root_seed
from napari_frame.tiling import lazy
from napari_frame.tiling.filling import Estimator
from napari_frame.tiling.fills import Fill
from napari_frame.tiling.inpainting import inpainted
from .job import portion

EMPTY = "Nothing is painted here, so nothing was filled. Paint over what should go."


class Holes:
    """The working array of a source, as an `image` and as a `picture`, with a `mask` on it.

    Attributes
    ----------
    pixels, points
        The masked pixels, in the layers' axes and in those of the working array.
    unreal
        The mask of the pixels that must not be learnt from, or None if there are none. By default,
        those are the pixels that earlier fills have invented.
    """

    def __init__(self, source: Source, masked: Pixels, unreal: Pixels | None = None) -> None:
        self._source, self.pixels, self.image = source, masked, source.image()
        self.picture = guided(Picture.of(self.image, source.channel_axis), source.guide)
        self._layer_points = pixels.coordinates(masked)
        corner = np.array(boxes.corner(source.box))[:, None]
        self.points = (self._layer_points - corner)[[*source.stack, *source.axes]]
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

    def measured(self) -> Picture:
        """Return the picture that tests and error bars rest on. Its unreal pixels are missing."""
        return without_invented(without_marks(self.picture, self.mask), self.mask, self.unreal)

    def shared_model(
        self, given: Model | None, seed: int, listener: Listener
    ) -> tuple[FittedModel | Learner, Listener]:
        """Return the model for all slices, and a listener for the rest of the job.

        The model is the `given` one. Without that, it is learnt for a stack. For a single image the
        default learner is returned in its place.
        """
        source = self._source
        model = model_or_learner(given, None, None, len(source.axes), source.guide_kind)
        if not isinstance(model, Learner) or not source.stack:
            return model, listener
        return self.learnt(model, seed, portion(listener, 0, 0.3)), portion(listener, 0.3, 1)

    def filled(
        self,
        model: FittedModel | Learner,
        estimator: Estimator,
        kind: ValueKind,
        seed: int,
        listener: Listener,
    ) -> Array:
        """Return the values of a fill that joins up with unreal pixels, but learns from none."""

        def fill(step_listener: Listener) -> AnyArray:
            picture, mask, progress = self.picture, self.mask, Progress(step_listener)
            return inpainted(
                picture, mask, model, estimator, kind, root_seed(seed), progress, self.unreal
            )

        return self.picked(fill, listener)

    def picked(self, compute: Callable[[Listener], AnyArray], listener: Listener) -> Array:
        """Return the values in the holes of the array, lazy or not, that `compute` returns."""
        if not self.points.size:
            return np.empty((0, *self.image.shape[self.mask.ndim :]), self.image.dtype)
        if not is_lazy(self.image):
            return compute(listener)[tuple(self.points)]
        # The fill of a lazy image is lazy too. Computing only the holes avoids reading the rest.
        planned = compute(portion(listener, 0, 0.1))
        return lazy.picked(planned, self.points, "Filling the holes", portion(listener, 0.1, 1))

    def fills(self, values: Array) -> list[Fill]:
        """Return a `Fill` for each layer, with that layer's channel of the values."""
        return [
            Fill(self._layer_points, layer_values) for layer_values in self._source.split(values)
        ]


def fitting_model(given: Layer | Model | None, source: Source) -> Model | None:
    """Return the given model, or None. Refuse one whose dimensions are not those of the scope."""
    model = None if given is None else model_of(given)
    if model is not None and model.ndim != len(source.axes):
        raise InputError(
            f"The model is {model.ndim}-D and cannot work in {len(source.axes)}-D. Give slices a "
            "model learnt from slices, and a volume one learnt from a volume."
        )
    return model
