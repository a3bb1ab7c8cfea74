"""How much the fills of the masked pixels differ, as layers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_frame.analysis.uncertainty import uncertainty as standard_deviations
from napari_frame.arrays.guides import GuideKind
from napari_frame.arrays.picture import as_array
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array
from napari_frame.methods.learning import FittedModel, Learner
from napari_frame.model import Model
from napari_frame.plugin.layers import geometry, results
from napari_frame.plugin.layers.marks import Marks, marks_of
from napari_frame.plugin.layers.pixels import Pixels
from napari_frame.plugin.layers.records import metadata_for
from napari_frame.plugin.layers.selections import Region
from napari_frame.plugin.layers.source import Guide, Scope, Source
from napari_frame.plugin.recipe import Recipe
from napari_frame.progress import Listener, Progress
from napari_frame.seeds import root_seed
from napari_frame.tiling.fills import Fill
from napari_frame.tiling.inpainting import estimator_of, value_kind
from .job import one_or_all, split_progress
from .masked import Holes, HolesJob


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


class _Outcome(NamedTuple):
    """The outcome of `Uncertainty`, and the masked `pixels`.

    The lists have an item for each layer: the standard deviations in the holes, the levels of their
    map, and the levels of the stack of alternative fills if that was asked for.
    """

    deviations: list[Array]
    maps: list[list[AnyArray]]
    stacks: list[list[AnyArray]]
    pixels: Pixels


class Uncertainty(HolesJob[_Outcome]):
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
        source.require_intensities("have no standard deviation. Compare several fills instead")
        if not isinstance(alternatives, int | np.integer) or alternatives < 0:
            raise InputError("alternatives is not a whole number from 0 up. Give one.")
        super().__init__(source, marks, model, seed)
        self._samples, self._alternatives = samples, alternatives
        self._options = {"samples": samples, "alternatives": alternatives, "seed": self.seed}
        self._originals = [
            (layer.name, geometry.placement(layer), results.appearance(layer))
            for layer in source.layers
        ]

    def _judge(self, holes: Holes, model: FittedModel | Learner, listener: Listener) -> _Outcome:
        source = self._source
        # The map takes about as long as eight fills.
        mapping, *filling = split_progress(listener, 8, *[1] * self._alternatives)

        def deviation_map(step: Listener) -> AnyArray:
            picture, seed = holes.real_picture(), root_seed(self.seed)
            progress = Progress(step)
            return standard_deviations(picture, holes.mask, model, self._samples, seed, progress)

        spread = holes.values_in(deviation_map, mapping)
        if source.rgb:
            spread = np.sqrt(np.square(spread).mean(axis=-1))
        zeros, ndim = np.zeros if source.in_memory else da.zeros, len(source.shape)
        maps = [
            fill.paste_in_levels(
                [zeros(level.shape[:ndim], dtype=spread.dtype) for level in levels]
            )
            for fill, levels in zip(holes.fills(spread), source.pyramids, strict=True)
        ]
        sample, kind = estimator_of("sample"), value_kind(holes.picture, holes.mask, model, None)
        alternatives = [
            holes.fill_values(model, sample, kind, self.seed + number, step)
            for number, step in enumerate(filling)
        ]
        by_layer = zip(*map(holes.fills, alternatives), strict=True)
        stacks = list(map(_lazy_stack, by_layer, source.pyramids))
        return _Outcome(source.split(spread), maps, stacks, holes.pixels)

    def layers(self, outcome: _Outcome) -> list[Layer]:
        facts = {"mask_pixels": outcome.pixels, **self._facts, **self._options}
        maps, stacks = [], []
        for (name, placement, look), values in zip(
            self._originals, outcome.deviations, strict=True
        ):
            tint = results.overlay(0, float(values.max()) or 1)
            record = metadata_for("uncertainty", **facts)
            maps.append({"name": f"{name} uncertainty"} | tint | placement | record)
            placement = geometry.with_stack_axis(placement, "fill")
            record = metadata_for("alternatives", **facts)
            stacks.append({"name": f"{name} alternatives"} | look | placement | record)
        return [
            *results.channel_layers(outcome.maps, maps),
            *results.channel_layers(outcome.stacks, stacks[: len(outcome.stacks)]),
        ]

    def deliver(self, viewer: ViewerModel, outcome: _Outcome) -> list[Layer]:
        """Add the stacks, then the maps above them with colour bars, and return the layers."""
        layers, count = self.layers(outcome), len(outcome.maps)
        viewer.layers.extend([*layers[count:], *layers[:count]])
        for layer in layers[:count]:
            layer.colorbar.visible = True
        return layers

    def summary(self, outcome: _Outcome) -> str:
        medians = ", ".join(f"{np.median(values):.3g}" for values in outcome.deviations)
        text = f"A filled pixel is typically uncertain by {medians}, in the image's units."
        return f"{text} Hide the map to scroll through the other fills." if outcome.stacks else text

    def recipe(self, outcome: _Outcome) -> Recipe:
        return self._source.recipe(
            "uncertainty", mask=outcome.pixels, model=self._model_argument, **self._options
        )


def _lazy_stack(fills: tuple[Fill, ...], pyramid: list[Any]) -> list[AnyArray]:
    """Return each level as a lazy stack of filled copies. Only the holes take memory."""
    levels = [da.asarray(as_array(level, "image"), name=False) for level in pyramid]
    copies = [fill.paste_in_levels(levels) for fill in fills]
    return [da.stack(level) for level in zip(*copies, strict=True)]
