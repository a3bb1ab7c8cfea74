"""The criteria by which filters, or single bins of their histograms, are ranked."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy import linalg, special

from napari_frame.features import Histogram
from napari_frame.filters.bank import BankSettings
from napari_frame.hints import Floats, Ints
from .binned import Binned
from .levels import LevelImage

#: Entropy gains are given in nats for this many pixels, as in the 1997 paper's table.
_GAIN_AREA_PIXELS = 64 * 64
#: Half the side of a subwindow in pixels, by the number of dimensions.
_SUBWINDOW_HALF_SIDE = {1: 32, 2: 8, 3: 3}
#: This share of the variance that independent pixels would have is added to the diagonal of a
#: covariance matrix, to keep the matrix invertible.
_RIDGE_SHARE = 0.1
Criterion: TypeAlias = Literal["entropy", "distance", "none"]
CRITERION_HELP = (
    "How filters are ranked: by the entropy that they remove, less the AIC penalty, or by the L1 "
    "distance of their histograms. With none, all filters of the bank are used."
)

#: The papers' bank, and filters that are learnt from the example. Without those, eight filters
#: cannot hold a fine weave.
FAMILIES = (*BankSettings().families, "learnt")
INTENSITY_HELP = (
    "Under the L1 distance, start from the histogram of grey levels if the bank has it. The papers "
    "do not. That distance may then pass it over, and the result has the wrong brightness."
)

#: A filter, and a slice of the bins of its histogram.
Part: TypeAlias = tuple[Binned, slice]
#: The slice of a part that is a whole histogram.
ALL_BINS = slice(None)


def jensen_shannon(first: Histogram, second: Histogram) -> float:
    """Return the Jensen-Shannon divergence, in bits."""
    middle = (first.shares + second.shares) / 2
    both = special.rel_entr(first.shares, middle) + special.rel_entr(second.shares, middle)
    return float(both.sum() / (2 * np.log(2)))


def subwindows(codes: Sequence[Ints], bins: int) -> Floats:
    """Return the histograms of half-overlapping subwindows of maps of codes, one in each row.

    The histograms are scaled so that their covariance is that of a single pixel (Sherman's
    estimate, 1997, section 3.2). A row is NaN where the subwindow holds a negative code.
    """
    rows = []
    for code_map in codes:
        half = _SUBWINDOW_HALF_SIDE[code_map.ndim]
        grid = tuple(length // half for length in code_map.shape)
        inside = code_map[tuple(slice(n * half) for n in grid)]
        # The map is cut into cells of half a subwindow's side. Column 0 counts the negative codes.
        cell_indices = np.ix_(*(np.arange(length) // half for length in inside.shape))
        cells = np.ravel_multi_index(cell_indices, np.maximum(grid, 1))
        slots = cells * (bins + 1) + inside + 1
        counts = np.bincount(slots.ravel(), minlength=np.prod(grid) * (bins + 1))
        sums = counts.reshape(*grid, bins + 1).astype(float)
        for axis in range(code_map.ndim):  # A subwindow is two adjacent cells along each axis.
            sums = np.delete(sums + np.roll(sums, -1, axis), np.s_[-1:], axis)
        sums = sums.reshape(-1, bins + 1)
        root_of_area = (2 * half) ** (code_map.ndim / 2)
        rows.append(np.where(sums[:, :1] > 0, np.nan, sums[:, 1:]) / root_of_area)
    return np.concatenate(rows)


class _Evidence(NamedTuple):
    """What is measured of some bins, which lie along the last axis of each array.

    `sampled` and `observed` are their `subwindows` on the sample and on the example. `gap` is their
    histogram on the sample minus that on the example.
    """

    sampled: Floats
    observed: Floats
    gap: Floats


class _EntropyGain:
    """Equation 3.8 of Zhu, Wu and Mumford (1997): a candidate's gain, less its AIC penalty.

    A candidate gains only by the part of its gap that the `chosen` features do not predict.
    `pixels` and `sample_pixels` are the sizes of the example and of the sample.

    The equation needs the candidate's variance under a distribution between the model and the truth
    (proposition 3). The paper takes the variance on the sample, which is 0 for a tail that the
    sample lacks. So the mean of the sample's and the example's variance is used here.
    """

    def __init__(self, chosen: _Evidence, pixels: int, sample_pixels: int) -> None:
        centred = chosen.sampled - chosen.sampled.mean(axis=0)
        self._chosen = chosen._replace(sampled=centred)
        self._pixels, self._sample_pixels = pixels, sample_pixels
        scatter = centred.T @ centred
        ridge = _RIDGE_SHARE * (np.diag(scatter) + 1e-3 * len(centred))
        self._regression = np.linalg.solve(scatter + np.diag(ridge), centred.T)

    def of(self, candidate: _Evidence, shares: Floats) -> float:
        """Return a candidate's gain. `shares` is the mean of its sampled and observed histogram."""
        centred = candidate.sampled - candidate.sampled.mean(axis=0)
        weights = self._regression @ centred
        residual = centred - self._chosen.sampled @ weights
        sample_variance = residual.T @ residual / len(residual)
        observed_residual = candidate.observed - self._chosen.observed @ weights
        observed_residual = observed_residual[~np.isnan(observed_residual).any(axis=1)]
        # With too few subwindows, fall back on AIC's plain penalty, the number of parameters.
        example_variance = sample_variance
        if len(observed_residual) >= 8:
            example_variance = np.atleast_2d(np.cov(observed_residual.T))
        variance = (sample_variance + example_variance) / 2 + np.diag(_RIDGE_SHARE * shares + 1e-5)
        gap = candidate.gap - self._chosen.gap @ weights
        # The sample is finite too, so the second term charges for the gap that it has by chance.
        penalty = example_variance / self._pixels + sample_variance / (2 * self._sample_pixels)
        solved = linalg.solve(variance, np.column_stack([gap, penalty]), assume_a="pos")
        return float(_GAIN_AREA_PIXELS * (gap @ solved[:, 0] / 2 - np.trace(solved[:, 1:])))


class Ranker:
    """Ranks candidate parts of histograms. It caches the examples' subwindow histograms."""

    def __init__(self, images: Sequence[LevelImage]) -> None:
        self._images = images
        self._pixels = sum(int(image.example.region.sum()) for image in images)
        self._example_subwindows: dict[Binned, Floats] = {}

    def gains(
        self,
        criterion: Criterion,
        sample: LevelImage,
        chosen: Sequence[Part],
        candidates: Sequence[Part],
    ) -> list[float]:
        """Return the gain of each candidate over those chosen, by a criterion."""
        filters = {item for item, _ in (*chosen, *candidates)}
        codes = {item: item.codes(sample) for item in filters}
        gaps = {}
        for item in filters:
            counts = np.bincount(codes[item].ravel(), minlength=item.bins)
            gaps[item] = counts / sample.levels.size - item.observed.shares
        if criterion != "entropy" or not candidates:
            return [float(np.abs(gaps[item][bins]).sum()) for item, bins in candidates]
        sampled = {item: subwindows([codes[item]], item.bins) for item in filters}

        def evidence(item: Binned, bins: slice) -> _Evidence:
            observed = self._observed_subwindows(item)
            return _Evidence(sampled[item][:, bins], observed[:, bins], gaps[item][bins])

        # An empty part gives the arrays their shape when nothing has been chosen yet.
        parts = [evidence(*part) for part in [(candidates[0][0], slice(0)), *chosen]]
        joint = _Evidence(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))
        gain = _EntropyGain(joint, self._pixels, sample.levels.size)
        return [
            gain.of(evidence(item, bins), (item.observed.shares + gaps[item] / 2)[bins])
            for item, bins in candidates
        ]

    def _observed_subwindows(self, item: Binned) -> Floats:
        if item not in self._example_subwindows:
            codes = [item.codes(image) for image in self._images]
            self._example_subwindows[item] = subwindows(codes, item.bins)
        return self._example_subwindows[item]
