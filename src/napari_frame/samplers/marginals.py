"""Moving an image until each filter's responses have a given distribution."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_frame.compute import kernel
from napari_frame.features.bands import Band
from napari_frame.features.filters import Filter, backward, forward
from napari_frame.features.marginals import PROBABILITIES, Marginal
from napari_frame.hints import Array, Floats, Ints, Mask, Shape
from napari_frame.samplers.seam import Seam

_MOMENTUM = 0.6
#: A response is free of the rim from this many of its correlation lengths inward.
_LENGTHS = 1.2
_SEAM = 14.0
#: Responses are ranked by a histogram of this many bins, which is much faster than sorting.
_BINS = 512
#: The probabilities at which a target is held.
_EVEN = np.linspace(0, 1, 2049)
#: A filter is matched only if the hole holds this many independent responses of it.
_LEAST_RESPONSES = 12
#: A filter with less than this share of its peak power at frequency 0 is blind to brightness.
_BLIND = 0.01


class MarginalMatcher:
    """Matches the free pixels of a torus to filters' marginals.

    A step moves each response to the value that its rank calls for, projects the moves back
    onto the image, and divides by the filters' summed power.

    A small hole has no histogram of a large filter. How many independent responses it holds
    follows from the model's `power` spectrum and the filter's pass band.

    In a hole, `depth` is each pixel's distance from the rim.
    """

    def __init__(self, free: Mask, power: Floats, depth: Floats | None = None) -> None:
        self._free, self._power, self._depth = free, power, depth
        self._count = int(free.sum())
        self._seam = Seam(free, _SEAM)
        self._sites: dict[Shape, Ints] = {}
        self._bands: dict[Filter, Band] = {}
        self._independent: dict[Filter, float] = {}
        self._terms: list[_Term] = []
        self._coverage = np.zeros_like(power)

    def include(self, marginals: Sequence[Marginal]) -> None:
        """Match these marginals too."""
        for marginal in marginals:
            band, component = self.band(marginal.filter), marginal.filter.component
            gain = band.gain
            weight = 1 / max(float(gain.max()), 1e-12)
            self._coverage[component][band.where] += gain * weight
            if self.can_match(marginal.filter):
                target = np.interp(_EVEN, PROBABILITIES, marginal.quantiles).astype(np.float32)
                blind = float(gain.flat[0]) * weight < _BLIND
                self._terms.append(_Term(band, weight, target, blind, self._freedom(band)))

    def _freedom(self, band: Band) -> Floats | float:
        """How far each response may move, from 0 at the rim to 1 where that no longer decides."""
        if self._depth is None:
            return 1.0
        length = (self._count / self.independent(band.filter)) ** (1 / self._free.ndim)
        ramp = np.minimum(_on_grid(self._depth, band.grid) / np.float32(_LENGTHS * length), 1)
        return ramp * ramp * ramp

    @property
    def has_filters(self) -> bool:
        """Whether there is any histogram to match."""
        return bool(self._terms)

    def band(self, item: Filter) -> Band:
        """The filter on this torus."""
        if item not in self._bands:
            self._bands[item] = Band(item, self._free.shape)
        return self._bands[item]

    def responses(self, item: Filter, spectrum: Array) -> Floats:
        """A filter's responses at the free pixels, given the transform of all components."""
        band = self.band(item)
        return band.response(spectrum).ravel()[self._sites_on(band.grid)]

    def independent(self, item: Filter) -> float:
        """How many independent responses of a filter the free pixels hold."""
        if item not in self._independent:
            band = self.band(item)
            power = band.gain * self._power[item.component][band.where]
            shares = power / max(float(power.sum()), 1e-30)
            area = max(float((shares**2).sum()) * self._power[0].size, 1.0)
            self._independent[item] = min(self._count / area, len(self._sites_on(band.grid)))
        return self._independent[item]

    def can_match(self, item: Filter) -> bool:
        """Whether the free pixels are enough to have a histogram of a filter."""
        return bool(self._free.all()) or self.independent(item) >= _LEAST_RESPONSES

    def _sites_on(self, grid: Shape) -> Ints:
        if grid not in self._sites:
            self._sites[grid] = np.flatnonzero(_on_grid(self._free, grid))
        return self._sites[grid]

    def step(self, values: Floats, velocity: Floats | float = 0.0, last: int = 0) -> Floats:
        """The change to make next, given the one before, for all filters or the `last` few."""
        spectrum = forward(values, self._free.shape)
        pull = np.zeros_like(spectrum)
        for band, weight, target, blind, freedom in self._terms[-last:]:
            linear = band.linear(spectrum)
            response = band.filter.combine(linear)
            moves = np.zeros_like(response)
            sites = self._sites_on(band.grid)
            rank_moves(response.ravel(), sites, target, moves.ravel())
            moves *= freedom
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
    blind: bool
    freedom: Floats | float


def _on_grid(values: Array, grid: Shape) -> Array:
    """The values at the pixels of a coarser grid."""
    if grid == values.shape:
        return values
    pairs = zip(grid, values.shape, strict=True)
    return values[np.ix_(*(np.arange(count) * full // count for count, full in pairs))]


@kernel
def rank_moves(responses: Floats, sites: Ints, target: Floats, moves: Floats) -> None:
    """Write into `moves` how far each site's response is from the `target` quantile of its rank."""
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
    for edge in range(_BINS + 1):
        position = min(max(below[edge], 0.5 / count), 1 - 0.5 / count) * (len(target) - 1)
        index = int(position)
        wanted = target[index] + (position - index) * (target[index + 1] - target[index])
        table[edge] = wanted - (low + edge * width)

    for site in sites:
        position = (responses[site] - low) / width
        edge = int(position)
        moves[site] = table[edge] + (position - edge) * (table[edge + 1] - table[edge])
