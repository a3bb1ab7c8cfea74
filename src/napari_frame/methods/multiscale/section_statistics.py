"""Giving a volume the histogram and the two-point function of some sections."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from napari_frame.arrays.canvas import Canvas, Example
from napari_frame.filters.responses import backward, fast_shape, forward
from napari_frame.hints import Floats, Mask
from napari_frame.methods.gaussian_field import Spectrum

#: Covariances are compared up to this lag.
_MAX_LAG_PIXELS = 48
#: Covariances are tapered by a Gaussian. The longest lag is this many of its standard deviations.
_TAPER_DEVIATIONS = 3.5
#: The ratio of a section's target power to its present power is clipped to this factor either way.
_MAX_POWER_RATIO = 4.0
#: At each step, the filter that restores contrast is multiplied by its correction to this power.
_GAIN_LEARNING_RATE = 2.0
#: At each step, that filter is first raised to this power, so that it decays toward 1. The three
#: axes may ask for spectra that no volume has, and the filter would then grow without end.
_GAIN_DECAY_EXPONENT = 0.99
#: The least and the greatest gain of that filter.
_GAIN_LIMITS = (0.3, 8.0)
#: A voxel may take a phase only if at least this share of the patches over it have that phase.
_MIN_VOTE_SHARE = 0.05
#: This is subtracted from the share of a phase that a voxel may not take.
_FORBIDDING_PENALTY = np.float32(1e3)
#: Histograms are measured on at most this many voxels.
_HISTOGRAM_VOXELS = 200_000
#: The probabilities at which histograms are compared as quantiles.
_QUANTILE_PROBABILITIES = np.linspace(0, 1, 513)
#: The number of times that each phase's offset is adjusted to give the phase its volume fraction.
_OFFSET_ROUNDS = 4
#: The spatial axes of (planes, *shape) values.
_SPATIAL_AXES = (1, 2, 3)


class SectionStatistics:
    """The statistics of the `sections` across each of the three axes, for a periodic `canvas`.

    If `phases` is true, there is a plane for each phase, and each voxel of a result is 1 in one
    plane and 0 in the others. Histograms are measured on the `counted` voxels.
    """

    def __init__(
        self, sections: Sequence[Example], canvas: Canvas, counted: Mask, *, phases: bool
    ) -> None:
        self._canvas, self._shape, self._phases = canvas, canvas.shape, phases
        self._sites = np.flatnonzero(counted)
        if len(self._sites) > _HISTOGRAM_VOXELS:
            self._sites = np.random.default_rng(0).choice(self._sites, _HISTOGRAM_VOXELS)
        shortest_side = min(min(section.region.shape) for section in sections)
        lag = min(_MAX_LAG_PIXELS, max(canvas.shape) // 2, shortest_side - 1)
        self._offsets = np.arange(-lag, lag + 1)
        taper = np.exp(-0.5 * (_TAPER_DEVIATIONS * self._offsets / max(lag, 1)) ** 2)
        self._window = np.outer(taper, taper).astype(np.float32)
        pixels = [section.values[:, section.region] for section in sections]
        self._mean = np.mean([values.mean(axis=1) for values in pixels], axis=0)
        self._quantiles = np.mean([_quantiles(values) for values in pixels], axis=0)
        covariances = map(self._covariance, sections)
        self._target_powers = [self._power(c, axis) for axis, c in enumerate(covariances)]
        self._gain: Floats = np.ones((), np.float32)

    def impose(self, planes: Floats) -> Floats:
        """Return planes one step nearer to the statistics, however far off they are."""
        filtered = backward(forward(planes, self._shape) * self._correction(planes), self._shape)
        return self._constrain(filtered)

    def restore_contrast(self, blend: Floats, steps: int) -> Iterator[Floats]:
        """Yield a blend of patches with its contrast restored, each time more exactly.

        Matching the histogram changes the spectrum. So the filter is learnt from the result of
        filtering and then matching, and is kept for the next blend. A voxel cannot take a phase
        that almost none of the patches gave it.
        """
        transform = forward(blend, self._shape)
        # A neighbouring tile's phase is allowed too.
        trust = 0 if self._canvas.trust is None else self._canvas.trust
        votes = blend + trust * self._canvas.values
        penalties = np.where(votes < _MIN_VOTE_SHARE, _FORBIDDING_PENALTY, 0) if self._phases else 0
        for _ in range(steps):
            planes = self._constrain(backward(transform * self._gain, self._shape), penalties)
            yield planes
            correction = self._correction(planes) ** _GAIN_LEARNING_RATE
            self._gain = (self._gain**_GAIN_DECAY_EXPONENT * correction).clip(*_GAIN_LIMITS)

    def _correction(self, planes: Floats) -> Floats:
        """Return the gain at each frequency that takes the planes toward the sections' spectra.

        The spectrum of the sections across an axis is the volume's, summed along that axis. So this
        is a step of iterative proportional fitting, in which each axis has a third of the weight.
        """
        transform = forward(planes - planes.mean(_SPATIAL_AXES, keepdims=True), self._shape)
        covariance: Floats = backward(np.abs(transform) ** 2, self._shape) / math.prod(self._shape)
        gains: Floats = np.ones(transform.shape, np.float32)
        for axis, target in enumerate(self._target_powers):
            across = np.moveaxis(covariance, axis + 1, 0)[0]
            rows, columns = (self._offsets % length for length in across.shape[1:])
            ratio = target / self._power(across[:, rows[:, None], columns], axis)
            # A third of the weight, and the square root that takes power to amplitude.
            gain = ratio.clip(1 / _MAX_POWER_RATIO, _MAX_POWER_RATIO) ** (1 / 6)
            gains *= np.expand_dims(gain, axis + 1)[..., : gains.shape[-1]]
        return gains

    def _fade_into_tiles(self, planes: Floats) -> Floats:
        """Return the planes, moved toward the neighbouring tiles' values by the canvas's trust."""
        trust = self._canvas.trust
        if trust is None or not trust.any():
            return planes
        return planes + trust * (self._canvas.values - planes)

    def _constrain(self, planes: Floats, penalties: Floats | float = 0) -> Floats:
        """Return the planes with the sections' histogram, and with the canvas's known voxels.

        `penalties` are subtracted from the phases' shares. Phases are faded into the neighbouring
        tiles before one is chosen for each voxel. Grey levels are faded after their histogram is
        matched, because matching would shift the neighbours' values.
        """
        if self._phases:
            planes = self._choose_phases(self._fade_into_tiles(planes) - penalties)
        else:
            planes = self._fade_into_tiles(self._match_histograms(planes))
        return np.where(self._canvas.free, planes, self._canvas.values)

    def _match_histograms(self, planes: Floats) -> Floats:
        """Return planes of grey levels, each mapped to the sections' histogram."""
        present = _quantiles(planes.reshape(len(planes), -1)[:, self._sites])
        return np.array(list(map(np.interp, planes, present, self._quantiles)), np.float32)

    def _choose_phases(self, planes: Floats) -> Floats:
        """Return 1 for each voxel's strongest phase, after offsets that give each its fraction."""
        sample = planes.reshape(len(planes), -1)[:, self._sites]
        offsets = np.zeros(len(planes), np.float32)
        for phase in [*range(len(planes))] * _OFFSET_ROUNDS:
            rivals = np.delete(sample + offsets[:, None], phase, 0).max(axis=0)
            offsets[phase] = np.quantile(rivals - sample[phase], self._mean[phase].clip(0, 1))
        winners = (planes + offsets.reshape(-1, 1, 1, 1)).argmax(axis=0)
        return (winners == np.arange(len(planes)).reshape(-1, 1, 1, 1)).astype(np.float32)

    def _covariance(self, section: Example) -> Floats:
        """Return a section's covariance, as its variance minus its variogram.

        Unlike the mean of lagged products, this gives the exact mean squared step at lag 1.
        """
        shape, region = fast_shape(section.region.shape, int(self._offsets[-1])), section.region
        mean = section.values.mean(axis=(1, 2), where=region, keepdims=True)
        values = (section.values - mean) * region
        transform, squares, inside = (
            forward(plane * np.float32(1), shape) for plane in (values, values**2, region)
        )
        lags = ..., self._offsets[:, None], self._offsets
        variogram_spectrum = (squares * inside.conj()).real - np.abs(transform) ** 2
        variogram_sums = backward(variogram_spectrum, shape)[lags]
        pairs = backward(np.abs(inside) ** 2, shape)[lags]
        variance = (values**2).mean(axis=(1, 2), where=region, keepdims=True)
        return np.where(pairs > 0.5, variance - variogram_sums / pairs.clip(1), 0)

    def _power(self, covariance: Floats, axis: int) -> Floats:
        """Return the smoothed power at every frequency of a section across an axis."""
        rows, columns = np.delete(self._shape, axis).tolist()
        half = Spectrum(covariance * self._window).power((rows, columns))
        mirrored = half[:, -np.arange(rows), (columns - 1) // 2 : 0 : -1]
        floor = 1e-4 * half.mean(axis=(1, 2), keepdims=True) + 1e-12
        return np.concatenate([half, mirrored], axis=2) + floor


def _quantiles(pixels: Floats) -> Floats:
    """Return the quantiles of (planes, pixels) values, as (planes, quantiles)."""
    return np.quantile(pixels, _QUANTILE_PROBABILITIES, axis=1).T
