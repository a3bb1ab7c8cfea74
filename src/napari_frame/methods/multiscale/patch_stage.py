"""The stage of real patches: from coarse to fine, each patch becomes its nearest real one.

A patch is a vector-valued filter, and the example's own patches are the finest bins of its
histogram. The charge for using one is the multiplier of that bin.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_frame.arrays.resample import resize, shrunk
from napari_frame.features.patches import Patches
from napari_frame.hints import Floats, Ints
from napari_frame.methods.multiscale.blending import Blend
from napari_frame.methods.multiscale.exemplar import Exemplar
from napari_frame.methods.multiscale.layout import Layout
from napari_frame.methods.multiscale.library import Library, batches
from napari_frame.methods.multiscale.search import Matches, NeighbourField
from napari_frame.methods.multiscale.settings import MultiscaleSettings
from napari_frame.progress import Progress

#: The weight in a distance of a free pixel, beside 1 for a known one.
_GUESS = 0.04
#: At some depths in a hole, the share of a patch's rarity that is taken off its distance. Where
#: the rim does not decide, a few average patches would otherwise win everywhere. Quiet ground
#: counts as shallow throughout, since there they should win.
_DEPTHS, _BONUSES = (0, 12), (0.17, 0.45)
#: The step of the charge for each use of a patch, in units of the median distance.
_CHARGE = 0.3
#: The power of the sine window that patches are blended under.
_TAPER = 1.3
#: A scale is used in a hole that is at least this many of its pixels deep.
_LEAST_DEPTH = 3.0
#: In a hole deeper than this, matches that continue each other at full resolution run on with no
#: rim to break them up, and become a clone.
_CLONING_DEPTH = 24
#: Patches of less novelty than this in all are too few to have a histogram.
_LEAST_NOVELTY = 100


class Sources(NamedTuple):
    """For each flat pixel: the flat index in the exemplar that it follows, or -1, and its turn."""

    indices: Ints
    turns: Ints


def place_patches(
    planes: Floats,
    layout: Layout,
    exemplar: Exemplar,
    settings: MultiscaleSettings,
    sharp: bool,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[Floats, Sources]:
    """Return the values rebuilt from real patches, and where each pixel came from.

    `planes` are the values and then their local contrast. A `sharp` result is given back the
    contrast and the grain that blending takes away.
    """
    deepest = max(layout.depth.max() / _LEAST_DEPTH, 1) if layout.hole else np.inf
    scales = [scale for scale in settings.scale_factors if scale <= deepest]
    for scale, part in zip(scales, progress.split(*[1 / s for s in scales]), strict=True):
        part.report("Indexing real patches", 0.0)
        if library := exemplar.library(scale, layout.hole):
            level = _Level(library, layout, scale)
            planes = level.refine(planes, settings.patch_steps, sharp, rng, part)
            part.report("Placing real patches", 1.0, planes[:-1])
    return planes[:-1], level.sources()


class _Level:
    """The torus on the grid of one library."""

    def __init__(self, library: Library, layout: Layout, scale: float) -> None:
        self._library, self._layout, self._finest = library, layout, scale == 1
        self._grid = Patches(shrunk(layout.free.shape, scale), library.side, _TAPER)
        self._field = NeighbourField(library, self._grid)
        self._propagate = not self._finest or bool(layout.depth.max() <= _CLONING_DEPTH)
        bonuses = np.interp(layout.depth * layout.relative_contrast**3, _DEPTHS, _BONUSES)
        maps = np.array([layout.free, layout.inside, layout.novelty, bonuses], np.float32)
        share, inside, self._novelty, self._bonuses = self._resized(maps).clip(0, 1)
        self._free, self._known = share > 0.5, share < 0.05
        self._weights = np.maximum((1 - share) * inside, _GUESS)[None]
        self._stride = 2 if scale >= 2 or library.side <= 5 else 3
        near = ndimage.maximum_filter(~self._known & (inside > 0.5), library.side - 2, mode="wrap")
        every = (slice(None, None, self._stride),) * near.ndim
        self._cells = np.multiply(np.nonzero(near[every]), self._stride)

    def refine(
        self, planes: Floats, rounds: int, sharp: bool, rng: np.random.Generator, progress: Progress
    ) -> Floats:
        """Return the planes after some rounds. Detail that is finer than the grid is kept."""
        if not self._free.any() or not self._cells.size:
            return planes
        current = start = self._resized(planes)
        for left, part in zip(range(rounds, 0, -1), progress.split(*[1] * rounds), strict=True):
            # A regular lattice would see only one phase of a pattern with the same period.
            centres = self._cells + rng.integers(self._stride, size=self._cells.shape)
            centres %= np.reshape(self._grid.shape, (-1, 1))
            names = self._grid.at(centres - self._grid.side // 2)
            matches = self._match(current, names, tuple(centres), part)
            blend = Blend(self._library, self._grid, names, matches, current)
            if sharp and left == 1:
                blend.restore_contrast(rng if self._finest else None)
            current = np.where(self._free, blend.joined(self._known), current)
        return planes + resize(current - start, planes.shape[1:], periodic=True) * self._layout.free

    def sources(self) -> Sources:
        """Return where each pixel of the grid was last taken from."""
        return Sources(self._field.sources, self._library.turns[self._field.entries])

    def _resized(self, planes: Floats) -> Floats:
        return resize(planes, self._grid.shape, periodic=True)

    def _match(
        self, planes: Floats, names: Ints, centres: tuple[Ints, ...], progress: Progress
    ) -> Matches:
        """Return the matches of the named patches, and charge for those of new texture."""
        library, novelty, bonuses = self._library, self._novelty[centres], self._bonuses[centres]
        new = bool(novelty.sum() > _LEAST_NOVELTY)
        slope, offset = self._moment_match(planes, names, novelty) if new else (0.0, 0.0)
        found = []
        for batch in batches(len(names)):
            progress.report("Placing real patches", batch.start / len(names))
            patches = self._grid.cut(planes, names[batch])
            weights = self._grid.cut(self._weights, names[batch])[:, 0]
            if new:
                moves = novelty[batch, None] * (library.coordinates(patches) * slope + offset)
                patches += (moves @ library.axes).reshape(patches.shape)
            found.append(
                self._field.match(names[batch], patches, weights, bonuses[batch], self._propagate)
            )
        matches = Matches(*map(np.concatenate, zip(*found, strict=True)))
        if new:
            uses = np.bincount(matches.entries, novelty, len(library.centres))
            excess = np.minimum(uses - uses.mean(), 3)
            self._field.charges += _CHARGE * np.median(matches.distances) * excess
        return matches

    def _moment_match(self, planes: Floats, names: Ints, weights: Floats) -> tuple[Floats, Floats]:
        """Return the slope and offset of the move that gives patches the library's moments."""
        some = np.flatnonzero(weights)
        some = some[:: 1 + len(some) // 2048]
        points = self._library.coordinates(self._grid.cut(planes, names[some]))
        mean = np.average(points, axis=0, weights=weights[some])
        variance = np.average((points - mean) ** 2, axis=0, weights=weights[some])
        gain = (self._library.spread / np.sqrt(variance + 1e-12)).clip(0.5, 3)
        return gain - 1, self._library.mean - gain * mean
