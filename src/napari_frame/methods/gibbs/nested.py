"""Nested Markov-Gibbs random fields (Versteegen, Gimel'farb and Riddle, 2016)."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from napari_frame.arrays.canvas import Canvas, Example, require_windows, side_by_side
from napari_frame.arrays.encoding import few_values
from napari_frame.compute import cores
from napari_frame.errors import InputError
from napari_frame.features import Feature
from napari_frame.filters.bank import LEAST_WINDOWS
from napari_frame.filters.pursuit import PursuitSettings, pursue
from napari_frame.hints import Floats, Ints, Mask, Rng, Shape
from napari_frame.progress import Progress
from .chain import Chain, Statistic
from .lattice import TRIES, GibbsTexture, History, State, check_learning, is_near, noise
from .levels import LevelImage, Levels
from .potentials import PotentialLearner, distances, second_order_step, settle
from .selectors import BATCH, Candidates, NestedSettings, Selector
from .starts import GaussianStart, growth, planted, seed_patch

MOST_LABELS = 16
#: The width of each shell that is added around a seed, and the share of the sweeps that it gets.
_SHELL, _SHELL_SWEEPS = 10, 1 / 30
_MOST_SHELLS = 30
#: The side of a sample while learning, by the number of dimensions.
_SAMPLE = {1: 4096, 2: 100, 3: 40}
#: The summed rates of all cliques of grey levels, and of the long and the short ones of phases.
_SHARED, _LONG, _SHORT = 8.0, 2.0, 3.0


@dataclass(frozen=True, eq=False)
class Nested(GibbsTexture):
    """A Gibbs distribution on cliques with learnt offsets.

    Synthesis starts from `potentials` and keeps adjusting them. A hole must follow its rim
    instead, so it is sampled with `tuned` potentials held fixed. Those leave out the first
    statistic, the marginal, which would bring back the example's brightness.

    A model of phases in 2-D keeps its examples side by side as `sections`, for volumes. In them a
    pixel outside the region has the level after the last.
    """

    Settings = NestedSettings
    holds_pixels = True
    margin = 0  # The chain cuts its torus open.
    max_pixels = 2**22

    settings: NestedSettings
    potentials: tuple[Floats, ...]
    tuned: tuple[Floats, ...]
    gaussian_start: GaussianStart
    seed: Ints
    interactions: Floats | None
    sections: Ints | None = None

    @classmethod
    def learn(
        cls, examples: Sequence[Example], settings: NestedSettings, rng: Rng, progress: Progress
    ) -> Self:
        """Return the model after nesting it through each selector in turn (algorithm 1)."""
        search = _Search(examples, settings, rng)
        selectors = search.selectors
        rounds = -(-settings.rounds // 8) if settings.categorical else settings.rounds
        first, *stages, last = progress.split(1, *[rounds + 1] * len(settings.selectors), 3)
        search.adopt(selectors.divergences(selectors.base(), search.samples, first), first)
        for selector, stage in zip(settings.selectors, stages, strict=True):
            search.selector, search.progress, batch = selector, stage, BATCH.get(selector, 1)
            limits = PursuitSettings(max_features=rounds * batch, min_gain=settings.min_gain)
            pursue(search, limits, stage, batch)
        found = search.history.finished(), search.levels, tuple(search.chosen)
        starts = search.gaussian_start, seed_patch(search.images, selectors.longest + 8, rng)
        model = cls(*found, settings, tuple(search.potentials), (), *starts, selectors.interactions)
        if settings.categorical and len(search.shape) == 2:
            raised = [(own.levels + 1) * own.example.region for own in search.images]
            sections = (side_by_side(raised, 1, gap=1) + search.levels.count) % (
                search.levels.count + 1
            )
            model = replace(model, sections=sections.astype(np.uint8))
        check_learning(search.history.errors[-1], progress)
        return replace(model, tuned=model._tune(search.shape, rng, last))

    @property
    def example(self) -> Example | None:
        if self.sections is None:
            return None
        return Example(self.levels.values(self.sections), self.sections < self.levels.count)

    def _tune(self, shape: Shape, rng: Rng, progress: Progress) -> tuple[Floats, ...]:
        """Return the potentials for holes, tuned by persistent contrastive divergence."""
        drawing, tuning = progress.showing(self.levels.values).split(1, 2)
        start = noise(shape, self.levels.count, rng)
        *_, (sample, *_) = self.states(start, Canvas.blank(1, shape, trimmed=True), rng, drawing)
        chain = Chain.open(sample, self.levels.count, self.statistics[1:])
        observed = [feature.observed.shares for feature in self.features[1:]]
        sweeps = 2 * self.settings.learning_sweeps
        return tuple(settle(chain, self.potentials[1:], observed, sweeps, rng, tuning))

    def mean(self, canvas: Canvas, rng: Rng, progress: Progress) -> Floats:
        """Return the mean of the fills or, for phases, each pixel's most frequent one."""
        if not self.settings.categorical:
            return super().mean(canvas, rng, progress)
        fills = [
            self.levels.quantise(fill, canvas.free)
            for fill in self.imputations(canvas, 9, rng, progress)
        ]
        votes = [sum(fill == level for fill in fills) for level in range(self.levels.count)]
        return self.levels.values(np.argmax(votes, axis=0))

    def states(self, start: Ints, torus: Canvas, rng: Rng, progress: Progress) -> Iterator[State]:
        starting, growing, _ = progress.split(1, 8, 12)
        sweeps, observed = self.settings.sweeps, [each.observed.shares for each in self.features]
        learner = _learner_for(self.statistics, self.potentials, self.settings)
        if self.settings.categorical or self.settings.start == "spectrum" or not torus.free.all():
            # A Gaussian field has its large shapes in place, so fewer sweeps are needed.
            start, sweeps = self.gaussian_start.draw(start, torus, rng, starting), -(-sweeps // 3)
        elif self.settings.start == "seed":
            start = self._grown(planted(start, self.seed), torus, learner, rng, growing)
            sweeps = -(-sweeps // 3)
        if self.settings.categorical and torus.hole:
            # Phases lie near a transition. Given long, one of them would take the whole hole.
            sweeps = -(-sweeps // 12)
        chain = self._chain(start, torus.free, torus)
        # If most neighbours are equal, the few that differ are the interface, and set the scale.
        nearest = [index for index, each in enumerate(self.statistics) if each.reach <= 1]
        uncommon = np.array([max(1 - observed[index].max(), 1e-3) for index in nearest])
        for sweep in range(1, TRIES * sweeps + 1):
            chain.sweep(self.tuned if torus.hole else learner.steering, rng)
            off: Floats = np.zeros(0)
            if not torus.hole:
                made = chain.shares(cut=torus.trimmed)
                learner.update(made, observed)
                off = distances(made, observed)
                off[nearest] /= uncommon
            yield State(chain.image, min(sweep / sweeps, 1), off)
            if sweep >= sweeps and is_near(off) and (torus.hole or is_near(off[nearest])):
                return

    def _grown(
        self, levels: Ints, torus: Canvas, learner: PotentialLearner, rng: Rng, progress: Progress
    ) -> Ints:
        """Return the levels with shell after shell sampled around the seed in their middle."""
        shells = min(max(max(torus.shape) // (2 * _SHELL), 1), _MOST_SHELLS)
        seed, *areas = growth(torus.shape, len(self.seed), shells)
        inner, observed = [seed, seed, *areas], [each.observed.shares for each in self.features]
        for stage, area in enumerate(areas):
            # Only the two newest shells are sampled.
            present = np.where(area, levels, self.levels.count)
            chain = self._chain(present, area & ~inner[stage], torus)
            for _ in range(math.ceil(_SHELL_SWEEPS * self.settings.sweeps)):
                chain.sweep(learner.steering, rng)
                learner.update(chain.shares(), observed)
                progress.report("Growing", (stage + 1) / len(areas))
            levels = np.where(area, chain.image, levels)
            progress.report("Growing", (stage + 1) / len(areas), levels)
        return levels

    def _chain(self, levels: Ints, free: Mask, torus: Canvas) -> Chain:
        # New phases are drawn on the torus: they have no period to fit, and a cut edge frays.
        wraps = not torus.trimmed or (self.settings.categorical and torus.free.all())
        make = Chain if wraps else Chain.open
        chain = make(levels, self.levels.count, self.statistics[torus.hole :])
        chain.visit(free)
        return chain


def _levels(examples: Sequence[Example], settings: NestedSettings) -> Levels:
    if not settings.categorical:
        return Levels.fit(examples, settings.levels, settings.clahe)
    labels = few_values(np.hstack([example.values[:, example.region] for example in examples]))
    if labels is None or labels.shape[1] > MOST_LABELS:
        raise InputError(
            f"The image has more than {MOST_LABELS} labels, which is the most that the method "
            "can handle. If each label is one object, merge the objects of a kind into one "
            "phase first, for example with labels > 0."
        )
    if "filters" in settings.selectors:
        raise InputError(
            "Linear filters need values that have an order. Leave them out for phases."
        )
    return Levels.fit(examples, MOST_LABELS)


def _learner_for(
    statistics: Sequence[Statistic], potentials: Sequence[Floats], settings: NestedSettings
) -> PotentialLearner:
    """Return the learner. Cliques move each other's histograms, so they share a step size."""
    if not settings.categorical:
        # The marginal and the nearest neighbours decide the phases' fractions and their interface.
        # With only their share of the rate, they would be the last to converge.
        nearest = np.array([each.reach <= 1 for each in statistics])
        rates = np.where(nearest, 1, min(_SHARED / len(statistics), 1))
        return PotentialLearner(statistics, potentials, settings.accelerated, rates)
    long = np.array([each.reach > 2 for each in statistics])
    rates = np.where(long, _LONG / max(long.sum(), 2), _SHORT / (~long).sum())
    # What a long clique learnt made up for the chance layout of one small sample, so it starts
    # anew.
    kept = [potential * ~own for potential, own in zip(potentials, long, strict=True)]
    return PotentialLearner(statistics, kept, settings.accelerated, rates)


class _Search:
    """The features chosen so far, their potentials, and samples by controllable annealing."""

    selector: Selector
    progress: Progress

    def __init__(self, examples: Sequence[Example], settings: NestedSettings, rng: Rng) -> None:
        ndim = examples[0].region.ndim
        require_windows(examples, (3,) * ndim, LEAST_WINDOWS)
        self.levels = levels = _levels(examples, settings)
        self.images = images = levels.images(examples)
        self.selectors = Candidates(images, levels.count, settings)
        self.gaussian_start = GaussianStart.fit(images, levels.count, settings.categorical)
        self._count, self._settings, self._rng = levels.count, settings, rng
        self.shape = (_SAMPLE[ndim],) * ndim
        self._runs = 1 if ndim == 3 or settings.categorical else settings.runs
        self.samples = [LevelImage(noise(self.shape, levels.count, rng))]
        self.history = History(levels)
        self.chosen: list[Statistic] = []
        self.potentials: list[Floats] = []

    def rank(self) -> list[tuple[Statistic, float]]:
        model = self.chosen, self.potentials
        return self.selectors.rank(self.selector, *model, self.samples, self.progress)

    def adopt(self, chosen: Sequence[tuple[Statistic, float]], progress: Progress) -> None:
        for each, gain in chosen:
            observed, made = each.histogram(self.images), each.histogram(self.samples)
            self.chosen.append(each)
            step = second_order_step(made.shares, observed.shares)
            self.potentials.append(step / (len(chosen) * each.overlap))
            self.history.features.append(Feature(each.name, gain, observed, picture=each.picture))
        self._sample(progress)
        self.history.keep(self.samples[-1].levels)

    def _sample(self, progress: Progress) -> None:
        """Draw the samples side by side, each on a thread, stepping by their mean histograms."""
        settings, streams = self._settings, self._rng.spawn(self._runs)
        chains = list(map(self._chain, streams))
        learner = _learner_for(self.chosen, self.potentials, settings)
        observed = [feature.observed.shares for feature in self.history.features]

        pieces, weights = self.selectors.pieces, np.zeros(1)

        def swept(chain: Chain, rng: Rng) -> list[Floats]:
            chain.sweep(learner.steering, rng)
            return chain.shares()

        with ThreadPoolExecutor(cores()) as pool:
            for done in range(1, settings.learning_sweeps + 1):
                made = [
                    np.sum(own, axis=0) / len(own)
                    for own in zip(*pool.map(swept, chains, streams), strict=True)
                ]
                if pieces and settings.objective != "likelihood":
                    # The mean of the weights so far settles where the least likely pieces tie.
                    newest = pieces.weights(self.chosen, learner.potentials)
                    weights = weights + (newest - weights) / done
                    observed = pieces.targets(self.chosen, weights)
                learner.update(made, observed)
                self.history.note(made, learner.potentials)
                fraction = done / settings.learning_sweeps
                self.history.report(progress, "Learning potentials", fraction, chains[-1].image)
        self.potentials = learner.potentials
        self.history.features = [
            replace(own, observed=own.observed.counted(shares))
            for own, shares in zip(self.history.features, observed, strict=True)
        ]
        region = None if settings.categorical else np.ones(self.shape, bool)
        self.samples = [LevelImage(chain.image, region) for chain in chains]

    def _chain(self, rng: Rng) -> Chain:
        start = noise(self.shape, self._count, rng)
        if not self._settings.categorical:
            return Chain.open(start, self._count, self.chosen)
        start = self.gaussian_start.draw(start, Canvas.blank(1, self.shape), rng, Progress())
        return Chain(start, self._count, self.chosen)
