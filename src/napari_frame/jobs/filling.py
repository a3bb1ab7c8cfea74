"""The task that fills one piece of a mask, or a batch of specks side by side on one canvas."""

import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import ndimage

from napari_frame.arrays import boxes
from napari_frame.arrays.canvas import Canvas, bounding_box, cropped
from napari_frame.arrays.coding import Coding
from napari_frame.arrays.picture import laid_out
from napari_frame.arrays.resample import bridged
from napari_frame.arrays.trust import trusted
from napari_frame.compute import serial_blas
from napari_frame.hints import Array, Box, Mask, Shape
from napari_frame.jobs.graphs import Patch
from napari_frame.jobs.seeds import stream
from napari_frame.methods.model import Model
from napari_frame.methods.texture import Texture
from napari_frame.progress import Progress

#: Gives a canvas its values, in the user's units.
Painter: TypeAlias = Callable[[Texture, Coding, Canvas, np.random.Generator, Progress], Array]

#: Small canvases spend their time in Python, where threads would only fight over the GIL.
_SMALL, _ONE_AT_A_TIME = 96**2, threading.Lock()


class _Crop(NamedTuple):
    """A `box` of the image: its planes, its pixels still `masked`, and those `wanted` now."""

    box: Box
    planes: Array
    masked: Mask
    wanted: Mask


@dataclass(frozen=True)
class Place:
    """The masked pixels in the `own` cells of a `box`, and the `window` that is read for them."""

    window: Box
    box: Box
    own: Mask
    cell: Shape

    def crop(self, model: Model, planes: Array, mask: Array, *earlier: Patch) -> _Crop:
        """Return the part of the window that a model reaches, with earlier fills pasted in."""
        planes, masked = np.array(planes), mask != 0
        wanted = np.zeros_like(masked)
        own = np.kron(self.own, np.ones(self.cell, bool))
        wanted[boxes.within(self.box, self.window)] = own[boxes.whole(boxes.extent(self.box))]
        wanted &= masked
        for patch in earlier:
            patch.paste(planes, self.window)
            Patch(patch.box, ~patch.where[None], patch.where).paste(masked[None], self.window)

        depths = ndimage.distance_transform_cdt(masked.reshape(masked.shape[-model.ndim :]))
        depth = max(masked.shape) if masked.all() else int(depths.ravel()[wanted.ravel()].max())
        reach = (0,) * (masked.ndim - model.ndim) + (model._texture.reach_of(depth),) * model.ndim
        near = boxes.overlap(boxes.grown(bounding_box(wanted), reach), boxes.whole(masked.shape))
        box = boxes.placed(near, self.window)
        return _Crop(box, cropped(planes, near), masked[near], wanted[near])


@dataclass(frozen=True)
class FillTask:
    """Paints some `places` on one canvas."""

    places: tuple[Place, ...]
    painter: Painter
    channel_axis: int | None
    seed: int
    progress: Progress

    def __call__(self, model: Model, *inputs: Sequence[Any]) -> list[Patch]:
        """Return a patch for each place, given the other arguments of its `Place.crop`."""
        crops = [place.crop(model, *own) for place, own in zip(self.places, inputs, strict=True)]
        axis = -model.ndim
        planes = _side_by_side([crop.planes for crop in crops], axis)
        masked = _side_by_side([crop.masked for crop in crops], axis)
        with serial_blas(), _ONE_AT_A_TIME if masked.size < _SMALL else nullcontext():
            values = self._paint(model, planes, masked, crops[0])
        parts = np.split(values, np.cumsum([crop.masked.shape[axis] for crop in crops])[:-1], axis)
        return [
            Patch(crop.box, cropped(part, boxes.whole(crop.masked.shape)), crop.wanted)
            for crop, part in zip(crops, parts, strict=True)
        ]

    def _paint(self, model: Model, planes: Array, masked: Mask, first: _Crop) -> Array:
        flat = planes.reshape(len(planes), *masked.shape[-model.ndim :])
        known = trusted(flat, ~masked.reshape(flat.shape[1:]))
        coding = model._texture.coding_beside(model._coding, flat[:, known])

        def preview(working: Array) -> Array:
            fill = np.where(masked, coding.decode(working).reshape(planes.shape), planes)
            return laid_out(cropped(fill, boxes.whole(first.masked.shape)), self.channel_axis)

        # A hot pixel says nothing, but is no part of the hole. Its neighbours stand in for it.
        free = masked.reshape(known.shape) | ~np.isfinite(flat).all(axis=0)
        values = coding.encode(flat, known)
        if (known == free).any():
            values = bridged(values, known) * ~free
        canvas = Canvas(values, free, hole=bool(known.any()))
        progress = self.progress.showing(preview, boxes.corner(first.box))
        box = self.places[0].box
        rng = stream(self.seed, *boxes.corner(box), *boxes.extent(box))
        return self.painter(model._texture, coding, canvas, rng, progress).reshape(planes.shape)


def _side_by_side(arrays: Sequence[Array], axis: int) -> Array:
    """Return arrays joined along an axis, each mirrored out to the widest along the others."""
    shapes = np.array([array.shape for array in arrays])
    missing = shapes.max(axis=0) - shapes
    missing[:, axis] = 0
    pairs = zip(arrays, missing, strict=True)
    return np.concatenate([np.pad(a, [(0, n) for n in own], "symmetric") for a, own in pairs], axis)
