"""Gridded fields from files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fe_efa.errors import AccuracyWarning, InputError
from fe_efa.io.readers.images import read_image
from fe_efa.io.readers.tables import read_csv, read_las, regular
from fe_efa.io.readers.text import require_file
from fe_efa.io.readers.volumes import read_raw, read_segy, read_vtk
from fe_efa.media.gridded import GriddedField
from fe_efa.support.arrays import AXES, Array

_KINDS = {
    ".npy": "npy", ".png": "image", ".tif": "image", ".tiff": "image", ".vti": "vtk", ".vtk": "vtk",
    ".sgy": "segy", ".segy": "segy", ".las": "las", ".csv": "csv", ".tsv": "csv", ".txt": "csv",
}  # fmt: skip
_OPTIONS = {
    "shape": "raw",
    "dtype": "raw",
    "column": "csv las vtk",
    "coordinate": "csv",
    "decimal": "csv",
}


def read_field(
    file: str | Path,
    spacing: float | Sequence[float] | None = None,
    origin: float | Sequence[float] | None = None,
    *,
    axes: str | None = None,
    flip: str = "",
    tile: bool = False,
    shape: Sequence[int] | None = None,
    dtype: str | None = None,
    column: str | int | None = None,
    coordinate: str | int | None = None,
    decimal: str | None = None,
) -> GriddedField:
    """Read gridded data from a file. Not collective: each rank reads it.

    Args:
        file: A .npy, PNG, TIFF, VTK image, SEG-Y, LAS or CSV file; any other is raw binary. Files
            that are .npy, raw or uncompressed TIFF are memory-mapped.
        spacing: The size of a pixel, as for `GriddedField`; by default the file's own.
        origin: Where the first value stands; by default the file's own, or 0.
        axes: The array's axes, slowest first. The default depends on the kind of file.
        flip: The axes to reverse, such as "y".
        tile: Whether the data repeat.
        shape: That of a raw file, in C order.
        dtype: The type of its values, such as "<f4".
        column: The name, or the number from 1, of a CSV column or LAS curve, or the name of a VTK
            array; by default the only one.
        coordinate: The CSV column with the positions.
        decimal: "," or ".", for a CSV file in which that cannot be told.

    Returns:
        The field, for `Medium(..., fields={name: field})`.

    Example:
        >>> with open("log.csv", "w") as file:
        ...     print("depth,vp", "10.0,1500", "10.5,1700", "11.0,1600", sep="\\n", file=file)
        >>> log = fe.read_field("log.csv", column="vp")
        >>> log.values, log.origin, log.spacing
        (array([1500., 1700., 1600.]), 10.0, 0.5)
    """
    path = Path(file)
    require_file(path, "the data file")
    kind = _KINDS.get(path.suffix.lower(), "raw")
    given = {
        "shape": shape,
        "dtype": dtype,
        "column": column,
        "coordinate": coordinate,
        "decimal": decimal,
    }
    try:
        for key, value in given.items():
            if value is not None and kind not in _OPTIONS[key]:
                raise InputError(f"{key} does not apply to this kind of file")
        values, own = _read(path, kind, given, spacing)
        spacing = own.get("spacing") if spacing is None else spacing
        if spacing is None:
            raise InputError("it does not say how far apart its values are: give spacing")
        start = np.asarray(own.get("origin", 0.0) if origin is None else origin, dtype=float)
        start = start + own.get("skipped", 0) * np.ravel(spacing)[0]
        field = GriddedField(values, spacing, start.tolist(), axes or own.get("axes"), tile)
        if not set(flip) <= {AXES[k] for k in field.directions}:
            raise InputError(f"flip = '{flip}' names an axis that the data do not have")
        _require_finite(field.values)
    except (ImportError, MemoryError, AccuracyWarning):
        raise
    except Exception as error:  # each reader has its own exceptions for a damaged file
        lines = str(error).strip().splitlines() or [type(error).__name__]
        cause = (
            str(error)
            if isinstance(error, InputError)
            else f"it is damaged, cut short or of another kind ({lines[-1]})"
        )
        raise InputError(f"the data file {path} cannot be used: {cause}") from None
    flipped = np.flip(values, tuple(field.directions.index(AXES.index(name)) for name in set(flip)))
    return GriddedField(flipped, field.spacing, field.origin, field.axes, tile)


def _read(
    path: Path, kind: str, given: dict[str, Any], spacing: object
) -> tuple[Array, dict[str, Any]]:
    """The values, and what the file itself says of their geometry."""
    if kind == "npy":
        return np.load(path, mmap_mode="r", allow_pickle=False), {}
    if kind == "raw":
        return read_raw(path, given["shape"], given["dtype"]), {}
    if kind == "segy":
        return read_segy(path), {}
    if kind == "image":
        values = read_image(path)
        return values, {"axes": "zyx"[-values.ndim :]}
    if kind == "vtk":
        values, *geometry = read_vtk(path, given["column"])
        return values, dict(zip(("spacing", "origin", "axes"), geometry))
    if kind == "las":
        table: tuple[Array | None, Array] = read_las(path, given["column"])
    else:
        table = read_csv(
            path, given["column"], given["coordinate"], spacing is not None, given["decimal"]
        )
    values, skipped, origin, step = regular(*table, path.name)
    return values, {"skipped": skipped} if step is None else {"origin": origin, "spacing": step}


def _require_finite(values: Array) -> None:
    """Look through the data slab by slab, so that a memory map is never all in memory."""
    if values.dtype.kind != "f":
        return
    rows = max(1, 2**22 * len(values) // values.size)
    for start in range(0, len(values), rows):
        slab = values[start : start + rows]
        bad = np.argwhere(~np.isfinite(slab))
        if len(bad):
            first, *rest = bad[0].tolist()
            raise InputError(
                f"it holds {'NaN' if np.isnan(slab[first, *rest]) else 'inf'} at index "
                f"{[start + first, *rest]}"
            )
