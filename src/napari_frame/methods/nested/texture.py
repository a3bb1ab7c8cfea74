"""A nested model, and how it is sampled."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from napari_frame.arrays.canvas import Canvas, Example, require_windows
from napari_frame.arrays.coding import few_values
from napari_frame.errors import InputError
from napari_frame.features.bank import LEAST_WINDOWS, bank_for
from napari_frame.features.binned import binned
from napari_frame.features.histogram import Histogram
from napari_frame.features.levels import Levels
from napari_frame.hints import Array, Floats, Ints, Mask, Shape
from napari_frame.methods.lattice import Lattice, noise
from napari_frame.methods.nested.search import Nesting, tuner_for
from napari_frame.methods.nested.settings import NestedSettings
from napari_frame.progress import Progress
from napari_frame.pursuit.loop import PursuitSettings, pursue
from napari_frame.pursuit.selectors import BATCH, Selectors
from napari_frame.samplers.chain import Chain, Statistic
from napari_frame.samplers.potentials import mean_distance, settle
from napari_frame.samplers.starts import Sketch, growth, planted, seed_patch

MOST_LABELS = 16
#: The longest offset, by the number of dimensions.
_LONGEST = {1: 256, 2: 64, 3: 18}
#: Sweeps for each shell that is added around a seed.
_SHELL_SWEEPS = 10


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
            min(settings.max_offset, _LONGEST[ndim], max(max(f.levels.shape) for f in fields) // 2),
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
        search = Nesting(fields, levels, selectors, sketch, settings, rng)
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
        drawing, tuning = progress.showing(self.levels.values).split(1, 2)
        start = noise(shape, self.levels.count, rng)
        *_, sample = self.states(start, Canvas.blank(1, shape, trimmed=True), rng, drawing)
        chain = Chain.open(sample, self.levels.count, self.statistics[1:])
        observed = [feature.observed.shares for feature in self.features[1:]]
        sweeps = 2 * self.settings.learning_sweeps
        return tuple(settle(chain, self.potentials[1:], observed, sweeps, rng, tuning))

    @property
    def holds_pixels(self) -> bool:
        return True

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
        chain = self._chain(start, torus.free, torus)
        tuner = tuner_for(self.statistics, self.potentials, self.settings)
        observed = [feature.observed.shares for feature in self.features]
        errors: list[float] = []
        best = None
        for sweep in range(sweeps):
            chain.sweep(self.tuned if torus.hole else tuner.steering, rng)
            if not torus.hole:
                made = chain.shares(cut=torus.trimmed)
                tuner.update(made, observed)
                errors.append(mean_distance(made, observed))
                if sweep >= sweeps // 3 and errors[-1] <= min(errors[sweeps // 3 :]):
                    best = chain.image.copy()
            sampling.report("Sampling", (sweep + 1) / sweeps, chain.image, errors=errors)
            yield chain.image
        # Annealing by feedback can overshoot, so the last state may be a poor one.
        if best is not None:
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
            levels = np.where(area, chain.image, levels)
            progress.report("Growing", (stage + 1) / len(areas), levels)
        return levels

    def _chain(self, levels: Ints, free: Mask, torus: Canvas) -> Chain:
        # New phases are drawn on the torus: they have no period to fit, and a cut edge frays.
        wraps = not torus.trimmed or (self.categorical and torus.free.all())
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
