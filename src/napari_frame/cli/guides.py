"""Reading the guide of a command."""

from pathlib import Path

import numpy as np

from napari_frame.arrays.picture import as_array
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray
from napari_frame.io.images import read_image
from napari_frame.io.pictures import Arrangement
from napari_frame.io.stored import StoredImage


def read_guide(source: Path | StoredImage, channel: int | None) -> AnyArray:
    """Return a guide's planes, (channels, *other axes), or only those of one channel."""
    stored = read_image(source) if isinstance(source, Path) else source
    as_array(stored.data, "guide")
    axis = stored.channel_axis
    planes = stored.data[None] if axis is None else np.moveaxis(stored.data, axis, 0)
    if channel is None:
        return planes
    if not 0 <= channel < len(planes):
        raise InputError(
            f"The guide has {len(planes)} channel(s), counted from 0, and no {channel}."
        )
    return planes[channel : channel + 1]


def arrange_guide(planes: AnyArray, image: StoredImage, arrangement: Arrangement) -> AnyArray:
    """Return a guide's planes with the shape and the order of axes of `arrangement.picture`.

    The guide has the image's axes, or only the last few of them in `arrangement.order`.
    """
    axes = [axis for axis in arrangement.order if image.data.shape[axis] > 1]
    lengths = [n for n in planes.shape[1:] if n > 1]  # Formats differ in their axes of length 1.
    guide_axes = sorted(axes[-max(len(lengths), 2) :])
    if lengths != [image.data.shape[axis] for axis in guide_axes]:
        spatial = tuple(image.data.shape[axis] for axis in sorted(axes))
        raise InputError(
            f"The guide has shape {tuple(lengths)}, but the image has {spatial}. Give a guide of "
            "the image's shape, or of one plane's."
        )
    file_order = sorted(arrangement.order)
    planes = planes.reshape(
        len(planes), *(image.data.shape[a] if a in guide_axes else 1 for a in file_order)
    )
    planes = planes.transpose(0, *(1 + file_order.index(axis) for axis in arrangement.order))
    return np.broadcast_to(planes, (len(planes), *(image.data.shape[a] for a in arrangement.order)))
