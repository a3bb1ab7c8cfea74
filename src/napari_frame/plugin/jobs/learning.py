"""Learning a model from layers."""

from typing import NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from napari_frame import NestedSettings, api, methods
from napari_frame.hints import AnyArray, Array
from napari_frame.methods.model import Model
from napari_frame.plugin.jobs.job import Job, portion
from napari_frame.plugin.layers import geometry, models, results
from napari_frame.plugin.layers.pixels import Pixels
from napari_frame.plugin.layers.selections import Region, name_of, selection
from napari_frame.plugin.layers.source import Pictures, Scope, Source
from napari_frame.plugin.recipe import Recipe
from napari_frame.progress import Listener, Report
from napari_frame.settings import Settings

#: The method, and its settings, for a Labels layer.
FOR_LABELS = "nested", NestedSettings(categorical=True)


class Learnt(NamedTuple):
    """A model, a sample of it, its error after each sweep, and where it was learnt."""

    model: Model
    swatch: Array
    errors: tuple[float, ...]
    region: Pixels | None


class Learning(Job[Learnt]):
    """Gives a model layer. The arguments are those of `scripting.learn`."""

    hidden = True

    def __init__(
        self,
        viewer: ViewerModel,
        image: Pictures,
        region: Region | None,
        *,
        scope: Scope,
        method: str | None,
        settings: Settings | None,
        seed: int | None,
    ) -> None:
        super().__init__(seed)
        self._source = source = Source(viewer, image, scope)
        first = source.layers[0]
        self._region = None if region is None else selection(viewer, region, first)
        self._settings = choose_for(source, method, settings)[1]
        self._looks = [results.appearance(layer) for layer in source.layers]
        placement = geometry.placement_of_axes(first, source.axes)
        self._attributes = {"name": f"{first.name} model", **placement}
        self._facts = {"region": name_of(region), "seed": self.seed, **source.facts}

    def compute(self, listener: Listener) -> Learnt:
        source = self._source
        errors: tuple[float, ...] = ()

        def learning(report: Report) -> None:
            nonlocal errors
            errors = report.errors if report.features else errors
            portion(listener, 0, 0.9)(report)

        region, where = source.region(self._region, portion(listener, 0, 0))
        model = learn_from(source, source.image(), where, self._settings, self.seed, learning)
        swatch = models.swatch(model, self.seed, portion(listener, 0.9, 1))
        return Learnt(model, swatch, errors, region)

    def layers(self, outcome: Learnt) -> list[Layer]:
        model, looks = outcome.model, self._looks
        if model.categorical:
            looks = [results.as_labels(look, model.dtype, model.channels) for look in looks]
        shown, look = models.swatch_layer(outcome.swatch, model, looks[0])
        facts = {"errors": outcome.errors, "region_pixels": outcome.region, **self._facts}
        record = models.model_record("learn", model, looks, **facts)
        return results.channel_layers([[shown]], [look | self._attributes | record])

    def summary(self, outcome: Learnt) -> str:
        return f"Learnt a model with seed {self.seed}."

    def recipe(self, outcome: Learnt) -> Recipe:
        given = {"region": outcome.region, "settings": self._settings, "seed": self.seed}
        return self._source.recipe("learn", given)


def choose_for(
    source: Source, method: str | None, settings: Settings | None
) -> tuple[str, Settings]:
    """A method and its settings. Labels are taken for phases unless the user says otherwise."""
    if source.labels and settings is None and method in (None, FOR_LABELS[0]):
        return FOR_LABELS
    return methods.choose(methods.DEFAULT if method is None else method, settings)


def learn_from(
    source: Source,
    image: AnyArray,
    region: AnyArray | None,
    settings: Settings,
    seed: int,
    listener: Listener,
) -> Model:
    """One model for all slices of a source's working array."""
    slices = list(np.ndindex(image.shape[: len(source.stack)]))
    return api.learn(
        [image[index] for index in slices],
        None if region is None else [region[index] for index in slices],
        settings=settings,
        channel_axis=source.channel_axis,
        rng=seed,
        progress=listener,
    )
