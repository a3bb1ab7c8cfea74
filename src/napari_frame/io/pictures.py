"""A stored image as the pictures that the core works on, and filling them."""

from collections.abc import Sequence
from dataclasses import replace

import dask
import dask.array as da
import numpy as np

from napari_frame.arrays import boxes
from napari_frame.arrays.axes import in_library_order, in_original_order
from napari_frame.arrays.picture import Picture, is_lazy
from napari_frame.arrays.values import ValueKind
from napari_frame.hints import AnyArray, Ints, Shape
from napari_frame.methods.learning import FittedModel, Learner
from napari_frame.progress import Listener, Progress
from napari_frame.tiling import lazy
from napari_frame.tiling.filling import Estimator
from napari_frame.tiling.fills import Fill, mask_of_points
from napari_frame.tiling.inpainting import inpaint_picture
from .stored import StoredImage, grey_ramp

#: A Z axis, or an unnamed axis Q, can be the depth of a volume if it has at least this many planes.
_MIN_VOLUME_PLANES = 5


def texture_axes(image: StoredImage, volume: bool) -> list[int]:
    """Return the axes that a texture spans: Y and X, after the depth if a `volume` is wanted."""
    plane = [image.axes.index(letter) for letter in "YX" if letter in image.axes]
    if not volume or image.separate:
        return plane
    long_axes = [
        axis
        for axis, letter in enumerate(image.axes)
        if letter in "ZQ" and image.data.shape[axis] >= _MIN_VOLUME_PLANES
    ]
    depth = [axis for axis in long_axes if image.axes[axis] == "Z"] or long_axes[-1:]
    return depth + plane


class Arrangement:
    """How an image's axes become a `Picture`'s: channels, stack axes with time first, texture.

    Attributes
    ----------
    order
        The indices of the image's stack axes and texture axes, in that order.
    """

    def __init__(self, image: StoredImage, spanned_axes: Sequence[int]) -> None:
        self._image, self._channels = image, image.channel_axis
        stack = [i for i in range(len(image.axes)) if i not in (*spanned_axes, self._channels)]
        self.order = (*sorted(stack, key=lambda axis: image.axes[axis] != "T"), *spanned_axes)

    def picture(self) -> Picture:
        """Return the image's planes, with its nodata marked as missing."""
        image, axis = self._image, self._channels
        planes = self.planes(image.data)
        missing = None if image.nodata is None else (planes == image.nodata).any(axis=0)
        # A model of a colour image puts its channels last, as the file did.
        if axis is not None:
            axis = len(self.order) if axis > max(self.order) else 0
        return Picture(planes, axis, missing)

    def planes(self, array: AnyArray) -> AnyArray:
        """Return an array that has the image's axes as (channels, *stack, *texture)."""
        if self._channels is None:
            return in_library_order(array, self.order)[None]
        return in_library_order(array, (self._channels, *self.order))

    def in_image_axes(self, mask: AnyArray) -> AnyArray:
        """Return a mask of the picture in the image's axes, with length 1 along any channels."""
        return in_original_order(mask if self._channels is None else mask[..., None], self.order)

    def selection(self, mask: AnyArray) -> AnyArray:
        """Return where a mask, which broadcasts to the image, selects any channel."""
        shape = [self._image.data.shape[axis] for axis in self.order]
        return np.broadcast_to(self.planes(mask).any(axis=0), shape)

    def invented(self) -> AnyArray | None:
        """Return a mask of the pixels that earlier fills invented in any channel, or None."""
        image = self._image
        if image.invented is None:
            return None
        points = np.array(np.unravel_index(image.invented, image.data.shape))
        mask = self.selection(mask_of_points(points, image.data.shape))
        return mask if is_lazy(image.data) else lazy.compute(mask)

    def points(self, points: Ints) -> Ints:
        """Return (axes, count) points of the image as points of its planes."""
        channels = np.zeros_like(points[0]) if self._channels is None else points[self._channels]
        return np.stack([channels, *points[list(self.order)]])


def without_invented(picture: Picture, mask: AnyArray, invented: AnyArray | None) -> Picture:
    """Return the picture with the `invented` pixels outside the mask marked as missing.

    A test or an error bar then neither learns from those pixels nor takes them for the truth.
    """
    if invented is None:
        return picture
    missing = invented & (mask == 0)
    if picture.missing is not None:
        missing = missing | picture.missing
    return replace(picture, missing=missing if is_lazy(picture.planes) else np.asarray(missing))


def fill_stored_image(
    image: StoredImage,
    mask: AnyArray,
    guide: AnyArray | None,
    spanned_axes: Sequence[int],
    model_or_learner: FittedModel | Learner,
    estimator: Estimator,
    kind: ValueKind,
    seed: int,
    listener: Listener | None,
) -> Fill:
    """Return the new values of an image under a mask that broadcasts to it.

    Channels are filled together, with one exception: if no fitted model is given and the channels'
    masks differ, each channel is filled alone. A `guide` has the layout of `Arrangement.picture`.
    """
    arrangement, points = Arrangement(image, spanned_axes), selected_points(mask, image.data.shape)
    picture, masks = arrangement.picture(), arrangement.planes(mask)
    plane_points = arrangement.points(points)
    masks_differ = (
        len(masks) > 1
        and isinstance(model_or_learner, Learner)
        and lazy.compute((masks != masks[0]).any())
    )
    groups = (
        [slice(i, i + 1) for i in np.unique(plane_points[0])]
        if masks_differ
        else [slice(0, picture.channels)]
    )
    values = np.empty(points.shape[1], image.data.dtype)
    invented = arrangement.invented() if points.size else None
    for group, part in Progress(listener).over(groups if points.size else []):
        rows = np.flatnonzero((group.start <= plane_points[0]) & (plane_points[0] < group.stop))
        channels = replace(picture, planes=picture.planes[group], channel_axis=0, guide=guide)
        if masks_differ and image.nodata is not None:
            channels = replace(channels, missing=channels.planes[0] == image.nodata)
        group_points = plane_points[:, rows]
        group_points[0] -= group.start
        holes = mask_of_points(group_points[1:], channels.shape)
        planning, computing = part.split(1, 9 if is_lazy(channels.planes) else 0)
        planes = inpaint_picture(
            channels, holes, model_or_learner, estimator, kind, seed, planning, invented
        )
        values[rows] = lazy.values_at(planes, group_points, "Filling the holes", computing.listener)
    if image.palette is not None and (greys := grey_ramp(image.palette)) is not None:
        # Move each value to the nearest grey entry. The palette's other entries are colours for
        # annotations.
        values[:] = greys[np.searchsorted((greys[1:] + greys[:-1]) / 2, values)]
    if values.dtype.kind in "iu" and image.nodata is not None:
        # A new value must not equal nodata by chance, and must not wrap around to avoid it.
        is_greatest = image.nodata == np.iinfo(values.dtype).max
        hit = values == image.nodata
        values[hit] = values[hit] - 1 if is_greatest else values[hit] + 1
    return Fill(points, values)


def selected_points(mask: AnyArray, shape: Shape) -> Ints:
    """Return the (axes, count) points that a lazy mask selects when it is broadcast to a shape."""
    blocks = zip(mask.to_delayed().flat, da.core.slices_from_chunks(mask.chunks), strict=True)
    found = [
        dask.delayed(np.argwhere)(block) + np.array(boxes.corner(box)) for block, box in blocks
    ]
    points = np.concatenate(lazy.compute(found))
    repeats = np.argwhere(np.ones(np.floor_divide(shape, mask.shape), bool))
    return (repeats[:, None] + points).reshape(-1, len(shape)).T
