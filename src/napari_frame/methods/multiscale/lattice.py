"""The periodic part of a texture, as a few waves that can be continued to any distance.

A Gaussian field loses its phase beyond its longest lag, and patches lose theirs within a few patch
widths. A first guess that contains these waves keeps a lattice straight in a result of any size,
and across tiles.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import fft

from napari_frame.arrays import boxes
from napari_frame.arrays.canvas import Canvas, Example, bounding_box, cropped
from napari_frame.filters.responses import backward, fast_shape, forward, frequencies
from napari_frame.hints import Array, Floats, Ints, Mask, Rng, Shape
from napari_frame.methods.gaussian_field import Spectrum

#: A peak of the periodogram is a wave if it has this many times the median power around it.
_MIN_PEAK_POWER_RATIO = 30.0
#: That median is taken within this many samples of the periodogram.
_MEDIAN_RADIUS_SAMPLES = 10
#: A wave holds at least this share of the variance.
_MIN_WAVE_VARIANCE_SHARE = 0.004
#: A wave repeats at least this many times across the example. A longer wave counts as shading.
_MIN_WAVE_CYCLES = 3.5
#: At most this many of the strongest waves are kept.
_MAX_WAVES = 24
#: A texture has a lattice if its waves hold at least this share of the variance.
_MIN_LATTICE_VARIANCE_SHARE = 0.2
#: The basis is chosen among this many of the strongest waves.
_BASIS_CANDIDATES = 8
#: A wave belongs to a basis if it is within this many cycles, across the example, of a multiple.
_TOLERANCE_CYCLES = 0.5
#: The periodogram is sampled this many times more finely than the example resolves.
_OVERSAMPLING_FACTOR = 2
#: In a `Spectrum`, a wave is a peak of this width, in cycles across the longest lag.
_PEAK_WIDTH_CYCLES = 1.5


@dataclass(frozen=True, eq=False)
class Lattice:
    """Waves whose frequencies are whole `multiples`, (waves, vectors), of some `basis` vectors.

    The basis is in cycles a pixel, (vectors, axes). `amplitudes` are complex, (components, waves).
    """

    basis: Floats
    multiples: Ints
    amplitudes: Array

    @classmethod
    def fit(cls, example: Example) -> "Lattice | None":
        """Return the waves of an example, or None if it has none."""
        box = bounding_box(example.region)
        region, values = example.region[box], cropped(example.values, box)
        window = region * np.prod(np.broadcast_arrays(*np.ix_(*map(_hann, region.shape))), axis=0)
        mean = (values * window).reshape(len(values), -1).sum(axis=1) / window.sum()
        windowed = (values - mean.reshape(-1, *[1] * region.ndim)) * window
        peaks, shares = _peaks(windowed[0], window)
        if shares.sum() < _MIN_LATTICE_VARIANCE_SHARE:
            return None
        basis, multiples, on_lattice = _common_basis(peaks, shares, region.shape)
        if shares[on_lattice].sum() < _MIN_LATTICE_VARIANCE_SHARE:
            return None
        multiples = np.unique(multiples, axis=0)
        sums = [
            _separable_sum(windowed, _phasors(-frequency, boxes.corner(box), region.shape))
            for frequency in multiples @ basis
        ]
        return cls(basis, multiples, 2 * np.transpose(sums) / window.sum())

    def values(self, corner: Shape, shape: Shape, period: Shape | None = None) -> Floats:
        """Return the sum of the waves in a box, as (components, *shape).

        If a `period` is given, the basis is rounded so that the lattice repeats with that period.
        """
        basis = self.basis if period is None else np.rint(self.basis * period) / period
        phasors = [_phasors(frequency, corner, shape) for frequency in self.multiples @ basis]
        factors = list(map(np.array, zip(*phasors, strict=True)))
        return np.ascontiguousarray(_sum_of_products(self.amplitudes, factors).real, np.float32)

    def notch_filter(self, shape: Shape, width: float) -> Floats:
        """Return a gain that is 0 within about `width` of each wave's frequency, and else 1.

        The gain has the layout of the real Fourier transform of an array of this `shape`.
        """
        waves = np.vstack([self.multiples @ self.basis, -self.multiples @ self.basis])
        bumps = [
            np.exp(-0.5 * ((axis - centres[:, None]) / width) ** 2).astype(np.float32)
            for axis, centres in zip(frequencies(shape), waves.T, strict=True)
        ]
        return (1 - _sum_of_products(np.ones(len(waves), np.float32), bumps)).clip(0)


def gaussian_sample(
    spectrum: Spectrum, lattice: Lattice | None, canvas: Canvas, rng: Rng
) -> Floats:
    """Return a Gaussian field for a canvas of new texture, in which any lattice has its phase."""
    shape = canvas.shape if canvas.periodic else fast_shape(canvas.shape)
    gains = np.sqrt(spectrum.power(shape))
    if lattice:
        # The spectrum also contains the waves, each widened by the taper of the covariance. They
        # are removed here, and added exactly below.
        longest_lag = spectrum.covariance.shape[1] // 2
        gains *= lattice.notch_filter(shape, _PEAK_WIDTH_CYCLES / longest_lag)
    noise = rng.standard_normal((len(gains), *shape), np.float32)
    field = cropped(backward(forward(noise, shape) * gains, shape), boxes.whole(canvas.shape))
    if lattice:
        period = canvas.shape if canvas.periodic else canvas.period
        field += lattice.values(canvas.corner or (0,) * len(shape), canvas.shape, period)
    return field


def _sum_of_products(weights: Array, factors: list[Array]) -> Array:
    """Return the weighted sum of terms that have a factor, (terms, length), along each axis."""
    total = weights.astype(factors[0].dtype)
    for along_axis in factors[:-1]:
        total = total[..., None, :] * along_axis.T
    return total @ factors[-1]


def _hann(length: int) -> Floats:
    return np.hanning(length + 2)[1:-1].astype(np.float32)


def _phasors(frequency: Floats, corner: Shape, shape: Shape) -> list[Array]:
    """Return the factor along each axis of a complex wave in a box."""
    return [
        np.exp(2j * np.pi * cycles * (start + np.arange(length))).astype(np.complex64)
        for cycles, start, length in zip(frequency, corner, shape, strict=True)
    ]


def _separable_sum(values: Array, factors: list[Array]) -> Array:
    """Return the sum of the values times a factor along each of their last axes."""
    for factor in reversed(factors):
        values = values @ factor
    return values


def _peaks(windowed: Floats, window: Floats) -> tuple[Floats, Floats]:
    """Return the frequency, (peaks, axes), and the share of the variance of each sharp peak."""
    sides = np.array(windowed.shape)
    shape = tuple(fft.next_fast_len(_OVERSAMPLING_FACTOR * n, real=True) for n in windowed.shape)
    power = np.abs(fft.rfftn(windowed, shape)) ** 2
    variance = (windowed**2).sum() / (window**2).sum() + 1e-20
    shares = 2 * power / window.sum() ** 2 / variance
    axes, peaks = frequencies(shape), []
    for index in np.argwhere(shares > _MIN_WAVE_VARIANCE_SHARE):
        frequency = np.array([axis[i] for axis, i in zip(axes, index, strict=True)])
        # Of a frequency and its negative, the one whose last nonzero coordinate is positive counts.
        is_mirror_image = frequency[::-1].tolist() < [0] * len(sides)
        if is_mirror_image or np.abs(frequency * sides).max() < _MIN_WAVE_CYCLES:
            continue
        neighbourhood = _around(power, index, 1, shape)
        peak = neighbourhood[(1,) * len(sides)]
        if peak < neighbourhood.max():
            continue
        background = np.median(_around(power, index, _MEDIAN_RADIUS_SAMPLES, shape))
        if peak < _MIN_PEAK_POWER_RATIO * background:
            continue
        # The frequency is refined to the top of a parabola through the logarithms of the power.
        for axis in range(len(sides)):
            line = np.moveaxis(neighbourhood, axis, -1)[(1,) * (len(sides) - 1)]
            before, middle, after = np.log(line + 1e-30)
            offset = (after - before) / (4 * middle - 2 * (before + after) + 1e-9)
            frequency[axis] += offset / shape[axis]
        peaks.append((shares[tuple(index)], frequency))
    peaks = sorted(peaks, key=lambda peak: -peak[0])[:_MAX_WAVES]
    return np.array([f for _, f in peaks]), np.array([share for share, _ in peaks])


def _around(power: Floats, index: Ints, radius: int, shape: Shape) -> Floats:
    """Return the power near a frequency, given only the half that a real transform keeps."""
    grids = np.broadcast_arrays(*np.ix_(*(np.arange(i - radius, i + radius + 1) for i in index)))
    signs = np.where(grids[-1] % shape[-1] > shape[-1] // 2, -1, 1)
    return power[tuple(grid * signs % length for grid, length in zip(grids, shape, strict=True))]


def _common_basis(peaks: Floats, shares: Floats, shape: Shape) -> tuple[Floats, Ints, Mask]:
    """Return the basis whose whole multiples explain the most of the peaks' variance.

    The second result is the multiples of the peaks that lie on that lattice, and the third is the
    mask of those peaks. With a common basis, harmonics stay in phase with each other however far
    they are continued.
    """
    fits, weights = [], np.sqrt(shares)[:, None]
    for count in range(1, len(shape) + 1):
        for vectors in itertools.combinations(peaks[:_BASIS_CANDIDATES], count):
            basis = np.array(vectors)
            if np.linalg.svd(basis * shape, compute_uv=False).min() < _MIN_WAVE_CYCLES / 2:
                continue  # The vectors are nearly dependent.
            for _ in range(2):  # The low harmonics make the basis exact enough for the high ones.
                multiples = np.rint(peaks @ np.linalg.pinv(basis))
                errors = np.abs((multiples @ basis - peaks) * shape).max(axis=1)
                on_lattice = errors < _TOLERANCE_CYCLES
                weighted_multiples = (multiples * weights)[on_lattice]
                basis = np.linalg.lstsq(weighted_multiples, (peaks * weights)[on_lattice])[0]
            fits.append((basis, multiples[on_lattice].astype(np.intp), on_lattice))
    return max(fits, key=lambda fit: shares[fit[-1]].sum())
