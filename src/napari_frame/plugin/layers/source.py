"""Image layers as one array for the core, and the core's arrays in the layers' own axes.

The working array has the axes of a stack first, then those of the texture, then any channels.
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
#: What a result follows. Shapes are a sketch of one label.
Guide: TypeAlias = Image | Labels | Shapes


class Source:
    """A snapshot of the image layers that a job reads. Several layers are channels of one image.

    Attributes
    ----------
    viewer, layers
        Only the main thread may touch them.
    pyramids
        For each layer its data, as a list of levels from fine to coarse.
    box
        The part of the layers that is worked on.
    axes, stack
        The layers' axes that the texture spans, and those along which it is repeated.
    view
        The lines of Python that bring back the viewer's axes and sliders.
    guide_kind, guide_arguments
        How any guide is to be read, and the arguments that gave it.
    facts, lineages
        What a result records of its source, and what it inherits from each layer.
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
        others = tuple(axis for axis in range(first.ndim) if axis not in self.axes)
        self.stack: Shape = others if scope == "slices" else ()
        self._fixed: Shape = () if scope == "slices" else others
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
        """Where the working array has its channels."""
        return -1 if self.rgb or len(self.layers) > 1 else None

    @property
    def in_memory(self) -> bool:
        """Whether reading the data costs nothing."""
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
        """Return this source narrowed to a box, in which the layers hold any given `crops`."""
        part = copy.copy(self)
        part.box, part._crops = box, crops
        return part

    def crops(self) -> list[AnyArray]:
        """The box of each layer at full resolution, lazily if the layer is lazy."""
        return self._crops or [as_array(levels[0], "image")[self.box] for levels in self.pyramids]

    def image(self) -> AnyArray:
        """The working array."""
        crops = self.crops()
        stack = da.stack if any(map(is_lazy, crops)) else np.stack
        return self._arranged(crops[0] if len(crops) == 1 else stack(crops, axis=-1))

    def require_intensities(self, otherwise: str) -> None:
        """Refuse a Labels layer, with the rest of a sentence that starts with "Labels"."""
        if self.labels:
            raise InputError(f"Labels {otherwise}.")

    def selected(self, found: Pixels, at_once: bool = False) -> AnyArray:
        """A mask for the working array. It is lazy, unless it is wanted `at_once`."""
        draw = partial(pixels.draw, found)
        return self._arranged(draw(self.box) if at_once else self._drawn(draw))

    def pixels(self, selection: Selection, listener: Listener) -> Pixels:
        """The selected pixels in the part that is worked on."""
        return pixels.scan(self._drawn(selection), boxes.corner(self.box), self.shape, listener)

    def region(
        self, selection: Selection | None, listener: Listener
    ) -> tuple[Pixels | None, AnyArray | None]:
        """The pixels of a region if there is one, and their mask for the working array."""
        found = None if selection is None else self.pixels(selection, listener)
        return found, None if found is None else self.selected(found)

    def recipe(self, function: str, arguments: dict[str, Any]) -> Recipe:
        """A call on these layers, with the viewer's axes and sliders as they were."""
        image = self.layers if len(self.layers) > 1 else self.layers[0]
        scope = self.facts["scope"] if self.view else None
        return Recipe(
            function,
            {"image": image, **arguments, **self.guide_arguments, "scope": scope},
            self.view,
        )

    def split(self, values: Array) -> list[Array]:
        """Each layer's share of values that end in the working array's channels."""
        return [values] if len(self.layers) == 1 else list(np.moveaxis(values, -1, 0))

    def restored(self, origin: Shape, piece: Array) -> tuple[Shape, list[Array]]:
        """A piece of the working array in the layers' axes: its corner, and each layer's share."""
        corner = np.array(boxes.corner(self.box))
        corner[[*self.stack, *self.axes]] += origin
        return tuple(corner.tolist()), self.split(self.in_layer_axes(piece))

    def in_layer_axes(self, piece: Array) -> Array:
        """An array that has the working array's axes, with those of the layers."""
        order = self._order
        return np.moveaxis(piece[(None,) * len(self._fixed)], range(len(order)), order)

    def _guide_from(self, layer: Guide) -> AnyArray | Selection:
        first = self.layers[0]
        if isinstance(layer, Shapes):
            return selection(self.viewer, layer, first)
        data = guide_data(layer)
        if layer in self.layers:
            raise InputError("The image cannot be its own guide. Choose another layer.")
        over = np.eye(first.ndim + 1)[-layer.ndim - 1 :]
        if data.shape[: layer.ndim] != self.shape[-layer.ndim :] or not np.allclose(
            geometry.pixel_map(self.viewer, first, layer), over, atol=1e-6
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
        channels = range(len(self.shape), crop.ndim)
        return crop.transpose((*self._order, *channels))[(0,) * len(self._fixed)]


def guide_data(layer: object) -> AnyArray:
    """Return a guide's pixels at full resolution. Later strokes on it do not reach them."""
    if not isinstance(layer, Image | Labels):
        raise InputError(
            f"A {type(layer).__name__} is no guide here. Give an Image or a Labels layer."
        )
    data = as_array(layer.data[0] if layer.multiscale else layer.data, "guide")
    return data.copy() if isinstance(layer, Labels) else data


def _view(viewer: ViewerModel, layer: Layer, scope: Scope, fixed: Shape) -> list[str]:
    """Python that brings back what a scope depends on, however many axes the viewer has by then."""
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
    return lines + [f"viewer.dims.set_point(extra + {a}, {float(point[a])!r})" for a in fixed]


def _channels(viewer: ViewerModel, image: Pictures) -> list[Layer]:
    layers = list(image) if isinstance(image, Sequence) else [image]
    kind = Image | Labels if len(layers) == 1 else Image
    if not layers or not all(isinstance(layer, kind) for layer in layers):
        raise InputError(
            "The image is not an Image or a Labels layer. Give one, or a list of Image layers."
        )
    first = layers[0]
    for other in layers[1:]:
        alike = not (first.rgb or other.rgb) and other.data.shape == first.data.shape
        if not alike or not np.allclose(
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
