"""Tables of points: napari's CSV, or one with the columns x and y, as a spreadsheet saves it."""

import csv
import math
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
#: The start of a comment. Spreadsheets' errors, such as #DIV/0! and #N/A, are cells instead.
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A|NV\b)")
#: A number such as 1.234, whose separator could mark thousands. Coordinates seldom reach 100,000.
_GROUPED_NUMBER = re.compile(r"-?[1-9]\d?[.,]\d{3}")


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
    _, delimiter, names = header = header_of(lines, path)
    if header.is_of_shapes:
        raise InputError(f"{path} holds napari's shapes, and not points. Save them as labels.")
    napari_axes = sorted((name for name in names if re.fullmatch(r"axis-\d", name)), reverse=True)
    size = next((name for name in ("diameter", "size", "radius") if name in names), None)
    used = [name for name in (*(napari_axes or "xyz"), size) if name in names]
    if repeated := [name for name in used if names.count(name) > 1]:
        raise InputError(f"{path} has several columns named {repeated[0]}. Keep one of them.")
    rows = _rows(lines, header, path)
    _refuse_thousands(rows, [names.index(name) for name in used], delimiter, path)
    for number, cells in rows.items():
        try:
            is_summary = cells[0].strip(" :").lower() in _SUMMARY_LABELS
            if is_summary or len(cells) < len(names) - 1 or any(cells[len(names) :]):
                raise ValueError
            pairs = zip(names, cells, strict=False)
            row = {name: _number(cell, delimiter) for name, cell in pairs if cell and name in used}
            x, y, *stack = (row[axis] for axis in napari_axes or "xy")
        except (KeyError, ValueError):
            raise InputError(
                f"Line {number} of {path} is not a point: {lines[number - 1]:.60}"
            ) from None
        given = row.get(size) if size else None
        if given == 0:
            raise InputError(f"Line {number} of {path} has a {size} of 0.")
        planes: Planes = {-1 - n: round(index) for n, index in enumerate(stack)}
        if "z" in row:
            planes = {"": round(row["z"])}
        yield Point(x, y, 2 * given if given and size == "radius" else given, planes)


def _rows(lines: Sequence[str], header: Header, path: Path) -> dict[int, list[str]]:
    """Return the cells of each row below the header, by the number of the row's first line."""
    # The added blank line gives an empty last row, unless a quoted cell has swallowed it.
    reader = csv.reader([*lines[header.line_number :], ""], delimiter=header.delimiter)
    rows, number = {}, header.line_number + 1
    for cells in reader:
        next_number = header.line_number + reader.line_num + 1
        if cells and next_number > len(lines) + 1:
            raise InputError(f'Line {number} of {path} has a " that is never closed. Remove it.')
        if "".join(cells).strip() and not _COMMENT.match(cells[0]):
            rows[number] = [cell.strip() for cell in cells]
        number = next_number
    return rows


def _refuse_thousands(
    rows: Mapping[int, list[str]], columns: Sequence[int], delimiter: str, path: Path
) -> None:
    """Refuse a table in which 1.234 or 1,234 may mean 1234, unless another number settles that.

    Spreadsheets that put semicolons between cells group thousands with points. Others use commas.
    """
    separator = "." if delimiter == ";" else ","
    suspects = [
        (number, cell)
        for number, cells in rows.items()
        for column, cell in enumerate(cells)
        if column in columns and separator in cell
    ]
    if suspects and all(_GROUPED_NUMBER.fullmatch(cell) for _, cell in suspects):
        raise InputError(
            f"Line {suspects[0][0]} of {path} has {suspects[0][1]}, which may have decimals or "
            "thousands. Save the table with no separator for thousands, and commas between cells."
        )


def _number(cell: str, delimiter: str) -> float:
    """Return a cell's finite number. A comma is a decimal point unless it is the delimiter."""
    cell = cell.strip('"').replace("\u2212", "-")
    if not math.isfinite(number := float(cell if delimiter == "," else cell.replace(",", "."))):
        raise ValueError(cell)
    return number
