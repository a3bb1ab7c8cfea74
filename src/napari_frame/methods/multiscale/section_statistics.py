"""Holding a volume to the histogram of some sections, and to their two-point function."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from napari_frame.arrays.canvas import Canvas, Example
from napari_frame.filters.responses import backward, fast_shape, forward
from napari_frame.hints import Floats, Mask
from napari_frame.methods.gaussian_field import Spectrum

#: Covariances are compared up to this lag, under a Gaussian of so many deviations in it.
_LAG, _DEVIATIONS = 48, 3.5
#: The most that one step changes the power at a frequency of a section, as a ratio.
_MOST_RATIO = 4.0
#: The filter that restores contrast learns at this rate. It forgets a little at each step and has
#: limits, since the three axes may ask for what no volume has.
_RATE, _MEMORY, _GAINS = 2.0, 0.99, (0.3, 8.0)
#: The least share of the patches that must give a voxel a phase, for it to take that phase.
_LEAST_VOTE = 0.05
#: Histograms are measured on about so many voxels, at these probabilities.
_SITES, _RANKS = 200_000, np.linspace(0, 1, 513)
#: The phases take so many turns at finding the offset that gives each its fraction.
_OFFSET_ROUNDS = 4
_SPACE = (1, 2, 3)


class SectionStatistics:
    """The statistics of the `sections` across each of the three axes, for a periodic `canvas`.

    For `phases`, the planes are the shares of each phase, which a voxel has all or none of.
    """

    def __init__(self, sections: Sequence[Example], canvas: Canvas, phases: bool) -> None:
        self._canvas, self._shape, self._phases = canvas, canvas.shape, phases
        lag = min(_LAG, max(canvas.shape) // 2, *(min(own.region.shape) - 1 for own in sections))
        self._offsets = np.arange(-lag, lag + 1)
        taper = np.exp(-0.5 * (_DEVIATIONS * self._offsets / max(lag, 1)) ** 2)
        self._window = np.outer(taper, taper).astype(np.float32)
        pixels = [own.values[:, own.region] for own in sections]
        self._mean = np.mean([own.mean(axis=1) for own in pixels], axis=0)
        self._quantiles = np.mean([np.quantile(own, _RANKS, axis=1).T for own in pixels], axis=0)
        self._targets = [self._power(self._covariance(own), a) for a, own in enumerate(sections)]
        self._gain: Floats = np.ones((), np.float32)

    def imposed(self, planes: Floats, counted: Mask) -> Floats:
        """Return planes one step nearer to the statistics, however far off they are."""
        filtered = backward(forward(planes, self._shape) * self._correction(planes), self._shape)
        return self._held(filtered, counted)

    def restored(self, blend: Floats, counted: Mask, steps: int) -> Iterator[Floats]:
        """Yield a blend of patches with its contrast restored, each time more exactly.

        Matching the histogram changes the spectrum. So the filter is learnt by what comes out of
        both, and is kept for the next blend. A voxel takes no phase that no patch gave it.
        """
        transform = forward(blend, self._shape)
        # A neighbouring tile's phase is allowed too.
        trust = 0 if self._canvas.trust is None else self._canvas.trust
        votes = blend + trust * self._canvas.values
        barred = (votes < _LEAST_VOTE) * np.float32(1e3) if self._phases else 0
        for _ in range(steps):
            filtered = backward(transform * self._gain, self._shape)
            yield (planes := self._held(filtered, counted, barred))
            self._gain = (self._gain**_MEMORY * self._correction(planes) ** _RATE).clip(*_GAINS)

    def _correction(self, planes: Floats) -> Floats:
        """Return the gain at each frequency that takes the planes toward the sections' spectra.

        The spectrum of the sections across an axis is the volume's, summed along that axis. So this
        is a step of iterative proportional fitting, in which each axis has a third of the say.
        """
        transform = forward(planes - planes.mean(_SPACE, keepdims=True), self._shape)
        covariance: Floats = backward(np.abs(transform) ** 2, self._shape) / math.prod(self._shape)
        gains: Floats = np.ones(transform.shape, np.float32)
        for axis, target in enumerate(self._targets):
            across = np.moveaxis(covariance, axis + 1, 0)[0]
            rows, columns = (self._offsets % length for length in across.shape[1:])
            ratio = target / self._power(across[:, rows[:, None], columns], axis)
            gain = np.expand_dims(ratio.clip(1 / _MOST_RATIO, _MOST_RATIO) ** (1 / 6), axis + 1)
            gains *= gain[..., : gains.shape[-1]]
        return gains

    def _faded(self, planes: Floats) -> Floats:
        """Return planes that turn into what neighbouring tiles drew, as far as that is trusted."""
        trust = self._canvas.trust
        if trust is None or not trust.any():
            return planes
        return planes + trust * (self._canvas.values - planes)

    def _held(self, planes: Floats, counted: Mask, barred: Floats | float = 0) -> Floats:
        """Return the planes with the sections' histogram, and with the canvas's known voxels.

        A phase's share is lowered by `barred`. Phases fade before one is chosen for each voxel.
        Grey levels fade after they are mapped, or the map would shift the neighbours' values.
        """
        if self._phases:
            planes = self._with_histogram(self._faded(planes) - barred, counted)
        else:
            planes = self._faded(self._with_histogram(planes, counted))
        return np.where(self._canvas.free, planes, self._canvas.values)

    def _with_histogram(self, planes: Floats, counted: Mask) -> Floats:
        """Return the planes, mapped so that the `counted` voxels have the sections' histogram."""
        sites = np.flatnonzero(counted)
        if len(sites) > _SITES:
            sites = np.random.default_rng(0).choice(sites, _SITES)
        some = planes.reshape(len(planes), -1)[:, sites]
        if not self._phases:
            maps = zip(planes, np.quantile(some, _RANKS, axis=1).T, self._quantiles, strict=True)
            return np.stack([np.interp(*own).astype(np.float32) for own in maps])
        offsets = np.zeros(len(planes), np.float32)
        for phase in [*range(len(planes))] * _OFFSET_ROUNDS:
            rivals = np.delete(some + offsets[:, None], phase, 0).max(axis=0)
            offsets[phase] = np.quantile(rivals - some[phase], self._mean[phase].clip(0, 1))
        winners = (planes + offsets.reshape(-1, 1, 1, 1)).argmax(axis=0)
        return (winners == np.arange(len(planes)).reshape(-1, 1, 1, 1)).astype(np.float32)

    def _covariance(self, section: Example) -> Floats:
        """Return the variance less the variogram, which unlike mean products is exact at lag 1."""
        shape, region = fast_shape(section.region.shape, int(self._offsets[-1])), section.region
        mean = section.values.mean(axis=(1, 2), where=region, keepdims=True)
        values = (section.values - mean) * region
        own, squares, inside = (
            forward(each * np.float32(1), shape) for each in (values, values**2, region)
        )
        gaps, pairs = (
            backward(each, shape)[..., self._offsets[:, None], self._offsets]
            for each in ((squares * inside.conj()).real - np.abs(own) ** 2, np.abs(inside) ** 2)
        )
        variance = (values**2).mean(axis=(1, 2), where=region, keepdims=True)
        return np.where(pairs > 0.5, variance - gaps / pairs.clip(1), 0)

    def _power(self, covariance: Floats, axis: int) -> Floats:
        """Return the smoothed power at every frequency of a section across an axis."""
        rows, columns = np.delete(self._shape, axis).tolist()
        half = Spectrum(covariance * self._window).power((rows, columns))
        mirrored = half[:, -np.arange(rows), (columns - 1) // 2 : 0 : -1]
        floor = 1e-4 * half.mean(axis=(1, 2), keepdims=True) + 1e-12
        return np.concatenate([half, mirrored], axis=2) + floor
