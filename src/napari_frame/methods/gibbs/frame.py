"""FRAME: filters, random fields and maximum entropy (Zhu, Wu and Mumford, 1997 and 1998)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Annotated, Self

import numpy as np

from napari_frame.arrays.canvas import Canvas, Example
from napari_frame.features import Feature
from napari_frame.field_limits import Between
from napari_frame.filters.bank import BankSettings, bank_for
from napari_frame.filters.pursuit import PursuitSettings, pursue
from napari_frame.hints import Floats, Ints, Rng
from napari_frame.progress import Progress
from napari_frame.settings import Settings, setting, validated
from .binned import Binned, bin_filters
from .chain import Chain
from .criteria import ALL_BINS, CRITERION_HELP, FAMILIES, INTENSITY_HELP, Criterion, Ranker
from .lattice import (
    MAX_TRIES,
    GibbsTexture,
    History,
    State,
    check_learning,
    epsilon_setting,
    is_well_matched,
    levels_setting,
    noise,
    swatch_shape,
)
from .levels import LevelImage, Levels
from .potentials import anneal, distances, settle


@validated
class FrameSettings(Settings):
    """Settings of the method ``"frame"``.

    References
    ----------
    .. [1] Zhu, Wu and Mumford, "Minimax entropy principle and its application to texture
       modeling", 1997, and "Filters, random fields and maximum entropy (FRAME)", 1998.

    Examples
    --------
    >>> settings = nf.FrameSettings(levels=4, criterion="entropy")
    """

    levels: int = levels_setting()
    bank: BankSettings = setting(
        BankSettings(families=FAMILIES), "The filters to choose from.", advanced=False
    )
    criterion: Criterion = setting("distance", CRITERION_HELP, advanced=False)
    pursuit: PursuitSettings = setting(
        PursuitSettings(max_features=8), "When to stop.", advanced=False
    )
    intensity_first: bool = setting(True, INTENSITY_HELP)
    learning_sweeps: int = setting(50, "Sweeps of learning after each new filter.", 1, 100_000)
    sweeps: int = setting(120, "Sweeps that draw a sample.", 1, 100_000)
    epsilon: float = epsilon_setting(0.01)
    diffusion: float = setting(
        0.0,
        "Blur the histograms by this many bins, and by less whenever they are matched. "
        "It bridges the lone peaks that a texton's mask gives.",
        0,
        32,
    )

    @property
    def starts_with_intensity(self) -> bool:
        """Whether the intensity is taken first. The entropy criterion finds it by itself."""
        return self.intensity_first and self.criterion == "distance"

    @property
    def stop_within(self) -> float:
        """The distance at which a run stops early.

        It is 0 with diffusion, since a texton's peak is too rare to show in the L1 distance.
        """
        return 0.0 if self.diffusion else self.epsilon


@dataclass(frozen=True, eq=False)
class Frame(GibbsTexture):
    """A Gibbs distribution with a learnt potential on each filter's response.

    With the `potentials` fixed, a chain from white noise seldom reaches the example's histograms.
    So synthesis learns the potentials again while it samples, as in the papers. A hole has too few
    pixels to learn from. It is sampled with the potentials fixed, starting from the `last` sample
    of learning, unless the hole is larger than that sample.
    """

    Settings = FrameSettings

    statistics: tuple[Binned, ...]
    settings: FrameSettings
    potentials: Annotated[tuple[Floats, ...], "features _"]
    last: Annotated[Ints, "*shape", Between(0, "Levels")]

    @classmethod
    def learn(
        cls, examples: Sequence[Example], settings: FrameSettings, rng: Rng, progress: Progress
    ) -> Self:
        """Return the model after pursuing filters, and learning all potentials after each."""
        search = _Search(examples, settings, rng)
        choosing, settling = progress.split(1, 1)
        if settings.criterion == "none":
            search.adopt(search.rank(), choosing)
        else:
            first = attrgetter("is_intensity") if settings.starts_with_intensity else None
            pursue(search, settings.pursuit, choosing, is_required=first)
        search.settle(settling)
        features, potentials = search.history.final_features(), tuple(search.potentials)
        return cls(
            features, search.levels, tuple(search.chosen), settings, potentials, search.sample
        )

    @property
    def epsilon(self) -> float:
        return self.settings.stop_within

    def states(self, start: Ints, torus: Canvas, rng: Rng, progress: Progress) -> Iterator[State]:
        sweeps, sides = self.settings.sweeps, self.last.shape
        fits_in_last = all(np.less_equal(torus.shape, np.add(sides, 2 * self.reach)))
        fixed = torus.hole and fits_in_last
        if fixed:  # Start from a random piece of the last sample, which wraps around.
            places = [
                (np.arange(length) + rng.integers(side)) % side
                for length, side in zip(start.shape, sides, strict=True)
            ]
            start = np.where(torus.free, self.last[np.ix_(*places)], start)
        chain = Chain(start, self.levels.count, self.statistics)
        chain.visit(torus.free, torus.kept)
        if not fixed:
            yield from sample_while_learning(chain, sweeps, rng, self.settings.diffusion)
            return
        for sweep in range(sweeps):
            chain.sweep(self.potentials, rng)
            yield State(chain.levels, (sweep + 1) / sweeps)


def sample_while_learning(
    chain: Chain, sweeps: int, rng: Rng, diffusion: float = 0, tries: int = MAX_TRIES
) -> Iterator[State]:
    """Yield the state after each sweep of a chain that learns its filters' potentials from 0.

    If a run of `sweeps` ends far from the observed histograms, annealing starts again from the
    current image and potentials, which lets shapes grow further. There are at most `tries` runs.
    """
    observed = [
        statistic.observed.shares for statistic in chain.statistics if isinstance(statistic, Binned)
    ]
    latest = list(map(np.zeros_like, observed))
    for _ in range(tries):
        steps = anneal(chain, latest, sweeps, rng, diffusion)
        for sweep, (sampled, potentials) in enumerate(steps, start=1):
            latest = potentials
            errors = distances(sampled, observed)
            yield State(chain.levels, sweep / sweeps, errors)
        if is_well_matched(errors):
            break


class _Search:
    """The filters chosen so far, their potentials, and a sample."""

    def __init__(self, examples: Sequence[Example], settings: FrameSettings, rng: Rng) -> None:
        bank = bank_for(examples, settings.bank, strict=settings.criterion == "none")
        self.levels = levels = Levels.fit(examples, settings.levels)
        images = levels.images(examples)
        self._bank = bin_filters(bank, images, settings.bank.bins, levels.count)
        self._ranker, self._settings, self._rng = Ranker(images), settings, rng
        self.sample = noise(swatch_shape(images[0].levels.ndim), levels.count, rng)
        self.history = History(levels)
        self.chosen: list[Binned] = []
        self.potentials: list[Floats] = []

    def rank(self) -> list[tuple[Binned, float]]:
        unchosen = [statistic for statistic in self._bank if statistic not in self.chosen]
        chosen = [(statistic, ALL_BINS) for statistic in self.chosen]
        candidates = [(statistic, ALL_BINS) for statistic in unchosen]
        sample = LevelImage(self.sample)
        gains = self._ranker.gains(self._settings.criterion, sample, chosen, candidates)
        return list(zip(unchosen, gains, strict=True))

    def adopt(self, chosen: Sequence[tuple[Binned, float]], progress: Progress) -> None:
        for statistic, gain in chosen:
            self.chosen.append(statistic)
            self.potentials.append(np.zeros(statistic.bins))
            self.history.features.append(
                Feature(statistic.name, gain, statistic.observed, picture=statistic.picture)
            )
        # Algorithm 1 of the 1998 paper, which continues from the last sample and potentials.
        chain = Chain(self.sample, self.levels.count, self.chosen)
        settings = self._settings
        observed = [statistic.observed.shares for statistic in self.chosen]
        sweeps = settings.learning_sweeps
        steps = anneal(chain, self.potentials, sweeps, self._rng, settings.diffusion)
        for done, (sampled, potentials) in enumerate(steps, start=1):
            self.potentials = potentials
            self.history.record(sampled, self.potentials)
            self.history.report(progress, "Learning potentials", done / sweeps, chain.image)
            if distances(sampled, observed).max() <= settings.stop_within:
                break
        self.sample = chain.levels
        self.history.keep_sample(self.sample)

    def settle(self, progress: Progress) -> None:
        """Refine the potentials with small steps, so that they can be held fixed in a hole."""
        chain = Chain(self.sample, self.levels.count, self.chosen)
        observed = [statistic.observed.shares for statistic in self.chosen]
        sweeps, shown = self._settings.learning_sweeps, progress.showing(self.levels.values)
        self.potentials = settle(chain, self.potentials, observed, sweeps, self._rng, shown)
        self.sample = chain.levels
        self.history.record(chain.shares(), self.potentials)
        check_learning(self.history.errors[-1], progress)
