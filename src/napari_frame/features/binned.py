"""The histogram of a filter's response to an image of levels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from napari_frame.features.filters import Filter, observe, responses
from napari_frame.features.histogram import Histogram
from napari_frame.features.levels import Field
from napari_frame.hints import Floats, Ints


@dataclass(frozen=True, eq=False)
class Binned:
    """A filter, and the bins of its `observed` histogram."""

    filter: Filter
    observed: Histogram

    @property
    def name(self) -> str:
        """The filter's name."""
        return self.filter.name

    @property
    def picture(self) -> Floats:
        """The filter's weights."""
        return self.filter.weights

    @property
    def bins(self) -> int:
        """The number of bins."""
        return len(self.observed.shares)

    @property
    def reach(self) -> int:
        """How far apart two pixels of one window can be."""
        return max(self.filter.shape) - 1

    @property
    def overlap(self) -> float:
        """About how many windows respond together, which is the filter's peak power."""
        peak = sum(np.abs(np.fft.fftn(part)) ** 2 for part in self.filter.parts)
        return max(float(np.max(peak)), 1.0)

    def scaled(self) -> tuple[list[Floats], float]:
        """The parts and an offset with which the response counts bins from the first edge."""
        low, high = self.observed.edges[[0, -1]]
        density, parts = self.bins / (high - low), self.filter.parts
        return [part * density ** (1 / len(parts)) for part in parts], float(-low * density)

    def histogram(self, fields: Sequence[Field]) -> Histogram:
        """On other images."""
        return self.observed.of(next(pooled(fields, [self.filter])))

    def codes(self, field: Field) -> Ints:
        """The bin of each pixel's response, or -1 where the window leaves the region."""
        periodic = field.region is None
        codes = self.observed.bins_of(
            next(responses(field.example.values, [self.filter], periodic))
        )
        return codes if periodic else np.where(field.example.fits(self.filter.shape), codes, -1)


def pooled(fields: Sequence[Field], filters: Sequence[Filter]) -> Iterator[Floats]:
    """Each filter's responses on all whole windows of some examples, or of some tori."""
    if fields[0].region is not None:
        return observe([field.example for field in fields], filters)
    streams = [responses(field.example.values, filters) for field in fields]
    return (np.concatenate(found, axis=None) for found in zip(*streams, strict=True))


def binned(bank: Sequence[Filter], fields: Sequence[Field], bins: int, levels: int) -> list[Binned]:
    """The filters with bins over the range of their responses. Intensity has a bin a level."""
    found = []
    for item, values in zip(bank, pooled(fields, bank), strict=True):
        if item.name == "Intensity":
            observed = Histogram.of_codes(np.zeros(levels))
        else:
            # Responses to levels fall on a comb. Uneven margins keep the edges off its teeth.
            # They also take in white noise's responses, or a chain could not find its way.
            mean, power = (levels - 1) / 2 * item.weights.sum(), (levels**2 - 1) / 12
            noise = [mean] if item.quadrature is None else [0, 4 * power]
            low = float(min(values.min(), *noise))
            span = max(float(max(values.max(), *noise)) - low, 0.5)
            edges = np.linspace(low - 0.0113 * span, low + 1.0071 * span, bins + 1)
            observed = Histogram(edges, np.zeros(bins))
        found.append(Binned(item, observed.of(values)))
    return found
