"""FRAME: filters, random fields and maximum entropy (Zhu, Wu and Mumford, 1997 and 1998)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from napari_frame.arrays.canvas import Canvas, Example
from napari_frame.features.bank import BankSettings, bank_for
from napari_frame.features.binned import Binned, binned
from napari_frame.features.feature import Feature
from napari_frame.features.histogram import Histogram
from napari_frame.features.levels import Field, Levels
from napari_frame.hints import Array, Floats, Ints
from napari_frame.methods.lattice import Lattice, Record, levels_setting, noise, swatch_shape
from napari_frame.progress import Progress
from napari_frame.pursuit.binned import ALL, CRITERION_HELP, Criterion, Ranker
from napari_frame.pursuit.loop import PursuitSettings, pursue
from napari_frame.samplers.chain import Chain
from napari_frame.samplers.potentials import Tuner, mean_distance, settle
from napari_frame.settings import Settings, setting


@dataclass(frozen=True, kw_only=True)
class FrameSettings(Settings):
    """Settings of the method ``"frame"``."""

    levels: int = levels_setting()
    bank: BankSettings = setting(BankSettings(), "The filters to choose from.", advanced=False)
    criterion: Criterion = setting("entropy", CRITERION_HELP, advanced=False)
    pursuit: PursuitSettings = setting(PursuitSettings(), "When to stop.", advanced=False)
    learning_sweeps: int = setting(90, "Sweeps of learning after each new filter.", 1, 100_000)
    sweeps: int = setting(120, "Sweeps that draw a sample.", 1, 100_000)
    diffusion: float = setting(
        0.0,
        "Blur the observed histograms by this many bins at first, and ever less. It bridges the "
        "lone peaks that a texton's mask gives.",
        0,
        32,
    )


@dataclass(frozen=True, eq=False)
class Frame(Lattice):
    """A Gibbs distribution with a learnt potential on each filter's response.

    Sampling goes on from the `last` sample of learning, repeated and shifted. Where the example's
    histograms are narrow, a chain from white noise does not reach them with the potentials fixed.
    """

    Settings = FrameSettings

    settings: FrameSettings
    statistics: tuple[Binned, ...]
    potentials: tuple[Floats, ...]
    last: Ints

    @classmethod
    def learn(
        cls,
        examples: Sequence[Example],
        settings: FrameSettings,
        rng: np.random.Generator,
        progress: Progress,
    ) -> Self:
        """Pursue filters, learning all potentials anew after each."""
        bank = bank_for(examples, settings.bank, strict=settings.criterion == "none")
        levels = Levels.fit(examples, settings.levels)
        fields = levels.fields(examples)
        search = _Search(
            binned(bank, fields, settings.bank.bins, levels.count), fields, levels, settings, rng
        )
        choosing, settling = progress.split(1, 1)
        if settings.criterion == "none":
            search.adopt(search.rank(), choosing)
        else:
            pursue(search, settings.pursuit, choosing)
        search.settle(settling)
        return cls(
            search.record.finished(),
            levels,
            settings,
            tuple(search.chosen),
            tuple(search.potentials),
            search.sample,
        )

    @property
    def reach(self) -> int:
        return max((each.reach for each in self.statistics), default=0)

    def measure(self, examples: Sequence[Example]) -> list[Histogram]:
        fields = self.levels.fields(examples)
        return [each.histogram(fields) for each in self.statistics]

    def states(
        self, start: Ints, torus: Canvas, rng: np.random.Generator, progress: Progress
    ) -> Iterator[Array]:
        wrapped = [
            (np.arange(n) + rng.integers(own)) % own
            for n, own in zip(start.shape, self.last.shape, strict=True)
        ]
        start = np.where(torus.free, self.last[np.ix_(*wrapped)], start)
        chain = Chain(start, self.levels.count, self.statistics)
        chain.visit(torus.free)
        for sweep in range(self.settings.sweeps):
            chain.sweep(self.potentials, rng)
            progress.report("Sampling", (sweep + 1) / self.settings.sweeps, chain.levels)
            yield chain.levels


class _Search:
    """The filters chosen so far, their potentials, and a sample."""

    def __init__(
        self,
        bank: list[Binned],
        fields: Sequence[Field],
        levels: Levels,
        settings: FrameSettings,
        rng: np.random.Generator,
    ) -> None:
        self._bank, self._ranker, self._settings, self._rng = bank, Ranker(fields), settings, rng
        self._count = levels.count
        self.sample = noise(swatch_shape(fields[0].levels.ndim), levels.count, rng)
        self.record = Record(levels)
        self.chosen: list[Binned] = []
        self.potentials: list[Floats] = []

    def rank(self) -> list[tuple[Binned, float]]:
        others = [each for each in self._bank if each not in self.chosen]
        chosen, candidates = ([(each, ALL) for each in own] for own in (self.chosen, others))
        gains = self._ranker.gains(self._settings.criterion, Field(self.sample), chosen, candidates)
        return list(zip(others, gains, strict=True))

    def adopt(self, chosen: Sequence[tuple[Binned, float]], progress: Progress) -> None:
        for each, gain in chosen:
            self.chosen.append(each)
            self.potentials.append(np.zeros(each.bins))
            self.record.features.append(
                Feature(each.name, gain, each.observed, picture=each.picture)
            )
        # Algorithm 1 of 1998, which goes on from the last sample and the last potentials.
        chain = Chain(self.sample, self._count, self.chosen)
        tuner = Tuner(self.chosen, self.potentials, accelerated=True)
        sweeps = self._settings.learning_sweeps
        blurs = self._settings.diffusion * (1 - 1.25 * np.arange(sweeps) / sweeps).clip(0)
        self.record.fit(chain, tuner, blurs, self._rng, progress)
        self.sample, self.potentials = chain.levels, tuner.potentials
        self.record.keep(self.sample)

    def settle(self, progress: Progress) -> None:
        """Make the potentials fit to be held fixed."""
        chain = Chain(self.sample, self._count, self.chosen)
        observed = [each.observed.shares for each in self.chosen]
        sweeps, shown = self._settings.learning_sweeps, progress.showing(self.record.levels.values)
        self.potentials = settle(chain, self.potentials, observed, sweeps, self._rng, shown)
        self.sample, made = chain.levels, chain.shares()
        self.record.note(made, mean_distance(made, observed), self.potentials)
