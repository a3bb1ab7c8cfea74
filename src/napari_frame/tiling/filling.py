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
from napari_frame.arrays.picture import Picture, with_channel_axis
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
        windows, wanted = zip(
            *(self._within_reach(model, *place, *reads) for place, reads in pairs), strict=True
        )
        axis = -model.ndim
        window = _joined(windows, axis)
        with (
            serial_blas(),
            _SMALL_CANVAS_LOCK if window.masked.size < _SMALL_CANVAS_PIXELS else nullcontext(),
        ):
            values = self._fill(model, window, side_by_side(wanted, axis))
        starts = np.cumsum([trimmed.masked.shape[axis] for trimmed in windows])[:-1]
        updates = []
        for trimmed, part, where in zip(
            windows, np.split(values, starts, axis), wanted, strict=True
        ):
            box = bounding_box(where)
            place = boxes.placed(box, trimmed.box)
            updates.append(Update(place, cropped(part, box).copy(), where[box].copy()))
        return updates

    def _within_reach(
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
        """Return the estimator's values for a window, with the window's spatial shape."""
        picture = window.picture.without_stack_axes(model.ndim)
        masked, wanted = window.masked.reshape(picture.shape), wanted.reshape(picture.shape)
        free = masked | ~picture.known
        known = valid_pixels(picture.planes, ~free)
        encoding = model.texture.encoding_near(model.encoding, picture.planes[:, known])
        values = encoding.encode(picture.planes, known)
        if (~known & ~free).any():
            # Hot pixels are neither known nor to be filled, so they are interpolated from their
            # neighbours.
            values = interpolate_gaps(values, known) * ~free
        guide = None
        if model.guide and picture.guide is not None:
            guide = model.guide.encode(picture.guide, masked)
        canvas = Canvas(values, free, hole=bool(known.any()), guide=guide, wanted=wanted)

        def preview(working: Array) -> Array:
            planes = np.where(masked, encoding.decode(working), picture.planes)
            planes = planes.reshape(window.picture.planes.shape)
            first_piece = cropped(planes, boxes.whole(boxes.extent(window.box)))
            return with_channel_axis(first_piece, self.channel_axis)

        progress = self.progress.showing(preview, boxes.corner(window.box))
        box = self.places[0][0]
        rng = stream(self.seed, *boxes.corner(box), *boxes.extent(box))
        estimate = self.estimator(replace(model, encoding=encoding), canvas, rng, progress)
        return estimate.reshape(-1, *window.masked.shape)


def _joined(windows: Sequence[Window], axis: int) -> Window:
    """Return windows side by side as one, which has the box of the first."""

    def join(arrays: Sequence[Any]) -> Any:
        return None if arrays[0] is None else side_by_side(arrays, axis, mode="symmetric")

    pictures = [window.picture for window in windows]
    picture = Picture(
        planes=join([part.planes for part in pictures]),
        channel_axis=None,
        missing=join([part.missing for part in pictures]),
        guide=join([part.guide for part in pictures]),
    )
    return Window(windows[0].box, picture, join([window.masked for window in windows]))
