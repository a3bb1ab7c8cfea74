"""Sampling a stationary Gaussian field, given the known pixels around the free ones."""

import itertools

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from napari_frame.arrays.boxes import whole
from napari_frame.arrays.canvas import Canvas, cropped
from napari_frame.arrays.resample import bridged
from napari_frame.features.filters import backward, fast_shape, forward
from napari_frame.features.spectrum import Spectrum
from napari_frame.hints import Floats
from napari_frame.progress import Progress

#: White noise of this share of the variance keeps the spectrum invertible.
_NUGGET = 2e-4
#: The preconditioner follows the spectrum up to this multiple of the variance.
_CEILING = 1e3
#: Free pixels between the opposite edges of a canvas that does not wrap.
_GAP = {1: 64, 2: 24, 3: 6}


class GaussianField:
    """The field of a spectrum on one canvas.

    The free pixels are solved for with the precision matrix, which is a convolution, by
    conjugate gradients. Kriging from a ring of known pixels gives the same answer in the end,
    but this way each step already meets the rim, so a few steps are enough.
    """

    def __init__(self, spectrum: Spectrum, canvas: Canvas) -> None:
        self._canvas = canvas
        blank = canvas.periodic or canvas.free.all()
        self._shape = canvas.shape if blank else fast_shape(canvas.shape, _GAP[canvas.free.ndim])
        self._widths = [(0, n - own) for n, own in zip(self._shape, canvas.shape, strict=True)]
        self._free = np.pad(canvas.free, self._widths, constant_values=True)
        self._power = spectrum.power(self._shape)
        self._variance = np.maximum(spectrum.variance, np.float32(1e-12))
        noisy = zip(self._power, self._variance, strict=True)
        self._precision = [1 / (power + _NUGGET * variance) for power, variance in noisy]

    def mean(self, steps: int, progress: Progress) -> Floats:
        """The canvas with each free pixel at its expected value."""
        if self._free.all():
            return np.zeros_like(self._canvas.values)
        start = bridged(np.pad(self._canvas.values, [(0, 0), *self._widths]), ~self._free)
        forces = list(map(self._filtered, -start, self._precision))
        return cropped(start + self._solved(forces, steps, progress), whole(self._canvas.shape))

    def deviation(self, steps: int, rng: np.random.Generator, progress: Progress) -> Floats:
        """What a sample differs from the mean by. It is 0 on the known pixels."""
        noise = rng.standard_normal((len(self._power), *self._shape), np.float32)
        if self._free.all():
            return np.stack(list(map(self._filtered, noise, np.sqrt(self._power))))
        forces = list(map(self._filtered, noise, np.sqrt(self._precision)))
        return cropped(self._solved(forces, steps, progress), whole(self._canvas.shape))

    def sample(self, steps: int, rng: np.random.Generator, progress: Progress) -> Floats:
        """The canvas with its free pixels drawn."""
        first, second = progress.split(1, 1)
        return self.mean(steps, first) + self.deviation(steps, rng, second)

    def _filtered(self, values: Floats, gain: Floats) -> Floats:
        """A convolution, kept on the free pixels."""
        return (
            backward(forward(values.reshape(self._shape), self._shape) * gain, self._shape)
            * self._free
        )

    def _solved(self, forces: list[Floats], steps: int, progress: Progress) -> Floats:
        """How far forces move the free pixels. Faint components get half the steps."""
        efforts = np.where(self._variance > 0.1 * self._variance.max(), steps, -(-steps // 2))
        parts = progress.split(*efforts)
        return np.stack(
            list(map(self._solve, forces, self._precision, self._variance, efforts, parts))
        )

    def _solve(
        self, force: Floats, precision: Floats, variance: float, steps: int, progress: Progress
    ) -> Floats:
        def operator(gain: Floats) -> LinearOperator:
            shape = (force.size, force.size)
            return LinearOperator(
                shape, lambda v: self._filtered(v, gain).ravel(), dtype=np.float32
            )

        done = itertools.count(1)
        solution, _ = cg(
            operator(precision),
            force.ravel(),
            rtol=1e-5,
            maxiter=steps,
            M=operator(1 / (precision + 1 / (_CEILING * variance))),
            callback=lambda _: progress.report("Continuing the spectrum", next(done) / steps),
        )
        return solution.reshape(self._shape)
