"""Which of a TIFF's series are separate images, and which are smaller copies of one."""

import numpy as np
from tifffile import TiffFile, TiffPageSeries

from napari_frame.arrays.resample import resize
from napari_frame.io import chunks

#: Rounding may make a side of a smaller copy differ from its exact length by this many pixels.
_ROUNDING_PIXELS = 2


def pyramids_in(tiff: TiffFile) -> list[list[TiffPageSeries]]:
    """Return the levels of each image in a file.

    A reduced series or a thumbnail counts as a level of the image before it, if its shape fits. In
    a plain TIFF, tifffile takes any page of half the size for a level. Here such a page must also
    be marked as reduced, be a SubIFD, or show the same picture.
    """
    pyramids: list[list[TiffPageSeries]] = []
    for series in tiff.series:
        is_plain = series.kind in ("generic", "shaped", "uniform")
        levels, unrelated = [series.levels[0]], []
        for level in series.levels[1:]:
            is_marked = not is_plain or level.keyframe.is_reduced or level.keyframe.is_subifd
            if is_marked or _shows_same_picture(level, series):
                levels.append(level)
            else:
                unrelated.append(level)
        is_reduced = series.keyframe.is_reduced or series.name == "Thumbnail"
        if is_reduced and pyramids and _is_level(series, pyramids[-1][0]):
            pyramids[-1] = sorted([*pyramids[-1], *levels], key=lambda level: -level.size)
        else:
            pyramids.append(levels)
        pyramids += [[level] for level in unrelated]
    return pyramids


def _shows_same_picture(level: TiffPageSeries, base: TiffPageSeries) -> bool:
    """Return whether `level` shows the same picture as `base` at a smaller size.

    Both are shrunk, and must then differ by less than half of the picture's contrast. An image
    whose level of half the size would be read lazily is not compared: both must then be tiled.
    """
    if base.nbytes > 4 * chunks.EAGER_BYTES + 2**20:
        return level.keyframe.is_tiled and base.keyframe.is_tiled
    grid = tuple(
        max(n // 4, 1) if a in "YX" else n for a, n in zip(level.axes, level.shape, strict=True)
    )
    small, large = (resize(np.nan_to_num(series.asarray()), grid) for series in (level, base))
    return bool(np.std(small - large) + abs(np.mean(small - large)) < np.std(large) / 2)


def is_preview(series: TiffPageSeries, base: TiffPageSeries) -> bool:
    """Return whether a series is marked as reduced and has the aspect ratio of `base`.

    Such a preview need not be a level of the pyramid: it may have 8 bits, for example.
    """
    small, large = series.keyframe, base.keyframe
    height = large.imagelength * small.imagewidth / large.imagewidth
    return (
        small.is_reduced
        and small is not large
        and abs(height - small.imagelength) <= _ROUNDING_PIXELS
    )


def _is_level(series: TiffPageSeries, base: TiffPageSeries) -> bool:
    """Return whether a series has the dtype and the shape of a smaller copy of `base`."""
    if (series.axes, series.dtype) != (base.axes, base.dtype) or series.size >= base.size:
        return False
    factor = series.keyframe.imagewidth / base.keyframe.imagewidth
    lengths = zip(base.axes, base.shape, series.shape, strict=True)
    return all(
        abs(n * factor - reduced) <= _ROUNDING_PIXELS if a in "YX" else n == reduced
        for a, n, reduced in lengths
    )
