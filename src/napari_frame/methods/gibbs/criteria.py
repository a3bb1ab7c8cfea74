"""The criteria by which filters, or single bins of their histograms, are ranked."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np
from scipy import linalg, special

from napari_frame.features import Histogram
from napari_frame.filters.bank import BankSettings
from napari_frame.hints import Floats, Ints
from .binned import Binned
from .levels import LevelImage

#: Entropy gains are given in nats for this many pixels, as in the 1997 paper's table.
GAIN_AREA_PIXELS = 64 * 64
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
        cells = np.ravel_multi_index(
            np.ix_(*(np.arange(n) // half for n in inside.shape)), np.maximum(grid, 1)
        )
        counts = np.bincount(
            (cells * (bins + 1) + inside + 1).ravel(), minlength=np.prod(grid) * (bins + 1)
        )
        sums = counts.reshape(*grid, bins + 1).astype(float)
        for axis in range(code_map.ndim):
            sums = np.delete(sums + np.roll(sums, -1, axis), np.s_[-1:], axis)
        sums = sums.reshape(-1, bins + 1)
        rows.append(
            np.where(sums[:, :1] > 0, np.nan, sums[:, 1:]) / (2 * half) ** (code_map.ndim / 2)
        )
    return np.concatenate(rows)


class EntropyGain:
    """Equation 3.8 of Zhu, Wu and Mumford (1997): a candidate's gain, less its AIC penalty.

    The arguments describe the features chosen so far, with their bins concatenated. `sampled` and
    `observed` are their `subwindows` on the sample and on the example. `gap` is their histogram on
    the sample minus that on the example. `pixels` and `sample_pixels` are the sizes of the example
    and of the sample. A candidate gains only by the part of its gap that the chosen features do not
    predict.

    The equation needs the candidate's variance under a distribution between the model and the truth
    (proposition 3). The paper takes the variance on the sample, which is 0 for a tail that the
    sample lacks. So the mean of the sample's and the example's variance is used here.
    """

    def __init__(
        self, sampled: Floats, observed: Floats, gap: Floats, pixels: int, sample_pixels: int
    ) -> None:
        self._sampled, self._observed = sampled - sampled.mean(axis=0), observed
        self._gap, self._pixels, self._sample_pixels = gap, pixels, sample_pixels
        scatter = self._sampled.T @ self._sampled
        ridge = _RIDGE_SHARE * (np.diag(scatter) + 1e-3 * len(sampled))
        self._regression = np.linalg.solve(scatter + np.diag(ridge), self._sampled.T)

    def of(self, sampled: Floats, observed: Floats, gap: Floats, shares: Floats) -> float:
        """Return the gain of one candidate.

        The first three arguments are as in the constructor, but for the candidate. `shares` is the
        mean of the candidate's histograms on the sample and on the example.
        """
        sampled = sampled - sampled.mean(axis=0)
        weights = self._regression @ sampled
        residual = sampled - self._sampled @ weights
        variance = residual.T @ residual / len(residual)
        observed_residual = observed - self._observed @ weights
        observed_residual = observed_residual[~np.isnan(observed_residual).any(axis=1)]
        # With too few subwindows, fall back on AIC's plain penalty, the number of parameters.
        fluctuation = (
            np.atleast_2d(np.cov(observed_residual.T)) if len(observed_residual) >= 8 else variance
        )
        variance = (variance + fluctuation) / 2 + np.diag(_RIDGE_SHARE * shares + 1e-5)
        gap = gap - self._gap @ weights
        # The sample is finite too, so the second term charges for the gap that it has by chance.
        penalty = fluctuation / self._pixels + residual.T @ residual / (
            2 * len(residual) * self._sample_pixels
        )
        solved = linalg.solve(variance, np.column_stack([gap, penalty]), assume_a="pos")
        return float(GAIN_AREA_PIXELS * (gap @ solved[:, 0] / 2 - np.trace(solved[:, 1:])))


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
        codes = {
            binned_filter: binned_filter.codes(sample)
            for binned_filter in {binned_filter for binned_filter, _ in (*chosen, *candidates)}
        }
        gaps = {
            binned_filter: np.bincount(code_map.ravel(), minlength=binned_filter.bins)
            / code_map.size
            - binned_filter.observed.shares
            for binned_filter, code_map in codes.items()
        }
        if criterion != "entropy" or not candidates:
            return [
                float(np.abs(gaps[binned_filter][bins]).sum()) for binned_filter, bins in candidates
            ]
        sampled = {
            binned_filter: subwindows([code_map], binned_filter.bins)
            for binned_filter, code_map in codes.items()
        }

        def described(binned_filter: Binned, bins: slice) -> tuple[Floats, Floats, Floats]:
            return (
                sampled[binned_filter][:, bins],
                self._observed(binned_filter)[:, bins],
                gaps[binned_filter][bins],
            )

        # An empty part gives the arrays their shape when nothing has been chosen yet.
        parts = [described(*part) for part in [(candidates[0][0], slice(0)), *chosen]]
        on_sample, on_example, gap = (
            np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)
        )
        gain = EntropyGain(on_sample, on_example, gap, self._pixels, sample.levels.size)
        return [
            gain.of(
                *described(binned_filter, bins),
                (binned_filter.observed.shares + gaps[binned_filter] / 2)[bins],
            )
            for binned_filter, bins in candidates
        ]

    def _observed(self, binned_filter: Binned) -> Floats:
        if binned_filter not in self._example_subwindows:
            self._example_subwindows[binned_filter] = subwindows(
                [binned_filter.codes(image) for image in self._images], binned_filter.bins
            )
        return self._example_subwindows[binned_filter]
