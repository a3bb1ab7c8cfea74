"""Sampling a Julesz ensemble by annealing, with no potentials (Zhu, Liu and Wu, 2000)."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from napari_frame.arrays.canvas import Canvas, Example
from napari_frame.errors import InputError
from napari_frame.features import Feature
from napari_frame.filters.bank import BankSettings, bank_for
from napari_frame.filters.pursuit import PursuitSettings, pursue
from napari_frame.hints import Array, Ints, Rng
from napari_frame.progress import Progress
from napari_frame.settings import Settings, setting, validated
from .binned import Binned, Summary, binned
from .chain import Chain
from .criteria import ALL, CRITERION_HELP, FAMILIES, INTENSITY_HELP, Criterion, Part, Ranker
from .ensemble import Ensemble, Sampler
from .frame import from_noise
from .lattice import (
    TRIES,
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
_SHORTLIST = 6
#: Bins are ranked by L1 distance until the bank's mean distance is below this, then by eq. 9.
_NEAR = 0.15
#: A warm start takes this many times the sweeps. Annealing then takes the coldest so many-th of
#: them, with so many candidates for a move. Its sweeps cost about so many times as much.
_WARM, _COLD, _CANDIDATES, _COST = 3, 4, 3, 4
#: A sample of learning only ranks the next filter, so it gets no more tries than this.
_TRIES = 2
#: The most that a summary's distance is multiplied by.
_EMPHASIS = 1024.0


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
    """The images that share some summaries with the example. There is one for each feature."""

    Settings = JuleszSettings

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
        check_learning([0.0, *search.history.errors][-1], progress)
        return cls(search.history.finished(), search.levels, tuple(search.chosen), settings)

    def states(self, start: Ints, torus: Canvas, rng: Rng, progress: Progress) -> Iterator[State]:
        summaries, settings = _merged(self.statistics), self.settings
        return sample_ensemble(start, torus, self.levels.count, summaries, settings, rng, progress)


def sample_ensemble(
    start: Array,
    torus: Canvas,
    count: int,
    summaries: Sequence[Summary],
    settings: JuleszSettings,
    rng: Rng,
    progress: Progress,
    tries: int = TRIES,
) -> Iterator[State]:
    """Yield the state after each sweep of annealing (algorithm I), and of any chain before it."""
    schedule = np.geomspace(settings.first_temperature, settings.last_temperature, settings.sweeps)
    warm, narrowed = 0, len(schedule) // 2
    if settings.starts_warm and summaries and not torus.hole:
        chain = Chain(start, count, [summary.axes[0] for summary in summaries])
        chain.visit(torus.free, torus.kept)
        warm, narrowed, schedule = _WARM * len(schedule), 0, schedule[-len(schedule) // _COLD :]
        for levels, fraction, off in from_noise(chain, warm, rng, tries=tries):
            yield State(levels, fraction * warm / (warm + _COST * len(schedule)), off)
        start = chain.levels
    how = settings.sampler, settings.cumulative, _CANDIDATES if warm else None
    ensemble = Ensemble(start, torus.free, count, summaries, *how)
    for sweep, temperature in enumerate(schedule):
        if sweep == narrowed and torus.kept:
            ensemble.keep(torus.kept)
        for batch in ensemble.batches(rng):
            progress.report("Sampling", 0.0)
            ensemble.advance(batch, temperature, rng)
        off = ensemble.distances()
        if settings.emphasis and settings.sampler == "single-site" and summaries:
            # A pixel moves one count of the intensity and dozens of a wide filter.
            ratios = (off + 1e-5) / (1.25 * np.median(off + 1e-5))
            ensemble.emphases = (ensemble.emphases * ratios.clip(0.8, 2)).clip(1, _EMPHASIS)
        done = (warm + _COST * (sweep + 1)) / (warm + _COST * len(schedule))
        yield State(ensemble.image, done, off)


def _is_intensity(group: tuple[Part, ...]) -> bool:
    return group[0][0].is_intensity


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


def _merged(summaries: Sequence[Summary]) -> list[Summary]:
    """Single bins of one filter as one summary, which is sampled at the cost of one."""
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
        self._bank, self._count = binned(bank, images, bins, levels.count), levels.count
        self._images, self._ranker, self._settings, self._rng = (
            images,
            Ranker(images),
            settings,
            rng,
        )
        self._sample = LevelImage(noise(swatch_shape(images[0].levels.ndim), levels.count, rng))
        self._summaries: dict[tuple[Binned, ...], Summary] = {}
        self._parts: list[Part] = []
        self.history = History(levels)
        self.chosen: list[Summary] = []

    def rank(self) -> list[tuple[tuple[Part, ...], float]]:
        statistics, criterion = self._settings.statistics, self._settings.criterion
        parts: list[Part] = [(each, ALL) for each in self._bank]
        if statistics == "histograms":
            return self._ranked(criterion, parts)
        distances = self._ranker.gains("distance", self._sample, [], parts)
        if statistics == "bins":
            bins = [(each, slice(b, b + 1)) for each in self._bank for b in range(each.bins)]
            return self._ranked(criterion if np.mean(distances) < _NEAR else "distance", bins)
        groups: list[tuple[Part, ...]] = [(part,) for part in parts]
        if statistics == "joint":
            worst = sorted(np.argsort(distances, kind="stable")[-_SHORTLIST:])
            groups = list(
                itertools.combinations([parts[i] for i in worst], self._settings.joint_filters)
            )
        offered = [(group, self._summary(group)) for group in groups]
        return [(g, s.distance(s.on([self._sample]))) for g, s in offered if s not in self.chosen]

    def _ranked(
        self, criterion: Criterion, parts: list[Part]
    ) -> list[tuple[tuple[Part, ...], float]]:
        others = [part for part in parts if part not in self._parts]
        gains = self._ranker.gains(criterion, self._sample, self._parts, others)
        return [((part,), gain) for part, gain in zip(others, gains, strict=True)]

    def _summary(self, group: tuple[Part, ...]) -> Summary:
        axes, statistics = tuple(each for each, _ in group), self._settings.statistics
        if axes not in self._summaries:
            kind = statistics if statistics in ("moments", "rectified") else "histogram"
            self._summaries[axes] = Summary.fit(axes, kind, self._images, self._settings.theta)
        return self._summaries[axes]

    def adopt(self, chosen: Sequence[tuple[tuple[Part, ...], float]], progress: Progress) -> None:
        for group, gain in chosen:
            summary, (first, bins) = self._summary(group), group[0]
            name = summary.name
            if bins != ALL:
                summary = replace(summary, held=np.arange(first.bins) == bins.start)
                name += f", bin {bins.stop}"
            self._parts += group
            self.chosen.append(summary)
            observed = summary.histogram(self._images)
            self.history.features.append(Feature(name, gain, observed, picture=first.picture))
        settings, start, blank = (
            self._settings,
            self._sample.levels,
            Canvas.blank(1, self._sample.levels.shape),
        )
        if settings.starts_warm:  # It goes on from a sample that lacks one filter.
            settings = replace(settings, sweeps=-(-settings.sweeps // _WARM))
        states = sample_ensemble(
            start, blank, self._count, _merged(self.chosen), settings, self._rng, progress, _TRIES
        )
        for levels, fraction, off in states:
            done = fraction == 1 or off.max() <= settings.epsilon
            if done or progress.listener:
                self._sample = LevelImage(levels.copy())
                made = [each.histogram([self._sample]).shares for each in self.chosen]
            self.history.note(made if done or progress.listener else (), error=float(off.mean()))
            self.history.report(progress, "Annealing", fraction, levels)
            if done:
                break
        self.history.keep(self._sample.levels)
