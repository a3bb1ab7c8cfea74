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
AREA = 64 * 64
#: By the number of dimensions, half the side of a subwindow.
_HALF = {1: 32, 2: 8, 3: 3}
#: This share of the variance that independent pixels would have keeps covariances invertible.
_RIDGE = 0.1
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

#: A filter, and which bins of its histogram are meant.
Part: TypeAlias = tuple[Binned, slice]
ALL = slice(None)


def jensen_shannon(first: Histogram, second: Histogram) -> float:
    """The Jensen-Shannon divergence, in bits."""
    middle = (first.shares + second.shares) / 2
    both = special.rel_entr(first.shares, middle) + special.rel_entr(second.shares, middle)
    return float(both.sum() / (2 * np.log(2)))


def subwindows(codes: Sequence[Ints], bins: int) -> Floats:
    """The histograms of half-overlapping subwindows of some maps of codes, one a row.

    They are scaled so that their covariance is that of a single pixel (Sherman's estimate, 1997,
    section 3.2). A row is NaN where the subwindow holds a negative code.
    """
    rows = []
    for own in codes:
        half = _HALF[own.ndim]
        grid = tuple(length // half for length in own.shape)
        inside = own[tuple(slice(n * half) for n in grid)]
        cells = np.ravel_multi_index(
            np.ix_(*(np.arange(n) // half for n in inside.shape)), np.maximum(grid, 1)
        )
        counts = np.bincount(
            (cells * (bins + 1) + inside + 1).ravel(), minlength=np.prod(grid) * (bins + 1)
        )
        sums = counts.reshape(*grid, bins + 1).astype(float)
        for axis in range(own.ndim):
            sums = np.delete(sums + np.roll(sums, -1, axis), np.s_[-1:], axis)
        sums = sums.reshape(-1, bins + 1)
        rows.append(np.where(sums[:, :1] > 0, np.nan, sums[:, 1:]) / (2 * half) ** (own.ndim / 2))
    return np.concatenate(rows)


class EntropyGain:
    """Equation 3.8 of Zhu, Wu and Mumford (1997): a candidate's gain, less its AIC penalty.

    The arguments describe the features chosen so far, side by side: their `subwindows` on the
    sample and on the example, and their made less their observed shares. `pixels` and `drawn`
    are the sizes of the example and of the sample.
    A candidate counts only for the part of it that they do not predict.

    Its variance is wanted under a distribution between the model and the truth (proposition 3).
    The paper takes the sample's. That is 0 for a tail which the sample lacks, so the mean of the
    sample's and the example's is used here.
    """

    def __init__(
        self, made: Floats, observed: Floats, gap: Floats, pixels: int, drawn: int
    ) -> None:
        self._made, self._observed = made - made.mean(axis=0), observed
        self._gap, self._pixels, self._drawn = gap, pixels, drawn
        scatter = self._made.T @ self._made
        ridge = _RIDGE * (np.diag(scatter) + 1e-3 * len(made))
        self._regression = np.linalg.solve(scatter + np.diag(ridge), self._made.T)

    def of(self, made: Floats, observed: Floats, gap: Floats, shares: Floats) -> float:
        """Return the gain of a candidate that is described alike and has these mean `shares`."""
        made = made - made.mean(axis=0)
        weights = self._regression @ made
        rest = made - self._made @ weights
        variance = rest.T @ rest / len(rest)
        seen = observed - self._observed @ weights
        seen = seen[~np.isnan(seen).any(axis=1)]
        # Without enough subwindows, the penalty is AIC's own: the number of parameters.
        fluctuation = np.atleast_2d(np.cov(seen.T)) if len(seen) >= 8 else variance
        variance = (variance + fluctuation) / 2 + np.diag(_RIDGE * shares + 1e-5)
        gap = gap - self._gap @ weights
        # The sample is finite too, and its chance gap would pass for a gain.
        penalty = fluctuation / self._pixels + rest.T @ rest / (2 * len(rest) * self._drawn)
        solved = linalg.solve(variance, np.column_stack([gap, penalty]), assume_a="pos")
        return float(AREA * (gap @ solved[:, 0] / 2 - np.trace(solved[:, 1:])))


class Ranker:
    """Measures parts of histograms against the examples. It remembers what they showed."""

    def __init__(self, images: Sequence[LevelImage]) -> None:
        self._images = images
        self._pixels = sum(int(image.example.region.sum()) for image in images)
        self._seen: dict[Binned, Floats] = {}

    def gains(
        self,
        criterion: Criterion,
        sample: LevelImage,
        chosen: Sequence[Part],
        candidates: Sequence[Part],
    ) -> list[float]:
        """Return the gain of each candidate over those chosen, by a criterion."""
        codes = {item: item.codes(sample) for item in {item for item, _ in (*chosen, *candidates)}}
        gaps = {
            item: np.bincount(own.ravel(), minlength=item.bins) / own.size - item.observed.shares
            for item, own in codes.items()
        }
        if criterion != "entropy" or not candidates:
            return [float(np.abs(gaps[item][bins]).sum()) for item, bins in candidates]
        made = {item: subwindows([own], item.bins) for item, own in codes.items()}

        def described(item: Binned, bins: slice) -> tuple[Floats, Floats, Floats]:
            return made[item][:, bins], self._observed(item)[:, bins], gaps[item][bins]

        # An empty part gives the arrays their shape when nothing has been chosen yet.
        parts = [described(*part) for part in [(candidates[0][0], slice(0)), *chosen]]
        on_sample, on_example, gap = (
            np.concatenate(own, axis=-1) for own in zip(*parts, strict=True)
        )
        gain = EntropyGain(on_sample, on_example, gap, self._pixels, sample.levels.size)
        return [
            gain.of(*described(item, bins), (item.observed.shares + gaps[item] / 2)[bins])
            for item, bins in candidates
        ]

    def _observed(self, item: Binned) -> Floats:
        if item not in self._seen:
            self._seen[item] = subwindows([item.codes(image) for image in self._images], item.bins)
        return self._seen[item]
