"""The histograms of filters' responses: measuring them, and matching them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from napari_frame.arrays.canvas import Example
from napari_frame.compute import kernel
from napari_frame.features import Histogram
from napari_frame.hints import Floats, Ints
from .responses import Filter, responses

#: Responses are ranked by a histogram of this many bins, which is much faster than sorting.
_BINS = 512
#: The probabilities at which quantiles are kept, closer together in the tails.
PROBABILITIES = np.sin(np.linspace(0, np.pi / 2, 256)) ** 2


@dataclass(frozen=True, eq=False)
class Marginal:
    """A filter, and the `quantiles` of its response at the `PROBABILITIES`."""

    filter: Filter
    quantiles: Floats

    @classmethod
    def fit(cls, item: Filter, responses: Floats) -> "Marginal":
        """Return the marginal of the responses at the sites. Those that do not count are NaN."""
        ordered = np.sort(responses[~np.isnan(responses)])
        middles = (np.arange(len(ordered)) + 0.5) / len(ordered)
        return cls(item, np.interp(PROBABILITIES, middles, ordered).astype(np.float32))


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


@kernel
def rank_moves(responses: Floats, sites: Ints, target: Floats, moves: Floats) -> None:
    """Write into `moves` how far each site's response is from the `target` quantile of its rank."""
    low = high = total = responses[sites[0]]
    for site in sites:
        low, high = min(low, responses[site]), max(high, responses[site])
        total += abs(responses[site])
    if not np.isfinite(total):  # A NaN or an infinity would index no bin.
        return
    count = len(sites)
    width = max(high - low, 1e-12) * 1.0001 / _BINS
    below = np.zeros(_BINS + 1)
    for site in sites:
        below[int((responses[site] - low) / width) + 1] += 1.0 / count
    for edge in range(_BINS):
        below[edge + 1] += below[edge]

    table = np.empty(_BINS + 1)
    for edge in range(_BINS + 1):
        position = min(max(below[edge], 0.5 / count), 1 - 0.5 / count) * (len(target) - 1)
        index = int(position)
        wanted = target[index] + (position - index) * (target[index + 1] - target[index])
        table[edge] = wanted - (low + edge * width)

    for site in sites:
        position = (responses[site] - low) / width
        edge = int(position)
        moves[site] = table[edge] + (position - edge) * (table[edge + 1] - table[edge])
