"""A few grey levels or colours, and images made of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated

import numpy as np

from napari_frame.arrays.canvas import Example
from napari_frame.arrays.encoding import few_values, nearest_colours
from napari_frame.arrays.kmeans import means
from napari_frame.arrays.resample import interpolate_gaps
from napari_frame.arrays.torus import Torus
from napari_frame.hints import Array, Floats, Ints, Mask, Shape

#: The level of a pixel that is outside the region.
VOID = 255
#: The side of CLAHE's tiles, as in Versteegen and others (2016).
_CLAHE_TILE_PIXELS = 16
#: CLAHE's clipping limit, from the same paper.
_CLAHE_CLIP_LIMIT = 0.03


@dataclass(frozen=True, eq=False)
class Levels:
    """A quantisation of the working values into a few levels.

    `colours`, (components, levels), holds the working value of each level. A pixel takes the level
    whose column of `marks` is nearest, and the levels are sorted by the first component of `marks`.
    If the levels are `equalised`, pixels are compared with `marks` after adaptive histogram
    equalisation.
    """

    colours: Annotated[Floats, "Components Levels"]
    marks: Annotated[Floats, "_ Levels"]
    equalised: bool

    @classmethod
    def fit(cls, examples: Sequence[Example], count: int, equalise: bool = False) -> "Levels":
        """Return at most `count` levels for the examples.

        Examples with no more than `count` distinct values keep those. Otherwise the levels start as
        even steps, and those that no pixel takes are dropped.
        """
        pixels = np.hstack([example.values[:, example.region] for example in examples])
        distinct = few_values(pixels)
        if distinct is not None and distinct.shape[1] <= count:
            distinct = np.ascontiguousarray(distinct[:, np.argsort(distinct[0], kind="stable")])
            return cls(distinct, distinct, False)
        steps = (np.arange(count) + 0.5) / count
        # `keys` are the values that are compared with the marks.
        if equalise:
            marks = steps[None]
            keys = np.hstack([_equalised(e.values, e.region)[:, e.region] for e in examples])
        else:
            low, high = np.quantile(pixels[0], [0.005, 0.995])
            marks, keys = np.zeros((len(pixels), count)), pixels
            marks[0] = low + (high - low) * steps
        # Colours do not lie on a line, so their marks are refined by k-means.
        for _ in range(1 if len(keys) == 1 else 6):
            labels = nearest_colours(keys, marks)
            used = np.bincount(labels, minlength=marks.shape[1]) > 0
            labels = (np.cumsum(used) - 1)[labels]  # Renumbered without the unused levels.
            marks = marks[:, used] if len(keys) == 1 else means(keys.T, labels).T
        colours = means(pixels.T, labels).T
        order = np.argsort(marks[0], kind="stable")
        return cls(
            np.ascontiguousarray(colours[:, order]), np.ascontiguousarray(marks[:, order]), equalise
        )

    @property
    def count(self) -> int:
        """The number of levels."""
        return self.colours.shape[1]

    def quantise(self, values: Floats, known: Mask) -> Ints:
        """Return the level of each pixel. The level is meaningless where a pixel is not `known`."""
        keys = _equalised(values, known) if self.equalised and known.any() else values
        keys = keys[: len(self.marks)]
        return nearest_colours(keys.reshape(len(keys), -1), self.marks).reshape(known.shape)

    def images(self, examples: Sequence[Example]) -> "list[LevelImage]":
        """Return the examples quantised to levels."""
        return [LevelImage(self.quantise(e.values, e.region), e.region) for e in examples]

    def values(self, levels: Array) -> Floats:
        """Return the working values of levels. Fractional levels are interpolated linearly."""
        steps = np.arange(self.count)
        components = [np.interp(levels, steps, colours) for colours in self.colours]
        return np.stack(components).astype(np.float32)


def _equalised(values: Floats, known: Mask) -> Floats:
    """Return the first component after CLAHE, from 0 to 1, with the shape (1, *spatial)."""
    from skimage.exposure import equalize_adapthist, rescale_intensity

    grey = rescale_intensity(interpolate_gaps(values[:1], known)[0], out_range=(0.0, 1.0))
    tile = [min(_CLAHE_TILE_PIXELS, side) for side in grey.shape]
    return equalize_adapthist(grey, tile, _CLAHE_CLIP_LIMIT)[None]


@dataclass(frozen=True, eq=False)
class LevelImage:
    """An image of levels. With a `region` it is an example. Without one it wraps around."""

    levels: Array
    region: Mask | None = None
    _flats: dict[int, tuple[Ints, Torus]] = field(default_factory=dict, init=False)
    _centres: dict[tuple[int, int], Ints] = field(default_factory=dict, init=False)

    @property
    def wraps(self) -> bool:
        """Whether the image is a torus."""
        return self.region is None

    def fits(self, shape: Shape) -> Mask:
        """Return where a window of this shape lies in the image. On a torus, that is everywhere."""
        return self.example.region if self.wraps else self.example.fits(shape)

    @cached_property
    def example(self) -> Example:
        """The levels as the values of an example."""
        region = np.ones(self.levels.shape, bool) if self.region is None else self.region
        return Example(self.levels[None].astype(np.float32), region)

    def flat(self, margin: int) -> tuple[Ints, Torus]:
        """Return the levels, padded by at least `margin` and flattened, and their `Torus`."""
        margin = _shared_margin(margin)
        if margin not in self._flats:
            torus = Torus(self.levels.shape, margin)
            if self.region is None:
                flat = torus.padded(self.levels)
            else:
                flat = torus.padded(np.where(self.region, self.levels, VOID), beyond=VOID)
            self._flats[margin] = flat.astype(np.uint8), torus
        return self._flats[margin]

    def centres(self, margin: int, max_centres: int) -> Ints:
        """Return the addresses in `flat` of the region's pixels.

        If there are more than `max_centres` pixels, a fixed random subset of that size is taken.
        """
        key = (_shared_margin(margin), max_centres)
        if key not in self._centres:
            sites = np.flatnonzero(self.example.region)
            if len(sites) > max_centres:
                sites = np.sort(np.random.default_rng(0).choice(sites, max_centres, replace=False))
            indices = np.array(np.unravel_index(sites, self.levels.shape))
            self._centres[key] = self.flat(margin)[1].addresses(indices)
        return self._centres[key]


def _shared_margin(margin: int) -> int:
    """Return a margin rounded up, so that cliques of similar sizes share one padded image."""
    return 8 * math.ceil(margin / 8)
