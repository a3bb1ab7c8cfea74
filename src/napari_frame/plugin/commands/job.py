"""What every job provides, so that one worker and one synchronous call can run them all."""

import secrets
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Generic, TypeVar

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_frame.arrays import boxes
from napari_frame.arrays.picture import is_lazy
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array, Shape
from napari_frame.plugin.layers import geometry
from napari_frame.plugin.layers.geometry import Attributes
from napari_frame.plugin.layers.source import Source
from napari_frame.plugin.recipe import Recipe
from napari_frame.progress import Listener, Report
from napari_frame.tiling import lazy

Outcome = TypeVar("Outcome")

#: The most pixels that are previewed on the canvas. Larger jobs show their progress in the dock.
MOST_PREVIEWED = 2**22
#: A map is held in memory, or napari would compute it on its main thread as the user pans.
_MOST_MAPPED = 2**28


@dataclass(frozen=True, eq=False)
class Backdrop:
    """What a job's previews are drawn on: an array and its attributes for each layer.

    `place` turns the origin and preview of a report into a corner in those arrays, and a piece
    for each of them.
    """

    arrays: list[Array]
    attributes: list[Attributes]
    place: Callable[[Shape, Array], tuple[Shape, list[Array]]]


class Job(ABC, Generic[Outcome]):
    """Work that starts from layers and ends in new ones.

    The constructor runs on the main thread, and takes all that it needs from the viewer and the
    layers. `compute` may run on any thread and touches neither, so the user is free to edit or
    delete them meanwhile. The other methods run on the main thread.
    """

    #: Whether the layers start hidden, because they would pass for a part of the example.
    hidden: ClassVar[bool] = False
    #: Whether the job is mostly over before a progress bar could be read, and starts without one.
    brief = False

    def __init__(self, seed: int | None) -> None:
        self.seed = chosen_seed(seed)

    @abstractmethod
    def compute(self, listener: Listener) -> Outcome:
        """Return the outcome of the work."""

    def layers(self, outcome: Outcome) -> list[Layer]:
        """The new layers that show the outcome."""
        return []

    @abstractmethod
    def summary(self, outcome: Outcome) -> str:
        """What was done, in a sentence or two for the dock."""

    def recipe(self, outcome: Outcome) -> Recipe | None:
        """Return the call that gives the same outcome, if there is one."""
        return None

    def backdrop(self) -> Backdrop | None:
        """Where previews go on the canvas, if they do."""
        return None

    def deliver(self, viewer: ViewerModel, outcome: Outcome) -> list[Layer]:
        """Add the outcome to a viewer, and return its layers."""
        layers = [viewer.add_layer(layer) for layer in self.layers(outcome)]
        for layer in layers:  # Only now, since a layer that starts hidden gets no thumbnail.
            layer.visible = not self.hidden
        return layers

    def run(self, viewer: ViewerModel, listener: Listener | None = None) -> list[Layer]:
        """Do the whole job on this thread, and return the layers that it added."""
        return self.deliver(viewer, self.compute(listener or ignore))


def chosen_seed(seed: int | None) -> int:
    """Return the seed that was given, or a fresh one that is short enough to type."""
    if seed is not None and (not isinstance(seed, int | np.integer) or seed < 0):
        raise InputError("The seed is not a whole number from 0 up. Give one, or none at all.")
    return secrets.randbelow(10**6) if seed is None else int(seed)


def portion(listener: Listener, start: float, end: float) -> Listener:
    """A listener for a step that takes a job from one fraction to another."""
    return lambda report: listener(
        replace(report, fraction=start + (end - start) * report.fraction)
    )


def ignore(report: Report) -> None:
    """The listener when nobody listens."""


def one_or_all(layers: list[Layer]) -> Layer | list[Layer]:
    return layers if len(layers) > 1 else layers[0]


class MapJob(Job[Outcome]):
    """A job whose layer lies over the part of the source that is worked on."""

    def __init__(self, source: Source, title: str, seed: int | None) -> None:
        super().__init__(seed)
        if boxes.volume(source.box) > _MOST_MAPPED:
            raise InputError(
                f"A map of {boxes.volume(source.box):,} pixels is too large for a layer. Work on "
                "one slice or a crop, or call napari_frame on the array to get a lazy map."
            )
        self._source, first = source, source.layers[0]
        placement = geometry.placement_of_crop(first, boxes.corner(source.box))
        self._attributes = {"name": f"{first.name} {title}", **placement}

    def _planning(self, listener: Listener) -> Listener:
        """The listener for the core, which only plans the map of a lazy image."""
        return listener if self._source.in_memory else portion(listener, 0, 0.3)

    def _finished(self, planned: AnyArray, listener: Listener) -> Array:
        """The core's map in memory, in the layers' axes."""
        if is_lazy(planned):
            planned = lazy.computed(planned, "Going over the image", portion(listener, 0.3, 1))
        return self._source.in_layer_axes(np.asarray(planned))
