"""A stationary Gaussian field: its power spectrum, and sampling it given the known pixels."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from napari_frame.arrays.boxes import whole
from napari_frame.arrays.canvas import Canvas, Example, cropped
from napari_frame.arrays.resample import interpolate_gaps
from napari_frame.arrays.torus import folded
from napari_frame.filters.responses import backward, fast_shape, forward
from napari_frame.hints import Floats, Rng, Shape
from napari_frame.progress import Progress

#: The longest offset that is measured, by the number of dimensions.
LONGEST_LAG = {1: 1024, 2: 128, 3: 20}
#: White noise of this share of the variance keeps the spectrum invertible.
_NUGGET_VARIANCE_SHARE = 2e-4
#: The preconditioner approximates the power spectrum, capped at this multiple of the variance.
_PRECONDITIONER_CAP_VARIANCES = 1e3
#: A component with at most this share of the greatest variance gets half the steps.
_WEAK_VARIANCE_SHARE = 0.1
#: The free pixels that are put between the opposite edges of a canvas that does not wrap, by the
#: number of dimensions.
_EDGE_GAP_PIXELS = {1: 64, 2: 24, 3: 6}


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The `covariance` at each offset, of shape (components, *odd), with offset 0 in the middle."""

    covariance: Annotated[Floats, "Planes *lags"]

    @classmethod
    def fit(cls, examples: Sequence[Example]) -> "Spectrum":
        """Return the spectrum estimated from all pairs of pixels in the regions.

        The sums are divided by the number of pixels, not of pairs, and are tapered with Bohman's
        window. Both choices keep the spectrum from going negative.
        """
        ndim = examples[0].region.ndim
        lag = min(LONGEST_LAG[ndim], max(max(example.region.shape) for example in examples))
        total = sum(lagged_products((e.values * e.region)[None], lag) for e in examples)
        pixels = np.float32(sum(example.region.sum() for example in examples))
        return cls(np.asarray(total / pixels)).tapered(lag)

    def tapered(self, lag: int) -> "Spectrum":
        """Return the smoother spectrum whose covariance Bohman's window brings to 0 at a lag."""
        ndim, middle = self.covariance.ndim - 1, self.covariance.shape[1] // 2
        lag = min(lag, middle)
        within_lag = (slice(middle - lag, middle + lag + 1),) * ndim
        covariance = cropped(self.covariance, within_lag).copy()
        distance = np.abs(np.arange(-lag, lag + 1)) / (lag + 1)
        taper = (1 - distance) * np.cos(np.pi * distance) + np.sin(np.pi * distance) / np.pi
        for along_axis in np.ix_(*[taper] * ndim):
            covariance *= along_axis
        return Spectrum(covariance)

    @property
    def variance(self) -> Floats:
        """The variance of each component."""
        middle = (n // 2 for n in self.covariance.shape[1:])
        return self.covariance[(slice(None), *middle)]

    def power(self, shape: Shape) -> Floats:
        """Return the power at each frequency of a torus, laid out as `forward` lays it out."""
        wrapped = folded(self.covariance, shape)
        widths = _end_padding(wrapped.shape[1:], shape)
        middle = self.covariance.shape[1] // 2
        wrapped = np.roll(np.pad(wrapped, [(0, 0), *widths]), -middle, range(1, wrapped.ndim))
        return np.maximum(forward(wrapped, shape).real, 0)


def _end_padding(shape: Shape, larger: Shape) -> list[tuple[int, int]]:
    return [(0, target - length) for length, target in zip(shape, larger, strict=True)]


def lagged_products(fields: Floats, lag: int) -> Floats:
    """Return the sums of products of pixels at each offset up to a lag, (components, *offsets).

    They are summed over some `fields`, which have the shape (fields, components, *spatial).
    """
    shape = fast_shape(fields.shape[2:], lag)
    spectra = forward(fields, shape)
    sums = backward((spectra.real**2 + spectra.imag**2).sum(axis=0), shape)
    return sums[np.ix_(np.arange(len(sums)), *[np.arange(-lag, lag + 1)] * len(shape))]


class GaussianField:
    """The Gaussian field with a given spectrum, conditioned on the known pixels of one canvas.

    The free pixels are solved for by conjugate gradients with the precision matrix, which is a
    convolution. Kriging from a ring of known pixels converges to the same answer. With the
    precision matrix, however, every iterate already agrees with the known pixels, so a few steps
    are enough.
    """

    def __init__(self, spectrum: Spectrum, canvas: Canvas) -> None:
        self._canvas, self._shape = canvas, canvas.shape
        if not canvas.periodic and not canvas.free.all():
            self._shape = fast_shape(canvas.shape, _EDGE_GAP_PIXELS[canvas.free.ndim])
        self._widths = _end_padding(canvas.shape, self._shape)
        self._free = np.pad(canvas.free, self._widths, constant_values=True)
        self._power = spectrum.power(self._shape)
        self._variance = np.maximum(spectrum.variance, np.float32(1e-12))
        self._precision = [
            1 / (power + _NUGGET_VARIANCE_SHARE * variance)
            for power, variance in zip(self._power, self._variance, strict=True)
        ]

    def mean(self, steps: int, progress: Progress) -> Floats:
        """Return the canvas with each free pixel at its expected value."""
        if self._free.all():
            return np.zeros_like(self._canvas.values)
        start = interpolate_gaps(np.pad(self._canvas.values, [(0, 0), *self._widths]), ~self._free)
        forces = list(map(self._filter, -start, self._precision))
        return cropped(start + self._solve_all(forces, steps, progress), whole(self._canvas.shape))

    def deviation(self, steps: int, rng: Rng, progress: Progress) -> Floats:
        """Return a sample less the mean. It is 0 on the known pixels."""
        noise = rng.standard_normal((len(self._power), *self._shape), np.float32)
        if self._free.all():
            return np.stack(list(map(self._filter, noise, np.sqrt(self._power))))
        forces = list(map(self._filter, noise, np.sqrt(self._precision)))
        return cropped(self._solve_all(forces, steps, progress), whole(self._canvas.shape))

    def sample(self, steps: int, rng: Rng, progress: Progress) -> Floats:
        """Return the canvas with its free pixels drawn."""
        first, second = progress.split(1, 1)
        return self.mean(steps, first) + self.deviation(steps, rng, second)

    def _filter(self, values: Floats, gain: Floats) -> Floats:
        """Return the values filtered by a frequency response, with 0 on the known pixels."""
        spectrum = forward(values.reshape(self._shape), self._shape)
        return backward(spectrum * gain, self._shape) * self._free

    def _solve_all(self, forces: list[Floats], steps: int, progress: Progress) -> Floats:
        """Return each component's solution of ``precision @ x = force`` on the free pixels."""
        is_strong = self._variance > _WEAK_VARIANCE_SHARE * self._variance.max()
        step_counts = np.where(is_strong, steps, math.ceil(steps / 2))
        parts = progress.split(*step_counts)
        return np.stack(list(map(self._solve, range(len(forces)), forces, step_counts, parts)))

    def _solve(self, component: int, force: Floats, steps: int, progress: Progress) -> Floats:
        precision, variance = self._precision[component], self._variance[component]

        def operator(gain: Floats) -> LinearOperator:
            shape = (force.size, force.size)
            return LinearOperator(shape, lambda v: self._filter(v, gain).ravel(), dtype=np.float32)

        done = itertools.count(1)
        solution, _ = cg(
            operator(precision),
            force.ravel(),
            rtol=1e-5,
            maxiter=steps,
            M=operator(1 / (precision + 1 / (_PRECONDITIONER_CAP_VARIANCES * variance))),
            callback=lambda _: progress.report("Continuing the spectrum", next(done) / steps),
        )
        return solution.reshape(self._shape)
