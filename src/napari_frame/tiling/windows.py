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

#: How much is read around a piece, unless it is a wide hole that asks for more context.
_SURROUNDINGS = {1: 256, 2: 64, 3: 24}


class Window(NamedTuple):
    """A `box` of the image: its planes, its pixels still `masked` or `missing`, and any guide."""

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
            self.graph.read(own, (slice(0, len(own)), *box), is_lazy(self.picture.planes))
            for own in (self.picture.planes, self.picture.guide)
            if own is not None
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
        margins = per_axis(max(_SURROUNDINGS[self.ndim], context), 0, len(box), self.ndim)
        return self.read(boxes.around(box, margins, self.picture.shape))


def _window(
    box: Box, planes: Array, guides: list[Array], mask: Array, hidden: Mask | None = None
) -> Window:
    masked = mask != 0
    known = ~masked if hidden is None else ~masked & ~hidden
    missing = (~masked & ~known) | missing_pixels(planes, known)
    return Window(box, planes, masked, missing, next(iter(guides), None))
