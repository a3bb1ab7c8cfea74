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
        self._coverage = np.zeros_like(power)

    def include(self, marginals: Sequence[Marginal]) -> None:
        """Add these marginals to those that are matched."""
        for marginal in marginals:
            band, component = self.band(marginal.filter), marginal.filter.component
            gain = band.gain
            weight = 1 / max(float(gain.max()), 1e-12)
            self._coverage[component][band.where] += gain * weight
            if self.can_match(marginal.filter):
                target = np.interp(_TARGET_PROBABILITIES, PROBABILITIES, marginal.quantiles).astype(
                    np.float32
                )
                blind = float(gain.flat[0]) * weight < _BLIND_POWER_SHARE
                self._terms.append(_Term(band, weight, target, blind))

    @property
    def has_filters(self) -> bool:
        """Whether there is any histogram to match."""
        return bool(self._terms)

    def band(self, item: Filter) -> Band:
        """Return the filter as a `Band` on this torus."""
        if item not in self._bands:
            self._bands[item] = Band(item, self._free.shape)
        return self._bands[item]

    def responses(self, item: Filter, spectrum: Array) -> Floats:
        """Return a filter's responses at the counted pixels, given the components' transform."""
        band = self.band(item)
        return band.response(spectrum).ravel()[self._sites_on(band.grid)]

    def independent(self, item: Filter) -> float:
        """Return how many independent responses of a filter the counted pixels hold."""
        if item not in self._independent:
            band = self.band(item)
            power = band.gain * self._power[item.component][band.where]
            shares = power / max(float(power.sum()), 1e-30)
            area = max(float((shares**2).sum()) * self._power[0].size, 1.0)
            self._independent[item] = min(self._count / area, len(self._sites_on(band.grid)))
        return self._independent[item]

    def can_match(self, item: Filter) -> bool:
        """Return whether there are enough free pixels to have a histogram of a filter."""
        return bool(self._free.all()) or self.independent(item) >= _MIN_INDEPENDENT_RESPONSES

    def _sites_on(self, grid: Shape) -> Ints:
        if grid not in self._sites:
            self._sites[grid] = np.flatnonzero(_on_grid(self._counted, grid))
        return self._sites[grid]

    def step(self, values: Floats, velocity: Floats | float = 0.0, last: int = 0) -> Floats:
        """Return the next change, given the previous one, for all filters or the `last` few."""
        spectrum = forward(values, self._free.shape)
        pull = np.zeros_like(spectrum)
        for band, weight, target, blind in self._terms[-last:]:
            linear = band.linear(spectrum)
            response = band.filter.combine(linear)
            moves = np.zeros_like(response)
            sites = self._sites_on(band.grid)
            rank_moves(response.ravel(), sites, target, moves.ravel())
            if len(linear) == 1:
                if blind:
                    # The rim fixes the mean response of a filter that is blind to brightness.
                    # Changing that mean would bend the tile's brightness into a bowl.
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

    @classmethod
    def of(cls, responses: Floats, bins: int) -> "Observed":
        """Return the responses, with the histogram of those that are not NaN."""
        return cls(
            responses, Histogram.spanning(responses[~np.isnan(responses)], bins, _TAIL_SHARE)
        )


def is_basic(item: Filter) -> bool:
    """Return whether a filter is basic.

    The basic filters are those of the first component that are at most 3 pixels wide, and the
    intensities of the second and third components.
    """
    return max(item.shape) <= {0: 3, 1: 1, 2: 1}.get(item.component, 0)


def observe_bank(
    bank: Sequence[Filter], examples: Sequence[Example], sites: Sites, bins: int, progress: Progress
) -> dict[Filter, Observed]:
    """Return the responses of each filter that fits at some site."""
    depths = sites.read(example.depth for example in examples)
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
            responses = sites.read(maps, shapes)
            observations[item] = Observed.of(np.where(counted, responses, np.float32(np.nan)), bins)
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
            if len(remeasured) >= _SHORTLIST_FILTERS and self._bounds[item] <= max(
                remeasured.values()
            ):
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
        self.sample = self.sample + self._matcher.step(
            self.sample, last=max(_RECENT_FILTERS, len(chosen))
        )
        self._spectrum = forward(self.sample, self.sample.shape[1:])
        progress.report("Choosing filters", 1.0, self.sample)

    def features(self) -> tuple[Feature, ...]:
        """Return the chosen filters as features, in the order in which they were chosen."""
        return tuple(
            Feature(
                item.name,
                gain,
                self._observations[item].histogram,
                self._sample_histogram(item),
                picture=item.picture,
            )
            for item, gain in self._gains.items()
        )

    def _sample_histogram(self, item: Filter) -> Histogram:
        return self._observations[item].histogram.of(self._matcher.responses(item, self._spectrum))

    def _distance(self, item: Filter) -> float:
        """Return the L1 distance d of a filter's histogram, as d**3 / (d**2 + chance**2).

        A large filter has few independent responses, so its histogram is far from the target by
        chance alone. `chance` is the distance that sampling noise is expected to give.
        """
        responses, observed = self._observations[item]
        distance = self._sample_histogram(item).distance(observed)
        counts = self._matcher.independent(item), np.count_nonzero(~np.isnan(responses))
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
