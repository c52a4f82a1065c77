"""VTK's unstructured grids."""

from pathlib import Path

import numpy as np

from fe_efa.errors import InputError
from fe_efa.io.read.meshes.content import (
    DIMENSIONS,
    Content,
    ElementBlock,
    groups_from_tags,
    rows_in,
    tags_among,
)
from fe_efa.support.vtk import read_with_vtk

# VTK's numbers for the linear, quadratic and Lagrange cells of each shape.
_TYPES = {
    "point": (1,),
    "interval": (3, 21, 35, 68),
    "triangle": (5, 22, 69),
    "quadrilateral": (8, 9, 23, 28, 70),
    "tetrahedron": (10, 24, 71),
    "hexahedron": (11, 12, 25, 29, 72),
    "prism": (13, 26, 32, 73),
    "pyramid": (14, 27),
}
_SHAPES = {number: shape for shape, numbers in _TYPES.items() for number in numbers}
_CUBIC_LINE = 35  # VTK's type number; its unit cell spans -1 to 1


def read_vtu(path: Path) -> Content:
    """Read a .vtu or .vtk mesh. Cell arrays of whole numbers become its groups."""
    grid = read_with_vtk(path).cast_to_unstructured_grid()
    tags = tags_among({name: np.asarray(values) for name, values in grid.cell_data.items()})
    masks, ambiguity = groups_from_tags(tags, list(tags))
    starts = np.array(grid.GetCells().GetOffsetsArray())
    kinds = np.column_stack([grid.celltypes, np.diff(starts)])
    blocks = []
    for kind, count in np.unique(kinds, axis=0).tolist():
        if kind not in _SHAPES:
            raise InputError(f"it has cells of VTK's type {kind}, which is not supported")
        numbers = np.flatnonzero((kinds == [kind, count]).all(axis=1))
        nodes = np.asarray(grid.cell_connectivity)[starts[numbers, None] + np.arange(count)]
        local = np.reshape(grid.GetCell(numbers[0]).GetParametricCoords(), (count, 3))
        if kind == _CUBIC_LINE:
            local = (local + 1) / 2
        shape = _SHAPES[kind]
        blocks.append(
            ElementBlock(shape, nodes, local[:, : DIMENSIONS[shape]], rows_in(masks, numbers))
        )
    return Content(np.array(grid.points, dtype=float), blocks, ambiguity=ambiguity)
