"""Telling a listener how a job is going, without knowing who listens."""

import math
import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeAlias, TypeVar

from napari_frame.errors import ConvergenceWarning, warn
from napari_frame.features import Feature
from napari_frame.hints import Array, Shape

Step = TypeVar("Step")

#: A job's pace is timed from when this share of it is done, which leaves out compiling.
_PACE_START_FRACTION = 0.02
#: The time left is estimated only once the pace has been timed for this long.
_LEAST_TIMED_SECONDS = 2


@dataclass(frozen=True, eq=False)
class Report:
    """What a ``progress`` callback is told. The callback may raise `Cancelled` to stop the job.

    Attributes
    ----------
    stage
        What is being done, in a few words.
    fraction
        How much of the whole job is done, from 0 to 1. It never falls.
    origin
        Where `preview` starts in the result, one index a spatial axis. None when the preview is
        no part of the result, as with the samples that are drawn while learning.
    features
        The features being fitted, with their histograms and potentials as they stand.
    errors
        After each sweep so far, the mean L1 distance of the sample's histograms from the example's.
    warning
        The text of a `ConvergenceWarning` that is being issued.
    """

    stage: str
    fraction: float
    origin: Shape | None = None
    features: tuple[Feature, ...] = ()
    errors: tuple[float, ...] = ()
    _draw: Callable[[], Array] | None = field(default=None, repr=False)
    warning: str = ""

    @property
    def has_preview(self) -> bool:
        """Whether there is a `preview`, without making it."""
        return self._draw is not None

    @property
    def preview(self) -> Array | None:
        """The piece being worked on, in the input's dtype and layout. It is made on demand."""
        return None if self._draw is None else self._draw()


Listener: TypeAlias = Callable[[Report], object]


class Progress:
    """The handle through which one part of a job reports. Parts may run on several threads."""

    def __init__(self, listener: Listener | None = None) -> None:
        self.listener = listener

    def report(
        self,
        stage: str,
        fraction: float,
        state: Array | None = None,
        features: Sequence[Feature] = (),
        errors: Sequence[float] = (),
    ) -> None:
        """Say how far this part is. `state` is copied for the preview, so it may change later."""
        if self.listener is not None:
            # The method `view` serves as a function that returns the copy.
            draw = None if state is None else state.copy().view
            self.listener(Report(stage, fraction, None, tuple(features), tuple(errors), draw))

    def warn(self, text: str) -> None:
        """Issue a `ConvergenceWarning`, and tell the listener too."""
        if self.listener is not None:
            self.listener(Report("Not converged", 1.0, warning=text))
        warn(text, ConvergenceWarning)

    def split(self, *weights: float) -> "list[Progress]":
        """Return smaller parts of this one, which take time in the given proportions."""
        if self.listener is None:
            return [self] * len(weights)
        tally = _Tally(self.listener, weights)
        return [Progress(partial(tally.update, part)) for part in range(len(weights))]

    def over(self, steps: Collection[Step]) -> "Iterator[tuple[Step, Progress]]":
        """Return each step paired with its own part, for steps that take equally long."""
        return zip(steps, self.split(*[1] * len(steps)), strict=True)

    def showing(self, render: Callable[[Array], Array], origin: Shape | None = None) -> "Progress":
        """Return this part with `render` applied to its previews and `origin` given to them."""
        listener = self.listener
        if listener is None:
            return self

        def forward(report: Report) -> None:
            draw = report._draw
            if draw is not None:
                report = replace(report, origin=origin, _draw=lambda: render(draw()))
            listener(report)

        return Progress(forward)


class _Tally:
    """Sums the fractions of parts, and stops them all once the listener has raised."""

    def __init__(self, listener: Listener, weights: Sequence[float]) -> None:
        self._listener = listener
        total = sum(weights)
        self._shares = [weight / total for weight in weights]
        self._fractions = [0.0] * len(weights)
        self._done = 0.0
        self._lock = threading.Lock()
        self._raised: Exception | None = None

    def update(self, part: int, report: Report) -> None:
        with self._lock:
            if self._raised is not None:
                raise self._raised
            step = max(report.fraction - self._fractions[part], 0.0)
            self._fractions[part] += step
            self._done = min(self._done + step * self._shares[part], 1.0)
            try:
                self._listener(replace(report, fraction=self._done))
            except Exception as error:
                self._raised = error
                raise


SILENT = Progress()


class Countdown:
    """Estimates the time that a job has left, from its pace since it began to advance."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._start: tuple[float, float] | None = None

    def left(self, fraction: float) -> str:
        """Return words such as " About 40 s left.", or nothing if it is too early to tell."""
        if self._start is None:
            self._start = (self._clock(), fraction) if fraction >= _PACE_START_FRACTION else None
            return ""
        elapsed, done = self._clock() - self._start[0], fraction - self._start[1]
        if elapsed < _LEAST_TIMED_SECONDS or done <= 0:
            return ""
        seconds = elapsed * (1 - fraction) / done
        if seconds > 90:
            return f" About {round(seconds / 60)} min left."
        return f" About {5 * max(math.ceil(seconds / 5), 1)} s left."
