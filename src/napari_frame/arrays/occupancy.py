"""An occupancy grid of a mask, from which jobs are planned without holding the mask in memory."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from napari_frame.arrays import boxes
from napari_frame.hints import AnyArray, Array, Box, Ints, Shape
from .canvas import bounding_box
from .picture import is_lazy

#: The side of a cell of the grid, by the texture's number of dimensions.
_CELL_SIDE_PIXELS = {1: 16, 2: 16, 3: 8}
#: The side of a tile, which is a whole number of cells, by the texture's number of dimensions.
TILE_SIDE_PIXELS = {1: 4096, 2: 256, 3: 64}


@dataclass(frozen=True, eq=False)
class Occupancy:
    """How many pixels are selected in each cell of a grid over an image.

    The texture spans the last `ndim` axes. Any axes before those index the slices of a stack,
    and a cell is one slice thick.
    """

    counts: Ints
    shape: Shape
    ndim: int

    @classmethod
    def of(cls, selection: AnyArray, ndim: int) -> "Occupancy":
        """Return the counts of an array's non-zero pixels. It is read one block at a time."""
        cell = per_axis(_CELL_SIDE_PIXELS[ndim], 1, selection.ndim, ndim)
        count = _count_lazily if is_lazy(selection) else _count
        return cls(count(selection, cell), selection.shape, ndim)

    @classmethod
    def full(cls, shape: Shape, ndim: int) -> "Occupancy":
        """Return the occupancy when every pixel is selected."""
        cell = per_axis(_CELL_SIDE_PIXELS[ndim], 1, len(shape), ndim)
        sides = [np.minimum(n - np.arange(0, n, c), c) for n, c in zip(shape, cell, strict=True)]
        counts = math.prod(np.ix_(*(side.astype(np.int16) for side in sides)))
        return cls(np.asarray(counts), shape, ndim)

    def inverse(self) -> "Occupancy":
        """Return the occupancy of the pixels that are not selected."""
        return replace(self, counts=Occupancy.full(self.shape, self.ndim).counts - self.counts)

    def along_texture(self, texture_value: int, stack_value: int) -> Shape:
        """Return `stack_value` for each stack axis, then `texture_value` for each texture axis."""
        return per_axis(texture_value, stack_value, len(self.shape), self.ndim)

    @property
    def cell_in_pixels(self) -> Shape:
        """The shape of a cell, in pixels."""
        return self.along_texture(_CELL_SIDE_PIXELS[self.ndim], 1)

    @property
    def tile_in_cells(self) -> Shape:
        """The shape of a tile, in cells."""
        return self.along_texture(TILE_SIDE_PIXELS[self.ndim] // _CELL_SIDE_PIXELS[self.ndim], 1)

    @property
    def pixels_per_tile(self) -> int:
        """The number of pixels in a tile."""
        return TILE_SIDE_PIXELS[self.ndim] ** self.ndim

    def slices(self, window: Box) -> Iterator[Box]:
        """Yield the occupied cells' bounding box in each slice of a window that has any."""
        counts = self.counts[window]
        for index in np.ndindex(counts.shape[: -self.ndim]):
            if counts[index].any():
                stack = (slice(i, i + 1) for i in index)
                yield boxes.placed((*stack, *bounding_box(counts[index] > 0)), window)

    def pixel_box(self, cells: Box) -> Box:
        """Return the box of pixels that a box of cells covers, clipped to the image."""
        spans = (
            slice(s.start * c, s.stop * c) for s, c in zip(cells, self.cell_in_pixels, strict=True)
        )
        return boxes.overlap(tuple(spans), boxes.whole(self.shape))


def per_axis(texture_value: int, stack_value: int, axes: int, ndim: int) -> Shape:
    """Return `axes` numbers: `texture_value` for the last `ndim`, and `stack_value` before."""
    return (stack_value,) * (axes - ndim) + (texture_value,) * ndim


def block_sums(values: Array, block: Shape, dtype: type[np.integer]) -> Ints:
    """Return the sum over each block of a grid. The last block on an axis may be short."""
    for axis, side in reversed(list(enumerate(block))):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], side), axis, dtype)
    return values


def _count(selection: Array, cell: Shape) -> Ints:
    counts = np.zeros([-(-n // c) for n, c in zip(selection.shape, cell, strict=True)], np.int16)
    step = tuple(max(round(2 ** (22 / selection.ndim)) // side, 1) for side in cell)
    block = tuple(n * side for n, side in zip(step, cell, strict=True))
    for index in np.ndindex(*-(np.negative(counts.shape) // step)):
        part = selection[boxes.tile(index, block)]
        if part.any():
            counts[boxes.tile(index, step)] = block_sums(part != 0, cell, np.int16)
    return counts


def _count_lazily(selection: AnyArray, cell: Shape) -> Ints:
    sides = tuple(-(-n // c) * c for n, c in zip(selection.chunksize, cell, strict=True))
    aligned = selection.rechunk(sides)
    chunks = [[-(-n // c) for n in axis] for axis, c in zip(aligned.chunks, cell, strict=True)]
    meta = np.empty((0,) * selection.ndim, np.int16)
    return aligned.map_blocks(_count, cell, chunks=tuple(map(tuple, chunks)), meta=meta).compute()
