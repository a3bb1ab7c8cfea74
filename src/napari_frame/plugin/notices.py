"""Telling the user something through napari's notifications, which would render markup."""

import html
from collections.abc import Iterator
from contextlib import contextmanager

from napari.utils.notifications import notification_manager, show_error, show_warning

from napari_frame.errors import InputError, collected_warnings


def plain(text: object) -> str:
    """Return text on one line, escaped so that a notification does not render it as markup."""
    line = " ".join(str(text).splitlines())
    could_be_markup = "<" in line or "&lt;" in line
    return f"<span>{html.escape(line, quote=False)}</span>" if could_be_markup else line


def show_failure(error: Exception) -> None:
    """Show an error. Any error but an `InputError` or an `OSError` comes with its traceback."""
    if isinstance(error, InputError | OSError):
        show_error(plain(error))
        return
    shown = RuntimeError(plain(f"{type(error).__name__}: {error}")) if "<" in str(error) else error
    notification_manager.receive_error(
        type(shown), shown.with_traceback(error.__traceback__), error.__traceback__
    )


@contextmanager
def as_plain_text() -> Iterator[None]:
    """Show the warnings from a block, and re-raise an `InputError`, both as `plain` text."""
    try:
        with collected_warnings() as messages:
            yield
    except InputError as error:
        raise InputError(plain(error)) from error
    for message in messages:
        show_warning(plain(message))
