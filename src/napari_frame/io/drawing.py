"""Drawing the figures of an outline file on the pixels of an image, a block at a time."""

import warnings
from collections.abc import Sequence

import numpy as np

from napari_frame.arrays import boxes
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Box, Mask
from napari_frame.tiling import lazy
from .outlines import Figure
from .stored import StoredImage


def drawn_on(figures: Sequence[Figure], image: StoredImage) -> AnyArray:
    """Return a lazy mask that has each of an image's axes, or 1 where no figure names a plane."""
    y, x = map(image.axes.index, "YX")
    figures = sorted(figures, key=lambda figure: figure.erases)
    planes = [planes_of(figure, image) for figure in figures]
    spanned = {y, x}.union(*planes)
    shape = tuple(n if axis in spanned else 1 for axis, n in enumerate(image.data.shape))
    places = []
    for figure, indices in zip(figures, planes, strict=True):
        (left, top), (right, bottom) = np.ceil(figure.bounds[0]), np.floor(figure.bounds[1]) + 1
        spans = {axis: slice(index, index + 1) for axis, index in indices.items()}
        spans |= {y: slice(int(top), int(bottom)), x: slice(int(left), int(right))}
        places.append(tuple(spans.get(axis, slice(0, n)) for axis, n in enumerate(shape)))
    if outside := sum(not boxes.volume(boxes.overlap(p, boxes.whole(shape))) for p in places):
        warnings.warn(f"{outside} of the mask's outlines lie outside the image.", stacklevel=2)

    def draw(box: Box) -> Mask:
        block = np.zeros(boxes.extent(box), bool)
        for figure, place in zip(figures, places, strict=True):
            if boxes.volume(part := boxes.overlap(place, box)):
                grid = np.broadcast_arrays(*(np.ogrid[part][axis] for axis in (x, y)))
                covered = figure.covers(np.stack(grid, -1).reshape(-1, 2)).reshape(grid[0].shape)
                np.copyto(block[boxes.within(part, box)], not figure.erases, where=covered)
        return block

    return lazy.drawn(draw, shape, bool)


def planes_of(figure: Figure, image: StoredImage) -> dict[int, int]:
    """Return a figure's index on each of an image's axes on which it has one."""
    axes = zip(image.axes, image.data.shape, strict=True)
    others = [axis for axis, (letter, n) in enumerate(axes) if letter not in "YXS" and n > 1]
    found = {}
    for name, index in figure.planes.items():
        if isinstance(name, int):
            choices = others[::-1][-1 - name :][:1]
        else:
            choices = [axis for axis in others if name in ("", image.axes[axis])]
            choices = choices or [
                axis for axis in others if image.axes[axis] == "Q" and name != "C"
            ]
        if len(choices) > 1 or (index and not choices):
            raise InputError(
                f"An outline lies in plane {index + 1} of a stack, and the image's axes "
                f"{image.axes} do not say which that is. Save the mask as an image."
            )
        if choices and not (choices[0] in found and index == 0):
            found[choices[0]] = index
    return found
