"""What a task reads around a piece of a mask."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_frame.arrays import boxes
from napari_frame.arrays.canvas import bounding_box, cropped
from napari_frame.arrays.occupancy import per_axis
from napari_frame.arrays.outliers import missing_pixels
from napari_frame.arrays.picture import Picture, is_lazy
from napari_frame.hints import AnyArray, Array, Box, Mask, Shape
from .graph import Graph, Update

#: The margin that is read around a piece, by the number of dimensions. A wide hole may ask for a
#: wider one.
_SURROUNDINGS_PIXELS = {1: 256, 2: 64, 3: 24}


class Window(NamedTuple):
    """One box of an image that has been read into memory, and that knows where it lies.

    Of the types that hold pixels, only a window has a `box` in the image's coordinates. That lets
    the fills of neighbouring pieces be pasted into it. It also keeps two masks apart: `masked`
    pixels are still to be filled, and `missing` pixels hold no data but are not to be filled.

    `planes` and `guide` are in the user's units, with the channels first and any stack axes kept.
    """

    box: Box
    planes: Array
    masked: Mask
    missing: Mask
    guide: Array | None

    def updated(self, *updates: Update) -> "Window":
        """Return the window with some fills pasted in. They then count as known."""
        planes, masked = np.array(self.planes), self.masked.copy()
        for update in updates:
            update.paste(planes, self.box)
            Update(update.box, ~update.where[None], update.where).paste(masked[None], self.box)
        return self._replace(planes=planes, masked=masked)

    def around(self, wanted: Mask, reach: Shape) -> "tuple[Window, Mask]":
        """Return the part of the window within `reach` of some pixels, and those pixels in it."""
        near = boxes.around(bounding_box(wanted), reach, wanted.shape)
        part = cropped(self.planes, near), self.masked[near], self.missing[near]
        guide = None if self.guide is None else cropped(self.guide, near)
        return Window(boxes.placed(near, self.box), *part, guide), wanted[near]


@dataclass(frozen=True)
class Reader:
    """Adds the tasks that read an image and its mask to a graph."""

    graph: Graph
    picture: Picture
    mask: AnyArray
    ndim: int

    def read(self, box: Box) -> Hashable:
        """Return the key of the `Window` of a box."""
        planes, *guides = (
            self.graph.read(array, (slice(0, len(array)), *box), is_lazy(self.picture.planes))
            for array in (self.picture.planes, self.picture.guide)
            if array is not None
        )
        # A lazy result is computed later, when the caller may have edited the mask.
        copy = is_lazy(self.picture.planes)
        masks = [
            self.graph.read(m, box, copy)
            for m in (self.mask, self.picture.missing)
            if m is not None
        ]
        return self.graph.add(partial(_window, box), planes, guides, *masks)

    def read_around(self, box: Box, context: int = 0) -> Hashable:
        """Return the key of the `Window` that holds all that the fill of a box may depend on."""
        margins = per_axis(max(_SURROUNDINGS_PIXELS[self.ndim], context), 0, len(box), self.ndim)
        return self.read(boxes.around(box, margins, self.picture.shape))


def _window(
    box: Box, planes: Array, guides: list[Array], mask: Array, hidden: Mask | None = None
) -> Window:
    masked = mask != 0
    known = ~masked if hidden is None else ~masked & ~hidden
    missing = (~masked & ~known) | missing_pixels(planes, known)
    return Window(box, planes, masked, missing, next(iter(guides), None))
