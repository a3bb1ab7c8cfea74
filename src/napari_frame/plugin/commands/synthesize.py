"""Drawing a new texture from a model, as layers."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer

from napari_frame import api
from napari_frame.arrays.picture import checked_shape
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array, Box, Shape
from napari_frame.model import Model, dimensions
from napari_frame.plugin.layers import geometry, models, results
from napari_frame.plugin.layers.geometry import Attributes
from napari_frame.plugin.layers.records import metadata_for, record_of
from napari_frame.plugin.layers.selections import name_of
from napari_frame.plugin.layers.source import guide_data
from napari_frame.plugin.preview import Preview
from napari_frame.plugin.recipe import Recipe
from napari_frame.progress import Listener
from napari_frame.tiling import lazy, synthesis
from .job import MAX_PREVIEW_PIXELS, Job, one_or_all

#: The levels of each layer, from fine to coarse.
Pyramids: TypeAlias = list[list[AnyArray]]

#: The side of a chunk of a lazy texture, by the number of dimensions.
_CHUNK_SIDE_PIXELS = {1: 4096, 2: 256, 3: 64}
#: The side of the tile that stands in for a lazy texture when zoomed out, by the number of
#: dimensions. The side is odd, so that a stride of any power of two visits all the tile's pixels.
_STAND_IN_SIDE_PIXELS = {1: 4095, 2: 255, 3: 45}
#: The most pixels in the coarsest level, which napari reads whole.
_MAX_OVERVIEW_PIXELS = 2**18


def synthesize(
    viewer: ViewerModel,
    model: Image | Model | Sequence[Image | Model],
    shape: int | Sequence[int],
    *,
    guide: Image | Labels | None = None,
    tileable: bool = False,
    mix: Image | Model | None = None,
    weights: Sequence[float] | None = None,
    seed: int | None = None,
    progress: Listener | None = None,
) -> Image | Labels | list[Image]:
    """Draw a new texture from a model or its layer, and add it beside what the viewer shows.

    Parameters
    ----------
    model, shape, tileable
        As for `napari_frame.synthesize`, so one or three 2-D models can make a volume.
    guide : Image or Labels, optional
        For a model that was learnt with a guide. The guide must have the given `shape`, and the
        result lies over it. For a mixture, the guide may give the weights at each pixel.
    mix, weights : optional
        Another model to mix in, and the weights of the two, as for `napari_frame.mix`.
    viewer, seed, progress
        As for `inpaint`.

    Returns
    -------
    Image, Labels, or list of Image
        Labels for a Labels layer, and for a categorical model of one channel of integers.
        A list, with a layer for each channel, if the model has several channels that are not RGB.
        Beyond 2**26 values a layer is lazy and multiscale: ``layer.data[0]`` is the texture, and
        the coarser levels only stand in for it.

    Examples
    --------
    >>> scripting.synthesize(viewer, model, (48, 80)).data.shape
    (48, 80)
    """
    job = Synthesis(model, shape, tileable, seed, guide, mix, weights)
    return one_or_all(job.run(viewer, progress))


def mixture(
    model: Layer | Model, other: Layer | Model | None, weights: Sequence[float] | None
) -> Model:
    """Return a model with another mixed in, or as it is if there is no other."""
    if other is None and weights is not None:
        raise InputError("There are weights, but no other model to mix with. Give one as mix.")
    first = models.model_of(model)
    return first if other is None else api.mix([first, models.model_of(other)], weights)


class Synthesis(Job[Pyramids]):
    """Makes the layers of a new texture. The arguments are those of `scripting.synthesize`."""

    def __init__(
        self,
        given: Layer | Model | Sequence[Layer | Model],
        shape: int | Sequence[int],
        tileable: bool,
        seed: int | None,
        guide: Layer | None = None,
        mix: Layer | Model | None = None,
        weights: Sequence[float] | None = None,
    ) -> None:
        super().__init__(seed)
        sections: list[Any] = list(given) if isinstance(given, Sequence) else [given]
        first = next(iter(sections), None)
        self._model = mixture(first, mix, weights)
        self._models: Model | list[Model] = self._model
        self._arguments = {"model": given, "guide": guide, "mix": mix, "weights": weights}
        if isinstance(given, Sequence):
            self._models = [self._model, *map(models.model_of, sections[1:])]
            self._arguments["model"] = sections
        self._guide = None if guide is None else guide_data(guide)
        self._shape = checked_shape(shape, dimensions(self._models, shape), "shape")
        self._tileable, self._ndim = tileable, len(self._shape)
        self._lazy = math.prod(self._shape) * self._model.channels > synthesis.MOST_IN_MEMORY
        is_from_sections = self._ndim > self._model.ndim

        name, looks, placement = None, models.default_looks(self._model), {}
        if isinstance(first, Layer):
            name, looks, placement = first.name, _looks(first, mix), geometry.placement(first)
            if is_from_sections:
                placement = geometry.with_depth_axis(placement)
        if guide is not None and guide.ndim == self._ndim:
            placement = geometry.placement(guide)
        self._rgb = looks[0].get("rgb", False)
        title = f"{name.removesuffix(' model')} synthesized" if name else "synthesized"
        self._attributes = [look | placement | {"name": title} for look in looks]
        self._facts = {
            "model_layer": name,
            "method": self._model.method,
            "settings": self._model.settings,
            "shape": self._shape,
            "tileable": tileable,
            "chunks": _CHUNK_SIDE_PIXELS[self._ndim] if self._lazy else None,
            "guide": name_of(guide),
            "sections": list(map(name_of, sections)) if is_from_sections else None,
            "mix": name_of(mix),
            "weights": self._model.weights,
            "seed": self.seed,
        }

    def compute(self, listener: Listener) -> Pyramids:
        draw = partial(api.synthesize, self._models, rng=self.seed, progress=listener)
        draw_texture = partial(draw, self._shape, guide=self._guide, tileable=self._tileable)
        if not self._lazy:
            return [[data] for data in self.split(draw_texture())]
        ndim = self._ndim
        texture = draw_texture(chunks=_CHUNK_SIDE_PIXELS[ndim])
        shape = (_STAND_IN_SIDE_PIXELS[ndim],) * ndim
        sample = draw(shape, guide=models.ramp_guide(self._model, shape), tileable=True)
        pairs = zip(self.split(texture), self.split(sample), strict=True)
        return [[data, *_overviews(tile, data.shape, max(ndim, 2))] for data, tile in pairs]

    def layers(self, outcome: Pyramids) -> list[Layer]:
        attributes = [look | metadata_for("synthesize", **self._facts) for look in self._attributes]
        return results.channel_layers(outcome, attributes)

    def deliver(self, viewer: ViewerModel, outcome: Pyramids) -> list[Layer]:
        """Add the texture over its guide, or else beside what is shown, and return its layers.

        A lazy texture is first shown zoomed out, at a coarse level.
        """
        layers = self.layers(outcome)
        if self._guide is None:
            geometry.move_beside_shown(viewer, layers)
        for layer in layers:
            if self._lazy:  # napari would compute a close view at once.
                layer.locked_data_level = len(layer.data) - 1
            viewer.add_layer(layer)
        viewer.reset_view()
        if self._lazy:
            # A volume stays locked to a coarse level. A whole slice of it can fit the canvas, so
            # napari would compute that slice at full resolution, and with it many 3-D tiles.
            for layer in layers:
                layer.locked_data_level = 1 if self._ndim == 3 else None
        return layers

    def summary(self, outcome: Pyramids) -> str:
        text = f"Synthesized {' x '.join(map(str, self._shape))} pixels with seed {self.seed}."
        if self._lazy:
            action = "set its resolution to Auto" if self._ndim == 3 else "zoom in"
            text += f" You see a stand-in: {action} to compute the part in view."
        return text

    def recipe(self, outcome: Pyramids) -> Recipe:
        options = {name: self._facts[name] for name in ("shape", "tileable", "seed")}
        return Recipe("synthesize", self._arguments | options)

    def preview(self) -> Preview | None:
        has_display_range = all(
            "contrast_limits" in look or "labels" in look for look in self._attributes
        )
        is_too_large = math.prod(self._shape) > MAX_PREVIEW_PIXELS
        if self._model.ndim == 1 or is_too_large or not has_display_range:
            return None
        shape = (*self._shape, self._model.channels) if self._rgb else self._shape
        arrays = [np.zeros(shape, self._model.dtype) for _ in self._attributes]
        return Preview(arrays, self._attributes, lambda origin, piece: (origin, self.split(piece)))

    def split(self, texture: AnyArray) -> list[AnyArray]:
        """Return the data of each layer of a texture."""
        return models.layer_data(texture, self._model, self._rgb)


def _looks(model_layer: Layer, mixed_in: object) -> list[Attributes]:
    """Return the appearance of each layer of a texture. The first is that of the model's layer."""
    first, *others = record_of(model_layer)["looks"]
    if not first.get("labels"):
        first = results.appearance(model_layer)
        if isinstance(mixed_in, Image):  # The contrast limits must span the values of both models.
            limits = [*first["contrast_limits"], *mixed_in.contrast_limits]
            first |= {"contrast_limits": (min(limits), max(limits)), "contrast_limits_range": None}
    return [first, *others]


def _overviews(tile: Array, shape: Shape, ndim: int) -> Iterator[AnyArray]:
    """Yield coarse levels for a lazy texture, made by repeating a tile drawn from the same model.

    napari reads the whole of a layer that has no coarse levels. Downsampling the texture itself
    would mean computing every pixel of it.
    """
    stride, coarse = 1, shape[:ndim]
    while stride == 1 or math.prod(coarse) > _MAX_OVERVIEW_PIXELS:
        stride *= 2
        coarse = tuple(-(-length // stride) for length in shape[:ndim])
        draw = partial(_draw_repeated_tile, tile, stride, ndim)
        yield lazy.from_boxes(draw, (*coarse, *shape[ndim:]), tile.dtype, tuple(range(ndim - 2)))


def _draw_repeated_tile(tile: Array, stride: int, ndim: int, box: Box) -> Array:
    """Return a box of the endlessly repeated tile, sampled at every `stride`-th pixel."""
    grids = np.ogrid[box[:ndim]]
    indices = (grid * stride % side for grid, side in zip(grids, tile.shape, strict=False))
    return tile[(*indices, *box[ndim:])]
