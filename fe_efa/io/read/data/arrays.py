"""Readers of arrays without geometry: raw binary, NumPy, HDF5 and MATLAB files."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from fe_efa.errors import InputError, warn
from fe_efa.io.read.data.contents import Contents, Request, choose_array
from fe_efa.support import limits
from fe_efa.support.arrays import Array, evenly_spread


def read_npy(path: Path, request: Request) -> Contents:
    """Read a .npy file as a memory map."""
    return Contents(np.load(path, mmap_mode="r", allow_pickle=False))


def read_npz(path: Path, request: Request) -> Contents:
    """Read the requested array of a .npz file."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        name = choose_array(request.column, archive.files)
        size = archive.zip.getinfo(f"{name}.npy").file_size
        limits.require_memory(size, "the array", "save it as .npy")
        return Contents(archive[name])


def read_hdf5(path: Path, request: Request) -> Contents:
    """Read the requested data set of an HDF5 file, as a memory map if it is stored contiguously."""
    import h5py

    sets: dict[str, Any] = {}

    def collect(name: str, item: Any) -> None:
        is_data = isinstance(item, h5py.Dataset) and item.dtype.kind in "biuf" and item.size > 1
        if is_data and not name.startswith("#") and item.attrs.get("MATLAB_class") != b"char":
            sets[name] = item

    with h5py.File(path, "r", locking=False) as file:
        file.visititems(collect)
        name = str(request.column)
        is_named = request.column is not None and isinstance(file.get(name), h5py.Dataset)
        data = file[name] if is_named else sets[choose_array(request.column, sets)]
        start = data.id.get_offset()
        if start is not None and data.file == file:
            values: Array = np.memmap(path, data.dtype, "r", start, data.shape)
        else:
            limits.require_memory(data.nbytes, "the data set", "save it without chunks")
            values = data[...]
        # NetCDF-4 files are HDF5, and use these attributes to mark gaps and to pack numbers.
        for key in {"_FillValue", "missing_value"} & set(data.attrs):
            if gaps := int(np.isin(values, data.attrs[key]).sum()):
                raise InputError(f"{gaps} of its values are missing: they equal its {key}")
        if "scale_factor" in data.attrs or "add_offset" in data.attrs:
            scale = np.ravel(data.attrs.get("scale_factor", 1.0))[0]
            values = values * float(scale) + np.ravel(data.attrs.get("add_offset", 0.0))[0]
    return Contents(values)


def read_mat(path: Path, request: Request) -> Contents:
    """Read the requested variable of a .mat file, with its axes in the same order as in MATLAB."""
    from scipy.io import loadmat, matlab

    if matlab.matfile_version(path)[0] == 2:  # version 7.3 is HDF5, with the axes reversed
        values = read_hdf5(path, request).values.T
    else:
        arrays = _matlab_arrays(loadmat(path, simplify_cells=True))
        values = arrays[choose_array(request.column, arrays)]
    is_row_or_column = values.ndim == 2 and 1 in values.shape
    return Contents(values.reshape(-1) if is_row_or_column else values)


def _matlab_arrays(variables: dict[str, Any]) -> dict[str, Array]:
    """The numeric arrays among MATLAB's variables and structs, by names such as 'model.vp'."""
    arrays: dict[str, Array] = {}
    for name, value in variables.items():
        if isinstance(value, dict):
            arrays |= {f"{name}.{key}": inner for key, inner in _matlab_arrays(value).items()}
        elif isinstance(value, np.ndarray) and value.dtype.kind in "biufc" and value.size > 1:
            arrays[name] = value
    return arrays


def read_raw(path: Path, request: Request) -> Contents:
    """Read a binary file without a header as a memory map, in C order."""
    shape = request.shape
    dtype = request.dtype
    if shape is None or dtype is None:
        raise InputError(
            f"files ending in '{path.suffix}' are read as raw binary, which needs shape and "
            "dtype; other kinds end in .npy, .npz, .h5, .mat, .png, .tif, .vti, .nrrd, .nii, .mha, "
            ".sgy, .las or .csv"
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
    return Contents(values)


def _implausibility(values: Array) -> float:
    """A score in bits for the size and dynamic range of values; a wrong byte order raises it."""
    with np.errstate(all="ignore"):
        size = np.abs(values[values != 0].astype(float))
        if not len(size):
            return 0.0
        bits = np.clip(np.nan_to_num(np.log2(size), nan=1100.0), -1100, 1100)
    if values.dtype.kind == "f":
        return float(np.abs(bits).mean() / 8 + bits.std() + 100 * np.mean(~np.isfinite(size)))
    # Swapping the bytes of integers makes them larger, and often negative.
    return float(
        1.5 * np.log2(1 + np.ptp(np.quantile(size, [0.05, 0.95])))
        + np.log2(size.max())
        + 3 * (values.min() < 0)
    )
