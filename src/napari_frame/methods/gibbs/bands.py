"""Sweeping on several cores: bands of rows that are too far apart to interact."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from napari_frame.compute import cores
from napari_frame.hints import Ints, Mask

Result = TypeVar("Result")

#: Threads are worth their cost only if there are this many free pixels times the square of their
#: number.
_MIN_THREAD_PIXELS = 1024


class Bands:
    """Cuts a torus into bands of rows. All even bands are swept at once, then all odd bands.

    Pixels interact over at most `reach` rows. The cuts depend on the `free` pixels and not on the
    number of cores, so a seed gives the same result on any number of cores.

    Attributes
    ----------
    parts
        How many bands are swept at once.
    """

    def __init__(self, free: Mask, reach: int) -> None:
        free_so_far = np.cumsum(free.reshape(len(free), -1).sum(axis=1))
        total = free_so_far[-1]
        self.parts, self._ends = 1, np.array([len(free)])
        for parts in (2, 4) if free.ndim > 1 else ():
            # There are twice as many bands as parts, each with an equal share of the free pixels.
            cuts = 1 + np.searchsorted(free_so_far, total * np.arange(1, 2 * parts) / (2 * parts))
            ends = np.append(cuts, len(free))
            thinnest = np.diff(ends, prepend=0).min()
            if thinnest >= reach and total >= parts**2 * _MIN_THREAD_PIXELS:
                self.parts, self._ends = parts, ends
        self._pool = ThreadPoolExecutor(max(min(self.parts, cores()) - 1, 1))

    def split(self, indices: Ints) -> list[list[Ints]]:
        """Return pixel indices, (axes, count), grouped by turn (even, odd) and then by band.

        Within a band, the pixels keep their order.
        """
        bands = np.searchsorted(self._ends, indices[0], side="right")
        numbers = range(len(self._ends))
        return [[indices[:, bands == n] for n in numbers[turn::2]] for turn in numbers[:2]]

    def at_once(self, calls: Sequence[Callable[[], Result]]) -> list[Result]:
        """Run the calls in parallel, some on the calling thread, and return their results."""
        local_calls = len(calls) // min(len(calls), cores())
        futures = [self._pool.submit(call) for call in calls[local_calls:]]
        return [call() for call in calls[:local_calls]] + [future.result() for future in futures]
