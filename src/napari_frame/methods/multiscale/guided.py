"""Following a guide. What it predicts is taken off, and the rest is a texture of real patches.

The guide is also more planes in the distance between patches, so each part of a result is drawn
from places of the example where the guide looks the same.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from napari_frame.arrays.canvas import Canvas, Example, cropped, unpadded
from napari_frame.arrays.resample import blur, interpolate_gaps
from napari_frame.errors import InputError
from napari_frame.hints import Floats, Rng
from napari_frame.methods.gaussian_field import Spectrum
from napari_frame.progress import Progress
from .exemplar import Exemplar
from .library import bands
from .method import Multiscale, brightness_of
from .seam import Seam
from .settings import MultiscaleSettings

#: The regression sees the guide as it is, and under Gaussians of these widths.
WIDTHS = (1.0, 2.5, 5.0)
#: It is fitted on about so many pixels, with this much ridge beside each regressor's variance.
_SITES, _RIDGE = 40_000, 1e-3
#: In the distance between patches, a label or a wholly telling intensity weighs this many
#: deviations of the residual.
_LABEL_WEIGHT, _INTENSITY_WEIGHT = 2.5, 1.5
#: The values of a label are held by so many quantiles, wherever it has so many new pixels.
QUANTILES, _LEAST_PIXELS = 256, 256


@dataclass(frozen=True, eq=False)
class Trend:
    """A regression of the values on a guide.

    Attributes
    ----------
    coefficients
        Of shape (components, regressors).
    weight
        What the guide is multiplied by in the distance between patches.
    quantiles
        For a guide of labels, those of each one's values, as (labels, components, quantiles).
    """

    coefficients: Floats
    weight: float
    quantiles: Floats | None

    @classmethod
    def fit(cls, examples: Sequence[Example]) -> "Trend":
        """Return the regression, and the weight that the guide earns by what it predicts."""
        guides = [e.guide for e in examples if e.guide is not None]
        step = 1 + sum(int(e.region.sum()) for e in examples) // _SITES

        def pixels(maps: Iterator[Floats], step: int = step) -> Floats:
            pairs = zip(maps, examples, strict=True)
            return np.hstack([own[:, e.region][:, ::step] for own, e in pairs])

        guide, values = pixels(iter(guides), 1), pixels((e.values for e in examples), 1)
        labels = bool((guide.sum(axis=0) == 1).all())  # Intensities are centred on 0.
        known = pixels(_regressors(own, labels) for own in guides).astype(float)
        targets = pixels(map(_with_energies, examples)).astype(float)
        ridge = np.diag(_RIDGE * known.var(axis=1) + 1e-9) * known.shape[1]
        fitted = np.linalg.solve(known @ known.T + ridge, known @ targets.T).T
        left, count = (targets - fitted @ known).var(axis=1), len(values)
        coefficients, residual = fitted[:count].astype(np.float32), np.sqrt(left[:count].sum())
        if labels:
            ranks = (np.arange(QUANTILES) + 0.5) / QUANTILES
            quantiles = [np.quantile(values[:, own > 0], ranks, axis=1).T for own in guide]
            return cls(
                coefficients, float(_LABEL_WEIGHT * residual + 1e-3), np.array(quantiles, "f4")
            )
        told = (1 - left / (targets.var(axis=1) + 1e-12)).clip(0, 1)
        share = max(told[0], *told[count:]) / max(guide.var(axis=1).sum(), 1e-6)
        return cls(coefficients, float(_INTENSITY_WEIGHT * residual * np.sqrt(share)), None)

    def predict(self, guide: Floats, periodic: bool = False) -> Floats:
        """Return the expected values, (components, *shape), of a guide that may wrap around."""
        widths = [(int(3 * WIDTHS[-1]) * periodic,) * 2] * (guide.ndim - 1)
        known = _regressors(np.pad(guide, [(0, 0), *widths], "wrap"), self.quantiles is not None)
        return cropped(np.tensordot(self.coefficients, known, 1), unpadded(widths, guide.shape[1:]))

    def match_labels(self, values: Floats, canvas: Canvas) -> Floats:
        """Return values in which each label has the histogram that it has in the example.

        In a hole, and where it has few pixels, a label is only kept within its range.
        """
        if self.quantiles is None or canvas.guide is None:
            return values
        moves, (low, high) = np.zeros_like(values), np.stack([values, values])
        for plane, targets in zip(canvas.guide > 0, self.quantiles, strict=True):
            where = plane & canvas.free
            seen = np.hstack([targets, canvas.values[:, plane & ~canvas.free]])
            low[:, where], high[:, where] = seen.min(axis=1)[:, None], seen.max(axis=1)[:, None]
            if (count := int(where.sum())) >= _LEAST_PIXELS and not canvas.hole:
                for own, move, target in zip(values, moves, targets, strict=True):
                    ranks = (own[where].argsort().argsort() + 0.5) * QUANTILES / count - 0.5
                    move[where] = np.interp(ranks, np.arange(QUANTILES), target) - own[where]
        if moves.any():
            values = values + Seam(canvas.free).mend(moves)
        return values.clip(low, high)


def _regressors(guide: Floats, labels: bool) -> Floats:
    """Return 1, the guide at each width, and for intensities two terms that bend the line."""
    smooth = [blur(guide, width, guide.ndim - 1) for width in WIDTHS]
    bends = [] if labels else [np.abs(guide), np.tanh(guide)]
    return np.concatenate([np.ones_like(guide[:1]), guide, *smooth, *bends])


def _with_energies(example: Example) -> Floats:
    """Return the values, and then the logarithm of the local energy of two bands."""
    energies = (bands(interpolate_gaps(example.values, example.region)) ** 2).sum(axis=1)
    pooled = blur(energies, WIDTHS[1], example.region.ndim)
    return np.concatenate([example.values, np.log(pooled + 1e-4)])


@dataclass(frozen=True, eq=False, kw_only=True)
class Guided(Multiscale):
    """The `trend` of a guide, and the default method's model of what that leaves.

    It has no mean patches and no filters.
    """

    trend: Trend

    @classmethod
    def learn(
        cls, examples: Sequence[Example], settings: MultiscaleSettings, rng: Rng, progress: Progress
    ) -> Self:
        """Return the model of examples that have guides."""
        progress.report("Regressing on the guide", 0.0)
        trend = Trend.fit(examples)
        residuals = [
            replace(
                e,
                values=(e.values - trend.predict(e.guide)) * e.region,
                guide=trend.weight * e.guide,
            )
            for e in examples
            if e.guide is not None
        ]
        exemplar = Exemplar.of(residuals)
        if not exemplar:
            raise InputError(
                "The example has too few whole patches to follow a guide. Choose a larger region."
            )
        spectrum = None if examples[0].only_fills else Spectrum.fit(residuals)
        return cls((), settings, brightness_of(examples), exemplar, spectrum, trend=trend)

    def sample(self, canvas: Canvas, rng: Rng, progress: Progress) -> Floats:
        expected, residual = self._split(canvas)
        values = super().sample(residual, rng, progress.showing(expected.__add__))
        return self.trend.match_labels(expected + values, canvas)

    def imputations(self, canvas: Canvas, count: int, rng: Rng, progress: Progress) -> Floats:
        if not canvas.hole:  # It draws with `sample`, which adds the trend itself.
            return super().imputations(canvas, count, rng, progress)
        expected, residual = self._split(canvas)
        fills = super().imputations(residual, count, rng, progress.showing(expected.__add__))
        return np.array([self.trend.match_labels(expected + fill, canvas) for fill in fills])

    def mean(self, canvas: Canvas, rng: Rng, progress: Progress) -> Floats:
        expected, residual = self._split(canvas)
        return expected + super().mean(residual, rng, progress.showing(expected.__add__))

    def _split(self, canvas: Canvas) -> tuple[Floats, Canvas]:
        """Return what the guide predicts, and the canvas of the rest."""
        assert canvas.guide is not None
        expected = self.trend.predict(canvas.guide, canvas.periodic)
        values, guide = (canvas.values - expected) * ~canvas.free, self.trend.weight * canvas.guide
        return expected, replace(canvas, values=values, guide=guide)
