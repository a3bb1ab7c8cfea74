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
    """The training pixels in memory and in the user's units, from which an encoding is fitted.

    Each of the `planes` has shape (channels, *spatial), with exactly the texture's axes. Its entry
    in `regions` marks the pixels to learn from, all of which are finite. Either every crop has an
    entry in `guides`, or none has.

    Unlike a `Picture`, crops are never lazy and have no stack axes. Unlike an `Example`, they are
    not encoded yet, since one `Encoding` must first be fitted to all of them together.
    """

    planes: tuple[Array, ...]
    regions: tuple[Mask, ...]
    only_fills: bool
    guides: tuple[Array, ...] = ()

    @classmethod
    def of(
        cls, pieces: Sequence[tuple[Array, Mask, Array | None]], ndim: int, only_fills: bool = False
    ) -> "Crops":
        """Return the crops of some (planes, region, guide) pieces, each one slice thick.

        Missing and hot pixels are removed from each region. The piece is then cut to the region's
        bounding box, and its stack axes are dropped.
        """
        crops, guides = [], []
        for planes, region, guide in pieces:
            shape = region.shape[-ndim:]
            values = planes.reshape(len(planes), *shape)
            known = valid_pixels(values, region.reshape(shape))
            if known.any():
                box = bounding_box(known)
                crops.append((cropped(values, box), known[box]))
                guides += [] if guide is None else [cropped(guide.reshape(-1, *shape), box)]
        if not crops:
            raise InputError(
                "There is nothing to learn from: the region is empty, or none of its values is "
                "finite. Choose a region with texture, or give a model learnt from another image."
            )
        return cls(
            tuple(p for p, _ in crops), tuple(r for _, r in crops), only_fills, tuple(guides)
        )

    def pixels(self) -> Array:
        """Return the pixels of all regions, as (channels, count)."""
        pairs = zip(self.planes, self.regions, strict=True)
        return np.hstack([planes[:, region] for planes, region in pairs])

    def guide_pixels(self) -> Array:
        """Return the guides' values in all regions, as (channels, count)."""
        return replace(self, planes=self.guides).pixels()

    def examples(self, encoding: Encoding, guide: GuideEncoding | None = None) -> list[Example]:
        """Return the crops in working form."""
        guides = map(guide.encode, self.guides, self.regions) if guide else repeat(None)
        return [
            Example(encoding.encode(planes, region), region, self.only_fills, encoded_guide)
            for planes, region, encoded_guide in zip(
                self.planes, self.regions, guides, strict=False
            )
        ]


def gather(
    pictures: Sequence[Picture], regions: Sequence[Any], ndim: int, max_pixels: int, seed: int
) -> Crops:
    """Return crops that hold at most about `max_pixels` of the pictures' regions.

    A region of None selects its whole picture.
    """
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
    """Return boxes of pixels to learn from, each with the index of its entry in `windows`.

    A window is a box of cells in an occupancy grid. The boxes cover all selected pixels if that
    takes at most `max_pixels`. If not, they are random tiles, drawn in proportion to the number of
    selected pixels in each. Every box lies in one slice of a stack.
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
