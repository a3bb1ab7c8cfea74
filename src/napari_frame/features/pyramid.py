"""A steerable pyramid without subsampling, and the histograms of its bands."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from napari_frame.arrays.canvas import Example
from napari_frame.arrays.resample import bridged
from napari_frame.features.bank import LEAST_WINDOWS, directions
from napari_frame.features.filters import backward, forward
from napari_frame.hints import Array, Floats, Shape

_QUANTILES = (np.arange(512) + 0.5) / 512


@dataclass(frozen=True, eq=False)
class Pyramid:
    """The quantiles of the `pixels`, (components, quantiles), and of each of the `bands`."""

    scales: int
    orientations: int
    pixels: Floats
    bands: Floats

    @classmethod
    def fit(cls, examples: Sequence[Example], scales: int, orientations: int) -> "Pyramid":
        """Measure each band a wavelength inside the regions, with as many octaves as fit there."""
        while scales > 1 and sum((e.depth >= 2**scales).sum() for e in examples) < LEAST_WINDOWS:
            scales -= 1
        streams = [_inside(example, scales, orientations) for example in examples]
        bands = [_quantiles(np.hstack(found)) for found in zip(*streams, strict=True)]
        pixels = np.hstack([example.values[:, example.region] for example in examples])
        return cls(scales, orientations, _quantiles(pixels), np.stack(bands))


def _quantiles(values: Floats) -> Floats:
    return np.sort(values, axis=1)[:, (_QUANTILES * values.shape[1]).astype(int)]


def _inside(example: Example, scales: int, orientations: int) -> Iterator[Floats]:
    shape = example.region.shape
    spectrum = forward(bridged(example.values, example.region), shape)
    for wavelength, band in transfers(shape, scales, orientations):
        yield backward(spectrum * band, shape)[
            :, example.depth >= min(wavelength, example.depth.max())
        ]


def transfers(shape: Shape, scales: int, orientations: int) -> Iterator[tuple[int, Array]]:
    """Each band's wavelength and transfer function. Their powers sum to 1 at every frequency."""
    axes = [*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1])]
    frequencies = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).astype(np.float32)
    radius = np.linalg.norm(frequencies, axis=-1) + np.float32(1e-9)
    order = max(orientations - 1, 1) if len(shape) > 1 else 0
    lobes = np.stack(
        [(frequencies @ d / radius) ** order for _, d in directions(orientations, len(shape))]
    )
    if len(lobes) == 1:
        lobes, order = np.ones_like(lobes), 0
    lobes = (lobes / np.sqrt((lobes**2).sum(axis=0) + 1e-20) * 1j**order).astype(np.complex64)

    def low_pass(octave: int) -> Floats:
        return np.cos(np.pi / 2 * (np.log2(radius) + 2 + octave).clip(0, 1)).clip(0)

    yield 2, np.sqrt(1 - low_pass(0) ** 2)
    for octave in range(scales):
        ring = np.sqrt((low_pass(octave) ** 2 - low_pass(octave + 1) ** 2).clip(0))
        for lobe in lobes:
            yield 2 ** (octave + 1), ring * lobe
    yield 2**scales, low_pass(scales)
