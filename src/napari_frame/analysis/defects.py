"""Finding an image's damage: tile by tile, across the frames of a stack, and by a user's marks."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from napari_frame.analysis import surprise
from napari_frame.arrays import boxes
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

#: The median of this many frames shows what stays in one place. Fewer have no majority.
LEAST_FRAMES = 3
#: It is taken over at most this many.
_MOST_FRAMES = 15
#: Marks are read in tiles of this side, with so much around them. So many of their places count.
_MARK_TILE, _MARK_MARGIN, _MARK_PLACES = 256, 48, 400
#: A place is like a mark if it is so many times nearer to that than to what is ordinary.
_LIKE = 1.1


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
    """Return the map of `FINDING`s under a model, or under a new one of so many dimensions.

    It holds at least the `kinds` asked for, or all. Where the masks `sound` and `damaged` are set,
    the user has said which it is. `fixed` are the `fixed_findings` of the camera. A stack that has
    enough frames gives them itself.
    """
    wanted = [KINDS[number] for number in numbers_of(KINDS if kinds is None else kinds)]
    marks = [None if m is None else picture.selection(m, "mark") for m in (sound, damaged)]
    given, marked = isinstance(source, FittedModel), any(mark is not None for mark in marks)
    learnt = not given and (marked or "unusual" in wanted)
    frames = math.prod(picture.shape[:-2])
    learning, comparing, mapping = progress.split(2 * learnt, (frames > 1) / frames, 1)
    model = source if isinstance(source, FittedModel) else None
    if isinstance(source, int) and learnt:
        model = robust_model(picture, source, seed, learning)
    if model:
        require_likelihood([model], picture, "find defects")
    with_shadows = "shadow" in wanted and not given
    finder = _Finder(model if marked or "unusual" in wanted else None, given, with_shadows)
    with serial_blas():
        looks = [finder.looks(picture, mark, not number) for number, mark in enumerate(marks)]
    finder = replace(finder, sound=looks[0], damaged=looks[1])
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
    """Return the numbers of the frames, of so many, that are compared."""
    return np.linspace(0, count - 1, min(count, _MOST_FRAMES)).round().astype(int).tolist()


def frames_of(picture: Picture) -> list[AnyArray]:
    """Return the frames of a stack that are compared, each as (channels, rows, columns)."""
    stack = picture.shape[:-2]
    indices = [np.unravel_index(n, stack) for n in spread_over(math.prod(stack))]
    return [picture.planes[(slice(None), *map(int, index))] for index in indices]


def fixed_findings(frames: Sequence[AnyArray], with_shadows: bool, progress: Progress) -> AnyArray:
    """Return the findings in the median of some frames of one camera.

    Noise and a specimen that moves are much fainter there, and a sensor's defects are not.
    """

    def search(planes: Array, part: Progress) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            median = np.median(planes.reshape(len(frames), -1, *planes.shape[1:]), axis=0)
        found = surprise.findings(median, with_shadows, part)
        # A frame shows by itself whether it is constant or missing there.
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
    """What searches a tile.

    Attributes
    ----------
    model, given
        What is usual, if that is asked, and whether the user has given it as sound.
    sound, damaged
        The looks of what they have marked.
    """

    model: FittedModel | None
    given: bool
    with_shadows: bool
    sound: Floats | None = None
    damaged: Floats | None = None

    def findings(self, planes: Array, progress: Progress) -> Array:
        """Return the finding at each pixel of (channels, *spatial) planes."""
        found = surprise.findings(planes, self.with_shadows, progress)
        if not self.model:
            return found
        scores = unusual_scores(self.model, planes, ~is_certain(found), self.given)
        found["score"][(scores > THRESHOLD) & (found["kind"] == KINDS.index("shadow"))] = 0
        note(found, "unusual", scores)
        if self.sound is not None or self.damaged is not None:
            places = Lookalikes(encoded(self.model, planes)[2], found["score"] < ORDINARY)
            if self.sound is not None:
                things, count = ndimage.label(found["score"] > ORDINARY)
                likeness = ndimage.median(places.likeness(self.sound), things, range(count + 1))
                found["score"][(things > 0) & (np.array(likeness) > 1)[things]] = ORDINARY
            if self.damaged is not None:
                note(found, "marked", THRESHOLD * places.likeness(self.damaged) / _LIKE)
        return found

    def looks(self, picture: Picture, marks: AnyArray | None, whole: bool) -> Floats | None:
        """Return the appearance of marked places, and if so asked of the `whole` findings there."""
        if not self.model or marks is None or not (points := np.argwhere(np.asarray(marks))).size:
            return None
        flat, found = len(picture.shape) - self.model.ndim, []
        sides, margins = ((1,) * flat + (n,) * self.model.ndim for n in (_MARK_TILE, _MARK_MARGIN))
        for index in np.unique(points // sides, axis=0).tolist():
            box = boxes.grown(boxes.tile(index, sides), (0,) * flat + margins[flat:])
            box = boxes.overlap(box, boxes.whole(picture.shape))
            planes = np.asarray(picture.crop(box)).reshape(-1, *boxes.extent(box)[flat:])
            marked = np.asarray(marks[box])[(0,) * flat] != 0
            if whole:
                flagged = self.findings(planes, Progress())["score"] > THRESHOLD
                marked |= ndimage.binary_propagation(marked & flagged, mask=flagged)
            features = appearance(encoded(self.model, planes)[2])
            chosen = on_grid(marked) if on_grid(marked).any() else on_grid(greatest(marked, 3))
            found.append(features[:, chosen].T)
        places = np.concatenate(found)
        return places[:: 1 + len(places) // _MARK_PLACES]
