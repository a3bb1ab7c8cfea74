"""The settings of nesting, and each selector's candidates, ranked by their divergence."""

import itertools
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from napari_frame.features import Histogram
from napari_frame.filters.bank import BankSettings, bank_for
from napari_frame.hints import Floats
from napari_frame.progress import Progress
from napari_frame.settings import Settings, setting, validated
from .binned import bin_filters
from .chain import Statistic
from .cliques import (
    Clique,
    Kind,
    Offsets,
    axis_offsets,
    combined_offsets,
    jagged_stars,
    pair_offsets,
    rings,
    with_opposites,
)
from .criteria import jensen_shannon
from .lattice import epsilon_setting, levels_setting
from .levels import LevelImage
from .pieces import Objective, Pieces

Selector: TypeAlias = Literal[
    "difference",
    "co-occurrence",
    "combined",
    "conjoined",
    "jagged-9",
    "jagged-13",
    "equality",
    "filters",
]
#: How many features a selector adds at a time, where that is more than one.
FEATURES_PER_ROUND = {"difference": 3, "co-occurrence": 3, "combined": 2}

#: A candidate is ranked on at most this many cliques of the examples, and as many of the samples.
_RANKING_CLIQUES = 40_000
#: The longest offset in a volume, so that a clique fits the small sample of learning twice.
_MAX_VOLUME_OFFSET_PIXELS = 18
#: The base model of phases has pixel pairs at these distances along each axis.
_PHASE_PAIR_LAGS_PIXELS = (4, 9, 18)
#: Only this many of the best candidates are ranked again on the pieces of the example.
_SHORTLIST_CANDIDATES = 64


@validated
class NestedSettings(Settings):
    """Settings of the method ``"nested"``.

    References
    ----------
    .. [1] Versteegen, Gimel'farb and Riddle, "Texture modelling with nested high-order
       Markov-Gibbs random fields", 2016.

    Examples
    --------
    >>> settings = nf.NestedSettings(categorical=True)
    """

    categorical: bool = setting(
        False, "The values name phases, and have no order. At most 16 of them.", advanced=False
    )
    levels: int = levels_setting()
    selectors: tuple[Selector, ...] = setting(
        ("difference", "combined"),
        "The families of features to add, one after another: pixel pairs, binary patterns of 5, "
        "9 or 13 pixels, binary equality, and linear filters.",
        advanced=False,
    )
    rounds: int = setting(
        8,
        "Times that each family adds its best features. Phases take an eighth.",
        0,
        64,
        advanced=False,
    )
    min_gain: float = setting(0.0, "Go on to the next family below this divergence, in bits.", 0, 1)
    max_offset: int = setting(40, "The longest distance within a clique. At most 18 in 3-D.", 2, 64)
    worst_case: bool = setting(False, "Choose only features that every piece of the example needs.")
    objective: Objective = setting(
        "likelihood",
        "Fit the whole example, or its least likely piece, or all pieces with more weight on the "
        "unlikely ones. The last two choose features by the pieces too.",
    )
    alpha: float = setting(
        2.0,
        "How much soft-min favours a piece, for each nat a pixel by which it is unlikely.",
        0,
        1e3,
    )
    clahe: bool = setting(False, "Even out the lighting by CLAHE before quantising.")
    tolerance: int = setting(0, "How many levels apart two pixels still count as equal.", 0, 63)
    accelerated: bool = setting(True, "Give each potential a step size that adapts.")
    runs: int = setting(
        2, "Samples after each round. The paper has 4. Volumes and phases take one.", 1, 64
    )
    learning_sweeps: int = setting(50, "Sweeps that draw each of those.", 1, 100_000)
    sweeps: int = setting(300, "Sweeps that draw a result.", 1, 100_000)
    epsilon: float = epsilon_setting(0.01)
    start: Literal["seed", "noise", "spectrum"] = setting(
        "seed",
        "What a synthesis grows from: a patch of the example, noise, or a Gaussian field. "
        "Phases always start from a Gaussian field.",
    )
    bank: BankSettings = setting(
        BankSettings(
            gabor_scales=(2.0, 4.0, 6.0), laplacian_scales=(0.71, 1.0, 2.0, 3.0), orientations=10
        ),
        "The linear filters, for that family.",
    )


class Candidates:
    """Offers and ranks candidate features for the examples in `images`.

    For categorical levels, only features that ignore the order of the levels are offered.
    """

    def __init__(self, images: Sequence[LevelImage], levels: int, settings: NestedSettings) -> None:
        examples = [image.example for image in images]
        offered = bank_for(examples, settings.bank) if "filters" in settings.selectors else []
        self._images, self._levels = images, levels
        self._bank = bin_filters(offered, images, settings.bank.bins, levels)
        self._tolerance, self._categorical = settings.tolerance, settings.categorical
        self._ndim = images[0].levels.ndim
        # An offset that spans most of the example has too few pixel pairs for a histogram.
        room = max(max(image.levels.shape) for image in images) // 2
        if self._ndim == 3:
            room = min(room, _MAX_VOLUME_OFFSET_PIXELS)
        self.longest = max(min(settings.max_offset, room), 2)
        by_pieces = settings.worst_case or settings.objective != "likelihood"
        self.pieces = Pieces(images, settings.objective, settings.alpha) if by_pieces else None
        self._observed: dict[Statistic, Histogram] = {}
        self._pairs: dict[str, list[Clique]] = {}
        self._stars: dict[int, list[Offsets]] = {}
        #: The gain of each pair when pairs were first ranked, with offset 0 in the middle.
        self.interactions: Floats | None = None

    def base(self) -> list[Clique]:
        """Return the cliques of the base model: the marginal and the nearest pairs.

        Phases also get the ring of neighbours, which keeps grains smooth, and pairs along the
        axes, which keep their size.
        """
        axes = axis_offsets(self._ndim)
        cliques = [self._clique("difference", (step,)) for step in axes]
        if self._categorical:
            cliques += [self._clique("pattern", ring) for ring in rings(self._ndim)]
            lags = [lag for lag in _PHASE_PAIR_LAGS_PIXELS if lag <= self.longest]
            steps = [tuple(lag * part for part in step) for lag in lags for step in axes]
            cliques += [self._clique("difference", (step,)) for step in steps]
        return [Clique("marginal", (), self._levels), *cliques]

    def rank(
        self,
        selector: Selector,
        chosen: Sequence[Statistic],
        potentials: Sequence[Floats],
        samples: Sequence[LevelImage],
        progress: Progress,
    ) -> list[tuple[Statistic, float]]:
        """Return a selector's candidates that are not chosen yet, with their divergences."""
        taken = set(chosen)
        offered = [s for s in self._offer(selector, chosen, samples, progress) if s not in taken]
        ranked = self.divergences(offered, samples, progress)
        if self.interactions is None and selector in ("difference", "co-occurrence"):
            self.interactions = np.zeros((2 * self.longest + 1,) * self._ndim, np.float32)
            for pair, gain in ranked:
                for offset in with_opposites(pair.offsets if isinstance(pair, Clique) else ()):
                    self.interactions[tuple(np.add(offset, self.longest))] = gain
        if self.pieces:
            leaders = sorted(ranked, key=lambda pair: -pair[1])[:_SHORTLIST_CANDIDATES]
            weights = self.pieces.weights(chosen, potentials)
            return [
                (s, self.pieces.divergence(s, _histogram(s, samples), weights)) for s, _ in leaders
            ]
        return ranked

    def divergences(
        self, statistics: Sequence[Statistic], samples: Sequence[LevelImage], progress: Progress
    ) -> list[tuple[Statistic, float]]:
        """Return each statistic that fits the examples, with the samples' divergence from them."""
        new = [statistic for statistic in statistics if statistic not in self._observed]
        self._observed |= zip(new, _histograms(new, self._images, progress), strict=True)
        # The histogram of a clique that is larger than the region is all zeros.
        fitting = [statistic for statistic in statistics if self._observed[statistic].shares.any()]
        pairs = zip(fitting, _histograms(fitting, samples, progress), strict=True)
        return [
            (statistic, jensen_shannon(sampled, self._observed[statistic]))
            for statistic, sampled in pairs
        ]

    def _offer(
        self,
        selector: Selector,
        chosen: Sequence[Statistic],
        samples: Sequence[LevelImage],
        progress: Progress,
    ) -> Sequence[Statistic]:
        if selector == "filters":
            return self._bank
        if selector in ("difference", "co-occurrence"):
            if selector not in self._pairs:
                offsets = pair_offsets(self._ndim, self.longest)
                self._pairs[selector] = [self._clique(selector, (offset,)) for offset in offsets]
            return self._pairs[selector]
        if selector == "combined":
            # Offsets are taken from the chosen pairs and from earlier combined patterns.
            cliques = [clique for clique in chosen if isinstance(clique, Clique)]
            known = [offset for c in cliques if len(c.offsets) <= 4 for offset in c.offsets]
            return [
                self._clique("pattern", offsets)
                for offsets in combined_offsets(known, self.longest)
            ]
        if selector == "conjoined":
            arms = pair_offsets(self._ndim, self.longest / 2)
            triples = [self._clique("pattern", with_opposites([arm])) for arm in arms]
            ranked = sorted(self.divergences(triples, samples, progress), key=lambda pair: -pair[1])
            # An arm is a pair of opposite offsets. Of the eight best arms, the first combination of
            # four that is not chosen yet is offered.
            best = [clique.offsets[0] for clique, _ in ranked[:8] if isinstance(clique, Clique)]
            for four in itertools.combinations(best, 4):
                if (joined := self._clique("pattern", with_opposites(four))) not in chosen:
                    return [joined]
            return []
        points = 12 if selector == "jagged-13" else 8
        if points not in self._stars:
            self._stars[points] = jagged_stars(self._ndim, points, self.longest)
        kind: Kind = "equality" if selector == "equality" else "pattern"
        return [self._clique(kind, star) for star in self._stars[points]]

    def _clique(self, kind: Kind, offsets: Offsets) -> Clique:
        if self._categorical:
            return Clique("co-occurrence" if len(offsets) == 1 else "phase", offsets, self._levels)
        return Clique(kind, offsets, self._levels, self._tolerance if kind == "equality" else 0)


def _histogram(statistic: Statistic, images: Sequence[LevelImage]) -> Histogram:
    """Return a candidate's histogram for ranking, which is taken on a subset of the cliques."""
    if isinstance(statistic, Clique):
        return statistic.histogram(images, _RANKING_CLIQUES)
    return statistic.histogram(images)


def _histograms(
    statistics: Sequence[Statistic], images: Sequence[LevelImage], progress: Progress
) -> list[Histogram]:
    histograms = []
    for statistic in statistics:
        progress.report("Ranking features", 0.0)  # The listener can cancel here.
        histograms.append(_histogram(statistic, images))
    return histograms
