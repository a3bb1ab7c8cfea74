"""Drawing a new texture, on one canvas or in tiles.

A tile continues its finished neighbours and is seeded by its position, so it comes out the same
on any scheduler.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from napari_frame.arrays import boxes
from napari_frame.arrays.canvas import Canvas, cropped
from napari_frame.arrays.occupancy import TILE_SIDE_PIXELS
from napari_frame.arrays.picture import with_channel_axis
from napari_frame.compute import serial_blas
from napari_frame.errors import InputError
from napari_frame.filters.responses import fast_shape
from napari_frame.hints import AnyArray, Array, Box, Shape
from napari_frame.methods.learning import FittedModel
from napari_frame.progress import SILENT, Progress
from napari_frame.seeds import stream
from .chessboard import chessboard, wrapped
from .graph import Graph

#: The most values, pixels times channels, that are synthesized in memory.
MOST_IN_MEMORY = 2**26
#: The most values, pixels times channels, on one canvas. A larger texture is made in tiles, if it
#: is over two tiles long.
_MAX_CANVAS_VALUES = 2**21
#: The most tiles that one texture may be planned in.
_MOST_TILES = 2**18
#: Histograms are matched on at least this many pixels, unless the result is tileable.
_MIN_CANVAS_PIXELS = 64**2


def synthesize(
    model: FittedModel,
    shape: Shape,
    guide: AnyArray | None,
    tileable: bool,
    seed: int,
    progress: Progress,
) -> Array:
    """Return a new texture in memory. A `guide` has the shape (channels, *shape)."""
    size = math.prod(shape) * model.encoding.channels
    if size > MOST_IN_MEMORY:
        raise InputError(
            f"A texture of shape {shape} has {size:,} values, and at most {MOST_IN_MEMORY:,} are "
            "made in memory. Pass chunks=512 to get a lazy dask array of any size."
        )
    if size <= _MAX_CANVAS_VALUES or max(shape) <= 2 * TILE_SIDE_PIXELS[model.ndim]:
        planes = _on_one_canvas(model, shape, guide, tileable, seed, progress)
    else:
        join_width = model.texture.join_width
        side = (4 if join_width else 2) * TILE_SIDE_PIXELS[model.ndim]
        grid = _Grid(shape, (side,) * model.ndim, join_width, tileable)
        graph = Graph("synthesize")
        blocks = _tiles(graph, model, grid, guide, seed, progress)
        planes = np.empty((model.encoding.channels, *shape), model.encoding.dtype)
        for index, block in zip(blocks, graph.compute(list(blocks.values())), strict=True):
            cropped(planes, grid.box(index))[...] = block
    progress.report("Done", 1.0)
    return np.ascontiguousarray(with_channel_axis(planes, model.channel_axis))


def synthesize_lazily(
    model: FittedModel,
    shape: Shape,
    chunks: Shape,
    guide: AnyArray | None,
    tileable: bool,
    seed: int,
) -> AnyArray:
    """Return a new texture as a dask array, drawn in tiles and then cut into `chunks`.

    A tile's side is a multiple of a chunk's, up to a limit.
    """
    usual_side = TILE_SIDE_PIXELS[model.ndim]
    if model.texture.join_width:
        least_side = 2 * usual_side
    else:
        least_side = max(usual_side // 2, model.texture.least_tile)
    most_side = usual_side * (4 if model.ndim < 3 else 2)
    sides = tuple(min(side * math.ceil(least_side / side), most_side) for side in chunks)
    grid = _Grid(shape, sides, model.texture.join_width, tileable)
    # Encoding a guide in memory now reports an unknown label at once, and not on computing.
    if model.guide and isinstance(guide, np.ndarray):
        for rows in np.array_split(guide, 1 + guide.size // _MAX_CANVAS_VALUES, axis=1):
            model.guide.encode(rows)
    graph = Graph("synthesize")
    blocks = {
        (0, *index): key for index, key in _tiles(graph, model, grid, guide, seed, SILENT).items()
    }
    planes = graph.array(blocks, ((model.encoding.channels,), *grid.lengths), model.encoding.dtype)
    return with_channel_axis(planes.rechunk((-1, *chunks)), model.channel_axis)


def _on_one_canvas(
    model: FittedModel,
    shape: Shape,
    guide: AnyArray | None,
    tileable: bool,
    seed: int,
    progress: Progress,
) -> Array:
    """Return a texture drawn on a torus. Unless `tileable`, it is cut from a larger torus."""
    least = round(_MIN_CANVAS_PIXELS ** (1 / model.ndim))
    larger = fast_shape(tuple(max(length + model.texture.margin, least) for length in shape))
    canvas = Canvas.blank(model.encoding.components, shape if tileable else larger, not tileable)
    margins = [(n - length) // 2 for n, length in zip(canvas.shape, shape, strict=True)]
    box = boxes.shifted(boxes.whole(shape), tuple(margins))
    canvas = replace(canvas, kept=box, corner=_origin(seed, model.ndim))
    if guide is not None:
        widths = [(span.start, n - span.stop) for span, n in zip(box, canvas.shape, strict=True)]
        working = _encoded_guide(model, np.asarray(guide))
        canvas = replace(canvas, guide=np.pad(working, [(0, 0), *widths], "symmetric"))
    shown = progress.showing(lambda values: model.decode(cropped(values, box)), (0,) * len(box))
    with serial_blas():
        values = model.texture.sample(canvas, stream(seed), shown)
        return model.encoding.decode(cropped(values, box))


def _encoded_guide(model: FittedModel, guide: Array) -> Array:
    """Return a guide in working form. The weights of a mixture are in that form already."""
    return model.guide.encode(guide) if model.guide else guide


def _origin(seed: int, ndim: int) -> Shape:
    """Return the texture's random offset in the model's lattice, which all its tiles share."""
    return tuple(np.random.default_rng(seed).integers(2**12, size=ndim).tolist())


class _Grid:
    """A grid of tiles over a shape, which wraps around if it is `periodic`.

    With a `join_width`, every second tile along each axis is a strip at most that wide, which only
    joins its two neighbours.
    """

    def __init__(self, shape: Shape, sides: Shape, join_width: int | None, periodic: bool) -> None:
        self.periodic, self.shape, self._join_width = periodic, shape, join_width
        count = math.prod(-(-length // side) for length, side in zip(shape, sides, strict=True))
        if count > _MOST_TILES:
            raise InputError(
                f"A texture of shape {shape} would take {count:,} tiles, and at most "
                f"{_MOST_TILES:,} can be planned. Give larger chunks or a smaller shape."
            )
        self._ends = [self._cuts(length, side) for length, side in zip(shape, sides, strict=True)]
        self.lengths = tuple(tuple(np.diff(ends).tolist()) for ends in self._ends)

    def _cuts(self, length: int, side: int) -> list[int]:
        """Return the positions of the tiles' edges along one axis, from 0 to its length."""
        step = side + (self._join_width or side)
        if not self.periodic or length == 1:
            return sorted({*range(0, length, step), *range(side, length, step), length})
        # Around a torus, the chessboard's colours alternate only if the number of tiles is even.
        starts = np.linspace(0, length, math.ceil(length / step) + 1).astype(int)
        strip_widths = np.minimum(np.diff(starts) // 2, self._join_width or length)
        return sorted([*starts.tolist(), *(starts[1:] - strip_widths).tolist()])

    def box(self, index: Shape) -> Box:
        """Return the pixels of a tile. An index beyond an edge gives pixels beyond that edge."""
        spans = []
        for ends, position in zip(self._ends, index, strict=True):
            turns, i = divmod(position, len(ends) - 1)
            spans.append(slice(ends[i] + turns * ends[-1], ends[i + 1] + turns * ends[-1]))
        return tuple(spans)


def _tiles(
    graph: Graph,
    model: FittedModel,
    grid: _Grid,
    guide: AnyArray | None,
    seed: int,
    progress: Progress,
) -> dict[Shape, Hashable]:
    """Add a task for each tile to the graph, and return the key of each tile's values."""
    model_key, counts = graph.constant(model), tuple(map(len, grid.lengths))
    order = chessboard(np.ndindex(counts), counts if grid.periodic else None)
    keys: dict[Shape, Hashable] = {}
    reach = (model.texture.reach,) * model.ndim
    if guide is not None:
        guide = _extended(guide, reach[0], grid.periodic)
    for (index, earlier), part in progress.over(order.items()):
        box, places = grid.box(index), list(map(grid.box, earlier))
        # A tile that waits for no other needs only the margin that is trimmed off.
        is_alone = not earlier and bool(model.texture.join_width)
        window = boxes.grown(box, (model.texture.margin // 2,) * model.ndim if is_alone else reach)
        guide_key = None
        if guide is not None:
            guide_key = graph.read(guide, (slice(0, len(guide)), *boxes.shifted(window, reach)))
        period = grid.shape if grid.periodic else None
        task = _TileTask(box, window, places, is_alone, period, seed, part)
        earlier_keys = [keys[wrapped(other, counts)] for other in earlier]
        keys[index] = graph.add(task, model_key, guide_key, *earlier_keys)
    if not (overlap := model.texture.overlap):
        return keys
    trim = partial(cropped, box=(slice(overlap, -overlap),) * model.ndim)
    return {index: graph.add(trim, key) for index, key in keys.items()}


def _extended(planes: AnyArray, width: int, periodic: bool) -> AnyArray:
    """Return planes padded on every side, by wrapping if `periodic` or else with edge values."""
    for axis, length in enumerate(planes.shape[1:], start=1):
        places = (np.arange(-width, 0), np.arange(length, length + width))
        before, after = (
            np.take(planes, indices % length if periodic else indices.clip(0, length - 1), axis)
            for indices in places
        )
        planes = np.concatenate([before, planes, after], axis)
    return planes


@dataclass(frozen=True)
class _TileTask:
    """A task that draws the tile in `box`, on a larger `window` that overlaps earlier tiles.

    `places` holds the boxes of those earlier tiles. If the tile `is_alone`, its window is only a
    margin that is trimmed off. `period` is the shape of the whole texture if it is tileable.
    """

    box: Box
    window: Box
    places: Sequence[Box]
    is_alone: bool
    period: Shape | None
    seed: int
    progress: Progress

    def __call__(self, model: FittedModel, guide: Array | None, *finished: Array) -> Array:
        """Return the tile with a margin of the texture's `overlap`, as `finished` tiles have."""
        planes, trust = self._surroundings(model, finished)
        inner, overlap = boxes.within(self.box, self.window), model.texture.overlap
        shown = self.progress.showing(
            lambda values: model.decode(cropped(values, inner)), boxes.corner(self.box)
        )
        corner = np.add(_origin(self.seed, model.ndim), boxes.corner(self.window))
        with serial_blas():
            canvas = Canvas(
                model.encoding.encode(planes, trust > 0),
                trust < 1,
                kept=inner if self.is_alone else None,
                guide=None if guide is None else _encoded_guide(model, guide),
                corner=tuple(corner.tolist()),
                period=self.period,
                trust=trust if overlap else None,
            )
            values = model.texture.sample(canvas, stream(self.seed, *boxes.corner(self.box)), shown)
            with_overlap = boxes.grown(inner, (overlap,) * model.ndim)
            return model.encoding.decode(cropped(values, with_overlap))

    def _surroundings(self, model: FittedModel, finished: Sequence[Array]) -> tuple[Array, Array]:
        """Return the finished tiles' values in the window, and the trust in each pixel.

        The trust is 1 inside a finished tile, and falls linearly to 0 across the tile's overlap.
        """
        window, overlap = self.window, model.texture.overlap
        planes = np.zeros((model.encoding.channels, *boxes.extent(window)), model.encoding.dtype)
        trust = np.zeros(boxes.extent(window), np.float32)
        for place, values in zip(self.places, finished, strict=True):
            grown = boxes.grown(place, (overlap,) * model.ndim)
            shared = boxes.overlap(grown, window)
            distances_outside = (
                np.maximum(span.start - positions, positions + 1 - span.stop)
                for span, positions in zip(place, np.ogrid[shared], strict=True)
            )
            tile_trust = 1 - reduce(np.maximum, distances_outside, 0) / (overlap + 1)
            here = boxes.within(shared, window)
            part = cropped(values, boxes.within(shared, grown))
            np.copyto(cropped(planes, here), part, where=tile_trust > trust[here])
            trust[here] = np.maximum(trust[here], tile_trust)
        return planes, trust
