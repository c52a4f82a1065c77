"""What a reader is asked for, and what it finds in a file."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from fe_efa.errors import InputError, suggestion
from fe_efa.support.arrays import Array

Column = str | int | None


@dataclass(frozen=True)
class Request:
    """The options of `read_field` that bear on reading; None where they were not given."""

    shape: Sequence[int] | None = None
    dtype: str | None = None
    column: Column = None
    coordinate: Column = None
    decimal: str | None = None
    stored: bool | None = None
    header_bytes: Sequence[int] | None = None
    has_spacing: bool = False
    is_placed: bool = False  # whether the user's origin or axes replace the file's


@dataclass(frozen=True)
class Contents:
    """An array, and as much of its geometry and units as the file tells."""

    values: Array
    spacing: float | Sequence[float] | None = None
    origin: float | Sequence[float] = 0.0
    axes: str | None = None
    skipped: int = 0  # leading rows without a value, which the origin counts
    unit: str | None = None
    length_unit: str | None = None


def choose_array(column: Column, names: Collection[str]) -> str:
    """The name, among a file's arrays, that `column` asks for; without `column`, the only name."""
    if not names:
        raise InputError("it holds no array of numbers")
    if column is None:
        if len(names) > 1:
            raise InputError(f"it holds the arrays {list(names)}: choose one with column")
        return next(iter(names))
    name = str(column).lstrip("/")
    if name not in names:
        raise InputError(f"it has no array '{name}'; {suggestion(name, names)}")
    return name
