"""Finding an image's damage: tile by tile, across the frames of a stack, and by a user's marks."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from napari_frame.analysis import surprise
from napari_frame.arrays import boxes
from napari_frame.arrays.canvas import cropped
from napari_frame.arrays.picture import Picture, is_lazy
from napari_frame.arrays.resample import greatest
from napari_frame.compute import serial_blas
from napari_frame.hints import AnyArray, Array, Floats
from napari_frame.methods.learning import FittedModel
from napari_frame.progress import Progress
from napari_frame.tiling.maps import map_tiles
from .findings import (
    CERTAIN,
    FINDING,
    KINDS,
    THRESHOLD,
    is_certain,
    note,
    numbers_of,
    scores_of,
    stronger,
)
from .lookalikes import Lookalikes, appearance, on_grid
from .scoring import encoded, require_likelihood
from .unusual import ORDINARY, robust_model, unusual_scores

#: The median of at least this many frames shows the defects that stay in one place. With fewer
#: frames, a defect in a single frame would shift the median.
LEAST_FRAMES = 3
#: The median is taken over at most this many frames.
_MOST_FRAMES = 15
#: The image under a user's marks is read in tiles with this side.
_MARK_TILE_PIXELS = 256
#: Each of those tiles is read with this margin around it.
_MARK_MARGIN_PIXELS = 48
#: The appearance of at most this many marked places is kept.
_MOST_MARK_PLACES = 400
#: A place scores the threshold if its appearance is this many times nearer to that of a place
#: marked as damaged than to that of any ordinary place.
_MARK_LIKENESS_RATIO = 1.1


def find(
    picture: Picture,
    source: FittedModel | int,
    kinds: Collection[str] | None,
    seed: int,
    progress: Progress,
    sound: Any = None,
    damaged: Any = None,
    fixed: AnyArray | None = None,
) -> AnyArray:
    """Return the `FINDING` at each pixel of a picture.

    `source` is a model of the sound texture, or the number of dimensions of a model to learn from
    the picture. The result holds at least the `kinds` of defect that are asked for, or all kinds.
    The masks `sound` and `damaged` are the user's corrections, and override the result where they
    are set. `fixed` are the camera's `fixed_findings`. Without them, they are computed from the
    picture if it is a stack with enough frames.
    """
    wanted = [KINDS[number] for number in numbers_of(KINDS if kinds is None else kinds)]
    marks = [None if m is None else picture.selection(m, "mark") for m in (sound, damaged)]
    model_given, marked = isinstance(source, FittedModel), any(mark is not None for mark in marks)
    must_learn = not model_given and (marked or "unusual" in wanted)
    frames = math.prod(picture.shape[:-2])
    learning, comparing, mapping = progress.split(2 * must_learn, (frames > 1) / frames, 1)
    model = source if isinstance(source, FittedModel) else None
    if isinstance(source, int) and must_learn:
        model = robust_model(picture, source, seed, learning)
    if model:
        require_likelihood([model], picture, "find defects")
    with_shadows = "shadow" in wanted and not model_given
    finder = _Finder(model if marked or "unusual" in wanted else None, model_given, with_shadows)
    with serial_blas():
        appearances = [
            finder.appearances(picture, mark, not number) for number, mark in enumerate(marks)
        ]
    finder = replace(finder, sound=appearances[0], damaged=appearances[1])
    ndim = finder.model.ndim if finder.model else min(len(picture.shape), 2)
    found = map_tiles(picture, ndim, finder.findings, FINDING, mapping, scale=2)
    if fixed is None and frames >= LEAST_FRAMES:
        fixed = fixed_findings(frames_of(picture), with_shadows, comparing)
    if fixed is not None:
        found = _with_fixed(found, fixed)
    for mark, verdict in zip(marks, [(0, 0), (CERTAIN, KINDS.index("marked"))], strict=True):
        found = found if mark is None else np.where(mark != 0, np.array(verdict, FINDING), found)
    return found


def spread_over(count: int) -> list[int]:
    """Return the indices of the frames to compare, spread evenly over `count` frames."""
    return np.linspace(0, count - 1, min(count, _MOST_FRAMES)).round().astype(int).tolist()


def frames_of(picture: Picture) -> list[AnyArray]:
    """Return the frames of a stack that are compared, each as (channels, rows, columns)."""
    stack = picture.shape[:-2]
    indices = [np.unravel_index(n, stack) for n in spread_over(math.prod(stack))]
    return [picture.planes[(slice(None), *map(int, index))] for index in indices]


def fixed_findings(frames: Sequence[AnyArray], with_shadows: bool, progress: Progress) -> AnyArray:
    """Return the findings in the median of some frames of one camera.

    The median weakens noise and a moving specimen, but keeps a sensor's defects at full strength.
    """

    def search(planes: Array, part: Progress) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            median = np.median(planes.reshape(len(frames), -1, *planes.shape[1:]), axis=0)
        found = surprise.findings(median, with_shadows, part)
        # Constant areas and missing pixels are left out, since each frame's search finds them.
        found["score"] = scores_of(found, ["speck", "line", "shadow"])
        return found

    return map_tiles(Picture(np.concatenate(frames), 0), 2, search, FINDING, progress, scale=2)


def _with_fixed(found: AnyArray, fixed: AnyArray) -> AnyArray:
    if is_lazy(found):
        import dask.array as da

        fixed = da.asarray(fixed).rechunk(found.chunks[-2:])
        return da.map_blocks(stronger, found, fixed, meta=np.empty((0,) * found.ndim, FINDING))
    fixed = np.asarray(fixed)
    where = (Ellipsis, fixed["score"] > 0)
    found[where] = stronger(found[where], fixed[where])
    return found


@dataclass(frozen=True, eq=False)
class _Finder:
    """The search for defects in one tile.

    Attributes
    ----------
    model
        The model of the sound texture, or None if only defects that need no model are sought.
    model_given
        Whether the user gave the model. Otherwise it was learnt from the image being searched.
    sound, damaged
        The appearances of the places that the user has marked as sound and as damaged.
    """

    model: FittedModel | None
    model_given: bool
    with_shadows: bool
    sound: Floats | None = None
    damaged: Floats | None = None

    def findings(self, planes: Array, progress: Progress) -> Array:
        """Return the finding at each pixel of (channels, *spatial) planes."""
        found = surprise.findings(planes, self.with_shadows, progress)
        if not self.model:
            return found
        scores = unusual_scores(self.model, planes, ~is_certain(found), self.model_given)
        found["score"][(scores > THRESHOLD) & (found["kind"] == KINDS.index("shadow"))] = 0
        note(found, "unusual", scores)
        if self.sound is not None or self.damaged is not None:
            lookalikes = Lookalikes(encoded(self.model, planes)[2], found["score"] < ORDINARY)
            if self.sound is not None:
                labels, count = ndimage.label(found["score"] > ORDINARY)
                likeness = ndimage.median(lookalikes.likeness(self.sound), labels, range(count + 1))
                found["score"][(labels > 0) & (np.array(likeness) > 1)[labels]] = ORDINARY
            if self.damaged is not None:
                note(
                    found,
                    "marked",
                    THRESHOLD * lookalikes.likeness(self.damaged) / _MARK_LIKENESS_RATIO,
                )
        return found

    def appearances(
        self, picture: Picture, marks: AnyArray | None, whole_findings: bool
    ) -> Floats | None:
        """Return the appearance of the marked places as (places, features), or None without any.

        With `whole_findings`, a mark is first extended over every finding that it touches.
        """
        if not self.model or marks is None or not (points := np.argwhere(np.asarray(marks))).size:
            return None
        stack_ndim, tile_features = len(picture.shape) - self.model.ndim, []
        sides, margins = (
            (1,) * stack_ndim + (n,) * self.model.ndim
            for n in (_MARK_TILE_PIXELS, _MARK_MARGIN_PIXELS)
        )
        for index in np.unique(points // sides, axis=0).tolist():
            box = boxes.grown(boxes.tile(index, sides), (0,) * stack_ndim + margins[stack_ndim:])
            box = boxes.overlap(box, boxes.whole(picture.shape))
            planes = np.asarray(cropped(picture.planes, box)).reshape(
                -1, *boxes.extent(box)[stack_ndim:]
            )
            marked = np.asarray(marks[box])[(0,) * stack_ndim] != 0
            if whole_findings:
                flagged = self.findings(planes, Progress())["score"] > THRESHOLD
                marked |= ndimage.binary_propagation(marked & flagged, mask=flagged)
            features = appearance(encoded(self.model, planes)[2])
            chosen = on_grid(marked) if on_grid(marked).any() else on_grid(greatest(marked, 3))
            tile_features.append(features[:, chosen].T)
        places = np.concatenate(tile_features)
        return places[:: 1 + len(places) // _MOST_MARK_PLACES]
