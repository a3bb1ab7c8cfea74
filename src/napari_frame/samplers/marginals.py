"""Moving an image until each filter's responses have a given distribution."""

from collections.abc import Sequence

import numpy as np

from napari_frame.compute import kernel
from napari_frame.features.filters import backward, forward, transfer
from napari_frame.features.marginals import Marginal
from napari_frame.hints import Array, Floats, Ints, Mask
from napari_frame.samplers.seam import Seam

_MOMENTUM = 0.6
_SEAM = 14.0
#: Responses are ranked by a histogram of this many bins, which is much faster than sorting.
_BINS = 512
_TAIL = 0.5
_SLACK = 0.3


class MarginalMatcher:
    """Matches the free pixels of a torus to filters' marginals.

    A step moves each response to the value that its rank calls for, projects the moves back
    onto the image, and divides by the filters' summed power.

    A hole is a small sample, which need not show a rare tail or meet the target exactly. So
    the moves are eased by the sampling error of as many independent responses as it holds,
    which the model's `power` spectrum gives.
    """

    def __init__(self, free: Mask, power: Floats, weights: Floats) -> None:
        self._shape, self._power, self._weights = free.shape, power, weights
        self._sites = np.flatnonzero(free)
        self._whole = bool(free.all())
        self._seam = Seam(free, _SEAM)
        self._probabilities = np.linspace(0, 1, 2049 if self._whole else 257)
        self._terms: list[tuple[Marginal, list[Array], Floats, float]] = []
        self._coverage = np.zeros_like(power)

    def include(self, marginals: Sequence[Marginal]) -> None:
        """Match these marginals too."""
        for marginal in marginals:
            item = marginal.filter
            transfers = [transfer(part, self._shape) for part in item.parts]
            gain = np.sum([np.abs(part) ** 2 for part in transfers], axis=0)
            peak = max(float(gain.max()), 1e-12)
            self._coverage[item.component] += gain / peak
            target = marginal.weighted(self._weights, self._probabilities) / peak ** (
                len(transfers) / 2
            )
            rarity = 0.0 if self._whole else self._rarity(gain * self._power[item.component])
            scaled = [part / np.float32(np.sqrt(peak)) for part in transfers]
            self._terms.append((marginal, scaled, target.astype(np.float32), rarity))

    def _rarity(self, power: Floats) -> float:
        """One over the number of independent values that a field with this power has in the hole."""
        relative = power / max(float(power.mean()), 1e-30)
        return float((relative**2).mean()) / len(self._sites)

    def step(self, values: Floats, velocity: Floats | float = 0.0) -> Floats:
        """The change to make next, given the one made last."""
        spectrum = forward(values, self._shape)
        pull = np.zeros_like(spectrum)
        for marginal, transfers, target, rarity in self._terms:
            item = marginal.filter
            linear = [backward(spectrum[item.component] * part, self._shape) for part in transfers]
            response = item.combine(linear)
            moves = np.zeros_like(response)
            tail, slack = min(_TAIL * rarity, 0.5), _SLACK * np.sqrt(rarity)
            rank_moves(response.ravel(), self._sites, target, tail, slack, moves.ravel())
            if item.quadrature is None:
                wanted = [moves]
            else:
                growth = np.sqrt((1 + moves / (response + 1e-12)).clip(0, 4)) - 1
                wanted = [part * growth for part in linear]
            for part, change in zip(transfers, wanted, strict=True):
                pull[item.component] += forward(change, self._shape) * part.conj()
        change = backward(pull / np.maximum(self._coverage, 1), self._shape)
        return np.float32(_MOMENTUM) * velocity + self._seam.mend(change)


@kernel
def rank_moves(
    responses: Floats, sites: Ints, target: Floats, tail: float, slack: float, moves: Floats
) -> None:
    """Write into `moves` how far each site's response is from the `target` quantile of its rank.

    Ranks within `tail` of either end are pushed outward no further than the rank at `tail`.
    Each move is shortened by `slack` standard deviations of the responses.
    """
    low = high = responses[sites[0]]
    total = squares = 0.0
    for site in sites:
        value = responses[site]
        low, high = min(low, value), max(high, value)
        total += value
        squares += value * value
    count = len(sites)
    allowed = slack * np.sqrt(max(squares / count - (total / count) ** 2, 0.0))
    width = max(high - low, 1e-12) * 1.0001 / _BINS
    below = np.zeros(_BINS + 1)
    for site in sites:
        below[int((responses[site] - low) / width) + 1] += 1.0 / count
    for edge in range(_BINS):
        below[edge + 1] += below[edge]

    table = np.empty(_BINS + 1)
    first, last = 0, _BINS
    for edge in range(_BINS + 1):
        position = min(max(below[edge], 0.5 / count), 1 - 0.5 / count) * (len(target) - 1)
        index = int(position)
        wanted = target[index] + (position - index) * (target[index + 1] - target[index])
        table[edge] = wanted - (low + edge * width)
        if below[edge] < tail:
            first = edge + 1
        if below[edge] <= 1 - tail:
            last = edge
    least, most = table[first], table[last]
    for edge in range(_BINS + 1):
        move = table[edge]
        if edge < first:
            move = max(move, least)
        if edge > last:
            move = min(move, most)
        table[edge] = move - min(max(move, -allowed), allowed)

    for site in sites:
        position = (responses[site] - low) / width
        edge = int(position)
        moves[site] = table[edge] + (position - edge) * (table[edge + 1] - table[edge])
