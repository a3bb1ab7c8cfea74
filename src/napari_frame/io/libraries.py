"""Importing the optional libraries that read files, and handling the warnings that they give."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, Literal

from napari_frame.errors import InputError

#: The category whose filter is switched on for this thread, within `library_warnings`.
_active_category: ContextVar[type | None] = ContextVar("active category", default=None)


def import_for(path: Path, module: str, library: str | None) -> Any:
    """Return a module that a file needs. A missing optional `library` is an `InputError`."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if str(error.name).split(".")[0] != library:
            raise
        raise InputError(f"{path} needs {library}. Run: pip install {library}") from None


class _ThreadCategory(type):
    """A warning category that includes its base's warnings, but only where it is active."""

    def __subclasscheck__(cls, category: type) -> bool:
        return _active_category.get() is cls and issubclass(category, cls.__bases__)


class _Raised(UserWarning, metaclass=_ThreadCategory):
    """Every `UserWarning` of a thread that is within ``library_warnings("error")``."""


class _Ignored(Warning, metaclass=_ThreadCategory):
    """Every warning of a thread that is within ``library_warnings("ignore")``."""


@contextmanager
def library_warnings(action: Literal["error", "ignore"]) -> Iterator[None]:
    """Raise each `UserWarning`, or ignore all warnings, on this thread only.

    `warnings.catch_warnings` would replace the filters of all threads. This function leaves a
    permanent filter instead, which matches nothing on other threads or after the block. The
    filter is moved to the front each time, so that filters that were added later do not hide it.
    """
    category = _Raised if action == "error" else _Ignored
    warnings.simplefilter(action, category)
    token = _active_category.set(category)
    try:
        yield
    finally:
        _active_category.reset(token)
