"""What the jobs on the masked pixels of layers share."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np
from napari.layers import Layer

from napari_frame.arrays import boxes
from napari_frame.arrays.picture import Picture, is_lazy, with_channel_axis
from napari_frame.arrays.values import ValueKind, with_gaps_missing
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array
from napari_frame.io.pictures import without_invented
from napari_frame.methods.learning import FittedModel, Learner
from napari_frame.model import Model, model_or_learner
from napari_frame.plugin.layers import pixels
from napari_frame.plugin.layers.marks import Marks
from napari_frame.plugin.layers.models import model_of
from napari_frame.plugin.layers.pixels import Pixels
from napari_frame.plugin.layers.selections import name_of
from napari_frame.plugin.layers.source import Source
from napari_frame.progress import Listener, Progress
from napari_frame.seeds import root_seed
from napari_frame.tiling import lazy
from napari_frame.tiling.filling import Estimator
from napari_frame.tiling.fills import Fill
from napari_frame.tiling.inpainting import inpaint_picture
from .job import Job, Outcome, split_progress

#: The refusal of an empty mask.
NOTHING_PAINTED = "Nothing is painted here, so nothing was filled. Paint over what should go."


class Holes:
    """The working array of a source, as an `image` and as a `picture`, with a `mask` on it.

    Attributes
    ----------
    pixels, points
        The masked pixels, in the layers' axes and in those of the working array.
    excluded
        The mask of the pixels that must not be learnt from, or None if there are none. By default,
        those are the pixels that earlier fills have invented.
    """

    def __init__(self, source: Source, masked: Pixels, excluded: Pixels | None = None) -> None:
        self._source, self.pixels, self.picture = source, masked, source.picture()
        self.image = with_channel_axis(self.picture.planes, self.picture.channel_axis)
        self._layer_points = pixels.coordinates(masked)
        corner = np.array(boxes.corner(source.box))[:, None]
        self.points = (self._layer_points - corner)[[*source.stack, *source.axes]]
        excluded = source.invented if excluded is None else excluded
        at_once = not is_lazy(self.image)
        self.mask = source.mask(masked, at_once)
        self.excluded = source.mask(excluded, at_once) if len(excluded) else None
        self.has_several_slices = any(n > 1 for n in self.mask.shape[: len(source.stack)])

    def learn(self, learner: Learner, seed: int, listener: Listener) -> FittedModel:
        """Return one model that fills all slices, learnt from their real and unmasked pixels."""
        region = ~self.mask if self.excluded is None else ~(self.mask | self.excluded)
        progress = Progress(listener)
        return learner.learn([self.picture], [region], root_seed(seed), progress, only_fills=True)

    def real_picture(self) -> Picture:
        """Return the picture for tests and error bars, in which the excluded pixels are missing."""
        return without_invented(
            with_gaps_missing(self.picture, self.mask), self.mask, self.excluded
        )

    def fill_values(
        self,
        model: FittedModel | Learner,
        estimator: Estimator,
        kind: ValueKind,
        seed: int,
        listener: Listener,
    ) -> Array:
        """Return the values of a fill, which joins up with the excluded pixels."""

        def fill(step: Listener) -> AnyArray:
            picture, mask, progress = self.picture, self.mask, Progress(step)
            return inpaint_picture(
                picture, mask, model, estimator, kind, root_seed(seed), progress, self.excluded
            )

        return self.values_in(fill, listener)

    def values_in(self, compute: Callable[[Listener], AnyArray], listener: Listener) -> Array:
        """Return the values in the holes of the array, lazy or not, that `compute` returns."""
        if not self.points.size:
            return np.empty((0, *self.image.shape[self.mask.ndim :]), self.image.dtype)
        if not is_lazy(self.image):
            return compute(listener)[tuple(self.points)]
        # The fill of a lazy image is lazy too. Computing only the holes avoids reading the rest.
        planning, filling = split_progress(listener, 1, 9)
        return lazy.values_at(compute(planning), self.points, "Filling the holes", filling)

    def fills(self, values: Array) -> list[Fill]:
        """Return a `Fill` for each layer, with that layer's channel of the values."""
        return [Fill(self._layer_points, channel) for channel in self._source.split(values)]


class HolesJob(Job[Outcome]):
    """A job that judges the fill of a mask's holes, with a given model or with the default one."""

    #: The refusal of an empty mask.
    if_empty: ClassVar[str] = NOTHING_PAINTED

    def __init__(
        self, source: Source, marks: Marks, model: Layer | Model | None, seed: int | None
    ) -> None:
        super().__init__(seed)
        self._source, self._marks = source, marks
        self._model_argument, self._model = model, checked_model(model, source)
        self._facts = source.facts | {"mask": marks.name, "model_layer": name_of(model)}

    def compute(self, listener: Listener) -> Outcome:
        source = self._source
        reading, listener = split_progress(listener, 2, 98)
        holes = Holes(source, self._marks.read(reading))
        if not holes.points.size:
            raise InputError(self.if_empty)
        model = model_or_learner(self._model, None, None, len(source.axes), source.guide_kind)
        if isinstance(model, Learner) and source.stack:  # All slices share one model.
            learning, listener = split_progress(listener, 3, 7)
            model = holes.learn(model, self.seed, learning)
        return self._judge(holes, model, listener)

    @abstractmethod
    def _judge(self, holes: Holes, model: FittedModel | Learner, listener: Listener) -> Outcome:
        """Return the outcome for holes that are not empty."""


def checked_model(given: Layer | Model | None, source: Source) -> Model | None:
    """Return the given model, or None. Refuse one whose dimensions are not those of the scope."""
    model = None if given is None else model_of(given)
    if model is not None and model.ndim != len(source.axes):
        raise InputError(
            f"The model is {model.ndim}-D and cannot work in {len(source.axes)}-D. Give slices a "
            "model learnt from slices, and a volume one learnt from a volume."
        )
    return model
