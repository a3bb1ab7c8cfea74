"""Labelling the textures of layers, from a few strokes on each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer

from napari_frame import MultiscaleSettings, PursuitSettings, api
from napari_frame.arrays import boxes
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array
from napari_frame.model import Model
from napari_frame.plugin.layers import pixels
from napari_frame.plugin.layers.pixels import Pixels
from napari_frame.plugin.layers.records import metadata_for
from napari_frame.plugin.layers.selections import Strokes, name_of, selections
from napari_frame.plugin.layers.source import Scope, Source
from napari_frame.plugin.recipe import Recipe
from napari_frame.progress import Listener
from .job import MapJob, split_progress
from .learn import learn_from

#: Telling textures apart needs only their textons, so no filters are added by pursuit.
_TEXTONS_ONLY_SETTINGS = MultiscaleSettings(pursuit=PursuitSettings(max_features=0))
#: A segmentation has failed if less than this share of a label's stroke pixels get that label.
_MIN_STROKE_RECALL = 0.75


def segment(
    viewer: ViewerModel,
    image: Image | Sequence[Image],
    strokes: Strokes,
    *,
    scope: Scope = "slices",
    seed: int | None = None,
    progress: Listener | None = None,
) -> Labels:
    """Add a layer that gives each pixel the label of the strokes whose texture it has.

    Parameters
    ----------
    strokes : Labels, or dict of int to region
        Broad strokes on two or more textures, each with its own label.
    viewer, image, scope, seed, progress
        As for `anomaly`.

    Returns
    -------
    Labels
        The label of each pixel in the scope.

    Examples
    --------
    >>> mosaic = viewer.add_image(np.hstack([image, image // 4]), name="mosaic")
    >>> strokes = viewer.add_labels(np.hstack([mask, 2 * mask]))
    >>> scripting.segment(viewer, mosaic, strokes).name
    'mosaic segmented'
    """
    return Segmentation(Source(viewer, image, scope), strokes, seed).run(viewer, progress)[0]


class _Outcome(NamedTuple):
    """The label of every pixel, and the strokes of each label."""

    labels: Array
    strokes: dict[int, Pixels]


class Segmentation(MapJob[_Outcome]):
    """Makes a Labels layer of textures. The arguments are those of `scripting.segment`."""

    def __init__(self, source: Source, strokes: Strokes, seed: int | None) -> None:
        super().__init__(source, "segmented", seed)
        source.require_intensities("are segmented already. Choose an Image layer")
        self._strokes = selections(source.viewer, strokes, source.layers[0])
        self._facts = {"strokes": name_of(strokes), "seed": self.seed, **source.facts}
        if isinstance(strokes, Labels):
            self._attributes["colormap"] = strokes.colormap

    def compute(self, listener: Listener) -> _Outcome:
        source, strokes = self._source, {}
        reading, learning, segmenting = split_progress(listener, 0, 6, 4)
        for label, selection in self._strokes.items():
            if len(painted := source.pixels(selection, reading)):
                strokes[label] = painted
        if len(strokes) < 2:
            raise InputError(
                f"There are strokes for {len(strokes)} texture(s) here. Paint on at least two, "
                "each with its own label."
            )
        steps = split_progress(learning, *[1] * len(strokes))
        models = list(map(self._learn, strokes, strokes.values(), steps))

        def model_numbers(step: Listener) -> AnyArray:
            image, axis = source.image(), source.channel_axis
            return api.segment(image, models, channel_axis=axis, progress=step)

        # The models are numbered from 1.
        label_of_model = np.array([0, *strokes], np.result_type(*map(np.min_scalar_type, strokes)))
        labels = label_of_model[self._compute_map(model_numbers, segmenting)]
        corner = np.array(boxes.corner(source.box))[:, None]
        for label, stroke_pixels in strokes.items():
            labels_under_strokes = labels[tuple(pixels.coordinates(stroke_pixels) - corner)]
            if (recall := np.mean(labels_under_strokes == label)) < _MIN_STROKE_RECALL:
                raise InputError(
                    f"The textures could not be told apart: label {label} got {recall:.0%} of its "
                    "own strokes. Give strokes on one texture the same label, or paint more."
                )
        return _Outcome(labels, strokes)

    def _learn(self, label: int, strokes: Pixels, listener: Listener) -> Model:
        region = self._source.mask(strokes)
        try:
            return learn_from(self._source, region, _TEXTONS_ONLY_SETTINGS, self.seed, listener)
        except InputError as error:
            raise InputError(f"Label {label} needs wider or longer strokes. {error}") from error

    def layers(self, outcome: _Outcome) -> list[Layer]:
        record = metadata_for("segment", stroke_pixels=outcome.strokes, **self._facts)
        return [Labels(outcome.labels, opacity=0.4, **self._attributes, **record)]

    def summary(self, outcome: _Outcome) -> str:
        return (
            f"Told {len(outcome.strokes)} textures apart. Where it is wrong, add strokes and "
            "press again."
        )

    def recipe(self, outcome: _Outcome) -> Recipe:
        return self._source.recipe("segment", strokes=outcome.strokes, seed=self.seed)
