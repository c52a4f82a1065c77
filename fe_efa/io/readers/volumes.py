"""Arrays in NumPy, raw binary, SEG-Y and VTK files."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fe_efa.errors import InputError, suggestion, warn
from fe_efa.support import limits
from fe_efa.support.arrays import Array, evenly_spread


def read_raw(path: Path, shape: Sequence[int] | None, dtype: str | None) -> Array:
    """A memory map of a file without a header, in C order."""
    if shape is None or dtype is None:
        raise InputError(
            f"files ending in '{path.suffix}' are read as raw binary, which needs shape and "
            "dtype; other kinds end in .npy, .png, .tif, .vti, .vtk, .sgy, .las, .csv or .txt"
        )
    try:
        kind = np.dtype(dtype)
    except (TypeError, ValueError, SyntaxError):
        raise InputError(
            f'dtype = "{dtype}" is unknown; write for example "<f4", ">f8" or "u1"'
        ) from None
    expected = math.prod(shape) * kind.itemsize
    size = path.stat().st_size
    if size != expected or min(shape) < 1:
        raise InputError(
            f'its size is {size} bytes, but shape = {list(shape)} and dtype = "{dtype}" make '
            f"{expected}"
        )
    values = np.memmap(path, kind, "r", shape=tuple(shape))
    if kind.itemsize > 1 and kind.kind in "iuf":
        some = np.array(values.reshape(-1)[evenly_spread(values.size, 100_000)])
        excess = _implausibility(some) - _implausibility(some.byteswap())
        if 1 < excess <= 5 and kind.kind != "f":
            warn(f"{path.name} would hold smaller numbers in the other byte order: check dtype")
        if excess > 5:
            raise InputError(
                f'its byte order seems not to be that of dtype = "{dtype}": try '
                f'"{kind.newbyteorder().str}"'
            )
    return values


def _implausibility(values: Array) -> float:
    """Roughly, the bits of dynamic range and of size that the values take: few for real data."""
    with np.errstate(all="ignore"):
        size = np.abs(values[values != 0].astype(float))
        if not len(size):
            return 0.0
        bits = np.clip(np.nan_to_num(np.log2(size), nan=1100.0), -1100, 1100)
    if values.dtype.kind == "f":
        return float(np.abs(bits).mean() / 8 + bits.std() + 100 * np.mean(~np.isfinite(size)))
    # Swapping integers makes them larger, and often negative.
    return float(
        1.5 * np.log2(1 + np.ptp(np.quantile(size, [0.05, 0.95])))
        + np.log2(size.max())
        + 3 * (values.min() < 0)
    )


def read_segy(path: Path) -> Array:
    """Traces (x, depth), or a cube (inline, crossline, depth)."""
    import segyio

    limits.require_memory(2 * path.stat().st_size, "the SEG-Y file", "convert it to .npy")
    with path.open("rb") as file:
        file.seek(3224)
        code = file.read(2)
    endian = "little" if len(code) == 2 and code[0] and not code[1] else "big"
    with segyio.open(path, strict=False, endian=endian) as segy:
        if segy.unstructured or min(len(segy.ilines), len(segy.xlines)) == 1:
            return np.array(segy.trace.raw[:])
        cube = segyio.tools.cube(segy)
        return (
            cube
            if segy.sorting == segyio.TraceSortingFormat.INLINE_SORTING
            else cube.swapaxes(0, 1)
        )


def read_vtk(path: Path, name: str | int | None) -> tuple[Array, list[float], list[float], str]:
    """The values of a VTK image, with its spacing, origin and axes."""
    import pyvista

    with path.open("rb") as file:
        text = b"ASCII" in file.read(400)
        file.seek(-1, 2)
        if text and not file.read(1).isspace():
            raise InputError("it is cut short in the middle of a line")
    with pyvista.VtkErrorCatcher(send_to_logging=False) as caught, pyvista.vtk_verbosity("off"):
        image = pyvista.read(path)
    if caught.events:
        raise InputError(f"it is damaged or cut short: {' '.join(caught.events[0].alert.split())}")
    if not isinstance(image, pyvista.ImageData) or not np.allclose(
        image.direction_matrix, np.eye(3)
    ):
        raise InputError("it is not a VTK image with its axes along x, y and z")
    names = list(image.array_names)
    if name is None and len(names) != 1:
        raise InputError(f"it holds the arrays {names}: choose one with column")
    key = names[0] if name is None else str(name)
    if key not in names:
        raise InputError(f"it has no array '{key}'; {suggestion(key, names)}")
    on_cells = key in image.cell_data
    used = [k for k, n in enumerate(image.dimensions) if n > 1]
    values = np.array(image.cell_data[key] if on_cells else image.point_data[key])
    if values.ndim != 1:
        raise InputError(f"its array '{key}' is not a scalar")
    shape = [image.dimensions[k] - on_cells for k in used]
    origin = [image.bounds[2 * k] + on_cells * image.spacing[k] / 2 for k in used]
    return (
        values.reshape(shape, order="F"),
        [image.spacing[k] for k in used],
        origin,
        "".join("xyz"[k] for k in used),
    )
