"""Matching filters' histograms on continuous values, and pursuing the worst-matched filters."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_frame.arrays.canvas import Example
from napari_frame.features import Feature, Histogram
from napari_frame.filters.histograms import PROBABILITIES, Marginal, rank_moves
from napari_frame.filters.pursuit import PursuitSettings, pursue
from napari_frame.filters.responses import Band, Filter, backward, fast_shape, forward
from napari_frame.hints import Array, Floats, Ints, Mask, Shape
from napari_frame.progress import SILENT, Progress
from .seam import Seam
from .textons import Sites

#: The share of the previous step's change that is added to the next.
_MOMENTUM = 0.6
#: In one step, the response of a spectrum analyser grows by at most this factor.
_MAX_ENERGY_FACTOR = 4
#: The evenly spaced probabilities at which a target's quantiles are tabulated.
_TARGET_PROBABILITIES = np.linspace(0, 1, 2049)
#: A filter is matched only if the free pixels hold this many independent responses of it.
_MIN_INDEPENDENT_RESPONSES = 12
#: A filter with less than this share of its peak power at frequency 0 is blind to brightness.
_BLIND_POWER_SHARE = 0.01
#: The share of responses beyond each end of the bins, so that rare peaks do not widen them all.
_TAIL_SHARE = 0.01
#: How many of the leading candidates are measured anew before each choice.
_SHORTLIST_FILTERS = 6
#: After a choice, the sample takes a step toward this many of the newest filters.
_RECENT_FILTERS = 8


class _Term(NamedTuple):
    """A filter, the inverse of its peak power, and the quantiles that its responses should have."""

    band: Band
    weight: float
    target: Floats
    ignores_brightness: bool


class MarginalMatcher:
    """Matches the free pixels of a torus to filters' marginals.

    A step moves each response to the value that its rank calls for, projects the moves back
    onto the image, and divides by the filters' summed power.

    A small area holds too few independent responses of a large filter to have a histogram. Their
    number is estimated from the model's `power` spectrum and the filter's pass band.

    If the torus has a margin, only the `counted` pixels enter the histograms, but the margin's free
    pixels change too.
    """

    def __init__(self, free: Mask, power: Floats, counted: Mask | None = None) -> None:
        self._free, self._power = free, power
        self._counted = free if counted is None else counted
        self._count = int(self._counted.sum())
        self._seam = Seam(free)
        self._sites: dict[Shape, Ints] = {}
        self._bands: dict[Filter, Band] = {}
        self._independent: dict[Filter, float] = {}
        self._terms: list[_Term] = []
        self._summed_power = np.zeros_like(power)

    def include(self, marginals: Sequence[Marginal]) -> None:
        """Add these marginals to those that are matched."""
        for marginal in marginals:
            item = marginal.filter
            band = self._band(item)
            gain = band.gain
            weight = 1 / max(float(gain.max()), 1e-12)
            self._summed_power[item.component][band.where] += gain * weight
            if self._free.all() or self.independent_count(item) >= _MIN_INDEPENDENT_RESPONSES:
                target = np.interp(_TARGET_PROBABILITIES, PROBABILITIES, marginal.quantiles)
                is_blind = float(gain.flat[0]) * weight < _BLIND_POWER_SHARE
                self._terms.append(_Term(band, weight, target.astype(np.float32), is_blind))

    @property
    def has_filters(self) -> bool:
        """Whether there is any histogram to match."""
        return bool(self._terms)

    def _band(self, item: Filter) -> Band:
        """Return the filter as a `Band` on this torus."""
        if item not in self._bands:
            self._bands[item] = Band(item, self._free.shape)
        return self._bands[item]

    def responses(self, item: Filter, spectrum: Array) -> Floats:
        """Return a filter's responses at the counted pixels, given the components' transform."""
        band = self._band(item)
        return band.response(spectrum).ravel()[self._sites_on(band.grid)]

    def independent_count(self, item: Filter) -> float:
        """Return how many independent responses of a filter the counted pixels hold."""
        if item not in self._independent:
            band = self._band(item)
            power = band.gain * self._power[item.component][band.where]
            shares = power / max(float(power.sum()), 1e-30)
            area = max(float((shares**2).sum()) * self._power[0].size, 1.0)
            self._independent[item] = min(self._count / area, len(self._sites_on(band.grid)))
        return self._independent[item]

    def _sites_on(self, grid: Shape) -> Ints:
        if grid not in self._sites:
            self._sites[grid] = np.flatnonzero(_on_grid(self._counted, grid))
        return self._sites[grid]

    def step(self, values: Floats, previous: Floats | float = 0.0, newest: int = 0) -> Floats:
        """Return the next change, given the `previous` one, for all filters or the `newest` few."""
        spectrum = forward(values, self._free.shape)
        pull = np.zeros_like(spectrum)
        terms = self._terms[-newest:] if newest else self._terms
        for band, weight, target, ignores_brightness in terms:
            linear = band.linear(spectrum)
            response = band.filter.combine(linear)
            moves = np.zeros_like(response)
            sites = self._sites_on(band.grid)
            rank_moves(response.ravel(), sites, target, moves.ravel())
            if len(linear) == 1:
                if ignores_brightness:
                    # The rim fixes the mean response of a filter that is blind to brightness.
                    # Changing that mean would bend the tile's brightness into a bowl.
                    moves.ravel()[sites] -= moves.sum() / len(sites)
                band.project(moves[None], pull, weight)
            else:
                # The response is a sum of two squares, so both linear responses are scaled alike.
                growth = np.sqrt((1 + moves / (response + 1e-12)).clip(0, _MAX_ENERGY_FACTOR)) - 1
                band.project(linear * growth, pull, weight)
        change = backward(pull / np.maximum(self._summed_power, 1), self._free.shape)
        return np.float32(_MOMENTUM) * previous + self._seam.fade(change)


def _on_grid(values: Array, grid: Shape) -> Array:
    """Return the values at the pixels of a coarser grid."""
    if grid == values.shape:
        return values
    pairs = zip(grid, values.shape, strict=True)
    return values[np.ix_(*(np.arange(count) * full // count for count, full in pairs))]


class Observed(NamedTuple):
    """A filter's responses at the sites, NaN where its window does not fit, and their histogram."""

    responses: Floats
    histogram: Histogram


def is_basic(item: Filter) -> bool:
    """Return whether a filter is basic.

    The basic filters are those of the first component that are at most 3 pixels wide, and the
    intensities of the second and third components.
    """
    if item.component == 0:
        return max(item.shape) <= 3
    return item.component <= 2 and max(item.shape) == 1


def observe_bank(
    bank: Sequence[Filter], examples: Sequence[Example], sites: Sites, bins: int, progress: Progress
) -> dict[Filter, Observed]:
    """Return the responses of each filter that fits at some site."""
    depths = sites.read(example.window_radii for example in examples)
    shapes = [fast_shape(example.region.shape) for example in examples]
    spectra = [forward(e.values, shape) for e, shape in zip(examples, shapes, strict=True)]
    observations = {}
    for done, item in enumerate(bank, start=1):
        progress.report("Measuring the filters", done / len(bank))
        bands = {shape: Band(item, shape, coarsest=2) for shape in set(shapes)}
        # On a coarse grid a site reads a nearby pixel's response, so it needs a wider margin.
        counted = depths >= max(item.shape) // 2 + 2 * (max(b.factor for b in bands.values()) - 1)
        if counted.any():
            maps = (
                bands[shape].response(spectrum)
                for shape, spectrum in zip(shapes, spectra, strict=True)
            )
            responses = np.where(counted, sites.read(maps, shapes), np.float32(np.nan))
            histogram = Histogram.spanning(responses[~np.isnan(responses)], bins, _TAIL_SHARE)
            observations[item] = Observed(responses, histogram)
    return observations


class MarginalSearch:
    """Ranks filters by the L1 distance of their histograms on a sample, and matches the chosen.

    Matching one filter seldom takes another further from its target. So a filter's distance on an
    earlier sample serves as an upper bound, and only the leading filters are measured again.
    """

    def __init__(
        self, observations: dict[Filter, Observed], sample: Floats, matcher: MarginalMatcher
    ) -> None:
        self._observations, self.sample, self._matcher = observations, sample, matcher
        self._spectrum = forward(sample, sample.shape[1:])
        self._bounds = {item: self._distance(item) for item in observations}
        self._gains: dict[Filter, float] = {}
        self.marginals: list[Marginal] = []

    @property
    def has_candidates(self) -> bool:
        """Whether any filter is left to choose."""
        return bool(self._bounds)

    def basics(self) -> list[tuple[Filter, float]]:
        """Return the basic filters, with their distances."""
        return [(item, distance) for item, distance in self._bounds.items() if is_basic(item)]

    def rank(self) -> list[tuple[Filter, float]]:
        """Return the leading filters that are not yet chosen, with their distances."""
        remeasured: dict[Filter, float] = {}
        for item in sorted(self._bounds, key=self._bounds.__getitem__, reverse=True):
            has_enough = len(remeasured) >= _SHORTLIST_FILTERS
            if has_enough and self._bounds[item] <= max(remeasured.values()):
                break
            remeasured[item] = self._bounds[item] = self._distance(item)
        return list(remeasured.items())

    def adopt(self, chosen: Sequence[tuple[Filter, float]], progress: Progress) -> None:
        """Move the sample toward the histograms of these filters and of the latest before them."""
        for item, gain in chosen:
            self._gains[item] = gain
            del self._bounds[item]
            self.marginals.append(Marginal.fit(item, self._observations[item].responses))
            self._matcher.include(self.marginals[-1:])
        newest = max(_RECENT_FILTERS, len(chosen))
        self.sample = self.sample + self._matcher.step(self.sample, newest=newest)
        self._spectrum = forward(self.sample, self.sample.shape[1:])
        progress.report("Choosing filters", 1.0, self.sample)

    def features(self) -> tuple[Feature, ...]:
        """Return the chosen filters as features, in the order in which they were chosen."""
        features = []
        for item, gain in self._gains.items():
            observed, sampled = self._observations[item].histogram, self._sample_histogram(item)
            features.append(Feature(item.name, gain, observed, sampled, picture=item.picture))
        return tuple(features)

    def _sample_histogram(self, item: Filter) -> Histogram:
        return self._observations[item].histogram.of(self._matcher.responses(item, self._spectrum))

    def _distance(self, item: Filter) -> float:
        """Return the L1 distance d of a filter's histogram, as d**3 / (d**2 + chance**2).

        A large filter has few independent responses, so its histogram is far from the target by
        chance alone. `chance` is the distance that sampling noise is expected to give.
        """
        responses, observed = self._observations[item]
        distance = self._sample_histogram(item).distance(observed)
        counts = self._matcher.independent_count(item), np.count_nonzero(~np.isnan(responses))
        variances = observed.shares * (1 - observed.shares) * (1 / counts[0] + 1 / counts[1])
        chance = np.sqrt(2 / np.pi * variances).sum()
        return float(distance**3 / (distance**2 + chance**2 + 1e-12))


def choose_filters(search: MarginalSearch, settings: PursuitSettings, progress: Progress) -> None:
    """Adopt the basic filters, which hold brightness and noise, and then pursue the others."""
    basics = search.basics()[: settings.max_features]
    search.adopt(basics, SILENT)
    if search.has_candidates:
        further = replace(settings, max_features=settings.max_features - len(basics))
        pursue(search, further, progress)
