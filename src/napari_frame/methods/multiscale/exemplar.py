"""The pixels that a model keeps of its example, and what is looked up in them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from napari_frame.arrays.canvas import Canvas, Example, around, cropped, side_by_side
from napari_frame.arrays.encoding import few_values
from napari_frame.arrays.kmeans import cluster, means, nearest_centres
from napari_frame.arrays.resample import (
    block_means,
    box_sums,
    extend_rim,
    interpolate_gaps,
    resize,
    shrunk,
)
from napari_frame.hints import Array, Floats, Ints, Mask, Rng, Shape
from napari_frame.methods.gaussian_field import Spectrum
from .kriging import gradient_spectrum
from .lattice import Lattice
from .library import SIDE, Library, fine_bands, local_contrast
from .patch_mixture import PatchMixture, thin_pixels
from .patches import gap_counts, symmetries

#: A scale is used only if the example holds at least this many whole patches at that scale.
_MIN_WHOLE_PATCHES = 200
#: The most patches that an index holds for filling a hole.
_MAX_HOLE_ENTRIES = 12_000
#: The most patches that an index holds for drawing new texture.
_MAX_TEXTURE_ENTRIES = 24_000
#: At full resolution an index holds at most this share of the patches. Overlapping matches then
#: seldom come from one place, so their blend does not copy the example.
_MAX_INDEXED_SHARE = 0.4
#: A pixel of a coarse grid counts as known if more than this share of its area is known.
_MIN_KNOWN_SHARE = 0.9
#: Thin gaps are interpolated, and not predicted, if a patch holds no more than this many of their
#: pixels on average.
_NEGLIGIBLE_GAPS_PER_PATCH = 0.2
#: Evenness is 1/e when the variance between blocks is this share of the variance within them.
_UNEVENNESS_SCALE = 0.2
#: An example that holds fewer blocks than this cannot be shown to be even.
_MIN_EVENNESS_BLOCKS = 4
#: The width of the empty strip between two examples.
_EXAMPLE_GAP_PIXELS = 4
#: The number of groups into which a guide of intensities is clustered.
_GUIDE_GROUPS = 6
#: The number of the guide's pixels that are sampled for that clustering.
_GUIDE_SAMPLE_PIXELS = 4000


@dataclass(frozen=True, eq=False)
class Exemplar(Example):
    """An `Example` that a model keeps and saves, to draw real patches from.

    It adds two promises. Its values and its guide are 0 outside the region, so a saved model holds
    no pixel that the user left out. And whatever is derived from it, such as a library of patches,
    comes from a fixed seed and is cached, so all holes and tiles share it.
    """

    _memory: dict[tuple[Any, ...], Any] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, examples: Sequence[Example]) -> "Exemplar | None":
        """Return the examples side by side, or None if they hold too few whole patches."""
        shapes = np.array([example.region.shape for example in examples])
        joined_lengths = shapes.sum(axis=0) + _EXAMPLE_GAP_PIXELS * (len(examples) - 1)
        # They are joined along the axis that leaves the least empty space.
        axis = int(np.argmin(joined_lengths / shapes.max(axis=0)))

        def join(arrays: Sequence[Array], axis: int) -> Array:
            return np.ascontiguousarray(side_by_side(arrays, axis, _EXAMPLE_GAP_PIXELS))

        values = join([e.values * e.region for e in examples], axis + 1)
        region = join([e.region for e in examples], axis)
        guides = [e.guide * e.region for e in examples if e.guide is not None]
        exemplar = cls(values, region, guide=join(guides, axis + 1) if guides else None)
        return exemplar if exemplar.has_enough_patches else None

    @cached_property
    def usable(self) -> Mask:
        """The region and its thin gaps, since a patch with a few dead pixels is still usable."""
        thin, axes = thin_pixels(~self.region), range(self.region.ndim)
        # The strip between two examples belongs to neither, so it does not count as a thin gap.
        for axis in axes:
            empty = ~self.region.any(tuple(other for other in axes if other != axis))
            strips = ndimage.binary_opening(empty, np.ones(_EXAMPLE_GAP_PIXELS))
            np.moveaxis(thin, axis, 0)[strips] = False
        return self.region | thin

    @property
    def has_enough_patches(self) -> bool:
        """Whether there is a library at full resolution."""
        is_whole = gap_counts(self.usable, SIDE[self.region.ndim]) == 0
        return bool(is_whole.sum() >= _MIN_WHOLE_PATCHES)

    @cached_property
    def interpolated(self) -> Floats:
        """The values with their gaps interpolated."""
        return interpolate_gaps(self.values, self.region)

    @cached_property
    def mixtures(self) -> list[PatchMixture]:
        """The Gaussian textons of each component."""
        rng = np.random.default_rng(0)
        return [PatchMixture.fit(plane, self.region, rng) for plane in self.interpolated]

    def predict_thin(self, values: Floats, unseen: Mask, thin: Mask, rng: Rng | None) -> Floats:
        """Return values in which the `thin` pixels are drawn or, without `rng`, at their means."""
        if not thin.any():
            return values
        values = values.copy()
        for plane, mixture in zip(values, self.mixtures, strict=True):
            plane[thin] = mixture.predict(plane, unseen, thin, rng)[0]
        return values

    @cached_property
    def planes(self) -> Floats:
        """The values (thin gaps drawn, others interpolated), then a plane of local contrast."""
        values, thin = self.interpolated, self.usable & ~self.region
        if thin.mean() * SIDE[thin.ndim] ** thin.ndim > _NEGLIGIBLE_GAPS_PER_PATCH:
            values = self.predict_thin(values, ~self.region, thin, np.random.default_rng(0))
        return np.concatenate([values, local_contrast(values, self.usable)])

    def missing_structure(self, canvas: Canvas, guess: Floats) -> float:
        """Return how much of the example's structure a guess at a hole lacks, from 0 to 1.

        The result is low if the rim is featureless background, or if the guess already continues a
        regular pattern to the middle of the hole.
        """
        side = SIDE[self.region.ndim]
        box = around(canvas.to_fill, 2 * side)
        rim = ~canvas.free[box] & (box_sums(canvas.to_fill[box], side) > 0)
        if not rim.any():
            return 1.0
        amplitudes = _shape_amplitudes(cropped(guess, box)) + 1e-20
        middle = canvas.to_fill[box] & (2 * canvas.depths[box] > canvas.depth)
        rim_structure = min(amplitudes[rim].mean() / self._mean_amplitude, 1)
        continued_share = min(amplitudes[middle].mean() / amplitudes[rim].mean(), 1) ** 2
        return float(rim_structure * (1 - continued_share)) ** 2

    @cached_property
    def _mean_amplitude(self) -> float:
        return float(_shape_amplitudes(self.interpolated)[self.region].mean()) + 1e-20

    def evenness(self, width: float) -> float:
        """Return near 1 if blocks of this width agree in brightness and contrast, else near 0."""
        values = self.planes[:-1]
        moments = block_means(np.concatenate([values, values**2]), self.usable, width)
        brightness, mean_squares = np.split(moments, 2)
        contrasts = np.sqrt((mean_squares - brightness**2).sum(axis=0).clip(1e-12))
        if len(contrasts) < _MIN_EVENNESS_BLOCKS:
            return 0.0
        unevenness = (brightness.var(axis=1).sum() + contrasts.var()) / contrasts.mean() ** 2
        return float(np.exp(-unevenness / _UNEVENNESS_SCALE))

    @cached_property
    def lattice(self) -> Lattice | None:
        """The periodic part of the example, if it has one."""
        return Lattice.fit(self)

    def gradients(self, scale: float, lag: int) -> Spectrum:
        """Return the gradients' spectrum on a grid that is coarser by `scale`, tapered to a lag."""
        # The lag is rounded up to a power of two, so holes of similar size share a measurement.
        return self._cached(self._gradients, scale, 2 ** (lag - 1).bit_length()).tapered(lag)

    def _gradients(self, scale: float, lag: int) -> Spectrum:
        shape = shrunk(self.region.shape, scale)
        return gradient_spectrum(
            resize(self.planes[:-1], shape), known_on_grid(self.usable, shape), lag
        )

    def _cached(self, method: Callable[..., Any], *arguments: Any) -> Any:
        key = (method.__name__, *arguments)
        if key not in self._memory:
            self._memory[key] = method(*arguments)
        return self._memory[key]

    def initial_contrast(self, canvas: Canvas, guess: Floats) -> Floats:
        """Return the local contrast that a canvas starts with: its rim's, or else the example's."""
        canvas_contrast = local_contrast(guess, ~canvas.free)
        if canvas.hole and canvas.guide is None:
            return canvas_contrast
        group_contrasts = means(self.planes[-1][self.region], self.groups[self.region])
        expected = group_contrasts[self.groups_of(canvas.guide, canvas.shape)]
        if canvas.hole:
            return (expected + extend_rim(canvas_contrast - expected, ~canvas.free)).clip(0)
        return np.where(canvas.free, expected, canvas_contrast)

    @cached_property
    def groups(self) -> Ints:
        """The group of each pixel."""
        return self.groups_of(self.guide, self.region.shape)

    def groups_of(self, guide: Floats | None, shape: Shape) -> Ints:
        """Return each pixel's group on a grid: its label, its range of intensity, or 0."""
        if guide is None:
            return np.zeros(shape, np.intp)
        pixels = resize(guide, shape).reshape(len(guide), -1).T
        return nearest_centres(pixels, self._group_centres).reshape(shape)

    @cached_property
    def _group_centres(self) -> Floats:
        """The guide's value in each group, (groups, planes)."""
        assert self.guide is not None
        pixels = self.guide[:, self.region]
        if (labels := few_values(pixels)) is not None:
            return labels.T
        rng = np.random.default_rng(0)
        sample = pixels.T[rng.integers(pixels.shape[1], size=_GUIDE_SAMPLE_PIXELS)]
        return means(sample, cluster(sample, _GUIDE_GROUPS, rounds=4))

    def library(self, scale: float, hole: bool) -> Library | None:
        """Return the patches on a grid that is coarser by `scale`, or None if there are too few.

        For a hole, the library also holds mirrored and turned patches, because the rim decides
        which orientation fits.
        """
        return self._cached(self._library, scale, hole)

    def _library(self, scale: float, hole: bool) -> Library | None:
        ndim, shape = self.region.ndim, shrunk(self.region.shape, scale)
        usable = gap_counts(known_on_grid(self.usable, shape), SIDE[ndim]) == 0
        centres = np.flatnonzero(usable).astype(np.int32)
        turn_count = len(symmetries(ndim)) if hole else 1
        if len(centres) < _MIN_WHOLE_PATCHES // turn_count:
            return None
        count = len(centres) * turn_count
        entry_count = int(count * _MAX_INDEXED_SHARE) if scale == 1 else count
        entry_count = min(entry_count, _MAX_HOLE_ENTRIES if hole else _MAX_TEXTURE_ENTRIES)
        planes, groups, probabilities = self.planes, self.groups_of(self.guide, shape), None
        if self.guide is not None:
            # Rare labels, such as the lines of a sketch, are favoured so that they get entries.
            planes, centre_groups = np.concatenate([planes, self.guide]), groups.ravel()[centres]
            probabilities = np.resize(np.bincount(centre_groups)[centre_groups] ** -0.5, count)
            probabilities /= probabilities.sum()
        chosen = np.random.default_rng(0).choice(count, entry_count, replace=False, p=probabilities)
        turns, places = np.divmod(chosen.astype(np.int32), len(centres))
        entries = centres[places], turns
        return Library(resize(planes, shape), scale, len(self.values), usable, entries, groups)


def known_on_grid(known: Mask, shape: Shape) -> Mask:
    """Return which pixels of a coarser grid are almost wholly known."""
    return resize(known, shape) > _MIN_KNOWN_SHARE


def _shape_amplitudes(values: Floats) -> Floats:
    """Return each pixel's amplitude in the second finest band, which holds little noise."""
    return np.linalg.norm(fine_bands(values)[1], axis=0)
