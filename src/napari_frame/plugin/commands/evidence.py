"""Checking a model against its example."""

from typing import NamedTuple

from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer

from napari_frame import api
from napari_frame.analysis.checking import Evidence, check_model
from napari_frame.arrays.picture import Picture
from napari_frame.hints import Array
from napari_frame.model import Model, unwrap
from napari_frame.plugin.layers import models
from napari_frame.plugin.layers.pixels import Pixels
from napari_frame.plugin.layers.records import record_of
from napari_frame.plugin.layers.selections import Region, name_of
from napari_frame.plugin.layers.source import ImageLayers, Scope, Source
from napari_frame.plugin.recipe import Recipe
from napari_frame.progress import Listener, Progress
from .job import Job, one_or_all, split_progress
from .masked import checked_model
from .synthesize import Synthesis

#: The side of the sample that is compared with the example, by the number of dimensions.
_SAMPLE_SIDE_PIXELS = {2: 192, 3: 40}


def evidence(
    viewer: ViewerModel,
    model: Image | Model,
    image: ImageLayers,
    region: Region | None = None,
    *,
    scope: Scope = "slices",
    seed: int | None = None,
    progress: Listener | None = None,
) -> Image | Labels | list[Image]:
    """Draw a texture from a model, compare it with the example, and add it as a hidden layer.

    The arguments are as for `learn` and `synthesize`. Give the image and region that were learnt.

    Returns
    -------
    Image, Labels, or list of Image
        As for `synthesize`. Its metadata has the ``"verdict"`` in plain words, and the
        ``"comparisons"``. There is one for each feature, with a `name`, a `distance` and a
        `variation`.

    Examples
    --------
    >>> scripting.evidence(viewer, model, gravel).metadata["napari_frame"]["verdict"]
    'The ...'
    """
    job = Checking(Source(viewer, image, scope), model, region, seed)
    return one_or_all(job.run(viewer, progress))


class _Outcome(NamedTuple):
    """A sample of the model, its comparison with the example, and the example's region."""

    texture: Array
    evidence: Evidence
    region: Pixels | None


class Checking(Job[_Outcome]):
    """Compares a sample with the example. The arguments are those of `scripting.evidence`."""

    hidden = True

    def __init__(
        self, source: Source, model: Layer | Model, region: Region | None, seed: int | None
    ) -> None:
        super().__init__(seed)
        self._source, self._read_region = source, source.reader(region)
        self._model_argument, self._model = model, models.model_of(model)
        checked_model(model, source)
        self._synthesis = Synthesis(model, _SAMPLE_SIDE_PIXELS[self._model.ndim], False, self.seed)
        self._name = f"{source.layers[0].name} evidence"
        self._facts = {"region": name_of(region), **source.facts}

    def compute(self, listener: Listener) -> _Outcome:
        source, model = self._source, self._model
        reading, drawing, comparing = split_progress(listener, 0, 7, 3)
        region = self._read_region(reading)
        side = _SAMPLE_SIDE_PIXELS[model.ndim]
        texture = api.synthesize(model, side, rng=self.seed, progress=drawing)
        sample = Picture.of(texture, model.channel_axis)
        evidence = check_model(
            unwrap(model), source.picture(), source.real_part(region), sample, Progress(comparing)
        )
        return _Outcome(texture, evidence, region)

    def layers(self, outcome: _Outcome) -> list[Layer]:
        layers = self._synthesis.layers([[data] for data in self._synthesis.split(outcome.texture)])
        facts = {"verdict": outcome.evidence.verdict, "comparisons": outcome.evidence.comparisons}
        for layer in layers:
            layer.name = self._name
            record_of(layer).update(self._facts, job="evidence", **facts)
        return layers

    def summary(self, outcome: _Outcome) -> str:
        return outcome.evidence.verdict

    def recipe(self, outcome: _Outcome) -> Recipe:
        return self._source.recipe(
            "evidence", model=self._model_argument, region=outcome.region, seed=self.seed
        )
