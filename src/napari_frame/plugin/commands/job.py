"""The base class of jobs. A dock runs a job on its worker, and a script runs it directly."""

import itertools
import secrets
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import ClassVar, Generic, TypeVar

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_frame.arrays import boxes
from napari_frame.arrays.picture import is_lazy
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array
from napari_frame.plugin.layers import geometry
from napari_frame.plugin.layers.source import Source
from napari_frame.plugin.preview import Preview
from napari_frame.plugin.recipe import Recipe
from napari_frame.progress import Listener, Report
from napari_frame.tiling import lazy

Outcome = TypeVar("Outcome")

#: The largest image that is previewed on the canvas. A larger job shows its progress in the dock.
MAX_PREVIEW_PIXELS = 2**22
#: The largest map. A map is held in memory, because napari would compute a lazy one on its main
#: thread as the user pans.
_MAX_MAP_PIXELS = 2**28


class Job(ABC, Generic[Outcome]):
    """Work that starts from layers and ends in new ones.

    The constructor runs on the main thread, and takes all that it needs from the viewer and the
    layers. `compute` may run on any thread. It touches neither the viewer nor the layers, so the
    user is free to edit or delete layers meanwhile. The other methods run on the main thread.
    """

    #: Whether the new layers start hidden, because they could be mistaken for part of the example.
    hidden: ClassVar[bool] = False
    #: Whether the job is usually too quick for a progress bar, and so starts without one.
    brief = False

    def __init__(self, seed: int | None) -> None:
        self.seed = chosen_seed(seed)

    @abstractmethod
    def compute(self, listener: Listener) -> Outcome:
        """Return the outcome of the work."""

    def layers(self, outcome: Outcome) -> list[Layer]:
        """Return the new layers that show the outcome."""
        return []

    @abstractmethod
    def summary(self, outcome: Outcome) -> str:
        """Return what was done, in a sentence or two for the dock."""

    def recipe(self, outcome: Outcome) -> Recipe | None:
        """Return the call that gives the same outcome, if there is one."""
        return None

    def preview(self) -> Preview | None:
        """Return what shows the running job on the canvas, or None if nothing does."""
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


def split_progress(listener: Listener, *weights: float) -> list[Listener]:
    """Return a listener for each step of a job, given the steps' relative durations.

    Each step has a fixed stretch of the progress bar. So, unlike with `Progress.split`, the bar
    reaches its end even if an earlier step has nothing to report.
    """

    def forward(start: float, end: float, report: Report) -> object:
        return listener(replace(report, fraction=start + (end - start) * report.fraction))

    ends = np.cumsum([0, *weights])
    return [partial(forward, *pair) for pair in itertools.pairwise((ends / ends[-1]).tolist())]


def ignore(report: Report) -> None:
    """Discard a report. This is the listener of a job whose progress is not shown."""


def one_or_all(layers: list[Layer]) -> Layer | list[Layer]:
    """Return the only layer, or the list if there are several."""
    return layers if len(layers) > 1 else layers[0]


class MapJob(Job[Outcome]):
    """A job whose layer lies over the part of the source that is worked on."""

    def __init__(self, source: Source, title: str, seed: int | None) -> None:
        super().__init__(seed)
        if boxes.volume(source.box) > _MAX_MAP_PIXELS:
            raise InputError(
                f"A map of {boxes.volume(source.box):,} pixels is too large for a layer. Work on "
                "one slice or a crop, or call napari_frame on the array to get a lazy map."
            )
        self._source, first = source, source.layers[0]
        placement = geometry.placement_of_crop(first, boxes.corner(source.box))
        self._attributes = {"name": f"{first.name} {title}", **placement}

    def _compute_map(self, make_map: Callable[[Listener], AnyArray], listener: Listener) -> Array:
        """Return the map that `make_map` returns, in memory and in the layers' axes."""
        # For a lazy image the call only plans the map, so it gets just the start of the bar.
        planning, computing = split_progress(listener, 3, 7)
        values = make_map(listener if self._source.in_memory else planning)
        if is_lazy(values):
            values = lazy.compute(values, "Going over the image", computing)
        return self._source.in_layer_axes(np.asarray(values))
