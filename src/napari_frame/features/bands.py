"""A filter on a torus, worked on the coarsest grid that holds its pass band."""

from functools import lru_cache

import numpy as np

from napari_frame.arrays.resample import shrunk
from napari_frame.features.filters import Filter, backward, fast_shape, forward, transfer
from napari_frame.hints import Array, Floats, Shape

#: A filter moves to a coarser grid if that keeps this share of its energy.
_KEPT = 0.985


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
        """The filter's response, given the same."""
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
