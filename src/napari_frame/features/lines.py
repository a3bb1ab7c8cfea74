"""Long, thin filters in every direction of a plane, which is where a scratch shows."""

import numpy as np

from napari_frame.features.filters import backward, fast_shape, forward
from napari_frame.hints import Floats


def along_lines(image: Floats, count: int, length: float, width: float, ridge: bool) -> Floats:
    """For each of `count` directions, the mean under a thin Gaussian, or its curvature across."""
    margin = int(2 * length)
    shape = fast_shape(image.shape, 2 * margin)
    widths = [(margin, n - own - margin) for n, own in zip(shape, image.shape, strict=True)]
    spectrum = forward(np.pad(image, widths, "symmetric"), shape)
    rows, columns = (
        (2 * np.pi * axis).astype(np.float32)
        for axis in np.ix_(np.fft.fftfreq(shape[0]), np.fft.rfftfreq(shape[1]))
    )
    found = np.empty((count, *image.shape), np.float32)
    for own, angle in zip(found, np.arange(count, dtype=np.float32) * np.pi / count, strict=True):
        along = (length * (rows * np.sin(angle) + columns * np.cos(angle))) ** 2
        across = (width * (rows * np.cos(angle) - columns * np.sin(angle))) ** 2
        gain = np.exp(-np.minimum(along + across, 60) / 2) * (across if ridge else 1)
        own[:] = backward(spectrum * gain, shape)[margin:, margin:][: len(own), : own.shape[1]]
    return found
