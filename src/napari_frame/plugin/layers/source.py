"""Image layers as one working array, and results on that array back in the layers' own axes.

The working array is what the library's functions are given. It has the axes of a stack first, then
those of the texture, then any channels.
"""

import copy
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, TypeAlias, get_args

import dask.array as da
import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Shapes

from napari_frame.arrays import boxes
from napari_frame.arrays.axes import in_library_order, in_original_order
from napari_frame.arrays.guides import GuideKind, with_guide
from napari_frame.arrays.picture import Picture, as_array, is_lazy
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array, Box, Shape
from napari_frame.plugin.layers import geometry, pixels
from napari_frame.plugin.recipe import Recipe
from napari_frame.progress import Listener
from napari_frame.tiling import lazy
from .geometry import levels_of, lies_over, shape_of
from .pixels import Pixels
from .records import lineage
from .selections import Region, Selection, name_of, selection

#: What is worked on in a stack: the shown slice, every slice, or the shown volume.
Scope: TypeAlias = Literal["slice", "slices", "volume"]
#: One layer, or several Image layers that are the channels of one image.
ImageLayers: TypeAlias = Image | Labels | Sequence[Image]
#: A layer that a fill or a texture is to follow. A Shapes layer is a sketch with a single label.
Guide: TypeAlias = Image | Labels | Shapes


class Source:
    """A snapshot of the image layers that a job reads. Several layers are channels of one image.

    Attributes
    ----------
    viewer, layers
        Only the main thread may touch the viewer and the layers.
    pyramids
        For each layer its data, as a list of levels from fine to coarse.
    box
        The part of the layers that is worked on.
    axes, stack
        The layers' axes that the texture spans, and the axes along which the slices are stacked.
    invented
        The pixels that earlier fills have invented, in any of the layers.
    view_lines
        The lines of Python that restore the viewer's axis order and sliders.
    guide_kind, guide_arguments
        How any guide is to be read, and the arguments that gave it.
    facts, lineages
        What a result's metadata records of its source, and what it inherits from each layer.
    """

    def __init__(
        self,
        viewer: ViewerModel,
        image: ImageLayers,
        scope: Scope,
        guide: Guide | None = None,
        guide_kind: GuideKind | None = None,
    ) -> None:
        self.viewer, self.layers, self.scope = viewer, _channels(viewer, image), scope
        self.pyramids = [levels_of(layer) for layer in self.layers]
        first = self.layers[0]
        self.rgb: bool = isinstance(first, Image) and first.rgb
        self.labels = isinstance(first, Labels)
        self.channel_axis = -1 if self.rgb or len(self.layers) > 1 else None
        self.in_memory = all(isinstance(levels[0], np.ndarray) for levels in self.pyramids)
        self.shape = shape_of(first)
        self.axes = _texture_axes(viewer, first, scope)
        other_axes = tuple(axis for axis in range(first.ndim) if axis not in self.axes)
        self.stack: Shape = other_axes if scope == "slices" else ()
        self._fixed: Shape = () if scope == "slices" else other_axes
        shown = geometry.shown_index(viewer, first)
        self.box = tuple(
            slice(shown[axis], shown[axis] + 1) if axis in self._fixed else slice(0, length)
            for axis, length in enumerate(self.shape)
        )
        if not boxes.volume(boxes.overlap(self.box, boxes.whole(self.shape))):
            raise InputError("The image has no slice here. Move the sliders to one of its slices.")
        self._crops: list[AnyArray] | None = None
        self.lineages = [lineage(layer) for layer in self.layers]
        self.invented = pixels.union(
            (inherited["invented_before"] for inherited in self.lineages), self.shape
        )
        self.view_lines = _view_lines(viewer, first, scope, self._fixed)
        self._guide = None if guide is None else self._guide_from(guide)
        self.guide_kind = guide_kind or ("labels" if isinstance(guide, Labels) else None)
        self.guide_arguments = {"guide": guide, "guide_kind": guide_kind}
        self.facts: dict[str, Any] = {
            "image": [layer.name for layer in self.layers],
            "scope": scope,
            "axes": self.axes,
            **self.lineages[0],
            "invented_before": self.invented,
            "slice": {axis: shown[axis] for axis in self._fixed},
            "guide": name_of(guide),
            "guide_kind": self.guide_kind,
        }

    def part(self, box: Box, crops: list[AnyArray] | None = None) -> "Source":
        """Return this source narrowed to a box. Any `crops` replace the layers' data there."""
        part = copy.copy(self)
        part.box, part._crops = box, crops
        return part

    def image(self) -> AnyArray:
        """Return the working array, which is lazy if any layer is."""
        crops = self._crops or [as_array(levels[0], "image")[self.box] for levels in self.pyramids]
        stack = da.stack if any(map(is_lazy, crops)) else np.stack
        return self._arranged(crops[0] if len(crops) == 1 else stack(crops, axis=-1))

    def picture(self) -> Picture:
        """Return the working array with its channels first, and with any guide."""
        guide = self._guide
        if guide is not None:
            guide = self._arranged(self._lazy_mask(guide) if callable(guide) else guide[self.box])
        return with_guide(Picture.of(self.image(), self.channel_axis), guide)

    def require_intensities(self, reason: str) -> None:
        """Refuse a Labels layer. `reason` completes a message that starts with "Labels"."""
        if self.labels:
            raise InputError(f"Labels {reason}.")

    def reader(self, region: Region | None) -> Callable[[Listener], Pixels | None]:
        """Return a function that any thread may call for the pixels that a region has now."""
        if region is None:
            return lambda _: None
        return partial(self.pixels, selection(self.viewer, region, self.layers[0]))

    def pixels(self, selection: Selection, listener: Listener) -> Pixels:
        """Return the selected pixels in the part that is worked on."""
        return pixels.scan(self._lazy_mask(selection), boxes.corner(self.box), self.shape, listener)

    def mask(self, chosen: Pixels, at_once: bool = False) -> AnyArray:
        """Return pixels as a mask for the working array. It is lazy unless `at_once` is set."""
        draw = partial(pixels.draw, chosen)
        return self._arranged(draw(self.box) if at_once else self._lazy_mask(draw))

    def real_part(self, region: Pixels | None) -> AnyArray | None:
        """Return the mask of a region without the invented pixels. None stands for all pixels."""
        mask = None if region is None else self.mask(region)
        if not len(self.invented):
            return mask
        real = ~self.mask(self.invented)
        return real if mask is None else mask & real

    def recipe(self, function: str, **arguments: Any) -> Recipe:
        """Return the recipe of a call on these layers, which restores the axes and sliders."""
        image = self.layers if len(self.layers) > 1 else self.layers[0]
        scope = self.scope if self.view_lines else None
        arguments = {"image": image, **arguments, **self.guide_arguments, "scope": scope}
        return Recipe(function, arguments, self.view_lines)

    def split(self, values: Array) -> list[Array]:
        """Return the values of each layer. With several layers, the last axis is split."""
        return [values] if len(self.layers) == 1 else list(np.moveaxis(values, -1, 0))

    def place_preview(self, origin: Shape, piece: Array) -> tuple[Shape, list[Array]]:
        """Return the corner in the `box` of a piece of the working array, and each layer's data."""
        corner = np.zeros(len(self.shape), int)
        corner[[*self.stack, *self.axes]] = origin
        return tuple(corner.tolist()), self.split(self.in_layer_axes(piece))

    def in_layer_axes(self, piece: Array) -> Array:
        """Return an array that has the working array's axes, rearranged to the layers' axes."""
        return in_original_order(piece, (*self.stack, *self.axes), self._fixed)

    def _guide_from(self, layer: Guide) -> AnyArray | Selection:
        first = self.layers[0]
        if isinstance(layer, Shapes):
            return selection(self.viewer, layer, first)
        data = guide_data(layer)
        if layer in self.layers:
            raise InputError("The image cannot be its own guide. Choose another layer.")
        if not lies_over(self.viewer, layer, first):
            raise InputError(
                f"The guide has shape {shape_of(layer)}, and must lie exactly over the "
                f"image, of shape {self.shape}. Give it the image's shape, scale and position."
            )
        return np.broadcast_to(data, self.shape + data.shape[layer.ndim :])

    def _lazy_mask(self, selection: Selection) -> AnyArray:
        """Return the `box` of a selection as a lazy array, in the layers' axes."""
        box = self.box  # A task must not hold the layers, which cannot travel to a cluster.

        def draw(part: Box) -> Array:
            return selection(boxes.placed(part, box))

        return lazy.from_boxes(draw, boxes.extent(self.box), bool, self.stack)

    def _arranged(self, crop: AnyArray) -> AnyArray:
        """Return a crop that has the layers' axes, rearranged to the working array's axes."""
        return in_library_order(crop, (*self.stack, *self.axes), self._fixed)


def guide_data(layer: object) -> AnyArray:
    """Return a guide's pixels at full resolution.

    Labels are copied, so that later painting on the layer does not change the result.
    """
    if not isinstance(layer, Image | Labels):
        raise InputError(
            f"A {type(layer).__name__} is no guide here. Give an Image or a Labels layer."
        )
    data = as_array(levels_of(layer)[0], "guide")
    return data.copy() if isinstance(layer, Labels) else data


def _view_lines(viewer: ViewerModel, layer: Layer, scope: Scope, fixed: Shape) -> list[str]:
    """Return lines of Python that restore the axis order and sliders that a scope depends on.

    The lines work however many axes the viewer has when they are run.
    """
    if layer.ndim == 2:
        return []
    order = geometry.axis_order(viewer, layer)
    lines = [
        f"extra = viewer.dims.ndim - {layer.ndim}",
        f"viewer.dims.order = [*range(extra), *(extra + axis for axis in {order})]",
    ]
    if scope == "slice":
        lines.append("viewer.dims.ndisplay = 2")
    point = geometry.slider_point(viewer, layer.ndim)
    return lines + [
        f"viewer.dims.set_point(extra + {axis}, {float(point[axis])!r})" for axis in fixed
    ]


def _channels(viewer: ViewerModel, image: ImageLayers) -> list[Layer]:
    """Return an image's layers. Refuse several that are not the channels of one image."""
    layers = list(image) if isinstance(image, Sequence) else [image]
    layer_type = Image | Labels if len(layers) == 1 else Image
    if not layers or not all(isinstance(layer, layer_type) for layer in layers):
        raise InputError(
            "The image is not an Image or a Labels layer. Give one, or a list of Image layers."
        )
    first = layers[0]
    for other in layers[1:]:
        if (
            first.rgb
            or other.rgb
            or other.ndim != first.ndim
            or not lies_over(viewer, other, first)
        ):
            raise InputError(
                "The layers are not channels of one image. Choose grey layers that have the same "
                "shape and lie exactly over each other, or work on one at a time."
            )
    return layers


def _texture_axes(viewer: ViewerModel, layer: Layer, scope: Scope) -> Shape:
    """Return the layer's axes that a texture spans: the two or three that the viewer shows."""
    if scope not in get_args(Scope):
        raise InputError(f"There is no scope {scope!r}. Choose 'slice', 'slices' or 'volume'.")
    if scope == "volume" and layer.ndim < 3:
        raise InputError("The image is flat, so it has no volume. Work on its slice instead.")
    if scope == "slice" and layer.ndim > 2 and viewer.dims.ndisplay == 3:
        raise InputError(
            "The 3-D view shows no single slice. Switch to the 2-D view, or choose every slice "
            "or the volume."
        )
    return tuple(sorted(geometry.axis_order(viewer, layer)[-3 if scope == "volume" else -2 :]))
