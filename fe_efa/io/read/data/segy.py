"""Models in SEG-Y files: a line of traces, or a cube."""

import itertools
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fe_efa.errors import InputError, note, warn
from fe_efa.io.read.data.contents import Contents, Request
from fe_efa.support import limits
from fe_efa.support.arrays import Array
from fe_efa.support.environment import optional_module

# Byte positions in a trace's header, counted from 1 as the standard does: of the inline and
# crossline numbers, and (`_POSITIONS`) of a trace's coordinates.
_STANDARD = (189, 193)
_USUAL = [_STANDARD, (9, 21), (221, 21), (17, 13), (9, 13), (5, 21)]
_OTHERS = (5, 9, 13, 17, 21, 25, 181, 185, 73, 77, 81, 85, 189, 193, 197, 221, 225)
_POSITIONS = [(181, 185), (73, 77), (81, 85), _STANDARD, (21, 21)]
_HEADER = 240
_ADVICE = "name the bytes of its inline and crossline numbers, as in header_bytes = [9, 21]"
RowNumbers = Callable[[int], Array]  # every trace's number at a byte of its header


def read_segy(path: Path, request: Request) -> Contents:
    """Read a SEG-Y model as a line of traces (x, depth), or a cube (inline, crossline, depth)."""
    segyio = optional_module("segyio", "segyio", "SEG-Y files")
    limits.require_memory(2 * path.stat().st_size, "the SEG-Y file", "convert it to .npy")
    with path.open("rb") as file:
        file.seek(3224)
        code = file.read(2)
    endian = "little" if len(code) == 2 and code[0] and not code[1] else "big"
    with segyio.open(path, ignore_geometry=True, endian=endian) as segy:
        traces = np.array(segy.trace.raw[:]).reshape(segy.tracecount, -1)
        numbers = _numbers(path, segy, endian, set(segyio.tracefield.keys.values()))
    places = request.header_bytes
    if places is None:
        places = _find_line_numbers(numbers, path.name)
    elif len(places) not in (0, 2) or not all(1 <= byte <= _HEADER - 3 for byte in places):
        raise InputError(f"header_bytes needs two numbers from 1 to {_HEADER - 3}, or none")
    if not places:
        return Contents(traces)
    return Contents(_cube(traces, places, numbers, path.name))


def _numbers(path: Path, segy: Any, endian: str, fields: set[int]) -> RowNumbers:
    """A function that reads the integer at a given byte of every trace's header.

    An integer has four bytes, or two if the standard's `fields` have one of that width there.
    """
    start = 3600 + 3200 * segy.ext_headers
    stride = (path.stat().st_size - start) // segy.tracecount
    headers = np.memmap(path, np.uint8, "r", start, (segy.tracecount, stride))

    @cache
    def at(byte: int) -> Array:
        width = 2 if {byte, byte + 2} <= fields else 4
        kind = f"{'<' if endian == 'little' else '>'}i{width}"
        return np.array(headers[:, byte - 1 : byte - 1 + width]).view(kind).ravel().astype(int)

    return at


def _find_line_numbers(numbers: RowNumbers, name: str) -> Sequence[int]:
    """The two header bytes that hold a cube's inline and crossline numbers; none for a 2D line."""
    for places in [*_USUAL, *itertools.combinations(_OTHERS, 2)]:
        if _span_an_area(*map(numbers, places)):
            if places != _STANDARD:
                note(f"{name} is a cube, with its line numbers at the bytes {list(places)}")
            return places
    for byte in (_STANDARD[0], 9):
        lengths = np.diff(np.flatnonzero(np.diff(numbers(byte), prepend=np.nan, append=np.nan)))
        if len(lengths) > 1 and np.median(lengths) > 2:
            warn(
                f"{name} is read as one line, but the number at the byte {byte} of its headers "
                f"makes {len(lengths)} lines of it. If it is a cube, {_ADVICE}; if all is well, "
                "set header_bytes = []"
            )
            return []
    for places in _POSITIONS:
        steps = np.hypot(*(np.diff(numbers(byte)) for byte in places))
        if len(steps) > 1 and np.median(steps) > 0:
            if steps.max() > 1.75 * np.median(steps) or steps.min() == 0:
                warn(
                    f"{name} is read as one line of evenly spaced traces, but the positions in its "
                    f"headers jump after trace {np.abs(steps - np.median(steps)).argmax() + 1}. "
                    f"If it is a cube, {_ADVICE}; if all is well, set header_bytes = []"
                )
            break
    return []


def _span_an_area(first: Array, second: Array) -> bool:
    """Whether two header numbers can be the inline and crossline numbers of a cube.

    Their pairs must be mostly distinct, and more than a single path through their lattice would
    have.
    """
    lines = len(np.unique(first)) + len(np.unique(second))
    if lines > len(first):
        return False
    pairs = len(np.unique(first * 2**32 + second))
    return pairs >= lines and 2 * pairs > len(first)


def _cube(traces: Array, places: Sequence[int], numbers: RowNumbers, name: str) -> Array:
    """Arrange the traces by the line numbers at the bytes `places`; neighbours fill any gaps."""
    from scipy.ndimage import distance_transform_edt

    lines = [numbers(byte) for byte in places]
    rows, columns = map(_line_indices, lines)
    shape = (int(rows.max()) + 1, int(columns.max()) + 1)
    if shape[0] * shape[1] > 10 * len(traces):
        raise InputError(f"the numbers at the bytes {list(places)} lie on no grid: {_ADVICE}")
    which = np.full(shape, -1)
    which[rows, columns] = np.arange(len(traces))
    hidden = np.flatnonzero(which[rows, columns] != np.arange(len(traces)))
    if len(hidden):
        raise InputError(
            f"several traces have the inline {lines[0][hidden[0]]} and the crossline "
            f"{lines[1][hidden[0]]} at the bytes {list(places)}. A model has one; or {_ADVICE}"
        )
    if missing := int((which < 0).sum()):
        warn(
            f"{name} lacks {missing} of the {shape[0]} by {shape[1]} traces of its cube; the "
            "nearest ones stand in for them"
        )
        which = which[tuple(distance_transform_edt(which < 0, return_indices=True)[1])]
    return traces[which.ravel() if 1 in shape else which]


def _line_indices(numbers: Array) -> Array:
    """The index along an axis for each line number. Lines listed downwards keep that order."""
    distinct, first_seen = np.unique(numbers, return_index=True)
    if len(distinct) == 1:
        return np.zeros(len(numbers), dtype=int)
    gaps = np.diff(distinct)
    # Coordinates, which may stand in for line numbers, are rounded.
    places = np.append(0, np.cumsum(np.round(gaps / gaps.min()))).astype(int)
    if np.mean(np.diff(first_seen) < 0) > 0.5 and _is_sorted(numbers):
        places = places[-1] - places
    return places[np.searchsorted(distinct, numbers)]


def _is_sorted(numbers: Array) -> bool:
    """Whether the numbers fall throughout, except where they jump back to the start of a line."""
    changes = np.diff(numbers)
    return bool((changes[changes > 0] > np.ptp(numbers) / 2).all())
