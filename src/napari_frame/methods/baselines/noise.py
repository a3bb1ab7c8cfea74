"""White noise with the example's histogram, and Gaussian noise with its spectrum."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from napari_frame.arrays.canvas import Canvas, Example
from napari_frame.hints import Floats, Rng
from napari_frame.methods.gaussian_field import GaussianField, Spectrum
from napari_frame.progress import Progress
from napari_frame.settings import Settings, setting, validated
from .base import Baseline


@validated
class IidSettings(Settings):
    """The method ``"iid"`` has no settings.

    References
    ----------
    .. [1] Kersten, "Computational Vision", lecture 21: Texture.

    Examples
    --------
    >>> settings = nf.IidSettings()
    """


@dataclass(frozen=True, eq=False)
class Iid(Baseline):
    """Independent pixels, each drawn from the example's `pixels`."""

    Settings = IidSettings
    holds_pixels = True
    reach = 1

    pixels: Annotated[Floats, "Components pixels"]

    @classmethod
    def fit(cls, examples: Sequence[Example], settings: IidSettings, rng: Rng) -> dict[str, Any]:
        pixels = np.hstack([example.values[:, example.region] for example in examples])
        return {"pixels": rng.permutation(pixels, axis=1)}

    def sample(self, canvas: Canvas, rng: Rng, progress: Progress) -> Floats:
        return self.pixels[:, rng.integers(self.pixels.shape[1], size=canvas.shape)]

    def mean(self, canvas: Canvas, rng: Rng, progress: Progress) -> Floats:
        return np.multiply.outer(self.pixels.mean(axis=1), np.ones(canvas.shape, np.float32))


@validated
class GaussianSettings(Settings):
    """Settings of the method ``"gaussian"``.

    References
    ----------
    .. [1] Kersten, "Computational Vision", lecture 21: Texture.

    Examples
    --------
    >>> settings = nf.GaussianSettings(steps=20)
    """

    steps: int = setting(80, "Steps of conjugate gradients that fit a fill to its rim.", 1, 10_000)


@dataclass(frozen=True, eq=False)
class Gaussian(Baseline):
    """The Gaussian field with the example's power spectrum."""

    Settings = GaussianSettings
    reach = 24

    settings: GaussianSettings
    spectrum: Spectrum

    @classmethod
    def fit(
        cls, examples: Sequence[Example], settings: GaussianSettings, rng: Rng
    ) -> dict[str, Any]:
        return {"settings": settings, "spectrum": Spectrum.fit(examples)}

    def sample(self, canvas: Canvas, rng: Rng, progress: Progress) -> Floats:
        return GaussianField(self.spectrum, canvas).sample(self.settings.steps, rng, progress)

    def mean(self, canvas: Canvas, rng: Rng, progress: Progress) -> Floats:
        return GaussianField(self.spectrum, canvas).mean(self.settings.steps, progress)
