"""Nested Markov-Gibbs random fields (Versteegen, Gimel'farb and Riddle, 2016)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np

from napari_frame.arrays.boxes import whole
from napari_frame.arrays.canvas import Canvas, Example, require_windows
from napari_frame.arrays.coding import few_values
from napari_frame.errors import InputError
from napari_frame.features.bank import LEAST_WINDOWS, BankSettings, bank_for
from napari_frame.features.binned import binned
from napari_frame.features.feature import Feature
from napari_frame.features.histogram import Histogram
from napari_frame.features.levels import Field, Levels
from napari_frame.hints import Array, Floats, Ints, Mask, Shape
from napari_frame.methods.lattice import Lattice, Record, levels_setting, noise
from napari_frame.progress import Progress
from napari_frame.pursuit.loop import PursuitSettings, pursue
from napari_frame.pursuit.selectors import BATCH, Selector, Selectors
from napari_frame.samplers.chain import Chain, Statistic
from napari_frame.samplers.potentials import Tuner, mean_distance, second_order_step, settle
from napari_frame.samplers.starts import Sketch, growth, planted, seed_patch
from napari_frame.settings import Settings, setting

MOST_LABELS = 16
#: By the number of dimensions: the side of a sample while learning, and the longest offset.
_SAMPLE = {1: 4096, 2: 100, 3: 40}
_LONGEST = {1: 256, 2: 64, 3: 18}
#: Sweeps for each shell that is added around a seed.
_SHELL_SWEEPS = 10
#: The summed rates of the long and of the short cliques of phases.
_SHARE, _SHORT = 2.0, 3.0


@dataclass(frozen=True, kw_only=True)
class NestedSettings(Settings):
    """Settings of the method ``"nested"``."""

    categorical: bool = setting(
        False, "The values name phases, and have no order. At most 16 of them.", advanced=False
    )
    levels: int = levels_setting()
    selectors: tuple[Selector, ...] = setting(
        ("difference", "combined"),
        "The families of features to add, one after another: pixel pairs, binary patterns of 5, "
        "9 or 13 pixels, binary equality, and linear filters.",
        advanced=False,
    )
    rounds: int = setting(
        8,
        "Times that each family adds its best features. Phases take an eighth.",
        0,
        64,
        advanced=False,
    )
    min_gain: float = setting(0.0, "Go on to the next family below this divergence, in bits.", 0, 1)
    max_offset: int = setting(40, "The longest distance within a clique. At most 18 in 3-D.", 2, 64)
    worst_case: bool = setting(False, "Choose only features that every piece of the example needs.")
    clahe: bool = setting(False, "Even out the lighting by CLAHE before quantising.")
    tolerance: int = setting(0, "How many levels apart two pixels still count as equal.", 0, 63)
    accelerated: bool = setting(True, "Give each potential a step size that adapts.")
    runs: int = setting(4, "Samples after each round. Volumes and phases take one.", 1, 64)
    learning_sweeps: int = setting(50, "Sweeps that draw each of those.", 1, 100_000)
    sweeps: int = setting(300, "Sweeps that draw a result.", 1, 100_000)
    start: Literal["seed", "noise", "spectrum"] = setting(
        "seed",
        "What a synthesis grows from: a patch of the example, noise, or a Gaussian field. "
        "Phases always start from a Gaussian field.",
    )
    bank: BankSettings = setting(
        BankSettings(
            gabor_scales=(2.0, 4.0, 6.0), laplacian_scales=(0.71, 1.0, 2.0, 3.0), orientations=10
        ),
        "The linear filters, for that family.",
    )


@dataclass(frozen=True, eq=False)
class Nested(Lattice):
    """A Gibbs distribution on cliques with learnt offsets.

    Synthesis starts from `potentials` and keeps adjusting them. A hole must follow its rim
    instead, so it is sampled with `tuned` potentials held fixed. Those leave out the first
    statistic, the marginal, which would bring back the example's brightness.
    """

    Settings = NestedSettings
    appetite: ClassVar[int] = 2**22

    settings: NestedSettings
    statistics: tuple[Statistic, ...]
    potentials: tuple[Floats, ...]
    tuned: tuple[Floats, ...]
    sketch: Sketch
    seed: Ints
    interactions: Floats | None

    @classmethod
    def learn(
        cls,
        examples: Sequence[Example],
        settings: NestedSettings,
        rng: np.random.Generator,
        progress: Progress,
    ) -> Self:
        """Algorithm 1: nest the model through each selector in turn."""
        ndim = examples[0].region.ndim
        require_windows(examples, (3,) * ndim, LEAST_WINDOWS)
        levels = _levels(examples, settings)
        fields = levels.fields(examples)
        offered = bank_for(examples, settings.bank) if "filters" in settings.selectors else []
        # A clique needs room: an offset across most of the example has few pairs to go by.
        longest = max(
            min(settings.max_offset, _LONGEST[ndim], max(f.levels.shape for f in fields)[-1] // 2),
            2,
        )
        selectors = Selectors(
            fields,
            levels.count,
            binned(offered, fields, settings.bank.bins, levels.count),
            longest,
            settings.tolerance,
            settings.categorical,
            settings.worst_case,
        )
        sketch = Sketch.fit(fields, levels.count, settings.categorical)
        search = _Search(fields, levels, selectors, sketch, settings, rng)
        rounds = -(-settings.rounds // 8) if settings.categorical else settings.rounds
        first, *stages, last = progress.split(1, *[rounds + 1] * len(settings.selectors), 3)
        search.adopt(selectors.divergences(selectors.base(), search.samples, first), first)
        for selector, stage in zip(settings.selectors, stages, strict=True):
            search.selector, search.progress, batch = selector, stage, BATCH.get(selector, 1)
            limits = PursuitSettings(max_features=rounds * batch, min_gain=settings.min_gain)
            pursue(search, limits, stage, batch)
        model = cls(
            search.record.finished(),
            levels,
            settings,
            tuple(search.chosen),
            tuple(search.potentials),
            (),
            sketch,
            seed_patch(fields, longest + 8, rng),
            selectors.interactions,
        )
        return replace(model, tuned=model._tune(search.shape, rng, last))

    def _tune(
        self, shape: Shape, rng: np.random.Generator, progress: Progress
    ) -> tuple[Floats, ...]:
        """Persistent contrastive divergence, from a sample of the model."""
        drawing, tuning = progress.showing(
            lambda state: self.levels.values(state[whole(shape)])
        ).split(1, 2)
        start = noise(shape, self.levels.count, rng)
        *_, sample = self.states(start, Canvas.blank(1, shape, trimmed=True), rng, drawing)
        chain = Chain.open(sample, self.levels.count, self.statistics[1:])
        observed = [feature.observed.shares for feature in self.features[1:]]
        sweeps = 2 * self.settings.learning_sweeps
        return tuple(settle(chain, self.potentials[1:], observed, sweeps, rng, tuning))

    @property
    def reach(self) -> int:
        return max(each.reach for each in self.statistics)

    @property
    def margin(self) -> int:
        """None: the chain cuts its torus open."""
        return 0

    @property
    def categorical(self) -> bool:
        return self.settings.categorical

    def measure(self, examples: Sequence[Example]) -> list[Histogram]:
        fields = self.levels.fields(examples)
        return [each.histogram(fields) for each in self.statistics]

    def mean(self, canvas: Canvas, rng: np.random.Generator, progress: Progress) -> Floats:
        """Phases have no mean, so each pixel gets its most frequent one."""
        if not self.categorical:
            return super().mean(canvas, rng, progress)
        fills = [
            self.levels.quantise(fill, canvas.free)
            for fill in self.samples(canvas, 9, rng, progress)
        ]
        votes = [sum(fill == level for fill in fills) for level in range(self.levels.count)]
        return self.levels.values(np.argmax(votes, axis=0))

    def states(
        self, start: Ints, torus: Canvas, rng: np.random.Generator, progress: Progress
    ) -> Iterator[Array]:
        starting, growing, sampling = progress.split(1, 8, 12)
        sweeps = self.settings.sweeps
        if self.categorical or self.settings.start == "spectrum" or not torus.free.all():
            # The sketch has the large shapes in place, which is what takes the other starts long.
            start, sweeps = self.sketch.draw(start, torus, rng, starting), -(-sweeps // 3)
        elif self.settings.start == "seed":
            start, sweeps = (
                self._grown(planted(start, self.seed), torus, rng, growing),
                -(-sweeps // 3),
            )
        if self.categorical and torus.hole:
            # Phases lie near a transition. Given long, one of them would take the whole hole.
            sweeps = -(-sweeps // 12)
        chain, inside = self._chain(start, torus.free, torus), whole(torus.shape)
        tuner = _tuner(self.statistics, self.potentials, self.settings)
        observed = [feature.observed.shares for feature in self.features]
        errors: list[float] = []
        best = None
        for sweep in range(sweeps):
            chain.sweep(self.tuned if torus.hole else tuner.steering, rng)
            if not torus.hole:
                made = chain.shares()
                tuner.update(made, observed)
                errors.append(mean_distance(made, observed))
                if sweep >= sweeps // 3 and errors[-1] <= min(errors[sweeps // 3 :]):
                    best = chain.levels[inside].copy()
            sampling.report("Sampling", (sweep + 1) / sweeps, chain.levels[inside], errors=errors)
            yield chain.levels[inside]
        if (
            best is not None
        ):  # Annealing by feedback can overshoot, so the last state may be a poor one.
            yield best

    def _grown(
        self, levels: Ints, torus: Canvas, rng: np.random.Generator, progress: Progress
    ) -> Ints:
        """Add shell after shell around the seed, so that one crystal fills the whole."""
        seed, *areas = growth(
            torus.shape, len(self.seed), -(-self.settings.sweeps // _SHELL_SWEEPS)
        )
        inner = [seed, seed, *areas]
        for stage, area in enumerate(areas):
            # Only the two newest shells are sampled.
            chain = self._chain(
                np.where(area, levels, self.levels.count), area & ~inner[stage], torus
            )
            for _ in range(_SHELL_SWEEPS):
                chain.sweep(self.potentials, rng)
            levels = np.where(area, chain.levels[whole(torus.shape)], levels)
            progress.report("Growing", (stage + 1) / len(areas), levels)
        return levels

    def _chain(self, levels: Ints, free: Mask, torus: Canvas) -> Chain:
        # New phases are drawn on the torus: they have no period to fit, and a cut edge frays.
        wraps = not torus.trimmed or (self.categorical and torus.free.all())
        make = Chain if wraps else Chain.open
        chain = make(levels, self.levels.count, self.statistics[torus.hole :])
        chain.visit(np.pad(free, [(0, n) for n in np.subtract(chain.levels.shape, free.shape)]))
        return chain


def _tuner(
    statistics: Sequence[Statistic], potentials: Sequence[Floats], settings: NestedSettings
) -> Tuner:
    """All cliques of phases answer to their fractions, so they share out two steps."""
    if not settings.categorical:
        return Tuner(statistics, potentials, settings.accelerated)
    long = np.array([each.reach > 2 for each in statistics])
    rates = np.where(long, _SHARE / max(long.sum(), 2), _SHORT / (~long).sum())
    # What a long clique learnt made up for the chance layout of one small sample, so it starts
    # anew.
    kept = [potential * ~own for potential, own in zip(potentials, long, strict=True)]
    return Tuner(statistics, kept, settings.accelerated, rates)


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


class _Search:
    """The features chosen so far, their potentials, and samples by controllable annealing."""

    selector: Selector
    progress: Progress

    def __init__(
        self,
        fields: Sequence[Field],
        levels: Levels,
        selectors: Selectors,
        sketch: Sketch,
        settings: NestedSettings,
        rng: np.random.Generator,
    ) -> None:
        self._fields, self._count, self._selectors = fields, levels.count, selectors
        self._sketch, self._settings, self._rng = sketch, settings, rng
        ndim = fields[0].levels.ndim
        self.shape = (_SAMPLE[ndim],) * ndim
        self._runs = 1 if ndim == 3 or settings.categorical else settings.runs
        self.samples = [Field(noise(self.shape, levels.count, rng))]
        self.record = Record(levels)
        self.chosen: list[Statistic] = []
        self.potentials: list[Floats] = []

    def rank(self) -> list[tuple[Statistic, float]]:
        return self._selectors.rank(self.selector, self.chosen, self.samples, self.progress)

    def adopt(self, chosen: Sequence[tuple[Statistic, float]], progress: Progress) -> None:
        for each, gain in chosen:
            observed, made = each.histogram(self._fields), each.histogram(self.samples)
            self.chosen.append(each)
            step = second_order_step(made.shares, observed.shares)
            self.potentials.append(step / (len(chosen) * each.overlap))
            self.record.features.append(Feature(each.name, gain, observed, picture=each.picture))
        self.samples = [self._run(part) for part in progress.split(*[1] * self._runs)]
        self.record.keep(self.samples[-1].levels)

    def _run(self, progress: Progress) -> Field:
        start = noise(self.shape, self._count, self._rng)
        if self._settings.categorical:
            start = self._sketch.draw(start, Canvas.blank(1, self.shape), self._rng, Progress())
        wraps = self._settings.categorical
        chain = (Chain if wraps else Chain.open)(start, self._count, self.chosen)
        sample = chain.levels[whole(self.shape)]
        tuner = _tuner(self.chosen, self.potentials, self._settings)
        observed = [feature.observed.shares for feature in self.record.features]
        sweeps = self._settings.learning_sweeps
        for sweep in range(sweeps):
            chain.sweep(tuner.steering, self._rng)
            made = chain.shares()
            tuner.update(made, observed)
            self.record.note(made, mean_distance(made, observed), tuner.potentials)
            self.record.report(progress, "Learning potentials", (sweep + 1) / sweeps, sample)
        self.potentials = tuner.potentials
        return Field(sample, None if wraps else np.ones(self.shape, bool))
