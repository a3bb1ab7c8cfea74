"""What a task reads around a piece of a mask."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_frame.arrays import boxes
from napari_frame.arrays.canvas import bounding_box
from napari_frame.arrays.occupancy import per_axis
from napari_frame.arrays.outliers import missing_pixels
from napari_frame.arrays.picture import Picture, is_lazy
from napari_frame.hints import AnyArray, Array, Box, Mask, Shape
from .graph import Graph, Update

#: The margin that is read around a piece, by the number of dimensions. A wide hole may ask for a
#: wider one.
_SURROUNDINGS_PIXELS = {1: 256, 2: 64, 3: 24}


@dataclass(frozen=True, eq=False)
class Window:
    """One `box` of an image, read into memory as a `picture`, with the pixels still `masked` there.

    Since a window knows where it lies in the image, the fills of neighbouring pieces can be pasted
    into it. The picture keeps any stack axes. Its missing pixels hold no data, but are not masked.
    """

    box: Box
    picture: Picture
    masked: Mask

    @property
    def known(self) -> Mask:
        """The pixels that are neither masked nor missing."""
        return ~self.masked & self.picture.known

    def updated(self, *updates: Update) -> "Window":
        """Return the window with some fills pasted in. They then count as known."""
        planes, masked = np.array(self.picture.planes), self.masked.copy()
        for update in updates:
            update.paste(planes, self.box)
            Update(update.box, ~update.where[None], update.where).paste(masked[None], self.box)
        return Window(self.box, replace(self.picture, planes=planes), masked)

    def around(self, wanted: Mask, reach: Shape) -> "tuple[Window, Mask]":
        """Return the part of the window within `reach` of some pixels, and those pixels in it."""
        near = boxes.around(bounding_box(wanted), reach, wanted.shape)
        part = Window(boxes.placed(near, self.box), self.picture.read(near), self.masked[near])
        return part, wanted[near]


@dataclass(frozen=True)
class Reader:
    """Adds the tasks that read an image and its mask to a graph."""

    graph: Graph
    picture: Picture
    mask: AnyArray
    ndim: int

    def read(self, box: Box) -> Hashable:
        """Return the key of the `Window` of a box."""
        # A lazy result is computed later, when the caller may have edited the arrays in memory.
        copy = is_lazy(self.picture.planes)

        def key_of(array: AnyArray | None) -> Hashable | None:
            if array is None:
                return None
            channels = boxes.whole(array.shape[: -len(box)])
            return self.graph.read(array, (*channels, *box), copy)

        arrays = self.picture.planes, self.picture.guide, self.mask, self.picture.missing
        return self.graph.add(partial(_window, box), *map(key_of, arrays))

    def read_around(self, box: Box, context: int = 0) -> Hashable:
        """Return the key of the `Window` that holds all that the fill of a box may depend on."""
        margins = per_axis(max(_SURROUNDINGS_PIXELS[self.ndim], context), 0, len(box), self.ndim)
        return self.read(boxes.around(box, margins, self.picture.shape))


def _window(
    box: Box, planes: Array, guide: Array | None, mask: Array, missing: Mask | None
) -> Window:
    """Return the window of some arrays, in which a detector's gaps and NaN are missing too."""
    masked = mask != 0
    missing = np.zeros_like(masked) if missing is None else missing & ~masked
    missing |= missing_pixels(planes, ~masked & ~missing)
    return Window(box, Picture(planes, None, missing, guide), masked)
