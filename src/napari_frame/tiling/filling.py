"""The task that fills one piece of a mask, or a batch of specks side by side on one canvas."""

import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from scipy import ndimage

from napari_frame.arrays import boxes
from napari_frame.arrays.canvas import Canvas, bounding_box, cropped, side_by_side
from napari_frame.arrays.occupancy import per_axis
from napari_frame.arrays.outliers import valid_pixels
from napari_frame.arrays.picture import laid_out
from napari_frame.arrays.resample import interpolate_gaps
from napari_frame.compute import serial_blas
from napari_frame.hints import Array, Box, Mask, Rng, Shape
from napari_frame.methods.learning import FittedModel
from napari_frame.progress import Progress
from napari_frame.seeds import stream
from .graph import Update
from .windows import Window

#: A function that returns the filled canvas in the user's units, as (channels, *shape). It may
#: return several sets of channels, concatenated along the first axis.
Estimator: TypeAlias = Callable[[FittedModel, Canvas, Rng, Progress], Array]

#: A canvas with fewer pixels than this spends most of its time in Python, holding the GIL.
_SMALL_CANVAS_PIXELS = 96**2
#: Small canvases are filled one at a time, since threads would only compete for the GIL.
_SMALL_CANVAS_LOCK = threading.Lock()


@dataclass(frozen=True)
class FillTask:
    """A task that fills one or more pieces of a mask on one canvas.

    Each of the `places` is a piece's box of pixels and its footprint, which marks the cells of that
    box that belong to the piece. `cell` is the shape of a cell in pixels.
    """

    places: tuple[tuple[Box, Mask], ...]
    cell: Shape
    estimator: Estimator
    channel_axis: int | None
    seed: int
    progress: Progress

    def __call__(self, model: FittedModel, *inputs: Sequence[Any]) -> list[Update]:
        """Return an update for each place.

        Each of the `inputs` holds a place's `Window`, followed by the updates of the earlier pieces
        that the place continues.
        """
        pairs = zip(self.places, inputs, strict=True)
        crops, wanted = zip(
            *(self._crop(model, *place, *reads) for place, reads in pairs), strict=True
        )
        axis = -model.ndim
        _, *fields = zip(*crops, strict=True)
        joined: list[Any] = [
            None if arrays[0] is None else side_by_side(arrays, axis, mode="symmetric")
            for arrays in fields
        ]
        window = Window(crops[0].box, *joined)
        with (
            serial_blas(),
            _SMALL_CANVAS_LOCK if window.masked.size < _SMALL_CANVAS_PIXELS else nullcontext(),
        ):
            values = self._fill(model, window, side_by_side(wanted, axis))
        parts = np.split(values, np.cumsum([crop.masked.shape[axis] for crop in crops])[:-1], axis)
        return [
            Update(boxes.placed(box, crop.box), cropped(part, box).copy(), where[box].copy())
            for crop, part, where, box in zip(
                crops, parts, wanted, map(bounding_box, wanted), strict=True
            )
        ]

    def _crop(
        self, model: FittedModel, box: Box, footprint: Mask, window: Window, *earlier: Update
    ) -> tuple[Window, Mask]:
        """Return the part of a window that the model reaches, and the pixels to fill in it."""
        wanted = np.zeros_like(window.masked)
        in_piece = np.kron(footprint, np.ones(self.cell, bool))
        wanted[boxes.within(box, window.box)] = in_piece[boxes.whole(boxes.extent(box))]
        wanted &= window.masked
        window = window.updated(*earlier)
        masked = window.masked.reshape(wanted.shape[-model.ndim :])
        depths = ndimage.distance_transform_cdt(masked).ravel()[wanted.ravel()]
        depth = max(masked.shape) if masked.all() else int(depths.max())
        return window.around(
            wanted, per_axis(model.texture.reach_of(depth), 0, len(box), model.ndim)
        )

    def _fill(self, model: FittedModel, window: Window, wanted: Mask) -> Array:
        first_box, planes, masked, missing, guide = window
        free = (masked | missing).reshape(masked.shape[-model.ndim :])
        flat = planes.reshape(len(planes), *free.shape)
        known = valid_pixels(flat, ~free)
        encoding = model.texture.encoding_near(model.encoding, flat[:, known])

        def preview(working: Array) -> Array:
            fill = np.where(masked, encoding.decode(working).reshape(planes.shape), planes)
            return laid_out(cropped(fill, boxes.whole(boxes.extent(first_box))), self.channel_axis)

        values = encoding.encode(flat, known)
        if (known == free).any():
            # Hot pixels are neither known nor to be filled, so they are interpolated from their
            # neighbours.
            values = interpolate_gaps(values, known) * ~free
        if model.guide and guide is not None:
            guide = model.guide.encode(guide.reshape(-1, *free.shape), masked.reshape(free.shape))
        wanted, box = wanted.reshape(free.shape), self.places[0][0]
        canvas = Canvas(values, free, hole=bool(known.any()), guide=guide, wanted=wanted)
        progress = self.progress.showing(preview, boxes.corner(first_box))
        rng = stream(self.seed, *boxes.corner(box), *boxes.extent(box))
        estimate = self.estimator(replace(model, encoding=encoding), canvas, rng, progress)
        return estimate.reshape(-1, *planes.shape[1:])
