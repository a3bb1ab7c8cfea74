"""The one pursuit loop: add the feature that the current sample gets most wrong, and refit."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

from napari_frame.progress import Progress
from napari_frame.settings import Settings, setting, validated

Candidate = TypeVar("Candidate")


@validated
class PursuitSettings(Settings):
    """When pursuit stops.

    Examples
    --------
    >>> settings = nf.PursuitSettings(max_features=12)
    """

    max_features: int = setting(6, "The most features to choose.", 0, 256, advanced=False)
    min_gain: float = setting(
        0.0, "Stop when no feature's gain is above this.", 0, 100, advanced=False
    )


class Search(Protocol[Candidate]):
    """A model under construction, with a sample drawn from the features chosen so far."""

    def rank(self) -> Sequence[tuple[Candidate, float]]:
        """Return each feature that could be added, with its gain on the current sample."""

    def adopt(self, chosen: Sequence[tuple[Candidate, float]], progress: Progress) -> None:
        """Add features, refit the model, and draw a new sample."""


def pursue(
    search: Search[Candidate],
    settings: PursuitSettings,
    progress: Progress,
    batch: int = 1,
    is_required: Callable[[Candidate], bool] | None = None,
) -> None:
    """Add the best `batch` candidates at a time, until the limit or until none gains enough.

    Candidates for which `is_required` is true are added first, whatever their gain.
    """
    starts = range(0, settings.max_features, batch)
    for start, step in progress.over(starts):
        ranked = search.rank()
        required = [pair for pair in ranked if is_required and is_required(pair[0])]
        eligible = required or [pair for pair in ranked if pair[1] > settings.min_gain]
        best_first = sorted(eligible, key=lambda pair: -pair[1])
        chosen = best_first[: min(batch, settings.max_features - start)]
        if not chosen:
            break
        search.adopt(chosen, step)
    progress.report("Choosing features", 1.0)
