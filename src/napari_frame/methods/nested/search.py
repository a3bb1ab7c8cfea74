"""Adding features to a nested model, and fitting their potentials."""

from collections.abc import Sequence

import numpy as np

from napari_frame.arrays.canvas import Canvas
from napari_frame.features.feature import Feature
from napari_frame.features.levels import Field, Levels
from napari_frame.hints import Floats
from napari_frame.methods.lattice import Record, noise
from napari_frame.methods.nested.settings import NestedSettings
from napari_frame.progress import Progress
from napari_frame.pursuit.selectors import Selector, Selectors
from napari_frame.samplers.chain import Chain, Statistic
from napari_frame.samplers.potentials import Tuner, second_order_step
from napari_frame.samplers.starts import Sketch

#: The side of a sample while learning, by the number of dimensions.
_SAMPLE = {1: 4096, 2: 100, 3: 40}
#: The summed rates of the long and of the short cliques of phases.
_LONG, _SHORT = 2.0, 3.0


def tuner_for(
    statistics: Sequence[Statistic], potentials: Sequence[Floats], settings: NestedSettings
) -> Tuner:
    """All cliques of phases answer to their fractions, so they share out two steps."""
    if not settings.categorical:
        return Tuner(statistics, potentials, settings.accelerated)
    long = np.array([each.reach > 2 for each in statistics])
    rates = np.where(long, _LONG / max(long.sum(), 2), _SHORT / (~long).sum())
    # What a long clique learnt made up for the chance layout of one small sample, so it starts
    # anew.
    kept = [potential * ~own for potential, own in zip(potentials, long, strict=True)]
    return Tuner(statistics, kept, settings.accelerated, rates)


class Nesting:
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
        tuner = tuner_for(self.chosen, self.potentials, self._settings)
        self.record.fit(chain, tuner, np.zeros(self._settings.learning_sweeps), self._rng, progress)
        self.potentials = tuner.potentials
        return Field(chain.image, None if wraps else np.ones(self.shape, bool))
