"""Showing a running job on the canvas, in layers that go when it ends."""

from collections.abc import Sequence

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_frame.arrays import boxes
from napari_frame.hints import Array, Shape
from .commands.job import Backdrop
from .layers import results


class Preview:
    """The layers are added with the first piece, and stay away if the user deletes them."""

    def __init__(self, viewer: ViewerModel, backdrop: Backdrop) -> None:
        self._viewer = viewer
        self._backdrop = backdrop
        self.layers: list[Layer] = []

    def draw(self, pieces: Sequence[tuple[Shape, Array]]) -> None:
        """Show the previews of some reports, each with its origin."""
        for origin, preview in pieces:
            corner, shares = self._backdrop.place(origin, preview)
            for array, share in zip(self._backdrop.arrays, shares, strict=True):
                box = boxes.shifted(boxes.whole(share.shape[: len(corner)]), corner)
                np.copyto(array[box], share, casting="unsafe")
        if not self.layers:
            self._add()
        for layer in self.layers:
            layer.refresh(extent=False)

    def _add(self) -> None:
        backdrop, layers = self._backdrop, self._viewer.layers
        marks = {"name": "preview"} | results.recorded("preview")
        self.layers = results.channel_layers(
            [[array] for array in backdrop.arrays], [own | marks for own in backdrop.attributes]
        )
        selected = set(layers.selection)
        layers.extend(self.layers)
        layers.selection = selected
