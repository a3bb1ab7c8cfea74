"""Choosing, reading and encoding the parts of users' images that a model learns from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_frame.arrays import boxes
from napari_frame.arrays.canvas import Example, bounding_box, cropped
from napari_frame.arrays.coding import Coding
from napari_frame.arrays.picture import Picture
from napari_frame.arrays.survey import Survey, block_sums
from napari_frame.arrays.trust import trusted
from napari_frame.errors import InputError
from napari_frame.hints import Array, Box, Mask


@dataclass(frozen=True, eq=False)
class Crops:
    """Pieces of images, each (channels, *spatial), and the pixels of each that count."""

    planes: tuple[Array, ...]
    regions: tuple[Mask, ...]
    largest_hole: int | None

    @classmethod
    def of(
        cls, pairs: Sequence[tuple[Array, Mask]], ndim: int, largest_hole: int | None = None
    ) -> "Crops":
        """Drop the axes of a stack and the pixels that are not to be trusted, and crop tightly."""
        kept = []
        for planes, region in pairs:
            shape = region.shape[-ndim:]
            values = planes.reshape(len(planes), *shape)
            known = trusted(values, region.reshape(shape))
            if known.any():
                box = bounding_box(known)
                kept.append((cropped(values, box), known[box]))
        if not kept:
            raise InputError(
                "There is nothing to learn from: the region is empty, or none of its values is "
                "finite. Choose a region with texture, or give a model learnt from another image."
            )
        return cls(tuple(p for p, _ in kept), tuple(r for _, r in kept), largest_hole)

    def pixels(self) -> Array:
        """All pixels that count, (channels, count)."""
        pairs = zip(self.planes, self.regions, strict=True)
        return np.hstack([planes[:, region] for planes, region in pairs])

    def examples(self, coding: Coding) -> list[Example]:
        """The crops in working form."""
        pairs = zip(self.planes, self.regions, strict=True)
        return [
            Example(coding.encode(planes, region), region, self.largest_hole)
            for planes, region in pairs
        ]


def gather(
    pictures: Sequence[Picture], regions: Sequence[Any], ndim: int, appetite: int, seed: int
) -> Crops:
    """Read about `appetite` pixels, at most, of the pictures' regions. None selects all."""
    masks = [
        None if r is None else p.selection(r, "region")
        for p, r in zip(pictures, regions, strict=True)
    ]
    surveys = [
        Survey.full(picture.shape, ndim) if mask is None else Survey.of(mask, ndim)
        for picture, mask in zip(pictures, masks, strict=True)
    ]
    windows = [(survey, boxes.whole(survey.counts.shape)) for survey in surveys]
    pairs = []
    for number, box in choose(windows, appetite, seed):
        mask = masks[number]
        region = np.ones(boxes.extent(box), bool) if mask is None else np.asarray(mask[box]) != 0
        pairs.append((np.asarray(pictures[number].crop(box)), region))
    return Crops.of(pairs, ndim)


def choose(
    windows: Sequence[tuple[Survey, Box]], appetite: int, seed: int
) -> list[tuple[int, Box]]:
    """Boxes of pixels to learn from, each with the number of the window of cells that it is in.

    They cover all selected pixels if that fits the appetite. If not, they are random tiles, the
    fuller ones more likely.
    """
    tight = {}
    for number, (survey, window) in enumerate(windows):
        counts = survey.counts[window]
        if counts.any():
            tight[number] = boxes.placed(bounding_box(counts > 0), window)
    fits = sum(boxes.volume(windows[n][0].pixels(cells)) for n, cells in tight.items()) <= appetite

    candidates, weights = [], []
    for number, cells in tight.items():
        survey = windows[number][0]
        stack = len(cells) - survey.ndim
        sides = (1,) * stack + boxes.extent(cells)[stack:] if fits else survey.tile
        counts = block_sums(survey.counts[cells], sides, np.int64)
        candidates += [(number, sides, tuple(index)) for index in np.argwhere(counts).tolist()]
        weights += counts[counts > 0].tolist()
    chosen: Sequence[int] = range(len(candidates))
    if not fits:
        survey = windows[0][0]
        count = min(
            max(appetite // (math.prod(survey.tile) * math.prod(survey.cell)), 1), len(weights)
        )
        chances = np.divide(weights, sum(weights))
        chosen = sorted(np.random.default_rng(seed).choice(len(weights), count, False, chances))

    found = []
    for number, sides, index in (candidates[i] for i in chosen):
        cells = boxes.overlap(boxes.placed(boxes.tile(index, sides), tight[number]), tight[number])
        found.append((number, windows[number][0].pixels(cells)))
    return found
