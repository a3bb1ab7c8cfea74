"""A random sample of the examples' pixels, at which a model keeps its statistics."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_frame.arrays.canvas import Example
from napari_frame.hints import Array, Ints, Shape


@dataclass(frozen=True, eq=False)
class Sites:
    """Pixels of the examples in random order: the example of each, and its (axes, sites) index."""

    owners: Ints
    indices: Ints

    @classmethod
    def draw(
        cls, examples: Sequence[Example], window: Shape, count: int, rng: np.random.Generator
    ) -> "Sites":
        """Up to `count` centres of windows in the regions, each as likely as it is relevant."""
        allowed = [example.fits(window) for example in examples]
        relevance = np.concatenate(
            [e.relevance[own] for e, own in zip(examples, allowed, strict=True)]
        )
        # The first arrivals of a race are a weighted sample without replacement.
        arrivals = rng.standard_exponential(len(relevance), np.float32) / relevance
        count = min(count, len(arrivals))
        chosen = rng.permutation(np.sort(np.argpartition(arrivals, count - 1)[:count]))
        owners = np.repeat(np.arange(len(examples)), [own.sum() for own in allowed])
        indices = np.hstack([np.nonzero(own) for own in allowed])
        return cls(owners[chosen], indices[:, chosen])

    def of(self, number: int) -> tuple[Ints, Ints]:
        """Which sites lie in one example, and their indices in it."""
        return self._by_example.get(number, (self.owners[:0], self.indices[:, :0]))

    @cached_property
    def _by_example(self) -> dict[int, tuple[Ints, Ints]]:
        owned = {int(n): np.flatnonzero(self.owners == n) for n in np.unique(self.owners)}
        return {number: (own, self.indices[:, own]) for number, own in owned.items()}

    def read(self, maps: Iterable[Array], shapes: Sequence[Shape] | None = None) -> Array:
        """The value at each site of one map for each example. Leading axes come out last.

        With the examples' `shapes` given, the maps may be on coarser grids.
        """
        parts = []
        for number, values in enumerate(maps):
            grid = values.shape[values.ndim - len(self.indices) :]
            key = (number, grid, grid if shapes is None else shapes[number])
            if key not in self._flat:
                scaled = (
                    self.of(number)[1] * np.reshape(grid, (-1, 1)) // np.reshape(key[2], (-1, 1))
                )
                self._flat[key] = np.ravel_multi_index(tuple(scaled), grid)
            parts.append(
                values.reshape(*values.shape[: -len(grid)], -1).take(self._flat[key], -1).T
            )
        return parts[0] if len(parts) == 1 else np.concatenate(parts)[self._unsorted]

    @cached_property
    def _flat(self) -> dict[tuple[int, Shape, Shape], Ints]:
        return {}

    @cached_property
    def _unsorted(self) -> Ints:
        """From the order of the examples back to the sites' own."""
        return np.argsort(np.argsort(self.owners, kind="stable"))
