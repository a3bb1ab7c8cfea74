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
    """

    def __init__(self, item: Filter, shape: Shape, coarsest: int = 4) -> None:
        self.filter, self.grid = item, shape
        self.transfers = np.stack([transfer(part, shape) for part in item.parts])
        self.gain: Floats = (self.transfers.real**2 + self.transfers.imag**2).sum(axis=0)
        self._where: tuple[Array | slice, ...] = (slice(None),) * len(shape)
        total = self.gain.sum()
        for factor in (4, 2):
            grid = fast_shape(shrunk(shape, factor))
            if factor > coarsest or min(shape) < 8 * factor:
                continue
            if self.gain[_low(shape, grid)].sum() >= _KEPT * total:
                self.grid, self._where = grid, _low(shape, grid)
                self.transfers = self.transfers[(slice(None), *self._where)]
                break
        self._density = np.float32(np.prod(self.grid) / np.prod(shape))

    def linear(self, spectrum: Array) -> Floats:
        """The response of each part of the filter, given the transform of all components."""
        own = spectrum[self.filter.component][self._where] * self._density
        return backward(own * self.transfers, self.grid)

    def project(self, changes: Floats, onto: Array, weight: float) -> None:
        """Add to a transform the image that `changes` in the linear responses correspond to."""
        pulls = (forward(changes, self.grid) * self.transfers.conj()).sum(axis=0)
        onto[self.filter.component][self._where] += pulls * np.float32(weight / self._density)


@lru_cache(maxsize=64)
def _low(shape: Shape, grid: Shape) -> tuple[Array | slice, ...]:
    """Where the frequencies of a coarser grid lie in a transform."""
    leading = [np.fft.fftfreq(count, 1 / count).round().astype(np.intp) for count in grid[:-1]]
    return (*np.ix_(*leading), slice(grid[-1] // 2 + 1))
