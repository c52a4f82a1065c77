"""VTK files, written without loading VTK, which would take longer than a small run does."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fe_efa.discrete import Layout
from fe_efa.io.atomic import replacing
from fe_efa.support.arrays import Array, grid_points, in_three_dimensions

_TYPES = {"f": "Float", "i": "Int", "u": "UInt"}
_BUBBLE = [[0, 5, 6], [5, 1, 6], [1, 3, 6], [3, 2, 6], [2, 4, 6], [4, 0, 6]]  # around the centroid
_CORNERS = {
    1: [0, 1],
    2: [0, 2, 3, 1],
    3: [0, 4, 6, 2, 1, 5, 7, 3],
}  # VTK's order of a cube's corners


def linear_cells(layout: Layout) -> tuple[Array, int]:
    """Linear cells through all nodes, so that every value is stored exactly, and their VTK type."""
    count, dim = layout.reference.shape
    if layout.simplex:
        local = np.array(_BUBBLE if count == 7 else [range(count)])
        return layout.elements[:, local].reshape(-1, dim + 1), {2: 5, 3: 10}[dim]
    side = round(count ** (1 / dim))
    lattice = np.lexsort(layout.reference.round(12).T[::-1]).reshape((side,) * dim)
    corners = grid_points([np.arange(2)] * dim)[_CORNERS[dim]]
    local = np.stack(
        [lattice[*(slice(c, c + side - 1) for c in corner)].ravel() for corner in corners], axis=1
    )
    return layout.elements[:, local].reshape(-1, 2**dim), {1: 3, 2: 9, 3: 12}[dim]


def write_vtu(path: Path, layout: Layout, point_data: Mapping[str, Array]) -> None:
    """An unstructured grid with raw binary data.

    Vectors and tensors are padded to three dimensions.
    """
    cells, kind = linear_cells(layout)
    index = np.int32 if cells.size < 2**31 else np.int64
    sections = {
        "PointData": {
            name: np.pad(a, [(0, 0), *((0, 3 - n) for n in a.shape[1:])])
            for name, a in point_data.items()
        },
        "Points": {"Points": in_three_dimensions(layout.points)},
        "Cells": {
            "connectivity": cells.ravel().astype(index),
            "offsets": np.arange(1, len(cells) + 1, dtype=index) * cells.shape[1],
            "types": np.full(len(cells), kind, dtype=np.uint8),
        },
    }
    lines = []
    offset = 0
    for section, arrays in sections.items():
        lines.append(
            f'<{section} Scalars="{next(iter(arrays))}">'
            if section == "PointData"
            else f"<{section}>"
        )
        for name, a in arrays.items():
            lines.append(
                f'<DataArray Name="{name}" type="{_TYPES[a.dtype.kind]}{8 * a.itemsize}" '
                f'NumberOfComponents="{int(np.prod(a.shape[1:]))}" format="appended" '
                f'offset="{offset}"/>'
            )
            offset += 8 + a.nbytes
        lines.append(f"</{section}>")
    with replacing(path) as partial, partial.open("wb") as file:
        file.write(
            '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
            'byte_order="LittleEndian" '
            'header_type="UInt64">\n<UnstructuredGrid>\n<Piece '
            f'NumberOfPoints="{len(layout.points)}" '
            f'NumberOfCells="{len(cells)}">\n{"\n".join(lines)}\n</Piece>\n</UnstructuredGrid>\n'
            '<AppendedData encoding="raw">\n_'.encode()
        )
        for a in (a for arrays in sections.values() for a in arrays.values()):
            file.write(a.nbytes.to_bytes(8, "little"))
            file.write(np.ascontiguousarray(a, a.dtype.newbyteorder("<")).data)
        file.write(b"\n</AppendedData>\n</VTKFile>\n")


def write_pvd(path: Path, files: Mapping[str, float]) -> None:
    """A time series of the files, given relative to it, at their times."""
    entries = "".join(
        f'<DataSet timestep="{float(t)!r}" part="0" file="{name}"/>\n' for name, t in files.items()
    )
    with replacing(path) as partial:
        partial.write_text(
            '<?xml version="1.0"?>\n<VTKFile type="Collection" '
            f'version="0.1">\n<Collection>\n{entries}</Collection>\n</VTKFile>\n'
        )
