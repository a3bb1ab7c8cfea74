"""The map of defects, and the mask made from it."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer

from napari_frame.analysis import defects, findings
from napari_frame.analysis.findings import THRESHOLD
from napari_frame.errors import InputError
from napari_frame.hints import AnyArray, Array
from napari_frame.model import Model, unwrap
from napari_frame.plugin.layers import geometry, results
from napari_frame.plugin.layers.pixels import Pixels
from napari_frame.plugin.layers.records import job_of, metadata_for, record_of
from napari_frame.plugin.layers.selections import Region, name_of
from napari_frame.plugin.layers.source import Scope, Source
from napari_frame.plugin.recipe import Recipe
from napari_frame.progress import Listener, Progress
from napari_frame.seeds import root_seed
from .job import MapJob, split_progress
from .masked import checked_model

#: What each kind of defect is called in a dock.
KIND_TITLES = {
    "unusual": "Unusual, with no look-alikes",
    "speck": "Specks too sharp for optics",
    "line": "Bad rows and columns",
    "constant": "Constant areas",
    "missing": "Missing pixels",
    "shadow": "Dark spots, such as dust",
    "marked": "Like what you marked",
}


def anomaly(
    viewer: ViewerModel,
    image: Image | Sequence[Image],
    *,
    model: Image | Model | None = None,
    sound: Region | None = None,
    damaged: Region | None = None,
    scope: Scope = "slices",
    seed: int | None = None,
    progress: Listener | None = None,
) -> Image:
    """Add a map of how much each place looks like damage. See `defect_mask`.

    Parameters
    ----------
    sound, damaged : Labels, Shapes or Pixels, optional
        A dab on a structure that is wrongly found, and paint over a defect that is missed. Places
        that look like the marked ones are then treated in the same way.
    viewer, image, model, scope, seed, progress
        As for `inpaint`. Without a model, one is learnt from the image, leaving out the parts that
        are least like the rest of it.

    Returns
    -------
    Image
        As from `napari_frame.anomaly`. It is held in memory, and covers only the scope. Its record
        says how many pixels of each of the ``"kinds"`` pass the default threshold.

    Examples
    --------
    >>> scripting.anomaly(viewer, gravel, model=model).name
    'gravel defects'
    """
    job = Defects(Source(viewer, image, scope), model, sound, damaged, seed)
    return job.run(viewer, progress)[0]


class _Outcome(NamedTuple):
    """The outcome of a search for defects.

    `findings` and `scores` have a value at each pixel. `counts` says how many pixels of each kind
    pass the default threshold. `marks` holds the pixels that were marked as sound or damaged.
    """

    findings: Array
    scores: Array
    counts: dict[str, int]
    marks: dict[str, Pixels | None]


class Defects(MapJob[_Outcome]):
    """Makes a map of defects. The arguments are those of `scripting.anomaly`."""

    def __init__(
        self,
        source: Source,
        model: Layer | Model | None,
        sound: Region | None,
        damaged: Region | None,
        seed: int | None,
    ) -> None:
        super().__init__(source, "defects", seed)
        source.require_intensities("cannot be searched for defects. Choose an Image layer")
        self._model_argument, self._model = model, checked_model(model, source)
        self._readers = {"sound": source.reader(sound), "damaged": source.reader(damaged)}

    def compute(self, listener: Listener) -> _Outcome:
        source, (reading, searching) = self._source, split_progress(listener, 0, 1)
        marks = {role: read(reading) for role, read in self._readers.items()}

        def search(step: Listener) -> AnyArray:
            model_or_ndim = len(source.axes) if self._model is None else unwrap(self._model)
            masks = (None if marked is None else source.mask(marked) for marked in marks.values())
            seed, progress = root_seed(self.seed), Progress(step)
            return defects.find(source.picture(), model_or_ndim, None, seed, progress, *masks)

        found = self._compute_map(search, searching)
        scores, counts = findings.scores_of(found, None), findings.census(found, THRESHOLD)
        return _Outcome(found, scores, counts, marks)

    def layers(self, outcome: _Outcome) -> list[Layer]:
        record = metadata_for(
            "anomaly",
            model_layer=name_of(self._model_argument),
            seed=self.seed,
            findings=outcome.findings,
            kinds=outcome.counts,
            **outcome.marks,
            **self._source.facts,
        )
        look = self._attributes | results.overlay(THRESHOLD, 2 * THRESHOLD) | record
        return results.channel_layers([[outcome.scores]], [look])

    def summary(self, outcome: _Outcome) -> str:
        counts = outcome.counts
        kinds_found = "; ".join(
            f"{KIND_TITLES[kind].lower()}: {n:,}" for kind, n in counts.items() if n
        )
        return (
            f"Pixels found. {kinds_found.capitalize()}." if kinds_found else "Nothing stands out."
        )

    def recipe(self, outcome: _Outcome) -> Recipe:
        return self._source.recipe(
            "anomaly", model=self._model_argument, **outcome.marks, seed=self.seed
        )


def defect_mask(
    viewer: ViewerModel,
    anomaly: Image,
    *,
    threshold: float = THRESHOLD,
    margin: int = 0,
    kinds: Collection[str] | None = None,
) -> Labels:
    """Add a mask over the places that stand out in a map from `anomaly`.

    Parameters
    ----------
    viewer : napari.Viewer
    anomaly : Image
    threshold : float
        In standard deviations. Sound texture seldom passes 5.
    margin : int
        Grow the mask by this many pixels. Even at 0, the mask includes the rim of a defect as far
        as that rim is unlike sound texture.
    kinds : list of str, optional
        Mask only these kinds, as for `napari_frame.anomaly`. By default, every kind is masked.

    Returns
    -------
    Labels
        The mask, which lies over the map.

    Raises
    ------
    InputError
        If the layer is not such a map, the margin is negative, or a kind does not exist.

    Examples
    --------
    >>> scripting.defect_mask(viewer, scripting.anomaly(viewer, gravel), threshold=8).name
    'gravel defects mask'
    """
    if not isinstance(anomaly, Image) or job_of(anomaly) != "anomaly":
        raise InputError("The layer is not a map of defects. Make one with anomaly.")
    record = record_of(anomaly)
    scores = anomaly.data if kinds is None else findings.scores_of(record["findings"], kinds)
    return viewer.add_labels(
        findings.mask_of(scores, threshold, margin, record["axes"]).astype(np.uint8),
        name=f"{anomaly.name} mask",
        **geometry.placement(anomaly),
        **metadata_for("mask", threshold=threshold, margin=margin, kinds=kinds),
    )
