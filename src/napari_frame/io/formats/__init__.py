"""A module for each format, and what each provides."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Protocol

from napari_frame.io.stored import StoredImage
from napari_frame.tiling.fills import Fill


class Format(Protocol):
    """What the module of each format provides. One that is never `editable` has no `edit`.

    A format that has a place for the note of invented pixels also provides ``note(path)`` and
    ``set_note(path, note)``. A format with named images also provides ``number_of(path, name)``,
    and one with sky coordinates ``world(path, series)``.
    """

    def read(self, path: Path, series: int) -> StoredImage:
        """Return the image that is number `series` in a file, counted from 0."""

    def check(self, path: Path, image: StoredImage) -> None:
        """Raise an `InputError` if writing the image to `path` would change its pixels."""

    def write(self, path: Path, image: StoredImage) -> Collection[str]:
        """Write an image, and return the names of what was kept, for `StoredImage.lost`."""

    def edit(
        self, source: Path, path: Path, series: int, fills: Sequence[Fill], record: str
    ) -> None:
        """Write a copy of a file, with a fill in each level of one image and a line of history."""
