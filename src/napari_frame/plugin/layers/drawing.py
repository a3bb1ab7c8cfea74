"""Drawing labels, outlines and points as a mask, in one box of an image.

Each `draw_` function takes the `matrix` from the image's pixels to the layer's coordinates.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from napari.layers import Shapes
from skimage.measure import points_in_poly

from napari_frame.arrays import boxes
from napari_frame.arrays.picture import is_lazy
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Box, Floats, Mask
from napari_frame.tiling import lazy

#: A smaller point is moved to the nearest whole position, so that it covers a pixel's centre.
_MIN_UNROUNDED_DIAMETER = 1.5
#: Coordinates are rounded to this many decimals, so that rounding errors do not decide a tie.
_COORDINATE_DECIMALS = 6


@dataclass(frozen=True, eq=False)
class Outline:
    """A polygon, an ellipse or one stroke of a line, lying in the plane of some `axes`.

    `low` and `high` bound it on every axis. `radius` is half the width of a stroke.
    """

    kind: str
    vertices: Floats
    axes: list[int]
    radius: float
    low: Floats
    high: Floats

    def covers(self, coordinates: Sequence[Floats]) -> Mask:
        """Return whether each point is inside. The `coordinates` are an array for each axis.

        The arrays are broadcast together.
        """
        covered = np.ones((), bool)
        for values, low, high in zip(coordinates, self.low, self.high, strict=True):
            covered = covered & ((low <= values) & (values < high))
        if covered.any():
            candidates = [
                np.broadcast_to(coordinates[i], covered.shape)[covered] for i in self.axes
            ]
            covered[covered.copy()] = self._contains(np.stack(candidates, axis=1))
        return covered

    def _contains(self, points: Floats) -> Mask:
        corners = self.vertices[:, self.axes]
        if self.kind == "stroke":
            direction, points = corners[1] - corners[0], points - corners[0]
            fraction = (points @ direction / (direction @ direction or 1)).clip(0, 1)
            return np.linalg.norm(points - fraction[:, None] * direction, axis=1) <= self.radius
        if self.kind == "ellipse":  # Stored as the four corners of its bounding parallelogram.
            radii = (corners[[1, 3]] - corners[0]) / 2
            on_disc = (points - corners.mean(axis=0)) @ np.linalg.pinv(radii)
            return np.linalg.norm(on_disc, axis=1) <= 1 + 1e-9
        return points_in_poly(points, corners)


def outlines(layer: Shapes, pixel_size: Floats, order: Sequence[int]) -> Iterator[Outline]:
    """Yield the shapes of a layer, for an image with a given `pixel_size` along each axis.

    A shape is one pixel thick across its plane, and a line is at least one pixel wide. `order`
    lists the axes with the displayed ones last. It decides the plane of a line that runs along an
    axis.
    """
    for data, kind, width in zip(layer.data, layer.shape_type, layer.edge_width, strict=True):
        vertices = np.array(data, float)
        varying = [axis for axis in order if np.ptp(vertices[:, axis]) > 0]
        flat = [axis for axis in reversed(order) if axis not in varying]
        axes = varying + flat[: max(2 - len(varying), 0)]
        if kind in ("line", "path"):
            radius = max(width, float(pixel_size[axes].max())) / 2
            for ends in itertools.pairwise(vertices):
                yield _outline("stroke", np.array(ends), axes, radius, pixel_size)
        elif len(axes) == 2:
            yield _outline(kind, vertices, axes, 0.0, pixel_size)
        else:
            raise InputError(
                "A shape does not lie in one slice. Draw it in a slice, or paint a Labels layer."
            )


def _outline(
    kind: str, vertices: Floats, axes: list[int], radius: float, pixel_size: Floats
) -> Outline:
    # A pixel size of 0 means that the image has no such axis. The margin is then half of napari's
    # step of 1.
    margins = np.where(pixel_size > 0, pixel_size / 2, 0.5)
    margins[axes] += radius
    low, high = vertices.min(axis=0) - margins, vertices.max(axis=0) + margins
    return Outline(kind, vertices, axes, radius, low, high)


def draw_labels(labels: AnyArray, matrix: Floats, box: Box) -> Mask:
    """Return the mask of a box: True where the label nearest to a pixel's centre is not 0."""
    low, high = (_nearest(ends).tolist() for ends in _bounds(matrix, box))
    reach = tuple(slice(a, b + 1) for a, b in zip(low, high, strict=True))
    needed = boxes.around(reach, (1,) * len(reach), labels.shape)
    mask = np.zeros(boxes.extent(box), bool)
    if boxes.volume(needed):
        crop = labels[needed]
        crop = np.asarray(lazy.compute(crop) if is_lazy(crop) else crop)
        if crop.any():
            # Pixels beyond the labels fall on a border of zeros.
            indices = (
                (_nearest(values) - span.start + 1).clip(0, span.stop - span.start + 1)
                for values, span in zip(_coordinates(matrix, box), needed, strict=True)
            )
            mask |= np.pad(crop != 0, 1)[tuple(indices)]
    return mask


def draw_outlines(shapes: Sequence[Outline], matrix: Floats, box: Box) -> Mask:
    """Return the mask of a box: True where a pixel's centre lies in any of the shapes."""
    low, high = _bounds(matrix, box)
    near = [
        outline for outline in shapes if (outline.low <= high).all() and (low <= outline.high).all()
    ]
    mask = np.zeros(boxes.extent(box), bool)
    coordinates = _coordinates(matrix, box) if near else []
    for outline in near:
        mask |= outline.covers(coordinates)
    return mask


def draw_points(
    centres: Floats, diameters: Floats, shown: Sequence[int], matrix: Floats, box: Box
) -> Mask:
    """Return the mask of the points in a box.

    Each point is a disc on the `shown` axes, and lies in the nearest slice on the other axes.
    """
    mask, (low, high) = np.zeros(boxes.extent(box), bool), _bounds(matrix, box)
    is_shown = np.isin(np.arange(centres.shape[1]), shown)
    inverse = np.linalg.pinv(matrix[:-1, :-1])
    for centre, diameter in zip(centres, diameters, strict=True):
        centre = np.where(
            is_shown & (diameter >= _MIN_UNROUNDED_DIAMETER), centre, _nearest(centre)
        )
        radii = np.where(is_shown, diameter / 2, 0.5)
        if not ((centre - radii <= high).all() and (low <= centre + radii).all()):
            continue
        # Only the pixels near the point are tested. Along an axis of the image that the points do
        # not have, all pixels are near.
        middle, reach = inverse @ (centre - matrix[:-1, -1]), np.abs(inverse) @ radii + 1
        starts, stops = _nearest(middle - reach).tolist(), _nearest(middle + reach + 1).tolist()
        near = tuple(
            slice(starts[axis], stops[axis]) if matrix[:-1, axis].any() else span
            for axis, span in enumerate(box)
        )
        if boxes.volume(part := boxes.overlap(near, box)):
            offsets = list(map(np.subtract, _coordinates(matrix, part), centre))
            inside = sum(offsets[axis] ** 2 for axis in shown) <= diameter**2 / 4
            for axis in np.flatnonzero(~is_shown):
                inside = inside & (_nearest(offsets[axis]) == 0)
            mask[boxes.within(part, box)] |= inside
    return mask


def _coordinates(matrix: Floats, box: Box) -> list[Floats]:
    """Return the coordinates that the pixels of a box map to, as an array for each axis.

    Each array has length 1 on the axes along which it does not vary.
    """
    grids, zero, coordinates = np.ogrid[box], np.zeros((1,) * len(box)), []
    for *weights, offset in matrix[:-1]:
        terms = (weight * grid for weight, grid in zip(weights, grids, strict=True) if weight)
        coordinates.append(np.round(sum(terms, zero + offset), _COORDINATE_DECIMALS))
    return coordinates


def _bounds(matrix: Floats, box: Box) -> tuple[Floats, Floats]:
    """Return the least and the greatest coordinates that the pixels of a box map to."""
    half = (np.array(boxes.extent(box)) - 1) / 2
    middle = matrix[:-1] @ [*(boxes.corner(box) + half), 1]
    spread = np.abs(matrix[:-1, :-1]) @ half + 10.0**-_COORDINATE_DECIMALS
    return middle - spread, middle + spread


def _nearest(values: Floats) -> AnyArray:
    """Return the nearest integers. Unlike `np.round`, this rounds every half up."""
    return np.floor(values + 0.5).astype(np.intp)
