"""Learning potentials by stochastic gradient on the log-likelihood."""

from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage

from napari_frame.hints import Floats, Rng
from napari_frame.progress import Progress
from .binned import Binned
from .chain import Chain, Statistic

#: The initial step size, for a statistic whose windows do not overlap.
_BASE_RATE = 0.5
#: A chain is swept with potentials that are extrapolated this many steps ahead, to damp
#: oscillation.
_LOOKAHEAD_STEPS = 5
#: The extrapolation follows a running mean of the gap, in which the newest gap has this weight. The
#: newest gap alone would make a fast chain flicker.
_RECENT_GAP_WEIGHT = 0.3
#: With acceleration, a bin's step size is multiplied by a gain. The gain grows by at most this
#: share in one update.
_GAIN_ADAPTATION_RATE = 0.1
#: The running mean of a bin's squared gap keeps this share of its old value in one update.
_GAP_POWER_DECAY = 0.9
#: The lowest and the highest gain.
_GAIN_RANGE = (0.02, 3.0)
#: At the start of annealing, histograms are smoothed by a Gaussian with this standard deviation.
_FIRST_SMOOTHING_BINS = 1.5
#: The leak, the smoothing and the blur of diffusion reach 0 after this share of the sweeps.
_FADING_SWEEPS_SHARE = 0.87
#: In annealing, a filter's step size is multiplied by its overlap to this power, since the
#: histograms of wide filters respond slowly.
_OVERLAP_RATE_EXPONENT = 0.3
#: With diffusion, a bin counts as matched if its gap is below this fraction of the bin's share.
_MATCHED_RELATIVE_GAP = 0.3
#: With diffusion, the blur is multiplied by this after each sweep in which all bins are matched.
_BLUR_SHRINK_FACTOR = 0.99
#: With diffusion, step sizes are multiplied by this, since the peak that a texton's mask gives in a
#: histogram needs a deep well in the potential.
_DIFFUSION_RATE_FACTOR = 3.0
#: With diffusion, the floor under each bin's share is multiplied by this, since a texton's peak
#: lies in a rare bin.
_DIFFUSION_FLOOR_FACTOR = 0.1
#: The learning rate in each round of `settle`.
_SETTLING_RATES = (0.5, 0.25, 0.1)


class PotentialLearner:
    """Updates `potentials` after each sweep, by the gap between sampled and observed histograms.

    The papers step along the plain gap. Here each bin's gap is divided by its share and by the
    overlap of the windows, which is the diagonal of the Hessian, so that one rate suits rare and
    common bins and small and large filters. The solution is the same.

    `rate` multiplies the step size, of all statistics or of each. `floor` multiplies the small
    share that is added to each bin's, so that an empty bin does not take a huge step.

    Steps shrink as 15 / (15 + t), which is controllable simulated annealing. If `accelerated`,
    each bin's step instead grows while its gap keeps its sign, and shrinks when the sign flips.

    A chain follows its potentials with a lag, so both can oscillate around the target forever.
    Sweeping with `steering`, the potentials plus a multiple of the recent gap, damps that.
    """

    def __init__(
        self,
        statistics: Sequence[Statistic],
        potentials: Sequence[Floats],
        accelerated: bool,
        rate: float | Floats = 1.0,
        floor: float = 1.0,
    ) -> None:
        bins = [statistic.bins for statistic in statistics]
        self._ends = np.cumsum(bins, dtype=np.intp)
        self._potentials = _concatenate(potentials)
        self._steering = self._potentials.copy()
        #: One array for each statistic. They are views, so `update` changes them in place.
        self.potentials, self.steering = map(self._split, (self._potentials, self._steering))
        self._rates = np.repeat(rate * _BASE_RATE / np.array([s.overlap for s in statistics]), bins)
        self._floors = floor * np.repeat(0.05 / np.array(bins) + 2e-4, bins)
        self._accelerated, self._steps = accelerated, 0
        self._gains = np.ones_like(self._potentials)
        self._recent_gap, self._last_gap, self._gap_power = np.zeros((3, len(self._potentials)))

    def update(
        self, sampled: Sequence[Floats], observed: Sequence[Floats], leak: float = 0
    ) -> None:
        """Take one step, in which the potentials also decay by the share `leak`."""
        current, target = _concatenate(sampled), _concatenate(observed)
        gap = (current - target) / ((current + target) / 2 + self._floors)
        if self._accelerated:
            # `agreement` is the correlation of successive gaps. It is clipped so that a gain can
            # shrink three times as fast as it can grow.
            self._gap_power += (1 - _GAP_POWER_DECAY) * (gap**2 - self._gap_power)
            agreement = (gap * self._last_gap / (self._gap_power + 1e-12)).clip(-3, 1)
            self._gains = (self._gains * (1 + _GAIN_ADAPTATION_RATE * agreement)).clip(*_GAIN_RANGE)
            self._last_gap = gap
        else:
            self._gains[:] = 15 / (15 + self._steps)
        self._potentials += self._rates * self._gains * gap - leak * self._potentials
        self._recent_gap += _RECENT_GAP_WEIGHT * (gap - self._recent_gap)
        lookahead: float | Floats = _LOOKAHEAD_STEPS
        if self._accelerated:
            lookahead = lookahead * np.sqrt(self._gains.clip(max=1))
        self._steering[:] = self._potentials + lookahead * self._rates * self._recent_gap
        self._steps += 1

    def _split(self, joined: Floats) -> list[Floats]:
        return np.split(joined, self._ends)[:-1]


def _concatenate(arrays: Sequence[Floats]) -> Floats:
    return np.concatenate([np.zeros(0), *arrays])


def anneal(
    chain: Chain, potentials: Sequence[Floats], sweeps: int, rng: Rng, diffusion: float = 0
) -> Iterator[tuple[list[Floats], list[Floats]]]:
    """Learn the potentials of filters, and yield the histograms and potentials after each sweep.

    This is algorithm 1 of the 1998 paper. Potentials that only grow freeze the chain before large
    shapes have formed. So at first the potentials leak toward 0, and follow a smoothed gap. The
    leak and the smoothing both fade to 0 during the run.

    With `diffusion` (section 7) nothing leaks. The histograms are blurred by that many bins, and
    the blur shrinks whenever every bin is matched, and in any case near the end.
    """
    statistics = chain.statistics
    observed = [s.observed.shares for s in statistics if isinstance(s, Binned)]
    rates = np.array([s.overlap for s in statistics]) ** _OVERLAP_RATE_EXPONENT
    rates *= _DIFFUSION_RATE_FACTOR if diffusion else 1 / 2
    floor = _DIFFUSION_FLOOR_FACTOR if diffusion else 1
    learner = PotentialLearner(statistics, potentials, accelerated=True, rate=rates, floor=floor)
    blur = diffusion
    for sweep in range(sweeps):
        heat = max(1 - sweep / (_FADING_SWEEPS_SHARE * sweeps), 0)
        if diffusion:  # The intensity's histogram is not blurred.
            widths, leak = [blur if s.reach > 0 else 0 for s in statistics], 0.0
        else:  # The leak starts equal to the step size. With less, flat areas freeze.
            widths, leak = [_FIRST_SMOOTHING_BINS * heat] * len(statistics), _BASE_RATE / 2 * heat
        chain.sweep(learner.steering, rng)
        sampled = chain.shares()
        current, target = list(map(_blur, sampled, widths)), list(map(_blur, observed, widths))
        learner.update(current, target, leak)
        if diffusion and _all_bins_match(current, target):
            blur *= _BLUR_SHRINK_FACTOR
        blur = min(blur, 2 * diffusion * heat)
        yield sampled, learner.potentials


def _all_bins_match(sampled: Sequence[Floats], observed: Sequence[Floats]) -> bool:
    """Return whether even the rarest bins are matched, after smoothing over one bin."""
    current = _concatenate([_blur(shares, 1) for shares in sampled])
    target = _concatenate([_blur(shares, 1) for shares in observed])
    tolerance = _MATCHED_RELATIVE_GAP * ((current + target) / 2 + 1e-4)
    return bool(np.all(np.abs(current - target) < tolerance))


def settle(
    chain: Chain,
    potentials: Sequence[Floats],
    observed: Sequence[Floats],
    sweeps: int,
    rng: Rng,
    progress: Progress,
) -> list[Floats]:
    """Return potentials that can be held fixed, after more learning with ever smaller steps.

    Large steps keep a running chain on target by feedback, with potentials that are not those
    of the equilibrium. Each round here ends by averaging the potentials over its last third.
    """
    for rate, part in progress.over(_SETTLING_RATES):
        learner = PotentialLearner(chain.statistics, potentials, accelerated=False, rate=rate)
        last: deque[list[Floats]] = deque(maxlen=sweeps // 3 + 1)
        for sweep in range(sweeps):
            chain.sweep(learner.steering, rng)
            learner.update(chain.shares(), observed)
            last.append([potential.copy() for potential in learner.potentials])
            part.report("Settling the potentials", (sweep + 1) / sweeps, chain.image)
        potentials = [np.mean(history, axis=0) for history in zip(*last, strict=True)]
    return list(potentials)


def distances(sampled: Sequence[Floats], observed: Sequence[Floats]) -> Floats:
    """Return the L1 distance within each pair of histograms."""
    return np.array(
        [np.abs(shares - target).sum() for shares, target in zip(sampled, observed, strict=True)]
    )


def second_order_step(sampled: Floats, observed: Floats) -> Floats:
    """Return a new feature's first potential: the best step along the likelihood's gradient.

    The step maximises the second-order expansion, with the Hessian taken as diagonal.
    """
    gap, shares = sampled - observed, (sampled + observed) / 2
    return gap * (gap @ gap) / (gap**2 @ (shares * (1 - shares)) + 1e-12)


def _blur(shares: Floats, width: float) -> Floats:
    """Return a histogram blurred by `width` bins, with its sum kept (1998, section 7)."""
    return ndimage.gaussian_filter1d(shares, width, mode="reflect") if width > 0.1 else shares
