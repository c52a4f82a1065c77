"""Columns of CSV files."""

import csv
import itertools
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from fe_efa.errors import InputError, suggestion, warn
from fe_efa.io.read.data.contents import Column, Contents, Request
from fe_efa.io.read.data.logs import regular
from fe_efa.io.read.data.text import read_text
from fe_efa.io.read.data.units import is_unit
from fe_efa.support import limits
from fe_efa.support.arrays import Array

_NUMBER = re.compile(r"[+-]?(\d[\d.,' ]*|[.,]\d+)([eEdD][+-]?\d+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+") for mark in ".,"}
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_COORDINATES = ("depth", "dept", "md", "tvd", "z", "x", "y", "position", "distance")
_QUOTED = re.compile(r'(?<![^\n,;\t|])"(?:[^"]|"")*"(?![^\n,;\t|])')
# A cell in which a number went wrong: a typing error, an overflow, a spreadsheet's error.
_FAULTY = re.compile(r"[<>~+-]?\.?\d[^\s/]*|[*?#]+|#[A-Z/0]+[!?]|err(or)?|[+-]?inf", re.I)
# Dates with times, and free text, whose blanks and punctuation do not separate columns.
_NO_NUMBERS = re.compile(r'\d+[-/.]\d+[-/.]\d+[ T]\d+:[\d:]+|"[^\W\d][^"]*"|(?<=[a-z]); (?=[a-z])')
Row = tuple[int, list[str]]  # the row's line number, and its cells


def read_csv(path: Path, request: Request) -> Contents:
    """Read a CSV column against the coordinates in another, or with a spacing against its rows."""
    column = request.column
    coordinate = request.coordinate
    decimal = request.decimal
    spaced = request.has_spacing
    text = read_text(path, "the file", limits.TABLE_BYTES)
    delimiter, headers, data = _rows(text, decimal, column)
    width = min(len(cells) for _, cells in data)
    lines = np.array([n for n, _ in data])
    filled = [k for k in range(width) if any(cells[k] for _, cells in data)]
    whole = not any("." in cell for _, cells in data for cell in cells)
    if (
        (delimiter, width, headers, column, decimal) == (",", 2, [], None, None)
        and whole
        and spaced
    ):
        raise InputError(
            f'line {lines[0]} may be two columns or one number: give column, or decimal = ","'
        )
    if width == 1 and len(set(np.diff(lines))) > 1:
        warn(f"{path.name} has empty lines among its values; they are skipped, not counted as gaps")
    if headers and not headers[-1][0] and filled[0] == 0 and len(filled) > (1 if spaced else 2):
        filled = filled[1:]  # the row numbers of a data frame
    first = None if coordinate is None else find_column(coordinate, headers, width, None)
    if first is None and not spaced:
        first = _coordinate_column(headers, filled)
    wanted = find_column(column, headers, width, first, filled)
    if wanted == first:
        raise InputError(
            "it has no column of coordinates: give spacing, or name the coordinate column"
        )
    mark = decimal or _decimal_mark([(n, cells[k]) for n, cells in data for k in filled], delimiter)

    def numbers(k: int) -> Array:
        return np.array([_number(n, cells[k], mark) for n, cells in data])

    if first is None:
        return replace(regular(None, numbers(wanted), path.name), unit=_unit(headers, wanted))
    contents = regular(numbers(first), numbers(wanted), path.name)
    return replace(contents, unit=_unit(headers, wanted), length_unit=_unit(headers, first))


def read_wavelet(path: Path) -> Array:
    """Read a wavelet's times and values (2, n) from the columns t and w, or from the only two."""
    delimiter, headers, data = _rows(read_text(path, "the file", limits.TABLE_BYTES), None, None)
    width = min(len(cells) for _, cells in data)
    names = [_bare(name) for name in (headers or [[]])[0]]
    columns = [k for k in range(width) if any(cells[k] for _, cells in data)]
    if {"t", "w"} <= set(names):
        columns = [names.index("t"), names.index("w")]
    elif len(columns) != 2:
        raise InputError(f"it needs the two columns t and w, and has {len(columns)}")
    elif names and names[columns[1]] in ("t", "time"):
        columns.reverse()
    mark = _decimal_mark([(n, cells[k]) for n, cells in data for k in columns], delimiter)
    return np.array([[_number(n, cells[k], mark) for n, cells in data] for k in columns])


def _coordinate_column(headers: list[list[str]], filled: list[int]) -> int:
    """The filled column whose name is likeliest to be that of a coordinate, or else the first."""
    for name, k in itertools.product(_COORDINATES, filled):
        names = [_bare(row[k]) for row in headers]
        if any(
            own == name or (own.startswith(name) and is_unit(own[len(name) :])) for own in names
        ):
            return k
    return filled[0]


def _unit(headers: list[list[str]], column: int) -> str | None:
    """A column's unit: what stands in brackets after its name, or in a row of units below that."""
    for k, row in reversed(list(enumerate(headers))):
        if found := re.search(r"[(\[]\s*(.+?)\s*[)\]]$", row[column]):
            return found[1]
        if k and is_unit(row[column]):
            return row[column]
    return None


def _lines(text: str) -> list[tuple[int, str]]:
    """The non-empty lines, with their numbers. A line break within quotes does not end a line."""
    joined = _QUOTED.sub(lambda cell: cell[0].replace("\n", "\0"), text)
    lines = []
    number = 1
    for line in joined.split("\n"):
        if line.strip(" \t,;|") and not line.startswith("sep="):
            lines.append((number, line.replace("\0", " ")))
        number += 1 + line.count("\0")
    return lines


def _rows(text: str, decimal: str | None, column: Column) -> tuple[str, list[list[str]], list[Row]]:
    """Split CSV text into its delimiter, its possible header rows, and its data rows."""
    lines = _lines(text)
    delimiter = _delimiter([line for _, line in lines], decimal)
    rows = [(n, _cells(line, delimiter)) for n, line in lines]
    width = Counter(len(cells) for _, cells in rows[-200:]).most_common(1)[0][0] if rows else 0
    sample = [cells for _, cells in rows[len(rows) // 2 :][:50] if len(cells) == width]
    numeric = [k for k in range(width) if _holds_numbers([cells[k] for cells in sample])]

    def is_valid(cells: list[str]) -> bool:
        if len(cells) < width or any(cells[width:]):
            return False
        own = [cells[k] for k in numeric]
        return not _words(own) and any(map(_NUMBER.fullmatch, own))

    start = next((k for k, (_, cells) in enumerate(rows) if is_valid(cells)), None)
    if start is None:
        raise InputError("it holds no rows of numbers")
    while start and _is_faulty_data([cells for _, cells in rows[:start]], width, column):
        start -= 1
    # "#REF!" is a spreadsheet's error, not a comment.
    data = [
        (n, cells) for n, cells in rows[start:] if not re.match(r"#(?![A-Z/0]+[!?]|N/A)", cells[0])
    ]
    for n, cells in data:
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"line {n} has {len(cells)} columns, not {width}: is the file cut short?"
            )
    titles = (re.sub(r"^\s*[#%]+\s*", "", line) for _, line in lines[:start])
    if delimiter == " ":
        titles = (
            re.sub(r"\s+(?=[(\[])", "", line) for line in titles
        )  # a unit belongs to its name
    headers = [
        cells[:width]
        for line in titles
        if len(cells := _cells(line, delimiter)) >= width and not any(cells[width:])
    ]
    return delimiter, headers, data


def _holds_numbers(cells: list[str]) -> bool:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) >= max(_words(cells), 1)


def _is_faulty_data(above: list[list[str]], width: int, column: Column) -> bool:
    """Whether the last row `above` the valid data is a faulty row of data rather than a header."""
    *earlier, cells = above
    names = {_bare(cell) for cell in cells}
    if not _NUMBER.fullmatch(str(column)) and _bare(str(column)) in names - _MISSING:
        return False
    if names & set(_COORDINATES) or names == {""} or 2 * sum(map(is_unit, cells)) > len(cells):
        return False
    is_under_names = any(len(row) == width and _words(row) == width for row in earlier)
    if any(_NUMBER.fullmatch(cell) for cell in cells):
        return len(cells) == width or (is_under_names and _is_data(cells))

    def is_no_name(cell: str) -> bool:
        number, _, rest = cell.partition(" ")
        has_remark = _NUMBER.fullmatch(number) and (is_unit(rest) or rest.startswith("#"))
        is_mistyped = is_under_names and re.fullmatch(r"\S?[\d.]{3,}\S?", cell)
        return (
            bool(_FAULTY.fullmatch(cell) or has_remark or is_mistyped) or cell.lower() in _MISSING
        )

    return len(cells) == width and all(map(is_no_name, cells))


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.replace("\u2212", "-").replace("\xa0", " ").replace("\u202f", " ")
    if delimiter == " ":
        return line.split()
    return [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    ]


def _words(cells: list[str]) -> int:
    """The number of cells that are neither numbers nor markers of missing data."""
    return sum(not _NUMBER.fullmatch(cell) and cell.lower() not in _MISSING for cell in cells)


def _bare(name: str) -> str:
    """A column's name in lower case, without spaces and unit."""
    return re.sub(r"\s*[(\[].*|[\s_-]", "", name.lower())


def _is_data(cells: list[str]) -> bool:
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    return numbers > 0 and 2 * numbers >= sum(cell.lower() not in _MISSING for cell in cells)


def _delimiter(lines: list[str], decimal: str | None) -> str:
    """The separator that the last lines agree on. A comma is tried last, as it may be decimal."""
    tail = [_NO_NUMBERS.sub("text", line) for line in lines[len(lines) // 2 :][-50:]]
    for delimiter in ";\t|":
        if sum(delimiter in line for line in tail) > len(tail) / 2:
            return delimiter
    if not any(re.search(r"\d +[-+\d.]", line) for line in tail) or any(
        ", " in line for line in tail
    ):
        # Under a header of one name, "1,5" is one number.
        header = next((line for line in reversed(lines) if not _is_data(_cells(line, ","))), ",")
        lone = "," not in header and all(
            _NUMBER.fullmatch(line.strip()) and line.count(",") <= 1 and "." not in line
            for line in tail
        )
        return ";" if lone or (decimal == "," and '"' not in "".join(tail)) else ","
    return (
        " "
        if sum("," in line for line in tail) == 0 or not any("." in line for line in tail)
        else ","
    )


def find_column(
    column: Column,
    headers: list[list[str]],
    width: int,
    taken: int | None,
    filled: list[int] | None = None,
) -> int:
    """The index of a column given by name or by its number from 1.

    Without `column` it is the only one of the `filled` columns that is not `taken` for the
    coordinates.
    """
    names = headers[0] if headers else [str(k + 1) for k in range(width)]
    if column is None:
        free = [k for k in filled or range(width) if k != taken]
        if len(free) > 1:
            raise InputError(
                f"it has several columns, so give column: {', '.join(names[k] for k in free)}"
            )
        return free[0] if free else taken or 0
    if isinstance(column, int):
        if not 1 <= column <= width:
            raise InputError(f"it has columns 1 to {width}, not {column}")
        return column - 1
    for simplify in (str, str.lower, _bare):
        for row in reversed(headers):
            matches = [k for k, name in enumerate(row) if simplify(name) == simplify(column)]
            if len(matches) > 1:
                raise InputError(
                    f"it has {len(matches)} columns called '{column}': give its number"
                )
            if matches:
                return matches[0]
    raise InputError(f"it has no column '{column}'; {suggestion(column, names)}")


def _decimal_mark(cells: list[tuple[int, str]], delimiter: str) -> str:
    """The decimal mark, as some number in the cells shows it. 1,234 alone is ambiguous."""
    numbers = [(n, cell) for n, cell in cells if _NUMBER.fullmatch(cell)]
    for _, cell in numbers:
        mark = max(".,", key=cell.rfind)
        if mark in cell and cell.count(mark) == 1 and not _GROUPED[mark].fullmatch(cell):
            return mark
    for n, cell in numbers:
        if "," in cell or ("." in cell and delimiter == ";"):
            raise InputError(
                f"line {n}: the mark in {cell} may be decimal or group thousands: give decimal = "
                '"," or "."'
            )
    return "."


def _number(line: int, cell: str, mark: str) -> float:
    if cell.lower() in _MISSING:
        return np.nan
    whole, _, fraction = cell.replace("'", "").replace(" ", "").partition(mark)
    other = "," if mark == "." else "."
    if _GROUPED[other].fullmatch(whole):
        whole = whole.replace(other, "")
    try:
        if _NUMBER.fullmatch(cell):
            return float((f"{whole}.{fraction}" if fraction else whole).lower().replace("d", "e"))
    except ValueError:
        pass
    raise InputError(f"line {line}: '{cell}' is not a number with the decimal mark '{mark}'")
