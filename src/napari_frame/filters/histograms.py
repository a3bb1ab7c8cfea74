"""The histograms of filters' responses: measuring them, and matching them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from napari_frame.arrays.canvas import Example
from napari_frame.compute import kernel
from napari_frame.features import Histogram
from napari_frame.hints import Floats, Ints
from .responses import Filter, responses

#: Responses are ranked by a histogram of this many bins, which is much faster than sorting.
_RANKING_BINS = 512
#: The probabilities at which quantiles are kept, closer together in the tails.
PROBABILITIES = np.sin(np.linspace(0, np.pi / 2, 256)) ** 2


@dataclass(frozen=True, eq=False)
class Marginal:
    """A filter, and the `quantiles` of its response at the `PROBABILITIES`."""

    filter: Filter
    quantiles: Annotated[Floats, "256"]

    @classmethod
    def fit(cls, item: Filter, responses: Floats) -> "Marginal":
        """Return the marginal of a filter's responses, leaving out those that are NaN."""
        ordered = np.sort(responses[~np.isnan(responses)])
        middles = (np.arange(len(ordered)) + 0.5) / len(ordered)
        return cls(item, np.interp(PROBABILITIES, middles, ordered).astype(np.float32))


def observe(examples: Sequence[Example], filters: Sequence[Filter]) -> Iterator[Floats]:
    """Yield each filter's responses at all windows that lie wholly in the examples' regions."""
    streams = [responses(example.values, filters, periodic=False) for example in examples]
    for item, *per_example in zip(filters, *streams, strict=True):
        pairs = zip(per_example, examples, strict=True)
        yield np.concatenate([response[example.fits(item.shape)] for response, example in pairs])


def measure(
    examples: Sequence[Example], filters: Sequence[Filter], like: Sequence[Histogram]
) -> list[Histogram]:
    """Return each filter's histogram on the examples, in the bins of its entry in `like`."""
    return [
        bins.of(observed) for bins, observed in zip(like, observe(examples, filters), strict=True)
    ]


@kernel
def rank_moves(responses: Floats, sites: Ints, target: Floats, moves: Floats) -> None:
    """Write into `moves` how far each site's response is from the `target` quantile of its rank.

    `target` holds quantiles at evenly spaced probabilities from 0 to 1.
    """
    low = high = total = responses[sites[0]]
    for site in sites:
        low, high = min(low, responses[site]), max(high, responses[site])
        total += abs(responses[site])
    if not np.isfinite(total):  # A NaN or an infinity would index no bin.
        return
    count = len(sites)
    width = max(high - low, 1e-12) * 1.0001 / _RANKING_BINS
    cumulative = np.zeros(_RANKING_BINS + 1)
    for site in sites:
        cumulative[int((responses[site] - low) / width) + 1] += 1.0 / count
    for edge in range(_RANKING_BINS):
        cumulative[edge + 1] += cumulative[edge]

    edge_moves = np.empty(_RANKING_BINS + 1)
    for edge in range(_RANKING_BINS + 1):
        position = min(max(cumulative[edge], 0.5 / count), 1 - 0.5 / count) * (len(target) - 1)
        index = int(position)
        wanted = target[index] + (position - index) * (target[index + 1] - target[index])
        edge_moves[edge] = wanted - (low + edge * width)

    for site in sites:
        position = (responses[site] - low) / width
        edge = int(position)
        moves[site] = edge_moves[edge] + (position - edge) * (
            edge_moves[edge + 1] - edge_moves[edge]
        )
