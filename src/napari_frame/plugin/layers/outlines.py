"""Which points lie in the shapes of a Shapes layer, worked out in that layer's own coordinates."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from napari.layers import Shapes
from skimage.measure import points_in_poly

from napari_frame.errors import InputError
from napari_frame.hints import Floats, Mask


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
