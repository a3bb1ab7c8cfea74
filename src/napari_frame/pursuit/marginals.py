"""Pursuit for the default method, on continuous values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_frame.arrays.canvas import Example
from napari_frame.features.bands import Band
from napari_frame.features.feature import Feature
from napari_frame.features.filters import Filter, fast_shape, forward
from napari_frame.features.histogram import Histogram
from napari_frame.features.marginals import Marginal
from napari_frame.features.sites import Sites
from napari_frame.hints import Floats
from napari_frame.progress import Progress
from napari_frame.samplers.marginals import MarginalMatcher

#: The share of responses beyond each end of the bins, so that rare peaks do not widen them all.
_TAIL = 0.01
#: How many of the leading candidates are measured anew before each choice.
_SHORTLIST = 6
#: After a choice, the sample takes a step toward this many of the newest filters.
_RECENT = 8


class Seen(NamedTuple):
    """A filter's responses at the sites, NaN where its window does not fit, and their histogram."""

    responses: Floats
    histogram: Histogram

    @classmethod
    def of(cls, responses: Floats, bins: int) -> "Seen":
        """Bin the responses that are not NaN."""
        return cls(responses, Histogram.spanning(responses[~np.isnan(responses)], bins, _TAIL))


def is_basic(item: Filter) -> bool:
    """True of the filters of up to 3 pixels a side, and of the next two components' intensities."""
    return max(item.shape) <= {0: 3, 1: 1, 2: 1}.get(item.component, 0)


def survey_bank(
    bank: Sequence[Filter], examples: Sequence[Example], sites: Sites, bins: int, progress: Progress
) -> dict[Filter, Seen]:
    """Measure each filter that fits at some site."""
    depths = sites.read(example.depth for example in examples)
    shapes = [fast_shape(example.region.shape) for example in examples]
    spectra = [forward(e.values, shape) for e, shape in zip(examples, shapes, strict=True)]
    seen = {}
    for done, item in enumerate(bank, start=1):
        progress.report("Measuring the filters", done / len(bank))
        bands = {shape: Band(item, shape, coarsest=2) for shape in set(shapes)}
        # On a coarse grid, a site reads the window of a pixel nearby.
        counted = depths >= max(item.shape) // 2 + 2 * (max(b.factor for b in bands.values()) - 1)
        if counted.any():
            maps = (bands[shape].response(own) for shape, own in zip(shapes, spectra, strict=True))
            found = sites.read(maps, shapes)
            seen[item] = Seen.of(np.where(counted, found, np.float32(np.nan)), bins)
    return seen


class MarginalSearch:
    """Ranks filters by the L1 distance of their histograms on a sample, and matches the chosen.

    Matching one filter seldom takes another further from its target. So a distance from an
    earlier sample serves as a bound, and only the leaders are measured again.
    """

    def __init__(self, seen: dict[Filter, Seen], sample: Floats, matcher: MarginalMatcher) -> None:
        self._seen, self.sample, self._matcher = seen, sample, matcher
        self._spectrum = forward(sample, sample.shape[1:])
        self._bounds = {item: self._distance(item) for item in seen}
        self._gains: dict[Filter, float] = {}
        self.marginals: list[Marginal] = []

    @property
    def has_candidates(self) -> bool:
        """Whether any filter is left to choose."""
        return bool(self._bounds)

    def basics(self) -> list[tuple[Filter, float]]:
        """The basic filters, with their distances."""
        return [(item, distance) for item, distance in self._bounds.items() if is_basic(item)]

    def rank(self) -> list[tuple[Filter, float]]:
        """The leading filters not yet chosen, with their distances."""
        fresh: dict[Filter, float] = {}
        for item in sorted(self._bounds, key=self._bounds.__getitem__, reverse=True):
            if len(fresh) >= _SHORTLIST and self._bounds[item] <= max(fresh.values()):
                break
            fresh[item] = self._bounds[item] = self._distance(item)
        return list(fresh.items())

    def adopt(self, chosen: Sequence[tuple[Filter, float]], progress: Progress) -> None:
        """Move the sample toward the histograms of these filters and of those before."""
        for item, gain in chosen:
            self._gains[item] = gain
            del self._bounds[item]
            self.marginals.append(Marginal.fit(item, self._seen[item].responses))
            self._matcher.include(self.marginals[-1:])
        self.sample = self.sample + self._matcher.step(self.sample, last=max(_RECENT, len(chosen)))
        self._spectrum = forward(self.sample, self.sample.shape[1:])
        progress.report("Choosing filters", 1.0, self.sample)

    def features(self) -> tuple[Feature, ...]:
        """The chosen filters, in order."""
        return tuple(
            Feature(
                item.name, gain, self._seen[item].histogram, self._made(item), picture=item.weights
            )
            for item, gain in self._gains.items()
        )

    def _made(self, item: Filter) -> Histogram:
        return self._seen[item].histogram.of(self._matcher.responses(item, self._spectrum))

    def _distance(self, item: Filter) -> float:
        """The L1 distance, shrunk by the share of its square that chance would give.

        A large filter has few independent responses, so its histogram is always far off.
        """
        responses, observed = self._seen[item]
        distance = self._made(item).distance(observed)
        counts = self._matcher.independent(item), np.count_nonzero(~np.isnan(responses))
        variances = observed.shares * (1 - observed.shares) * (1 / counts[0] + 1 / counts[1])
        chance = np.sqrt(2 / np.pi * variances).sum()
        return float(distance**3 / (distance**2 + chance**2 + 1e-12))
