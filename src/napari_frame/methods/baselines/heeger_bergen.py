"""Heeger and Bergen's synthesis: match each band, collapse, match the pixels, and repeat."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from napari_frame.arrays.canvas import Canvas, Example, cropped
from napari_frame.arrays.resample import interpolate_gaps
from napari_frame.field_limits import Between
from napari_frame.filters.bank import LEAST_WINDOWS, steerable_pyramid
from napari_frame.filters.histograms import rank_moves
from napari_frame.filters.responses import backward, forward
from napari_frame.hints import Floats, Ints, Rng
from napari_frame.progress import Progress
from napari_frame.settings import Settings, setting, validated
from .base import Baseline

#: The probabilities at which the quantiles of a histogram are kept.
_PROBABILITIES = (np.arange(512) + 0.5) / 512


@dataclass(frozen=True, eq=False)
class Pyramid:
    """The quantiles of the `pixels`, (components, quantiles), and of each of the `bands`."""

    scales: Annotated[int, Between(1, 8)]
    orientations: Annotated[int, Between(1, 12)]
    pixels: Annotated[Floats, "Components 512"]
    bands: Annotated[Floats, "bands Components 512"]

    @classmethod
    def fit(cls, examples: Sequence[Example], scales: int, orientations: int) -> "Pyramid":
        """Return the quantiles inside the regions, for as many octaves as fit there."""
        while (
            scales > 1
            and sum((e.window_radii >= 2**scales).sum() for e in examples) < LEAST_WINDOWS
        ):
            scales -= 1
        streams = [_band_responses(example, scales, orientations) for example in examples]
        bands = [_quantiles(np.hstack(responses)) for responses in zip(*streams, strict=True)]
        pixels = np.hstack([example.values[:, example.region] for example in examples])
        return cls(scales, orientations, _quantiles(pixels), np.stack(bands))


@validated
class HeegerBergenSettings(Settings):
    """Settings of the method ``"heeger-bergen"``.

    References
    ----------
    .. [1] Heeger and Bergen, "Pyramid-based texture analysis/synthesis", 1995.

    Examples
    --------
    >>> settings = nf.HeegerBergenSettings(scales=3)
    """

    scales: int = setting(4, "Octaves of the steerable pyramid.", 1, 8, advanced=False)
    orientations: int = setting(4, "Bands in each octave.", 1, 12, advanced=False)
    rounds: int = setting(6, "Rounds of matching all histograms.", 1, 200)


@dataclass(frozen=True, eq=False)
class HeegerBergen(Baseline):
    """Noise that is given the example's histograms in each band of a steerable pyramid."""

    Settings = HeegerBergenSettings

    rounds: Annotated[int, Between(1, 200)]
    pyramid: Pyramid

    @classmethod
    def fit(
        cls, examples: Sequence[Example], settings: HeegerBergenSettings, rng: Rng
    ) -> dict[str, Any]:
        pyramid = Pyramid.fit(examples, settings.scales, settings.orientations)
        return {"rounds": settings.rounds, "pyramid": pyramid}

    @property
    def reach(self) -> int:
        return 2**self.pyramid.scales

    def sample(self, canvas: Canvas, rng: Rng, progress: Progress) -> Floats:
        torus, inside = canvas.on_torus(self.reach)
        shown = progress.showing(lambda values: cropped(values, inside))
        sites = np.flatnonzero(torus.free)
        noise = rng.standard_normal(torus.values.shape, np.float32)
        values = np.where(torus.free, noise, torus.values)
        values += _moves(values, sites, self.pyramid.pixels)
        for done in range(self.rounds):
            spectrum = forward(values, torus.shape)
            change = np.zeros_like(spectrum)
            bands = steerable_pyramid(torus.shape, self.pyramid.scales, self.pyramid.orientations)
            for (_, band), targets in zip(bands, self.pyramid.bands, strict=True):
                shown.report("Matching histograms", done / self.rounds)
                moves = _moves(backward(spectrum * band, torus.shape), sites, targets)
                change += forward(moves, torus.shape) * band.conj()
            values += backward(change, torus.shape) * torus.free
            values += _moves(values, sites, self.pyramid.pixels)
            shown.report("Matching histograms", (done + 1) / self.rounds, values)
        return cropped(values, inside)


def _moves(planes: Floats, sites: Ints, targets: Floats) -> Floats:
    """Return what must be added at the `sites` to give each plane its target quantiles."""
    moves = np.zeros(planes.shape, np.float32)
    for plane, target, plane_moves in zip(planes, targets, moves, strict=True):
        rank_moves(plane.ravel(), sites, np.ascontiguousarray(target), plane_moves.ravel())
    return moves


def _quantiles(values: Floats) -> Floats:
    return np.sort(values, axis=1)[:, (_PROBABILITIES * values.shape[1]).astype(int)]


def _band_responses(example: Example, scales: int, orientations: int) -> Iterator[Floats]:
    """Yield each band's responses at the pixels that lie a wavelength inside the region."""
    shape = example.region.shape
    spectrum = forward(interpolate_gaps(example.values, example.region), shape)
    for wavelength, band in steerable_pyramid(shape, scales, orientations):
        inside = example.window_radii >= min(wavelength, example.window_radii.max())
        yield backward(spectrum * band, shape)[:, inside]
