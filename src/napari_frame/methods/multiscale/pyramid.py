"""The loop from coarse to fine, in which each patch is replaced by its nearest real patch.

In FRAME's terms, a patch is a vector-valued filter, and the example's patches are the finest bins
of its histogram. The charge for using a real patch is the Lagrange multiplier of that bin.
"""

import math
from collections.abc import Mapping
from concurrent.futures import Future
from typing import NamedTuple

import numpy as np

from napari_frame.arrays import boxes
from napari_frame.arrays.canvas import Canvas, around, cropped
from napari_frame.arrays.resample import box_sums, resize, shrunk
from napari_frame.hints import Floats, Ints, Mask, Rng
from napari_frame.methods.gaussian_field import Spectrum
from napari_frame.progress import Progress
from .blend import Blend
from .exemplar import Exemplar
from .library import SIDE, Library
from .patches import Patches, batches, jittered, symmetries
from .search import Matches, NeighbourField

#: On the coarsest level, a hole's depth is between this and twice this, in that level's pixels.
_COARSEST_DEPTH_PIXELS = 1.5
#: Pixels whose correlation is at least this are taken to belong to one shape.
_MIN_SHAPE_CORRELATION = 0.2
#: The largest patch of new texture fits this many times across the example.
_PATCHES_ACROSS = 4
#: New texture has at least this many scales, since shapes reach further than their correlation.
_MIN_TEXTURE_SCALES = 5
#: The weight of a free pixel in a distance. A known pixel has weight 1.
_FREE_PIXEL_WEIGHT = 0.012
#: For a patch with no known pixel, this share of an entry's rarity is subtracted from the distance.
#: Far from the rim, a few average patches would otherwise be chosen everywhere.
_RARITY_BONUS_SHARE = 0.5
#: Each use of a real patch beyond the average adds this much to its charge, in units of the median
#: distance.
_CHARGE_STEP_DISTANCES = 0.3
#: The power of the sine window under which patches are blended.
_WINDOW_EXPONENT = 1.5
#: A patch is an inner patch if at least this share of it is free. The known pixels decide the
#: matches of the other patches.
_INNER_FREE_SHARE = 0.8
#: The contrast that the inside of a hole asks for is at most this many times its present contrast.
_MAX_CONTRAST_FACTOR = 1.5
#: A group's moments and charges are adjusted only if it has more patches of new texture than this.
_MIN_NEW_PATCHES = 100


class Placement(NamedTuple):
    """Where patches lie in the canvas and in the exemplar, (axes, count), at full resolution."""

    targets: Floats
    sources: Floats
    turns: Ints


def hole_scales(canvas: Canvas, count: int | None) -> list[float]:
    """Return how many times coarser than the image each level is, from coarse to fine.

    The levels start where the hole is two or three pixels deep, and are an octave apart. If a
    `count` is given, there are at most `count` levels, half an octave apart.
    """
    coarsest = max(
        min(canvas.depth / _COARSEST_DEPTH_PIXELS, min(canvas.shape) / SIDE[len(canvas.shape)]), 1
    )
    if count is None:
        return [2.0**octave for octave in range(int(math.log2(coarsest)), -1, -1)]
    return [scale for scale in _half_octaves(count) if scale <= coarsest]


def texture_scales(spectrum: Spectrum, width: int, count: int | None) -> list[float]:
    """Return the scales of new texture, from coarse to fine and half an octave apart.

    Without a `count`, the largest patch spans all lags at which the example is still correlated.
    But several such patches must fit across the example's `width`, or the result would copy the
    example's layout.
    """
    if count is None:
        covariance = np.abs(spectrum.covariance.sum(axis=0))
        lags = (
            np.argwhere(covariance >= _MIN_SHAPE_CORRELATION * covariance.max())
            - len(covariance) // 2
        )
        span = min(2 * np.linalg.norm(lags, axis=1).max(), width / _PATCHES_ACROSS)
        count = max(
            1 + round(2 * math.log2(max(span / SIDE[covariance.ndim], 1))), _MIN_TEXTURE_SCALES
        )
    return _half_octaves(count)


def rounds_at(scale: float, rounds: int, hole: bool) -> int:
    """Return the number of rounds on one level.

    Coarse levels get more rounds, because they cost little and decide the shapes. In new texture,
    `rounds` is the number for the level at scale 3. Levels finer than scale 2 get the same number
    as the level at scale 2.
    """
    return rounds + (scale > 1) if hole else math.ceil(rounds * max(scale, 2) / 3)


def _half_octaves(count: int) -> list[float]:
    return [2 ** (level / 2) for level in reversed(range(count))]


def place_patches(
    canvas: Canvas,
    exemplar: Exemplar,
    libraries: Mapping[float, Future[Library | None]],
    rounds: int,
    guess: Floats,
    lack: float,
    sharp: bool,
    rng: Rng,
    progress: Progress,
) -> Floats:
    """Return a first guess at a canvas, rebuilt from the library of each scale in turn.

    `lack` is `Exemplar.lack` of the guess. If `sharp` is true, the contrast and the grain that
    blending removes are restored.
    """
    planes = np.concatenate([guess, exemplar.contrast(canvas, guess)])
    placement, novelty = None, None
    contrast = float(planes[-1, canvas.drawn].mean())
    # Coarse levels are skipped if the guess lacks little, because their patches would put objects
    # on an empty background, or shift the phase of a periodic pattern.
    coarsest = max(lack * canvas.depth / _COARSEST_DEPTH_PIXELS, 1) if canvas.hole else math.inf
    scales = [scale for scale in libraries if scale <= coarsest]
    for scale, part in zip(scales, progress.split(*[1 / scale for scale in scales]), strict=True):
        part.report("Indexing real patches", 0.0)
        if library := libraries[scale].result():
            novelty = _novelty(canvas, library) if novelty is None else novelty
            level = Level(exemplar, library, canvas, novelty, lack)
            steps = rounds_at(scale, rounds, canvas.hole)
            placement = level.refine(planes, contrast, placement, steps, sharp, rng, part)
            part.report("Placing real patches", 1.0, planes[:-1])
    return planes[:-1]


def _novelty(canvas: Canvas, coarsest: Library) -> Floats:
    """Return 0 where a fill follows its rim, and 1 where it should be like the whole example.

    The rim has no influence beyond a few widths of the largest patch. A hole is that deep only if
    the example is too small for larger patches, or if the settings limit the scales.
    """
    if not canvas.hole:
        return canvas.free.astype(np.float32)
    return (canvas.depths / np.float32(2 * coarsest.side * coarsest.scale) - 1).clip(0, 1)


class Level:
    """The part of a canvas that patches reach, on the grid of one library."""

    def __init__(
        self, exemplar: Exemplar, library: Library, canvas: Canvas, novelty: Floats, lack: float
    ) -> None:
        self._library, self._canvas = library, canvas
        self._bonus = lack * _RARITY_BONUS_SHARE
        side, scale = library.side, library.scale
        margin = max(canvas.shape) if canvas.periodic else int(side * scale)
        self._box = box = around(canvas.drawn, margin)
        self._grid = Patches(shrunk(boxes.extent(box), scale), side, _WINDOW_EXPONENT)
        self._field = NeighbourField(library, self._grid)
        maps = np.array([canvas.free[box], canvas.drawn[box], novelty[box]])
        share, drawn, self._novelty = self._resized(maps).clip(0, 1)
        self._free, self._known = share > 0.5, share < 0.05
        self._weights = np.maximum(1 - share, _FREE_PIXEL_WEIGHT)[None]
        self._free_shares = box_sums(self._free, side) / np.float32(side ** len(box))
        self._near = box_sums(drawn > 0.05, side - 2) > 0
        self._stride = 2 if scale >= 2 or side <= 5 else 3
        guide = None if canvas.guide is None else self._resized(cropped(canvas.guide, box))
        self._guides = [] if guide is None else [guide]
        self._groups = exemplar.groups_of(guide, self._grid.shape)
        self._corner = np.array(boxes.corner(box))[:, None]
        self._target_step = np.divide(boxes.extent(box), self._grid.shape)[:, None]
        self._source_step = np.divide(exemplar.region.shape, library.shape)[:, None]

    def refine(
        self,
        planes: Floats,
        contrast: float,
        coarser: Placement | None,
        rounds: int,
        sharp: bool,
        rng: Rng,
        progress: Progress,
    ) -> Placement | None:
        """Refine the planes in place, and return where the last round's patches were placed.

        Detail that is finer than the grid is kept.
        """
        if not self._near[(np.s_[:: self._stride],) * self._near.ndim].any():
            return coarser
        planes = cropped(planes, self._box)
        current = start = self._resized(planes)
        # New texture inherits no matches at full resolution, where they would copy the example.
        if coarser and (self._canvas.hole or self._library.scale > 1):
            current = self._blended(current, *self._inherited(coarser), sharp, None)
        for rounds_left, part in progress.over(range(rounds, 0, -1)):
            centres = self._inside(jittered(self._near, self._stride, rng))
            propagate = self._propagating(centres, rounds_left == 1)
            matches = self._match(self._queries(current, contrast), centres, propagate, part)
            grain = rng if self._library.scale == 1 else None
            current = self._blended(current, centres, matches, sharp and rounds_left == 1, grain)
        change = resize(current - start, planes.shape[1:], self._canvas.periodic)
        planes += change * self._canvas.free[self._box]
        sources = np.array(np.unravel_index(matches.centres, self._library.shape))
        targets = (centres + 0.5) * self._target_step + self._corner
        return Placement(targets, (sources + 0.5) * self._source_step, matches.turns)

    def _propagating(self, centres: Ints, last: bool) -> Mask:
        """Return which patches may continue their neighbours' matches.

        At full resolution, continued matches would copy whole areas of the example wherever no rim
        interrupts them. So at that resolution they are not allowed in new texture, nor for the
        inner patches of a wide hole in the `last` round.
        """
        inner = self._free_shares[tuple(centres)] >= _INNER_FREE_SHARE
        wide = self._canvas.hole and self._canvas.depth > 2 * self._library.side
        cloning = inner & (last and wide) | (self._novelty[tuple(centres)] > 0)
        return ~cloning | (self._library.scale > 1)

    def _queries(self, planes: Floats, contrast: float) -> Floats:
        """Return the planes to match, with any guide.

        Each round loses some contrast, and with it sparse features such as spots. So inside a hole
        the plane of contrast is amplified, by up to the ratio of the initial mean `contrast` to the
        present mean.
        """
        queries = np.concatenate([planes, *self._guides])
        if self._canvas.hole and self._free.any():
            ratio = np.clip(
                contrast / (planes[-1, self._free].mean() + 1e-20), 1, _MAX_CONTRAST_FACTOR
            )
            queries[len(planes) - 1] *= ratio ** (self._free * self._free_shares**2)
        return queries

    def _resized(self, planes: Floats) -> Floats:
        return resize(planes, self._grid.shape, self._canvas.periodic)

    def _at(self, centres: Ints) -> Ints:
        """Return the addresses of the patches around some centres, (axes, count)."""
        return self._grid.at(centres - self._grid.side // 2)

    def _inside(self, centres: Ints) -> Ints:
        """Return the centres moved so that no patch leaves a canvas that does not wrap around."""
        lengths = np.array(self._grid.shape)[:, None]
        if self._canvas.periodic:
            return centres % lengths
        margins = np.minimum(self._grid.side // 2, (lengths - 1) // 2)
        return centres.clip(margins, lengths - 1 - margins)

    def _inherited(self, coarser: Placement) -> tuple[Ints, Matches]:
        """Return the centres and the matches that repeat a coarser level's matches on this grid.

        Small features such as spots, which the coarser level could not resolve, thus enter the fill
        with their patches.
        """
        exact = (coarser.targets - self._corner) / self._target_step - 0.5
        centres = self._inside(np.rint(exact).astype(int))
        moves = np.einsum("nij,jn->in", symmetries(len(exact))[coarser.turns], centres - exact)
        sources = np.rint(coarser.sources / self._source_step - 0.5 + moves).astype(int)
        flat = np.ravel_multi_index(tuple(sources), self._library.shape, "clip").astype(np.int32)
        kept = self._library.usable[flat] & (self._free_shares[tuple(centres)] >= _INNER_FREE_SHARE)
        matches = Matches.none(kept.sum())._replace(centres=flat[kept], turns=coarser.turns[kept])
        self._field.note(self._at(centres[:, kept]), matches)
        return centres[:, kept], matches

    def _blended(
        self, planes: Floats, centres: Ints, matches: Matches, sharp: bool, grain: Rng | None
    ) -> Floats:
        """Return the planes with free pixels blended. Patches with known pixels count most."""
        confidences = np.sqrt(np.maximum(1 - self._free_shares[tuple(centres)], _FREE_PIXEL_WEIGHT))
        blend = Blend(self._library, self._grid, self._at(centres), matches, confidences, planes)
        if sharp:
            blend.restore_contrast(grain)
        return np.where(self._free, blend.joined(self._known), planes)

    def _match(self, planes: Floats, centres: Ints, propagate: Mask, progress: Progress) -> Matches:
        """Return the matches of the patches at some centres, and update new texture's charges."""
        library, addresses = self._library, self._at(centres)
        novelty, groups = self._novelty[tuple(centres)], self._groups[tuple(centres)]
        bonuses = self._bonus * self._free_shares[tuple(centres)] ** 1.5
        slopes, offsets = np.zeros((2, groups.max() + 1, len(library.axes)), np.float32)
        group_weights = {group: novelty * (groups == group) for group in library.means}
        group_weights = {
            group: weights
            for group, weights in group_weights.items()
            if weights.sum() > _MIN_NEW_PATCHES
        }
        for group, weights in group_weights.items():
            slopes[group], offsets[group] = self._moment_match(planes, addresses, weights, group)
        batch_matches, moved_planes = [], library.components + 1
        for batch in batches(len(addresses)):
            progress.report("Placing real patches", batch.start / len(addresses))
            patches = self._grid.cut(planes, addresses[batch])
            weights = self._grid.cut(self._weights, addresses[batch])[:, 0]
            if group_weights:
                points, batch_groups = library.coordinates(patches), groups[batch]
                moves = (
                    novelty[batch, None] * (points * slopes[batch_groups] + offsets[batch_groups])
                ) @ library.axes
                patches[:, :moved_planes] += moves.reshape(patches.shape)[:, :moved_planes]
            batch_matches.append(
                self._field.match(
                    addresses[batch], patches, weights, bonuses[batch], propagate[batch]
                )
            )
        matches = Matches(*map(np.concatenate, zip(*batch_matches, strict=True)))
        for group, weights in group_weights.items():
            members = np.flatnonzero(library.groups == group)
            uses = np.bincount(matches.entries + 1, weights, len(library.groups) + 1)[members + 1]
            step = _CHARGE_STEP_DISTANCES * np.median(matches.distances[groups == group])
            self._field.charges[members] += step * np.minimum(uses - uses.mean(), 3)
        return matches

    def _moment_match(
        self, planes: Floats, addresses: Ints, weights: Floats, group: int
    ) -> tuple[Floats, Floats]:
        """Return the slope and offset of the move that gives patches the moments of a group."""
        subset = np.flatnonzero(weights)
        subset = subset[:: 1 + len(subset) // 2048]
        points = self._library.coordinates(self._grid.cut(planes, addresses[subset]))
        mean = np.average(points, axis=0, weights=weights[subset])
        variance = np.average((points - mean) ** 2, axis=0, weights=weights[subset])
        gain = (self._library.spreads[group] / np.sqrt(variance + 1e-12)).clip(0.5, 3)
        return gain - 1, self._library.means[group] - gain * mean
