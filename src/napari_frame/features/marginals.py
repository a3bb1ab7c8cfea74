"""The distribution of one filter's response at full depth, kept site by site."""

from dataclasses import dataclass

import numpy as np

from napari_frame.features.filters import Filter
from napari_frame.hints import Floats, Ints

#: The probabilities at which quantiles are kept, closer together in the tails.
PROBABILITIES = np.sin(np.linspace(0, np.pi / 2, 256)) ** 2


@dataclass(frozen=True, eq=False)
class Marginal:
    """A filter, the `quantiles` of its response, and each site's rank among them.

    Rank k lies between quantiles k - 1 and k. Rank 0 marks a window that leaves the region.
    """

    filter: Filter
    quantiles: Floats
    ranks: Ints

    @classmethod
    def fit(cls, item: Filter, responses: Floats) -> "Marginal":
        """Summarise the responses at the sites, of which those that do not count are NaN."""
        order = np.argsort(responses)[: np.count_nonzero(~np.isnan(responses))]
        middles = (np.arange(len(order)) + 0.5) / len(order)
        ranks = np.zeros(len(responses), np.uint8)
        ranks[order] = np.searchsorted(PROBABILITIES, middles)
        quantiles = np.interp(PROBABILITIES, middles, responses[order])
        return cls(item, quantiles.astype(np.float32), ranks)

    def weighted(self, weights: Floats, probabilities: Floats) -> Floats:
        """The quantiles of the response when each site counts by its weight."""
        counts = np.bincount(self.ranks, weights, len(self.quantiles))
        counts[0] = 0
        below = np.cumsum(counts)
        return np.interp(probabilities, below / below[-1], self.quantiles)
