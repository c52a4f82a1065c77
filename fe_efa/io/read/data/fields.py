"""Gridded fields from files."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fe_efa.errors import AccuracyWarning, InputError, SimulationError, note
from fe_efa.io.read.data import arrays, images, las, segy, tables, volumes
from fe_efa.io.read.data.contents import Contents, Request
from fe_efa.io.read.data.text import require_file
from fe_efa.io.read.data.units import conversion
from fe_efa.model.media.gridded import GriddedField
from fe_efa.support.arrays import AXES, Array


@dataclass(frozen=True)
class _Kind:
    """A kind of file: its reader, the endings of its names, and the options that it takes."""

    read: Callable[[Path, Request], Contents]
    endings: tuple[str, ...] = ()
    options: tuple[str, ...] = ()


_OPTIONS = ("shape", "dtype", "column", "coordinate", "decimal", "stored", "header_bytes")
_RAW = _Kind(arrays.read_raw, options=("shape", "dtype"))
_SLICES = _Kind(images.read_slices, options=("column", "stored"))
_KINDS = [
    _Kind(arrays.read_npy, (".npy",)),
    _Kind(arrays.read_npz, (".npz",), ("column",)),
    _Kind(arrays.read_hdf5, (".h5", ".hdf5", ".hdf"), ("column",)),
    _Kind(arrays.read_mat, (".mat",), ("column",)),
    _Kind(images.read_image, images.ENDINGS, ("column", "stored")),
    _Kind(volumes.read_vtk, (".vti", ".vtk"), ("column",)),
    _Kind(volumes.read_metaimage, (".mha", ".mhd")),
    _Kind(volumes.read_nrrd, (".nrrd", ".nhdr")),
    _Kind(volumes.read_nifti, (".nii", ".nii.gz")),
    _Kind(segy.read_segy, (".sgy", ".segy"), ("header_bytes",)),
    _Kind(las.read_las, (".las",), ("column",)),
    _Kind(tables.read_csv, (".csv", ".tsv", ".txt"), ("column", "coordinate", "decimal")),
]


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
    stored: bool = False,
    header_bytes: Sequence[int] | None = None,
    unit: str | None = None,
    length_unit: str | None = None,
) -> GriddedField:
    """Read gridded data from a file. Not collective: each rank reads it.

    Args:
        file: An array (.npy, .npz, HDF5, .mat), an image (PNG, TIFF, BMP) or a folder of them, a
            volume (VTK, MetaImage, NRRD, NIfTI), a SEG-Y, LAS or CSV file; any other is raw binary.
        spacing: The size of a pixel, as for `GriddedField`; by default the file's own.
        origin: Where the first value stands; by default the file's own, or 0.
        axes: The array's axes, slowest first. The default depends on the kind of file.
        flip: The axes to reverse, such as "y".
        tile: Whether the data repeat.
        shape: The shape of a raw binary file, in C order.
        dtype: The type of a raw binary file's values, such as "<f4".
        column: The name, or the number from 1, of a CSV column or LAS curve; the name of an array;
            or the number of a TIFF channel. It may be left out if there is only one.
        coordinate: The CSV column with the positions.
        decimal: The decimal mark, "," or ".", of a CSV file in which it is ambiguous.
        stored: Whether to take an image's numbers as they are stored, such as the indices of a
            palette, or 255 for white.
        header_bytes: Where SEG-Y headers have the inline and the crossline number, from 1; or an
            empty list for one line of traces. By default the headers are searched for them.
        unit: The unit to which the values are converted from the file's own, such as "us/m".
        length_unit: The unit to which the file's spacing and origin are converted, such as "m".

    Returns:
        The field, for `Medium(..., fields={name: field})`.

    Example:
        >>> with open("log.csv", "w") as file:
        ...     print("depth,vp (km/s)", "10.0,1.5", "10.5,1.7", "11.0,1.6", sep="\\n", file=file)
        >>> log = fe.read_field("log.csv", column="vp", unit="m/s")
        >>> log.values, log.origin, log.spacing
        (array([1500., 1700., 1600.]), 10.0, 0.5)
    """
    path = Path(file)
    if not path.is_dir():
        require_file(path, "the data file")
    request = Request(
        shape,
        dtype,
        column,
        coordinate,
        decimal,
        stored or None,
        header_bytes,
        has_spacing=spacing is not None,
        is_placed=origin is not None or axes is not None,
    )
    try:
        contents = _converted(_read(path, request), unit, length_unit, path.name)
        field = _placed(contents, spacing, origin, axes, tile)
        if not set(flip) <= {AXES[k] for k in field.directions}:
            raise InputError(f"flip = '{flip}' names an axis that the data do not have")
        _require_finite(field.values)
    except (ImportError, MemoryError, AccuracyWarning, SimulationError):
        raise
    except Exception as error:  # each reader has its own exceptions for a damaged file
        raise InputError(f"the data file {path} cannot be used: {_cause(error)}") from None
    reversed_axes = tuple(field.directions.index(AXES.index(name)) for name in set(flip))
    return replace(field, values=np.flip(field.values, reversed_axes))


def files_of(path: Path) -> list[Path]:
    """All files that are read for the field in this file or folder."""
    if path.is_dir():
        return images.slices_in(path)
    return [path, *volumes.detached_data(path)]


def _cause(error: Exception) -> str:
    """Why a file could not be read, in words for the user."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, PermissionError):
        return error.strerror or "it may not be read"
    lines = str(error).strip().splitlines() or [type(error).__name__]
    return f"it is damaged, cut short or of another kind ({lines[-1]})"


def _read(path: Path, request: Request) -> Contents:
    kind = next((k for k in _KINDS if path.name.lower().endswith(k.endings)), _RAW)
    if path.is_dir():
        kind = _SLICES
    elif request.shape is not None and request.dtype is not None:
        kind = _RAW
    for key in _OPTIONS:
        if getattr(request, key) is not None and key not in kind.options:
            raise InputError(f"{key} does not apply to this kind of file")
    return kind.read(path, request)


def _converted(
    contents: Contents, unit: str | None, length_unit: str | None, name: str
) -> Contents:
    """The contents in the requested units. Where none is requested, the file's unit is logged."""
    if unit:
        factor = conversion(contents.unit, unit, "unit")
        contents = replace(contents, values=contents.values * factor, unit=unit)
    elif contents.unit:
        note(f"{name} has its values in {contents.unit}; unit would convert them")
    if length_unit:
        factor = conversion(contents.length_unit, length_unit, "length_unit")
        spacing, origin = (
            np.multiply(length, factor).tolist()
            for length in (contents.spacing or 0.0, contents.origin)
        )
        return replace(contents, spacing=spacing or None, origin=origin, length_unit=length_unit)
    if contents.length_unit:
        note(f"{name} has its positions in {contents.length_unit}; length_unit would convert them")
    return contents


def _placed(
    contents: Contents,
    spacing: float | Sequence[float] | None,
    origin: float | Sequence[float] | None,
    axes: str | None,
    tile: bool,
) -> GriddedField:
    """The contents as a field, with the given geometry or, where none is given, the file's own."""
    length_unit = contents.length_unit if spacing is None else None
    if spacing is None:
        spacing = contents.spacing
    if spacing is None:
        raise InputError("it does not say how far apart its values are: give spacing")
    start = np.asarray(contents.origin if origin is None else origin, dtype=float)
    start = start + contents.skipped * np.ravel(spacing)[0]
    return GriddedField(
        contents.values,
        spacing,
        start.tolist(),
        axes or contents.axes,
        tile,
        unit=contents.unit,
        length_unit=length_unit,
    )


def _require_finite(values: Array) -> None:
    """Raise at the first NaN or inf. Reading in slabs keeps a memory map out of memory."""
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
