"""Holding only the filled pixels of a result, and writing them into each level of a pyramid.

A job keeps nothing but these pixels. A lazy result thus takes memory in proportion to its holes,
and its fill is never computed twice.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import dask.array as da
import numpy as np
import scipy

from napari_frame.arrays import boxes
from napari_frame.arrays.encoding import cast, limits
from napari_frame.arrays.picture import as_array, is_lazy
from napari_frame.hints import AnyArray, Array, Box, Ints, Shape
from napari_frame.tiling import lazy


class Fill:
    """New `values`, (count,) or (count, channels), for some `points`, (axes, count)."""

    def __init__(self, points: Ints, values: Array) -> None:
        # Sorting lets a block find its points by bisection.
        order = np.argsort(points[0], kind="stable")
        self.points, self.values = points[:, order], values[order]

    @classmethod
    def joined(cls, fills: "Sequence[Fill]") -> "Fill":
        """Return several fills as one. Where they overlap, the last counts."""
        return cls(
            np.hstack([fill.points for fill in fills]),
            np.concatenate([fill.values for fill in fills]),
        )

    def paste_in_box(self, level: AnyArray, box: Box) -> AnyArray:
        """Return a filled copy of a box of an array, which is lazy if the array is."""
        box = (*box, *boxes.whole(level.shape[len(box) :]))
        if not is_lazy(level):
            return self._pasted(level[box], box)
        return lazy.map_boxes(
            level[box], lambda block, part: self._pasted(block, boxes.placed(part, box))
        )

    def paste_in_levels(self, pyramid: Sequence[Any], labels: bool = False) -> list[AnyArray]:
        """Return a filled copy of each level of an image. Lazy and multiscale data stay lazy."""
        levels = [as_array(level, "image", complex_too=True) for level in pyramid]
        if len(levels) == 1 and not is_lazy(levels[0]):
            return [self._pasted(levels[0], boxes.whole(levels[0].shape))]
        return list(map(Fill.paste_lazily, self.by_level(levels, labels), levels))

    def paste_lazily(self, level: AnyArray) -> AnyArray:
        """Return a lazy copy of an array, filled."""
        level = level if is_lazy(level) else da.from_array(level, name=False)
        return lazy.map_boxes(level, self._pasted)

    def by_level(
        self, levels: Sequence[AnyArray], labels: bool, nodata: float | None = None
    ) -> "list[Fill]":
        """Return a fill for each level, starting with this fill for the finest level.

        A coarse pixel that covers a filled pixel takes the mean of the fine pixels that it covers,
        leaving out those that are not finite or equal `nodata`. With `labels`, it takes their most
        common value instead.
        """
        fills = [self]
        for fine, coarse in itertools.pairwise(levels):
            fills.append(fills[-1]._coarser(fine, coarse.shape, labels, nodata))
        return fills

    def by_block(self, sides: Shape) -> Iterator[tuple[Shape, tuple[Ints, ...], Array]]:
        """Yield (block index, points, values) for each block of a grid that holds any points.

        The points are relative to the block's corner.
        """
        blocks, within = np.divmod(self.points, np.reshape(sides, (-1, 1)))
        order = np.lexsort(blocks[::-1])
        for members in np.split(order, np.flatnonzero(np.diff(blocks[:, order]).any(axis=0)) + 1):
            if members.size:
                yield (
                    tuple(blocks[:, members[0]].tolist()),
                    tuple(within[:, members]),
                    self.values[members],
                )

    def _pasted(self, block: Array, box: Box) -> Array:
        """Return a filled copy of a block that lies at `box` in the image."""
        ndim = len(self.points)
        rows = slice(*np.searchsorted(self.points[0], [box[0].start, box[0].stop]))
        local = self.points[:, rows] - np.array(boxes.corner(box[:ndim]))[:, None]
        inside = ((local >= 0) & (local < np.array(block.shape[:ndim])[:, None])).all(axis=0)
        # Channels of several dtypes are filled in a common dtype, whose range may exceed that of
        # this block's dtype.
        result, values = np.array(block, subok=True), self.values[rows][inside, *box[ndim:]]
        same = values.dtype == block.dtype
        result[tuple(local[:, inside])] = values if same else cast(values, *limits(block.dtype))
        return result

    def _coarser(self, level: AnyArray, shape: Shape, labels: bool, nodata: float | None) -> "Fill":
        """Return the fill of the next level, which has `shape`, given this fill's `level`."""
        ndim = len(self.points)
        if not self.points.size:
            return self
        factors = np.array([[shrinkage(level.shape[axis], shape[axis])] for axis in range(ndim)])
        flat = np.ravel_multi_index(
            tuple((self.points / factors).astype(int)), shape[:ndim], "clip"
        )
        cells = np.array(np.unravel_index(np.unique(flat), shape[:ndim]))
        offsets = np.indices(np.ceil(factors[:, 0]).astype(int)).reshape(ndim, -1, 1)
        covered = np.ceil(cells * factors).astype(int)[:, None] + offsets
        covered = np.minimum(covered.reshape(ndim, -1).T, np.subtract(level.shape[:ndim], 1)).T
        values = lazy.values_at(self.paste_lazily(level), covered)
        values = values.reshape(offsets.shape[1], -1, *values.shape[1:])
        if labels:
            kinds, codes = np.unique(values, return_inverse=True)
            return Fill(cells, kinds[scipy.stats.mode(codes.reshape(values.shape), axis=0).mode])
        valid = np.isfinite(values) & (values != nodata)
        means = values.sum(axis=0, dtype=float, where=valid) / valid.sum(axis=0).clip(1)
        return Fill(cells, cast(means, *limits(level.dtype)))


def mask_of_points(points: Ints, shape: Shape) -> AnyArray:
    """Return a lazy boolean array of a shape, which is true at some (axes, count) points."""
    blank = da.zeros(shape, dtype=bool, chunks="4 MiB")
    return Fill(points, np.ones(points.shape[1], bool)).paste_lazily(blank)


def shrinkage(fine: int, coarse: int) -> float:
    """Return the factor by which an axis was shrunk from length `fine` to length `coarse`.

    The factor is a whole number if rounding the coarse length can explain the remainder.
    """
    whole = max(round(fine / coarse), 1)
    return whole if abs(fine / whole - coarse) < 1 else fine / coarse
