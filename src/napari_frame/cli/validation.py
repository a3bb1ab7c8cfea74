"""``napari-frame inpaint --cross-validate``: a table with a row of figures for each image."""

import csv
import json
from pathlib import Path
from typing import Any

from napari_frame.analysis.validation import FIGURES, cross_validate
from napari_frame.arrays.picture import Picture
from napari_frame.errors import InputError, warn
from napari_frame.hints import AnyArray
from napari_frame.io.atomic import replacing
from napari_frame.methods.learning import FittedModel, Learner
from napari_frame.progress import Progress
from .advice import with_flags

_COLUMNS = ["file", "filled_pixels", "seed", *FIGURES, "note"]
#: A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def figures_or_note(
    picture: Picture, mask: AnyArray, source: FittedModel | Learner, seed: int, progress: Progress
) -> dict[str, Any]:
    """Return an image's figures or, with a warning, a note that says why it has none."""
    try:
        return {**cross_validate(picture, mask, source, seed, progress).figures(), "note": ""}
    except InputError as error:
        warn(f"It was not cross-validated. {error}")
        return {**dict.fromkeys(FIGURES), "note": with_flags(error)}


class Table:
    """A CSV or JSON file that is rewritten for each new row. A resumed batch adds to the file."""

    def __init__(self, path: Path, overwrite: bool) -> None:
        self._path, self._is_json = path, path.suffix.lower() == ".json"
        if not self._is_json and path.suffix.lower() != ".csv":
            raise InputError(f"{path} is no table. Give --cross-validate a .csv or a .json.")
        self._rows = self._read() if path.exists() and not overwrite else []

    def add(self, row: dict[str, Any]) -> None:
        """Write the table with one more row, in place of any earlier one of the same file."""
        if not self._is_json and row["file"].startswith(_FORMULA_STARTS):
            row = row | {"file": f"./{row['file']}"}
        self._rows = [*(old for old in self._rows if old["file"] != row["file"]), row]
        self._path.parent.mkdir(parents=True, exist_ok=True)
        options: Any = {"encoding": "utf-8", "errors": "backslashreplace", "newline": ""}
        with replacing(self._path) as draft, draft.open("w", **options) as file:
            if self._is_json:
                json.dump(self._rows, file, indent=1)
            else:
                writer = csv.DictWriter(file, _COLUMNS)
                writer.writeheader()
                writer.writerows(self._rows)

    def _read(self) -> list[dict[str, Any]]:
        try:
            with self._path.open(encoding="utf-8-sig", newline="") as file:
                rows = json.load(file) if self._is_json else list(csv.DictReader(file))
            if rows and all(list(row) == _COLUMNS for row in rows):
                return list(rows)
        except (ValueError, TypeError, csv.Error):
            pass
        raise InputError(
            f"{self._path} exists, and is not a table that this command wrote. Choose another "
            "name, or pass --overwrite."
        )
