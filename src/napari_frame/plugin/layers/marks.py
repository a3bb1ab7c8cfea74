"""What a user has marked in an image, by a layer or by the brush, and in which slices."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from napari.layers import Image, Labels, Layer

from napari_frame.arrays import boxes
from napari_frame.hints import Array, Floats, Shape
from napari_frame.plugin.layers import geometry, pixels
from napari_frame.progress import Listener
from .pixels import Pixels
from .records import job_of, record_of
from .selections import Region, name_of, selection
from .source import Source


class Marks(NamedTuple):
    """A snapshot of a mask, and the `name` of its layer. Any thread may `read` its pixels."""

    read: Callable[[Listener], Pixels]
    name: str | None = None


def marks_of(source: Source, mask: Region | Array) -> Marks:
    """Return what a mask selects in the part of a source that is worked on."""
    image = source.layers[0]
    selected = selection(source.viewer, mask, image)
    if isinstance(mask, Pixels):
        return Marks(lambda _: pixels.inside(mask, source.box))
    if isinstance(mask, Layer) and source.stack:
        mask_steps = geometry.pixel_map(source.viewer, image, mask)[:-1, list(source.stack)]
        if not mask_steps.any():  # The mask is the same in all slices, so one is read.
            box = tuple(
                slice(0, 1) if axis in source.stack else span
                for axis, span in enumerate(source.box)
            )
            first_slice = Marks(partial(source.part(box).pixels, selected), mask.name)
            return in_all_slices(source, first_slice)
    return Marks(partial(source.pixels, selected), name_of(mask))


def marks_in_scope(source: Source, mask: Region) -> Marks:
    """Return a mask as the docks read it: if all slices are worked on, its marks go into them all.

    The exception is a mask that was not drawn in this viewer and has marks in several slices. Such
    a mask says where the damage is in each slice, so it is left as it is, as are `Pixels`.
    """
    marks = marks_of(source, mask)
    if isinstance(mask, Pixels):
        return marks
    is_outline = not isinstance(mask, Image | Labels) and not mask.source.path
    is_painting = job_of(mask) == "mask" and "threshold" not in record_of(
        mask
    )  # Not found defects.
    return in_all_slices(source, marks, always=is_outline or is_painting)


def in_all_slices(source: Source, marks: Marks, always: bool = True) -> Marks:
    """Return the marks repeated in each slice of a stack.

    Unless `always` is set, they are repeated only if they all lie in one slice.
    """

    def read(listener: Listener) -> Pixels:
        marked = marks.read(listener)
        repeat = always or pixels.slice_count(marked, source.stack) == 1
        return pixels.in_every_slice(marked, source.stack) if repeat else marked

    return Marks(read, marks.name) if source.stack else marks


class Stroke(NamedTuple):
    """The `path` of a brush, (points, axes), in an image of a `shape`.

    The brush is an ellipsoid with the given `radii`. Along an axis whose radius is 0, the brush is
    one pixel thick.
    """

    path: Floats
    radii: Floats
    shape: Shape

    def pixels(self) -> Pixels:
        """Return the pixels that the brush has passed over."""
        # The thinnest brush still covers the pixel that it is on.
        path = np.where(self.radii < 1, np.rint(self.path), self.path)
        radii, parts = np.maximum(self.radii, 0.5), []
        for start, end in itertools.pairwise([path[0], *path]):
            low, high = np.minimum(start, end) - radii, np.maximum(start, end) + radii
            spans = map(slice, np.ceil(low).astype(int), np.floor(high).astype(int) + 1)
            box = boxes.overlap(tuple(spans), boxes.whole(self.shape))
            if boxes.volume(box):
                offsets = (np.moveaxis(np.mgrid[box], 0, -1) - start) / radii
                step = (end - start) / radii
                along = (offsets @ step / (step @ step or 1)).clip(0, 1)
                covered = np.square(offsets - along[..., None] * step).sum(axis=-1) <= 1
                parts.append(pixels.of_mask(covered, boxes.corner(box), self.shape))
        return pixels.union(parts, self.shape)
