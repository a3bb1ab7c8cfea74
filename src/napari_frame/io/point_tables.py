"""Tables of points: napari's CSV, or one with the columns x and y, as a spreadsheet saves it."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

from napari_frame.errors import InputError

#: An index along some axes of a stack. A key is an axis's letter, a negative number that counts
#: the stack axes back from the rows, or "" for the image's only stack axis.
Planes: TypeAlias = Mapping[str | int, int]

#: The header is looked for in this many lines, since a title or comments may come before it.
_MAX_HEADER_LINE = 50
#: The first cell of a row that spreadsheets and Fiji add below a table.
_SUMMARY_LABELS = ("total", "sum", "mean", "average", "sd", "min", "max")


class Point(NamedTuple):
    """A point in pixels, with its diameter if the table gives one."""

    x: float
    y: float
    diameter: float | None
    planes: Planes


class Header(NamedTuple):
    """The line that names a table's columns. `line_number` counts from 1."""

    line_number: int
    delimiter: str
    names: list[str]

    @property
    def is_of_shapes(self) -> bool:
        """Whether the rows are the corners of napari's shapes."""
        return "vertex-index" in self.names


def header_of(lines: Sequence[str], path: Path) -> Header:
    """Return the header among the lines of the file `path`. The names are in lower case."""
    for number, line in enumerate(lines[:_MAX_HEADER_LINE], start=1):
        for delimiter in ",;\t|":
            rows = csv.reader([line.lstrip("# ")], delimiter=delimiter, skipinitialspace=True)
            names = [cell.strip().lower().replace("_", "-") for cell in next(rows, [])]
            if {"x", "y"} <= set(names) or {"axis-0", "axis-1"} <= set(names):
                return Header(number, delimiter, names)
    raise InputError(f"{path} has no columns x and y, or axis-0 and axis-1, in pixels.")


def points_in(lines: Sequence[str], path: Path) -> Iterator[Point]:
    """Yield the points in the lines of the file `path`. Blank rows and comments are skipped."""
    start, delimiter, names = header = header_of(lines, path)
    if header.is_of_shapes:
        raise InputError(f"{path} holds napari's shapes, and not points. Save them as labels.")
    napari_axes = sorted((name for name in names if re.fullmatch(r"axis-\d", name)), reverse=True)
    size = next((name for name in ("diameter", "size", "radius") if name in names), "")
    for number, cells in enumerate(csv.reader(lines[start:], delimiter=delimiter), start + 1):
        if not "".join(cells).strip() or cells[0].lstrip().startswith("#"):
            continue
        row = {
            name: cell for name, cell in zip(names, cells, strict=False) if name and cell.strip()
        }
        try:
            is_summary = cells[0].strip(" :").lower() in _SUMMARY_LABELS
            if is_summary or len(cells) < len(names) - 1 or "".join(cells[len(names) :]).strip():
                raise ValueError
            x, y, *stack = (_number(row[axis], delimiter) for axis in napari_axes or "xy")
            given = _number(row[size], delimiter) if size in row else None
        except (KeyError, ValueError):
            raise InputError(
                f"Line {number} of {path} is not a point: {lines[number - 1]:.60}"
            ) from None
        if given == 0:
            raise InputError(f"Line {number} of {path} has a {size} of 0.")
        planes: Planes = {-1 - n: round(index) for n, index in enumerate(stack)}
        if not napari_axes and "z" in row:
            planes = {"": round(_number(row["z"], delimiter))}
        yield Point(x, y, 2 * given if given and size == "radius" else given, planes)


def _number(cell: str, delimiter: str) -> float:
    """Return a cell's number. A comma is a decimal point unless it is the delimiter."""
    cell = cell.strip().strip('"').replace("\u2212", "-")
    return float(cell if delimiter == "," else cell.replace(",", "."))
