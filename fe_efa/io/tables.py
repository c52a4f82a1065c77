"""Columns of CSV files and curves of LAS logs."""

import csv
import io
import logging
import re
from collections import Counter
from pathlib import Path

import numpy as np

from fe_efa import limits
from fe_efa.arrays import Array
from fe_efa.errors import InputError, suggestion, warn
from fe_efa.io.text import read_text

_NUMBER = re.compile(r"[+-]?(\d[\d.,' ]*|[.,]\d+)([eEdD][+-]?\d+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+") for mark in ".,"}
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_NULLS = (-999.25, -999.0, -9999.0, -99999.0, -9999.25, -999.99)
Column = str | int | None


def read_las(path: Path, column: Column) -> tuple[Array, Array]:
    """The depths and the values of a curve; missing values are NaN."""
    import lasio

    text = read_text(path, "the file", limits.TABLE_BYTES)
    logging.getLogger("lasio").setLevel(logging.ERROR)
    log = lasio.read(io.StringIO(text), engine="normal")
    names = [curve.mnemonic for curve in log.curves]
    if len(names) < 2 or not len(log.index):
        raise InputError("it holds no curve")
    depth = np.asarray(log.index, dtype=float)
    stop = log.well["STOP"].value if "STOP" in log.well else None
    if isinstance(stop, int | float | np.number) and len(depth) > 1:
        step = np.abs(np.diff(depth)).max()
        if not depth.min() - 1.5 * step <= stop <= depth.max() + 1.5 * step:
            raise InputError(
                f"it is cut short: its header promises data to {stop:g}, but they end at "
                f"{depth[-1]:g}"
            )
    return depth, np.asarray(log.curves[_find(column, [names], len(names), 0)].data, dtype=float)


def read_csv(
    path: Path, column: Column, coordinate: Column, spaced: bool, decimal: str | None
) -> tuple[Array | None, Array]:
    """The coordinates, if there are any, and the values of a column; missing values are NaN.

    Without a given spacing, the first column holds the coordinates.
    """
    lines = [
        (n, line)
        for n, line in enumerate(read_text(path, "the file", limits.TABLE_BYTES).split("\n"), 1)
    ]
    lines = [
        (n, line)
        for n, line in lines
        if line.strip(" \t,;|") and not line.lstrip().startswith("sep=")
    ]
    delimiter = _delimiter([line for _, line in lines], decimal)
    rows = [(n, _cells(line, delimiter)) for n, line in lines]
    width = Counter(len(cells) for _, cells in rows[-200:]).most_common(1)[0][0] if rows else 0
    start = next(
        (k for k, (_, cells) in enumerate(rows) if len(cells) == width and _is_data(cells)), None
    )
    if start is None:
        raise InputError("it holds no rows of numbers")
    headers = [cells for _, cells in rows[:start]]
    data = [
        (n, cells)
        for n, cells in rows[start:]
        if not cells[0].startswith("#") or cells[0].lower() in _MISSING
    ]
    for n, cells in data:
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"line {n} has {len(cells)} columns, not {width}: is the file cut short?"
            )
    filled = [k for k in range(width) if any(cells[k] for _, cells in data)]
    whole = (
        delimiter == ","
        and width == 2
        and not headers
        and not any("." in c for _, cells in data for c in cells)
    )
    if whole and spaced and column is None and decimal is None:
        raise InputError(
            f'line {data[0][0]} may be two columns or one number: give column, or decimal = ","'
        )
    first = (
        _find(coordinate, headers, width, None)
        if coordinate is not None
        else None
        if spaced
        else filled[0]
    )
    wanted = _find(column, headers, width, first, filled)
    if wanted == first:
        raise InputError(
            "it has no column of coordinates: give spacing, or name the coordinate column"
        )
    mark = decimal or _decimal_mark([(n, cells[k]) for n, cells in data for k in filled])
    columns = [
        np.array([_number(n, cells[k], mark) for n, cells in data]) if k is not None else None
        for k in (first, wanted)
    ]
    assert columns[1] is not None
    return columns[0], np.where(np.isin(columns[1], _NULLS), np.nan, columns[1])


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.replace("\u2212", "-").replace("\xa0", " ").replace("\u202f", " ")
    cells = (
        line.split()
        if delimiter == " "
        else next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    )
    return [cell.strip() for cell in cells]


def _is_data(cells: list[str]) -> bool:
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    return numbers > 0 and 2 * numbers >= sum(cell.lower() not in _MISSING for cell in cells)


def _delimiter(lines: list[str], decimal: str | None) -> str:
    """The separator that the last lines agree on; a comma comes last, as it may be decimal."""
    tail = lines[len(lines) // 2 :][-50:]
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


def _find(
    column: Column,
    headers: list[list[str]],
    width: int,
    taken: int | None,
    filled: list[int] | None = None,
) -> int:
    """The index of a column given by name or by its number from 1, or of the only one there is."""
    names = next((row for row in headers if len(row) >= width), [str(k + 1) for k in range(width)])
    if column is None:
        free = [k for k in filled or range(width) if k != taken]
        if len(free) > 1:
            raise InputError(
                f"it has several columns, so give column: {', '.join(names[k] for k in free)}"
            )
        return free[0] if free else 0
    if isinstance(column, int):
        if not 1 <= column <= width:
            raise InputError(f"it has columns 1 to {width}, not {column}")
        return column - 1
    for simplify in (str, str.lower, lambda name: re.sub(r"\s*[(\[].*|[\s_-]", "", name.lower())):
        for row in reversed(headers):
            matches = [
                k for k, name in enumerate(row[:width]) if simplify(name) == simplify(column)
            ]
            if len(matches) > 1:
                raise InputError(
                    f"it has {len(matches)} columns called '{column}': give its number"
                )
            if matches and len(row) >= width:
                return matches[0]
    raise InputError(f"it has no column '{column}'; {suggestion(column, names)}")


def _decimal_mark(cells: list[tuple[int, str]]) -> str:
    """The mark that some number shows to be decimal. 1,234 alone could be either."""
    numbers = [(n, cell) for n, cell in cells if _NUMBER.fullmatch(cell)]
    for _, cell in numbers:
        mark = max(".,", key=cell.rfind)
        if mark in cell and cell.count(mark) == 1 and not _GROUPED[mark].fullmatch(cell):
            return mark
    for n, cell in numbers:
        if "," in cell:
            raise InputError(
                f"line {n}: the comma in {cell} may be decimal or group thousands: give decimal = "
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


def regular(
    coordinates: Array | None, values: Array, name: str
) -> tuple[Array, int, float | None, float | None]:
    """Values at equal rising steps, the number of rows dropped in front, origin and spacing."""
    if coordinates is not None:
        if not np.isfinite(coordinates).all():
            raise InputError(
                f"row {np.argmin(np.isfinite(coordinates)) + 1} of the data has no coordinate"
            )
        order = np.argsort(coordinates)
        coordinates, values = coordinates[order], values[order]
        for repeated in coordinates[1:][np.diff(coordinates) == 0]:
            raise InputError(f"the coordinate {repeated:g} occurs twice")
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < 2:
        raise InputError("the column has fewer than two values")
    x = known.astype(float) if coordinates is None else coordinates[known]
    step = float(np.median(np.diff(x)))
    count = round((x[-1] - x[0]) / step) + 1
    if (
        abs(count - len(x)) <= 0.01 * len(x)
        and np.abs(x - np.linspace(x[0], x[-1], len(x))).max() <= 0.2 * step
    ):
        count, values = len(x), values[known]
    else:
        step = min(step, 1.0) if coordinates is None else max(float(np.diff(x).min()), step / 4)
        count = round((x[-1] - x[0]) / step) + 1
        limits.require_memory(32 * count, "resampling the column", "remove the outlying rows")
        gaps = known[-1] - known[0] + 1 - len(known)
        fault = f"{gaps} missing values" if gaps else "unequal steps"
        warn(f"{name} has {fault}; it is interpolated linearly to equal steps")
        values = np.interp(np.linspace(x[0], x[-1], count), x, values[known])
    if coordinates is None:
        return values, int(known[0]), None, None
    return values, 0, float(x[0]), float(x[-1] - x[0]) / (count - 1)
