"""Filters, and their responses by FFT."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated

import numpy as np
from scipy import fft

from napari_frame.arrays.boxes import whole
from napari_frame.arrays.resample import shrunk
from napari_frame.field_limits import UNIT_VECTOR, Between
from napari_frame.hints import Array, Floats, Shape

#: A filter's responses are sampled on a coarser grid if that keeps this share of its energy.
_MIN_KEPT_ENERGY_SHARE = 0.985


@dataclass(frozen=True, eq=False)
class Filter:
    """A window of weights, centred at ``shape // 2``, that is slid over one component.

    With a `quadrature` partner it is a spectrum analyser: the response is the sum of the squares
    of the two linear responses.
    """

    name: str
    weights: Annotated[Floats, "*window", UNIT_VECTOR]
    quadrature: Annotated[Floats | None, "*window", UNIT_VECTOR] = None
    component: Annotated[int, Between(0, "Components")] = 0

    @property
    def shape(self) -> Shape:
        """The shape of the window."""
        return self.weights.shape

    @property
    def parts(self) -> tuple[Floats, ...]:
        """The one or two linear filters that the response is made of."""
        return (self.weights,) if self.quadrature is None else (self.weights, self.quadrature)

    @property
    def picture(self) -> Floats:
        """The weights to display. For a rectified filter, they are the sum of its two parts."""
        is_rectified = self.quadrature is not None and self.name.startswith("Rectified")
        return np.sum(self.parts, axis=0) if is_rectified else self.weights

    def combine(self, linear: Sequence[Floats] | Floats) -> Floats:
        """Return the response, given the responses of `parts`."""
        return linear[0] if self.quadrature is None else linear[0] ** 2 + linear[1] ** 2


def forward(values: Array, shape: Shape) -> Array:
    """Return the Fourier transform over the last axes, zero-padded to `shape`."""
    return fft.rfftn(values, shape)


def frequencies(shape: Shape) -> list[Floats]:
    """Return the frequencies along each axis of the result of `forward`, in cycles a pixel."""
    return [*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1])]


def backward(spectrum: Array, shape: Shape) -> Floats:
    """Return the inverse of `forward`."""
    return fft.irfftn(spectrum, shape)


def fast_shape(shape: Shape, margin: int = 0) -> Shape:
    """Return the next shape, after adding a margin, that is quick to transform."""
    return tuple(fft.next_fast_len(length + margin, real=True) for length in shape)


@lru_cache(maxsize=512)
def _dft_matrix(taps: int, length: int, count: int, is_last_axis: bool) -> Array:
    """Return the matrix from a window's `taps` to the lowest `count` of `length` frequencies."""
    cycles = np.arange(count // 2 + 1) if is_last_axis else np.fft.fftfreq(count, 1 / count)
    phases = np.outer(cycles, np.arange(taps) - taps // 2) * (2 * np.pi / length)
    return np.exp(1j * phases).astype(np.complex64)


def transfer(weights: Floats, shape: Shape, grid: Shape | None = None) -> Array:
    """Return the transfer function that correlates `weights` with a torus of some `shape`.

    It is laid out as the result of `forward` is. With a coarser `grid`, it holds only that grid's
    frequencies. A small window is transformed faster by a matrix on each axis than by a padded FFT.
    """
    result: Array = weights.astype(np.complex64)
    for axis in reversed(range(len(shape))):
        matrix = _dft_matrix(
            weights.shape[axis], shape[axis], (grid or shape)[axis], axis == len(shape) - 1
        )
        result = (matrix @ result.reshape(-1, result.shape[-1]).T).reshape(-1, *result.shape[:-1])
    return result


def responses(values: Floats, filters: Sequence[Filter], periodic: bool = True) -> Iterator[Floats]:
    """Yield each filter's response. Unless `periodic`, values near the border are invalid."""
    shape = values.shape[1:] if periodic else fast_shape(values.shape[1:])
    spectrum = forward(values, shape)
    for item in filters:
        component_spectrum = spectrum[item.component]
        linear = [
            backward(component_spectrum * transfer(part, shape), shape) for part in item.parts
        ]
        yield item.combine(linear)[whole(values.shape[1:])]


class Band:
    """The responses of a filter on a torus of one `shape`, sampled on a `grid`.

    Most filters of the bank pass only low frequencies, so the grid can be coarser than the torus.
    Transforms on a coarser grid cost a quarter as much or less. `where` indexes the grid's
    frequencies in the transform of one component.
    """

    def __init__(self, item: Filter, shape: Shape, coarsest: int = 4) -> None:
        self.filter = item
        leaves_8_pixels = 2 ** max(int(np.log2(min(shape))) - 3, 0)
        self.factor = min(_coarsening(item), coarsest, leaves_8_pixels)
        self.grid = shape if self.factor == 1 else fast_shape(shrunk(shape, self.factor))
        self.where = _low_frequencies(shape, self.grid)
        self._transfers = np.stack([transfer(part, shape, self.grid) for part in item.parts])
        self._density = np.float32(np.prod(self.grid) / np.prod(shape))

    @property
    def gain(self) -> Floats:
        """The filter's power at the frequencies that `where` picks."""
        return (self._transfers.real**2 + self._transfers.imag**2).sum(axis=0)

    def linear(self, spectrum: Array) -> Floats:
        """Return the response of each part of the filter, given the transform of all components."""
        in_band = spectrum[self.filter.component][self.where] * self._density
        return backward(in_band * self._transfers, self.grid)

    def response(self, spectrum: Array) -> Floats:
        """Return the filter's response on the grid, given the transform of all components."""
        return self.filter.combine(self.linear(spectrum))

    def project(self, changes: Floats, onto: Array, weight: float) -> None:
        """Back-project `changes` in the linear responses, and add them to the transform `onto`."""
        corrections = forward(changes, self.grid) * self._transfers.conj()
        for correction in corrections * np.float32(weight / self._density):
            onto[self.filter.component][self.where] += correction


@lru_cache(maxsize=1024)
def _coarsening(item: Filter) -> int:
    """Return how many times coarser a grid can be and still hold the filter's band."""
    # The torus is at least twice as wide as the filter, and a multiple of 8.
    shape = (8 * math.ceil(max(item.shape) / 4),) * len(item.shape)
    gain = np.sum([np.abs(transfer(part, shape)) ** 2 for part in item.parts], axis=0)
    for factor in (4, 2):
        kept = gain[_low_frequencies(shape, shrunk(shape, factor))]
        if kept.sum() >= _MIN_KEPT_ENERGY_SHARE * gain.sum():
            return factor
    return 1


@lru_cache(maxsize=64)
def _low_frequencies(shape: Shape, grid: Shape) -> tuple[Array | slice, ...]:
    """Return where the frequencies of a coarser grid lie in a transform."""
    if grid == shape:
        return (slice(None),) * len(shape)
    leading = [np.fft.fftfreq(count, 1 / count).round().astype(np.intp) for count in grid[:-1]]
    return (*np.ix_(*leading), slice(grid[-1] // 2 + 1))
