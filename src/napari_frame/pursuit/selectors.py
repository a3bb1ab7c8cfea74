"""The candidates of each stage of nesting, ranked by Jensen-Shannon divergence."""

import itertools
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from napari_frame.features import shapes
from napari_frame.features.binned import Binned
from napari_frame.features.cliques import Clique, Kind
from napari_frame.features.histogram import Histogram
from napari_frame.features.levels import Field
from napari_frame.hints import Floats
from napari_frame.progress import Progress
from napari_frame.pursuit.criteria import jensen_shannon
from napari_frame.samplers.chain import Statistic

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
BATCH = {"difference": 3, "co-occurrence": 3, "combined": 2}

#: Candidates are ranked on this many cliques of the example, and of the samples.
_COUNTED = 40_000
_LAGS = (4, 9, 18)
#: For the worst case: the pieces' side, spacing and number, and how many leaders are tried.
_PIECE, _SPACING, _MOST_PIECES, _SHORTLIST = 80, 58, 36, 64


class Selectors:
    """Offers features for the examples in `fields`. Categorical levels get only unordered ones."""

    def __init__(
        self,
        fields: Sequence[Field],
        levels: int,
        bank: Sequence[Binned],
        longest: int,
        tolerance: int,
        categorical: bool,
        worst_case: bool,
    ) -> None:
        self._fields, self._levels, self._bank, self._longest = fields, levels, bank, longest
        self._tolerance, self._categorical = tolerance, categorical
        self._ndim = fields[0].levels.ndim
        self._pieces = _pieces(fields) if worst_case else []
        self._observed: dict[Statistic, Histogram] = {}
        self._stars: dict[int, list[shapes.Offsets]] = {}
        #: The gain of each pair when pairs were first ranked, with offset 0 in the middle.
        self.interactions: Floats | None = None

    def base(self) -> list[Clique]:
        """The marginal and the nearest pairs.

        Phases also get the ring of neighbours, which keeps grains smooth, and pairs along the
        axes, which keep their size.
        """
        axes = shapes.axis_offsets(self._ndim)
        cliques = [self._clique("difference", (step,)) for step in axes]
        if self._categorical:
            cliques += [self._clique("pattern", ring) for ring in shapes.rings(self._ndim)]
            lags = [lag for lag in _LAGS if lag <= self._longest]
            steps = [tuple(lag * part for part in step) for lag in lags for step in axes]
            cliques += [self._clique("difference", (step,)) for step in steps]
        return [Clique("marginal", (), self._levels), *cliques]

    def rank(
        self,
        selector: Selector,
        chosen: Sequence[Statistic],
        samples: Sequence[Field],
        progress: Progress,
    ) -> list[tuple[Statistic, float]]:
        """A selector's candidates that are not chosen yet, with their divergences."""
        offered = [
            each for each in self._offer(selector, chosen, samples, progress) if each not in chosen
        ]
        ranked = self.divergences(offered, samples, progress)
        if self.interactions is None and selector in ("difference", "co-occurrence"):
            self.interactions = np.zeros((2 * self._longest + 1,) * self._ndim, np.float32)
            for pair, gain in ranked:
                for offset in shapes.mirrored(pair.offsets if isinstance(pair, Clique) else ()):
                    self.interactions[tuple(np.add(offset, self._longest))] = gain
        if self._pieces:
            leaders = sorted(ranked, key=lambda pair: -pair[1])[:_SHORTLIST]
            return [(each, self._worst_case(each, samples)) for each, _ in leaders]
        return ranked

    def divergences(
        self, statistics: Sequence[Statistic], samples: Sequence[Field], progress: Progress
    ) -> list[tuple[Statistic, float]]:
        """Between the samples and the examples, of each statistic that the examples can hold."""
        found = []
        for each in statistics:
            progress.report("Ranking features", 0.0)
            if each not in self._observed:
                self._observed[each] = _glimpse(each, self._fields)
            if self._observed[each].shares.any():
                found.append((each, jensen_shannon(_glimpse(each, samples), self._observed[each])))
        return found

    def _worst_case(self, statistic: Statistic, samples: Sequence[Field]) -> float:
        """Equation 7: the least divergence from any piece, so that all of them call for it."""
        made = _glimpse(statistic, samples)
        seen = (_glimpse(statistic, [piece]) for piece in self._pieces)
        return min((jensen_shannon(made, own) for own in seen if own.shares.any()), default=0.0)

    def _offer(
        self,
        selector: Selector,
        chosen: Sequence[Statistic],
        samples: Sequence[Field],
        progress: Progress,
    ) -> Sequence[Statistic]:
        if selector == "filters":
            return self._bank
        if selector in ("difference", "co-occurrence"):
            return [
                self._clique(selector, (o,)) for o in shapes.pair_offsets(self._ndim, self._longest)
            ]
        if selector == "combined":
            small = (each for each in chosen if isinstance(each, Clique) and len(each.offsets) <= 4)
            known = [offset for each in small for offset in each.offsets]
            return [self._clique("pattern", own) for own in shapes.combined(known, self._longest)]
        if selector == "conjoined":
            arms = shapes.pair_offsets(self._ndim, self._longest / 2)
            triples = [self._clique("pattern", shapes.mirrored([arm])) for arm in arms]
            ranked = sorted(self.divergences(triples, samples, progress), key=lambda pair: -pair[1])
            # The four best arms, or the next best four where those have been joined before.
            best = [each.offsets[0] for each, _ in ranked[:8] if isinstance(each, Clique)]
            joined = (
                self._clique("pattern", shapes.mirrored(four))
                for four in itertools.combinations(best, 4)
            )
            return list(itertools.islice((each for each in joined if each not in chosen), 1))
        points = 12 if selector == "jagged-13" else 8
        if points not in self._stars:
            self._stars[points] = shapes.jagged_stars(self._ndim, points, self._longest)
        kind: Kind = "equality" if selector == "equality" else "pattern"
        return [self._clique(kind, star) for star in self._stars[points]]

    def _clique(self, kind: Kind, offsets: shapes.Offsets) -> Clique:
        if self._categorical:
            return Clique("co-occurrence" if len(offsets) == 1 else "phase", offsets, self._levels)
        return Clique(kind, offsets, self._levels, self._tolerance * (kind == "equality"))


def _glimpse(statistic: Statistic, fields: Sequence[Field]) -> Histogram:
    if isinstance(statistic, Clique):
        return statistic.histogram(fields, _COUNTED)
    return statistic.histogram(fields)


def _pieces(fields: Sequence[Field]) -> list[Field]:
    """Overlapping pieces of the examples that lie mostly in their regions."""
    pieces = []
    for field in fields:
        starts = [range(0, max(length - _PIECE, 0) + 1, _SPACING) for length in field.levels.shape]
        for corner in itertools.product(*starts):
            box = tuple(slice(start, start + _PIECE) for start in corner)
            if field.example.region[box].mean() >= 0.5:
                pieces.append(Field(field.levels[box], field.example.region[box]))
    return pieces[:: 1 + len(pieces) // _MOST_PIECES]
