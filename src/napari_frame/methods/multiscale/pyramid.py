"""The loop from coarse to fine, in which each patch is replaced by its nearest real patch.

In FRAME's terms, a patch is a vector-valued filter, and the example's patches are the finest bins
of its histogram. A real patch's charge, a cost that rises while the patch is used too often, is the
Lagrange multiplier of that bin.
"""

import math
from collections.abc import Mapping
from concurrent.futures import Future
from typing import NamedTuple

import numpy as np

from napari_frame.arrays import boxes
from napari_frame.arrays.canvas import Canvas, around, cropped
from napari_frame.arrays.resample import box_sums, resize, shrunk, subsample
from napari_frame.hints import Floats, Ints, Mask, Rng
from napari_frame.methods.gaussian_field import Spectrum
from napari_frame.progress import Progress
from .blend import Blend, moment_match
from .exemplar import Exemplar
from .library import SIDE, Library
from .patches import Patches, batches, jittered, symmetries
from .search import Matches, NeighbourField, charge_changes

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
#: Any other patch gets that bonus times its free share to this power.
_RARITY_BONUS_EXPONENT = 1.5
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
#: The mean and the variance of a group's patches are measured on at most this many of them.
_MOMENT_PATCHES = 2048
#: The limits of the factor by which each coordinate of those patches is stretched.
_MOMENT_GAIN_LIMITS = (0.5, 3)
#: A pixel of a coarse grid counts as known if less than this share of its area is free.
_NEGLIGIBLE_SHARE = 0.05


class Placement(NamedTuple):
    """The centres of patches in the canvas and in the exemplar, and the symmetry between them.

    `targets` and `sources` are (axes, count), in pixels of the full resolution.
    """

    targets: Floats
    sources: Floats
    turns: Ints


def hole_scales(canvas: Canvas, count: int | None) -> list[float]:
    """Return how many times coarser than the image each level is, from coarse to fine.

    The levels start where the hole is two or three pixels deep, and are an octave apart. If a
    `count` is given, there are at most `count` levels, half an octave apart.
    """
    patches_across = min(canvas.shape) / SIDE[len(canvas.shape)]
    coarsest = max(min(canvas.depth / _COARSEST_DEPTH_PIXELS, patches_across), 1)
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
        is_correlated = covariance >= _MIN_SHAPE_CORRELATION * covariance.max()
        lags = np.argwhere(is_correlated) - len(covariance) // 2
        largest_side = min(2 * np.linalg.norm(lags, axis=1).max(), width / _PATCHES_ACROSS)
        octaves = math.log2(max(largest_side / SIDE[covariance.ndim], 1))
        count = max(1 + round(2 * octaves), _MIN_TEXTURE_SCALES)
    return _half_octaves(count)


def rounds_at(scale: float, rounds: int, hole: bool) -> int:
    """Return the number of rounds on one level.

    Coarse levels get more rounds, because they cost little and decide the shapes. In new texture,
    `rounds` is the number for the level at scale 3. Levels finer than scale 2 get the same number
    as the level at scale 2.
    """
    if hole:
        return rounds + 1 if scale > 1 else rounds
    return math.ceil(rounds * max(scale, 2) / 3)


def _half_octaves(count: int) -> list[float]:
    return [2 ** (level / 2) for level in reversed(range(count))]


class Pyramid:
    """A first `guess` at a canvas, and the library of each scale from which it is rebuilt.

    Attributes
    ----------
    missing_structure
        For a hole, `Exemplar.missing_structure` of the guess. For new texture, 1.
    """

    def __init__(
        self,
        canvas: Canvas,
        guess: Floats,
        exemplar: Exemplar,
        libraries: Mapping[float, Future[Library | None]],
    ) -> None:
        self._canvas, self._exemplar, self._libraries = canvas, exemplar, libraries
        self._planes = np.concatenate([guess, exemplar.initial_contrast(canvas, guess)])
        self._mean_contrast = float(self._planes[-1, canvas.to_fill].mean())
        self._scales, self.missing_structure = list(libraries), 1.0
        if canvas.hole:
            # Coarse levels are skipped if the guess lacks little, because their patches would put
            # objects on an empty background, or shift the phase of a periodic pattern.
            self.missing_structure = exemplar.missing_structure(canvas, guess)
            coarsest = max(self.missing_structure * canvas.depth / _COARSEST_DEPTH_PIXELS, 1)
            self._scales = [scale for scale in libraries if scale <= coarsest]

    def fill(self, rounds: int, rng: Rng, progress: Progress, sharp: bool = True) -> Floats:
        """Return the guess, rebuilt from the real patches of each scale in turn.

        If `sharp` is true, the contrast and the grain that blending removes are restored.
        """
        canvas, planes = self._canvas, self._planes.copy()
        placement, new_shares = None, None
        parts = progress.split(*[1 / scale for scale in self._scales])
        for scale, part in zip(self._scales, parts, strict=True):
            part.report("Indexing real patches", 0.0)
            if library := self._libraries[scale].result():
                if new_shares is None:
                    new_shares = _new_texture_shares(canvas, library)
                demands = Demands(new_shares, self.missing_structure, self._mean_contrast, sharp)
                level = Level(self._exemplar, library, canvas, demands)
                level_rounds = rounds_at(scale, rounds, canvas.hole)
                placement = level.refine(planes, placement, level_rounds, rng, part)
                part.report("Placing real patches", 1.0, planes[:-1])
        return planes[:-1]


def _new_texture_shares(canvas: Canvas, coarsest: Library) -> Floats:
    """Return 0 where a fill follows its rim, and 1 where it should be like the whole example.

    The rim has no influence beyond a few widths of the largest patch. A hole is that deep only if
    the example is too small for larger patches, or if the settings limit the scales.
    """
    if not canvas.hole:
        return canvas.free.astype(np.float32)
    return (canvas.depths / np.float32(2 * coarsest.side * coarsest.scale) - 1).clip(0, 1)


class Demands(NamedTuple):
    """What a level must achieve besides finding near patches. The defaults suit new texture.

    Attributes
    ----------
    new_shares
        How far each pixel of the canvas counts as new texture, from 0 to 1. New texture is given
        the moments of the example's patches, and is charged for overusing any of them.
    missing_structure, sharp
        As in `Pyramid`. The more structure is missing, the more rare patches are favoured.
    mean_contrast
        The mean local contrast that the inside of a hole should keep.
    """

    new_shares: Floats
    missing_structure: float = 1.0
    mean_contrast: float = 0.0
    sharp: bool = True


class Level:
    """The part of a canvas that patches reach, on the grid of one library."""

    def __init__(
        self, exemplar: Exemplar, library: Library, canvas: Canvas, demands: Demands
    ) -> None:
        self._library, self._canvas, self._demands = library, canvas, demands
        side, scale = library.side, library.scale
        margin = max(canvas.shape) if canvas.periodic else int(side * scale)
        self._box = box = around(canvas.to_fill, margin)
        self._grid = Patches(shrunk(boxes.extent(box), scale), side, _WINDOW_EXPONENT)
        self._field = NeighbourField(library, self._grid)
        maps = np.array([canvas.free[box], canvas.to_fill[box], demands.new_shares[box]])
        free_shares, wanted_shares, self._new_shares = self._on_grid(maps).clip(0, 1)
        self._free, self._known = free_shares > 0.5, free_shares < _NEGLIGIBLE_SHARE
        self._weights = np.maximum(1 - free_shares, _FREE_PIXEL_WEIGHT)[None]
        self._patch_free_shares = box_sums(self._free, side) / np.float32(side ** len(box))
        self._near_wanted = box_sums(wanted_shares > _NEGLIGIBLE_SHARE, side - 2) > 0
        self._stride = 2 if scale >= 2 or side <= 5 else 3
        guide = None if canvas.guide is None else self._on_grid(cropped(canvas.guide, box))
        self._guides = [] if guide is None else [guide]
        self._groups = exemplar.groups_of(guide, self._grid.shape)
        self._corner = np.array(boxes.corner(box))[:, None]
        # The exact size of a pixel of the grid and of the library, since their shapes are rounded.
        self._target_step = np.divide(boxes.extent(box), self._grid.shape)[:, None]
        self._source_step = np.divide(exemplar.region.shape, library.shape)[:, None]

    def refine(
        self, planes: Floats, coarser: Placement | None, rounds: int, rng: Rng, progress: Progress
    ) -> Placement | None:
        """Refine the planes in place, and return where the last round's patches were placed.

        The planes are the canvas's components and then its local contrast. Detail that is finer
        than the grid is kept.
        """
        if not self._near_wanted[(np.s_[:: self._stride],) * self._near_wanted.ndim].any():
            return coarser
        planes, sharp = cropped(planes, self._box), self._demands.sharp
        current = start = self._on_grid(planes)
        grain_rng = rng if self._library.scale == 1 else None
        # New texture inherits no matches at full resolution, where they would copy the example.
        if coarser and (self._canvas.hole or self._library.scale > 1):
            current = self._blend(current, *self._inherit(coarser), sharp, None)
        for number, part in progress.over(range(1, rounds + 1)):
            is_last = number == rounds
            centres = self._keep_inside(jittered(self._near_wanted, self._stride, rng))
            propagate = self._may_propagate(centres, is_last)
            matches = self._match(self._query_planes(current), centres, propagate, part)
            current = self._blend(current, centres, matches, sharp and is_last, grain_rng)
        change = resize(current - start, planes.shape[1:], self._canvas.periodic)
        planes += change * self._canvas.free[self._box]
        sources = np.array(np.unravel_index(matches.centres, self._library.shape))
        targets = (centres + 0.5) * self._target_step + self._corner
        return Placement(targets, (sources + 0.5) * self._source_step, matches.turns)

    def _may_propagate(self, centres: Ints, is_last_round: bool) -> Mask:
        """Return which patches may continue their neighbours' matches.

        At full resolution, continued matches would copy whole areas of the example wherever no rim
        interrupts them. So at that resolution they are not allowed in new texture, nor for the
        inner patches of a wide hole in the last round.
        """
        is_inner = self._patch_free_shares[tuple(centres)] >= _INNER_FREE_SHARE
        is_wide = self._canvas.hole and self._canvas.depth > 2 * self._library.side
        is_new = self._new_shares[tuple(centres)] > 0
        would_copy = is_new | (is_inner & (is_wide and is_last_round))
        return ~would_copy | (self._library.scale > 1)

    def _query_planes(self, planes: Floats) -> Floats:
        """Return the planes to match, with any guide.

        Each round loses some contrast, and with it sparse features such as spots. So inside a hole
        the plane of contrast is amplified, by up to the ratio of its demanded to its present mean.
        """
        queries = np.concatenate([planes, *self._guides])
        if self._canvas.hole and self._free.any():
            ratio = self._demands.mean_contrast / (planes[-1, self._free].mean() + 1e-20)
            exponents = self._free * self._patch_free_shares**2
            queries[len(planes) - 1] *= np.clip(ratio, 1, _MAX_CONTRAST_FACTOR) ** exponents
        return queries

    def _on_grid(self, planes: Floats) -> Floats:
        return resize(planes, self._grid.shape, self._canvas.periodic)

    def _keep_inside(self, centres: Ints) -> Ints:
        """Return the centres moved so that no patch leaves a canvas that does not wrap around."""
        lengths = np.array(self._grid.shape)[:, None]
        if self._canvas.periodic:
            return centres % lengths
        margins = np.minimum(self._grid.side // 2, (lengths - 1) // 2)
        return centres.clip(margins, lengths - 1 - margins)

    def _inherit(self, coarser: Placement) -> tuple[Ints, Matches]:
        """Return the centres and the matches that repeat a coarser level's matches on this grid.

        Small features such as spots, which the coarser level could not resolve, thus enter the fill
        with their patches.
        """
        exact = (coarser.targets - self._corner) / self._target_step - 0.5
        centres = self._keep_inside(np.rint(exact).astype(int))
        # A source moves as far as its centre was rounded or kept inside, in its own orientation.
        moves = np.einsum("nij,jn->in", symmetries(len(exact))[coarser.turns], centres - exact)
        sources = np.rint(coarser.sources / self._source_step - 0.5 + moves).astype(int)
        flat = np.ravel_multi_index(tuple(sources), self._library.shape, "clip").astype(np.int32)
        is_inner = self._patch_free_shares[tuple(centres)] >= _INNER_FREE_SHARE
        kept = self._library.usable[flat] & is_inner
        matches = Matches.none(kept.sum())._replace(centres=flat[kept], turns=coarser.turns[kept])
        self._field.record(self._grid.around(centres[:, kept]), matches)
        return centres[:, kept], matches

    def _blend(
        self, planes: Floats, centres: Ints, matches: Matches, sharp: bool, grain_rng: Rng | None
    ) -> Floats:
        """Return the planes with free pixels blended. Patches with known pixels count most."""
        known_shares = 1 - self._patch_free_shares[tuple(centres)]
        confidences = np.sqrt(np.maximum(known_shares, _FREE_PIXEL_WEIGHT))
        addresses = self._grid.around(centres)
        blend = Blend(self._library, self._grid, addresses, matches, confidences, planes)
        if sharp:
            blend.restore_contrast(grain_rng)
        return np.where(self._free, blend.joined_to(self._known), planes)

    def _match(self, planes: Floats, centres: Ints, propagate: Mask, progress: Progress) -> Matches:
        """Return the matches of the patches at some centres, and update new texture's charges.

        Blending loses variance, so patches of new texture are first moved toward the mean and the
        variance that their group has in the library.
        """
        library, addresses = self._library, self._grid.around(centres)
        new_shares, groups = self._new_shares[tuple(centres)], self._groups[tuple(centres)]
        full_bonus = self._demands.missing_structure * _RARITY_BONUS_SHARE
        bonuses = full_bonus * self._patch_free_shares[tuple(centres)] ** _RARITY_BONUS_EXPONENT
        slopes, offsets = np.zeros((2, groups.max() + 1, len(library.axes)), np.float32)
        new_groups = {}
        for group in library.moments:
            if (shares := new_shares * (groups == group)).sum() > _MIN_NEW_PATCHES:
                new_groups[group] = shares
                subset = subsample(np.flatnonzero(shares), _MOMENT_PATCHES)
                points = library.coordinates(self._grid.cut(planes, addresses[subset]))
                slopes[group], offsets[group] = moment_match(
                    points, shares[subset], library.moments[group], _MOMENT_GAIN_LIMITS
                )
        results, unguided = [], np.s_[:, : library.components + 1]
        for batch in batches(len(addresses)):
            progress.report("Placing real patches", batch.start / len(addresses))
            patches = self._grid.cut(planes, addresses[batch])
            weights = self._grid.cut(self._weights, addresses[batch])[:, 0]
            if new_groups:
                moves = (
                    library.coordinates(patches) * slopes[groups[batch]] + offsets[groups[batch]]
                )
                changes = (new_shares[batch, None] * moves) @ library.axes
                patches[unguided] += changes.reshape(patches.shape)[unguided]
            queries = addresses[batch], patches, weights, bonuses[batch], propagate[batch]
            results.append(self._field.match(*queries))
        matches = Matches(*map(np.concatenate, zip(*results, strict=True)))
        for group, shares in new_groups.items():
            entries = np.flatnonzero(library.groups == group)
            # The counts are shifted by 1, since a match's entry may be -1.
            uses = np.bincount(matches.entries + 1, shares, len(library.groups) + 1)[entries + 1]
            self._field.charges[entries] += charge_changes(
                uses - uses.mean(), matches.distances[groups == group], _CHARGE_STEP_DISTANCES
            )
        return matches
