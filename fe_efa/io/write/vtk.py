"""VTK files, written without loading VTK, which would take longer than a small run does."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fe_efa.errors import InputError
from fe_efa.io.write.archives import replacing
from fe_efa.numerics.mesh_layout import Layout, cell_type, linear_cells
from fe_efa.support.arrays import Array, in_three_dimensions, padded_to_3d
from fe_efa.support.slices import Sliceable, slices_of

_TYPES = {"f": "Float", "i": "Int", "u": "UInt"}
_HEAD_BYTES = 4096


@dataclass(frozen=True)
class _Data:
    """A data array of a VTK file. `make(rows)` computes it from slices of the array `source`."""

    source: Sliceable
    make: Callable[[slice], Array]

    @property
    def nothing(self) -> Array:
        """An array with the type and the trailing shape of the data, and no rows."""
        return self.make(slice(0, 0))

    @property
    def size(self) -> int:
        """The number of bytes in the whole array."""
        return len(self.source) * self.make(slice(0, 1)).nbytes

    def __iter__(self) -> Iterator[Array]:
        return map(self.make, slices_of(self.source))


def write_vtu(path: Path, layout: Layout, point_data: Mapping[str, Array]) -> None:
    """Write a mesh with point data as a binary .vtu file. Vectors and tensors are padded to 3D."""
    pieces = linear_cells(layout.reference, layout.simplex)
    write_sliced_vtu(path, layout.points, layout.elements, pieces, point_data)


def write_sliced_vtu(
    path: Path,
    points: Sliceable,
    elements: Sliceable,
    pieces: Array,
    point_data: Mapping[str, Sliceable],
) -> None:
    """Write a .vtu file from arrays that are read in slices.

    Elements are cut into linear `pieces`.
    """
    sections = {
        "PointData": {name: _padded(values) for name, values in point_data.items()},
        "Points": {"Points": _Data(points, lambda rows: in_three_dimensions(points[rows]))},
        "Cells": _cells(elements, pieces, cell_type(points.shape[1], pieces.shape[1])),
    }
    cells = len(elements) * len(pieces)
    lines = []
    offset = 0
    for section, arrays in sections.items():
        shown = ""
        if section == "PointData":
            name, first = next(iter(arrays.items()))
            shown = f' {"Vectors" if first.nothing.ndim == 2 else "Scalars"}="{name}"'
        lines.append(f"<{section}{shown}>")
        for name, data in arrays.items():
            a = data.nothing
            lines.append(
                f'<DataArray Name="{name}" type="{_TYPES[a.dtype.kind]}{8 * a.itemsize}" '
                f'NumberOfComponents="{int(np.prod(a.shape[1:]))}" format="appended" '
                f'offset="{offset}"/>'
            )
            offset += 8 + data.size
        lines.append(f"</{section}>")
    with replacing(path) as partial, partial.open("wb") as file:
        file.write(
            '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
            'byte_order="LittleEndian" header_type="UInt64">\n<UnstructuredGrid>\n'
            f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{cells}">\n'
            f"{'\n'.join(lines)}\n</Piece>\n</UnstructuredGrid>\n"
            '<AppendedData encoding="raw">\n_'.encode()
        )
        for data in (data for arrays in sections.values() for data in arrays.values()):
            file.write(data.size.to_bytes(8, "little"))
            for a in data:
                file.write(np.ascontiguousarray(a, a.dtype.newbyteorder("<")).data)
        file.write(b"\n</AppendedData>\n</VTKFile>\n")


def _padded(values: Sliceable) -> _Data:
    return _Data(values, lambda rows: padded_to_3d(values[rows]))


def _cells(elements: Sliceable, pieces: Array, kind: int) -> dict[str, _Data]:
    count, corners = pieces.shape
    index = np.int32 if len(elements) * pieces.size < 2**31 else np.int64

    def connectivity(rows: slice) -> Array:
        return elements[rows].astype(index).take(pieces.ravel(), axis=1).ravel()

    def offsets(rows: slice) -> Array:
        return np.arange(rows.start * count + 1, rows.stop * count + 1, dtype=index) * corners

    def types(rows: slice) -> Array:
        return np.full((rows.stop - rows.start) * count, kind, dtype=np.uint8)

    return {make.__name__: _Data(elements, make) for make in (connectivity, offsets, types)}


def read_first_array(path: Path, components: int = 1) -> Array:
    """The first array of point data in a file from `write_vtu`, with that many `components`."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        found = re.search(rb'NumberOfPoints="(\d+)".*?<AppendedData encoding="raw">\n_', head, re.S)
        if found:
            file.seek(found.end() + 8)
            count = int(found[1]) * (1 if components == 1 else 3)
            values = np.fromfile(file, "<f8", count)
            if len(values) == count:
                return values if components == 1 else values.reshape(-1, 3)[:, :components]
    raise InputError(f"the snapshot {path} is damaged")


def write_pvd(path: Path, files: Mapping[str, float]) -> None:
    """Write a ParaView time series. `files` maps names, relative to `path`, to their times."""
    entries = "".join(
        f'<DataSet timestep="{float(t)!r}" part="0" file="{name}"/>\n' for name, t in files.items()
    )
    with replacing(path) as partial:
        partial.write_text(
            '<?xml version="1.0"?>\n<VTKFile type="Collection" '
            f'version="0.1">\n<Collection>\n{entries}</Collection>\n</VTKFile>\n'
        )
