"""What a method is given: examples to learn from, and a canvas to fill."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft, ndimage

from napari_frame.arrays import boxes
from napari_frame.errors import InputError
from napari_frame.hints import Array, Box, Floats, Ints, Mask, Shape


def context_of(depth: int, ndim: int) -> int:
    """Return how many pixels around a hole a fill from coarse to fine reads and learns from.

    On the coarsest grid, patches reach about twice the hole's `depth` beyond its rim. The patches
    of a volume are half as wide.
    """
    return 2 * depth if ndim < 3 else depth


@dataclass(frozen=True, eq=False)
class Example:
    """Working values, (components, *spatial), and the region of them that counts.

    A model that `only_fills` the gaps in and near the region may leave out what other jobs need.
    A `guide` is in working form too.
    """

    values: Floats
    region: Mask
    only_fills: bool = False
    guide: Floats | None = None

    @cached_property
    def depth(self) -> Ints:
        """The radius of the largest window around each pixel that lies in the region, or -1."""
        inner = (slice(1, -1),) * self.region.ndim
        return ndimage.distance_transform_cdt(np.pad(self.region, 1))[inner] - 1

    def fits(self, shape: Shape) -> Mask:
        """Where a window of this shape, centred at ``shape // 2``, lies wholly in the region."""
        if len(set(shape)) == 1 and shape[0] % 2:
            return self.depth >= shape[0] // 2
        return ndimage.minimum_filter(self.region, shape, mode="constant")


def count_windows(examples: Sequence[Example], shape: Shape) -> int:
    """How many windows of this shape lie wholly in the examples' regions."""
    return sum(int(example.fits(shape).sum()) for example in examples)


def require_windows(examples: Sequence[Example], shape: Shape, least: int) -> None:
    """Refuse examples that hold fewer than `least` windows of this shape."""
    found = count_windows(examples, shape)
    if found < least:
        raise InputError(
            f"The region is too small to learn from: it holds {found} whole windows of "
            f"{' x '.join(map(str, shape))} pixels, and {least} are needed. Choose a larger or "
            "thicker region, or give a model learnt from another image."
        )


@dataclass(frozen=True, eq=False)
class Canvas:
    """Working values, of which the `free` ones are to be drawn given the others.

    Free pixels hold 0. A `periodic` canvas wraps around; any other just ends.
    One that is to be `trimmed` may do either, and may say which box of it is `kept`.
    A `hole` follows its surroundings. Any other free area is new texture, which should show
    the model's own histograms even where it joins known pixels. A `guide` is known everywhere.
    Where only some free pixels are `wanted`, a method may leave the others rough.
    In new texture, `corner` is where the canvas lies in it, and `period` is its shape if it tiles.
    Free pixels with some `trust`, from 0 to 1, hold what a neighbouring tile drew there.
    """

    values: Floats
    free: Mask
    periodic: bool = False
    hole: bool = False
    trimmed: bool = False
    kept: Box | None = None
    guide: Floats | None = None
    wanted: Mask | None = None
    corner: Shape | None = None
    period: Shape | None = None
    trust: Floats | None = None

    @classmethod
    def blank(cls, components: int, shape: Shape, trimmed: bool = False) -> "Canvas":
        """A torus on which nothing is known."""
        return cls(
            np.zeros((components, *shape), np.float32), np.ones(shape, bool), True, False, trimmed
        )

    @property
    def shape(self) -> Shape:
        """The spatial shape."""
        return self.free.shape

    @cached_property
    def drawn(self) -> Mask:
        """The free pixels that are wanted."""
        return self.free if self.wanted is None else self.free & self.wanted

    @cached_property
    def depths(self) -> Ints:
        """How far each pixel is from a known one, in king's moves. Some pixel must be known."""
        return ndimage.distance_transform_cdt(self.free)

    @property
    def depth(self) -> int:
        """How far the deepest free pixel that is wanted is from a known one."""
        return max(self.shape) if self.free.all() else int(self.depths[self.drawn].max())

    def padding(self, margin: int, least: int = 1) -> list[tuple[int, int]]:
        """Return the widths before and after each axis that let the canvas be treated as a torus.

        Each free pixel then lies `margin` from the seam, and each side is at least `least`
        long and quick to transform.
        """
        if self.periodic:
            return [(0, 0)] * self.free.ndim
        widths = []
        for length, span in zip(self.shape, bounding_box(self.free), strict=True):
            before, after = max(margin - span.start, 0), max(margin - length + span.stop, 0)
            total = fft.next_fast_len(max(before + length + after, least), real=True)
            widths.append((before, total - before - length))
        return widths

    def on_torus(self, margin: int, least: int = 1) -> tuple["Canvas", Box]:
        """A periodic canvas with free pixels added around this one, and this one's place in it."""
        widths = self.padding(margin, least)
        values = np.pad(self.values, [(0, 0), *widths])
        free = np.pad(self.free, widths, constant_values=True)
        trimmed = self.trimmed or not self.periodic
        trust = None if self.trust is None else np.pad(self.trust, widths)
        torus = replace(self, values=values, free=free, periodic=True, trimmed=trimmed, trust=trust)
        return torus, unpadded(widths, self.shape)


def unpadded(widths: Sequence[tuple[int, int]], shape: Shape) -> Box:
    """Where an array of this shape lies after padding."""
    return tuple(slice(w[0], w[0] + length) for w, length in zip(widths, shape, strict=True))


def bounding_box(mask: Mask) -> Box:
    """The smallest box that holds the true pixels, of which there must be one."""
    axes = range(mask.ndim)
    found = (np.flatnonzero(mask.any(tuple(a for a in axes if a != axis))) for axis in axes)
    return tuple(slice(int(indices[0]), int(indices[-1]) + 1) for indices in found)


def around(mask: Mask, margin: int) -> Box:
    """Return the bounding box of the true pixels with a margin, as far as the array goes."""
    return boxes.around(bounding_box(mask), (margin,) * mask.ndim, mask.shape)


def cropped(values: Array, box: Box) -> Array:
    """All components of a box."""
    return values[(slice(None), *box)]


def side_by_side(arrays: Sequence[Array], axis: int, gap: int = 0, mode: Any = "constant") -> Array:
    """Return arrays joined along an axis, `gap` apart, each padded to the widest along the rest."""
    shapes = np.array([array.shape for array in arrays])
    missing = shapes.max(axis=0) - shapes
    missing[:-1, axis], missing[-1, axis] = gap, 0
    pairs = zip(arrays, missing, strict=True)
    return np.concatenate([np.pad(a, [(0, n) for n in own], mode) for a, own in pairs], axis)
