"""The default method: a spectrum, textons and filter histograms, each correcting the one before."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from napari_frame.arrays.canvas import (
    Canvas,
    Example,
    cropped,
    unpadded,
)
from napari_frame.arrays.resample import bridged, resize, shrunk
from napari_frame.features import filters
from napari_frame.features.bank import BankSettings, bank_for
from napari_frame.features.census import Census, Sites
from napari_frame.features.gamut import Gamut
from napari_frame.features.histogram import Histogram
from napari_frame.features.marginals import Marginal
from napari_frame.features.scrutiny import Scrutiny
from napari_frame.features.spectrum import Spectrum
from napari_frame.features.textons import Textons
from napari_frame.hints import Floats, Mask
from napari_frame.methods.texture import Texture
from napari_frame.progress import SILENT, Progress
from napari_frame.pursuit.loop import PursuitSettings, pursue
from napari_frame.pursuit.marginals import MarginalSearch, is_basic, survey_bank
from napari_frame.samplers.gaussian import GaussianField
from napari_frame.samplers.marginals import MarginalMatcher
from napari_frame.samplers.scales import fit_grain, fit_scales, patch_side
from napari_frame.samplers.textons import draw_grain, match_textons
from napari_frame.settings import Settings, setting

#: How many pixels of the example the statistics are kept for.
_SITES = 10_000
#: By the number of dimensions: the side of the sample that pursuit works on, and how much of a
#: hole's surroundings is used.
_SWATCH = {1: 4096, 2: 96, 3: 24}
_REACH = {1: 64, 2: 24, 3: 12}
#: How much of the Gaussian field's randomness starts a hole. Textons add contrast of their own.
_TEMPER = 0.7
#: How much of the grain is added. Matching the filters' histograms brings the rest.
_GRAIN = 0.9
#: How much the textons' result, beside the first guess, says which places look like the hole.
_RELOOK = 0.5
#: A hole of no more pixels than this looks the same both times, and is too small to hold a
#: histogram of any filter but the basic ones.
_SPECK = 256
#: The most steps of conjugate gradients for the first guess.
_MEAN_STEPS = 20


@dataclass(frozen=True, kw_only=True)
class MultiscaleSettings(Settings):
    """Settings of the default method."""

    bank: BankSettings = setting(BankSettings(), "The filters to choose from.", advanced=False)
    pursuit: PursuitSettings = setting(
        PursuitSettings(max_features=24, min_gain=0.02),
        "Filters are chosen by the L1 distance between the made and the observed histogram.",
        advanced=False,
    )
    scales: int = setting(
        5, "Sizes of texton, each 1.41 times the last. Raise for large shapes.", 1, 10
    )
    textons: int = setting(400, "Textons at each scale.", 1, 4096)
    texton_steps: int = setting(5, "Rounds of placing textons at each scale.", 1, 100)
    filter_steps: int = setting(
        12, "Rounds of matching the filters' histograms. New texture gets twice as many.", 0, 500
    )


@dataclass(frozen=True, eq=False)
class Multiscale(Texture):
    """A Julesz ensemble at full bit depth.

    `levels` run from coarse to fine. `grain` is what the finest textons leave out, and
    `brightness` the least and the greatest mean of a hole-sized piece of the example. A model
    that is learnt only to fill the holes of its example goes without `scrutiny`, and if they are
    specks it has the basic `marginals` and no pursuit.
    """

    Settings = MultiscaleSettings

    settings: MultiscaleSettings
    spectrum: Spectrum
    census: Census
    levels: tuple[Textons, ...]
    grain: Floats
    gamut: Gamut
    brightness: Floats
    scrutiny: Scrutiny | None
    marginals: tuple[Marginal, ...]

    @classmethod
    def learn(
        cls,
        examples: Sequence[Example],
        settings: MultiscaleSettings,
        rng: np.random.Generator,
        progress: Progress,
    ) -> Self:
        """Measure the spectrum, cluster the patches, then pursue the filters that are still off."""
        clustering, sampling, measuring, choosing = progress.split(3, 1, 2, 2)
        ndim, components = examples[0].region.ndim, len(examples[0].values)
        side = patch_side(examples)
        bank = bank_for(examples, settings.bank, components)
        smooth = [replace(e, values=bridged(e.values, e.region)) for e in examples]
        sites = Sites.draw(examples, (side | 1,) * ndim, _SITES, rng)
        largest_hole = examples[0].largest_hole
        specks = (largest_hole or np.inf) <= _SPECK
        offered = [f for f in bank if settings.pursuit.max_features and (is_basic(f) or not specks)]
        with ThreadPoolExecutor(1) as pool:
            seen = pool.submit(survey_bank, offered, smooth, sites, settings.bank.bins, measuring)
            levels = tuple(
                fit_scales(smooth, sites, side, settings.scales, settings.textons, clustering)
            )
            coarse = cls(
                features=(),
                settings=settings,
                spectrum=Spectrum.fit(examples),
                census=Census.take(smooth, sites),
                levels=levels,
                grain=fit_grain(smooth, sites, levels[-1]),
                gamut=Gamut.fit(sites.read(example.values for example in examples)),
                brightness=_brightness(smooth),
                scrutiny=None if largest_hole else Scrutiny.fit(smooth, sites, levels),
                marginals=(),
            )
        if specks or not seen.result():
            found = (Marginal.fit(item, own.responses) for item, own in seen.result().items())
            return replace(coarse, marginals=tuple(found)[: settings.pursuit.max_features])

        swatch = Canvas.blank(components, (_SWATCH[ndim],) * ndim)
        power, weights = coarse.spectrum.power(swatch.shape), coarse.census.evenly()
        sample = coarse.sample(swatch, rng, sampling)
        search = MarginalSearch(seen.result(), sample, MarginalMatcher(swatch.free, power, weights))
        # The smallest filters come first by rule. Others are further off in a whole sample,
        # but without these a hole drifts in brightness and in noise.
        base = search.basics()[: settings.pursuit.max_features]
        search.adopt(base, SILENT)
        further = settings.pursuit.max_features - len(base)
        pursue(search, replace(settings.pursuit, max_features=further), choosing)
        return replace(coarse, features=search.features(), marginals=tuple(search.marginals))

    @property
    def reach(self) -> int:
        return _REACH[self.spectrum.covariance.ndim - 1]

    @property
    def margin(self) -> int:
        """Little, since the histograms are matched on the margin too."""
        return self.levels[-1].side

    def measure(self, examples: Sequence[Example]) -> list[Histogram]:
        chosen = [marginal.filter for marginal in self.marginals]
        return filters.measure(examples, chosen, [feature.observed for feature in self.features])

    def sample(self, canvas: Canvas, rng: np.random.Generator, progress: Progress) -> Floats:
        return next(self.samples(canvas, 1, rng, progress))

    def samples(
        self, canvas: Canvas, count: int, rng: np.random.Generator, progress: Progress
    ) -> Iterator[Floats]:
        guessing, *drawing = progress.split(1, *[6] * count)
        lighting = self._lighting(canvas)
        field = GaussianField(self.spectrum, replace(canvas, values=canvas.values - lighting))
        # The solver works inward from the rim, so a thin hole needs few steps.
        steps = min(_MEAN_STEPS, 4 + canvas.depth)
        guess = field.mean(steps, guessing)
        guessing.report("Continuing the spectrum", 1.0, guess + lighting)
        weights = self.census.weights(guess, canvas.free) if canvas.hole else self.census.evenly()

        # The later layers work on a torus. Mirroring keeps its seam away from the free pixels.
        widths = canvas.padding(self.levels[-1].side * 2)
        free, inside = np.pad(canvas.free, widths, "symmetric"), unpadded(widths, canvas.shape)
        temper = np.float32(_TEMPER * self.census.contrast(weights) if canvas.hole else 1)

        def shown(values: Floats) -> Floats:
            return cropped(values, inside) + lighting

        for part in drawing:
            starting, refining = part.showing(shown).split(1, 5)
            start = guess + temper * field.deviation(steps // 3, rng, starting)
            values = np.pad(start, [(0, 0), *widths], "symmetric")
            yield shown(self._refined(values, free, weights, canvas.hole, rng, refining))

    def mean(self, canvas: Canvas, rng: np.random.Generator, progress: Progress) -> Floats:
        lighting = self._lighting(canvas)
        field = GaussianField(self.spectrum, replace(canvas, values=canvas.values - lighting))
        return field.mean(4 * _MEAN_STEPS, progress) + lighting

    def surprise(self, values: Floats) -> Floats:
        """See `Scrutiny.surprise`."""
        assert self.scrutiny is not None
        return self.scrutiny.surprise(self.levels, values)

    def cost(self, values: Floats) -> Floats:
        """See `Scrutiny.cost`."""
        assert self.scrutiny is not None
        return self.scrutiny.cost(self.levels, values)

    def _lighting(self, canvas: Canvas) -> Floats:
        """How much brighter the known pixels are than any part of the example."""
        known = canvas.values[:, ~canvas.free]
        level = known.mean(axis=1) if known.size else self.brightness[0]
        return (level - level.clip(*self.brightness)).reshape(-1, *[1] * canvas.free.ndim)

    def _refined(
        self,
        values: Floats,
        free: Mask,
        weights: Floats,
        hole: bool,
        rng: np.random.Generator,
        progress: Progress,
    ) -> Floats:
        """Take a Gaussian sample on a torus through the textons and then the filters."""
        *placing, matching = progress.split(*[1] * len(self.levels), len(self.levels))
        for level, part in zip(self.levels, placing, strict=True):
            shares = level.shares(weights)
            values = match_textons(values, free, level, shares, self.settings.texton_steps, part)
            part.report("Placing textons", 1.0, values)
        values = values + np.float32(_GRAIN) * draw_grain(
            values, free, self.levels[-1], self.grain, rng
        )
        if self.marginals:
            if hole and free.sum() > _SPECK:
                weights = weights + _RELOOK * (self.census.weights(values, free) - weights)
            matcher = MarginalMatcher(free, self.spectrum.power(free.shape), weights)
            matcher.include(self.marginals)
            change: Floats | float = 0.0
            steps = self.settings.filter_steps * (1 if hole else 2)
            for step in range(steps):
                matching.report("Matching histograms", step / steps, values)
                change = matcher.step(values, change)
                values = self.gamut.clip(values + change, free)
        matching.report("Matching histograms", 1.0, values)
        return values


def _brightness(examples: Sequence[Example]) -> Floats:
    pieces = [resize(e.values, shrunk(e.region.shape, 32)) for e in examples]
    levels = np.hstack([piece.reshape(len(piece), -1) for piece in pieces])
    return np.stack([levels.min(axis=1), levels.max(axis=1)])
