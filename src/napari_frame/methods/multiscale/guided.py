"""Following a guide: a trend is regressed on it, and the residual is drawn from real patches.

The guide's planes also count in the distance between patches, so each part of a result is drawn
from places of the example where the guide looks the same.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np

from napari_frame.arrays.canvas import Canvas, Example, cropped, unpadded
from napari_frame.arrays.resample import blur, interpolate_gaps
from napari_frame.errors import InputError
from napari_frame.field_limits import Between
from napari_frame.hints import Floats, Rng
from napari_frame.methods.gaussian_field import Spectrum
from napari_frame.progress import Progress
from .exemplar import Exemplar
from .library import fine_bands
from .method import Multiscale, brightness_of
from .seam import Seam
from .settings import MultiscaleSettings

#: The regressors are the guide itself and the guide blurred with these standard deviations, in
#: pixels.
BLUR_SIGMAS_PIXELS = (1.0, 2.5, 5.0)
#: The regression is fitted on at most about this many pixels.
_REGRESSION_PIXELS = 40_000
#: The ridge penalty of each regressor, as a share of that regressor's variance.
_RIDGE_VARIANCE_SHARE = 1e-3
#: The weight of a label's plane in the distance between patches, in standard deviations of the
#: residual.
_LABEL_WEIGHT_DEVIATIONS = 2.5
#: The same weight for a guide of intensities that predicts the example perfectly.
_INTENSITY_WEIGHT_DEVIATIONS = 1.5
#: The number of quantiles that describe the values under each label.
QUANTILES = 256
#: A label's histogram is matched only if the label covers at least this many new pixels.
_MIN_HISTOGRAM_PIXELS = 256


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
        For a guide of labels, the quantiles of the values under each label, as (labels, components,
        quantiles). None for a guide of intensities.
    """

    coefficients: Annotated[Floats, "Components regressors"]
    weight: Annotated[float, Between(0)]
    quantiles: Annotated[Floats | None, f"Guides Components {QUANTILES}"]

    @classmethod
    def fit(cls, examples: Sequence[Example]) -> "Trend":
        """Return the regression, with a weight that for intensities grows with what it explains."""
        guides = [e.guide for e in examples if e.guide is not None]
        stride = 1 + sum(int(e.region.sum()) for e in examples) // _REGRESSION_PIXELS

        def pixels(maps: Iterable[Floats], stride: int = 1) -> Floats:
            pairs = zip(maps, examples, strict=True)
            return np.hstack([planes[:, e.region][:, ::stride] for planes, e in pairs])

        guide, values = pixels(guides), pixels(e.values for e in examples)
        # Label planes sum to 1 at every pixel, whereas intensities are centred on 0.
        has_labels = bool((guide.sum(axis=0) == 1).all())
        regressors = pixels((_regressors(g, has_labels) for g in guides), stride).astype(float)
        targets = pixels(map(_with_energies, examples), stride).astype(float)
        ridge = np.diag(_RIDGE_VARIANCE_SHARE * regressors.var(axis=1) + 1e-9) * regressors.shape[1]
        solution = np.linalg.solve(regressors @ regressors.T + ridge, regressors @ targets.T).T
        residual_variances, components = (targets - solution @ regressors).var(axis=1), len(values)
        coefficients = solution[:components].astype(np.float32)
        residual_deviation = np.sqrt(residual_variances[:components].sum())
        if has_labels:
            ranks = (np.arange(QUANTILES) + 0.5) / QUANTILES
            quantiles = [np.quantile(values[:, plane > 0], ranks, axis=1).T for plane in guide]
            weight = _LABEL_WEIGHT_DEVIATIONS * residual_deviation + 1e-3
            return cls(coefficients, float(weight), np.array(quantiles, np.float32))
        # A guide counts as far as it explains the first component, or the energy of a band.
        explained = (1 - residual_variances / (targets.var(axis=1) + 1e-12)).clip(0, 1)
        share = max(explained[0], *explained[components:]) / max(guide.var(axis=1).sum(), 1e-6)
        weight = _INTENSITY_WEIGHT_DEVIATIONS * residual_deviation * np.sqrt(share)
        return cls(coefficients, float(weight), None)

    def predict(self, guide: Floats, periodic: bool = False) -> Floats:
        """Return the expected values, (components, *shape), of a guide that may wrap around."""
        margin = int(3 * BLUR_SIGMAS_PIXELS[-1]) if periodic else 0
        widths = [(margin, margin)] * (guide.ndim - 1)
        padded = np.pad(guide, [(0, 0), *widths], "wrap")
        regressors = _regressors(padded, has_labels=self.quantiles is not None)
        expected = np.tensordot(self.coefficients, regressors, 1)
        return cropped(expected, unpadded(widths, guide.shape[1:]))

    def match_labels(self, values: Floats, canvas: Canvas) -> Floats:
        """Return values in which each label has the histogram that it has in the example.

        In a hole, or if a label has few new pixels, its values are only clipped to their range.
        """
        if self.quantiles is None or canvas.guide is None:
            return values
        moves, low, high = np.zeros_like(values), values.copy(), values.copy()
        for plane, targets in zip(canvas.guide > 0, self.quantiles, strict=True):
            where = plane & canvas.free
            observed = np.hstack([targets, canvas.values[:, plane & ~canvas.free]])
            low[:, where] = observed.min(axis=1, keepdims=True)
            high[:, where] = observed.max(axis=1, keepdims=True)
            if (count := int(where.sum())) >= _MIN_HISTOGRAM_PIXELS and not canvas.hole:
                for component, move, target in zip(values, moves, targets, strict=True):
                    ranks = (component[where].argsort().argsort() + 0.5) * QUANTILES / count - 0.5
                    move[where] = np.interp(ranks, np.arange(QUANTILES), target) - component[where]
        if moves.any():
            values = values + Seam(canvas.free).fade(moves)
        return values.clip(low, high)


def _regressors(guide: Floats, has_labels: bool) -> Floats:
    """Return a constant, the guide, its blurs and, for intensities, two nonlinear terms."""
    smooth = [blur(guide, width, guide.ndim - 1) for width in BLUR_SIGMAS_PIXELS]
    nonlinear = [] if has_labels else [np.abs(guide), np.tanh(guide)]
    return np.concatenate([np.ones_like(guide[:1]), guide, *smooth, *nonlinear])


def _with_energies(example: Example) -> Floats:
    """Return the values, and then the logarithm of the local energy of two bands."""
    energies = (fine_bands(interpolate_gaps(example.values, example.region)) ** 2).sum(axis=1)
    pooled = blur(energies, BLUR_SIGMAS_PIXELS[1], example.region.ndim)
    return np.concatenate([example.values, np.log(pooled + 1e-4)])


@dataclass(frozen=True, eq=False, kw_only=True)
class Guided(Multiscale):
    """The `trend` that a guide predicts, and the default method's model of the residual.

    The model has no textons and no filters.
    """

    trend: Trend

    @classmethod
    def learn(
        cls, examples: Sequence[Example], settings: MultiscaleSettings, rng: Rng, progress: Progress
    ) -> Self:
        """Return the model of examples that have guides."""
        progress.report("Regressing on the guide", 0.0)
        trend = Trend.fit(examples)
        residuals = []
        for example in examples:
            assert example.guide is not None
            values = (example.values - trend.predict(example.guide)) * example.region
            residuals.append(replace(example, values=values, guide=trend.weight * example.guide))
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
        if not canvas.hole:  # The base class then calls `sample`, which adds the trend.
            return super().imputations(canvas, count, rng, progress)
        expected, residual = self._split(canvas)
        fills = super().imputations(residual, count, rng, progress.showing(expected.__add__))
        return np.array([self.trend.match_labels(expected + fill, canvas) for fill in fills])

    def mean(self, canvas: Canvas, rng: Rng, progress: Progress) -> Floats:
        expected, residual = self._split(canvas)
        return expected + super().mean(residual, rng, progress.showing(expected.__add__))

    def _split(self, canvas: Canvas) -> tuple[Floats, Canvas]:
        """Return the values that the guide predicts, and the canvas of the residual."""
        assert canvas.guide is not None
        expected = self.trend.predict(canvas.guide, canvas.periodic)
        values, guide = (canvas.values - expected) * ~canvas.free, self.trend.weight * canvas.guide
        return expected, replace(canvas, values=values, guide=guide)
