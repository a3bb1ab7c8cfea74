"""The baselines of Kersten's lecture, from independent pixels to copying neighbourhoods."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from napari_frame.arrays.canvas import Canvas, Example, cropped, require_windows
from napari_frame.features import filters
from napari_frame.features.bank import LEAST_WINDOWS, BankSettings, make_bank
from napari_frame.features.feature import Feature
from napari_frame.features.filters import Filter
from napari_frame.features.histogram import Histogram
from napari_frame.features.pyramid import Pyramid
from napari_frame.features.spectrum import Spectrum
from napari_frame.hints import Floats, Mask
from napari_frame.methods.texture import Texture
from napari_frame.progress import Progress
from napari_frame.samplers.copying import copy_neighbourhoods
from napari_frame.samplers.gaussian import GaussianField
from napari_frame.samplers.pyramid import match_pyramid
from napari_frame.settings import Settings, setting

_PROBES = BankSettings(families=("intensity", "gradient"))


@dataclass(frozen=True, eq=False)
class Baseline(Texture):
    """A method that pursues nothing. Its features are a few `probes`, there to compare with."""

    probes: tuple[Filter, ...]

    @classmethod
    def learn(
        cls,
        examples: Sequence[Example],
        settings: Any,
        rng: np.random.Generator,
        progress: Progress,
    ) -> Self:
        ndim = examples[0].region.ndim
        require_windows(examples, (2,) * ndim, LEAST_WINDOWS)
        probes = make_bank(_PROBES, ndim)
        features = tuple(
            Feature(probe.name, 0.0, Histogram.spanning(found, _PROBES.bins), picture=probe.weights)
            for probe, found in zip(probes, filters.observe(examples, probes), strict=True)
        )
        return cls(features, tuple(probes), *cls.fit(examples, settings, rng))

    @classmethod
    @abstractmethod
    def fit(
        cls, examples: Sequence[Example], settings: Any, rng: np.random.Generator
    ) -> tuple[Any, ...]:
        """The method's own fields."""

    def measure(self, examples: Sequence[Example]) -> list[Histogram]:
        return filters.measure(
            examples, self.probes, [feature.observed for feature in self.features]
        )


@dataclass(frozen=True, kw_only=True)
class IidSettings(Settings):
    """The method ``"iid"`` has no settings."""


@dataclass(frozen=True, eq=False)
class Iid(Baseline):
    """Independent pixels, each drawn from the example's `pixels`."""

    Settings = IidSettings

    pixels: Floats

    @classmethod
    def fit(
        cls, examples: Sequence[Example], settings: IidSettings, rng: np.random.Generator
    ) -> tuple[Floats]:
        return (rng.permutation(np.hstack([e.values[:, e.region] for e in examples]), axis=1),)

    @property
    def holds_pixels(self) -> bool:
        return True

    @property
    def reach(self) -> int:
        return 1

    def sample(self, canvas: Canvas, rng: np.random.Generator, progress: Progress) -> Floats:
        return self.pixels[:, rng.integers(self.pixels.shape[1], size=canvas.shape)]

    def mean(self, canvas: Canvas, rng: np.random.Generator, progress: Progress) -> Floats:
        return np.multiply.outer(self.pixels.mean(axis=1), np.ones(canvas.shape, np.float32))


@dataclass(frozen=True, kw_only=True)
class GaussianSettings(Settings):
    """Settings of the method ``"gaussian"``."""

    steps: int = setting(80, "Steps of conjugate gradients that fit a fill to its rim.", 1, 10_000)


@dataclass(frozen=True, eq=False)
class Gaussian(Baseline):
    """The Gaussian field with the example's power spectrum."""

    Settings = GaussianSettings

    settings: GaussianSettings
    spectrum: Spectrum

    @classmethod
    def fit(
        cls, examples: Sequence[Example], settings: GaussianSettings, rng: np.random.Generator
    ) -> tuple[GaussianSettings, Spectrum]:
        return settings, Spectrum.fit(examples)

    @property
    def reach(self) -> int:
        return 24

    def sample(self, canvas: Canvas, rng: np.random.Generator, progress: Progress) -> Floats:
        return GaussianField(self.spectrum, canvas).sample(self.settings.steps, rng, progress)

    def mean(self, canvas: Canvas, rng: np.random.Generator, progress: Progress) -> Floats:
        return GaussianField(self.spectrum, canvas).mean(self.settings.steps, progress)


@dataclass(frozen=True, kw_only=True)
class HeegerBergenSettings(Settings):
    """Settings of the method ``"heeger-bergen"``."""

    scales: int = setting(4, "Octaves of the steerable pyramid.", 1, 8, advanced=False)
    orientations: int = setting(4, "Bands in each octave.", 1, 12, advanced=False)
    rounds: int = setting(6, "Rounds of matching all histograms.", 1, 200)


@dataclass(frozen=True, eq=False)
class HeegerBergen(Baseline):
    """Noise that is given the example's histograms in each band of a steerable pyramid."""

    Settings = HeegerBergenSettings

    rounds: int
    pyramid: Pyramid

    @classmethod
    def fit(
        cls, examples: Sequence[Example], settings: HeegerBergenSettings, rng: np.random.Generator
    ) -> tuple[int, Pyramid]:
        return settings.rounds, Pyramid.fit(examples, settings.scales, settings.orientations)

    @property
    def reach(self) -> int:
        return 2**self.pyramid.scales

    def sample(self, canvas: Canvas, rng: np.random.Generator, progress: Progress) -> Floats:
        torus, inside = canvas.on_torus(self.reach)
        shown = progress.showing(lambda values: cropped(values, inside))
        return cropped(match_pyramid(torus, self.pyramid, self.rounds, rng, shown), inside)


@dataclass(frozen=True, kw_only=True)
class EfrosLeungSettings(Settings):
    """Settings of the method ``"efros-leung"``."""

    radius: int = setting(5, "Radius of the neighbourhood that is compared.", 1, 32, advanced=False)
    tolerance: float = setting(
        0.1, "How much worse than the best a match may be, as a share.", 0, 10
    )


@dataclass(frozen=True, eq=False)
class EfrosLeung(Baseline):
    """Pixel by pixel, the centre of a like neighbourhood of the example. It keeps the example.

    `atlas` holds the examples one after another along the first axis, and `centres` marks the
    middles of its whole neighbourhoods.
    """

    Settings = EfrosLeungSettings
    appetite: ClassVar[int] = 2**16

    settings: EfrosLeungSettings
    atlas: Floats
    centres: Mask

    @classmethod
    def fit(
        cls, examples: Sequence[Example], settings: EfrosLeungSettings, rng: np.random.Generator
    ) -> tuple[EfrosLeungSettings, Floats, Mask]:
        window = (2 * settings.radius + 1,) * examples[0].region.ndim
        require_windows(examples, window, LEAST_WINDOWS)
        widest = np.max([example.region.shape for example in examples], axis=0)
        values, allowed = [], []
        for example in examples:
            widths = [(0, 0), *((0, n) for n in (widest - example.region.shape)[1:])]
            values.append(np.pad(example.values, [(0, 0), *widths]))
            allowed.append(np.pad(example.fits(window), widths))
        return settings, np.concatenate(values, axis=1), np.concatenate(allowed)

    @property
    def holds_pixels(self) -> bool:
        return True

    @property
    def reach(self) -> int:
        return self.settings.radius

    def sample(self, canvas: Canvas, rng: np.random.Generator, progress: Progress) -> Floats:
        return copy_neighbourhoods(
            canvas,
            self.atlas,
            self.centres,
            self.settings.radius,
            self.settings.tolerance,
            rng,
            progress,
        )
