"""Masks and regions: Labels and Shapes layers as seen from the pixels of an image.

A selection is a snapshot that can draw any box of the image, so a mask is never held at the full
size of a huge image. A selection with fewer axes than the image applies to every slice.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TypeAlias

import dask.array as da
import numpy as np
import zarr
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Points, Shapes

from napari_frame.arrays.picture import Picture, as_array, is_lazy
from napari_frame.errors import InputError, warn
from napari_frame.hints import AnyArray, Array, Box, Mask
from napari_frame.plugin.layers import geometry, pixels, results
from napari_frame.tiling import lazy
from .drawing import draw_labels, draw_outlines, draw_points, outlines
from .geometry import levels_of, shape_of
from .pixels import Pixels
from .records import job_of, metadata_for, record_of

#: A function that returns the mask of the selected pixels in a box of the image.
Selection: TypeAlias = Callable[[Box], Mask]

#: What a user may give as a mask or a region.
Region: TypeAlias = Labels | Shapes | Points | Image | Pixels
#: The examples of several textures: a Labels layer, or a region for each label.
Strokes: TypeAlias = Labels | Mapping[int, Region]

#: The most labels that the strokes for a segmentation may have.
_MAX_TEXTURES = 32
#: The most pixels in a numpy array of labels to paint on. A slice may have no more than this
#: either, because napari holds the whole of the shown slice in memory.
_MAX_PAINTED_PIXELS = 2**26
#: At least this share of a mask is black or white. The rest may be the soft edges of strokes.
_MIN_BLACK_OR_WHITE_SHARE = 0.95


def selection(viewer: ViewerModel, layer: Region | Array, image: Layer) -> Selection:
    """Return what a Labels, Shapes or Points layer, or an array, selects in an image.

    Later edits to the layer do not change the selection, unless the layer holds labels that are not
    in memory.
    """
    if isinstance(layer, Pixels):
        if layer.shape != shape_of(image):
            raise InputError(
                f"The pixels are those of an image of shape {layer.shape}. Give that image."
            )
        return partial(pixels.draw, layer)
    if not isinstance(layer, Layer) and hasattr(layer, "shape"):
        blank = Picture(np.broadcast_to(0, (1, *shape_of(image))), None)
        return partial(_draw_array, blank.selection(layer, "mask"))
    if layer is image:
        raise InputError("The image cannot be its own mask or region. Add a layer for that.")
    if not isinstance(layer, Labels | Shapes | Points) and not looks_like_mask(layer):
        raise InputError(
            f"A mask or a region cannot be of type {type(layer).__name__}. "
            "Give a Labels, a Shapes or a Points layer, or an image in black and white."
        )
    matrix = geometry.pixel_map(viewer, image, layer)
    if isinstance(layer, Points):
        shown = geometry.axis_order(viewer, layer)[-2:]
        return partial(draw_points, np.array(layer.data), np.array(layer.size), shown, matrix)
    if isinstance(layer, Shapes):
        pixel_size = np.abs(matrix[:-1, :-1]).sum(axis=1)
        shapes = list(outlines(layer, pixel_size, geometry.axis_order(viewer, layer)))
        return partial(draw_outlines, shapes, matrix)
    if problem := misfit(layer, image):
        warn(problem)
    data = _black_and_white(layer) if isinstance(layer, Image) else _finest(layer)
    return partial(draw_labels, data != 0 if isinstance(data, np.ndarray) else data, matrix)


def looks_like_mask(layer: object) -> bool:
    """Return whether a layer is an Image that is black or white nearly everywhere."""
    if not isinstance(layer, Image) or job_of(layer) or type(layer.data) is not np.ndarray:
        return False
    sample = results.subsample(layer)
    planes = np.moveaxis(sample, -1, 0) if layer.rgb else sample[None]
    if len(planes) == 4 and not planes[-1].all():  # The mask is in the transparency.
        planes = planes[-1:]
    extremes = [(plane == 0) | (plane == plane.max()) for plane in planes]
    has_black_and_white = not planes.all() and (planes.any() or layer.data.any())
    return bool(has_black_and_white and np.all(extremes, axis=0).mean() > _MIN_BLACK_OR_WHITE_SHARE)


def misfit(mask: Layer, image: Layer) -> str:
    """Return why a mask of pixels does not fit an image, or an empty string if it fits.

    A mask of another size fits if it has been given a position, or if it spans the image.
    """
    if not isinstance(mask, Image | Labels) or job_of(mask) or _is_moved(mask):
        return ""
    mask_shape, image_shape = shape_of(mask)[-2:], shape_of(image)[-2:]
    mask_span, image_span = mask.scale[-2:] * mask_shape, image.scale[-2:] * image_shape
    if _is_from_file(mask):
        fits = np.allclose(mask_span, image_span, atol=max(mask.scale[-2:]))
    else:  # napari makes a new Labels layer as large as the world, and a script may scale one.
        fits = (mask_span >= image_span).all() or (mask.scale != 1).any()
    if fits or mask_shape == image_shape:
        return ""
    return (
        "The mask has {} x {} pixels and the image {} x {}, so it may lie on the wrong ones. "
        "Give a mask of the image's size, or set the mask's scale and position."
    ).format(*mask_shape, *image_shape)


def lay_over(mask: Layer, image: Layer) -> None:
    """Give a mask that was opened from a file the scale and position of its image's pixels."""
    if not _is_from_file(mask) or _is_moved(mask) or mask.ndim > image.ndim:
        return
    if isinstance(mask, Image | Labels):
        is_in_pixels = shape_of(mask)[-2:] == shape_of(image)[-2:]
    else:  # Outlines that napari's reader has opened have no record, and may be in any units.
        is_in_pixels = bool(record_of(mask)) and (mask.scale == 1).all()
    if is_in_pixels:
        placement = geometry.placement_of_axes(image, range(image.ndim)[-mask.ndim :])
        for name, value in placement.items():
            if value is not None:
                setattr(mask, name, value)


def _is_from_file(mask: Layer) -> bool:
    """Return whether a mask was made outside this viewer. No Image is painted in napari."""
    return bool(mask.source.path) or isinstance(mask, Image)


def _is_moved(layer: Layer) -> bool:
    return bool(np.any(layer.data_to_world(np.zeros(layer.ndim))))


def selections(viewer: ViewerModel, strokes: Strokes, image: Layer) -> dict[int, Selection]:
    """Return what each label selects in an image."""
    if isinstance(strokes, Mapping) and all(isinstance(key, int | np.integer) for key in strokes):
        return {int(label): selection(viewer, region, image) for label, region in strokes.items()}
    if not isinstance(strokes, Labels):
        raise InputError("The strokes have no labels. Give a Labels layer, or a region by label.")
    data, labels = _finest(strokes), labels_in(strokes)
    if len(labels) > _MAX_TEXTURES:
        raise InputError(
            f"The strokes have {len(labels)} labels, and at most {_MAX_TEXTURES} textures can be "
            "told apart. Give all strokes on one texture the same label."
        )
    matrix = geometry.pixel_map(viewer, image, strokes)
    return {label: partial(draw_labels, data == label, matrix) for label in labels}


def labels_in(layer: Labels) -> list[int]:
    """Return the labels that a layer has, other than 0."""
    data = _finest(layer)
    values = lazy.compute(da.unique(data)) if is_lazy(data) else np.unique(data[data != 0])
    return [int(value) for value in values if value]


def name_of(given: object) -> str | None:
    """Return the name of an argument that is a layer, and None for anything else."""
    return given.name if isinstance(given, Layer) else None


def new_mask(viewer: ViewerModel, image: Image | Labels) -> Labels | Shapes:
    """Add an empty mask over an image, with the paint tool selected.

    Parameters
    ----------
    viewer : napari.Viewer
    image : Image or Labels

    Returns
    -------
    Labels or Shapes
        Where a slice has more than 2**26 pixels, too many to paint on, it is a Shapes layer with
        the lasso selected.

    Examples
    --------
    >>> scripting.new_mask(viewer, gravel).mode
    'paint'
    """
    return new_painting(viewer, image, "mask")


def new_painting(
    viewer: ViewerModel, image: Image | Labels, role: str, flat: bool = False
) -> Labels | Shapes:
    """Add and return an empty layer as `new_mask` does, with its `role` in its name and record.

    A `flat` layer is 2-D, and so shows in every slice. napari can show it so only while the image's
    last two axes are displayed. In other views `flat` is ignored.
    """
    shown = geometry.axis_order(viewer, image)[-2:]
    plane, axes = [image.data.shape[axis] for axis in shown], tuple(range(image.ndim))
    axes = axes[-2:] if flat and set(shown) == set(axes[-2:]) else axes
    shape = tuple(image.data.shape[axis] for axis in axes)
    attributes = {"name": f"{image.name} {role}", "opacity": 0.6}
    attributes |= geometry.placement_of_axes(image, axes) | metadata_for(role)
    if math.prod(plane) > _MAX_PAINTED_PIXELS:
        mask = viewer.add_shapes(ndim=len(axes), face_color="red", edge_color="red", **attributes)
        mask.mode = "add_polygon_lasso"
        return mask
    if isinstance(image, Labels):  # The default colours would be those of the image's labels.
        attributes["colormap"] = results.label_colours("magenta")
    if math.prod(shape) > _MAX_PAINTED_PIXELS:  # Only the chunks that are painted take memory.
        chunks = tuple(512 if axis in shown else 1 for axis in axes)
        mask = viewer.add_labels(zarr.zeros(shape, chunks=chunks, dtype="uint8"), **attributes)
    else:
        mask = viewer.add_labels(np.zeros(shape, np.uint8), **attributes)
    mask.brush_size = default_brush_size(plane)
    mask.mode = "paint"
    return mask


def default_brush_size(plane: Sequence[int]) -> int:
    """Return the diameter, from 3 to 40 pixels, of a first brush for a slice of some shape."""
    return int(np.clip(min(plane) // 24, 3, 40))


def _finest(layer: Labels) -> AnyArray:
    return as_array(levels_of(layer)[0], "Labels layer")


def _black_and_white(layer: Image) -> Mask:
    """Return what is not black or, where some pixels are transparent, what is not transparent."""
    data = layer.data
    if not layer.rgb:
        return data != 0
    has_transparency = data.shape[-1] == 4 and not data[..., 3].all()
    return data[..., 3] != 0 if has_transparency else data[..., :3].any(axis=-1)


def _draw_array(mask: AnyArray, box: Box) -> Mask:
    return lazy.compute(mask[box]) != 0
