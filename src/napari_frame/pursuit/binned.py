"""Ranking filters, or single bins of their histograms, on a sample of levels."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from napari_frame.features.binned import Binned
from napari_frame.features.levels import Field
from napari_frame.hints import Floats
from napari_frame.pursuit.criteria import EntropyGain, subwindows

Criterion: TypeAlias = Literal["entropy", "distance", "none"]
CRITERION_HELP = (
    "How filters are ranked: by the entropy that they remove, less the AIC penalty, or by the L1 "
    "distance of their histograms. With none, all filters of the bank are used."
)

#: A filter, and which bins of its histogram are meant.
Part: TypeAlias = tuple[Binned, slice]
ALL = slice(None)


class Ranker:
    """Measures parts of histograms against the examples. It remembers what they showed."""

    def __init__(self, fields: Sequence[Field]) -> None:
        self._fields = fields
        self._pixels = sum(int(field.example.region.sum()) for field in fields)
        self._seen: dict[Binned, Floats] = {}

    def gains(
        self,
        criterion: Criterion,
        sample: Field,
        chosen: Sequence[Part],
        candidates: Sequence[Part],
    ) -> list[float]:
        """What each candidate would add to those chosen."""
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
            self._seen[item] = subwindows([item.codes(field) for field in self._fields], item.bins)
        return self._seen[item]
