"""Showing a running job on the canvas, in layers that are removed when the job ends."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_frame.arrays import boxes
from napari_frame.hints import Array, Shape
from .layers import results
from .layers.geometry import Attributes
from .layers.records import metadata_for


@dataclass(eq=False)
class Preview:
    """The temporary `layers` that show a running job, made from `arrays` and their `attributes`.

    They are added when the first preview arrives, and are not added again if the user deletes them.
    `place` takes the origin and the preview of a report. It returns the preview's corner in the
    arrays, and the piece to paste into each array.
    """

    arrays: list[Array]
    attributes: list[Attributes]
    place: Callable[[Shape, Array], tuple[Shape, list[Array]]]
    layers: list[Layer] = field(default_factory=list)

    def draw(self, viewer: ViewerModel, pieces: Sequence[tuple[Shape, Array]]) -> None:
        """Paste previews into the layers. Each of the `pieces` is an origin and a preview."""
        for origin, preview in pieces:
            corner, patches = self.place(origin, preview)
            for array, patch in zip(self.arrays, patches, strict=True):
                box = boxes.shifted(boxes.whole(patch.shape[: len(corner)]), corner)
                np.copyto(array[box], patch, casting="unsafe")
        if not self.layers:
            identity = {"name": "preview"} | metadata_for("preview")
            self.layers = results.channel_layers(
                [[array] for array in self.arrays], [look | identity for look in self.attributes]
            )
            selected = set(viewer.layers.selection)
            viewer.layers.extend(self.layers)
            viewer.layers.selection = selected
        for layer in self.layers:
            layer.refresh(extent=False)
