"""Choosing, reading and encoding the parts of users' images that a model learns from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any

import numpy as np

from napari_frame.arrays import boxes
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array, Box, Mask
from .canvas import Example, bounding_box, cropped
from .encoding import Encoding
from .guides import GuideEncoding
from .occupancy import Occupancy, block_sums
from .outliers import valid_pixels
from .picture import Picture


@dataclass(frozen=True, eq=False)
class Crops:
    """Pieces of images, each (channels, *spatial), and the pixels of each that count.

    Either every piece has one of the `guides`, or there are none.
    """

    planes: tuple[Array, ...]
    regions: tuple[Mask, ...]
    only_fills: bool
    guides: tuple[Array, ...] = ()

    @classmethod
    def of(
        cls, pieces: Sequence[tuple[Array, Mask, Array | None]], ndim: int, only_fills: bool = False
    ) -> "Crops":
        """Return each (planes, region, guide) cropped tightly, less bad pixels and stack axes."""
        kept, guides = [], []
        for planes, region, guide in pieces:
            shape = region.shape[-ndim:]
            values = planes.reshape(len(planes), *shape)
            known = valid_pixels(values, region.reshape(shape))
            if known.any():
                box = bounding_box(known)
                kept.append((cropped(values, box), known[box]))
                guides += [] if guide is None else [cropped(guide.reshape(-1, *shape), box)]
        if not kept:
            raise InputError(
                "There is nothing to learn from: the region is empty, or none of its values is "
                "finite. Choose a region with texture, or give a model learnt from another image."
            )
        return cls(tuple(p for p, _ in kept), tuple(r for _, r in kept), only_fills, tuple(guides))

    def pixels(self) -> Array:
        """All pixels that count, (channels, count)."""
        pairs = zip(self.planes, self.regions, strict=True)
        return np.hstack([planes[:, region] for planes, region in pairs])

    def guide_pixels(self) -> Array:
        """The guides' values at those pixels, (channels, count)."""
        return replace(self, planes=self.guides).pixels()

    def examples(self, encoding: Encoding, guide: GuideEncoding | None = None) -> list[Example]:
        """The crops in working form."""
        guides = map(guide.encode, self.guides, self.regions) if guide else repeat(None)
        return [
            Example(encoding.encode(planes, region), region, self.only_fills, own)
            for planes, region, own in zip(self.planes, self.regions, guides, strict=False)
        ]


def gather(
    pictures: Sequence[Picture], regions: Sequence[Any], ndim: int, max_pixels: int, seed: int
) -> Crops:
    """Return about `max_pixels`, at most, of the pictures' regions. None selects everything."""
    masks = list(map(_selected, pictures, regions))
    occupancies = [
        Occupancy.full(picture.shape, ndim) if mask is None else Occupancy.of(mask, ndim)
        for picture, mask in zip(pictures, masks, strict=True)
    ]
    windows = [(occupancy, boxes.whole(occupancy.counts.shape)) for occupancy in occupancies]
    pieces = []
    for number, box in choose_tiles(windows, max_pixels, seed):
        mask = masks[number]
        region = np.ones(boxes.extent(box), bool) if mask is None else np.asarray(mask[box]) != 0
        pieces.append(
            (np.asarray(pictures[number].crop(box)), region, pictures[number].guide_in(box))
        )
    return Crops.of(pieces, ndim)


def _selected(picture: Picture, region: Any) -> AnyArray | None:
    """Return the pixels of a region that are not missing, or None for all pixels."""
    region = None if region is None else picture.selection(region, "region")
    if picture.missing is None:
        return region
    return ~picture.missing if region is None else (region != 0) & ~picture.missing


def choose_tiles(
    windows: Sequence[tuple[Occupancy, Box]], max_pixels: int, seed: int
) -> list[tuple[int, Box]]:
    """Return boxes of pixels to learn from, each with the number of the window of cells it is in.

    They cover all selected pixels if those fit `max_pixels`. If not, they are random tiles, the
    fuller ones more likely. Each lies in one slice of a stack.
    """
    slices = [
        (number, occupancy, cells)
        for number, (occupancy, window) in enumerate(windows)
        for cells in occupancy.slices(window)
    ]
    fits = (
        sum(boxes.volume(occupancy.pixels(cells)) for _, occupancy, cells in slices) <= max_pixels
    )
    tiles, weights = [], []
    for number, occupancy, cells in slices:
        sides = boxes.extent(cells) if fits else occupancy.tile
        counts = block_sums(occupancy.counts[cells], sides, np.int64)
        tiles += [(number, cells, sides, tuple(index)) for index in np.argwhere(counts).tolist()]
        weights += counts[counts > 0].tolist()
    if not fits:
        count = min(max(max_pixels // windows[0][0].tile_pixels, 1), len(tiles))
        chosen = np.random.default_rng(seed).choice(
            len(tiles), count, False, np.divide(weights, sum(weights))
        )
        tiles = [tiles[i] for i in sorted(chosen)]
    return [
        (
            number,
            windows[number][0].pixels(
                boxes.overlap(boxes.placed(boxes.tile(index, sides), cells), cells)
            ),
        )
        for number, cells, sides, index in tiles
    ]
