"""Writing a file or a folder so that it appears whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from napari_frame.errors import InputError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a path for a draft, and move the draft to `path` if no exception is raised."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise InputError(
            f"The folder {target.parent} does not exist. Create it, or write elsewhere."
        )
    with tempfile.TemporaryDirectory(prefix=".draft-", dir=target.parent) as folder:
        draft = Path(folder, target.name)
        yield draft
        if target.exists() and draft.is_dir() == target.is_dir():
            shutil.copymode(target, draft)  # A private file stays private.
        if draft.is_dir() and target.is_dir():  # A folder cannot be renamed over another.
            target.rename(Path(folder, f"{target.name}.old"))
        elif target.is_dir():
            raise InputError(f"{target} is a folder. Give the name of a file to write.")
        draft.replace(target)
