"""A texture between several: one layout, which the patches of every example rebuild in turn.

On each level of the pyramid, every part rebuilds the same image from its own patches, and the
results are averaged. Their shapes thus come to coincide, so the average is one even texture. This
follows the barycentres of Rabin, Peyré, Delon and Bernot (2011), with patches for their histograms.
"""

import itertools
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_frame.arrays.canvas import Canvas, Example
from napari_frame.arrays.resample import blur
from napari_frame.compute import cores
from napari_frame.features import Histogram
from napari_frame.hints import Floats, Mask, Rng
from napari_frame.progress import SILENT, Progress
from .exemplar import Exemplar
from .lattice import first_guess
from .method import Multiscale
from .pyramid import Level, rounds_at
from .settings import MultiscaleSettings

#: The widths of the Gaussians between the bands whose contrast an average gets back.
_BAND_WIDTHS = (1.0, 2.5, 6.0, 15.0)
#: A band's contrast is measured under a Gaussian that is this many times as wide.
_POOLING = 4.0
#: Each scale's rounds are taken in this many turns, and the parts are averaged after each.
_TURNS = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class Mixed(Multiscale):
    """The mixture of some `examples`, all in one working form, with `weights` that sum to 1.

    A canvas's guide may give other weights at each pixel. Holes are filled from one sample.
    """

    examples: tuple[Exemplar, ...]
    weights: Floats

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
        """A model of each example at mean 0 and unit variance, so that each has an equal say."""
        settings, parts = replace(self.settings, keep_pixels=True), []
        for example, mean, deviation in zip(self.examples, *self._moments, strict=True):
            values = (example.values - mean.reshape(-1, *[1] * self.ndim)) / deviation
            standard = Example(values * example.region, example.region)
            parts.append(Multiscale.learn([standard], settings, np.random.default_rng(0), SILENT))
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
    def join_width(self) -> int | None:
        return 4 * self.reach if self.ndim == 2 else None

    @property
    def holds_pixels(self) -> bool:
        return self.settings.keep_pixels

    def measure(self, examples: Sequence[Example]) -> list[Histogram]:
        return []

    def new_texture(self, canvas: Canvas, rng: Rng, progress: Progress) -> Floats:
        everywhere = self.weights.astype(np.float32).reshape(-1, *[1] * self.ndim)
        weights = everywhere if canvas.guide is None else canvas.guide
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
        drawn = _drawn(parts, weights[used], canvas, self.settings.patch_steps, rng, shown)
        return means + deviations * drawn


def _drawn(
    parts: Sequence[Multiscale],
    weights: Floats,
    canvas: Canvas,
    rounds: int,
    rng: Rng,
    progress: Progress,
) -> Floats:
    """Return new texture that is a mixture of some parts, with (parts, ...) weights."""
    seed, exemplars = rng.integers(2**63), [part.source for part in parts]
    guesses = [  # They shape the same noise, so they already agree where they can.
        first_guess(part.any_spectrum, part.source.lattice, canvas, np.random.default_rng(seed))
        for part in parts
    ]
    values = np.where(canvas.free, barycentre(guesses, weights, canvas.free), canvas.values)
    contrasts = [exemplar.contrast(canvas, values) for exemplar in exemplars]
    scales = sorted({scale for part in parts for scale in part.texture_scales}, reverse=True)
    *placing, matching = progress.split(*[1 / scale for scale in scales], 0.3)

    def rebuilt(number: int, scale: float, steps: int, rng: Rng, progress: Progress) -> Floats:
        """Return the values after one part's patches of one scale, if it has any."""
        planes = np.concatenate([values, contrasts[number]])
        if library := exemplars[number].library(scale, hole=False):
            level = Level(exemplars[number], library, canvas, canvas.free.astype(np.float32), 1.0)
            level.refine(planes, 0.0, None, steps, True, rng, progress)
        contrasts[number] = planes[-1:]
        return planes[:-1]

    with ThreadPoolExecutor(cores()) as pool:
        for scale, stage in zip(scales, placing, strict=True):
            steps = rounds_at(scale, rounds, hole=False)
            turns = min(steps, _TURNS)
            for _, turn in stage.over(range(turns)):
                tasks = [
                    pool.submit(rebuilt, number, scale, -(-steps // turns), stream, share)
                    for (number, share), stream in zip(
                        turn.over(range(len(parts))), rng.spawn(len(parts)), strict=True
                    )
                ]
                versions = [task.result() for task in tasks]
                values = barycentre(versions, weights, canvas.free)
            stage.report("Placing real patches", 1.0, values)
    # Each part gives the average its own histograms, and those are averaged once more.
    versions = [part.filtered(values, canvas, share) for part, share in matching.over(parts)]
    return barycentre(versions, weights, canvas.free)


def barycentre(images: Sequence[Floats], weights: Floats, free: Mask) -> Floats:
    """Return the weighted mean of some images, with the weighted mean of their contrasts.

    Where the images differ, a plain mean is flatter than any of them. So each band of frequencies
    is scaled back, in the `free` pixels.
    """
    ndim, stacked = free.ndim, np.array(images)
    blurred = [stacked, *(blur(stacked, width, ndim) for width in _BAND_WIDTHS)]
    shares = weights[:, None]
    restored = (shares * blurred[-1]).sum(axis=0)
    for (finer, coarser), width in zip(itertools.pairwise(blurred), _BAND_WIDTHS, strict=True):
        bands = finer - coarser
        mean = (shares * bands).sum(axis=0)
        energies = (np.concatenate([bands, mean[None]]) ** 2).sum(axis=1)
        contrasts = np.sqrt(blur(energies, _POOLING * width, ndim) + 1e-12)
        restored += mean * ((weights * contrasts[:-1]).sum(axis=0) / contrasts[-1])
    return np.where(free, restored, images[0])
