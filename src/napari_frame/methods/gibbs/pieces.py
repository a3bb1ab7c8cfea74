"""Fitting every piece of an example, and not only its mean (Versteegen and others, section 4.1)."""

import itertools
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np
from scipy import special

from napari_frame.features import Histogram
from napari_frame.hints import Floats
from .chain import Statistic
from .criteria import jensen_shannon
from .levels import LevelImage

Objective: TypeAlias = Literal["likelihood", "max-min", "soft-min"]

#: The side of a piece, as in the paper.
_PIECE_SIDE_PIXELS = 80
#: The distance between the corners of neighbouring pieces, for the paper's overlap of 22 pixels.
_PIECE_SPACING_PIXELS = 58
#: The pieces are thinned evenly to at most this number.
_MAX_PIECES = 36


class Pieces:
    """Overlapping pieces of some examples that lie mostly in their regions."""

    def __init__(self, images: Sequence[LevelImage], objective: Objective, alpha: float) -> None:
        pieces = []
        for image in images:
            starts = [
                range(0, max(n - _PIECE_SIDE_PIXELS, 0) + 1, _PIECE_SPACING_PIXELS)
                for n in image.levels.shape
            ]
            for corner in itertools.product(*starts):
                box = tuple(slice(start, start + _PIECE_SIDE_PIXELS) for start in corner)
                if image.example.region[box].mean() >= 0.5:
                    pieces.append(LevelImage(image.levels[box], image.example.region[box]))
        stride = 1 + len(pieces) // _MAX_PIECES
        self._images, self._pieces = images, pieces[::stride] or images
        self._objective, self._alpha = objective, alpha
        self._piece_shares: dict[Statistic, Floats] = {}

    def weights(self, statistics: Sequence[Statistic], potentials: Sequence[Floats]) -> Floats:
        """Return each piece's weight in the objective.

        Soft-min follows equation 6. Otherwise the least likely piece gets all the weight.
        """
        pairs = zip(statistics, potentials, strict=True)
        energies = np.sum(
            [self._shares(statistic) @ potential for statistic, potential in pairs], axis=0
        )
        if self._objective == "soft-min":
            return special.softmax(self._alpha * energies)
        return np.eye(len(energies))[energies.argmax()]

    def targets(self, statistics: Sequence[Statistic], weights: Floats) -> list[Floats]:
        """Return the weighted histograms, toward which the objective's gradient points."""
        return [weights @ self._shares(statistic) for statistic in statistics]

    def divergence(self, statistic: Statistic, sampled: Histogram, weights: Floats) -> float:
        """Return the least divergence from a piece (equation 7), or for soft-min the mean (8)."""
        divergences = [
            jensen_shannon(sampled, sampled.counted(shares)) for shares in self._shares(statistic)
        ]
        return float(weights @ divergences if self._objective == "soft-min" else min(divergences))

    def _shares(self, statistic: Statistic) -> Floats:
        """Return the histograms of the pieces, (pieces, bins).

        A piece that holds no whole clique gets the histogram of the whole examples.
        """
        if statistic not in self._piece_shares:
            piece_shares = (statistic.histogram([piece]).shares for piece in self._pieces)
            example_shares = statistic.histogram(self._images).shares
            self._piece_shares[statistic] = np.array(
                [shares if shares.any() else example_shares for shares in piece_shares]
            )
        return self._piece_shares[statistic]
