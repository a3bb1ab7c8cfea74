"""How much the fills of the masked pixels differ, as layers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_frame.analysis.uncertainty import uncertainty as deviations
from napari_frame.arrays.guides import GuideKind
from napari_frame.arrays.picture import as_array
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array
from napari_frame.model import Model
from napari_frame.plugin.layers import geometry, results
from napari_frame.plugin.layers.marks import Marks, marks_of
from napari_frame.plugin.layers.pixels import Pixels
from napari_frame.plugin.layers.selections import Region, name_of
from napari_frame.plugin.layers.source import Guide, Scope, Source
from napari_frame.plugin.recipe import Recipe
from napari_frame.progress import Listener, Progress
from napari_frame.seeds import root_seed
from napari_frame.tiling.fills import Fill
from napari_frame.tiling.inpainting import estimator_of, value_kind
from .job import Job, one_or_all, portion
from .masked import EMPTY, Holes, fitting_model


def uncertainty(
    viewer: ViewerModel,
    image: Image | Sequence[Image],
    mask: Region,
    *,
    guide: Guide | None = None,
    guide_kind: GuideKind | None = None,
    model: Image | Model | None = None,
    scope: Scope = "slices",
    samples: int = 8,
    alternatives: int = 0,
    seed: int | None = None,
    progress: Listener | None = None,
) -> Image | list[Image]:
    """Add a map of the standard deviation of the fill, which is 0 outside the mask.

    Parameters
    ----------
    samples : int
        As for `napari_frame.uncertainty`.
    alternatives : int
        Also add this many fills, as a lazy stack along a new first axis.
    viewer, image, mask, guide, guide_kind, model, scope, seed, progress
        As for `inpaint`.

    Returns
    -------
    Image, or list of Image
        A list if there are several layers: first a map for each image layer, then any stack of
        alternatives for each. The map of an RGB layer is the root mean square over its colours.

    Examples
    --------
    >>> scripting.uncertainty(viewer, gravel, scratch, samples=4).name
    'gravel uncertainty'
    """
    source = Source(viewer, image, scope, guide, guide_kind)
    job = Uncertainty(source, marks_of(source, mask), model, samples, alternatives, seed)
    return one_or_all(job.run(viewer, progress))


class Spread(NamedTuple):
    """The outcome of `Uncertainty`, and the masked `pixels`.

    The lists have an item for each layer: the standard deviations in the holes, the levels of their
    map, and the levels of the stack of alternative fills if that was asked for.
    """

    deviations: list[Array]
    maps: list[list[AnyArray]]
    stacks: list[list[AnyArray]]
    pixels: Pixels


class Uncertainty(Job[Spread]):
    """Makes a map for each layer. The arguments are those of `scripting.uncertainty`."""

    def __init__(
        self,
        source: Source,
        marks: Marks,
        model: Layer | Model | None,
        samples: int,
        alternatives: int,
        seed: int | None,
    ) -> None:
        super().__init__(seed)
        self._source = source
        source.require_intensities("have no standard deviation. Compare several fills instead")
        if not isinstance(alternatives, int | np.integer) or alternatives < 0:
            raise InputError("alternatives is not a whole number from 0 up. Give one.")
        self._marks = marks
        self._model_argument, self._model = model, fitting_model(model, source)
        self._samples, self._alternatives = samples, alternatives
        self._options = {"samples": samples, "alternatives": alternatives, "seed": self.seed}
        self._facts = source.facts | {"mask": marks.name, "model_layer": name_of(model)}
        self._originals = [
            (layer.name, geometry.placement(layer), results.appearance(layer))
            for layer in source.layers
        ]

    def compute(self, listener: Listener) -> Spread:
        source, count = self._source, self._alternatives
        holes = Holes(source, self._marks.read(portion(listener, 0, 0.02)))
        if not holes.points.size:
            raise InputError(EMPTY)
        model, rest = holes.shared_model(self._model, self.seed, portion(listener, 0.02, 1))
        fractions = np.linspace(1 / (1 + count / 8), 1, count + 1)

        def deviation_map(step_listener: Listener) -> AnyArray:
            seed, progress = root_seed(self.seed), Progress(step_listener)
            return deviations(holes.measured(), holes.mask, model, self._samples, seed, progress)

        spread = holes.picked(deviation_map, portion(rest, 0, fractions[0]))
        if source.rgb:
            spread = np.sqrt(np.square(spread).mean(axis=-1))
        maps = [
            fill.applied([self._zeros(level, spread.dtype) for level in levels])
            for fill, levels in zip(holes.fills(spread), source.pyramids, strict=True)
        ]
        sample, kind = estimator_of("sample"), value_kind(holes.picture, holes.mask, model, None)
        alternatives = [
            holes.filled(model, sample, kind, self.seed + i, portion(rest, *fractions[i : i + 2]))
            for i in range(count)
        ]
        by_layer = zip(*map(holes.fills, alternatives), strict=True)
        stacks = list(map(_stacked, by_layer, source.pyramids))
        return Spread(source.split(spread), maps, stacks, holes.pixels)

    def _zeros(self, level: Any, dtype: np.dtype[Any]) -> AnyArray:
        zeros = np.zeros if self._source.in_memory else da.zeros
        return zeros(level.shape[: len(self._source.shape)], dtype=dtype)

    def layers(self, outcome: Spread) -> list[Layer]:
        facts = {"mask_pixels": outcome.pixels, **self._facts, **self._options}
        maps, stacks = [], []
        for (name, placement, look), values in zip(
            self._originals, outcome.deviations, strict=True
        ):
            attributes = results.overlay(0, float(values.max()) or 1) | {
                "name": f"{name} uncertainty"
            }
            maps.append(attributes | placement | results.recorded("uncertainty", **facts))
            attributes = (
                look | {"name": f"{name} alternatives"} | geometry.stacked(placement, "fill")
            )
            stacks.append(attributes | results.recorded("alternatives", **facts))
        return [
            *results.channel_layers(outcome.maps, maps),
            *results.channel_layers(outcome.stacks, stacks[: len(outcome.stacks)]),
        ]

    def deliver(self, viewer: ViewerModel, outcome: Spread) -> list[Layer]:
        """Add the stacks, then the maps above them with colour bars, and return the layers."""
        layers, count = self.layers(outcome), len(outcome.maps)
        viewer.layers.extend([*layers[count:], *layers[:count]])
        for layer in layers[:count]:
            layer.colorbar.visible = True
        return layers

    def summary(self, outcome: Spread) -> str:
        medians = ", ".join(f"{np.median(values):.3g}" for values in outcome.deviations)
        text = f"A filled pixel is typically uncertain by {medians}, in the image's units."
        return text + " Hide the map to scroll through the other fills." * bool(outcome.stacks)

    def recipe(self, outcome: Spread) -> Recipe:
        arguments = {"mask": outcome.pixels, "model": self._model_argument, **self._options}
        return self._source.recipe("uncertainty", arguments)


def _stacked(fills: tuple[Fill, ...], pyramid: list[Any]) -> list[AnyArray]:
    """Return each level as a lazy stack of filled copies. Only the holes take memory."""
    levels = [da.asarray(as_array(level, "image"), name=False) for level in pyramid]
    copies = [fill.applied(levels) for fill in fills]
    return [da.stack(level) for level in zip(*copies, strict=True)]
