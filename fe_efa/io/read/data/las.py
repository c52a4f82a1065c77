"""Curves of LAS well logs.

lasio reads the header. The rows are parsed here, so that an error can name its line.
"""

import io
import logging
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fe_efa.errors import InputError, warn
from fe_efa.io.read.data.contents import Contents, Request
from fe_efa.io.read.data.logs import is_known, regular
from fe_efa.io.read.data.tables import find_column
from fe_efa.io.read.data.text import read_text
from fe_efa.support import limits
from fe_efa.support.arrays import Array

Line = tuple[int, list[str]]  # the line's number, and its cells
_DATA = re.compile(r"^[ \t]*~(?:A|Log_Data).*\n?", re.M | re.I)
_ITEM = re.compile(r"\s*(?:[~#]|$|[^\s.:]+\s*\.|[^.:]+\..*:)")  # as in MNEM.UNIT VALUE : TEXT
_NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][+-]?\d+)?")
_MISTYPED = re.compile(rf"(?!{_NUMBER.pattern}$).*\d.*")
# Fixed-width columns run into each other where one is full, or has overflowed into stars.
_RUN_ON = re.compile(r"(?<=\d)(?=-\d*\.\d|\*)|(?<=\*)(?=[-\d])")


def read_las(path: Path, request: Request) -> Contents:
    """Read the requested curve of a LAS file against depth, in the file's units."""
    text = read_text(path, "the file", limits.TABLE_BYTES)
    section = _DATA.search(text)
    if not section:
        raise InputError("it is cut short, or no LAS file: the section ~A is missing")
    header = _read_header(text[: section.start()])
    names = [curve.mnemonic for curve in header.curves]
    if len(names) < 2:
        raise InputError("it holds no curve")
    wanted = find_column(request.column, [names], len(names), 0)
    body = re.split(r"^[ \t]*~", text[section.end() :], maxsplit=1, flags=re.M)[0]
    lines = _lines(body, text.count("\n", 0, section.end()) + 1, len(names))
    wraps = "WRAP" in header.version and str(header.version["WRAP"].value).upper() == "YES"
    rows = _rows(lines, len(names), wraps, path.name)
    depth, values = (_column(rows, k, _well(header, "NULL")) for k in (0, wanted))
    if spoilt := [row[wanted] for row in rows if _MISTYPED.fullmatch(row[wanted])]:
        warn(f"{path.name} has cells that are no numbers, such as '{spoilt[0]}'; they are left out")
    if _ends_early(depth, header, path.name) and not body[-1].isspace():
        values[-1] = np.nan  # the last value may have lost digits
    contents = regular(*_once_at_each_depth(depth, values, path.name), path.name)
    length_unit = header.curves[0].unit or ("STRT" in header.well and header.well["STRT"].unit)
    return replace(
        contents, unit=header.curves[wanted].unit or None, length_unit=length_unit or None
    )


def _read_header(text: str) -> Any:
    """Parse the header without its stray lines, which lasio would take for curves or refuse."""
    import lasio

    logging.getLogger("lasio").setLevel(logging.ERROR)
    kept = "\n".join(line for line in text.split("\n") if _ITEM.match(line))
    kept = re.sub(r"(?im)^\s*~Log_Definition.*$", "~Curve", kept)
    return lasio.read(io.StringIO(kept), ignore_data=True, ignore_header_errors=True)


def _well(header: Any, key: str) -> float:
    """The number under `key` in the header's section ~Well, or NaN."""
    return _number(str(header.well[key].value)) if key in header.well else np.nan


def _number(cell: str) -> float:
    if not _NUMBER.fullmatch(cell):
        return np.nan
    return float(cell.replace(",", ".").lower().replace("d", "e"))


def _lines(body: str, first: int, width: int) -> list[Line]:
    """The data lines of `width` curves, numbered from `first`, without titles and comments."""
    texts = [
        (n, line)
        for n, line in enumerate(body.split("\n"), first)
        if re.search(r"(?<![\w.])[-+.]?\d", line) and not re.match(r"\s*#", line)
    ]
    # Commas are decimal marks if blanks separate the numbers and no points occur.
    sample = [line for _, line in texts[:50]]
    has_decimal_commas = any(re.search(r"\d[ \t;]+[-\d]", line) for line in sample) and not any(
        "." in line for line in sample
    )
    lines = [(n, _cells(line, has_decimal_commas, width)) for n, line in texts]
    return [(n, cells) for n, cells in lines if not _is_title(cells, width)]


def _cells(line: str, has_decimal_commas: bool, width: int) -> list[str]:
    line = re.sub(r'"[^"]*"', "text", line)
    if line.strip(" ").count("\t") == width - 1 > len(line.split()) - 1:  # with empty cells
        return [cell.strip() for cell in line.split("\t")]
    if "," in line and not has_decimal_commas:
        return [cell.strip() for cell in line.split(",")]
    return _RUN_ON.sub(" ", line.replace(";", " ")).split()


def _is_title(cells: list[str], width: int) -> bool:
    """Whether the line begins with a word, and is mostly words."""
    words = [bool(re.match(r"[^\W\d]", cell)) and cell.lower() != "nan" for cell in cells]
    return words[0] and 2 * sum(words) >= len(cells) and (len(cells) > 1 or width == 2)


def _rows(lines: list[Line], width: int, wraps: bool, name: str) -> list[list[str]]:
    """Join lines into one row for each depth. A row may wrap, whatever the header says."""
    lengths = [len(cells) for _, cells in lines]
    if not lines:
        raise InputError("it holds no curve")
    wraps = wraps or max(lengths) < width
    rows: list[list[str]] = []
    open_row: list[str] = []
    begins = 0  # the number of cells in the first line of a row
    for n, cells in lines:
        if cells[-1] == "" and len(open_row) + len(cells) != width:  # the line ends in a comma
            cells = cells[:-1]
        if not open_row:
            begins = begins or len(cells)
        is_last = n == lines[-1][0]
        fits = len(open_row) + len(cells) <= width and (bool(open_row) or len(cells) == begins)
        if not (fits or (is_last and len(cells) < width)) or (not wraps and begins != width):
            raise InputError(
                f"line {n} has {len(cells)} values, which do not make a row of its {width} curves"
            )
        open_row += cells
        if len(open_row) == width:
            rows.append(open_row)
            open_row = []
    if open_row:
        warn(f"{name} is cut short in its last row, which is left out")
    return rows


def _column(rows: list[list[str]], index: int, null: float) -> Array:
    values = np.array([_number(row[index]) for row in rows])
    return np.where(values == null, np.nan, values)


def _ends_early(depth: Array, header: Any, name: str) -> bool:
    """Whether the data end before the header's STOP depth; if so, a warning is issued."""
    stop = _well(header, "STOP")
    known = depth[is_known(depth)]
    if len(known) < 2 or stop == _well(header, "NULL") or not is_known(np.array(stop)):
        return False
    beyond = (stop - known[-1]) * np.sign(known[-1] - known[0])
    if beyond <= 1.5 * np.median(np.abs(np.diff(known))):
        return False
    warn(f"{name} may be cut short: its header has STOP {stop:g}, its data end at {known[-1]:g}")
    return True


def _once_at_each_depth(depth: Array, values: Array, name: str) -> tuple[Array, Array]:
    """The depths and values without rows that lack a depth, and averaged over repeated depths."""
    if lost := int((~is_known(depth) & is_known(values)).sum()):
        warn(f"{name} has rows without a depth ({lost}), which are left out")
    values = values[is_known(depth)]
    depth = depth[is_known(depth)]
    distinct, place = np.unique(depth, return_inverse=True)
    if len(distinct) == len(depth):
        return depth, values
    known = is_known(values)
    counts = np.bincount(place, known)
    means = np.bincount(place, np.where(known, values, 0)) / np.where(counts, counts, np.nan)
    differ = known & ~np.isclose(values, means[place], rtol=1e-12, atol=0)
    if differ.any():
        warn(f"{name} has different values at the depth {depth[differ][0]:g}; their mean is taken")
    return distinct, means
