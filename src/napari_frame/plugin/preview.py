"""Showing a running job on the canvas, in layers that are removed when the job ends."""

from collections.abc import Sequence

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_frame.arrays import boxes
from napari_frame.hints import Array, Shape
from .commands.job import Backdrop
from .layers import results
from .layers.records import metadata_for


class Preview:
    """The layers that show a running job.

    They are added when the first preview arrives, and are not added again if the user deletes them.
    """

    def __init__(self, viewer: ViewerModel, backdrop: Backdrop) -> None:
        self._viewer = viewer
        self._backdrop = backdrop
        self.layers: list[Layer] = []

    def draw(self, pieces: Sequence[tuple[Shape, Array]]) -> None:
        """Paste previews into the layers. Each of the `pieces` is an origin and a preview."""
        for origin, preview in pieces:
            corner, patches = self._backdrop.place(origin, preview)
            for array, patch in zip(self._backdrop.arrays, patches, strict=True):
                box = boxes.shifted(boxes.whole(patch.shape[: len(corner)]), corner)
                np.copyto(array[box], patch, casting="unsafe")
        if not self.layers:
            self._add()
        for layer in self.layers:
            layer.refresh(extent=False)

    def _add(self) -> None:
        backdrop, layers = self._backdrop, self._viewer.layers
        identity = {"name": "preview"} | metadata_for("preview")
        self.layers = results.channel_layers(
            [[array] for array in backdrop.arrays],
            [attributes | identity for attributes in backdrop.attributes],
        )
        selected = set(layers.selection)
        layers.extend(self.layers)
        layers.selection = selected
