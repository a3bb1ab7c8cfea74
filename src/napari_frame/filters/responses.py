"""Filters, and their responses by FFT."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from napari_frame.arrays.boxes import whole
from napari_frame.arrays.resample import shrunk
from napari_frame.hints import Array, Floats, Shape

#: A filter moves to a coarser grid if that keeps this share of its energy.
_KEPT = 0.985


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

    @property
    def picture(self) -> Floats:
        """What shows the filter: its weights, and those of a partner that lies elsewhere."""
        is_apart = self.quadrature is not None and self.name.startswith("Rectified")
        return np.sum(self.parts, axis=0) if is_apart else self.weights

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


class Band:
    """The responses of a filter on a torus of one `shape`, sampled on a `grid`.

    Most of the bank passes only low frequencies, and its transforms cost a quarter or less there.
    `where` picks those frequencies out of one component's transform, and `gain` is their power.
    """

    def __init__(self, item: Filter, shape: Shape, coarsest: int = 4) -> None:
        self.filter = item
        self.factor = min(_coarsening(item), coarsest, 2 ** max(int(np.log2(min(shape))) - 3, 0))
        self.grid = shape if self.factor == 1 else fast_shape(shrunk(shape, self.factor))
        self.where = _low(shape, self.grid)
        self._transfers = np.stack([transfer(part, shape, self.grid) for part in item.parts])
        self._density = np.float32(np.prod(self.grid) / np.prod(shape))

    @property
    def gain(self) -> Floats:
        """The filter's power at the frequencies that `where` picks."""
        return (self._transfers.real**2 + self._transfers.imag**2).sum(axis=0)

    def linear(self, spectrum: Array) -> Floats:
        """The response of each part of the filter, given the transform of all components."""
        own = spectrum[self.filter.component][self.where] * self._density
        return backward(own * self._transfers, self.grid)

    def response(self, spectrum: Array) -> Floats:
        """Return the filter's response on the grid, given the transform of all components."""
        return self.filter.combine(self.linear(spectrum))

    def project(self, changes: Floats, onto: Array, weight: float) -> None:
        """Add to a transform the image that `changes` in the linear responses correspond to."""
        pulls = forward(changes, self.grid) * self._transfers.conj()
        for pull in pulls * np.float32(weight / self._density):
            onto[self.filter.component][self.where] += pull


@lru_cache(maxsize=1024)
def _coarsening(item: Filter) -> int:
    """How many times coarser a grid can be and still hold the filter's band."""
    shape = (8 * -(-max(item.shape) // 4),) * len(item.shape)
    gain = np.sum([np.abs(transfer(part, shape)) ** 2 for part in item.parts], axis=0)
    kept = (f for f in (4, 2) if gain[_low(shape, shrunk(shape, f))].sum() >= _KEPT * gain.sum())
    return next(kept, 1)


@lru_cache(maxsize=64)
def _low(shape: Shape, grid: Shape) -> tuple[Array | slice, ...]:
    """Where the frequencies of a coarser grid lie in a transform."""
    if grid == shape:
        return (slice(None),) * len(shape)
    leading = [np.fft.fftfreq(count, 1 / count).round().astype(np.intp) for count in grid[:-1]]
    return (*np.ix_(*leading), slice(grid[-1] // 2 + 1))
