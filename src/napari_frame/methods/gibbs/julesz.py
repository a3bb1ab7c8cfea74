"""Sampling a Julesz ensemble by annealing, with no potentials (Zhu, Liu and Wu, 2000)."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self, TypeAlias

import numpy as np

from napari_frame.arrays.canvas import Canvas, Example
from napari_frame.errors import InputError
from napari_frame.features import Feature
from napari_frame.filters.bank import BankSettings, bank_for
from napari_frame.filters.pursuit import PursuitSettings, pursue
from napari_frame.hints import Array, Ints, Rng
from napari_frame.progress import Progress
from napari_frame.settings import Settings, setting, validated
from .binned import Binned, Summary, bin_filters
from .chain import Chain
from .criteria import ALL_BINS, CRITERION_HELP, FAMILIES, INTENSITY_HELP, Criterion, Part, Ranker
from .ensemble import MOVE_CANDIDATES, Ensemble, Sampler
from .frame import sample_while_learning
from .lattice import (
    MAX_TRIES,
    GibbsTexture,
    History,
    State,
    check_learning,
    epsilon_setting,
    levels_setting,
    noise,
    swatch_shape,
)
from .levels import LevelImage, Levels

#: Joint histograms are offered among this many filters, those with the worst marginals.
_JOINT_SHORTLIST_FILTERS = 6
#: Single bins are ranked by L1 distance until the bank's mean L1 distance is below this. After that
#: they are ranked by the chosen criterion, which for entropy is the paper's equation 9.
_ENTROPY_RANKING_DISTANCE = 0.15
#: A warm start runs FRAME's sampler for this many times the `sweeps` of the settings.
_WARM_START_SWEEPS_FACTOR = 3
#: After a warm start, only the cold end of the annealing schedule is run. Its length is that of the
#: whole schedule divided by this.
_COLD_SCHEDULE_DIVISOR = 4
#: The most runs of the warm start during learning, where a sample only serves to rank filters.
_MAX_LEARNING_TRIES = 2

#: A candidate of pursuit: one part of a histogram, or the several filters of a joint histogram.
_Candidate: TypeAlias = tuple[Part, ...]


@validated
class JuleszSettings(Settings):
    """Settings of the method ``"julesz"``.

    References
    ----------
    .. [1] Zhu, Liu and Wu, "Exploring texture ensembles by efficient Markov chain Monte
       Carlo", 2000.

    Examples
    --------
    >>> settings = nf.JuleszSettings(statistics="moments")
    """

    levels: int = levels_setting()
    statistics: Literal["histograms", "bins", "moments", "rectified", "joint"] = setting(
        "histograms",
        "What is matched of each filter: its histogram, single bins of it, its mean and variance, "
        "its two tails, or its joint histogram with other filters.",
        advanced=False,
    )
    bank: BankSettings = setting(
        BankSettings(families=FAMILIES, bins=11), "The filters to choose from.", advanced=False
    )
    criterion: Criterion = setting("distance", CRITERION_HELP, advanced=False)
    pursuit: PursuitSettings = setting(
        PursuitSettings(max_features=10), "When to stop.", advanced=False
    )
    intensity_first: bool = setting(True, INTENSITY_HELP)
    sampler: Sampler = setting(
        "single-site",
        "Move single pixels, or along the window of a filter that is chosen by its error, or by "
        "the error in its tails.",
    )
    sweeps: int = setting(40, "Sweeps of annealing that draw a sample.", 1, 100_000)
    start: Literal["gibbs", "noise"] = setting(
        "gibbs",
        "Anneal from a sample of the equivalent Gibbs distribution, or from noise as the paper "
        "does. Other statistics than histograms, window moves and the published energy take noise.",
    )
    epsilon: float = epsilon_setting(0.01)
    first_temperature: float = setting(3.0, "Where annealing starts, in counts.", 1e-3, 1e3)
    last_temperature: float = setting(0.1, "Where annealing ends.", 1e-3, 1e3)
    emphasis: bool = setting(
        True,
        "After each sweep, count the statistics that are furthest off for more. The paper does "
        "not, and among many filters the intensity then stays unmatched. It would freeze window "
        "moves, so they go without.",
    )
    cumulative: bool = setting(
        True,
        "Anneal on the distance between cumulative histograms. The paper compares bin by bin, "
        "which stalls on a histogram with a sharp peak.",
    )
    joint_filters: int = setting(2, "Filters in a joint histogram.", 2, 3)
    joint_bins: int = setting(5, "Bins of each filter in a joint histogram.", 2, 64)
    theta: float = setting(
        0.5, "The share of the responses that lies between the rectified functions.", 0, 0.99
    )

    @property
    def starts_with_intensity(self) -> bool:
        """Whether the intensity is taken first. Single bins and joint histograms compete freely."""
        is_whole = self.statistics not in ("bins", "joint")
        return self.intensity_first and self.criterion == "distance" and is_whole

    @property
    def starts_warm(self) -> bool:
        """Whether annealing starts from a sample of the Gibbs distribution."""
        plain = self.statistics == "histograms" and self.sampler == "single-site"
        return self.start == "gibbs" and plain and (self.emphasis or self.cumulative)


@dataclass(frozen=True, eq=False)
class Julesz(GibbsTexture):
    """The images that share some summaries with the example. Each feature is one summary."""

    Settings = JuleszSettings

    statistics: tuple[Summary, ...]
    settings: JuleszSettings

    @classmethod
    def learn(
        cls, examples: Sequence[Example], settings: JuleszSettings, rng: Rng, progress: Progress
    ) -> Self:
        """Return the model after pursuing summaries, and sampling the ensemble after each."""
        search = _Search(examples, settings, rng)
        if settings.criterion == "none":
            search.adopt(search.rank(), progress)
        else:
            first = _is_intensity if settings.starts_with_intensity else None
            pursue(search, settings.pursuit, progress, is_required=first)
        if search.chosen:
            check_learning(search.history.errors[-1], progress)
        return cls(search.history.final_features(), search.levels, tuple(search.chosen), settings)

    def states(self, start: Ints, torus: Canvas, rng: Rng, progress: Progress) -> Iterator[State]:
        summaries, settings = _merge_single_bins(self.statistics), self.settings
        return sample_ensemble(start, torus, self.levels.count, summaries, settings, rng, progress)


def sample_ensemble(
    start: Array,
    torus: Canvas,
    count: int,
    summaries: Sequence[Summary],
    settings: JuleszSettings,
    rng: Rng,
    progress: Progress,
    tries: int = MAX_TRIES,
) -> Iterator[State]:
    """Yield the state after each sweep of any warm start, and of annealing (algorithm I).

    `start` is an image of `count` levels, and `tries` limits the runs of the warm start.
    """
    schedule = np.geomspace(settings.first_temperature, settings.last_temperature, settings.sweeps)
    # From `narrowing_sweep` on, only the windows in the box that the caller keeps are matched.
    warm_sweeps, narrowing_sweep, candidates = 0, len(schedule) // 2, None
    if settings.starts_warm and summaries and not torus.hole:
        chain = Chain(start, count, [summary.axes[0] for summary in summaries])
        chain.visit(torus.free, torus.kept)
        warm_sweeps = _WARM_START_SWEEPS_FACTOR * len(schedule)
        narrowing_sweep, candidates = 0, MOVE_CANDIDATES
        schedule = schedule[-math.ceil(len(schedule) / _COLD_SCHEDULE_DIVISOR) :]
        for levels, fraction, errors in sample_while_learning(chain, warm_sweeps, rng, tries=tries):
            yield State(levels, fraction * warm_sweeps / (warm_sweeps + len(schedule)), errors)
        start = chain.levels
    ensemble = Ensemble(
        start, torus.free, count, summaries, settings.sampler, settings.cumulative, candidates
    )
    for sweep, temperature in enumerate(schedule):
        if sweep == narrowing_sweep and torus.kept:
            ensemble.match_within(torus.kept)
        for batch in ensemble.batches(rng):
            progress.report("Sampling", 0.0)  # The listener can cancel within a sweep.
            ensemble.advance(batch, temperature, rng)
        errors = ensemble.distances()
        if settings.emphasis and settings.sampler == "single-site" and summaries:
            # Changing a pixel moves one count in the intensity's histogram, but dozens in a wide
            # filter's. So the worst-matched summaries get more weight, or they would be neglected.
            # The weight of a summary with the median error, or less, falls back toward 1.
            ratios = (errors + 1e-5) / (1.25 * np.median(errors + 1e-5))
            # The number of pixels bounds a weight, which would otherwise overflow in a long run.
            ensemble.emphases = (ensemble.emphases * ratios.clip(0.8, 2)).clip(1, start.size)
        yield State(
            ensemble.image, (warm_sweeps + sweep + 1) / (warm_sweeps + len(schedule)), errors
        )


def _is_intensity(candidate: _Candidate) -> bool:
    first_filter, _ = candidate[0]
    return first_filter.is_intensity


def _check_joint(settings: JuleszSettings, filters: int, pixels: int) -> None:
    bins = settings.joint_bins**settings.joint_filters
    if bins > pixels:
        raise InputError(
            f"A joint histogram of {bins:,} bins cannot be estimated from {pixels:,} pixels. "
            "Choose fewer joint bins or filters, or a larger region."
        )
    if filters < settings.joint_filters:
        raise InputError(
            f"A joint histogram takes {settings.joint_filters} filters, and the bank has "
            f"{filters}. Offer more filters."
        )


def _merge_single_bins(summaries: Sequence[Summary]) -> list[Summary]:
    """Return the summaries with all single bins of a filter merged, which samples faster."""
    by_name: dict[str, Summary] = {}
    for summary in summaries:
        held = by_name.get(summary.name, summary).held | summary.held
        by_name[summary.name] = replace(summary, held=held)
    return list(by_name.values())


class _Search:
    """The summaries chosen so far, and a sample of their ensemble."""

    def __init__(self, examples: Sequence[Example], settings: JuleszSettings, rng: Rng) -> None:
        bank = bank_for(examples, settings.bank, strict=settings.criterion == "none")
        self.levels = levels = Levels.fit(examples, settings.levels)
        images = levels.images(examples)
        bins = settings.bank.bins
        if settings.statistics == "joint":
            bins = settings.joint_bins
            _check_joint(settings, len(bank), sum(int(e.region.sum()) for e in examples))
        self._bank = bin_filters(bank, images, bins, levels.count)
        self._images, self._ranker = images, Ranker(images)
        self._settings, self._rng = settings, rng
        self._sample = LevelImage(noise(swatch_shape(images[0].levels.ndim), levels.count, rng))
        self._summaries: dict[tuple[Binned, ...], Summary] = {}
        self._parts: list[Part] = []
        self.history = History(levels)
        self.chosen: list[Summary] = []

    def rank(self) -> list[tuple[_Candidate, float]]:
        statistics, criterion = self._settings.statistics, self._settings.criterion
        histograms: list[Part] = [(item, ALL_BINS) for item in self._bank]
        if statistics == "histograms":
            return self._rank_parts(criterion, histograms)
        distances = self._ranker.gains("distance", self._sample, [], histograms)
        if statistics == "bins":
            bins = [(item, slice(b, b + 1)) for item in self._bank for b in range(item.bins)]
            is_close = np.mean(distances) < _ENTROPY_RANKING_DISTANCE
            return self._rank_parts(criterion if is_close else "distance", bins)
        candidates: list[_Candidate] = [(part,) for part in histograms]
        if statistics == "joint":
            worst = sorted(np.argsort(distances, kind="stable")[-_JOINT_SHORTLIST_FILTERS:])
            shortlist = [histograms[i] for i in worst]
            candidates = list(itertools.combinations(shortlist, self._settings.joint_filters))
        return [
            (candidate, summary.distance(summary.mean_on([self._sample])))
            for candidate in candidates
            if (summary := self._summary(candidate)) not in self.chosen
        ]

    def _rank_parts(
        self, criterion: Criterion, parts: list[Part]
    ) -> list[tuple[_Candidate, float]]:
        unchosen = [part for part in parts if part not in self._parts]
        gains = self._ranker.gains(criterion, self._sample, self._parts, unchosen)
        return [((part,), gain) for part, gain in zip(unchosen, gains, strict=True)]

    def _summary(self, candidate: _Candidate) -> Summary:
        """Return the summary of a candidate's filters, with all of its entries held."""
        axes = tuple(item for item, _ in candidate)
        statistics = self._settings.statistics
        if axes not in self._summaries:
            kind = statistics if statistics in ("moments", "rectified") else "histogram"
            self._summaries[axes] = Summary.fit(axes, kind, self._images, self._settings.theta)
        return self._summaries[axes]

    def adopt(self, chosen: Sequence[tuple[_Candidate, float]], progress: Progress) -> None:
        for candidate, gain in chosen:
            summary, (first, bins) = self._summary(candidate), candidate[0]
            name = summary.name
            if bins != ALL_BINS:
                summary = replace(summary, held=np.arange(first.bins) == bins.start)
                name += f", bin {bins.stop}"
            self._parts += candidate
            self.chosen.append(summary)
            observed = summary.histogram(self._images)
            self.history.features.append(Feature(name, gain, observed, picture=first.picture))
        self._resample(progress)
        self.history.keep_sample(self._sample.levels)

    def _resample(self, progress: Progress) -> None:
        """Anneal the sample toward the ensemble of the chosen summaries."""
        settings, start = self._settings, self._sample.levels
        blank, summaries = Canvas.blank(1, start.shape), _merge_single_bins(self.chosen)
        if settings.starts_warm:
            # The last sample already matches the earlier filters, so fewer sweeps are needed.
            settings = replace(
                settings, sweeps=math.ceil(settings.sweeps / _WARM_START_SWEEPS_FACTOR)
            )
        states = sample_ensemble(
            start,
            blank,
            self.levels.count,
            summaries,
            settings,
            self._rng,
            progress,
            _MAX_LEARNING_TRIES,
        )
        for levels, fraction, errors in states:
            done = fraction == 1 or errors.max() <= settings.epsilon
            sampled = []
            if done or progress.listener:  # Histograms are costly, and only a listener needs more.
                self._sample = LevelImage(levels.copy())
                sampled = [summary.histogram([self._sample]).shares for summary in self.chosen]
            self.history.record(sampled, error=float(errors.mean()))
            self.history.report(progress, "Annealing", fraction, levels)
            if done:
                break
