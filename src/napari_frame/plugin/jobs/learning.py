"""Learning a model from layers."""

from collections.abc import Sequence

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_frame import api, methods
from napari_frame.hints import AnyArray, Array
from napari_frame.methods.model import Model
from napari_frame.plugin.jobs.job import Job, portion
from napari_frame.plugin.layers import geometry, models, results
from napari_frame.plugin.layers.selections import selection
from napari_frame.plugin.layers.source import Scope, Source
from napari_frame.progress import Listener
from napari_frame.settings import Settings


class Learning(Job[tuple[Model, Array]]):
    """Gives a model layer. The arguments are those of `scripting.learn`."""

    def __init__(
        self,
        viewer: ViewerModel,
        image: Image | Sequence[Image],
        region: Layer | None,
        *,
        scope: Scope,
        method: str,
        settings: Settings | None,
        seed: int | None,
    ) -> None:
        super().__init__(seed)
        self._source = source = Source(viewer, image, scope)
        first = source.layers[0]
        self._region = None if region is None else selection(viewer, region, first)
        self._settings = methods.choose(method, settings)[1]
        self._looks = [results.appearance(layer) for layer in source.layers]
        placement = geometry.placement_of_axes(first, source.axes)
        self._attributes = {"name": f"{first.name} model", **placement}
        self._facts = {"region": None if region is None else region.name, **source.facts}

    def compute(self, listener: Listener) -> tuple[Model, Array]:
        source = self._source
        region = None if self._region is None else source.selected(self._region)
        learning, drawing = portion(listener, 0, 0.9), portion(listener, 0.9, 1)
        model = learn_from(source, source.image(), region, self._settings, self.seed, learning)
        return model, models.swatch(model, self.seed, drawing)

    def layers(self, outcome: tuple[Model, Array]) -> list[Layer]:
        model, swatch = outcome
        shown = models.layer_data(swatch, model, self._source.rgb)[0]
        record = models.model_record("learn", model, self._looks, seed=self.seed, **self._facts)
        return results.channel_layers([[shown]], [self._looks[0] | self._attributes | record])

    def deliver(self, viewer: ViewerModel, outcome: tuple[Model, Array]) -> list[Layer]:
        """Hide the swatch once it has its thumbnail: it would pass for a part of the example."""
        (layer,) = super().deliver(viewer, outcome)
        layer.visible = False
        return [layer]

    def summary(self, outcome: tuple[Model, Array]) -> str:
        return f"Learnt a model with seed {self.seed}."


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
