"""A canvas laid on the torus that the stages after the spectrum work on."""

import numpy as np

from napari_frame.arrays.canvas import Canvas, cropped, unpadded
from napari_frame.hints import Floats

#: Deeper than this in a hole its rim says ever less, and from twice as deep nothing.
_MEMORY = 40


class Layout:
    """A canvas with enough of its mirror image around it to keep a seam `margin` pixels away.

    Attributes
    ----------
    hole
        As for the canvas.
    relative_contrast
        Of a hole's surroundings, from 0 for blank ground to 1 for the example's usual texture.
    free, inside
        The pixels that are to be drawn, and those that are not mirror images.
    depth
        How far each pixel is from the rim of a hole. New texture is deep throughout.
    novelty
        From 0, where a fill follows its rim, to 1, where it is new texture and should show the
        statistics of the whole example.
    """

    def __init__(self, canvas: Canvas, margin: int, relative_contrast: float) -> None:
        self._widths = canvas.padding(margin)
        self._box = unpadded(self._widths, canvas.shape)
        self.hole, self.relative_contrast = canvas.hole, relative_contrast
        self.free = np.pad(canvas.free, self._widths, "symmetric")
        self.inside = np.pad(np.ones_like(canvas.free), self._widths)
        depth = canvas.depths if canvas.hole else canvas.free * 2 * _MEMORY
        self.depth = np.pad(depth, self._widths, "symmetric").astype(np.float32)
        self.novelty = (self.depth / _MEMORY - 1).clip(0, 1)

    def pad(self, values: Floats) -> Floats:
        """Return the canvas's (planes, *shape) values on the torus."""
        return np.pad(values, [(0, 0), *self._widths], "symmetric")

    def crop(self, values: Floats) -> Floats:
        """Return the canvas's part of values on the torus."""
        return cropped(values, self._box)
