"""Which pixels of an image are to be filled: those of a mask file, or the missing ones."""

import itertools
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np

from napari_frame.arrays.outliers import gap_values, hot_pixels
from napari_frame.arrays.picture import as_array, is_lazy
from napari_frame.errors import InputError, warn
from napari_frame.hints import AnyArray, Array, Box, Mask, Shape
from napari_frame.io import outlines
from napari_frame.tiling import lazy
from .drawing import drawn_on
from .images import read_image, world_of
from .paths import format_of, located
from .stored import StoredImage, grey_ramp

#: The EXIF orientations in which a viewer swaps the rows and columns. Each has the steps along the
#: shown rows and columns that, followed by a transposition, give back the stored pixels.
_TRANSPOSING_ORIENTATIONS = {5: (1, 1), 6: (1, -1), 7: (-1, -1), 8: (-1, 1)}
#: A mask that is smaller than its image by one of these factors is enlarged.
_ENLARGEMENTS = (2, 4, 8, 16, 32, 64, 128, 256)
#: A block of integers holds sparse counts if its 99th percentile is at most this count.
_MAX_SPARSE_COUNT = 8


class MaskFile:
    """A mask of pixels or of outlines, which can be laid on any number of images."""

    def __init__(self, path: Path, diameter: float | None) -> None:
        self._path, self._diameter = path, diameter
        self._pixels = None if path.suffix.lower() in outlines.SUFFIXES else read_mask(path)

    def laid_on(
        self, image: StoredImage, source: Path, series: int
    ) -> tuple[AnyArray, StoredImage]:
        """Return the mask and the image as `_matched` does.

        `image` is number `series` in the file `source`, whose sky coordinates outlines may need.
        """
        if self._pixels:
            return _matched(self._pixels, image)
        if not {"Y", "X"} <= set(image.axes):
            raise InputError(f"{source} has no rows and columns on which outlines could lie.")
        figures = outlines.read_outlines(
            self._path, self._diameter, cache(lambda: world_of(source, series))
        )
        return drawn_on(figures, image), image


def read_mask(path: Path) -> StoredImage:
    """Return a mask image without a colour axis. Its pixels that are not 0 are selected.

    The selected pixels are those that are not black. If some pixels are transparent, the selected
    pixels are those that are not transparent.
    """
    stored = read_image(path)
    as_array(stored.data, f"mask {path}")
    path, number = located(path)
    if stored.others and number is None:
        warn(f"{path} holds several images. The first is the mask.")
    data, axes = stored.data, stored.axes
    if stored.palette is not None and format_of(path) == "png":
        data = _selected_by_palette(data, stored.palette)
    elif format_of(path) == "jpeg":
        data = data > data.max() / 2  # Compression leaves faint ripples around each stroke.
    elif stored.nodata is not None and format_of(path) == "png":
        data = data != stored.nodata
    if "S" in axes:
        planes, axes = np.moveaxis(data, axes.index("S"), 0), axes.replace("S", "")
        colours = planes[:-1] if stored.alpha else planes
        data = planes[-1] if stored.alpha and _is_partly_clear(planes[-1]) else colours.any(axis=0)
    return StoredImage((data,), axes, orientation=stored.orientation)


def _is_partly_clear(alpha: AnyArray) -> bool:
    return bool(lazy.compute(alpha.min()) == 0 < lazy.compute(alpha.max()))


def _selected_by_palette(indices: Array, palette: Array) -> AnyArray:
    """Return which pixels a palette shows as selected, or the indices if it does not show that."""
    is_used = np.zeros(256, bool)
    for row in indices:  # Indexing with the whole image would take eight bytes a pixel.
        is_used[row] = True
    is_used = is_used[: len(palette)]
    has_transparency = palette.shape[1] == 4 and not palette[is_used, 3].all()
    is_selected: Any = palette[:, 3] > 0 if has_transparency else palette[:, :3].any(axis=1)
    # A label image's background has a colour too, and the background of ImageJ's masks is white.
    is_inverted = grey_ramp(palette) is not None and palette[0, 0] > palette[-1, 0]
    if is_selected[is_used].all() or is_inverted:
        return indices
    table = np.pad(is_selected, (0, 256 - len(is_selected)))
    return lazy.from_boxes(lambda box: table[indices[box]], indices.shape, bool)


def _matched(mask: StoredImage, image: StoredImage) -> tuple[AnyArray, StoredImage]:
    """Return a mask as a lazy boolean array that broadcasts to an image, and the image.

    The mask's axes are matched to the image's axes by their letters where those fit, or else by
    their lengths. The returned image has the letters Y and X on the mask's rows and columns.
    """
    data, ndim = mask.data, image.data.ndim
    if not is_lazy(data):
        data = lazy.from_boxes(data.__getitem__, data.shape, data.dtype)
    kept = [i for i, n in enumerate(data.shape) if n > 1 or mask.axes[i] in "YX"]
    data = data[tuple(slice(None) if i in kept else 0 for i in range(data.ndim))] != 0
    letters = "".join(mask.axes[i] for i in kept)
    if image.orientation and not mask.orientation:
        data = _as_stored(data, image)
    data = _enlarged(data, letters, image)
    image_axes = _matching_axes(data.shape, letters, image)
    plane = {i: letter for i, letter in zip(image_axes, letters, strict=True) if letter in "YX"}
    if any(image.axes[i] != letter for i, letter in plane.items()):
        image = replace(image, axes="".join(plane.get(i, "Q") for i in range(ndim)))
    data = data.transpose(np.argsort(image_axes).tolist())
    return data[tuple(slice(None) if i in image_axes else None for i in range(ndim))], image


def _matching_axes(shape: Shape, letters: str, image: StoredImage) -> Shape:
    """Return the image's axis for each axis of a mask that has this shape and these letters."""
    plane = [i for i, letter in enumerate(letters) if letter in "YX"]
    # In an image without Z, T or C, the letters Y and X may be a guess that the mask corrects.
    may_rename = not image.axes.strip("QYXS")

    def fits(axes: Shape) -> bool:
        has_same_letters = all(image.axes[axes[i]] == letters[i] for i in plane)
        keeps_order = [axes[i] for i in plane] == sorted(axes[i] for i in plane)
        has_same_lengths = tuple(image.data.shape[axis] for axis in axes) == shape
        return has_same_lengths and (has_same_letters or (may_rename and keeps_order))

    def preference(axes: Shape) -> tuple[int, ...]:
        """Prefer equal letters, then no channels, then the same order, then the later axes."""
        same_letters = sum(image.axes[i] == a != "Q" for i, a in zip(axes, letters, strict=True))
        channel_axes = sum(image.axes[i] in "CS" for i in axes)
        return same_letters, -channel_axes, list(axes) == sorted(axes), *axes

    choices = list(filter(fits, itertools.permutations(range(image.data.ndim), len(shape))))
    if not choices:
        raise InputError(
            f"The mask has shape {shape}, which does not fit the image's {image.data.shape} with "
            f"the axes {image.axes}. Give a mask of one plane, or of every plane."
        )
    return max(choices, key=preference)


def _enlarged(mask: AnyArray, letters: str, image: StoredImage) -> AnyArray:
    """Return a mask at full size if it was painted on a coarser level, or else unchanged."""
    if not letters.endswith("YX") or not {"Y", "X"} <= set(image.axes):
        return mask
    full = np.array(_plane_shapes(image)[0])
    factor = round(full.max() / max(mask.shape[-2:]))
    fits = factor in _ENLARGEMENTS or mask.shape[-2:] in _plane_shapes(image)[1:]
    if not fits or (np.abs(full / factor - mask.shape[-2:]) >= 1).any():
        return mask
    warn(f"The mask was enlarged {factor} times to fit the image.")
    coarse = lazy.compute(mask)

    def draw(box: Box) -> Mask:
        rows, columns = (
            (np.arange(span.start, span.stop) // factor).clip(max=length - 1)
            for span, length in zip(box[-2:], coarse.shape[-2:], strict=True)
        )
        return coarse[box[:-2]][..., rows[:, None], columns]

    return lazy.from_boxes(draw, (*mask.shape[:-2], *full.tolist()), bool)


def _plane_shapes(image: StoredImage) -> list[Shape]:
    """Return the numbers of rows and columns in each level of an image."""
    return [tuple(level.shape[image.axes.index(a)] for a in "YX") for level in image.levels]


def _as_stored(mask: AnyArray, image: StoredImage) -> AnyArray:
    """Return a mask oriented as the stored pixels of an image that viewers rotate or flip.

    The mask is turned only if its shape shows that it was painted on the rotated view.
    """
    stored, steps = _plane_shapes(image)[0], _TRANSPOSING_ORIENTATIONS.get(image.orientation)
    if steps and stored[::-1] == mask.shape[-2:] != stored:
        return mask[..., :: steps[0], :: steps[1]].swapaxes(-1, -2)
    if not steps or stored == stored[::-1]:
        warn("Viewers turn this image. The mask was laid on its pixels as stored.")
    return mask


def missing_in(image: StoredImage, counts: bool) -> AnyArray:
    """Return which values of an image are missing, as a lazy boolean array of its shape.

    The missing values are those that are not finite, the file's nodata, a detector's gaps, and hot
    pixels among sparse counts. If `counts` is true, negative values are missing too.
    """
    data, nodata = da.asarray(image.data, name=False), image.nodata
    if data.dtype.kind == "c":
        return ~da.isfinite(data)
    planes = data.rechunk(
        tuple(n if a in "YX" else 1 for a, n in zip(image.axes, data.chunksize, strict=True))
    )

    def is_valid(block: Array) -> Mask:
        return np.isfinite(block) & (block != nodata) & ((block >= 0) | (not counts))

    # A chunk may lie wholly in a gap, so the values that mark gaps are found first.
    block_gaps = [
        dask.delayed(lambda b: gap_values(b, is_valid(b)))(b) for b in planes.to_delayed().flat
    ]
    gaps = np.unique(np.concatenate(lazy.compute(block_gaps)))

    def missing(block: Array) -> Mask:
        known = is_valid(block) & ~np.isin(block, gaps)
        if block.dtype.kind in "iu" and image.palette is None and known.any():
            values = block[known]
            if values.min() >= 0 and np.quantile(values, 0.99) <= _MAX_SPARSE_COUNT:
                return ~known | hot_pixels(block, known)
        return ~known

    return planes.map_blocks(missing, meta=np.empty((0,) * data.ndim, bool))
