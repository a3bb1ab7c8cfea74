"""Nested Markov-Gibbs random fields (Versteegen, Gimel'farb and Riddle, 2016)."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np

from napari_frame.arrays.canvas import Canvas, Example, require_windows, side_by_side
from napari_frame.arrays.encoding import few_values
from napari_frame.compute import cores
from napari_frame.errors import InputError
from napari_frame.features import Feature
from napari_frame.field_limits import Between
from napari_frame.filters.bank import LEAST_WINDOWS
from napari_frame.filters.pursuit import PursuitSettings, pursue
from napari_frame.hints import Floats, Ints, Mask, Rng, Shape
from napari_frame.progress import Progress
from .chain import Chain, Statistic
from .lattice import MAX_TRIES, GibbsTexture, History, State, check_learning, is_well_matched, noise
from .levels import LevelImage, Levels
from .potentials import PotentialLearner, distances, second_order_step, settle
from .selectors import FEATURES_PER_ROUND, Candidates, NestedSettings, Selector
from .starts import GaussianStart, growing_cubes, seed_patch, with_seed

#: The most phases that a categorical model can have.
_MAX_PHASES = 16
#: The width of each shell that is added around a seed.
_SHELL_WIDTH_PIXELS = 10
#: The most shells around a seed. In a larger image, the shells are wider instead. Each is sampled
#: for the `sweeps` of the settings divided by this.
_MAX_SHELLS = 30
#: The side of a sample during learning, by the number of dimensions.
_SAMPLE_SIDE_PIXELS = {1: 4096, 2: 100, 3: 40}
#: For grey levels, a statistic's learning rate is this divided by the number of statistics, and at
#: most 1. The marginal and the nearest pairs always have a rate of 1.
_GREY_TOTAL_RATE = 8.0
#: For phases, the cliques that reach at most 2 pixels share this learning rate, and so do the
#: longer ones. No long clique has a rate above 1.
_PHASE_TOTAL_RATE = 3.0


@dataclass(frozen=True, eq=False)
class Nested(GibbsTexture):
    """A Gibbs distribution on cliques with learnt offsets.

    Synthesis starts from `potentials` and keeps adjusting them. A hole must match its rim instead,
    so it is sampled with the `tuned` potentials held fixed. These leave out the first statistic,
    the marginal, which would pull the hole toward the example's brightness.

    Synthesis grows from the `seed`, a patch of the example, or from the `gaussian_start`.
    `interactions` maps the gain of each pixel pair by its offset, for display.

    A model of phases in 2-D keeps its examples side by side as `sections`, from which volumes can
    be made. In `sections`, a pixel outside the region has the value ``levels.count``.
    """

    Settings = NestedSettings
    holds_pixels = True
    margin = 0  # `Chain.open` adds the padding that keeps opposite edges apart.
    max_pixels = 2**22

    statistics: tuple[Statistic, ...]
    settings: NestedSettings
    potentials: Annotated[tuple[Floats, ...], "features _"]
    tuned: Annotated[tuple[Floats, ...], "_ _"]
    gaussian_start: GaussianStart
    seed: Annotated[Ints, "*shape", Between(0, "Levels")]
    interactions: Annotated[Floats | None, "*offsets"]
    sections: Annotated[Ints | None, "*sections", Between(0, 64)] = None

    @classmethod
    def learn(
        cls, examples: Sequence[Example], settings: NestedSettings, rng: Rng, progress: Progress
    ) -> Self:
        """Return the model after nesting it through each selector in turn (algorithm 1)."""
        search = _Search(examples, settings, rng)
        candidates = search.candidates
        rounds = math.ceil(settings.rounds / 8) if settings.categorical else settings.rounds
        first, *stages, last = progress.split(1, *[rounds + 1] * len(settings.selectors), 3)
        search.adopt(candidates.divergences(candidates.base(), search.samples, first), first)
        for selector, stage in zip(settings.selectors, stages, strict=True):
            search.selector = selector
            search.progress = stage
            batch = FEATURES_PER_ROUND.get(selector, 1)
            limits = PursuitSettings(max_features=rounds * batch, min_gain=settings.min_gain)
            pursue(search, limits, stage, batch)
        has_sections = settings.categorical and len(search.shape) == 2
        model = cls(
            features=search.history.final_features(),
            levels=search.levels,
            statistics=tuple(search.chosen),
            settings=settings,
            potentials=tuple(search.potentials),
            tuned=(),
            gaussian_start=search.gaussian_start,
            seed=seed_patch(search.images, candidates.longest + 8, rng),
            interactions=candidates.interactions,
            sections=_sections(search.images, search.levels.count) if has_sections else None,
        )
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
        *_, last = self.states(start, Canvas.blank(1, shape, trimmed=True), rng, drawing)
        chain = Chain.open(last.levels, self.levels.count, self.statistics[1:])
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
        sweeps = self.settings.sweeps
        observed = [feature.observed.shares for feature in self.features]
        learner = _learner_for(self.statistics, self.potentials, self.settings)
        if self.settings.categorical or self.settings.start == "spectrum" or not torus.free.all():
            # A Gaussian field has its large shapes in place, so fewer sweeps are needed.
            start = self.gaussian_start.draw(start, torus, rng, starting)
            sweeps = math.ceil(sweeps / 3)
        elif self.settings.start == "seed":
            start = self._grow(with_seed(start, self.seed), torus, learner, rng, growing)
            sweeps = math.ceil(sweeps / 3)
        if self.settings.categorical and torus.hole:
            # Models of phases are close to a phase transition. In a long run, one phase would take
            # over the whole hole.
            sweeps = math.ceil(sweeps / 12)
        chain = self._chain(start, torus.free, torus)
        if torus.hole:
            for sweep in range(1, sweeps + 1):
                chain.sweep(self.tuned, rng)
                yield State(chain.image, sweep / sweeps)
            return
        # In an image of flat phases most neighbours are equal, and the few that differ are the
        # interface. So the distances of the marginal and the nearest pairs are taken relative to
        # the share outside their commonest bin.
        nearest = [index for index, statistic in enumerate(self.statistics) if statistic.reach <= 1]
        uncommon = np.array([max(1 - observed[index].max(), 1e-3) for index in nearest])
        for sweep in range(1, MAX_TRIES * sweeps + 1):
            chain.sweep(learner.steering, rng)
            sampled = chain.shares(cut=torus.trimmed)
            learner.update(sampled, observed)
            errors = distances(sampled, observed)
            errors[nearest] /= uncommon
            yield State(chain.image, min(sweep / sweeps, 1), errors)
            if sweep >= sweeps and is_well_matched(errors) and is_well_matched(errors[nearest]):
                return

    def _grow(
        self, levels: Ints, torus: Canvas, learner: PotentialLearner, rng: Rng, progress: Progress
    ) -> Ints:
        """Return the levels with shell after shell sampled around the seed in their middle."""
        shells = min(max(max(torus.shape) // (2 * _SHELL_WIDTH_PIXELS), 1), _MAX_SHELLS)
        seed, *areas = growing_cubes(torus.shape, len(self.seed), shells)
        inner = [seed, seed, *areas]
        observed = [feature.observed.shares for feature in self.features]
        for stage, area in enumerate(areas):
            # Only the two newest shells are sampled.
            present = np.where(area, levels, self.levels.count)
            chain = self._chain(present, area & ~inner[stage], torus)
            for _ in range(math.ceil(self.settings.sweeps / _MAX_SHELLS)):
                chain.sweep(learner.steering, rng)
                learner.update(chain.shares(), observed)
                progress.report("Growing", (stage + 1) / len(areas))
            levels = np.where(area, chain.image, levels)
            progress.report("Growing", (stage + 1) / len(areas), levels)
        return levels

    def _chain(self, levels: Ints, free: Mask, torus: Canvas) -> Chain:
        # Synthesis of phases wraps around: phases have no period that must fit the torus, and they
        # become ragged at an open edge.
        wraps = not torus.trimmed or (self.settings.categorical and torus.free.all())
        make_chain = Chain if wraps else Chain.open
        statistics = self.statistics[1:] if torus.hole else self.statistics
        chain = make_chain(levels, self.levels.count, statistics)
        chain.visit(free)
        return chain


def _sections(images: Sequence[LevelImage], count: int) -> Ints:
    """Return images of `count` levels side by side, with the value `count` outside the regions."""
    levels = side_by_side([image.levels for image in images], 1, gap=1)
    inside = side_by_side([image.example.region for image in images], 1, gap=1)
    return np.where(inside, levels, count).astype(np.uint8)


def _fit_levels(examples: Sequence[Example], settings: NestedSettings) -> Levels:
    if not settings.categorical:
        return Levels.fit(examples, settings.levels, settings.clahe)
    labels = few_values(np.hstack([example.values[:, example.region] for example in examples]))
    if labels is None or labels.shape[1] > _MAX_PHASES:
        raise InputError(
            f"The image has more than {_MAX_PHASES} labels, which is the most that the method "
            "can handle. If each label is one object, merge the objects of a kind into one "
            "phase first, for example with labels > 0."
        )
    if "filters" in settings.selectors:
        raise InputError(
            "Linear filters need values that have an order. Leave them out for phases."
        )
    return Levels.fit(examples, _MAX_PHASES)


def _learner_for(
    statistics: Sequence[Statistic], potentials: Sequence[Floats], settings: NestedSettings
) -> PotentialLearner:
    """Return a learner in which the cliques share a total rate.

    A step on one clique also moves the histograms of the others, so full steps would overshoot.
    """
    if not settings.categorical:
        # The marginal and the nearest neighbours decide the phases' fractions and their interface.
        # With only their share of the rate, they would be the last to converge.
        nearest = np.array([statistic.reach <= 1 for statistic in statistics])
        rates = np.where(nearest, 1, min(_GREY_TOTAL_RATE / len(statistics), 1))
        return PotentialLearner(statistics, potentials, settings.accelerated, rates)
    long = np.array([statistic.reach > 2 for statistic in statistics])
    long_rate = min(_PHASE_TOTAL_RATE / max(long.sum(), 1), 1)
    rates = np.where(long, long_rate, _PHASE_TOTAL_RATE / (~long).sum())
    # A long clique's learnt potential mostly compensates for the chance layout of one small sample,
    # so it restarts from 0.
    pairs = zip(potentials, long, strict=True)
    kept = [np.zeros_like(potential) if is_long else potential for potential, is_long in pairs]
    return PotentialLearner(statistics, kept, settings.accelerated, rates)


class _Search:
    """The features chosen so far, their potentials, and samples by controllable annealing.

    Before pursuit, the caller sets the `selector` whose candidates are ranked, and its `progress`.
    """

    selector: Selector
    progress: Progress

    def __init__(self, examples: Sequence[Example], settings: NestedSettings, rng: Rng) -> None:
        ndim = examples[0].region.ndim
        require_windows(examples, (3,) * ndim, LEAST_WINDOWS)
        self.levels = levels = _fit_levels(examples, settings)
        self.images = images = levels.images(examples)
        self.candidates = Candidates(images, levels.count, settings)
        self.gaussian_start = GaussianStart.fit(images, levels.count, settings.categorical)
        self._settings, self._rng = settings, rng
        self.shape = (_SAMPLE_SIDE_PIXELS[ndim],) * ndim
        self._runs = 1 if ndim == 3 or settings.categorical else settings.runs
        self.samples = [LevelImage(noise(self.shape, levels.count, rng))]
        self.history = History(levels)
        self.chosen: list[Statistic] = []
        self.potentials: list[Floats] = []

    def rank(self) -> list[tuple[Statistic, float]]:
        return self.candidates.rank(
            self.selector, self.chosen, self.potentials, self.samples, self.progress
        )

    def adopt(self, chosen: Sequence[tuple[Statistic, float]], progress: Progress) -> None:
        for statistic, gain in chosen:
            observed, sampled = statistic.histogram(self.images), statistic.histogram(self.samples)
            self.chosen.append(statistic)
            step = second_order_step(sampled.shares, observed.shares)
            self.potentials.append(step / (len(chosen) * statistic.overlap))
            self.history.features.append(
                Feature(statistic.name, gain, observed, picture=statistic.picture)
            )
        self._sample(progress)
        self.history.keep_sample(self.samples[-1].levels)

    def _sample(self, progress: Progress) -> None:
        """Draw samples in parallel threads, and update the potentials by their mean histograms."""
        settings, streams = self._settings, self._rng.spawn(self._runs)
        chains = list(map(self._chain, streams))
        learner = _learner_for(self.chosen, self.potentials, settings)
        observed = [feature.observed.shares for feature in self.history.features]

        pieces, weights = self.candidates.pieces, np.zeros(1)

        def sweep_and_measure(chain: Chain, rng: Rng) -> list[Floats]:
            chain.sweep(learner.steering, rng)
            return chain.shares()

        with ThreadPoolExecutor(cores()) as pool:
            for done in range(1, settings.learning_sweeps + 1):
                sampled = [
                    np.sum(histograms, axis=0) / len(histograms)
                    for histograms in zip(
                        *pool.map(sweep_and_measure, chains, streams), strict=True
                    )
                ]
                if pieces and settings.objective != "likelihood":
                    # The running mean of the weights converges to where the least likely pieces are
                    # equally likely.
                    newest = pieces.weights(self.chosen, learner.potentials)
                    weights = weights + (newest - weights) / done
                    observed = pieces.targets(self.chosen, weights)
                learner.update(sampled, observed)
                self.history.record(sampled, learner.potentials)
                fraction = done / settings.learning_sweeps
                self.history.report(progress, "Learning potentials", fraction, chains[-1].image)
        self.potentials = learner.potentials
        self.history.features = [
            replace(feature, observed=feature.observed.counted(shares))
            for feature, shares in zip(self.history.features, observed, strict=True)
        ]
        region = None if settings.categorical else np.ones(self.shape, bool)
        self.samples = [LevelImage(chain.image, region) for chain in chains]

    def _chain(self, rng: Rng) -> Chain:
        start = noise(self.shape, self.levels.count, rng)
        if not self._settings.categorical:
            return Chain.open(start, self.levels.count, self.chosen)
        start = self.gaussian_start.draw(start, Canvas.blank(1, self.shape), rng, Progress())
        return Chain(start, self.levels.count, self.chosen)
