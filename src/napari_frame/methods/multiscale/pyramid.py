"""The loop from coarse to fine, in which each patch becomes its nearest real one.

A patch is a vector-valued filter, and the example's own patches are the finest bins of its
histogram. The charge for using one is the multiplier of that bin.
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

#: On the coarsest level a hole is from this deep to twice as deep, in that level's pixels.
_COARSEST_DEPTH = 1.5
#: Pixels whose correlation is at least this belong to one shape.
_CORRELATED = 0.2
#: The largest patch of new texture fits this many times across the example.
_PATCHES_ACROSS = 4
#: New texture has at least this many scales, since shapes reach further than their correlation.
_LEAST_SCALES = 5
#: The weight in a distance of a free pixel, beside 1 for a known one.
_FREE_WEIGHT = 0.012
#: A patch with no known pixel takes this share of an entry's rarity off its distance. Where the
#: rim does not decide, a few average patches would otherwise win everywhere.
_BONUS = 0.5
#: The step of the charge for each use of a patch, in units of the median distance.
_CHARGE = 0.3
#: The power of the sine window that patches are blended under.
_TAPER = 1.5
#: A patch is an inner one if this share of it is free. The rim decides the others.
_INNER_SHARE = 0.8
#: A hole asks for at most this many times the contrast that it has.
_MOST_BOOST = 1.5
#: Fewer patches of new texture than this are too few to have a histogram.
_LEAST_NEW_PATCHES = 100


class Placement(NamedTuple):
    """Where patches lie in the canvas and in the exemplar, (axes, count), at full resolution."""

    targets: Floats
    sources: Floats
    turns: Ints


def hole_scales(canvas: Canvas, count: int | None) -> list[float]:
    """Return how many times coarser than the image each level is, from coarse to fine.

    They start where the hole is two or three pixels deep, and are an octave apart. Given a `count`,
    there are at most so many, half an octave apart.
    """
    coarsest = max(
        min(canvas.depth / _COARSEST_DEPTH, min(canvas.shape) / SIDE[len(canvas.shape)]), 1
    )
    if count is None:
        return [2.0**octave for octave in range(int(math.log2(coarsest)), -1, -1)]
    return [scale for scale in _half_octaves(count) if scale <= coarsest]


def texture_scales(spectrum: Spectrum, width: int, count: int | None) -> list[float]:
    """Return the same for new texture, which has no rim to hold it and takes half octaves.

    Without a `count`, the largest patch spans all lags at which the example is still correlated,
    as far as the example's `width` has room for several. Otherwise its layout would be copied.
    """
    if count is None:
        covariance = np.abs(spectrum.covariance.sum(axis=0))
        lags = np.argwhere(covariance >= _CORRELATED * covariance.max()) - len(covariance) // 2
        span = min(2 * np.linalg.norm(lags, axis=1).max(), width / _PATCHES_ACROSS)
        count = max(1 + round(2 * math.log2(max(span / SIDE[covariance.ndim], 1))), _LEAST_SCALES)
    return _half_octaves(count)


def rounds_at(scale: float, rounds: int, hole: bool) -> int:
    """Return the rounds of one level. Coarse levels cost little and decide shapes, so get more.

    In new texture, `rounds` are those of the level on which the image is three times smaller. Levels
    that are finer than half size get as many as that one.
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

    `lack` is `Exemplar.lack` of the guess. A `sharp` result is given back the contrast and the
    grain that blending takes away.
    """
    planes = np.concatenate([guess, exemplar.contrast(canvas, guess)])
    placement, novelty = None, None
    contrast = float(planes[-1, canvas.drawn].mean())
    # Coarse patches would bring objects onto empty ground, and shift the phase of a weave.
    coarsest = max(lack * canvas.depth / _COARSEST_DEPTH, 1) if canvas.hole else math.inf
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

    The rim has no say beyond a few of the largest patches. A hole is that deep only if the example
    is too small for larger ones.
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
        self._bonus = lack * _BONUS
        side, scale = library.side, library.scale
        margin = max(canvas.shape) if canvas.periodic else int(side * scale)
        self._box = box = around(canvas.drawn, margin)
        self._grid = Patches(shrunk(boxes.extent(box), scale), side, _TAPER)
        self._field = NeighbourField(library, self._grid)
        maps = np.array([canvas.free[box], canvas.drawn[box], novelty[box]])
        share, drawn, self._novelty = self._resized(maps).clip(0, 1)
        self._free, self._known = share > 0.5, share < 0.05
        self._weights = np.maximum(1 - share, _FREE_WEIGHT)[None]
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
        """Change the planes by some rounds of patches, and return where the last were placed.

        Detail that is finer than the grid is kept.
        """
        if not self._near[(np.s_[:: self._stride],) * self._near.ndim].any():
            return coarser
        planes = cropped(planes, self._box)
        current = start = self._resized(planes)
        if coarser and (self._canvas.hole or self._library.scale > 1):  # Or it would be a clone.
            current = self._blended(current, *self._inherited(coarser), sharp, None)
        for left, part in progress.over(range(rounds, 0, -1)):
            centres = self._inside(jittered(self._near, self._stride, rng))
            propagate = self._propagating(centres, left == 1)
            matches = self._match(self._queries(current, contrast), centres, propagate, part)
            grain = rng if self._library.scale == 1 else None
            current = self._blended(current, centres, matches, sharp and left == 1, grain)
        change = resize(current - start, planes.shape[1:], self._canvas.periodic)
        planes += change * self._canvas.free[self._box]
        sources = np.array(np.unravel_index(matches.centres, self._library.shape))
        targets = (centres + 0.5) * self._target_step + self._corner
        return Placement(targets, (sources + 0.5) * self._source_step, matches.turns)

    def _propagating(self, centres: Ints, last: bool) -> Mask:
        """Return which patches may continue their neighbours' matches.

        At full resolution, in new texture and inside a wide hole, no rim breaks those up and they
        would end as a clone.
        """
        inner = self._free_shares[tuple(centres)] >= _INNER_SHARE
        wide = self._canvas.hole and self._canvas.depth > 2 * self._library.side
        cloning = inner & (last and wide) | (self._novelty[tuple(centres)] > 0)
        return ~cloning | (self._library.scale > 1)

    def _queries(self, planes: Floats, contrast: float) -> Floats:
        """Return the planes to match, with any guide.

        Each round loses some contrast, and with it sparse things such as spots. So the inside of a
        hole asks for as much more as it lacks of the mean `contrast` that it started with.
        """
        queries = np.concatenate([planes, *self._guides])
        if self._canvas.hole and self._free.any():
            ratio = np.clip(contrast / (planes[-1, self._free].mean() + 1e-20), 1, _MOST_BOOST)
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
        """Return the centres and the matches that show a coarser level's places in more detail.

        Small things such as spots, which that level could not see, thus come with their patches.
        """
        exact = (coarser.targets - self._corner) / self._target_step - 0.5
        centres = self._inside(np.rint(exact).astype(int))
        moves = np.einsum("nij,jn->in", symmetries(len(exact))[coarser.turns], centres - exact)
        sources = np.rint(coarser.sources / self._source_step - 0.5 + moves).astype(int)
        flat = np.ravel_multi_index(tuple(sources), self._library.shape, "clip").astype(np.int32)
        kept = self._library.usable[flat] & (self._free_shares[tuple(centres)] >= _INNER_SHARE)
        matches = Matches.none(kept.sum())._replace(centres=flat[kept], turns=coarser.turns[kept])
        self._field.note(self._at(centres[:, kept]), matches)
        return centres[:, kept], matches

    def _blended(
        self, planes: Floats, centres: Ints, matches: Matches, sharp: bool, grain: Rng | None
    ) -> Floats:
        """Return the planes with free pixels replaced. Matches that the rim chose count most."""
        confidences = np.sqrt(np.maximum(1 - self._free_shares[tuple(centres)], _FREE_WEIGHT))
        blend = Blend(self._library, self._grid, self._at(centres), matches, confidences, planes)
        if sharp:
            blend.restore_contrast(grain)
        return np.where(self._free, blend.joined(self._known), planes)

    def _match(self, planes: Floats, centres: Ints, propagate: Mask, progress: Progress) -> Matches:
        """Return the matches of the patches at some centres. Charge for those of new texture."""
        library, addresses = self._library, self._at(centres)
        novelty, groups = self._novelty[tuple(centres)], self._groups[tuple(centres)]
        bonuses = self._bonus * self._free_shares[tuple(centres)] ** 1.5
        slopes, offsets = np.zeros((2, groups.max() + 1, len(library.axes)), np.float32)
        shares = {group: novelty * (groups == group) for group in library.means}
        shares = {group: own for group, own in shares.items() if own.sum() > _LEAST_NEW_PATCHES}
        for group, weights in shares.items():
            slopes[group], offsets[group] = self._moment_match(planes, addresses, weights, group)
        found, moved = [], library.components + 1
        for batch in batches(len(addresses)):
            progress.report("Placing real patches", batch.start / len(addresses))
            patches = self._grid.cut(planes, addresses[batch])
            weights = self._grid.cut(self._weights, addresses[batch])[:, 0]
            if shares:
                points, own = library.coordinates(patches), groups[batch]
                moves = (
                    novelty[batch, None] * (points * slopes[own] + offsets[own])
                ) @ library.axes
                patches[:, :moved] += moves.reshape(patches.shape)[:, :moved]
            found.append(
                self._field.match(
                    addresses[batch], patches, weights, bonuses[batch], propagate[batch]
                )
            )
        matches = Matches(*map(np.concatenate, zip(*found, strict=True)))
        for group, weights in shares.items():
            members = np.flatnonzero(library.groups == group)
            uses = np.bincount(matches.entries + 1, weights, len(library.groups) + 1)[members + 1]
            step = _CHARGE * np.median(matches.distances[groups == group])
            self._field.charges[members] += step * np.minimum(uses - uses.mean(), 3)
        return matches

    def _moment_match(
        self, planes: Floats, addresses: Ints, weights: Floats, group: int
    ) -> tuple[Floats, Floats]:
        """Return the slope and offset of the move that gives patches the moments of a group."""
        some = np.flatnonzero(weights)
        some = some[:: 1 + len(some) // 2048]
        points = self._library.coordinates(self._grid.cut(planes, addresses[some]))
        mean = np.average(points, axis=0, weights=weights[some])
        variance = np.average((points - mean) ** 2, axis=0, weights=weights[some])
        gain = (self._library.spreads[group] / np.sqrt(variance + 1e-12)).clip(0.5, 3)
        return gain - 1, self._library.means[group] - gain * mean
