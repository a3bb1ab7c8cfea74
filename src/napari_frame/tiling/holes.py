"""Cutting a mask into pieces that are filled one at a time, and finding what they learn from."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_frame.arrays import boxes
from napari_frame.arrays.canvas import bounding_box, context_of
from napari_frame.arrays.occupancy import Occupancy
from napari_frame.hints import Box, Ints, Mask, Shape
from .chessboard import chessboard

#: A hole of at most this many pixels is a speck.
_SPECK_PIXELS = 256
#: A speck lies in a box of at most this many cells.
_SPECK_CELLS = 9
#: A batch has at most this many specks.
_SPECKS = 32
#: A hole is wide if some cell lies this many cells deep among cells that are wholly masked.
_WIDE_DEPTH_IN_CELLS = 2
#: The greatest side of a wide hole's tiles in pixels, by the number of dimensions. It bounds the
#: memory.
_LARGEST_TILE = {1: 2**16, 2: 2048, 3: 96}


@dataclass(frozen=True, eq=False)
class Piece:
    """The masked pixels in the `own` cells of a box of `cells`.

    `size` is the number of pixels in the whole hole, of which a piece may be one part.
    A piece is filled after those that it lists, by position, in `after`, and continues them.
    A wide hole has a `context`: how many pixels around it to read and to learn from.
    """

    cells: Box
    own: Mask
    size: int
    after: tuple[int, ...] = ()
    context: int = 0


def pieces(holes: Occupancy, keep_wide_whole: bool = False) -> list[Piece]:
    """Return holes that lie close together as one piece, and large ones as several tiles.

    With `keep_wide_whole`, a wide hole comes first and has tiles in proportion to its depth. The
    thin holes that touch it follow.
    """
    occupied = holes.counts > 0
    if not occupied.any():
        return []
    depths = _depths(holes) if keep_wide_whole else np.zeros_like(holes.counts)
    cores = depths >= _WIDE_DEPTH_IN_CELLS
    # A core is grown back over the whole cells, and then over the ragged ones of the rim.
    wide = occupied & _grown(cores, holes, 2 * _WIDE_DEPTH_IN_CELLS + 3)
    found: list[Piece] = []
    wide_positions = np.full(occupied.shape, -1, np.int32)
    for hole in _groups(wide, holes):
        depth = int(depths[hole.cells][hole.own].max()) + 1
        side = min(4 * depth, _LARGEST_TILE[holes.ndim] // holes.cell[-1])
        context = context_of(min(depth, side // 2) * holes.cell[-1], holes.ndim)
        tile = tuple(map(max, holes.tile, holes.along_texture(side, 1)))
        for piece in _tiled(replace(hole, context=context), tile, len(found)):
            wide_positions[piece.cells][piece.own] = len(found)
            found.append(piece)
    for hole in _groups(occupied & ~wide, holes):
        for piece in _tiled(hole, holes.tile, len(found)):
            around = boxes.around(piece.cells, holes.along_texture(1, 0), wide.shape)
            touched = np.unique(wide_positions[around])
            found.append(replace(piece, after=(*touched[touched >= 0].tolist(), *piece.after)))
    return found


def _depths(holes: Occupancy) -> Ints:
    """Return how many cells each cell is from one of its slice that holds a known pixel."""
    full = holes.inverse().counts == 0
    depths = np.zeros_like(holes.counts)
    for index in np.argwhere(full.any(axis=tuple(range(-holes.ndim, 0)))):
        plane = full[tuple(index)]
        depths[tuple(index)] = (
            min(max(plane.shape), 2**14) if plane.all() else ndimage.distance_transform_cdt(plane)
        )
    return depths


def _grown(cells: Mask, holes: Occupancy, side: int) -> Mask:
    """Return the cells dilated within their slices by a cube of some side."""
    if not cells.any():
        return cells
    return ndimage.maximum_filter(cells, holes.along_texture(side, 1), mode="constant")


def _groups(occupied: Mask, holes: Occupancy) -> Iterator[Piece]:
    """Yield each group of occupied cells of one slice that are at most one cell apart."""
    if not occupied.any():
        return
    touching = np.zeros((3,) * occupied.ndim, bool)
    touching[(1,) * (occupied.ndim - holes.ndim)] = True
    labels, _ = ndimage.label(_grown(occupied, holes, 2), touching)
    labels *= occupied
    for label, cells in enumerate(ndimage.find_objects(labels), start=1):
        own = labels[cells] == label
        yield Piece(cells, own, int(holes.counts[cells][own].sum()))


def _tiled(hole: Piece, tile: Shape, first: int) -> Iterator[Piece]:
    """Yield a hole, or if it is large its tiles in the order of filling, from position `first`."""
    if boxes.volume(hole.cells) <= 2 * np.prod(tile):
        yield hole
        return
    order = chessboard(map(tuple, np.unique(np.argwhere(hole.own) // tile, axis=0).tolist()))
    position = {index: number for number, index in enumerate(order, start=first)}
    for index, earlier in order.items():
        part = boxes.tile(index, tile)
        tight = bounding_box(hole.own[part])
        cells = boxes.placed(boxes.placed(tight, part), hole.cells)
        after = tuple(position[i] for i in earlier)
        yield replace(hole, cells=cells, own=hole.own[part][tight], after=after)


def batches(found: list[Piece], holes: Occupancy) -> list[list[int]]:
    """The positions of the pieces that are filled at once, each after those that it continues.

    A speck takes less time to fill than to set up, so those of a district go together. They
    are stacked along the texture's first axis, so one at either end of it would touch another's
    surroundings, and is filled alone.
    """
    axis = -holes.ndim
    small = [
        piece.size <= _SPECK_PIXELS
        and piece.own.size <= _SPECK_CELLS
        and not piece.after
        and 0 < piece.cells[axis].start < piece.cells[axis].stop < holes.counts.shape[axis] - 1
        for piece in found
    ]
    specks = ([i for i in members if small[i]] for members in _districts(found, holes))
    together = [own[i : i + _SPECKS] for own in specks for i in range(0, len(own), _SPECKS)]
    return sorted(together + [[number] for number, own in enumerate(small) if not own])


def _districts(found: list[Piece], occupancy: Occupancy) -> list[list[int]]:
    """The positions of the pieces in each square of three tiles a side. A wide hole is alone."""
    districts = defaultdict(list)
    for number, piece in enumerate(found):
        middle = np.add(boxes.corner(piece.cells), np.floor_divide(boxes.extent(piece.cells), 2))
        square = tuple(middle // np.multiply(occupancy.tile, 3))
        districts[(number,) if piece.context else (None, *square)].append(number)
    return list(districts.values())


def neighbourhoods(found: list[Piece], known: Occupancy, pixels: int) -> list[Box]:
    """For each piece, the cells with so many `pixels` to learn from. Nearby pieces share them."""
    enough = min(int(known.counts.sum()), pixels)
    windows: list[Box] = [()] * len(found)
    for members in _districts(found, known):
        margin = max(found[members[0]].context // known.cell[-1], 2)
        window = _surroundings(
            boxes.hull(*(found[i].cells for i in members)), margin, known, enough
        )
        for number in members:
            windows[number] = window
    return windows


def _surroundings(cells: Box, margin: int, known: Occupancy, enough: int) -> Box:
    """A window of at least a tile and a `margin` around some cells, that holds enough pixels."""
    sides = np.maximum(np.add(boxes.extent(cells), known.along_texture(2 * margin, 0)), known.tile)
    while True:
        sides = np.minimum(sides, known.counts.shape)
        starts = np.subtract(boxes.corner(cells), (sides - boxes.extent(cells)) // 2)
        starts = starts.clip(0, known.counts.shape - sides)
        window = tuple(slice(int(a), int(a + n)) for a, n in zip(starts, sides, strict=True))
        if known.counts[window].sum() >= enough:
            return window
        sides = sides + (sides + 1) // 2
