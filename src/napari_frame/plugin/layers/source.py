"""Image layers as one array for the core, and the core's arrays in the layers' own axes.

The working array has the axes of a stack first, then those of the texture, then any channels.
"""

from collections.abc import Sequence
from typing import Literal, TypeAlias, get_args

import dask.array as da
import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from napari_frame.arrays import boxes
from napari_frame.arrays.picture import as_array, is_lazy
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array, Box, Ints, Shape
from napari_frame.plugin.layers import geometry, lazy
from napari_frame.plugin.layers.selections import Selection

#: What is worked on in a stack: the shown slice, every slice, or the shown volume.
Scope: TypeAlias = Literal["slice", "slices", "volume"]


class Source:
    """A snapshot of the image layers that a job reads. Several layers are channels of one image.

    Attributes
    ----------
    layers
        The layers. Only the main thread may touch them.
    pyramids
        For each layer its data, as a list of levels from fine to coarse.
    box
        The part of the layers that is worked on.
    axes, stack
        The layers' axes that the texture spans, and those along which it is repeated.
    facts
        What a result records of its source.
    """

    def __init__(self, viewer: ViewerModel, image: Image | Sequence[Image], scope: Scope) -> None:
        self.layers = _channels(viewer, image)
        self.pyramids = [
            list(layer.data) if layer.multiscale else [layer.data] for layer in self.layers
        ]
        first = self.layers[0]
        self.rgb: bool = first.rgb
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
        self.facts = {
            "image": [layer.name for layer in self.layers],
            "scope": scope,
            "axes": self.axes,
            "slice": {axis: shown[axis] for axis in self._fixed},
        }

    @property
    def channel_axis(self) -> int | None:
        """Where the working array has its channels."""
        return -1 if self.rgb or len(self.layers) > 1 else None

    @property
    def in_memory(self) -> bool:
        """Whether reading the data costs nothing."""
        return all(isinstance(levels[0], np.ndarray) for levels in self.pyramids)

    def crops(self) -> list[AnyArray]:
        """The box of each layer at full resolution, lazily if the layer is lazy."""
        return [as_array(levels[0], "image")[self.box] for levels in self.pyramids]

    def image(self) -> AnyArray:
        """The working array."""
        crops = self.crops()
        stack = da.stack if any(map(is_lazy, crops)) else np.stack
        return self._arranged(crops[0] if len(crops) == 1 else stack(crops, axis=-1))

    def selected(self, selection: Selection) -> AnyArray:
        """A lazy mask for the working array."""

        def draw(part: Box) -> Array:
            return selection(boxes.placed(part, self.box))

        return self._arranged(lazy.drawn(draw, boxes.extent(self.box), bool, self.stack))

    def located(self, points: Ints) -> Ints:
        """Pixels of the working array, (axes, count), as pixels of the layers."""
        found = np.repeat(np.array(boxes.corner(self.box))[:, None], points.shape[1], axis=1)
        found[[*self.stack, *self.axes]] = points
        return found

    def split(self, values: Array) -> list[Array]:
        """Each layer's share of values that end in the working array's channels."""
        return [values] if len(self.layers) == 1 else list(np.moveaxis(values, -1, 0))

    def restored(self, origin: Shape, piece: Array) -> tuple[Shape, list[Array]]:
        """A piece of the working array in the layers' axes: its corner, and each layer's share."""
        order = self._order
        piece = np.moveaxis(piece[(None,) * len(self._fixed)], range(len(order)), order)
        return tuple(self.located(np.array(origin)[:, None])[:, 0].tolist()), self.split(piece)

    @property
    def _order(self) -> Shape:
        return (*self._fixed, *self.stack, *self.axes)

    def _arranged(self, crop: AnyArray) -> AnyArray:
        channels = range(len(self.shape), crop.ndim)
        return crop.transpose((*self._order, *channels))[(0,) * len(self._fixed)]


def _channels(viewer: ViewerModel, image: Image | Sequence[Image]) -> list[Image]:
    layers = list(image) if isinstance(image, Sequence) else [image]
    if not layers or not all(isinstance(layer, Image) for layer in layers):
        raise InputError("The image is not an Image layer. Give one, or a list of them.")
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


def _texture_axes(viewer: ViewerModel, layer: Image, scope: Scope) -> Shape:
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
