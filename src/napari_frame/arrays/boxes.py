"""Arithmetic on boxes: tuples of slices with explicit ends."""

import math

from napari_frame.hints import Box, Shape


def whole(shape: Shape) -> Box:
    """Return the box that covers an array."""
    return tuple(slice(0, length) for length in shape)


def corner(box: Box) -> Shape:
    """Return the first index on each axis."""
    return tuple(int(span.start) for span in box)


def extent(box: Box) -> Shape:
    """Return the length of each axis."""
    return tuple(int(span.stop - span.start) for span in box)


def volume(box: Box) -> int:
    """Return the number of pixels."""
    return math.prod(extent(box))


def grown(box: Box, margins: Shape) -> Box:
    """Return the box with a margin on both sides of each axis. It may start below zero."""
    return tuple(slice(s.start - m, s.stop + m) for s, m in zip(box, margins, strict=True))


def around(box: Box, margins: Shape, shape: Shape) -> Box:
    """Return the box grown by its margins, and clipped to an array of the given shape."""
    return overlap(grown(box, margins), whole(shape))


def overlap(first: Box, second: Box) -> Box:
    """Return the intersection of two boxes. Its volume is 0 if they do not overlap."""
    starts = [max(a.start, b.start) for a, b in zip(first, second, strict=True)]
    stops = [min(a.stop, b.stop) for a, b in zip(first, second, strict=True)]
    return tuple(slice(a, max(a, b)) for a, b in zip(starts, stops, strict=True))


def hull(*boxes: Box) -> Box:
    """Return the smallest box that holds all the given boxes."""
    axes = zip(*boxes, strict=True)
    return tuple(slice(min(s.start for s in axis), max(s.stop for s in axis)) for axis in axes)


def within(box: Box, outer: Box) -> Box:
    """Return the box in coordinates that start at the corner of `outer`."""
    return shifted(box, tuple(-start for start in corner(outer)))


def placed(box: Box, outer: Box) -> Box:
    """Return a box that is relative to `outer` in absolute coordinates. It inverts `within`."""
    return shifted(box, corner(outer))


def shifted(box: Box, shift: Shape) -> Box:
    """Return the box moved along each axis."""
    return tuple(slice(s.start + by, s.stop + by) for s, by in zip(box, shift, strict=True))


def tile(index: Shape, sides: Shape) -> Box:
    """Return the box at an index of a regular grid."""
    return tuple(slice(i * side, (i + 1) * side) for i, side in zip(index, sides, strict=True))
