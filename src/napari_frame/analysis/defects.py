"""Finding an image's damage: tile by tile, across the frames of a stack, and by a user's marks."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from napari_frame.arrays import boxes
from napari_frame.arrays.picture import Picture, is_lazy
from napari_frame.arrays.resample import greatest, subsample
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
    add_findings,
    is_damage,
    numbers_of,
    scores_of,
    stronger,
)
from .lookalikes import Lookalikes, appearance, on_grid
from .scoring import require_likelihood, working_values
from .surprise import find_damage
from .unusual import ORDINARY_SCORE, robust_model, unusual_scores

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
    model_or_ndim: FittedModel | int,
    kinds: Collection[str] | None,
    seed: int,
    progress: Progress,
    sound: Any = None,
    damaged: Any = None,
    fixed: AnyArray | None = None,
) -> AnyArray:
    """Return the `FINDING` at each pixel of a picture.

    `model_or_ndim` is a model of the sound texture, or the number of dimensions of a model to learn
    from the picture. The result holds at least the `kinds` of defect that are asked for, or all
    kinds. The masks `sound` and `damaged` are the user's corrections, and override the result where
    they are set. `fixed` are the camera's `fixed_findings`. Without them, they are computed from
    the picture if it is a stack with enough frames.
    """
    wanted = [KINDS[number] for number in numbers_of(KINDS if kinds is None else kinds)]
    sound, damaged = (m if m is None else picture.selection(m, "mark") for m in (sound, damaged))
    needs_model = "unusual" in wanted or sound is not None or damaged is not None
    model_given, frames = isinstance(model_or_ndim, FittedModel), math.prod(picture.shape[:-2])
    learning, comparing, mapping = progress.split(
        2 if needs_model and not model_given else 0, 1 / frames if frames > 1 else 0, 1
    )
    model = model_or_ndim if isinstance(model_or_ndim, FittedModel) else None
    if isinstance(model_or_ndim, int) and needs_model:
        model = robust_model(picture, model_or_ndim, seed, learning)
    if model:
        require_likelihood([model], picture, "find defects")
    with_shadows = "shadow" in wanted and not model_given
    finder = _Finder(model if needs_model else None, model_given, with_shadows)
    with serial_blas():
        finder = replace(
            finder,
            sound=finder.appearances(picture, sound, whole_findings=True),
            damaged=finder.appearances(picture, damaged, whole_findings=False),
        )
    ndim = finder.model.ndim if finder.model else min(len(picture.shape), 2)
    found = map_tiles(picture, ndim, finder.findings, FINDING, mapping, scale=2)
    if fixed is None and frames >= LEAST_FRAMES:
        indices = [np.unravel_index(n, picture.shape[:-2]) for n in spread_over(frames)]
        compared = [picture.planes[(slice(None), *map(int, index))] for index in indices]
        fixed = fixed_findings(compared, with_shadows, comparing)
    if fixed is not None:
        found = _with_fixed(found, fixed)
    if sound is not None:
        found = np.where(sound != 0, np.zeros((), FINDING), found)
    if damaged is not None:
        found = np.where(damaged != 0, np.array((CERTAIN, KINDS.index("marked")), FINDING), found)
    return found


def spread_over(count: int) -> list[int]:
    """Return the indices of the frames to compare, spread evenly over `count` frames."""
    return np.linspace(0, count - 1, min(count, _MOST_FRAMES)).round().astype(int).tolist()


def fixed_findings(frames: Sequence[AnyArray], with_shadows: bool, progress: Progress) -> AnyArray:
    """Return the findings in the median of one camera's frames, each (channels, rows, columns).

    The median weakens noise and a moving specimen, but keeps a sensor's defects at full strength.
    """

    def search(planes: Array, part: Progress) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            median = np.median(planes.reshape(len(frames), -1, *planes.shape[1:]), axis=0)
        found = find_damage(median, with_shadows, part)
        # Constant areas and missing pixels are left out, since each frame's search finds them.
        found["score"] = scores_of(found, ["speck", "line", "shadow"])
        return found

    return map_tiles(Picture(np.concatenate(frames), 0), 2, search, FINDING, progress, scale=2)


def _with_fixed(found: AnyArray, fixed: AnyArray) -> AnyArray:
    """Return the `stronger` of each frame's findings and the camera's fixed findings."""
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
    """The search for defects in one tile."""

    #: The model of the sound texture, or None if only defects that need no model are sought.
    model: FittedModel | None
    #: Whether the user gave the model. Otherwise it was learnt from the image being searched.
    model_given: bool
    with_shadows: bool
    #: The appearances of the places that the user has marked as sound and as damaged.
    sound: Floats | None = None
    damaged: Floats | None = None

    def findings(self, planes: Array, progress: Progress) -> Array:
        """Return the finding at each pixel of (channels, *spatial) planes."""
        found = find_damage(planes, self.with_shadows, progress)
        if not self.model:
            return found
        scores = unusual_scores(self.model, planes, ~is_damage(found), self.model_given)
        # A shadow that is also unusual is reported as unusual.
        found["score"][(scores > THRESHOLD) & (found["kind"] == KINDS.index("shadow"))] = 0
        add_findings(found, "unusual", scores)
        if self.sound is None and self.damaged is None:
            return found
        lookalikes = Lookalikes(working_values(self.model, planes), found["score"] < ORDINARY_SCORE)
        if self.sound is not None:
            # An object is cleared if most of it is nearer to the sound marks than to the rest.
            labels, count = ndimage.label(found["score"] > ORDINARY_SCORE)
            likeness = ndimage.median(lookalikes.likeness(self.sound), labels, range(count + 1))
            found["score"][(labels > 0) & (np.array(likeness) > 1)[labels]] = ORDINARY_SCORE
        if self.damaged is not None:
            likeness = lookalikes.likeness(self.damaged)
            add_findings(found, "marked", THRESHOLD * likeness / _MARK_LIKENESS_RATIO)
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
        sides = (1,) * stack_ndim + (_MARK_TILE_PIXELS,) * self.model.ndim
        margins = (0,) * stack_ndim + (_MARK_MARGIN_PIXELS,) * self.model.ndim
        for index in np.unique(points // sides, axis=0).tolist():
            box = boxes.around(boxes.tile(index, sides), margins, picture.shape)
            planes = picture.read(box).without_stack_axes(self.model.ndim).planes
            marked = np.asarray(marks[box])[(0,) * stack_ndim] != 0
            if whole_findings:
                flagged = self.findings(planes, Progress())["score"] > THRESHOLD
                marked |= ndimage.binary_propagation(marked & flagged, mask=flagged)
            features = appearance(working_values(self.model, planes))
            # A thin mark can fall between the points of the grid, and is then widened.
            chosen = on_grid(marked) if on_grid(marked).any() else on_grid(greatest(marked, 3))
            tile_features.append(features[:, chosen].T)
        places = np.concatenate(tile_features)
        return subsample(places, _MOST_MARK_PLACES, axis=0)
