"""Masks that are drawn: Fiji's ROIs, GeoJSON, DS9's regions, and tables of points.

Each becomes a list of `Figure`s in the image's pixels, where the first pixel's centre is at 0, 0.
"""

import csv
import json
import re
import threading
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import skimage

from napari_frame.errors import InputError
from napari_frame.hints import Floats, Mask
from .chunks import reading
from .libraries import import_for, library_warnings
from .point_tables import Planes, header_of, points_in

SUFFIXES = (".roi", ".zip", ".geojson", ".json", ".reg", ".csv")
#: A file of outlines that has more bytes than this is not read.
_MAX_FILE_BYTES = 2**28
#: An outline is traced only if its bounding box has at most this many pixels.
_MAX_TRACED_PIXELS = 2**25
#: A narrower disc, in pixels, could fall between the centres of four pixels and cover none.
_MIN_COVERING_DIAMETER = 1.5
#: Held while regions are parsed. Another thread that entered `library_warnings` would briefly
#: remove the filter that turns the parser's warnings into errors.
_DS9_LOCK = threading.Lock()


class Drawing(NamedTuple):
    """A "polygon", an "ellipse" or a "line" of some `width`, with (count, 2) corners of x and y.

    An ellipse has the corners of its bounding rectangle.
    """

    kind: str
    corners: Floats
    width: float = 0.0

    @classmethod
    def of_rings(cls, rings: Sequence[Floats]) -> "Drawing":
        """Return one polygon that covers the points inside an odd number of the rings."""
        if len(rings) == 1:
            return cls("polygon", rings[0])
        # Each ring is closed, and is joined to the first by a line that is walked there and back.
        parts = [part for ring in rings for part in (ring, ring[:1], rings[0][:1])]
        corners = np.concatenate(parts)
        return cls("polygon", corners[np.r_[True, np.diff(corners, axis=0).any(axis=1)]])


@dataclass(frozen=True, eq=False)
class Figure:
    """A part of a mask.

    Attributes
    ----------
    bounds
        The least and the greatest x and y that the figure may cover, as a (2, 2) array.
    covers
        A function that says which of some (count, 2) points of x and y lie in the figure.
    planes
        The figure's index along each axis on which it lies in one plane only.
    erases
        Whether the figure is subtracted from the other figures.
    shape
        The shape that the figure was drawn as, if a viewer can draw that shape.
    """

    bounds: Floats
    covers: Callable[[Floats], Mask]
    planes: Planes = field(default_factory=dict)
    erases: bool = False
    shape: Drawing | None = None


def could_hold_outlines(path: Path) -> bool:
    """Return whether a file looks like one of outlines. Most archives, tables and JSON do not."""
    suffix = path.suffix.lower()
    try:
        if suffix == ".zip":
            with zipfile.ZipFile(path) as archive:
                return any(name.lower().endswith(".roi") for name in archive.namelist())
        if suffix in (".json", ".csv") and path.stat().st_size > _MAX_FILE_BYTES:
            return False
        if suffix == ".csv":
            return not header_of(_text_of(path).splitlines(), path).is_of_shapes
        return '"coordinates"' in _text_of(path) if suffix == ".json" else suffix in SUFFIXES
    except (OSError, InputError, csv.Error, zipfile.BadZipFile):
        return False


def read_outlines(path: Path, diameter: float | None, wcs: Callable[[], Any]) -> list[Figure]:
    """Return a file's figures. Points and lines that have no width get the `diameter`.

    `wcs` returns the image's sky coordinates. It is called only for regions on the sky.
    """
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the path.")
    if path.stat().st_size > _MAX_FILE_BYTES:
        raise InputError(f"{path} is too large for a file of outlines. Save it as a mask image.")

    def width(given: float | None = None) -> float:
        """Return the width that the file gives to a point or a line, or else the `diameter`."""
        if (size := given or diameter) is None:
            raise InputError(f"{path} has points or lines with no width. Give a --diameter.")
        if not 0 < size < np.inf:
            raise InputError(f"{path} needs a diameter above 0, and has {size:g}.")
        return size

    suffix = path.suffix.lower()
    with reading(path):
        if suffix in (".roi", ".zip"):
            figures = list(_from_fiji(path, width))
        elif suffix == ".reg":
            figures = list(_from_ds9(path, width, wcs))
        elif suffix == ".csv":
            figures = list(_from_table(path, width))
        else:
            figures = list(_from_geojson(json.loads(_text_of(path)), width))
        if not all(np.isfinite(figure.bounds).all() for figure in figures):
            raise ValueError("a coordinate is not a finite number")
    return figures


def drawing_of(figure: Figure, erasers: Sequence[Figure]) -> Drawing | None:
    """Return a figure minus the erasers as a viewer's shape, or None if nothing is left.

    A figure that is not a simple shape is traced around the pixels that it covers.
    """
    low, high = np.floor(figure.bounds[0]) - 1, np.ceil(figure.bounds[1]) + 2
    near_erasers = [e for e in erasers if (e.bounds[0] < high).all() and (low < e.bounds[1]).all()]
    if figure.shape and not near_erasers:
        return figure.shape
    if np.prod(high - low) > _MAX_TRACED_PIXELS:
        raise InputError("An outline is too large to draw. Give the file to the command instead.")
    grid = np.stack(np.meshgrid(*map(np.arange, low, high), indexing="ij"), -1, dtype=float)
    covered = figure.covers(grid.reshape(-1, 2))
    for eraser in near_erasers:
        covered &= ~eraser.covers(grid.reshape(-1, 2))
    rings = skimage.measure.find_contours(covered.reshape(grid.shape[:2]), 0.5)
    return Drawing.of_rings([ring + low for ring in rings]) if rings else None


def _text_of(path: Path) -> str:
    """Return a file's text, which may be UTF-8, UTF-16 or Latin-1 with any line endings."""
    content = path.read_bytes()
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("latin-1")
    return "\n".join(text.rstrip("\x1a").splitlines())  # DOS ends a file with that character.


def _bounds(points: Floats, margin: float = 0.0) -> Floats:
    return np.stack([points.min(axis=0) - margin, points.max(axis=0) + margin])


def _polygon(rings: Sequence[Floats]) -> Figure:
    """Return the figure inside an odd number of the rings, which are (count, 2) corners."""

    def covers(points: Floats) -> Mask:
        # The nudge puts a point that lies on an edge into just one of two adjoining polygons.
        inside = [skimage.measure.points_in_poly(points + 1e-7, ring) for ring in rings]
        return np.logical_xor.reduce(inside)

    return Figure(_bounds(np.concatenate(rings)), covers, shape=Drawing.of_rings(rings))


def _ellipse(centre: Floats, widths: Floats) -> Figure:
    return Figure(
        np.stack([centre - widths / 2, centre + widths / 2]),
        lambda points: (((points - centre) / (widths / 2 + 1e-9)) ** 2).sum(axis=1) <= 1,
        shape=Drawing("ellipse", centre + widths / 2 * [(-1, -1), (1, -1), (1, 1), (-1, 1)]),
    )


def _disc(centre: Floats, diameter: float) -> Figure:
    """Return a disc. A small disc is centred on the nearest pixel, so that it covers that pixel."""
    if diameter < _MIN_COVERING_DIAMETER:
        centre = np.floor(centre + 0.5)
    return _ellipse(centre, np.full(2, diameter))


def _strokes(corners: Floats, width: float) -> Iterator[Figure]:
    """Yield the segments of a line of some width, with round ends."""

    def segment(start: Floats, step: Floats) -> Figure:
        def covers(points: Floats) -> Mask:
            along = ((points - start) @ step / (step @ step + 1e-12)).clip(0, 1)
            return np.linalg.norm(points - start - along[:, None] * step, axis=1) <= width / 2

        ends = np.stack([start, start + step])
        return Figure(_bounds(ends, width / 2), covers, shape=Drawing("line", ends, width))

    return map(segment, corners, np.diff(corners, axis=0))


def _from_fiji(path: Path, width: Callable[..., float]) -> Iterator[Figure]:
    """Yield the figures of Fiji's ROIs.

    Fiji measures an outline from the first pixel's corner, and a point from that pixel's centre.
    """
    roifile = import_for(path, "roifile", "roifile")
    rois, kinds = roifile.roiread(path), roifile.ROI_TYPE
    for roi in rois if isinstance(rois, list) else [rois]:
        rings = [np.asarray(ring, float) for ring in roi.coordinates(multi=True)]
        if roi.roitype == kinds.POINT:
            figures = [_disc(point, width()) for point in rings[0]]
        elif roi.roitype in (kinds.LINE, kinds.POLYLINE, kinds.FREELINE, kinds.ANGLE):
            figures = list(_strokes(rings[0], width(roi.float_stroke_width or roi.stroke_width)))
        elif roi.roitype == kinds.OVAL:
            low, high = np.array([[roi.left, roi.top], [roi.right, roi.bottom]], float)
            figures = [_ellipse((low + high) / 2 - 0.5, high - low)]
        else:
            figures = [_polygon([ring - 0.5 for ring in rings])]
        positions = {"C": roi.c_position, "Z": roi.z_position, "T": roi.t_position}
        positions = positions if any(positions.values()) else {"": roi.position}
        planes: Planes = {axis: n - 1 for axis, n in positions.items() if n}
        yield from (replace(figure, planes=planes) for figure in figures)


def _from_geojson(node: Any, width: Callable[..., float]) -> Iterator[Figure]:
    """Yield the figures of a GeoJSON node.

    QuPath measures from the first pixel's corner, and omits the plane of a figure in the first
    plane.
    """
    if isinstance(node, list):
        for member in node:
            yield from _from_geojson(member, width)
    elif (kind := node["type"]) == "FeatureCollection":
        yield from _from_geojson(node["features"], width)
    elif kind == "GeometryCollection":
        yield from _from_geojson(node["geometries"], width)
    elif kind == "Feature":
        yield from _from_geojson(node["geometry"] or [], width)
    elif kind.removeprefix("Multi") not in ("Polygon", "LineString", "Point"):
        raise ValueError(f"{kind!r} is no type of GeoJSON")
    else:
        plane = node.get("plane", {})
        planes: Planes = {a.upper(): int(plane[a]) for a in "czt" if plane.get(a, -1) >= 0}
        for part in node["coordinates"] if kind.startswith("Multi") else [node["coordinates"]]:
            if kind.endswith("Polygon"):
                figures = [_polygon([np.array(ring, float)[:, :2] - 0.5 for ring in part])]
            elif kind.endswith("LineString"):
                figures = list(_strokes(np.array(part, float)[:, :2] - 0.5, width()))
            else:
                figures = [_disc(np.array(part, float)[:2] - 0.5, width())]
            yield from (replace(figure, planes=planes) for figure in figures)


def _from_ds9(path: Path, width: Callable[..., float], wcs: Callable[[], Any]) -> Iterator[Figure]:
    """Yield the figures of a DS9 region file."""
    regions, text = import_for(path, "regions", "regions"), _text_of(path)
    # The library skips what it cannot read, with a warning. The mask would then lack that part.
    with _DS9_LOCK, library_warnings("error"):
        try:
            parsed = regions.Regions.parse(
                re.sub(r"(?m)^\s*physical\b", "image", text), format="ds9"
            )
        except Warning as warning:
            raise ValueError(str(warning)) from None
    for region in parsed:
        erases, region.meta["include"] = not region.meta.get("include", True), True
        region = region.to_pixel(wcs()) if isinstance(region, regions.SkyRegion) else region
        if isinstance(region, regions.TextPixelRegion):
            continue
        if isinstance(region, regions.PointPixelRegion):
            figures = [_disc(np.array(region.center.xy), width())]
        elif isinstance(region, regions.LinePixelRegion):
            figures = list(_strokes(np.array([region.start.xy, region.end.xy]), width()))
        else:
            box = region.bounding_box

            def covers(points: Floats, region: Any = region) -> Mask:
                return region.contains(regions.PixCoord(*points.T))

            bounds = np.array([[box.ixmin, box.iymin], [box.ixmax, box.iymax]], float)
            figures = [Figure(bounds, covers)]
        yield from (replace(figure, erases=erases) for figure in figures)


def _from_table(path: Path, width: Callable[..., float]) -> Iterator[Figure]:
    """Yield a disc for each point of a CSV."""
    for point in points_in(_text_of(path).splitlines(), path):
        disc = _disc(np.array([point.x, point.y]), width(point.diameter))
        yield replace(disc, planes=point.planes)
