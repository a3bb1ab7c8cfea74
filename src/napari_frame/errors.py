"""The exceptions that the package raises on purpose, and its warnings."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

#: Where `warn` puts its messages on this thread, while `collected_warnings` is in force.
_collected: ContextVar[list[str] | None] = ContextVar("collected warnings", default=None)


class InputError(ValueError):
    """An input cannot be used. The message names the cause and the remedy."""


class ConvergenceWarning(UserWarning):
    """A sampler has ended far from the histograms that it was to match. Its result is returned."""


class Cancelled(Exception):
    """Raise this in a ``progress`` callback to stop the job. It reaches the job's caller."""


def reworded(message: object, rewordings: Mapping[str, str]) -> str:
    """Return a message in which each match of a regular expression has its replacement.

    The library's advice names Python's arguments, and the command and the docks name their flags
    and controls instead. A pattern must be a whole phrase, so that it does not match a file's name.
    """
    text = str(message)
    for pattern, replacement in rewordings.items():
        text = re.sub(pattern, replacement, text)
    return text


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn the user: through `collected_warnings` if that is in force, or else as Python does."""
    messages = _collected.get()
    if messages is None:
        warnings.warn(message, category, stacklevel=3)
    elif message not in messages:
        messages.append(message)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yield a list that receives each message that this thread gives to `warn`, once.

    Unlike `warnings.catch_warnings`, it changes nothing for other threads, so workers may use it.
    """
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)
