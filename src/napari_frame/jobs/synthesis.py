"""Drawing a new texture, on one canvas or in tiles.

Tiles are coloured like a chessboard, with one colour for each combination of odd and even
indices, and filled colour by colour. Each continues its finished neighbours and is seeded by its
position, so it depends on a bounded set of others and comes out the same on any scheduler.
"""

import itertools
import math
from collections.abc import Hashable, Iterator
from functools import partial

import numpy as np

from napari_frame.arrays import boxes
from napari_frame.arrays.canvas import Canvas, cropped
from napari_frame.arrays.picture import laid_out
from napari_frame.arrays.survey import TILE
from napari_frame.compute import serial_blas
from napari_frame.errors import InputError
from napari_frame.features.filters import fast_shape
from napari_frame.hints import AnyArray, Array, Box, Floats, Shape
from napari_frame.jobs.graphs import Graph, Patch
from napari_frame.jobs.seeds import stream
from napari_frame.methods.model import Model
from napari_frame.progress import SILENT, Progress

#: The most values, pixels times channels, that are synthesized in memory.
MOST_IN_MEMORY = 2**26
#: The most values on one canvas. Anything larger is made in tiles.
_MOST_ON_A_CANVAS = 2**21
_MOST_TILES = 2**18
#: Histograms are matched on at least this many pixels, however small the result.
_LEAST_PIXELS = 64**2


def synthesize(model: Model, shape: Shape, tileable: bool, seed: int, progress: Progress) -> Array:
    """A texture in memory."""
    size = math.prod(shape) * model.channels
    if size > MOST_IN_MEMORY:
        raise InputError(
            f"A texture of shape {shape} has {size:,} values, and at most {MOST_IN_MEMORY:,} are "
            "made in memory. Pass chunks=512 to get a lazy dask array of any size."
        )
    if size <= _MOST_ON_A_CANVAS:
        planes = _on_one_canvas(model, shape, tileable, seed, progress)
    else:
        grid = _Grid(shape, (2 * TILE[model.ndim],) * model.ndim, tileable)
        graph = Graph("synthesize")
        blocks = _tiles(graph, model, grid, seed, progress)
        planes = np.empty((model.channels, *shape), model.dtype)
        for index, block in zip(blocks, graph.compute(list(blocks.values())), strict=True):
            cropped(planes, grid.box(index))[...] = block
    progress.report("Done", 1.0)
    return np.ascontiguousarray(laid_out(planes, model.channel_axis))


def synthesize_lazily(
    model: Model, shape: Shape, chunks: Shape, tileable: bool, seed: int
) -> AnyArray:
    """A texture as a dask array. Tiles are the chunks, unless those are too small or too large."""
    least, most = TILE[model.ndim] // 2, TILE[model.ndim] * (4 if model.ndim < 3 else 2)
    grid = _Grid(shape, tuple(min(side * -(-least // side), most) for side in chunks), tileable)
    graph = Graph("synthesize")
    blocks = {(0, *index): key for index, key in _tiles(graph, model, grid, seed, SILENT).items()}
    planes = graph.array(blocks, ((model.channels,), *grid.lengths), model.dtype)
    return laid_out(planes.rechunk((-1, *chunks)), model.channel_axis)


def _on_one_canvas(
    model: Model, shape: Shape, tileable: bool, seed: int, progress: Progress
) -> Array:
    """Draw a torus, and unless the result is to tile, cut it from a larger one."""
    least = round(_LEAST_PIXELS ** (1 / model.ndim))
    larger = fast_shape(tuple(max(length + model._texture.margin, least) for length in shape))
    canvas = Canvas.blank(model._coding.components, shape if tileable else larger, not tileable)
    margins = [(n - own) // 2 for n, own in zip(canvas.shape, shape, strict=True)]
    box = boxes.shifted(boxes.whole(shape), tuple(margins))
    shown = progress.showing(lambda values: model._shown(cropped(values, box)), (0,) * len(box))
    with serial_blas():
        return model._coding.decode(
            cropped(model._texture.sample(canvas, stream(seed), shown), box)
        )


class _Grid:
    """Tiles over a shape, which may wrap around."""

    def __init__(self, shape: Shape, sides: Shape, periodic: bool) -> None:
        self.shape, self.periodic = shape, periodic
        count = math.prod(-(-length // side) for length, side in zip(shape, sides, strict=True))
        if count > _MOST_TILES:
            raise InputError(
                f"A texture of shape {shape} would take {count:,} tiles, and at most "
                f"{_MOST_TILES:,} can be planned. Give larger chunks or a smaller shape."
            )
        self._ends = [self._cuts(length, side) for length, side in zip(shape, sides, strict=True)]
        self.lengths = tuple(tuple(np.diff(ends).tolist()) for ends in self._ends)

    def _cuts(self, length: int, side: int) -> list[int]:
        if not self.periodic or length == 1:
            return [*range(0, length, side), length]
        # Around a torus the colours alternate only if the count is even.
        count = -(-length // (2 * side)) * 2
        return [length * i // count for i in range(count + 1)]

    def in_order(self) -> list[Shape]:
        """The index of each tile, colour by colour."""
        indices = itertools.product(*(range(len(lengths)) for lengths in self.lengths))
        return sorted(indices, key=lambda index: [i % 2 for i in index])

    def box(self, index: Shape) -> Box:
        """The pixels of a tile."""
        return tuple(slice(ends[i], ends[i + 1]) for ends, i in zip(self._ends, index, strict=True))

    def neighbours(self, index: Shape) -> Iterator[tuple[Shape, Shape]]:
        """Each tile that touches one, with the shift that brings it there across the wrap."""
        axes = []
        for i, lengths, length in zip(index, self.lengths, self.shape, strict=True):
            steps = (divmod(other, len(lengths)) for other in (i - 1, i, i + 1))
            axes.append([(j, turn * length) for turn, j in steps if self.periodic or not turn])
        for choice in itertools.product(*axes):
            other, shift = zip(*choice, strict=True)
            yield other, shift


def _tiles(
    graph: Graph, model: Model, grid: _Grid, seed: int, progress: Progress
) -> dict[Shape, Hashable]:
    """Add a task for each tile, and return the key of its values."""
    held = graph.constant(model)
    order = grid.in_order()
    keys: dict[Shape, Hashable] = {}
    for index, part in zip(order, progress.split(*[1] * len(order)), strict=True):
        done = [(other, shift) for other, shift in grid.neighbours(index) if other in keys]
        places = [boxes.shifted(grid.box(other), shift) for other, shift in done]
        task = partial(_tile, grid.box(index), places, seed, part)
        keys[index] = graph.add(task, held, *(keys[other] for other, _ in done))
    return keys


def _tile(
    box: Box, places: list[Box], seed: int, progress: Progress, model: Model, *finished: Array
) -> Array:
    window = boxes.grown(box, (model._texture.reach,) * model.ndim)
    planes = np.zeros((model.channels, *boxes.extent(window)), model.dtype)
    known = np.zeros(boxes.extent(window), bool)
    for place, values in zip(places, finished, strict=True):
        Patch(place, values, np.broadcast_to(True, values.shape[1:])).paste(planes, window)
        known[boxes.within(boxes.overlap(place, window), window)] = True

    def own(values: Floats) -> Floats:
        return cropped(values, boxes.within(box, window))

    shown = progress.showing(lambda values: model._shown(own(values)), boxes.corner(box))
    with serial_blas():
        canvas = Canvas(model._coding.encode(planes, known), ~known)
        values = model._texture.sample(canvas, stream(seed, *boxes.corner(box)), shown)
        return model._coding.decode(own(values))
