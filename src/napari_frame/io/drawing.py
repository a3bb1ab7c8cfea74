"""Drawing the figures of an outline file on the pixels of an image, a block at a time."""

from collections.abc import Sequence

import numpy as np

from napari_frame.arrays import boxes
from napari_frame.errors import InputError, warn
from napari_frame.hints import AnyArray, Box, Mask
from napari_frame.tiling import lazy
from .outlines import Figure
from .stored import StoredImage


def drawn_on(figures: Sequence[Figure], image: StoredImage) -> AnyArray:
    """Return a lazy mask of the figures that broadcasts to the image.

    The mask has length 1 along each stack axis on which no figure names a plane.
    """
    y, x = map(image.axes.index, "YX")
    figures = sorted(figures, key=lambda figure: figure.erases)  # Erasers are drawn last.
    planes = [planes_of(figure, image) for figure in figures]
    spanned = {y, x}.union(*planes)
    shape = tuple(n if axis in spanned else 1 for axis, n in enumerate(image.data.shape))
    figure_boxes = []
    for figure, indices in zip(figures, planes, strict=True):
        (left, top), (right, bottom) = np.ceil(figure.bounds[0]), np.floor(figure.bounds[1]) + 1
        spans = {axis: slice(index, index + 1) for axis, index in indices.items()}
        spans |= {y: slice(int(top), int(bottom)), x: slice(int(left), int(right))}
        figure_boxes.append(tuple(spans.get(axis, slice(0, n)) for axis, n in enumerate(shape)))
    areas_inside = [boxes.volume(boxes.overlap(box, boxes.whole(shape))) for box in figure_boxes]
    if outside := areas_inside.count(0):
        warn(f"{outside} of the mask's outlines lie outside the image.")

    def draw(box: Box) -> Mask:
        block = np.zeros(boxes.extent(box), bool)
        for figure, figure_box in zip(figures, figure_boxes, strict=True):
            if boxes.volume(part := boxes.overlap(figure_box, box)):
                grid = np.broadcast_arrays(*(np.ogrid[part][axis] for axis in (x, y)))
                covered = figure.covers(np.stack(grid, -1).reshape(-1, 2)).reshape(grid[0].shape)
                np.copyto(block[boxes.within(part, box)], not figure.erases, where=covered)
        return block

    return lazy.from_boxes(draw, shape, bool)


def planes_of(figure: Figure, image: StoredImage) -> dict[int, int]:
    """Return a figure's index along each of an image's axes on which it lies in one plane only."""
    axes = zip(image.axes, image.data.shape, strict=True)
    stack_axes = [axis for axis, (letter, n) in enumerate(axes) if letter not in "YXS" and n > 1]
    indices = {}
    for name, index in figure.planes.items():
        if isinstance(name, int):  # The number counts back from the last stack axis, which is -1.
            choices = [stack_axes[name]] if -name <= len(stack_axes) else []
        else:
            choices = [axis for axis in stack_axes if name in ("", image.axes[axis])]
            if not choices and name != "C":  # An unnamed axis may be the depth or the time.
                choices = [axis for axis in stack_axes if image.axes[axis] == "Q"]
        if len(choices) > 1 or (index and not choices):
            raise InputError(
                f"An outline lies in plane {index + 1} of a stack, and the image's axes "
                f"{image.axes} do not say which that is. Save the mask as an image."
            )
        # If Z and T both fall on one unnamed axis, the one that is not 0 gives the plane.
        if choices and (index or choices[0] not in indices):
            indices[choices[0]] = index
    return indices
