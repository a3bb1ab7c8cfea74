"""Moving an image until each filter's responses have a given distribution."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_frame.compute import kernel
from napari_frame.features.bands import Band
from napari_frame.features.filters import backward, forward
from napari_frame.features.marginals import Marginal
from napari_frame.hints import Floats, Ints, Mask, Shape
from napari_frame.samplers.seam import Seam

_MOMENTUM = 0.6
_SEAM = 14.0
#: Responses are ranked by a histogram of this many bins, which is much faster than sorting.
_BINS = 512
#: A filter is matched only if the hole holds this many independent responses of it.
_LEAST_RESPONSES = 32
#: This many independent responses at each end of a hole's histogram are not pushed outward.
_TAIL_RESPONSES = 3
#: A filter with less than this share of its peak power at frequency 0 is blind to brightness.
_BLIND = 0.01


class MarginalMatcher:
    """Matches the free pixels of a torus to filters' marginals.

    A step moves each response to the value that its rank calls for, projects the moves back
    onto the image, and divides by the filters' summed power.

    A hole is a small sample, which need not show a rare tail: forcing one plants a bright speck.
    How small follows from the model's `power` spectrum and the filter's pass band.
    """

    def __init__(self, free: Mask, power: Floats, weights: Floats) -> None:
        self._free, self._power, self._weights = free, power, weights
        self._count = int(free.sum())
        self._seam = Seam(free, _SEAM)
        self._probabilities = np.linspace(0, 1, 2049 if free.all() else 257)
        self._sites: dict[Shape, Ints] = {}
        self._terms: list[_Term] = []
        self._coverage = np.zeros_like(power)

    def include(self, marginals: Sequence[Marginal]) -> None:
        """Match these marginals too."""
        for marginal in marginals:
            band = Band(marginal.filter, self._free.shape)
            component = marginal.filter.component
            gain = band.gain
            weight = 1 / max(float(gain.max()), 1e-12)
            self._coverage[component][band.where] += gain * weight
            responses = self._independent(gain * self._power[component][band.where])
            if responses >= _LEAST_RESPONSES and len(self._sites_on(band.grid)):
                target = marginal.weighted(self._weights, self._probabilities).astype(np.float32)
                self._terms.append(
                    _Term(
                        band,
                        weight,
                        target,
                        _TAIL_RESPONSES / responses,
                        float(gain.flat[0]) * weight < _BLIND,
                    )
                )

    def _independent(self, power: Floats) -> float:
        """How many independent values a field of this power has in the hole."""
        if self._free.all():
            return np.inf
        shares = power / max(float(power.sum()), 1e-30)
        return self._count / max(float((shares**2).sum()) * self._power[0].size, 1.0)

    def _sites_on(self, grid: Shape) -> Ints:
        if grid not in self._sites:
            nearest = (
                np.arange(n) * full // n for n, full in zip(grid, self._free.shape, strict=True)
            )
            self._sites[grid] = np.flatnonzero(self._free[np.ix_(*nearest)])
        return self._sites[grid]

    def step(self, values: Floats, velocity: Floats | float = 0.0, last: int = 0) -> Floats:
        """The change to make next, given the one before, for all filters or the `last` few."""
        spectrum = forward(values, self._free.shape)
        pull = np.zeros_like(spectrum)
        for band, weight, target, tail, blind in self._terms[-last:]:
            linear = band.linear(spectrum)
            response = band.filter.combine(linear)
            moves = np.zeros_like(response)
            sites = self._sites[band.grid]
            rank_moves(response.ravel(), sites, target, tail, moves.ravel())
            if len(linear) == 1:
                if blind:
                    # The rim fixes such a filter's mean response. Moving it would dish the hole.
                    moves.ravel()[sites] -= moves.sum() / len(sites)
                band.project(moves[None], pull, weight)
            else:
                growth = np.sqrt((1 + moves / (response + 1e-12)).clip(0, 4)) - 1
                band.project(linear * growth, pull, weight)
        change = backward(pull / np.maximum(self._coverage, 1), self._free.shape)
        return np.float32(_MOMENTUM) * velocity + self._seam.mend(change)


class _Term(NamedTuple):
    band: Band
    weight: float
    target: Floats
    tail: float
    blind: bool


@kernel
def rank_moves(responses: Floats, sites: Ints, target: Floats, tail: float, moves: Floats) -> None:
    """Write into `moves` how far each site's response is from the `target` quantile of its rank.

    Ranks within `tail` of either end are pushed outward no further than the rank at `tail`.
    """
    low = high = responses[sites[0]]
    for site in sites:
        low, high = min(low, responses[site]), max(high, responses[site])
    count = len(sites)
    width = max(high - low, 1e-12) * 1.0001 / _BINS
    below = np.zeros(_BINS + 1)
    for site in sites:
        below[int((responses[site] - low) / width) + 1] += 1.0 / count
    for edge in range(_BINS):
        below[edge + 1] += below[edge]

    table = np.empty(_BINS + 1)
    first, last = 0, _BINS
    for edge in range(_BINS + 1):
        position = min(max(below[edge], 0.5 / count), 1 - 0.5 / count) * (len(target) - 1)
        index = int(position)
        wanted = target[index] + (position - index) * (target[index + 1] - target[index])
        table[edge] = wanted - (low + edge * width)
        if below[edge] < tail:
            first = edge + 1
        if below[edge] <= 1 - tail:
            last = edge
    for edge in range(first):
        table[edge] = max(table[edge], table[first])
    for edge in range(last + 1, _BINS + 1):
        table[edge] = min(table[edge], table[last])

    for site in sites:
        position = (responses[site] - low) / width
        edge = int(position)
        moves[site] = table[edge] + (position - edge) * (table[edge + 1] - table[edge])
