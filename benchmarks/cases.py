"""The holes and examples that are cut from a set of images."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from images import SIDE, centre, grey, to_8_bit
from PIL import Image
from skimage import draw

from napari_frame.hints import Array, Mask, Shape

Damage = Callable[[Shape, np.random.Generator], Mask]

#: The sides that the published Brodatz task resizes its four scans to.
BRODATZ_SIDES = {"D6": 320, "D21": 480, "D53": 320, "D77": 480}
#: The 54 x 54 hole in that task's 76 x 76 frames.
FRAME_HOLE = np.pad(np.ones((54, 54), bool), 11)


class Hole(NamedTuple):
    """An undamaged image, and the mask of what is to be filled."""

    truth: Array
    mask: Mask


class Halves(NamedTuple):
    """An example to learn from, and a second real piece of the same texture."""

    example: Array
    held_out: Array


def scratches(shape: Shape, rng: np.random.Generator) -> Mask:
    """Return a mask of three straight scratches, 9 to 17 pixels wide."""
    rows, columns = np.indices(shape)
    mask = np.zeros(shape, bool)
    angles = rng.uniform(0, np.pi) + np.arange(3) * np.pi / 3
    for width, angle in zip((9, 13, 17), angles, strict=True):
        row, column = rng.uniform(0.25, 0.75, 2) * shape
        mask |= abs((rows - row) * np.cos(angle) + (columns - column) * np.sin(angle)) < width / 2
    return mask


def blots(shape: Shape, rng: np.random.Generator) -> Mask:
    """Return a mask of one blot in each quarter, 24 to 56 pixels wide."""
    mask = np.zeros(shape, bool)
    for quarter, radius in zip(np.ndindex(2, 2), rng.permutation([12, 17, 22, 28]), strict=True):
        middle = (np.add(quarter, 0.5) + rng.uniform(-0.1, 0.1, 2)) * shape / 2
        mask[draw.disk(middle, radius, shape=shape)] = True
    return mask


def disc(shape: Shape, rng: np.random.Generator) -> Mask:
    """Return a mask of one disc, 72 pixels wide."""
    mask = np.zeros(shape, bool)
    mask[draw.disk(rng.uniform(0.3, 0.7, 2) * shape, 36, shape=shape)] = True
    return mask


def wide_blots(shape: Shape, rng: np.random.Generator) -> Mask:
    """Return a mask of one blot in each quarter, a tenth to a quarter as wide as the image."""
    mask = np.zeros(shape, bool)
    radii = rng.permutation([0.05, 0.07, 0.095, 0.12]) * min(shape)
    for quarter, radius in zip(np.ndindex(2, 2), radii, strict=True):
        middle = (np.add(quarter, 0.5) + rng.uniform(-0.2, 0.2, 2)) * shape / 2
        mask[draw.disk(middle, radius, shape=shape)] = True
    return mask


def dead_pixels(shape: Shape, rng: np.random.Generator) -> Mask:
    """Return a mask of single pixels and of clusters of up to 3 x 3, about 3% of the image."""
    mask = rng.random(shape) < 0.015
    for row, column in rng.integers(0, shape, (mask.size // 300, 2)):
        mask[row : row + rng.integers(1, 4), column : column + rng.integers(1, 4)] = True
    return mask


def dead_lines(shape: Shape, rng: np.random.Generator) -> Mask:
    """Return a mask of rows, columns and a wavy hair, 1 to 3 pixels wide."""
    rows, columns = np.indices(shape)
    hair = rng.uniform(0.3, 0.7) * shape[0] + 25 * np.sin(columns / rng.uniform(30, 60))
    mask = abs(rows - hair) < 1.5
    for width in (1, 1, 2, 3):
        row, column = rng.integers(4, np.subtract(shape, 6))
        mask[row : row + width] = mask[:, column : column + width] = True
    return mask


def holes(
    images: Mapping[str, Array], kinds: Sequence[Damage], seed: int = 0, side: int = SIDE
) -> dict[str, Hole]:
    """Return each kind of damage in the centre of each image, under names like "brick/blots"."""
    cases = {}
    for number, (name, image) in enumerate(images.items()):
        truth, rng = centre(image, side, side), np.random.default_rng([seed, number])
        for kind in kinds:
            cases[f"{name}/{kind.__name__}"] = Hole(truth, kind(truth.shape[:2], rng))
    return cases


def halves(images: Mapping[str, Array]) -> dict[str, Halves]:
    """Return two pieces that lie side by side in the centre of each image, by its name."""
    return {
        name: Halves(*np.hsplit(centre(image, SIDE, 2 * min(SIDE, image.shape[1] // 2)), 2))
        for name, image in images.items()
    }


def brodatz_task(name: str, image: Array, count: int, seed: int = 0) -> tuple[Array, list[Array]]:
    """Return an image's upper half and some frames of its lower half, grey and in 8 bits.

    The published task's scans are resized as it prescribes. Any other image is cut to 480 x 480.
    """
    image = grey(to_8_bit(image, image))
    if side := BRODATZ_SIDES.get(name):
        image = np.array(Image.fromarray(image).resize((side, side), Image.Resampling.BICUBIC))
    upper, lower = np.array_split(centre(image, 480, 480), 2)
    frame = len(FRAME_HOLE)
    corners = np.random.default_rng(seed).integers(
        np.subtract(lower.shape, frame - 1), size=(count, 2)
    )
    return upper, [lower[row : row + frame, column : column + frame] for row, column in corners]


def erased(image: Array, mask: Mask) -> Array:
    """Return a copy that is 0 under the mask, so that no tool can see the truth."""
    image = image.copy()
    image[mask] = 0
    return image
