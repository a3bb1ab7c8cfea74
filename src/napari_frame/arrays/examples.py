"""Choosing, reading and encoding the parts of users' images that a model learns from.

A crop is such a part: a `Picture` in memory, with exactly the texture's axes, in which every pixel
that is not to be learnt from is `missing`. One `Encoding` is fitted to all crops together, and
turns each of them into an `Example`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_frame.arrays import boxes
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array, Box
from .canvas import Example, bounding_box
from .encoding import Encoding
from .guides import GuideEncoding
from .occupancy import Occupancy, block_sums
from .outliers import valid_pixels
from .picture import Picture


def read_crops(
    pictures: Sequence[Picture], regions: Sequence[Any], ndim: int, max_pixels: int, seed: int
) -> list[Picture]:
    """Return crops that hold at most about `max_pixels` of the pictures' regions.

    A region of None selects its whole picture.
    """
    masks = list(map(_selected, pictures, regions))
    occupancies = [
        Occupancy.full(picture.shape, ndim) if mask is None else Occupancy.of(mask, ndim)
        for picture, mask in zip(pictures, masks, strict=True)
    ]
    windows = [(occupancy, boxes.whole(occupancy.counts.shape)) for occupancy in occupancies]
    parts = []
    for number, box in choose_tiles(windows, max_pixels, seed):
        # The mask already leaves out the missing pixels, so they need not be read again.
        part, mask = replace(pictures[number], missing=None).read(box), masks[number]
        parts.append(part if mask is None else replace(part, missing=np.asarray(mask[box]) == 0))
    return as_crops(parts, ndim)


def as_crops(parts: Iterable[Picture], ndim: int) -> list[Picture]:
    """Return parts of an image, each in memory and one slice thick, as crops to learn from.

    Hot pixels, a detector's gaps and values that are not finite become missing. A part is then cut
    to the bounding box of its known pixels, or is left out if it has none.
    """
    crops = []
    for part in parts:
        part = part.without_stack_axes(ndim)
        known = valid_pixels(part.planes, part.known)
        if known.any():
            crops.append(replace(part, missing=~known).read(bounding_box(known)))
    if not crops:
        raise InputError(
            "There is nothing to learn from: the region is empty, or none of its values is "
            "finite. Choose a region with texture, or learn from another image."
        )
    return crops


def known_pixels(crops: Sequence[Picture]) -> Array:
    """Return the values of all crops' known pixels, as (channels, count)."""
    return np.hstack([crop.planes[:, crop.known] for crop in crops])


def as_examples(
    crops: Sequence[Picture],
    encoding: Encoding,
    guide_encoding: GuideEncoding | None = None,
    only_fills: bool = False,
) -> list[Example]:
    """Return crops in working form. Their guides are kept only if there is a `guide_encoding`."""
    examples = []
    for crop in crops:
        region, guide = crop.known, None
        if guide_encoding and crop.guide is not None:
            guide = guide_encoding.encode(crop.guide, region)
        examples.append(Example(encoding.encode(crop.planes, region), region, only_fills, guide))
    return examples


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
    total = sum(boxes.volume(occupancy.pixel_box(cells)) for _, occupancy, cells in slices)
    take_all = total <= max_pixels
    tiles, selected_counts = [], []
    for number, occupancy, cells in slices:
        sides = boxes.extent(cells) if take_all else occupancy.tile_in_cells
        counts = block_sums(occupancy.counts[cells], sides, np.int64)
        tiles += [(number, cells, sides, tuple(index)) for index in np.argwhere(counts).tolist()]
        selected_counts += counts[counts > 0].tolist()
    if not take_all:
        count = min(max(max_pixels // windows[0][0].pixels_per_tile, 1), len(tiles))
        chances = np.divide(selected_counts, sum(selected_counts))
        chosen = np.random.default_rng(seed).choice(len(tiles), count, replace=False, p=chances)
        tiles = [tiles[i] for i in sorted(chosen)]
    chosen_boxes = []
    for number, cells, sides, index in tiles:
        tile_cells = boxes.overlap(boxes.placed(boxes.tile(index, sides), cells), cells)
        chosen_boxes.append((number, windows[number][0].pixel_box(tile_cells)))
    return chosen_boxes
