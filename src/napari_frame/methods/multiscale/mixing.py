"""Mixing textures: one image, which is rebuilt from the patches of each example and averaged.

A part is the model of one example. On each level of the pyramid, every part rebuilds the same image
from its patches, and the results are averaged. The shapes that the parts draw thus come to
coincide, so the average is one uniform texture. This follows the barycentres of Rabin, Peyré, Delon
and Bernot (2011), with patches in place of their histograms.
"""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Annotated

import numpy as np

from napari_frame.arrays.canvas import Canvas, Example
from napari_frame.arrays.resample import blur, split_into_bands
from napari_frame.compute import cores
from napari_frame.features import Histogram
from napari_frame.field_limits import Between
from napari_frame.hints import Floats, Mask, Rng
from napari_frame.progress import SILENT, Progress
from .exemplar import Exemplar
from .method import Multiscale
from .pyramid import Demands, Level, rounds_at
from .settings import MultiscaleSettings

#: The standard deviations of the Gaussians that split an image into the bands whose contrast is
#: restored after averaging.
_BAND_SIGMAS_PIXELS = (1.0, 2.5, 6.0, 15.0)
#: A band's contrast is measured under a Gaussian this many times as wide as the band's coarser one.
_POOLING_SIGMA_FACTOR = 4.0
#: The most times that the parts are averaged at one scale. The rounds are shared out between those.
_AVERAGINGS_PER_SCALE = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class Mixed(Multiscale):
    """The mixture of some `examples`, all in one working form, with `weights` that sum to 1.

    A canvas's guide may give other weights at each pixel. Holes are filled from one sample.
    """

    examples: Annotated[tuple[Exemplar, ...], "parts"]
    weights: Annotated[Floats, "parts", Between(0, 1)]

    @classmethod
    def of(
        cls, examples: Sequence[Exemplar], weights: Floats, settings: MultiscaleSettings
    ) -> "Mixed":
        """Return the mixture of some examples."""
        means = [example.values[:, example.region].mean(axis=1) for example in examples]
        brightness = np.stack([np.min(means, axis=0), np.max(means, axis=0)])
        return cls((), settings, brightness, None, examples=tuple(examples), weights=weights)

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """Each example's mean, (parts, components), and the deviation of its values, (parts,)."""
        pixels = [example.values[:, example.region] for example in self.examples]
        deviations = [np.sqrt(values.var(axis=1).sum()) + 1e-6 for values in pixels]
        return np.array([values.mean(axis=1) for values in pixels]), np.array(deviations, "f4")

    @cached_property
    def _parts(self) -> list[Multiscale]:
        """A model of each example at mean 0 and unit variance, so that all count equally."""
        settings, parts = replace(self.settings, keep_pixels=True), []
        for example, mean, deviation in zip(self.examples, *self._moments, strict=True):
            values = (example.values - mean.reshape(-1, *[1] * self.ndim)) / deviation
            standardised = Example(values * example.region, example.region)
            rng = np.random.default_rng(0)
            parts.append(Multiscale.learn([standardised], settings, rng, SILENT))
        return parts

    @property
    def ndim(self) -> int:
        return self.examples[0].region.ndim

    @property
    def reach(self) -> int:
        return max(part.reach for part in self._parts)

    @property
    def margin(self) -> int:
        return max(part.margin for part in self._parts)

    @property
    def uses_real_patches(self) -> bool:
        return True

    @property
    def holds_pixels(self) -> bool:
        return self.settings.keep_pixels

    def measure(self, examples: Sequence[Example]) -> list[Histogram]:
        return []

    def new_texture(self, canvas: Canvas, rng: Rng, progress: Progress) -> Floats:
        constant_weights = self.weights.astype(np.float32).reshape(-1, *[1] * self.ndim)
        weights = constant_weights if canvas.guide is None else canvas.guide
        means, deviations = (np.tensordot(moment.T, weights, 1) for moment in self._moments)
        canvas = replace(
            canvas,
            values=(canvas.values - means) / deviations * ~canvas.free,
            periodic=canvas.periodic and not canvas.trimmed,
            guide=None,
        )
        used = np.flatnonzero(weights.reshape(len(weights), -1).any(axis=1))
        shown = progress.showing(lambda values: means + deviations * values)
        parts = [self._parts[number] for number in used]
        return means + deviations * _draw_mixture(parts, weights[used], canvas, rng, shown)


def _draw_mixture(
    parts: Sequence[Multiscale], weights: Floats, canvas: Canvas, rng: Rng, progress: Progress
) -> Floats:
    """Return new texture that is a mixture of some parts, with (parts, ...) weights."""
    seed, exemplars = rng.integers(2**63), [part.source for part in parts]
    # All parts filter the same noise, so their guesses agree as far as their spectra allow.
    guesses = [part.first_guess(canvas, np.random.default_rng(seed)) for part in parts]
    values = _barycentre(guesses, weights, canvas.free)
    contrasts = [exemplar.initial_contrast(canvas, values) for exemplar in exemplars]
    scales = sorted({scale for part in parts for scale in part.texture_scales}, reverse=True)
    *placing, matching = progress.split(*[1 / scale for scale in scales], 0.3)

    def rebuild(scale: float, rounds: int, number: int, rng: Rng, progress: Progress) -> Floats:
        """Return the values rebuilt by one part, or unchanged if it has no patches at the scale."""
        planes = np.concatenate([values, contrasts[number]])
        if library := exemplars[number].library(scale, hole=False):
            # A part's statistics are matched where it has weight, and not across the other parts.
            shares = (canvas.free * weights[number] / weights[number].max()).astype(np.float32)
            level = Level(exemplars[number], library, canvas, Demands(new_shares=shares))
            level.refine(planes, None, rounds, rng, progress)
        contrasts[number] = planes[-1:]
        return planes[:-1]

    with ThreadPoolExecutor(cores()) as pool:
        for scale, stage in zip(scales, placing, strict=True):
            rounds = rounds_at(scale, parts[0].settings.patch_steps, hole=False)
            averagings = min(rounds, _AVERAGINGS_PER_SCALE)
            task = partial(rebuild, scale, math.ceil(rounds / averagings))
            for _, averaging in stage.over(range(averagings)):
                reporters = averaging.split(*[1] * len(parts))
                versions = list(pool.map(task, range(len(parts)), rng.spawn(len(parts)), reporters))
                values = _barycentre(versions, weights, canvas.free)
            stage.report("Placing real patches", 1.0, values)
    if (weights != weights.max(axis=tuple(range(1, weights.ndim)), keepdims=True)).any():
        return values  # Where the weights vary, no part's histograms hold for the whole canvas.
    # Each part matches the average to that part's histograms, and the results are averaged again.
    versions = [part.match_filters(values, canvas, step) for part, step in matching.over(parts)]
    return _barycentre(versions, weights, canvas.free)


def _barycentre(images: Sequence[Floats], weights: Floats, free: Mask) -> Floats:
    """Return the weighted mean of some images, with the weighted mean of their contrasts.

    Where the images differ, a plain mean has less contrast than any of them. So each band of
    frequencies is amplified to make up for that. Pixels that are not `free` come from the first
    image.
    """
    ndim = free.ndim
    *details, lowpass = split_into_bands(np.array(images), _BAND_SIGMAS_PIXELS, ndim)
    shares = weights[:, None]
    restored = (shares * lowpass).sum(axis=0)
    for bands, width in zip(details, _BAND_SIGMAS_PIXELS, strict=True):
        mean = (shares * bands).sum(axis=0)
        energies = (np.concatenate([bands, mean[None]]) ** 2).sum(axis=1)
        contrasts = np.sqrt(blur(energies, _POOLING_SIGMA_FACTOR * width, ndim) + 1e-12)
        restored += mean * ((weights * contrasts[:-1]).sum(axis=0) / contrasts[-1])
    return np.where(free, restored, images[0])
