"""The order in which touching tiles are filled."""

import itertools
from collections.abc import Iterable

from napari_frame.hints import Shape


def chessboard(tiles: Iterable[Shape], period: Shape | None = None) -> dict[Shape, list[Shape]]:
    """Return each tile's index, in the order of filling, with the earlier tiles that touch it.

    Tiles are coloured like a chessboard, with a colour for each combination of odd and even
    indices, and are filled colour by colour. The number of tiles that a tile waits for thus does
    not grow with the grid. On a torus of `period` tiles, a neighbour across the edge is listed by
    its unwrapped index, such as -1.
    """
    order: dict[Shape, list[Shape]] = {}
    for tile in sorted(tiles, key=lambda index: [i % 2 for i in index]):
        around = itertools.product(*((i - 1, i, i + 1) for i in tile))
        order[tile] = [
            index for index in around if (wrapped(index, period) if period else index) in order
        ]
    return order


def wrapped(index: Shape, period: Shape) -> Shape:
    """Return the index of the same tile within one period."""
    return tuple(i % count for i, count in zip(index, period, strict=True))
