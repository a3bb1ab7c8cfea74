"""The base class and the bookkeeping that FRAME, Julesz ensembles and nested fields share."""

import math
from abc import abstractmethod
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from napari_frame.arrays.canvas import Canvas, Example, cropped
from napari_frame.features import Feature, Histogram
from napari_frame.hints import Array, Floats, Ints, Rng, Shape
from napari_frame.methods.texture import Texture
from napari_frame.progress import Progress
from napari_frame.settings import setting
from .levels import Levels
from .potentials import distances

#: The mean estimate averages up to this many final sweeps, as in Versteegen and others (2016).
_AVERAGED_SWEEPS = 50
#: A run has converged if its histograms end within this mean L1 distance of the observed ones.
CONVERGED_DISTANCE = 0.1
#: A run that is still far from the observed histograms continues, for up to this many times its
#: number of sweeps.
MAX_TRIES = 5
#: The side of the torus that is sampled during learning, by the number of dimensions.
_SWATCH_SIDE_PIXELS = {1: 4096, 2: 96, 3: 28}


def levels_setting(default: int = 8) -> int:
    """Return the settings field for the number of grey levels."""
    text = "Grey levels. An image that has no more values than this keeps its own."
    return setting(default, text, 2, 64, advanced=False)


def epsilon_setting(default: float) -> float:
    """Return the settings field for the distance at which sampling stops."""
    text = "Stop once every histogram is within this L1 distance of the observed one."
    return setting(default, text, 0, 2)


class State(NamedTuple):
    """A chain's `levels` after a sweep, and the `fraction` of its run that is done.

    `errors` is each feature's distance from its observed value, and is empty if none was measured.
    """

    levels: Array
    fraction: float
    errors: Floats = np.zeros(0)


def swatch_shape(ndim: int) -> Shape:
    """Return the shape of the torus that is sampled during learning."""
    return (_SWATCH_SIDE_PIXELS[ndim],) * ndim


def noise(shape: Shape, count: int, rng: Rng) -> Ints:
    """Return uniform white noise of `count` levels."""
    return rng.integers(count, size=shape, dtype=np.uint8)


@dataclass(frozen=True, eq=False)
class GibbsTexture(Texture):
    """A texture of a few `levels` that a Markov chain samples on a torus."""

    max_pixels = 2**18

    levels: Levels
    #: A `Binned` filter, a `Clique` or a `Summary` for each feature.
    statistics: tuple[Any, ...]
    settings: Any

    @property
    def reach(self) -> int:
        return max((statistic.reach for statistic in self.statistics), default=0)

    @property
    def epsilon(self) -> float:
        """Sampling stops once every feature is within this distance."""
        return self.settings.epsilon

    def measure(self, examples: Sequence[Example]) -> list[Histogram]:
        images = self.levels.images(examples)
        return [statistic.histogram(images) for statistic in self.statistics]

    @abstractmethod
    def states(self, start: Ints, torus: Canvas, rng: Rng, progress: Progress) -> Iterator[State]:
        """Yield the state after each sweep. In `start` the free pixels hold noise."""

    def sample(self, canvas: Canvas, rng: Rng, progress: Progress) -> Floats:
        return self.levels.values(self._final_states(canvas, 1, rng, progress)[0])

    def mean(self, canvas: Canvas, rng: Rng, progress: Progress) -> Floats:
        states = self._final_states(canvas, _AVERAGED_SWEEPS, rng, progress)
        return np.mean([self.levels.values(state) for state in states], axis=0)

    def _final_states(
        self, canvas: Canvas, count: int, rng: Rng, progress: Progress
    ) -> Sequence[Array]:
        """Run a chain and return its last `count` states, or its second half if that is shorter."""
        torus, inside = canvas.on_torus(self.margin)
        start = noise(torus.shape, self.levels.count, rng)
        known = self.levels.quantise(canvas.values, ~canvas.free)
        np.copyto(start[inside], known, where=~canvas.free)
        shown = progress.showing(lambda state: cropped(self.levels.values(state), inside))
        last: deque[Array] = deque(maxlen=count)
        states = self.states(start, torus, rng, shown)
        for sweeps, levels in enumerate(self._run_to_end(states, torus.hole, shown), start=1):
            last.append(levels[inside].copy())
            if len(last) > math.ceil(sweeps / 2):
                last.popleft()
        return last

    def _run_to_end(
        self, states: Iterator[State], hole: bool, progress: Progress
    ) -> Iterator[Array]:
        """Yield the levels of each state of a chain, and report progress.

        Synthesis stops once every feature is within `epsilon`. If that never happens, the best
        state is yielded last, since the potentials can overshoot, and a warning is given if even
        that state has not converged. A hole runs to the end, since it has to match its rim instead.
        """
        mean_errors: list[float] = []
        best_error, best_levels = math.inf, None
        for levels, fraction, errors in states:
            if len(errors):
                mean_errors.append(float(errors.mean()))
            progress.report("Sampling", fraction, levels, errors=mean_errors)
            yield levels
            if hole or not len(errors):
                continue
            if errors.max() <= self.epsilon:
                return
            # In the first third of a run, the histograms may match before shapes have formed.
            if fraction > 1 / 3 and mean_errors[-1] <= best_error:
                best_error, best_levels = mean_errors[-1], levels.copy()
        if best_levels is not None:
            yield best_levels
            if best_error > CONVERGED_DISTANCE:
                progress.warn(_unconverged("Sampling", best_error, "sweeps or a larger size"))


def is_well_matched(errors: Floats) -> bool:
    """Return whether the errors average at most half of `CONVERGED_DISTANCE`. True if empty."""
    return bool(errors.sum() <= len(errors) * CONVERGED_DISTANCE / 2)


def check_learning(distance: float, progress: Progress) -> None:
    """Warn if the last sample of learning is far from the observed histograms.

    That sample is small and has had few sweeps, so the limit is looser than for a result.
    """
    if distance > 3 * CONVERGED_DISTANCE:
        progress.warn(_unconverged("Learning", distance, "sweeps of learning"))


def _unconverged(stage: str, distance: float, remedy: str) -> str:
    return (
        f"{stage} has not converged: its histograms are {distance:.2f} from the example's, and "
        f"should be within {CONVERGED_DISTANCE}. Try fewer features, or more {remedy}."
    )


@dataclass
class History:
    """The features of a model as they are fitted, and its error after each sweep."""

    levels: Levels
    features: list[Feature] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)
    _samples: list[Floats] = field(default_factory=list)
    _histograms: Sequence[Floats] = ()
    _potentials: Sequence[Floats] = ()

    def record(
        self,
        sampled: Sequence[Floats],
        potentials: Sequence[Floats] = (),
        error: float | None = None,
    ) -> None:
        """Record a sweep's histograms and potentials. `error` defaults to the mean L1 distance."""
        if error is None:
            errors = distances(sampled, [feature.observed.shares for feature in self.features])
            error = float(errors.sum() / max(len(errors), 1))
        self.errors.append(error)
        self._histograms = sampled
        self._potentials = [potential.copy() for potential in potentials]

    def report(self, progress: Progress, stage: str, fraction: float, state: Array) -> None:
        """Report the current image, features and errors, if the progress has a listener."""
        if progress.listener:
            shown = progress.showing(self.levels.values)
            shown.report(stage, fraction, state, self._latest_features(), self.errors)

    def keep_sample(self, state: Array) -> None:
        """Store a state as the sample of every feature that has no sample yet."""
        self._samples += [self.levels.values(state)] * (len(self.features) - len(self._samples))

    def final_features(self) -> tuple[Feature, ...]:
        """Return the features with their samples."""
        pairs = zip(self._latest_features(), self._samples, strict=True)
        return tuple(replace(feature, sample=sample) for feature, sample in pairs)

    def _latest_features(self) -> list[Feature]:
        """Return the features with the histograms and potentials that were recorded last."""
        return [
            replace(feature, made=Histogram(feature.observed.edges, shares), potential=potential)
            for feature, shares, potential in zip(
                self.features, self._histograms, self._potentials or repeat(None), strict=False
            )
        ]
