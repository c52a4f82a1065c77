"""The sources, shots and receivers of a case file."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fe_efa.errors import InputError
from fe_efa.io.read import schema
from fe_efa.io.read.data.tables import read_wavelet
from fe_efa.model.instruments import (
    PointSource,
    Receiver,
    SampledWavelet,
    Transducer,
    require_frequency,
)
from fe_efa.model.problem import Source
from fe_efa.support import limits

_OF_A_LINE = ("start", "end", "count")
_OF_A_FACE = ("width", "normal", "focus")


def source_of(table: dict[str, Any], name: str = "source") -> Source:
    """The source that one table describes. `name` is "source" or "shot", for error messages."""
    if list(table) == ["f"]:
        return table["f"]
    if "f" in table or "at" not in table:
        raise InputError(f"each [[{name}]] needs either f alone, or at with a wavelet")
    table = table | {"wavelet": _wavelet(table.get("wavelet", "ricker"))}
    if not any(key in table for key in _OF_A_FACE):
        return PointSource(**table)
    if missing := [key for key in _OF_A_FACE[:2] if key not in table]:
        raise InputError(f"{name}.{missing[0]} is missing: a transducer needs a width and a normal")
    transducer = Transducer(**table)
    require_frequency(transducer)
    return transducer


def _wavelet(given: Any) -> Any:
    if isinstance(given, dict):
        try:
            return SampledWavelet.of(read_wavelet(Path(given["file"])))
        except InputError as error:
            raise InputError(f"the wavelet {given['file']}: {error}") from None
    name = re.sub(r"[\s_-]", "", str(given).lower())
    return name if name in ("ricker", "toneburst") else given


def shots_of(tables: list[dict[str, Any]]) -> list[Source]:
    """The shots of the [[shot]] tables, each of which gives one shot or a line of them."""
    shots: list[Source] = []
    for table in tables:
        line = {key: table[key] for key in _OF_A_LINE if key in table}
        if not line:
            shots.append(source_of(table, "shot"))
            continue
        if len(line) < len(_OF_A_LINE) or "at" in table:
            raise InputError("a line of shots needs start, end and count in the place of at")
        places = _places(**line, name="[[shot]]")
        rest = {key: value for key, value in table.items() if key not in line}
        first = source_of(rest | {"at": places[0]}, "shot")
        assert isinstance(first, PointSource)
        shots += [replace(first, at=place) for place in places]
    return shots


def receivers_of(output: schema.Output) -> list[Receiver]:
    """The receivers of the [output] table: its points, then its lines, then its transducers."""
    receivers: list[Receiver] = list(output.receivers)
    if sum(line.count for line in output.lines) > limits.RECEIVERS:
        raise InputError(f"output.lines make more than the limit of {limits.RECEIVERS} receivers")
    for line in output.lines:
        receivers += _places(line.start, line.end, line.count, "output.lines")
    return receivers + [Transducer(**table.model_dump()) for table in output.transducers or []]


def _places(start: list[float], end: list[float], count: int, name: str) -> list[list[float]]:
    if len(start) != len(end):
        raise InputError(f"{name}: start and end need the same number of coordinates")
    return np.linspace(start, end, count).tolist()
