"""Learning a model from layers."""

from typing import NamedTuple

from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_frame import NestedSettings, methods
from napari_frame.arrays.guides import GuideKind
from napari_frame.hints import AnyArray, Array
from napari_frame.methods.learning import Learner
from napari_frame.model import Model, wrap
from napari_frame.plugin.layers import geometry, models, results
from napari_frame.plugin.layers.pixels import Pixels
from napari_frame.plugin.layers.selections import Region, name_of
from napari_frame.plugin.layers.source import Guide, ImageLayers, Scope, Source
from napari_frame.plugin.recipe import Recipe
from napari_frame.progress import Listener, Progress, Report
from napari_frame.seeds import root_seed
from napari_frame.settings import Settings
from .job import Job, split_progress

#: The default method for a Labels layer.
LABELS_METHOD = "nested"
#: The default settings for a Labels layer.
LABELS_SETTINGS = NestedSettings(categorical=True)


def learn(
    viewer: ViewerModel,
    image: ImageLayers,
    region: Region | None = None,
    *,
    guide: Guide | None = None,
    guide_kind: GuideKind | None = None,
    scope: Scope = "slices",
    method: str | None = None,
    settings: Settings | None = None,
    seed: int | None = None,
    progress: Listener | None = None,
) -> Image:
    """Learn a model from an image layer, and add it to the viewer as a hidden layer.

    Parameters
    ----------
    region : Labels, Shapes or Pixels, optional
        Where to learn. Without one, the whole layer counts. Pixels that earlier fills have
        invented are left out.
    viewer, image, guide, guide_kind, scope, method, settings, seed, progress
        As for `inpaint`.

    Returns
    -------
    Image
        A swatch of the texture that holds the model. See `model_of`.

    Examples
    --------
    >>> scripting.learn(viewer, gravel, method="iid").name
    'gravel model'
    """
    job = Learning(Source(viewer, image, scope, guide, guide_kind), region, method, settings, seed)
    return job.run(viewer, progress)[0]


class _Outcome(NamedTuple):
    """A model, a sample of it, its error after each sweep, and where it was learnt."""

    model: Model
    swatch: Array
    errors: tuple[float, ...]
    region: Pixels | None


class Learning(Job[_Outcome]):
    """Makes a layer that holds a model. The arguments are those of `scripting.learn`."""

    hidden = True

    def __init__(
        self,
        source: Source,
        region: Region | None,
        method: str | None,
        settings: Settings | None,
        seed: int | None,
    ) -> None:
        super().__init__(seed)
        first = source.layers[0]
        self._source, self._read_region = source, source.reader(region)
        self._settings = method_for(source, method, settings)[1]
        self._looks = [results.appearance(layer) for layer in source.layers]
        placement = geometry.placement_of_axes(first, source.axes)
        self._attributes = {"name": f"{first.name} model", **placement}
        self._facts = {"region": name_of(region), "seed": self.seed, **source.facts}

    def compute(self, listener: Listener) -> _Outcome:
        source = self._source
        reading, learning, sampling = split_progress(listener, 0, 9, 1)
        errors: tuple[float, ...] = ()

        def record_errors(report: Report) -> None:
            nonlocal errors
            errors = report.errors if report.features else errors
            learning(report)

        region = self._read_region(reading)
        mask = source.real_part(region)
        model = learn_from(source, mask, self._settings, self.seed, record_errors)
        swatch = models.swatch(model, self.seed, sampling)
        return _Outcome(model, swatch, errors, region)

    def layers(self, outcome: _Outcome) -> list[Layer]:
        model, looks = outcome.model, self._looks
        if model.categorical:
            looks = [results.as_labels(look, model.dtype, model.channels) for look in looks]
        swatch, look = models.swatch_layer(outcome.swatch, model, looks[0])
        facts = {"errors": outcome.errors, "region_pixels": outcome.region, **self._facts}
        record = models.model_record("learn", model, looks, **facts)
        return results.channel_layers([[swatch]], [look | self._attributes | record])

    def summary(self, outcome: _Outcome) -> str:
        return f"Learnt a model with seed {self.seed}."

    def recipe(self, outcome: _Outcome) -> Recipe:
        return self._source.recipe(
            "learn", region=outcome.region, settings=self._settings, seed=self.seed
        )


def method_for(
    source: Source, method: str | None, settings: Settings | None
) -> tuple[str, Settings]:
    """Return the method and settings to use. For labels, the default is a categorical model."""
    if source.labels and settings is None and method in (None, LABELS_METHOD):
        return LABELS_METHOD, LABELS_SETTINGS
    return methods.choose(method, settings)


def learn_from(
    source: Source, region: AnyArray | None, settings: Settings, seed: int, listener: Listener
) -> Model:
    """Return one model for all slices of a source's working array."""
    learner = Learner(*methods.choose(None, settings), len(source.axes), source.guide_kind)
    return wrap(learner.learn([source.picture()], [region], root_seed(seed), Progress(listener)))
