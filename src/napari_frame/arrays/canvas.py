"""What a method is given: examples to learn from, and a canvas to fill."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any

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
    """What a method learns from: `values` in working form, and the `region` of them to use.

    `values` is float32 of shape (components, *spatial), and holds no NaN. The values outside the
    region are not texture, so statistics come only from windows that lie wholly inside it (see
    `fits`). Unlike a `Canvas`, an example has no pixels to draw.

    If `only_fills` is set, the model will only fill the gaps in and near the region, so a method
    may skip what only synthesis and analysis need. A `guide` is in working form too.
    """

    values: Annotated[Floats, "Components *shape"]
    region: Annotated[Mask, "*shape"]
    only_fills: bool = False
    guide: Annotated[Floats | None, "Guides *shape"] = None

    @cached_property
    def window_radii(self) -> Ints:
        """The radius of the largest window around each pixel that lies in the region, or -1."""
        inner = (slice(1, -1),) * self.region.ndim
        return ndimage.distance_transform_cdt(np.pad(self.region, 1))[inner] - 1

    def fits(self, shape: Shape) -> Mask:
        """Return where a window of this shape, centred at ``shape // 2``, is inside the region."""
        if len(set(shape)) == 1 and shape[0] % 2:
            return self.window_radii >= shape[0] // 2
        return ndimage.minimum_filter(self.region, shape, mode="constant")


def count_windows(examples: Sequence[Example], shape: Shape) -> int:
    """Return how many windows of this shape lie wholly in the examples' regions."""
    return sum(int(example.fits(shape).sum()) for example in examples)


def require_windows(examples: Sequence[Example], shape: Shape, least: int) -> None:
    """Refuse examples that hold fewer than `least` windows of this shape."""
    found = count_windows(examples, shape)
    if found < least:
        raise InputError(
            f"The region is too small to learn from: it holds {found} whole windows of "
            f"{' x '.join(map(str, shape))} pixels, and {least} are needed. Choose a larger or "
            "thicker region, or learn from another image."
        )


@dataclass(frozen=True, eq=False)
class Canvas:
    """What a method fills: `values` in working form, and the `free` pixels that it must draw.

    Unlike the mask of an `Example`, this mask marks the unknown pixels. A method may rely on every
    other pixel being finite and encoded for its model. Only a canvas says how its edges behave.

    Attributes
    ----------
    values
        Float32 of shape (components, *spatial). Free pixels hold 0, unless they have `trust`.
    free
        The pixels to draw, given all the others.
    periodic
        Whether opposite edges are neighbours.
    hole
        Whether the free area should follow its surroundings. If not, it is new texture, which
        should show the model's histograms even where it joins known pixels.
    trimmed
        Whether the caller cuts off the margin, so that a method need not make the edges wrap.
    kept
        The box that the caller keeps after cutting off the margin, if it is known.
    guide
        The guide in working form. It is known at every pixel.
    wanted
        The free pixels that the caller will use. A method may draw the others roughly.
    corner
        The position of the canvas in a larger new texture.
    period
        The shape of that larger texture, if it is tileable.
    trust
        A weight from 0 to 1 for each pixel. A free pixel with a weight above 0 holds what a
        neighbouring tile drew there.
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
        """Return a periodic canvas on which every pixel is free."""
        values = np.zeros((components, *shape), np.float32)
        return cls(values, np.ones(shape, bool), periodic=True, trimmed=trimmed)

    @property
    def shape(self) -> Shape:
        """The spatial shape."""
        return self.free.shape

    @cached_property
    def to_fill(self) -> Mask:
        """The free pixels that are wanted."""
        return self.free if self.wanted is None else self.free & self.wanted

    @cached_property
    def depths(self) -> Ints:
        """The chessboard distance from each pixel to a known pixel, of which there must be one."""
        return ndimage.distance_transform_cdt(self.free)

    @property
    def depth(self) -> int:
        """The greatest distance from a wanted free pixel to the nearest known pixel."""
        return max(self.shape) if self.free.all() else int(self.depths[self.to_fill].max())

    def padding(self, margin: int, least: int = 1) -> list[tuple[int, int]]:
        """Return the widths before and after each axis that let the canvas be treated as a torus.

        After padding, every free pixel of the canvas is at least `margin` pixels from the edge.
        Each side is at least `least` pixels long, and is a fast length for the FFT. A periodic
        canvas is a torus already, and gets no padding.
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
        """Return the canvas padded with free pixels into a torus, and its box in that torus.

        `guide`, `wanted` and `kept` are not padded, so they fit the torus only if the canvas is
        periodic.
        """
        widths = self.padding(margin, least)
        values = np.pad(self.values, [(0, 0), *widths])
        free = np.pad(self.free, widths, constant_values=True)
        trimmed = self.trimmed or not self.periodic
        trust = None if self.trust is None else np.pad(self.trust, widths)
        torus = replace(self, values=values, free=free, periodic=True, trimmed=trimmed, trust=trust)
        return torus, unpadded(widths, self.shape)


def unpadded(widths: Sequence[tuple[int, int]], shape: Shape) -> Box:
    """Return where an array of this shape lies after padding."""
    return tuple(slice(w[0], w[0] + length) for w, length in zip(widths, shape, strict=True))


def bounding_box(mask: Mask) -> Box:
    """Return the smallest box that holds the true pixels, of which there must be one."""
    axes = range(mask.ndim)
    indices_by_axis = (
        np.flatnonzero(mask.any(tuple(a for a in axes if a != axis))) for axis in axes
    )
    return tuple(slice(int(indices[0]), int(indices[-1]) + 1) for indices in indices_by_axis)


def around(mask: Mask, margin: int) -> Box:
    """Return the bounding box of the true pixels, grown by a margin and clipped to the array."""
    return boxes.around(bounding_box(mask), (margin,) * mask.ndim, mask.shape)


def cropped(values: Array, box: Box) -> Array:
    """Return a view of a spatial box of (components, *spatial) values."""
    return values[(slice(None), *box)]


def side_by_side(arrays: Sequence[Array], axis: int, gap: int = 0, mode: Any = "constant") -> Array:
    """Return arrays joined `gap` apart along an axis, padded to one size on the other axes."""
    shapes = np.array([array.shape for array in arrays])
    missing = shapes.max(axis=0) - shapes
    missing[:-1, axis], missing[-1, axis] = gap, 0
    pairs = zip(arrays, missing, strict=True)
    return np.concatenate([np.pad(a, [(0, n) for n in widths], mode) for a, widths in pairs], axis)
