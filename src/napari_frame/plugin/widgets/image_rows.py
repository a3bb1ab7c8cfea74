"""The image that the Inpaint dock works on, and its working copy."""

from napari.components import ViewerModel
from napari.layers import Layer

from napari_frame.arrays.guides import GuideKind
from napari_frame.plugin.commands.working_copy import (
    WorkingCopy,
    working_copies,
    working_copy_for,
    working_copy_of,
)
from napari_frame.plugin.layers import pixels
from napari_frame.plugin.layers.pixels import Pixels
from napari_frame.plugin.layers.records import invented_in
from napari_frame.plugin.layers.source import Source
from .rows import SourceRows


class ImageRows(SourceRows):
    """The rows that choose the image for all tabs. Working copies are not offered as images."""

    def __init__(self, viewer: ViewerModel) -> None:
        help = "The image to repair. It never changes: all repairs go into one working copy."
        super().__init__(viewer, help, labels=True, hidden=is_working_copy)

    @property
    def work(self) -> WorkingCopy | None:
        """The working copy of the chosen image, if it has one."""
        return working_copy_of(self.all_channels())

    def working_copy(self) -> WorkingCopy:
        """Return the working copy of all the image's channels, which may be a new one."""
        return working_copy_for(Source(self._viewer, self.all_channels(), "slices"))

    def copies(self) -> list[Layer]:
        """Return the layers of the working copy, if it has been shown."""
        work = self.work
        return list(work.copies.values()) if work else []

    def read_with_repairs(
        self, guide: Layer | None = None, kind: GuideKind | None = None
    ) -> Source:
        """Return the source as the user sees it, with all repairs in it."""
        work = self.work
        copies = work.copies if work else {}
        layers = [copies.get(layer, layer) for layer in self.layers(without=guide)]
        return Source(self._viewer, layers, self.scope, guide, kind)

    def invented(self) -> Pixels:
        """Return the image's invented pixels, from its repairs and from the record in its file."""
        if work := self.work:
            return work.invented()
        per_channel = [invented_in(layer) for layer in self.all_channels()]
        return pixels.union(per_channel, per_channel[0].shape)

    def select(self) -> None:
        """Select the layers that show the image, so that napari's Save and sliders act on those."""
        layers = self._viewer.layers
        shown = [layer for layer in self.copies() if layer in layers] or self.all_channels()
        if not layers.selection or not set(layers.selection) <= set(shown):
            layers.selection = set(shown)
        for layer in layers.selection:
            layer.mode = "pan_zoom"


def is_working_copy(layer: Layer) -> bool:
    """Return whether a layer belongs to one of the docks' working copies."""
    return any(layer in work.copies.values() for work in working_copies())
