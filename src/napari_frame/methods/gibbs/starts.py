"""Images of levels for a chain to start from, where noise would take too long to find order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from napari_frame.arrays.canvas import Canvas, Example
from napari_frame.arrays.resample import blur
from napari_frame.field_limits import Between
from napari_frame.hints import Floats, Ints, Mask, Rng, Shape
from napari_frame.methods.gaussian_field import GaussianField, Spectrum
from napari_frame.progress import Progress
from .levels import LevelImage

#: The iterations of the solver that conditions the Gaussian field on the known pixels.
_KRIGING_STEPS = 30


@dataclass(frozen=True, eq=False)
class GaussianStart:
    """A Gaussian field of the levels, or one field for each phase if they are `categorical`.

    The field gives a chain the period of a weave and the size of grains from the start. Single-site
    updates would take many sweeps to form those.
    """

    spectrum: Spectrum
    shares: Annotated[Floats, "Levels", Between(0, 1)]
    categorical: bool

    @classmethod
    def fit(cls, images: Sequence[LevelImage], count: int, categorical: bool) -> "GaussianStart":
        """Return the spectrum and the shares of the examples' `count` levels."""
        counts = np.sum(
            [np.bincount(image.levels[image.example.region], minlength=count) for image in images],
            axis=0,
        )
        blank = cls(Spectrum(np.zeros(0)), counts / counts.sum(), categorical)
        spectrum = Spectrum.fit(
            [Example(blank._planes(image.levels), image.example.region) for image in images]
        )
        return replace(blank, spectrum=spectrum)

    @property
    def _mean_level(self) -> Floats:
        return self.shares @ np.arange(len(self.shares))

    def draw(self, levels: Ints, torus: Canvas, rng: Rng, progress: Progress) -> Ints:
        """Return the levels with the free pixels drawn from the Gaussian field."""
        canvas = replace(torus, values=self._planes(levels) * ~torus.free)
        mean_progress, deviation_progress = progress.split(1, 1)
        planes = GaussianField(self.spectrum, canvas).mean(_KRIGING_STEPS, mean_progress)
        planes += GaussianField(self._latent_spectrum(), canvas).deviation(
            _KRIGING_STEPS, rng, deviation_progress
        )
        count = len(self.shares)
        if not self.categorical:
            drawn = np.rint(planes[0] + self._mean_level).clip(0, count - 1)
            return np.where(torus.free, drawn, levels).astype(np.uint8)
        # A pixel takes the phase whose field is highest. In new texture, the fields' offsets are
        # adjusted until each phase has its share of the pixels.
        scores = blur(planes, 1.0, levels.ndim)[:, torus.free]
        offsets = self.shares.copy()
        for _ in range(0 if torus.hole else 20):
            winners = (scores + offsets[:, None].astype(np.float32)).argmax(axis=0)
            offsets += self.shares - np.bincount(winners, minlength=count) / len(winners)
        result = levels.copy()
        result[torus.free] = (scores + offsets[:, None]).argmax(axis=0)
        return result

    def _latent_spectrum(self) -> Spectrum:
        """Return the spectrum of the Gaussian field that, once thresholded, gives the phases.

        Thresholding turns a correlation r into ``2 / pi * arcsin(r)``, which is inverted here. Grey
        levels are not thresholded, and keep their spectrum.
        """
        if not self.categorical:
            return self.spectrum
        covariance = self.spectrum.covariance
        variance = self.spectrum.variance.reshape(-1, *[1] * (covariance.ndim - 1))
        variance = variance + np.float32(1e-9)
        return Spectrum(variance * np.sin(np.pi / 2 * covariance / variance))

    def _planes(self, levels: Ints) -> Floats:
        """Return the levels as one plane, or as an indicator for each phase, less the mean."""
        if self.categorical:
            return np.stack(
                [(levels == i) - share for i, share in enumerate(self.shares)], dtype=np.float32
            )
        return (levels[None] - self._mean_level).astype(np.float32)


def seed_patch(images: Sequence[LevelImage], side: int, rng: Rng) -> Ints:
    """Return a random cube from inside an example's region, about `side` wide if that fits."""
    image = max(images, key=lambda image: image.example.window_radii.max())
    radius = min(side // 2, int(image.example.window_radii.max()))
    centre = rng.choice(np.argwhere(image.example.window_radii >= radius))
    return image.levels[tuple(slice(c - radius, c + radius + 1) for c in centre)].copy()


def with_seed(levels: Ints, seed: Ints) -> Ints:
    """Return a copy of the levels with the seed in the middle, cropped if it does not fit."""
    sides = np.minimum(seed.shape, levels.shape)
    result = levels.copy()
    middle = tuple(
        slice(n // 2 - s // 2, n // 2 - s // 2 + s)
        for n, s in zip(levels.shape, sides, strict=True)
    )
    result[middle] = seed[tuple(map(slice, sides))]
    return result


def growing_cubes(shape: Shape, seed_side: int, stages: int) -> list[Mask]:
    """Return masks of ever larger centred cubes, from the seed's size to the whole shape."""
    distances = np.ix_(*(np.abs(np.arange(n) - n // 2) for n in shape))
    distance = np.max(np.broadcast_arrays(*distances), axis=0)
    return [distance <= reach for reach in np.linspace(seed_side // 2, distance.max(), stages + 1)]
