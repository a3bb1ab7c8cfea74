"""Pursuit for the default method, on continuous values."""

from collections.abc import Sequence

import numpy as np

from napari_frame.arrays.canvas import Example
from napari_frame.features.bank import LEAST_WINDOWS
from napari_frame.features.census import Sites
from napari_frame.features.feature import Feature
from napari_frame.features.filters import Filter, backward, forward, responses, transfer
from napari_frame.features.histogram import Histogram
from napari_frame.features.marginals import Marginal
from napari_frame.hints import Floats, Ints
from napari_frame.progress import Progress
from napari_frame.samplers.marginals import MarginalMatcher

#: The share of responses beyond each end of the bins, so that rare peaks do not widen them all.
_TAIL = 0.01
_STEPS = 1


class MarginalSearch:
    """Ranks filters by the L1 distance of their histograms on a sample, and matches the chosen."""

    def __init__(
        self,
        bank: Sequence[Filter],
        examples: Sequence[Example],
        sites: Sites,
        depths: Ints,
        bins: int,
        sample: Floats,
        matcher: MarginalMatcher,
        progress: Progress,
    ) -> None:
        self._counted = {item: depths >= max(item.shape) // 2 for item in bank}
        bank = [item for item in bank if self._counted[item].sum() >= LEAST_WINDOWS]
        streams = [responses(example.values, bank, periodic=False) for example in examples]
        self._responses: dict[Filter, Floats] = {}
        self._observed: dict[Filter, Histogram] = {}
        for item, *maps in zip(bank, *streams, strict=True):
            progress.report("Measuring the filters", 0.0)
            self._responses[item] = found = sites.read(maps)
            self._observed[item] = Histogram.spanning(found[self._counted[item]], bins, _TAIL)
        self._transfers = {
            f: np.stack([transfer(p, sample.shape[1:]) for p in f.parts]) for f in bank
        }
        self._sample, self._matcher = sample, matcher
        self._gains: dict[Filter, float] = {}
        self.marginals: list[Marginal] = []

    def rank(self) -> list[tuple[Filter, float]]:
        """Each filter not yet chosen, with its distance."""
        others = [item for item in self._observed if item not in self._gains]
        pairs = zip(others, self._made(others), strict=True)
        return [(item, made.distance(self._observed[item])) for item, made in pairs]

    def adopt(self, chosen: Sequence[tuple[Filter, float]], progress: Progress) -> None:
        """Move the sample toward the histograms of these filters and of those before."""
        self._gains.update(chosen)
        new = [Marginal.fit(f, self._responses[f], self._counted[f]) for f, _ in chosen]
        self.marginals += new
        self._matcher.include(new)
        for _ in range(_STEPS):
            self._sample = self._sample + self._matcher.step(self._sample)
        progress.report("Choosing filters", 1.0, self._sample)

    def features(self) -> tuple[Feature, ...]:
        """The chosen filters, in order."""
        pairs = zip(self._gains.items(), self._made(list(self._gains)), strict=True)
        return tuple(
            Feature(item.name, gain, self._observed[item], made, picture=item.weights)
            for (item, gain), made in pairs
        )

    def _made(self, filters: Sequence[Filter]) -> list[Histogram]:
        shape = self._sample.shape[1:]
        spectrum = forward(self._sample, shape)
        made = []
        for item in filters:
            response = item.combine(
                backward(spectrum[item.component] * self._transfers[item], shape)
            )
            made.append(self._observed[item].of(response))
        return made
