"""The default method: a linear guess, and then real patches from coarse to fine."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Annotated, Self

import numpy as np

from napari_frame.arrays import boxes
from napari_frame.arrays.canvas import Canvas, Example, around, context_of, cropped, unpadded
from napari_frame.arrays.encoding import Encoding
from napari_frame.arrays.resample import block_means, box_sums, interpolate_gaps
from napari_frame.compute import cores, serial_blas
from napari_frame.features import Histogram
from napari_frame.field_limits import Between
from napari_frame.filters.bank import bank_for
from napari_frame.filters.histograms import Marginal, measure
from napari_frame.filters.responses import Filter
from napari_frame.hints import Array, Floats, Mask, Rng
from napari_frame.methods.gaussian_field import GaussianField, Spectrum
from napari_frame.methods.texture import Texture
from napari_frame.progress import SILENT, Progress
from .ensemble import posterior_mean, with_calibrated_spread
from .exemplar import Exemplar
from .histogram_stage import ColourClusters, match_histograms, match_surroundings
from .kriging import krige
from .lattice import gaussian_sample
from .library import SIDE, Library
from .likelihood import DefectDetector
from .marginals import MarginalMatcher, MarginalSearch, choose_filters, is_basic, observe_bank
from .patch_mixture import thin_pixels
from .pyramid import Pyramid, hole_scales, texture_scales
from .settings import MultiscaleSettings
from .texton_stage import draw_grain, fit_grain, place_textons
from .textons import Sites, Textons, fit_scales

#: The number of the example's pixels at which its statistics are measured.
_SAMPLED_PIXELS = 10_000
#: The side of the sample that pursuit works on, by the number of dimensions.
_SWATCH_SIDE_PIXELS = {1: 4096, 2: 96, 3: 24}
#: The side of the sample that stands in for pixels that were not kept.
_STAND_IN_SIDE_PIXELS = {1: 4096, 2: 192, 3: 32}
#: A tile of new texture reads at least this far into its finished neighbours, by the number of
#: dimensions.
_MIN_REACH_PIXELS = {1: 64, 2: 32, 3: 12}
#: Without real patches, the filters take this many times the steps.
_NO_PIXELS_STEPS_FACTOR = 2
#: Steps of conjugate gradients for the first guess of a sample, which patches will refine.
_GUESS_KRIGING_STEPS = 3
#: Steps of conjugate gradients for the Gaussian field that starts new texture without real patches.
_FIELD_KRIGING_STEPS = 12
#: Steps of conjugate gradients for the linear prediction in the posterior mean.
_MEAN_KRIGING_STEPS = 20
#: The mean averages this many fills of real patches.
_MEAN_FILLS = 4
#: The rounds of patches that each imputation takes at full resolution. Coarse scales take one more.
_IMPUTATION_ROUNDS = 1
#: The example's range of brightness is that of the means of blocks of this side.
_BRIGHTNESS_BLOCK_PIXELS = 24
#: The example's evenness is judged on overlapping blocks of this many times a hole's depth.
_EVENNESS_BLOCK_DEPTHS = 1.3


@dataclass(frozen=True, eq=False)
class Multiscale(Texture):
    """The default model: real patches or their textons, and filters' histograms, at full bit depth.

    A model that is learnt only to fill the holes of its example leaves the fields after `exemplar`
    at their defaults. A model that keeps its pixels needs textons only to `judge` an image.

    Attributes
    ----------
    brightness
        The least and the greatest local mean of the example, (2, components).
    exemplar
        The example's pixels, unless they are not to be kept or hold too few whole patches.
    spectrum, colours
        The example's power spectrum, and the combinations of values that its components take.
    levels, grain
        The textons of each scale from coarse to fine, and the standard deviations of the detail
        that the finest textons leave out.
    detector, marginals
        The detector that scores an image for defects, and the marginals of the pursued filters.
    """

    Settings = MultiscaleSettings
    stretched = True
    coarse_to_fine = True

    settings: MultiscaleSettings
    brightness: Annotated[Floats, "2 Components"]
    exemplar: Exemplar | None
    spectrum: Spectrum | None = None
    colours: ColourClusters | None = None
    levels: tuple[Textons, ...] = ()
    grain: Annotated[Floats | None, "textons components pixels", Between(0)] = None
    detector: DefectDetector | None = None
    marginals: Annotated[tuple[Marginal, ...], "features"] = ()

    @classmethod
    def learn(
        cls, examples: Sequence[Example], settings: MultiscaleSettings, rng: Rng, progress: Progress
    ) -> Self:
        """Return the model, with its pixels, its spectrum, any textons and the pursued filters."""
        progress.report("Measuring the spectrum", 0.0)
        bank = bank_for(examples, settings.bank, len(examples[0].values))
        exemplar = Exemplar.of(examples) if settings.keep_pixels else None
        model = cls((), settings, brightness_of(examples), exemplar)
        if exemplar and examples[0].only_fills:
            return model
        pixels = np.hstack([e.values[:, e.region] for e in examples]).T
        colours = ColourClusters.fit(pixels[rng.integers(len(pixels), size=_SAMPLED_PIXELS)])
        model = replace(model, spectrum=Spectrum.fit(examples), colours=colours)
        gapless = [replace(e, values=interpolate_gaps(e.values, e.region)) for e in examples]
        clustering, choosing = progress.split(0 if exemplar else 1, 1)
        if not exemplar:
            model = model._with_textons(gapless, rng, clustering)
        return model._with_filters(gapless, bank, rng, choosing)

    def _with_textons(self, examples: Sequence[Example], rng: Rng, progress: Progress) -> Self:
        """Return this model with the textons of examples that have no gaps."""
        sites = Sites.draw(examples, _SAMPLED_PIXELS, rng)
        width = max(min(example.region.shape) for example in examples)
        scales = texture_scales(self.source_spectrum, width, self.settings.scales)
        levels = tuple(fit_scales(examples, sites, scales, self.settings, progress))
        grain = None if self.exemplar else fit_grain(examples, sites, levels[-1])
        detector = None if examples[0].only_fills else DefectDetector.fit(examples, sites, levels)
        return replace(self, levels=levels, grain=grain, detector=detector)

    def _with_filters(
        self, examples: Sequence[Example], bank: Sequence[Filter], rng: Rng, progress: Progress
    ) -> Self:
        """Return this model with the filters that pursuit chooses on examples that have no gaps."""
        settings, ndim = self.settings, self.ndim
        limits = settings.pursuit
        if not limits.max_features:
            return self
        sampling, measuring, choosing = progress.split(1, 1, 1)
        basics = list(filter(is_basic, bank))
        if (self.exemplar and settings.has_default_filters) or limits.max_features <= len(basics):
            bank = basics
        sites = Sites.draw(examples, _SAMPLED_PIXELS, rng)
        swatch = Canvas.blank(len(examples[0].values), (_SWATCH_SIDE_PIXELS[ndim],) * ndim)
        with ThreadPoolExecutor(1) as pool:
            observations = pool.submit(
                observe_bank, bank, examples, sites, settings.bank.bins, measuring
            )
            sample = self.sample(swatch, rng, sampling)
        matcher = MarginalMatcher(swatch.free, self.source_spectrum.power(swatch.shape))
        search = MarginalSearch(observations.result(), sample, matcher)
        choose_filters(search, limits, choosing)
        return replace(self, features=search.features(), marginals=tuple(search.marginals))

    @cached_property
    def judge(self) -> "Multiscale":
        """This model with textons and a detector, which are learnt on first use if it has none."""
        if self.detector:
            return self
        example = Example(self.source.interpolated, self.source.region)
        model = self
        if not self.exemplar:  # A mixture is judged by its sample.
            model = Multiscale((), self.settings, self.brightness, self.source)
        with serial_blas():
            return model._with_textons([example], np.random.default_rng(0), SILENT)

    @property
    def source_spectrum(self) -> Spectrum:
        """The saved spectrum or, if there is none, one that is measured on the `source`."""
        return self.spectrum or Spectrum.fit([self.source])

    @cached_property
    def source(self) -> Exemplar:
        """What holes are filled from: the example or, if that was not kept, a sample."""
        if self.exemplar:
            return self.exemplar
        components = self.brightness.shape[1]
        blank = Canvas.blank(components, (_STAND_IN_SIDE_PIXELS[self.ndim],) * self.ndim)
        return Exemplar(self.sample(blank, np.random.default_rng(0), SILENT), blank.free)

    @property
    def ndim(self) -> int:
        """The number of spatial dimensions."""
        if self.exemplar:
            return self.exemplar.region.ndim
        return self.source_spectrum.covariance.ndim - 1

    @property
    def uses_real_patches(self) -> bool:
        """Whether new texture is drawn from real patches, and not from textons."""
        return self.exemplar is not None

    @cached_property
    def texture_scales(self) -> list[float]:
        """The scales of new texture. By default the costly scale between 2 and 1 is left out."""
        count, width = self.settings.scales, min(self.source.region.shape)
        scales = texture_scales(self.source_spectrum, width, count)
        return [scale for scale in scales if count or not 1 < scale < 2]

    @property
    def reach(self) -> int:
        """Half of the largest patch, and at least what the filters need."""
        largest = SIDE[self.ndim] * self.texture_scales[0] if self.exemplar else 0
        return max(_MIN_REACH_PIXELS[self.ndim], math.ceil(largest / 2))

    @property
    def join_width(self) -> int | None:
        """Room for two of the largest patches."""
        return 4 * self.reach if self.uses_real_patches and self.ndim == 2 else None

    def reach_of(self, depth: int) -> int:
        """Return half a patch at full resolution, and the context of the coarsest level."""
        return SIDE[self.ndim] // 2 + context_of(depth, self.ndim)

    @property
    def margin(self) -> int:
        """Two pixels of the coarsest grid on each side, which resampling spoils at an edge."""
        return math.ceil(4 * self.texture_scales[0]) if self.exemplar else self.levels[-1].side

    @property
    def holds_pixels(self) -> bool:
        return self.exemplar is not None

    @property
    def example(self) -> Example | None:
        return self.exemplar

    def encoding_near(self, encoding: Encoding, pixels: Array) -> Encoding:
        """Return the encoding, offset if the pixels are brighter or darker than the example."""
        encoding = super().encoding_near(encoding, pixels)
        return encoding.match_brightness(pixels, self.brightness) if pixels.size else encoding

    def measure(self, examples: Sequence[Example]) -> list[Histogram]:
        chosen = [marginal.filter for marginal in self.marginals]
        return measure(examples, chosen, [feature.observed for feature in self.features])

    def sample(self, canvas: Canvas, rng: Rng, progress: Progress) -> Floats:
        if not canvas.hole:
            return self.new_texture(canvas, rng, progress)
        predicting, solving, placing = progress.split(1, 2, 7)
        canvas = self._without_thin_pixels(canvas, rng, predicting)
        if not canvas.to_fill.any():
            return canvas.values
        with self._libraries(canvas) as libraries:
            guess = krige(canvas, self.source.gradients, _GUESS_KRIGING_STEPS, solving)
            solving.report("Continuing the spectrum", 1.0, guess)
            pyramid = Pyramid(canvas, guess, self.source, libraries)
            values = pyramid.fill(self.settings.patch_steps, rng, placing)
        # Matching the histogram of the surroundings would flatten uneven shading, and would spoil
        # a periodic pattern that the guess has continued. So it is weakened in both cases.
        evenness = self.source.evenness(_EVENNESS_BLOCK_DEPTHS * canvas.depth)
        strength = evenness * min(2 * pyramid.missing_structure, 1)
        values = match_surroundings(values, guess, canvas, strength)
        progress.report("Matching histograms", 1.0, values)
        return values

    def mean(self, canvas: Canvas, rng: Rng, progress: Progress) -> Floats:
        """Return the linear prediction, moved toward the mean of several fills where they agree."""
        if not canvas.hole:
            return np.zeros_like(canvas.values)
        predicting, filling = progress.split(1, 10)
        canvas = self._without_thin_pixels(canvas, None, predicting)
        if not canvas.to_fill.any():
            return canvas.values
        guess, fills = self._fills(canvas, _MEAN_FILLS, rng, filling, sharp=False)
        return posterior_mean(guess, fills, canvas, sharp=False)

    def imputations(self, canvas: Canvas, count: int, rng: Rng, progress: Progress) -> Floats:
        """Return quick fills around the posterior mean, whose spread reflects that mean's error."""
        if not canvas.hole:
            return super().imputations(canvas, count, rng, progress)
        predicting, filling = progress.split(1, 10)
        parts = predicting.split(*[1] * count)
        canvases = [self._without_thin_pixels(canvas, rng, part) for part in parts]
        thin_fills = np.array([partly_filled.values for partly_filled in canvases])
        canvas = replace(canvases[0], values=thin_fills.mean(axis=0))
        if not canvas.to_fill.any():
            return thin_fills
        guess, fills = self._fills(canvas, count, rng, filling, sharp=True)
        fills = with_calibrated_spread(guess, fills, canvas, self.source.gradients, rng)
        return np.where(canvas.free, fills, thin_fills)

    def _fills(
        self, canvas: Canvas, count: int, rng: Rng, progress: Progress, *, sharp: bool
    ) -> tuple[Floats, Floats]:
        """Return the linear guess at a hole, and `count` fills that start from it.

        Sharp fills serve as imputations, and are made quickly. The others serve the posterior mean.
        """
        steps = _GUESS_KRIGING_STEPS if sharp else _MEAN_KRIGING_STEPS
        rounds = _IMPUTATION_ROUNDS if sharp else self.settings.patch_steps
        solving, *drawing = progress.split(1, *[1] * count)
        with self._libraries(canvas) as libraries, ThreadPoolExecutor(cores()) as pool:
            guess = krige(canvas, self.source.gradients, steps, solving)
            fill = partial(Pyramid(canvas, guess, self.source, libraries).fill, rounds, sharp=sharp)
            return guess, np.array(list(pool.map(fill, rng.spawn(count), drawing)))

    def _without_thin_pixels(self, canvas: Canvas, rng: Rng | None, progress: Progress) -> Canvas:
        """Return the canvas with its thin pixels predicted and marked as known."""
        progress.report("Predicting thin holes", 0.0)
        thin = thin_pixels(canvas.free)
        # Thin pixels that the caller did not ask for are predicted only near a wider hole, where
        # they are part of its rim.
        thin &= canvas.to_fill | (box_sums(canvas.to_fill & ~thin, SIDE[self.ndim]) > 0)
        values = self.source.predict_thin(canvas.values, canvas.free, thin, rng)
        progress.report("Predicting thin holes", 1.0, values)
        return replace(canvas, values=values, free=canvas.free & ~thin)

    @contextmanager
    def _libraries(self, canvas: Canvas) -> Iterator[dict[float, Future[Library | None]]]:
        """Yield the library of each of a canvas's scales, while other threads build them."""
        exemplar = self.source
        scales = hole_scales(canvas, self.settings.scales) if canvas.hole else self.texture_scales
        if not self.exemplar and self.levels:
            # The sample that stands in for the example has no shapes larger than its textons.
            scales = [scale for scale in scales if scale <= self.levels[0].scale]
        with ThreadPoolExecutor(cores()) as pool:
            yield {scale: pool.submit(exemplar.library, scale, canvas.hole) for scale in scales}

    def new_texture(self, canvas: Canvas, rng: Rng, progress: Progress) -> Floats:
        """Return new texture, drawn from real patches or textons and matched to the filters."""
        placing, matching = progress.split(4, 1)
        if not self.exemplar:
            return self.match_filters(self._draw_textons(canvas, rng, placing), canvas, matching)
        if canvas.trimmed:  # Wrapping around would strain a lattice.
            canvas = replace(canvas, periodic=False)
        with self._libraries(canvas) as libraries:
            pyramid = Pyramid(canvas, self.first_guess(canvas, rng), self.exemplar, libraries)
            values = pyramid.fill(self.settings.patch_steps, rng, placing)
        return self.match_filters(values, canvas, matching)

    def first_guess(self, canvas: Canvas, rng: Rng) -> Floats:
        """Return the canvas filled with a Gaussian sample, which kriging joins to any tiles."""
        guess = gaussian_sample(self.source_spectrum, self.source.lattice, canvas, rng)
        if not canvas.free.all():
            differences = replace(canvas, values=(canvas.values - guess) * ~canvas.free)
            guess += krige(differences, self.source.gradients, _GUESS_KRIGING_STEPS, SILENT)
        return np.where(canvas.free, guess, canvas.values)

    def _draw_textons(self, canvas: Canvas, rng: Rng, progress: Progress) -> Floats:
        """Return a Gaussian sample, rebuilt from the textons of each scale and given grain."""
        starting, placing = progress.split(1, 3)
        field = GaussianField(self.source_spectrum, canvas)
        start = field.sample(_FIELD_KRIGING_STEPS, rng, starting)
        values, free, crop = _mirror_onto_torus(start, canvas)
        for textons, part in placing.showing(crop).over(self.levels):
            values = place_textons(values, free, textons, self.settings.texton_steps, part)
            part.report("Placing textons", 1.0, values)
        if self.grain is not None:
            values = values + draw_grain(values, free, self.levels[-1], self.grain, rng)
        return crop(values)

    def match_filters(self, values: Floats, canvas: Canvas, progress: Progress) -> Floats:
        """Return new texture with the histograms of the filters, in the part that is kept."""
        if not self.colours or not self.marginals:
            return values
        whole = boxes.whole(canvas.shape)
        box = whole if canvas.periodic else canvas.kept or whole
        if not canvas.free.all():
            box = around(canvas.free, _MIN_REACH_PIXELS[self.ndim] // 2)
        elif boxes.volume(box) < _SWATCH_SIDE_PIXELS[self.ndim] ** self.ndim:
            # The kept part is too small to have reliable histograms.
            box = whole
        part = Canvas(cropped(values, box), canvas.free[box], canvas.periodic)
        torus, free, crop = _mirror_onto_torus(part.values, part)

        def paste_back(torus: Floats) -> Floats:
            result = values.copy()
            cropped(result, box)[...] = crop(torus)
            return result

        counted = np.zeros_like(free)
        crop(counted[None])[0] = part.free
        matcher = MarginalMatcher(free, self.source_spectrum.power(free.shape), counted)
        matcher.include(self.marginals)
        steps = self.settings.filter_steps * (1 if self.exemplar else _NO_PIXELS_STEPS_FACTOR)
        shown = progress.showing(paste_back)
        return paste_back(match_histograms(torus, free, matcher, self.colours, steps, shown))


def _mirror_onto_torus(
    values: Floats, canvas: Canvas
) -> tuple[Floats, Mask, Callable[[Array], Array]]:
    """Return values and their free pixels on a torus, and the function that takes them off it.

    Textons and filters need a torus. A canvas that does not wrap around is padded with its mirror
    image.
    """
    widths = canvas.padding(_MIN_REACH_PIXELS[canvas.free.ndim] // 2)
    crop = partial(cropped, box=unpadded(widths, canvas.shape))
    free = np.pad(canvas.free, widths, "symmetric")
    return np.pad(values, [(0, 0), *widths], "symmetric"), free, crop


def brightness_of(examples: Sequence[Example]) -> Floats:
    """Return the least and the greatest mean of a block of the examples, as (2, components)."""
    means = np.hstack([block_means(e.values, e.region, _BRIGHTNESS_BLOCK_PIXELS) for e in examples])
    return np.stack([means.min(axis=1), means.max(axis=1)])
