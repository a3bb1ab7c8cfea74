"""Trial holes: copies of a mask's holes at similar, sound places, where the truth is known."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_frame.arrays import boxes
from napari_frame.arrays.occupancy import Occupancy
from napari_frame.arrays.outliers import missing_pixels
from napari_frame.arrays.picture import Picture
from napari_frame.arrays.resample import greatest, subsample
from napari_frame.hints import AnyArray, Array, Box, Floats, Ints, Mask, Rng
from napari_frame.methods.learning import FittedModel, Learner
from napari_frame.tiling import holes

#: At most this many windows of an image are read.
_MOST_WINDOWS = 6
#: A window reaches at least this far beyond its holes, by the number of dimensions.
_LEAST_MARGIN_PIXELS = {1: 1024, 2: 128, 3: 24}
#: If a mask has fewer holes than this, its holes are reused until this many have been tried.
_LEAST_HOLES = 24
#: If a mask has more holes than this, only this many are placed.
_MOST_HOLES = 600
#: Trial holes cover about this share of the sound pixels at most, since the rest is learnt from.
_MOST_COVERED_SHARE = 0.15
#: Each trial hole is put at the best of this many random places.
_CANDIDATE_PLACES = 64
#: A place is judged on at most this many pixels of the hole, and as many of the ring around it.
_JUDGED_PIXELS = 300
#: At most this share of a trial hole may fall on other holes. The overlap is left out of the hole.
_MOST_OVERLAP_SHARE = 0.05
#: A hole that is more than this many times as long as it is wide is moved in parts.
_MOST_LENGTH_TO_WIDTH = 8


class Trial(NamedTuple):
    """A window of an image in which the real holes are missing, and the `labels` of trial holes."""

    picture: Picture
    labels: Ints

    @property
    def holes(self) -> int:
        """The number of trial holes."""
        return len(np.unique(self.labels)) - 1


def trials(picture: Picture, mask: AnyArray, ndim: int, enough: int, rng: Rng) -> list[Trial]:
    """Return windows with trial holes, adding windows until the holes have `enough` pixels."""
    windows: list[Trial] = []
    for box in itertools.islice(_windows(Occupancy.of(mask, ndim), rng), _MOST_WINDOWS):
        part = picture.read(box).without_stack_axes(ndim)
        masked = np.asarray(mask[box]).reshape(part.shape) != 0
        unknown = masked | ~part.known
        unknown |= missing_pixels(part.planes, ~unknown)
        grey = np.where(unknown, 0, part.planes).mean(axis=0, dtype=float)
        labels = _place_holes(grey, masked, unknown, rng)
        if labels.any():
            windows.append(Trial(Picture(part.planes, 0, unknown, part.guide), labels))
        if sum(np.count_nonzero(trial.labels) for trial in windows) >= enough:
            break
    return windows


def source_for_trials(model_or_learner: FittedModel | Learner) -> FittedModel | Learner:
    """Return the model or the learner to fill trial holes with.

    A model that stores pixels may hold the true values of the trial holes. It is replaced by a
    learner with the same settings.
    """
    if isinstance(model_or_learner, Learner) or not model_or_learner.texture.holds_pixels:
        return model_or_learner
    kind = model_or_learner.guide.kind if model_or_learner.guide else None
    return Learner(model_or_learner.method, model_or_learner.settings, model_or_learner.ndim, kind)


def _windows(occupancy: Occupancy, rng: Rng) -> Iterator[Box]:
    """Yield boxes around random pieces of a mask that lie in no earlier box."""
    pieces, earlier = holes.pieces(occupancy, keep_wide_whole=True), list[Box]()
    for number in rng.permutation(len(pieces)):
        box = occupancy.pixel_box(pieces[number].cells)
        if not any(boxes.overlap(box, window) == box for window in earlier):
            margin = max(_LEAST_MARGIN_PIXELS[occupancy.ndim], 2 * pieces[number].context)
            grown = boxes.grown(box, occupancy.along_texture(margin, 0))
            sides = np.minimum(boxes.extent(grown), occupancy.shape)
            corner = np.clip(boxes.corner(grown), 0, occupancy.shape - sides)
            earlier.append(boxes.shifted(boxes.whole(sides.tolist()), corner.tolist()))
            yield earlier[-1]


def _place_holes(grey: Floats, masked: Mask, unknown: Mask, rng: Rng) -> Ints:
    """Return the labels of copies of the masked holes, each where its ring looks most alike."""
    labels, shapes = np.zeros(masked.shape, np.int32), list(_hole_shapes(masked, rng))
    # A ring ignores the pixels of all holes, and a new hole keeps one pixel away from them.
    in_holes, blocked = unknown.copy(), greatest(unknown, 3)
    pixels_left = _MOST_COVERED_SHARE * np.count_nonzero(~unknown)
    count = max(len(shapes), _LEAST_HOLES)
    for label, (box, hole) in enumerate(itertools.islice(itertools.cycle(shapes), count), start=1):
        inside, ring = _inside_and_ring(hole)
        ends = np.subtract(masked.shape, hole.shape) + 1
        candidates = rng.integers(ends, size=(_CANDIDATE_PLACES, hole.ndim))
        corners = np.vstack([boxes.corner(box), candidates])
        costs = _ring_mismatches(_read(grey, corners, ring), ~_read(in_holes, corners, ring))
        costs[_read(blocked, corners, inside).mean(axis=1) > _MOST_OVERLAP_SHARE] = np.inf
        if np.isfinite(costs.min()):
            place = boxes.shifted(boxes.whole(hole.shape), corners[costs.argmin()])
            labels[place][hole & ~blocked[place]] = label
            in_holes[place] |= hole
            near = boxes.around(place, (1,) * hole.ndim, masked.shape)
            blocked[near] |= greatest(labels[near] > 0, 3)
            pixels_left -= hole.sum()
        if pixels_left <= 0:
            break
    return labels


def _ring_mismatches(values: Floats, known: Mask) -> Floats:
    """Return how much each of (rings, points) differs from the first ring, that of the real hole.

    The rings' means are compared and, with twice the weight, their deviations and known shares.
    """
    counts = known.sum(axis=1).clip(1)
    means = (values * known).sum(axis=1) / counts
    deviations = np.sqrt(((values - means[:, None]) ** 2 * known).sum(axis=1) / counts)
    differences = np.hypot(means - means[0], 2 * (deviations - deviations[0]))
    share_differences = np.abs(counts - counts[0]) / known.shape[1]
    return differences / (deviations + deviations[0] + 1e-300) + 2 * share_differences


def _hole_shapes(masked: Mask, rng: Rng) -> Iterator[tuple[Box, Mask]]:
    """Yield the box and the pixels of holes in random order. Long ones come in parts."""
    labels, _ = ndimage.label(masked, np.ones((3,) * masked.ndim))
    hole_boxes = ndimage.find_objects(labels)
    for number in rng.permutation(len(hole_boxes))[:_MOST_HOLES]:
        hole = labels[hole_boxes[number]] == number + 1
        width = 2 * int(ndimage.distance_transform_cdt(np.pad(hole, 1)).max())
        # A part spans at most a fifth of the window, to find room, but a compact hole stays whole.
        side = max(min(_MOST_LENGTH_TO_WIDTH * width, min(masked.shape) // 5), 2 * width)
        parts_by_axis = [math.ceil(length / side) for length in hole.shape]
        for index in rng.permutation(list(np.ndindex(*parts_by_axis))):
            part = boxes.overlap(boxes.tile(index, (side,) * hole.ndim), boxes.whole(hole.shape))
            if hole[part].any():
                yield boxes.placed(part, hole_boxes[number]), hole[part]


def _inside_and_ring(hole: Mask) -> list[Ints]:
    """Return points of a hole and of a ring around it, as (count, axes) offsets from its corner."""
    ring_width = max(min(hole.shape) // 6, 2)
    padded = np.pad(hole, ring_width)
    ring = ndimage.maximum_filter(padded, 2 * ring_width + 1) & ~padded
    offsets = np.argwhere(hole), np.argwhere(ring) - ring_width
    return [subsample(points, _JUDGED_PIXELS, axis=0) for points in offsets]


def _read(plane: Array, corners: Ints, points: Ints) -> Array:
    """Return the values at some points from each corner, (corners, points)."""
    places = np.moveaxis(corners[:, None] + points, -1, 0)
    return plane.take(np.ravel_multi_index(tuple(places), plane.shape, "clip"))
