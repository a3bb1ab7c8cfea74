"""A set of pixels that is small enough to keep with a result, and to write into a script."""

import base64
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import dask
import dask.array as da
import numpy as np

from napari_frame.arrays import boxes
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array, Box, Ints, Mask, Shape
from napari_frame.progress import Listener
from napari_frame.tiling import lazy


@dataclass(frozen=True, eq=False)
class Pixels:
    """Some pixels of an image layer, as a result records its mask or region.

    It can be given wherever a mask or a region can, and ``numpy.asarray`` makes it a boolean array.
    Get one from a layer's metadata, or from a script that a dock has copied.
    """

    shape: Shape
    #: Sorted runs along the last axis, (2, count): the flat index of each start, and its length.
    _runs: Ints

    @classmethod
    def from_text(cls, shape: Shape, text: str) -> Self:
        """Return the pixels that `to_text` wrote, for an image of the given shape."""
        try:
            packed = zlib.decompress(base64.b64decode(text))
            steps, lengths = np.frombuffer(packed, "<i8").reshape(2, -1)
        except (ValueError, zlib.error) as error:
            raise InputError("The text of the pixels is damaged. Copy it again.") from error
        return cls(tuple(shape), np.stack([steps.cumsum(), lengths]))

    def to_text(self) -> str:
        """Return the pixels as compressed base64 text."""
        steps = np.stack([np.diff(self._runs[0], prepend=0), self._runs[1]]).astype("<i8")
        return base64.b64encode(zlib.compress(steps.tobytes())).decode()

    def __len__(self) -> int:
        return int(self._runs[1].sum())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(draw(self, boxes.whole(self.shape)), dtype)

    def __repr__(self) -> str:
        return f"<Pixels: {len(self):,} of {self.shape}>"


def scan(mask: AnyArray, corner: Shape, shape: Shape, listener: Listener) -> Pixels:
    """Return the pixels of a lazy mask that starts at `corner` in an image of `shape`."""
    blocks = zip(mask.to_delayed().flat, da.core.slices_from_chunks(mask.chunks), strict=True)
    block_runs = [
        dask.delayed(_runs)(block, np.add(corner, boxes.corner(box)), shape)
        for block, box in blocks
    ]
    runs = np.hstack(lazy.compute(block_runs, "Reading the mask", listener))
    return Pixels(shape, runs[:, runs[0].argsort()])


def at(points: Ints, shape: Shape) -> Pixels:
    """Return the pixels at `points`, (axes, count), in an image of `shape`. Points may repeat."""
    flat = np.unique(np.ravel_multi_index(tuple(points), shape))
    run_starts = np.flatnonzero((np.diff(flat, prepend=-2) > 1) | (flat % shape[-1] == 0))
    return Pixels(shape, np.stack([flat[run_starts], np.diff(run_starts, append=len(flat))]))


def of_mask(mask: Mask, corner: Shape, shape: Shape) -> Pixels:
    """Return the pixels of a mask that starts at `corner` in an image of `shape`."""
    return Pixels(shape, _runs(mask, np.array(corner), shape))


def union(sets: Iterable[Pixels], shape: Shape) -> Pixels:
    """Return the pixels that are in any of the sets. With no sets, the result is empty."""
    runs = np.hstack([np.empty((2, 0), np.intp), *(pixels._runs for pixels in sets)])
    starts, lengths = runs[:, runs[0].argsort(kind="stable")]
    stops = np.maximum.accumulate(starts + lengths)
    # A run is joined to the one before if they overlap, or if they touch within one row.
    gaps = starts[1:] - stops[:-1]
    breaks = np.flatnonzero((gaps > 0) | ((gaps == 0) & (starts[1:] % shape[-1] == 0)))
    starts, stops = np.append(starts[:1], starts[breaks + 1]), np.append(stops[breaks], stops[-1:])
    return Pixels(shape, np.stack([starts, stops - starts]))


def inside(pixels: Pixels, box: Box) -> Pixels:
    """Return those of the pixels that lie in a box."""
    if box == boxes.whole(pixels.shape):
        return pixels
    points = coordinates(pixels)
    kept = [
        (span.start <= axis) & (axis < span.stop) for axis, span in zip(points, box, strict=True)
    ]
    return at(points[:, np.all(kept, axis=0)], pixels.shape)


def in_every_slice(pixels: Pixels, axes: Shape) -> Pixels:
    """Return the pixels that any slice has, in every slice along some axes."""
    points = coordinates(pixels)
    points[list(axes)] = 0
    points = coordinates(at(points, pixels.shape))  # Each point once, in the first slice.
    slices = np.indices([n if axis in axes else 1 for axis, n in enumerate(pixels.shape)])
    points = slices.reshape(len(points), -1, 1) + points[:, None]
    return at(points.reshape(len(points), -1), pixels.shape)


def slice_count(pixels: Pixels, axes: Shape) -> int:
    """Return how many of the slices along some axes hold any of the pixels."""
    flat = np.ravel_multi_index(
        tuple(coordinates(pixels)[list(axes)]), [pixels.shape[axis] for axis in axes]
    )
    return len(np.unique(flat))


def bounds(pixels: Pixels) -> Box:
    """Return the smallest box that holds the pixels. There must be at least one pixel."""
    starts, lengths = pixels._runs
    ends = np.unravel_index(np.append(starts, starts + lengths - 1), pixels.shape)
    return tuple(slice(int(axis.min()), int(axis.max()) + 1) for axis in ends)


def coordinates(pixels: Pixels) -> Ints:
    """Return the coordinates of every pixel, as (axes, count)."""
    return np.array(np.unravel_index(_flat_indices(*pixels._runs), pixels.shape))


def draw(pixels: Pixels, box: Box) -> Mask:
    """Return a box of the image as a boolean array that is True at the pixels."""
    corner, extent = np.array(boxes.corner(box))[:, None], np.array(boxes.extent(box))[:, None]
    # The start of each run, as coordinates in the box. Runs are then cut at the box's sides.
    local = np.array(np.unravel_index(pixels._runs[0], pixels.shape)) - corner
    stops = (local[-1] + pixels._runs[1]).clip(max=extent[-1])
    local[-1] = local[-1].clip(min=0)
    kept = ((local >= 0) & (local < extent)).all(axis=0) & (stops > local[-1])
    mask = np.zeros(boxes.extent(box), bool)
    starts = np.ravel_multi_index(tuple(local[:, kept]), mask.shape)
    mask.reshape(-1)[_flat_indices(starts, (stops - local[-1])[kept])] = True
    return mask


def _runs(block: Mask, corner: Ints, shape: Shape) -> Ints:
    """Return the runs of True in a block that starts at `corner`, as `Pixels` stores them."""
    if not block.any():
        return np.empty((2, 0), np.intp)
    changes = np.diff(block, prepend=False, append=False)
    ends = np.array(np.unravel_index(np.flatnonzero(changes), changes.shape))
    starts = np.ravel_multi_index(tuple(ends[:, ::2] + corner[:, None]), shape)
    return np.stack([starts, ends[-1, 1::2] - ends[-1, ::2]])


def _flat_indices(starts: Any, lengths: Ints) -> Ints:
    """Return the flat index of every pixel in the runs."""
    return np.repeat(starts - (lengths.cumsum() - lengths), lengths) + np.arange(lengths.sum())
