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
from napari_frame.plugin.layers.selections import name_of
from napari_frame.plugin.layers.source import guide_data
from napari_frame.plugin.recipe import Recipe
from napari_frame.progress import Listener
from napari_frame.tiling import lazy, synthesis
from .job import MOST_PREVIEWED, Backdrop, Job, one_or_all

#: The levels of each layer, from fine to coarse.
Pyramids: TypeAlias = list[list[AnyArray]]

#: By the number of dimensions: the side of a chunk of a lazy texture, and of the sample that
#: stands in for it from afar. The latter is odd, so that every stride visits all its pixels.
_CHUNK = {1: 4096, 2: 256, 3: 64}
_STAND_IN = {1: 4095, 2: 255, 3: 45}
#: The most pixels in the coarsest level, which napari reads whole.
_MOST_IN_OVERVIEW = 2**18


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
        For a model that was learnt with one. It has that shape, and the result lies over it.
        For a mixture, it may give the weights at each pixel.
    mix, weights : optional
        Another model to mix in, and the weights of the two, as for `napari_frame.mix`.
    viewer, seed, progress
        As for `inpaint`.

    Returns
    -------
    Image, Labels, or list of Image
        Labels for a Labels layer, and for a categorical model of one channel of integers.
        A list, with a layer a channel, if the model has several channels that are not RGB.
        Beyond 2**26 values a layer is lazy and multiscale: ``layer.data[0]`` is the texture, and
        the coarser levels only stand in for it.

    Examples
    --------
    >>> scripting.synthesize(viewer, model, (48, 80)).data.shape
    (48, 80)
    """
    job = Synthesis(model, shape, tileable, seed, guide, mix, weights)
    return one_or_all(job.run(viewer, progress))


def mixed(
    model: Layer | Model, other: Layer | Model | None, weights: Sequence[float] | None
) -> Model:
    """Return a model with another mixed in, or as it is if there is no other."""
    if other is None and weights is not None:
        raise InputError("There are weights, but no other model to mix with. Give one as mix.")
    first = models.model_of(model)
    return first if other is None else api.mix([first, models.model_of(other)], weights)


class Synthesis(Job[Pyramids]):
    """Gives a texture's layers. The arguments are those of `scripting.synthesize`."""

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
        several = isinstance(given, Sequence)
        listed: list[Any] = list(given) if isinstance(given, Sequence) else [given]
        model = next(iter(listed), None)
        self._model = mixed(model, mix, weights)
        self._models = [self._model, *map(models.model_of, listed[1:])] if several else self._model
        self._given = {"model": listed if several else given, "guide": guide}
        self._given |= {"mix": mix, "weights": weights}
        self._guide = None if guide is None else guide_data(guide)
        self._shape = checked_shape(shape, dimensions(self._models, shape), "shape")
        self._tileable, self._ndim = tileable, len(self._shape)
        self._lazy = math.prod(self._shape) * self._model.channels > synthesis.MOST_IN_MEMORY
        if isinstance(model, Layer):
            name, placement = model.name, geometry.placement(model)
            first, *others = results.record_of(model)["looks"]
            looks = [first if first.get("labels") else results.appearance(model), *others]
            if isinstance(mix, Image) and "contrast_limits" in looks[0]:  # Both must show.
                ends = [*looks[0]["contrast_limits"], *mix.contrast_limits]
                looks[0] |= {
                    "contrast_limits": (min(ends), max(ends)),
                    "contrast_limits_range": None,
                }
            placement = (
                placement if self._ndim == self._model.ndim else geometry.deepened(placement)
            )
        else:
            name, looks, placement = None, models.default_looks(self._model), {}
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
            "chunks": _CHUNK[self._ndim] if self._lazy else None,
            "guide": name_of(guide),
            "sections": list(map(name_of, listed)) if self._ndim > self._model.ndim else None,
            "mix": name_of(mix),
            "weights": self._model.weights,
            "seed": self.seed,
        }

    def compute(self, listener: Listener) -> Pyramids:
        draw = partial(api.synthesize, self._models, rng=self.seed, progress=listener)
        whole = partial(draw, self._shape, guide=self._guide, tileable=self._tileable)
        if not self._lazy:
            return [[data] for data in self.split(whole())]
        ndim = self._ndim
        texture, shape = whole(chunks=_CHUNK[ndim]), (_STAND_IN[ndim],) * ndim
        sample = draw(shape, guide=models.plain_guide(self._model, shape), tileable=True)
        pairs = zip(self.split(texture), self.split(sample), strict=True)
        return [[data, *_overviews(tile, data.shape, max(ndim, 2))] for data, tile in pairs]

    def layers(self, outcome: Pyramids) -> list[Layer]:
        attributes = [
            own | results.recorded("synthesize", **self._facts) for own in self._attributes
        ]
        return results.channel_layers(outcome, attributes)

    def deliver(self, viewer: ViewerModel, outcome: Pyramids) -> list[Layer]:
        """The texture lies over its guide, or beside what is shown.

        A lazy one is first seen from afar.
        """
        layers = self.layers(outcome)
        if self._guide is None:
            geometry.clear_of(viewer, layers)
        for layer in layers:
            if self._lazy:  # napari would compute a close view at once.
                layer.locked_data_level = len(layer.data) - 1
            viewer.add_layer(layer)
        viewer.reset_view()
        for layer in layers if self._lazy else ():
            # A whole slice of a volume can fit the canvas, and cuts through many deep tiles.
            layer.locked_data_level = 1 if self._ndim == 3 else None
        return layers

    def summary(self, outcome: Pyramids) -> str:
        done = f"Synthesized {' x '.join(map(str, self._shape))} pixels with seed {self.seed}."
        if self._lazy:
            how = "set its resolution to Auto" if self._ndim == 3 else "zoom in"
            done += f" You see a stand-in: {how} to compute the part in view."
        return done

    def recipe(self, outcome: Pyramids) -> Recipe:
        options = {name: self._facts[name] for name in ("shape", "tileable", "seed")}
        return Recipe("synthesize", self._given | options)

    def backdrop(self) -> Backdrop | None:
        ranged = all("contrast_limits" in own or "labels" in own for own in self._attributes)
        if self._model.ndim == 1 or not ranged or math.prod(self._shape) > MOST_PREVIEWED:
            return None
        shape = (*self._shape, self._model.channels) if self._rgb else self._shape
        arrays = [np.zeros(shape, self._model.dtype) for _ in self._attributes]
        return Backdrop(arrays, self._attributes, lambda at, piece: (at, self.split(piece)))

    def split(self, texture: AnyArray) -> list[AnyArray]:
        """The data of each layer of a texture."""
        return models.layer_data(texture, self._model, self._rgb)


def _overviews(tile: Array, shape: Shape, ndim: int) -> Iterator[AnyArray]:
    """Coarse levels for a lazy texture, made by repeating a tile of the same model.

    napari reads all of a layer that has no coarse levels, and true ones would need every pixel.
    """
    stride, coarse = 1, shape[:ndim]
    while stride == 1 or math.prod(coarse) > _MOST_IN_OVERVIEW:
        stride *= 2
        coarse = tuple(-(-length // stride) for length in shape[:ndim])
        draw = partial(_repeated, tile, stride, ndim)
        yield lazy.drawn(draw, (*coarse, *shape[ndim:]), tile.dtype, tuple(range(ndim - 2)))


def _repeated(tile: Array, stride: int, ndim: int, box: Box) -> Array:
    grids = np.ogrid[box[:ndim]]
    return tile[(*(g * stride % n for g, n in zip(grids, tile.shape, strict=False)), *box[ndim:])]
