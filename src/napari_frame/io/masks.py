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
from .images import format_of, located, read_image, world_of
from .stored import StoredImage, grey_ramp

#: For each EXIF orientation, how to turn the pixels that a viewer shows back into the stored
#: pixels: whether to reverse the rows, whether to reverse the columns, and whether to transpose.
_UNDO_ORIENTATION = {
    2: (0, 1, 0),
    3: (1, 1, 0),
    4: (1, 0, 0),
    5: (0, 0, 1),
    6: (0, 1, 1),
    7: (1, 1, 1),
    8: (1, 0, 1),
}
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
        """Return the mask and the image as the function `laid_on` does.

        `image` is number `series` in the file `source`, whose sky coordinates outlines may need.
        """
        if self._pixels:
            return laid_on(self._pixels, image)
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
    data, axes, palette = stored.data, stored.axes, stored.palette
    if palette is not None and format_of(path) == "png":
        used = np.zeros(256, bool)
        for row in data:  # Indexing with the whole image would take eight bytes a pixel.
            used[row] = True
        used = used[: len(palette)]
        is_selected: Any = (
            palette[:, 3] > 0
            if palette.shape[1] == 4 and not palette[used, 3].all()
            else palette[:, :3].any(axis=1)
        )
        # Palette colours do not always show the selection: a label image's background has a colour
        # too, and the background of ImageJ's masks is white. The indices are kept in those cases.
        is_inverted = grey_ramp(palette) is not None and palette[0, 0] > palette[-1, 0]
        if not is_selected[used].all() and not is_inverted:
            table, indices = np.pad(is_selected, (0, 256 - len(is_selected))), data
            data = lazy.drawn(lambda box: table[indices[box]], data.shape, bool)
    elif format_of(path) == "jpeg":
        data = data > data.max() / 2  # Compression leaves faint ripples around each stroke.
    elif stored.nodata is not None and format_of(path) == "png":
        data = data != stored.nodata
    if "S" in axes:
        planes, axes = np.moveaxis(data, axes.index("S"), 0), axes.replace("S", "")
        has_transparency = stored.alpha and lazy.computed(planes[-1].min()) == 0 < lazy.computed(
            planes[-1].max()
        )
        data = planes[-1] if has_transparency else planes[: len(planes) - stored.alpha].any(axis=0)
    return StoredImage((data,), axes, orientation=stored.orientation)


def laid_on(mask: StoredImage, image: StoredImage) -> tuple[AnyArray, StoredImage]:
    """Return a mask as a lazy boolean array that broadcasts to an image, and the image.

    The mask's axes are matched to the image's axes by their letters where those fit, or else by
    their lengths. The returned image has the letters Y and X on the mask's rows and columns.
    """
    kept = [i for i, n in enumerate(mask.data.shape) if n > 1 or mask.axes[i] in "YX"]
    data = (
        mask.data
        if is_lazy(mask.data)
        else lazy.drawn(mask.data.__getitem__, mask.data.shape, mask.data.dtype)
    )
    data = data[tuple(slice(None) if i in kept else 0 for i in range(data.ndim))] != 0
    letters, shape = [mask.axes[i] for i in kept], image.data.shape
    if image.orientation and not mask.orientation:
        data = _as_stored(data, image)
    data = _enlarged(data, letters, image)

    def score(image_axes: tuple[int, ...]) -> tuple[int, ...]:
        same_letters = sum(
            image.axes[i] == a != "Q" for i, a in zip(image_axes, letters, strict=True)
        )
        return (
            same_letters,
            -sum(image.axes[i] in "CS" for i in image_axes),
            list(image_axes) == sorted(image_axes),
            *image_axes,
        )

    plane, choices = [i for i, letter in enumerate(letters) if letter in "YX"], []
    for image_axes in itertools.permutations(range(len(shape)), data.ndim):
        rows_first = [image_axes[i] for i in plane] == sorted(image_axes[i] for i in plane)
        named = [image.axes[image_axes[i]] for i in plane] == [letters[i] for i in plane]
        if tuple(shape[i] for i in image_axes) == data.shape and (
            named or (rows_first and image.axes.strip("QYXS") == "")
        ):
            choices.append(image_axes)
    if not choices:
        raise InputError(
            f"The mask has shape {data.shape}, which does not fit the image's {shape} with the "
            f"axes {image.axes}. Give a mask of one plane, or of every plane."
        )
    image_axes = max(choices, key=score)
    spatial = {image_axes[i]: letters[i] for i in plane}
    if any(image.axes[i] != letter for i, letter in spatial.items()):
        image = replace(image, axes="".join(spatial.get(i, "Q") for i in range(len(shape))))
    data = data.transpose(np.argsort(image_axes).tolist())
    return data[tuple(slice(None) if i in image_axes else None for i in range(len(shape)))], image


def _enlarged(mask: AnyArray, letters: list[str], image: StoredImage) -> AnyArray:
    """Return a mask at full size if it was painted on a coarser level, or else unchanged."""
    if letters[-2:] != ["Y", "X"] or not {"Y", "X"} <= set(image.axes):
        return mask
    full = np.array([image.data.shape[image.axes.index(letter)] for letter in "YX"])
    factor = round(full.max() / max(mask.shape[-2:]))
    fits = factor in 2 ** np.arange(1, 9) or mask.shape[-2:] in _plane_shapes(image)[1:]
    if not fits or (np.abs(full / factor - mask.shape[-2:]) >= 1).any():
        return mask
    warn(f"The mask was enlarged {factor} times to fit the image.")
    coarse = lazy.computed(mask)

    def draw(box: Box) -> Mask:
        rows, columns = (
            (np.arange(span.start, span.stop) // factor).clip(max=length - 1)
            for span, length in zip(box[-2:], coarse.shape[-2:], strict=True)
        )
        return coarse[box[:-2]][..., rows[:, None], columns]

    return lazy.drawn(draw, (*mask.shape[:-2], *full.tolist()), bool)


def _plane_shapes(image: StoredImage) -> list[Shape]:
    return [tuple(level.shape[image.axes.index(a)] for a in "YX") for level in image.levels]


def _as_stored(mask: AnyArray, image: StoredImage) -> AnyArray:
    """Return a mask oriented as the stored pixels of an image that viewers rotate or flip.

    The mask is turned only if its shape shows that it was painted on the rotated view.
    """
    stored = tuple(image.data.shape[image.axes.index(letter)] for letter in "YX")
    rows, columns, transposed = _UNDO_ORIENTATION[image.orientation]
    if transposed and stored[::-1] == mask.shape[-2:] != stored:
        return mask[..., :: -1 if rows else 1, :: -1 if columns else 1].swapaxes(-1, -2)
    if not transposed or stored == stored[::-1]:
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

    def finite(block: Array) -> Mask:
        return np.isfinite(block) & (block != nodata) & ((block >= 0) | (not counts))

    # A chunk may lie wholly in a gap, so the values that mark gaps are found first.
    block_gaps = [
        dask.delayed(lambda b: gap_values(b, finite(b)))(b) for b in planes.to_delayed().flat
    ]
    gaps = np.unique(np.concatenate(lazy.computed(block_gaps)))

    def missing(block: Array) -> Mask:
        known = finite(block) & ~np.isin(block, gaps)
        is_integer = block.dtype.kind in "iu" and image.palette is None and known.any()
        sparse = (
            is_integer
            and np.quantile(block[known], 0.99) <= _MAX_SPARSE_COUNT
            and block[known].min() >= 0
        )
        return ~known | (hot_pixels(block, known) if sparse else False)

    return planes.map_blocks(missing, meta=np.empty((0,) * data.ndim, bool))
