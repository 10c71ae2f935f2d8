"""Columns of numbers from a CSV file, however a spreadsheet, an instrument or a plot digitiser saved it."""

import csv
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from irs_wpcn.support.errors import InputError, unknown_name
from irs_wpcn.support.text_files import read_text

_MAX_MEBIBYTES = 4
_DELIMITERS = "\t;|, "
_NUMBER = re.compile(r"'?([-+]? ?(?:[.,]?\d[\d.,]*(?:e[-+]?\d+)?|nan|inf(?:inity)?)) ?(%|°|[a-zµμ]{1,4})?", re.I)
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|!|//)")  # a spreadsheet's #REF! is a faulty cell
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(\{}\d{{3}})+"


class Column(NamedTuple):
    """One column of a table. Its `name` is its header with any row of units, or "" where there is none."""

    name: str
    cells: list[str]
    values: list[float]
    """NaN where a cell is no number."""
    units: list[str]
    """What follows the number in each cell."""
    lines: list[int]

    def take(self, rows: list[int]) -> "Column":
        """The column at these rows."""
        return Column(self.name, *([part[row] for row in rows] for part in self[1:]))  # type: ignore[arg-type]


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _is_data(row: list[str]) -> bool:
    """Whether a row starts with a number or holds a bare one. A header may hold one with a unit, such as 868 MHz."""
    return bool(_count_numbers(row[:1])) or any(match and not match[2] for match in map(_NUMBER.fullmatch, row))


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    if delimiter == " ":  # a unit in brackets stays with its name
        return [re.split(r"\s+(?![\s(\[])", line.strip()) for line in lines]
    rows = (next(csv.reader([line], delimiter=delimiter, skipinitialspace=delimiter != "\t")) for line in lines)
    return [[cell.strip() for cell in row] for row in rows]


def _decimal_mark(numbers: list[str]) -> str:
    """The mark that some number uses where it cannot group thousands. Failing that, the only one in use."""
    used = [mark for mark in ".," if any(mark in number for number in numbers)]
    for mark in used:
        if any(
            re.search(rf"\{mark}\d*(e.*)?$", n, re.I) and not re.fullmatch(_GROUPED.format(mark), n) for n in numbers
        ):
            return mark
    return used[0] if used else "."


def _value(number: str, mark: str) -> float:
    other = "," if mark == "." else "."
    if re.fullmatch(_GROUPED.format(other), number.split(mark)[0]):
        number = number.replace(other, "")
    try:
        return float(number.replace(",", ".").replace(" ", ""))
    except ValueError:
        return math.nan


def _names(above: list[list[str]], width: int) -> list[str]:
    """The header is the last row above the numbers that fills two cells, with the one before if this holds units."""
    rows = [[*row, *[""] * width][:width] for row in above if any(row)]
    is_units = rows and all(
        re.fullmatch(r"[(\[]?(.?w|db.?|%|°|deg\w*|rad\w*|.?hz|.?v|-|)[)\]]?", cell, re.I) for cell in rows[-1]
    )
    units = rows.pop() if is_units else [""] * width
    header = next((row for row in reversed(rows) if sum(map(bool, row)) >= 2), [""] * width)
    return [f"{name} {unit}".strip() for name, unit in zip(header, units, strict=True)]


def _plain(name: object) -> str:
    return re.sub(r"[\W_]+", "_", str(name).lower()).strip("_")


def _select(columns: list[Column], where: Mapping[str, Any]) -> list[Column]:
    if not isinstance(where, Mapping):
        raise InputError(f"where must map a column to a value, as in {{'frequency_mhz': 868}}, not {where!r}")
    for name, wanted in where.items():
        column = next((column for column in columns if f"{_plain(column.name)}_".startswith(f"{_plain(name)}_")), None)
        if column is None:
            raise unknown_name("column", name, [column.name for column in columns])
        text = str(wanted).strip().lower()
        rows = [
            row
            for row, (cell, value) in enumerate(zip(column.cells, column.values, strict=True))
            if cell.lower() == text or math.isclose(value, _value(text, "."))
        ]
        if not rows:
            raise InputError(f"no row has {column.name} {wanted}; its values are {distinct(column)}")
        columns = [column.take(rows) for column in columns]
    return columns


def distinct(column: Column) -> str:
    """A column's values, for a message."""
    values = list(dict.fromkeys(column.cells))
    return ", ".join(values[:12]) + ", ..." * (len(values) > 12)


def read_columns(path: Path, where: Mapping[str, Any] | None = None) -> list[Column]:
    """Return the columns of the rows that match `where`. Titles, comments, footers and empty rows are passed over."""
    lines = read_text(path, "a table", _MAX_MEBIBYTES).split("\n")
    commented = [bool(_COMMENT.match(line)) for line in lines]
    lines = [line.lstrip("#%!/ ") if comment else line for line, comment in zip(lines, commented, strict=True)]
    splits = (_split(lines, delimiter) for delimiter in _DELIMITERS)
    rows = max(splits, key=lambda rows: sum(2 * _count_numbers(row) > max(2, sum(map(bool, row)) - 2) for row in rows))
    numeric = [line for line, row in enumerate(rows) if _count_numbers(row) >= 2 and not commented[line]]
    if not numeric:
        raise InputError("no row holds two numbers; a table needs two columns, separated by commas, semicolons or tabs")
    first, last = numeric[0], max(line for line, row in enumerate(rows) if _count_numbers(row) and not commented[line])
    while first and not commented[first - 1] and _is_data(rows[first - 1]):
        first -= 1  # a row with a gap is still a row, and is refused later by its line
    kept = [line for line in range(first, last + 1) if any(rows[line]) and not commented[line]]
    width = max(len(rows[line]) for line in kept)
    body = [[*rows[line], *[""] * width][:width] for line in kept]
    if len(body) <= 3 < width and all(_count_numbers(row[1:]) == width - 1 > _count_numbers(row) - 1 for row in body):
        names, by_column, kept = [row[0] for row in body], [row[1:] for row in body], [first] * (width - 1)
    else:
        above = [row for line, row in enumerate(rows[:first]) if not commented[line] or len(row) == width]
        names, by_column = _names(above, width), [list(cells) for cells in zip(*body, strict=True)]
    matches = [[_NUMBER.fullmatch(cell) for cell in cells] for cells in by_column]
    mark = _decimal_mark([match[1] for column in matches for match in column if match])
    columns = [
        Column(
            name,
            cells,
            [_value(match[1], mark) if match else math.nan for match in found],
            [(match[2] or "") if match else "" for match in found],
            [line + 1 for line in kept],
        )
        for name, cells, found in zip(names, by_column, matches, strict=True)
        if any(cells)
    ]
    return columns if where is None else _select(columns, where)
