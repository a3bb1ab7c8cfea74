"""The exceptions that the package raises on purpose."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """An input cannot be used. The message names the cause and the remedy."""


class ConvergenceWarning(UserWarning):
    """A sampler has ended far from the histograms that it was to match. Its result is returned."""


class Cancelled(Exception):
    """Raise this in a ``progress`` callback to stop the job. It reaches the job's caller."""


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yield a list that afterwards holds the warnings for the user, each once."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        yield messages
    messages.extend(dict.fromkeys(str(warning.message) for warning in caught))
