"""Image layers as one working array, and results on that array back in the layers' own axes.

The working array is what the library's functions are given. It has the axes of a stack first, then
those of the texture, then any channels.
"""

import copy
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal, TypeAlias, get_args

import dask.array as da
import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Shapes

from napari_frame.arrays import boxes
from napari_frame.arrays.guides import GuideKind
from napari_frame.arrays.picture import as_array, is_lazy
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array, Box, Shape
from napari_frame.plugin.layers import geometry, pixels, results
from napari_frame.plugin.recipe import Recipe
from napari_frame.progress import Listener
from napari_frame.tiling import lazy
from .pixels import Pixels
from .selections import Selection, name_of, selection

#: What is worked on in a stack: the shown slice, every slice, or the shown volume.
Scope: TypeAlias = Literal["slice", "slices", "volume"]
#: One layer, or several Image layers that are the channels of one image.
Pictures: TypeAlias = Image | Labels | Sequence[Image]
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
    view
        The lines of Python that restore the viewer's axis order and sliders.
    guide_kind, guide_arguments
        How any guide is to be read, and the arguments that gave it.
    facts, lineages
        What a result's metadata records of its source, and what it inherits from each layer.
    """

    def __init__(
        self,
        viewer: ViewerModel,
        image: Pictures,
        scope: Scope,
        guide: Guide | None = None,
        guide_kind: GuideKind | None = None,
    ) -> None:
        self.viewer, self.layers = viewer, _channels(viewer, image)
        self.pyramids = [
            list(layer.data) if layer.multiscale else [layer.data] for layer in self.layers
        ]
        first = self.layers[0]
        self.rgb: bool = results.is_rgb(first)
        self.labels = isinstance(first, Labels)
        self.shape: Shape = tuple(first.data.shape[: first.ndim])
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
        self.lineages = [results.lineage(layer) for layer in self.layers]
        self.facts: dict[str, Any] = {
            "image": [layer.name for layer in self.layers],
            "scope": scope,
            "axes": self.axes,
            **self.lineages[0],
            "invented_before": pixels.union(
                (lineage["invented_before"] for lineage in self.lineages), self.shape
            ),
            "slice": {axis: shown[axis] for axis in self._fixed},
        }
        self.view = _view(viewer, first, scope, self._fixed)
        self._guide = None if guide is None else self._guide_from(guide)
        self.guide_kind = guide_kind or ("labels" if isinstance(guide, Labels) else None)
        self.guide_arguments = {"guide": guide, "guide_kind": guide_kind}
        self.facts |= {"guide": name_of(guide), "guide_kind": self.guide_kind}

    @property
    def channel_axis(self) -> int | None:
        """The working array's axis of channels, or None if it has no such axis."""
        return -1 if self.rgb or len(self.layers) > 1 else None

    @property
    def in_memory(self) -> bool:
        """Whether the finest level of every layer is a numpy array."""
        return all(isinstance(levels[0], np.ndarray) for levels in self.pyramids)

    @property
    def guide(self) -> AnyArray | None:
        """The guide, if there is one, in the axes of the working array."""
        if self._guide is None:
            return None
        return self._arranged(
            self._drawn(self._guide) if callable(self._guide) else self._guide[self.box]
        )

    def part(self, box: Box, crops: list[AnyArray] | None = None) -> "Source":
        """Return this source narrowed to a box. Any `crops` replace the layers' data there."""
        part = copy.copy(self)
        part.box, part._crops = box, crops
        return part

    def crops(self) -> list[AnyArray]:
        """Return the box of each layer at full resolution, lazily if the layer is lazy."""
        return self._crops or [as_array(levels[0], "image")[self.box] for levels in self.pyramids]

    def image(self) -> AnyArray:
        """Return the working array."""
        crops = self.crops()
        stack = da.stack if any(map(is_lazy, crops)) else np.stack
        return self._arranged(crops[0] if len(crops) == 1 else stack(crops, axis=-1))

    def require_intensities(self, reason: str) -> None:
        """Refuse a Labels layer. `reason` completes a message that starts with "Labels"."""
        if self.labels:
            raise InputError(f"Labels {reason}.")

    def selected(self, chosen: Pixels, at_once: bool = False) -> AnyArray:
        """Return pixels as a mask for the working array. It is lazy unless `at_once` is set."""
        draw = partial(pixels.draw, chosen)
        return self._arranged(draw(self.box) if at_once else self._drawn(draw))

    def pixels(self, selection: Selection, listener: Listener) -> Pixels:
        """Return the selected pixels in the part that is worked on."""
        return pixels.scan(self._drawn(selection), boxes.corner(self.box), self.shape, listener)

    def region(
        self, selection: Selection | None, listener: Listener
    ) -> tuple[Pixels | None, AnyArray | None]:
        """Return a region's pixels and their mask for the working array, or None for both."""
        region_pixels = None if selection is None else self.pixels(selection, listener)
        return region_pixels, None if region_pixels is None else self.selected(region_pixels)

    def real_part(self, region_mask: AnyArray | None) -> AnyArray | None:
        """Return a region's mask without the invented pixels. None stands for all pixels."""
        if not len(invented := self.facts["invented_before"]):
            return region_mask
        real = ~self.selected(invented)
        return real if region_mask is None else region_mask & real

    def recipe(self, function: str, arguments: dict[str, Any]) -> Recipe:
        """Return the recipe of a call on these layers, which restores the axes and sliders."""
        image = self.layers if len(self.layers) > 1 else self.layers[0]
        scope = self.facts["scope"] if self.view else None
        return Recipe(
            function,
            {"image": image, **arguments, **self.guide_arguments, "scope": scope},
            self.view,
        )

    def split(self, values: Array) -> list[Array]:
        """Return the values of each layer. With several layers, the last axis is split."""
        return [values] if len(self.layers) == 1 else list(np.moveaxis(values, -1, 0))

    def restored(self, origin: Shape, piece: Array) -> tuple[Shape, list[Array]]:
        """Return a piece of the working array in the layers' axes.

        The result is the piece's corner in the layers, and its data for each layer.
        """
        corner = np.array(boxes.corner(self.box))
        corner[[*self.stack, *self.axes]] += origin
        return tuple(corner.tolist()), self.split(self.in_layer_axes(piece))

    def in_layer_axes(self, piece: Array) -> Array:
        """Return an array that has the working array's axes, rearranged to the layers' axes."""
        order = self._order
        return np.moveaxis(piece[(None,) * len(self._fixed)], range(len(order)), order)

    def _guide_from(self, layer: Guide) -> AnyArray | Selection:
        first = self.layers[0]
        if isinstance(layer, Shapes):
            return selection(self.viewer, layer, first)
        data = guide_data(layer)
        if layer in self.layers:
            raise InputError("The image cannot be its own guide. Choose another layer.")
        identity = np.eye(first.ndim + 1)[-layer.ndim - 1 :]
        if data.shape[: layer.ndim] != self.shape[-layer.ndim :] or not np.allclose(
            geometry.pixel_map(self.viewer, first, layer), identity, atol=1e-6
        ):
            raise InputError(
                f"The guide has shape {data.shape[: layer.ndim]}, and must lie exactly over the "
                f"image, of shape {self.shape}. Give it the image's shape, scale and position."
            )
        return np.broadcast_to(data, self.shape + data.shape[layer.ndim :])

    def _drawn(self, selection: Selection) -> AnyArray:
        box = self.box  # A task must not hold the layers, which cannot travel to a cluster.

        def draw(part: Box) -> Array:
            return selection(boxes.placed(part, box))

        return lazy.drawn(draw, boxes.extent(self.box), bool, self.stack)

    @property
    def _order(self) -> Shape:
        return (*self._fixed, *self.stack, *self.axes)

    def _arranged(self, crop: AnyArray) -> AnyArray:
        """Return a crop that has the layers' axes, rearranged to the working array's axes."""
        channels = range(len(self.shape), crop.ndim)
        return crop.transpose((*self._order, *channels))[(0,) * len(self._fixed)]


def guide_data(layer: object) -> AnyArray:
    """Return a guide's pixels at full resolution.

    Labels are copied, so that later painting on the layer does not change the result.
    """
    if not isinstance(layer, Image | Labels):
        raise InputError(
            f"A {type(layer).__name__} is no guide here. Give an Image or a Labels layer."
        )
    data = as_array(layer.data[0] if layer.multiscale else layer.data, "guide")
    return data.copy() if isinstance(layer, Labels) else data


def _view(viewer: ViewerModel, layer: Layer, scope: Scope, fixed: Shape) -> list[str]:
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


def _channels(viewer: ViewerModel, image: Pictures) -> list[Layer]:
    layers = list(image) if isinstance(image, Sequence) else [image]
    layer_type = Image | Labels if len(layers) == 1 else Image
    if not layers or not all(isinstance(layer, layer_type) for layer in layers):
        raise InputError(
            "The image is not an Image or a Labels layer. Give one, or a list of Image layers."
        )
    first = layers[0]
    for other in layers[1:]:
        same_layout = not (first.rgb or other.rgb) and other.data.shape == first.data.shape
        if not same_layout or not np.allclose(
            geometry.pixel_map(viewer, first, other), np.eye(first.ndim + 1), atol=1e-6
        ):
            raise InputError(
                "The layers are not channels of one image. Choose grey layers that have the same "
                "shape and lie exactly over each other, or work on one at a time."
            )
    return layers


def _texture_axes(viewer: ViewerModel, layer: Layer, scope: Scope) -> Shape:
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
