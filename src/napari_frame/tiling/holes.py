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

#: A hole counts as a speck only if it has at most this many pixels.
_MAX_SPECK_PIXELS = 256
#: A hole counts as a speck only if its bounding box has at most this many cells.
_MAX_SPECK_CELLS = 9
#: A batch has at most this many specks.
_MAX_SPECKS_PER_BATCH = 32
#: A hole is wide if some cell lies this many cells deep among cells that are wholly masked.
_WIDE_DEPTH_IN_CELLS = 2
#: The greatest side of a wide hole's tiles in pixels, by the number of dimensions. It bounds the
#: memory. A hole of up to twice a tile's volume is not cut.
_MAX_TILE_SIDE_PIXELS = {1: 2**16, 2: 2048, 3: 96}


@dataclass(frozen=True, eq=False)
class Piece:
    """A hole, or one tile of a large hole, that is filled as a unit.

    `cells` is a box in the occupancy grid, and `footprint` marks the cells of that box whose masked
    pixels belong to the piece. `size` is the number of pixels in the whole hole.

    `after` holds the positions, in the list of pieces, of the pieces that must be filled first and
    that this piece continues. `context` is the number of pixels around a wide hole to read and to
    learn from. It is 0 for any other hole.
    """

    cells: Box
    footprint: Mask
    size: int
    after: tuple[int, ...] = ()
    context: int = 0

    @property
    def is_wide(self) -> bool:
        """Whether the piece belongs to a wide hole."""
        return self.context > 0


def pieces(holes: Occupancy, keep_wide_whole: bool = False) -> list[Piece]:
    """Return the pieces of a mask. Nearby holes form one piece, and a large hole forms several.

    With `keep_wide_whole`, wide holes come first, and are cut into tiles whose side is in
    proportion to the hole's depth. Thin holes that touch a wide hole are filled after it.
    """
    occupied = holes.counts > 0
    if not occupied.any():
        return []
    depths = _depths(holes) if keep_wide_whole else np.zeros_like(holes.counts)
    cores = depths >= _WIDE_DEPTH_IN_CELLS
    # Dilating a core recovers the wholly masked cells around it, and then the partly masked cells
    # of the rim.
    wide = occupied & _grown(cores, holes, 2 * _WIDE_DEPTH_IN_CELLS + 3)
    all_pieces: list[Piece] = []
    wide_positions = np.full(occupied.shape, -1, np.int32)
    for hole in _groups(wide, holes):
        depth = int(depths[hole.cells][hole.footprint].max()) + 1
        side = min(4 * depth, _MAX_TILE_SIDE_PIXELS[holes.ndim] // holes.cell_in_pixels[-1])
        context = context_of(min(depth, side // 2) * holes.cell_in_pixels[-1], holes.ndim)
        tile = tuple(map(max, holes.tile_in_cells, holes.along_texture(side, 1)))
        for piece in _tiled(replace(hole, context=context), tile, len(all_pieces)):
            wide_positions[piece.cells][piece.footprint] = len(all_pieces)
            all_pieces.append(piece)
    for hole in _groups(occupied & ~wide, holes):
        for piece in _tiled(hole, holes.tile_in_cells, len(all_pieces)):
            around = boxes.around(piece.cells, holes.along_texture(1, 0), wide.shape)
            touched = np.unique(wide_positions[around])
            all_pieces.append(replace(piece, after=(*touched[touched >= 0].tolist(), *piece.after)))
    return all_pieces


def _depths(holes: Occupancy) -> Ints:
    """Return each cell's distance, in cells, to a cell of its slice that holds a known pixel."""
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
        footprint = labels[cells] == label
        yield Piece(cells, footprint, int(holes.counts[cells][footprint].sum()))


def _tiled(hole: Piece, tile: Shape, first: int) -> Iterator[Piece]:
    """Yield a small hole whole, or the tiles of a large hole in the order of filling.

    `first` is the position that the first tile will have in the list of pieces.
    """
    if boxes.volume(hole.cells) <= 2 * np.prod(tile):
        yield hole
        return
    order = chessboard(map(tuple, np.unique(np.argwhere(hole.footprint) // tile, axis=0).tolist()))
    position = {index: number for number, index in enumerate(order, start=first)}
    for index, earlier in order.items():
        part = boxes.tile(index, tile)
        tight = bounding_box(hole.footprint[part])
        cells = boxes.placed(boxes.placed(tight, part), hole.cells)
        after = tuple(position[i] for i in earlier)
        yield replace(hole, cells=cells, footprint=hole.footprint[part][tight], after=after)


def batches(all_pieces: list[Piece], holes: Occupancy) -> list[list[int]]:
    """Return batches of positions in `all_pieces`. A batch comes after the pieces it continues.

    A speck takes less time to fill than to set up, so the specks of a district share a batch. Every
    other piece is a batch by itself. The specks of a batch are joined along the texture's first
    axis. A speck at the image's edge on that axis would touch the next speck's surroundings, so it
    is filled alone.
    """
    axis = -holes.ndim
    speck_flags = [
        piece.size <= _MAX_SPECK_PIXELS
        and piece.footprint.size <= _MAX_SPECK_CELLS
        and not piece.after
        and 0 < piece.cells[axis].start < piece.cells[axis].stop < holes.counts.shape[axis] - 1
        for piece in all_pieces
    ]
    specks = ([i for i in members if speck_flags[i]] for members in _districts(all_pieces, holes))
    speck_batches = [
        group[i : i + _MAX_SPECKS_PER_BATCH]
        for group in specks
        for i in range(0, len(group), _MAX_SPECKS_PER_BATCH)
    ]
    return sorted(
        speck_batches + [[number] for number, is_speck in enumerate(speck_flags) if not is_speck]
    )


def _districts(all_pieces: list[Piece], occupancy: Occupancy) -> list[list[int]]:
    """Return the positions of the pieces in each district.

    A district is three tiles long on every axis, so in a stack it is three slices thick. A piece of
    a wide hole is a district by itself.
    """
    districts = defaultdict(list)
    for number, piece in enumerate(all_pieces):
        middle = np.add(boxes.corner(piece.cells), np.floor_divide(boxes.extent(piece.cells), 2))
        square = tuple(middle // np.multiply(occupancy.tile_in_cells, 3))
        districts[(number,) if piece.is_wide else (None, *square)].append(number)
    return list(districts.values())


def neighbourhoods(all_pieces: list[Piece], known: Occupancy, pixels: int) -> list[Box]:
    """Return for each piece the box of cells to learn from. A district's pieces share one box.

    Each box holds at least `pixels` known pixels, or all of them if the image has fewer.
    """
    enough = min(int(known.counts.sum()), pixels)
    windows: list[Box] = [()] * len(all_pieces)
    for members in _districts(all_pieces, known):
        margin = max(all_pieces[members[0]].context // known.cell_in_pixels[-1], 2)
        window = _surroundings(
            boxes.hull(*(all_pieces[i].cells for i in members)), margin, known, enough
        )
        for number in members:
            windows[number] = window
    return windows


def _surroundings(cells: Box, margin: int, known: Occupancy, enough: int) -> Box:
    """Return a box of cells around `cells` that holds `enough` known pixels.

    Where the image allows, the box is at least a tile wide and includes a `margin` of cells. In a
    stack it may grow into other slices.
    """
    sides = np.maximum(
        np.add(boxes.extent(cells), known.along_texture(2 * margin, 0)), known.tile_in_cells
    )
    while True:
        sides = np.minimum(sides, known.counts.shape)
        starts = np.subtract(boxes.corner(cells), (sides - boxes.extent(cells)) // 2)
        starts = starts.clip(0, known.counts.shape - sides)
        window = tuple(slice(int(a), int(a + n)) for a, n in zip(starts, sides, strict=True))
        if known.counts[window].sum() >= enough:
            return window
        sides = sides + (sides + 1) // 2
