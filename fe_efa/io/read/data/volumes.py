"""Volumes that bring their own geometry: VTK images, MetaImage, NRRD and NIfTI."""

import math
import re
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fe_efa.errors import InputError, note
from fe_efa.io.read.data.contents import Contents, Request, choose_array
from fe_efa.io.read.data.text import require_file
from fe_efa.support import limits
from fe_efa.support.arrays import AXES, Array
from fe_efa.support.environment import optional_module
from fe_efa.support.vtk import read_with_vtk

_SKEW = 1e-4  # the allowed tilt of an axis, since scanners round their directions
_HEADER_BYTES = 2**20
_METAIMAGE_TYPES = {
    "CHAR": "i1", "UCHAR": "u1", "SHORT": "i2", "USHORT": "u2", "INT": "i4", "UINT": "u4",
    "LONG": "i4", "ULONG": "u4", "LONG_LONG": "i8", "ULONG_LONG": "u8",
    "FLOAT": "f4", "DOUBLE": "f8",
}  # fmt: skip


def read_vtk(path: Path, request: Request) -> Contents:
    """Read the requested point or cell data of a VTK image."""
    import pyvista

    image = read_with_vtk(path)
    if not isinstance(image, pyvista.ImageData):
        raise InputError("it is not a VTK image")
    name = choose_array(request.column, image.array_names)
    on_cells = name in image.cell_data
    values = np.array(image.cell_data[name] if on_cells else image.point_data[name])
    if values.ndim != 1:
        raise InputError(f"its array '{name}' is not a scalar")
    used = [k for k, n in enumerate(image.dimensions) if n > 1]
    values = values.reshape([image.dimensions[k] - on_cells for k in used], order="F")
    steps = (np.array(image.direction_matrix) * image.spacing).T
    first = np.add(image.origin, image.extent[::2] @ steps) + on_cells * steps[used].sum(axis=0) / 2
    is_upright = np.allclose(image.direction_matrix, np.eye(3))
    return _placed(values, steps[used], first, request.is_placed and not is_upright)


def read_metaimage(path: Path, request: Request) -> Contents:
    """Read a .mha file, or a .mhd file and its data. VTK's reader crashes on 64-bit integers."""
    header, start = _metaimage_header(path)
    if int(header.get("ElementNumberOfChannels", 1)) != 1:
        raise InputError("it has several channels: save one of them")
    shape = [int(n) for n in header["DimSize"].split()]
    values = _metaimage_values(path, header, start, math.prod(shape)).reshape(shape, order="F")

    def numbers(keys: Sequence[str], default: Array) -> Array:
        given = [header[key] for key in keys if key in header]
        return np.array(given[0].split(), float).reshape(default.shape) if given else default

    dim = len(shape)
    directions = numbers(("TransformMatrix", "Rotation", "Orientation"), np.eye(dim))
    sides = numbers(("ElementSpacing", "ElementSize"), np.ones(dim))
    first = numbers(("Offset", "Origin", "Position"), np.zeros(dim))
    return _placed(values, directions * sides[:, None], first, request.is_placed)


def _metaimage_header(path: Path) -> tuple[dict[str, str], int]:
    """A MetaImage header's keys and values, and its length in bytes."""
    with path.open("rb") as file:
        head = file.read(_HEADER_BYTES)
    last = re.search(rb"^\s*ElementDataFile\s*=.*\n?", head, re.M)
    if not last:
        raise InputError("its header is cut short, or is no MetaImage: ElementDataFile is missing")
    pairs = re.findall(r"^\s*(\w+)\s*=\s*(.*?)\s*$", head[: last.end()].decode("latin-1"), re.M)
    return dict(pairs), last.end()


def _metaimage_values(path: Path, header: dict[str, str], start: int, count: int) -> Array:
    """Read `count` values: from the byte `start` of the header's file, or from its data file."""

    def is_set(key: str) -> bool:
        return header.get(key, "").lower() == "true"

    name = header["ElementType"].removeprefix("MET_")
    if name not in _METAIMAGE_TYPES:
        raise InputError(f"its values are of the type {name}, which is not supported")
    is_big = is_set("BinaryDataByteOrderMSB") or is_set("ElementByteOrderMSB")
    dtype = np.dtype(_METAIMAGE_TYPES[name]).newbyteorder(">" if is_big else "<")
    size = count * dtype.itemsize
    limits.require_memory(2 * size, "the volume", "convert it to .npy")
    if others := detached_data(path):
        require_file(others[0], "its data file")
        skipped = int(header.get("HeaderSize", 0))
        data = others[0].read_bytes()[-size if skipped < 0 else skipped :]
    elif header["ElementDataFile"].upper() == "LOCAL":
        data = path.read_bytes()[start:]
    else:
        raise InputError("its data are spread over several files: save them as one")
    if header.get("BinaryData", "").lower() == "false":
        return np.array(data.split(), dtype=float)
    if is_set("CompressedData"):
        data = zlib.decompress(data, wbits=47)
    if len(data) != size:
        fault = "it is cut short" if len(data) < size else "DimSize or ElementType is wrong"
        raise InputError(f"{fault}: its data have {len(data)} bytes, and its header asks {size}")
    return np.frombuffer(data, dtype)


def detached_data(path: Path) -> list[Path]:
    """A list with the separate data file of a MetaImage or NRRD header, if it has one."""
    if path.suffix.lower() not in (".mhd", ".mha", ".nhdr"):
        return []
    with path.open("rb") as file:
        head = file.read(_HEADER_BYTES)
    found = re.search(rb"^\s*(?:ElementDataFile\s*=|data ?file:)\s*(.*?)\s*$", head, re.M)
    name = found[1].decode(errors="replace") if found else "LOCAL"
    if name.split()[0].upper() in ("LOCAL", "LIST") or "%" in name:
        return []
    return [path.parent / name]


def read_nrrd(path: Path, request: Request) -> Contents:
    """Read a .nrrd file, or a .nhdr file and its data."""
    nrrd = optional_module("nrrd", "pynrrd", "NRRD files")
    for other in detached_data(path):
        require_file(other, "its data file")
    count = math.prod(nrrd.read_header(str(path))["sizes"].tolist())
    limits.require_memory(8 * count, "the volume", "convert it to .npy")
    values, header = nrrd.read(str(path))
    if "space directions" in header:
        given = header["space directions"]
        if any(step is None or np.isnan(step).any() for step in given):
            raise InputError("it has several channels: save one of them")
        steps = np.array(given, float)
        first = header.get("space origin", np.zeros(steps.shape[1]))
    elif "spacings" in header and np.isfinite(header["spacings"]).all():
        steps = np.diag(header["spacings"])
        first = np.nan_to_num(header.get("axis mins", np.zeros(values.ndim)))
        in_cells = [kind == "cell" for kind in header.get("centers", header.get("centerings", []))]
        if "axis mins" in header and in_cells:  # "axis mins" are then the voxels' edges
            first = first + np.array(in_cells) @ steps / 2
    else:
        return Contents(values)
    unit = next(iter(header.get("space units", header.get("units", []))), None)
    return replace(_placed(values, steps, first, request.is_placed), length_unit=unit or None)


def read_nifti(path: Path, request: Request) -> Contents:
    """Read a .nii or .nii.gz file, with its values scaled as its header says."""
    nibabel = optional_module("nibabel", "nibabel", "NIfTI files")
    image: Any = nibabel.load(path)
    header = image.header
    if math.prod(image.shape[3:]) > 1:
        raise InputError(f"it holds {math.prod(image.shape[3:])} volumes: save one of them")
    limits.require_memory(8 * math.prod(image.shape), "the volume", "convert it to .npy")
    values = np.asanyarray(image.dataobj).reshape(image.shape[:3])
    affine = image.affine
    if not (header["sform_code"] or header["qform_code"]):  # the standard's default then applies
        affine = np.diag([*header["pixdim"][1:4], 1.0])
    # The header has single precision, in which 0.1 is not quite a tenth.
    affine = affine.astype(np.float32).astype(str).astype(float)
    unit = header.get_xyzt_units()[0]
    contents = _placed(values, affine[:3, : values.ndim].T, affine[:3, 3], request.is_placed)
    return replace(contents, length_unit=None if unit == "unknown" else unit)


def _placed(values: Array, steps: Array, first: Array, as_stored: bool) -> Contents:
    """The voxels with their geometry: voxel i lies at `first + i @ steps`.

    With `as_stored`, the array is left as it is and only the size of a voxel is taken.
    """
    if values.ndim > 3:
        raise InputError(f"it has the shape {values.shape}, and is neither an image nor a volume")
    sides = np.linalg.norm(steps, axis=1)
    if values.ndim == 3 and values.shape[2] == 1:  # a plane
        return _placed(values[..., 0], steps[:2], first, as_stored)
    if as_stored:
        return Contents(values, sides.tolist())
    along = np.abs(steps).argmax(axis=1)
    signed = steps[np.arange(len(steps)), along]
    if (np.abs(steps).sum(axis=1) > (1 + _SKEW) * sides).any() or len(set(along)) < len(along):
        raise InputError("its axes do not lie along x, y and z: give origin, to take it as stored")
    falling = np.flatnonzero(signed < 0)
    if len(falling):
        names = " and ".join(AXES[k] for k in along[falling])
        note(f"the file's voxels run against {names}; with an origin they are taken as stored")
    lowest = first[along] + np.minimum(signed * (np.array(values.shape) - 1), 0)
    in_space = np.argsort(along)
    return Contents(
        np.flip(values, tuple(falling)),
        sides[in_space].tolist(),
        lowest[in_space].tolist(),
        "".join(AXES[k] for k in along),
    )
