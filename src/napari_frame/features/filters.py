"""Filters, and their responses by FFT."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from napari_frame.arrays.boxes import whole
from napari_frame.arrays.canvas import Example
from napari_frame.features.histogram import Histogram
from napari_frame.hints import Array, Floats, Shape


@dataclass(frozen=True, eq=False)
class Filter:
    """A window of weights, centred at ``shape // 2``, that is slid over one component.

    With a `quadrature` partner it is a spectrum analyser: the response is the sum of the squares
    of the two linear responses.
    """

    name: str
    weights: Floats
    quadrature: Floats | None = None
    component: int = 0

    @property
    def shape(self) -> Shape:
        """The shape of the window."""
        return self.weights.shape

    @property
    def parts(self) -> tuple[Floats, ...]:
        """The one or two linear filters that the response is made of."""
        return (self.weights,) if self.quadrature is None else (self.weights, self.quadrature)

    def combine(self, linear: Sequence[Floats] | Floats) -> Floats:
        """The response, given the responses of `parts`."""
        return linear[0] if self.quadrature is None else linear[0] ** 2 + linear[1] ** 2


def forward(values: Array, shape: Shape) -> Array:
    """The Fourier transform over the last axes, zero-padded to `shape`."""
    return fft.rfftn(values, shape)


def backward(spectrum: Array, shape: Shape) -> Floats:
    """The inverse of `forward`."""
    return fft.irfftn(spectrum, shape)


def fast_shape(shape: Shape, margin: int = 0) -> Shape:
    """The next shape, after adding a margin, that is quick to transform."""
    return tuple(fft.next_fast_len(length + margin, real=True) for length in shape)


@lru_cache(maxsize=512)
def _waves(taps: int, length: int, count: int, last: bool) -> Array:
    cycles = np.arange(count // 2 + 1) if last else np.fft.fftfreq(count, 1 / count)
    phases = np.outer(cycles, np.arange(taps) - taps // 2) * (2 * np.pi / length)
    return np.exp(1j * phases).astype(np.complex64)


def transfer(weights: Floats, shape: Shape, grid: Shape | None = None) -> Array:
    """What `forward` values are multiplied by to slide `weights` over a torus.

    With a coarser `grid`, only at its frequencies. A small window is transformed faster by a
    matrix on each axis than by a padded FFT.
    """
    result: Array = weights.astype(np.complex64)
    for axis in reversed(range(len(shape))):
        waves = _waves(
            weights.shape[axis], shape[axis], (grid or shape)[axis], axis == len(shape) - 1
        )
        result = (waves @ result.reshape(-1, result.shape[-1]).T).reshape(-1, *result.shape[:-1])
    return result


def responses(values: Floats, filters: Sequence[Filter], periodic: bool = True) -> Iterator[Floats]:
    """Each filter's response in turn. Unless `periodic`, those near the border mean nothing."""
    shape = values.shape[1:] if periodic else fast_shape(values.shape[1:])
    spectrum = forward(values, shape)
    for item in filters:
        own = spectrum[item.component]
        linear = [backward(own * transfer(part, shape), shape) for part in item.parts]
        yield item.combine(linear)[whole(values.shape[1:])]


def observe(examples: Sequence[Example], filters: Sequence[Filter]) -> Iterator[Floats]:
    """Each filter's responses at all windows that lie wholly in the examples' regions."""
    streams = [responses(example.values, filters, periodic=False) for example in examples]
    for item, *found in zip(filters, *streams, strict=True):
        pairs = zip(found, examples, strict=True)
        yield np.concatenate([response[example.fits(item.shape)] for response, example in pairs])


def measure(
    examples: Sequence[Example], filters: Sequence[Filter], like: Sequence[Histogram]
) -> list[Histogram]:
    """Each filter's histogram on the examples, in the bins of another."""
    return [bins.of(found) for bins, found in zip(like, observe(examples, filters), strict=True)]
