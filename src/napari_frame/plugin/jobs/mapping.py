"""What the jobs share that give one value for every pixel of a source."""

import numpy as np

from napari_frame.arrays import boxes
from napari_frame.arrays.picture import is_lazy
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array
from napari_frame.plugin.jobs.job import Job, Outcome, portion
from napari_frame.plugin.layers import geometry, lazy
from napari_frame.plugin.layers.source import Source
from napari_frame.progress import Listener

#: A map is held in memory, or napari would compute it on its main thread as the user pans.
_MOST_MAPPED = 2**28


class Mapping(Job[Outcome]):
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
