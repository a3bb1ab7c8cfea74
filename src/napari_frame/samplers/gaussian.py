"""Sampling a stationary Gaussian field, given the known pixels around the free ones."""

import numpy as np
from scipy import ndimage

from napari_frame.arrays.boxes import whole
from napari_frame.arrays.canvas import Canvas, cropped
from napari_frame.features.filters import backward, fast_shape, forward
from napari_frame.features.spectrum import Spectrum
from napari_frame.hints import Floats, Mask
from napari_frame.progress import Progress

#: How far from the free pixels the known ones are taken into account.
RING = 11
#: The share of each known pixel's variance that is put down to noise.
_NUGGET = 1e-3
#: The preconditioner inverts the spectrum down to this share of the variance.
_FLOOR = 0.02
_STEPS = 30


class GaussianField:
    """The field of a spectrum on one canvas. Conditioning is by kriging, with FFT products."""

    def __init__(self, spectrum: Spectrum, canvas: Canvas) -> None:
        self._canvas = canvas
        gap = 0 if canvas.periodic else min(spectrum.covariance.shape[1] // 2, 32)
        self._shape = canvas.shape if canvas.periodic else fast_shape(canvas.shape, gap)
        self._power = spectrum.power(self._shape)
        variance = np.maximum(spectrum.variance, np.float32(1e-12))
        self._noisy = self._power + np.float32(_NUGGET) * variance
        self._inverse = 1 / (self._power + np.float32(_FLOOR) * variance)
        self._ring: Mask = ndimage.maximum_filter(canvas.free, 2 * RING + 1) & ~canvas.free

    def mean(self, progress: Progress) -> Floats:
        """The canvas with each free pixel at its expected value."""
        expected = self._krige(self._canvas.values, progress)
        return np.where(self._canvas.free, expected, self._canvas.values)

    def deviation(self, rng: np.random.Generator, progress: Progress) -> Floats:
        """What a sample differs from the mean by. It is 0 on the known pixels."""
        noise = rng.standard_normal((len(self._power), *self._shape), np.float32)
        field = self._filtered(noise, np.sqrt(self._power))
        return (field - self._krige(field, progress)) * self._canvas.free

    def _filtered(self, values: Floats, gain: Floats) -> Floats:
        result = backward(forward(values, self._shape) * gain, self._shape)
        return cropped(result, whole(self._canvas.shape))

    def _krige(self, values: Floats, progress: Progress) -> Floats:
        """Predict all pixels from those of the ring, by preconditioned conjugate gradients."""
        weights = np.zeros_like(values)
        if not self._ring.any():
            return weights
        residual = values * self._ring
        direction, previous = np.zeros_like(values), np.ones_like(_dot(values, values))
        for step in range(_STEPS):
            progress.report("Continuing the spectrum", step / _STEPS)
            shaped = self._filtered(residual, self._inverse) * self._ring
            size = _dot(residual, shaped)
            direction = shaped + size / previous * direction
            effect = self._filtered(direction, self._noisy) * self._ring
            length = size / _dot(direction, effect)
            weights += length * direction
            residual -= length * effect
            previous = size
        return self._filtered(weights, self._power)


def _dot(first: Floats, second: Floats) -> Floats:
    """One inner product for each component, never quite 0 so that it can be divided by."""
    axes = tuple(range(1, first.ndim))
    return np.maximum((first * second).sum(axis=axes, keepdims=True), np.float32(1e-20))
