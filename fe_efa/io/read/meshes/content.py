"""What any mesh file holds: points, and blocks of elements with their groups."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import basix
import numpy as np

from fe_efa.errors import InputError
from fe_efa.support.arrays import Array
from fe_efa.support.dolfinx_versions import vtk_order

DIMENSIONS = {
    "point": 0, "interval": 1, "triangle": 2, "quadrilateral": 2,
    "tetrahedron": 3, "hexahedron": 3, "prism": 3, "pyramid": 3,
}  # fmt: skip
CORNERS = {
    "point": 1, "interval": 2, "triangle": 3, "quadrilateral": 4, "tetrahedron": 4,
    "hexahedron": 8, "prism": 6, "pyramid": 5,
}  # fmt: skip
# Quadratic cells without the nodes within faces, and how many nodes they would have with them.
SERENDIPITY = {("quadrilateral", 8): 9, ("hexahedron", 20): 27}
_HIGHEST_DEGREE = 10
_MOST_GROUPS = 1000  # an array with more distinct values is taken to number the cells
_PHYSICAL = "gmsh:physical"
_BOOKKEEPING = ("gmsh:", "vtk")  # prefixes of the names of arrays that are not meant as groups


@dataclass(frozen=True)
class ElementBlock:
    """Elements of one kind."""

    shape: str
    nodes: Array  # (elements, nodes): indices of points, the corners first
    # The nodes' positions in Basix's unit cell. None stands for the order of VTK and XDMF.
    reference: Array | None = None
    groups: Mapping[str, Array] = field(default_factory=dict)  # the rows of `nodes` in each group


@dataclass(frozen=True)
class Content:
    """What a mesh file holds: cells, and elements of lower dimension that mark their facets."""

    points: Array
    blocks: list[ElementBlock]
    node_groups: Mapping[str, Array] = field(default_factory=dict)  # these mark facets too
    ambiguity: str = ""  # a warning, if it is unclear which array a group's bare number refers to


def lagrange_nodes(shape: str, count: int) -> tuple[int, Array]:
    """The degree of a cell of the given shape with `count` nodes, and Basix's nodes for it."""
    complete = SERENDIPITY.get((shape, count), count)
    for degree in range(1, _HIGHEST_DEGREE + 1):
        variant = basix.LagrangeVariant.equispaced
        element = basix.create_element(
            basix.ElementFamily.P, basix.CellType[shape], degree, variant
        )
        if element.dim == complete:
            return degree, element.points
        if element.dim > complete:
            break
    raise InputError(
        f"its {shape} cells have {count} nodes, and so lack inner ones: in Gmsh, set "
        "Mesh.SecondOrderIncomplete = 0"
    )


def reference_of(block: ElementBlock) -> Array:
    """The positions of the block's nodes in Basix's unit cell."""
    if block.reference is not None:
        return block.reference
    count = block.nodes.shape[1]
    _, nodes = lagrange_nodes(block.shape, count)
    return nodes[np.argsort(vtk_order(block.shape, len(nodes)))][:count]


def tags_among(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """The cell arrays that can be tags, because they have one whole number for each element."""
    return {
        name: values.ravel().astype(int)
        for name, values in arrays.items()
        if values.dtype.kind in "iuf" and values.size == len(values) and (values % 1 == 0).all()
    }


def groups_from_tags(tags: Mapping[str, Array], names: list[str]) -> tuple[dict[str, Array], str]:
    """The groups that tag arrays define, as masks, and a warning if bare numbers are ambiguous.

    Each array gives groups such as "material=2". Of the `names` of all tag arrays in the file, the
    likeliest also gives groups such as "2".
    """
    if not tags:
        return {}, ""
    meant = [name for name in names if not name.startswith(_BOOKKEEPING)]
    if _PHYSICAL in names:
        meant = [_PHYSICAL]
    chosen = (meant or names)[0]
    groups: dict[str, Array] = {}
    for name, values in tags.items():
        distinct = np.unique(values)
        if name == chosen and len(distinct) <= max(_MOST_GROUPS, len(values) / 10):
            groups |= {str(value): values == value for value in distinct}
        if len(distinct) <= _MOST_GROUPS:
            groups |= {f"{name}={value}": values == value for value in distinct}
    if len(meant) == 1:
        return groups, ""
    return groups, (
        f"the mesh's groups are taken from its array '{chosen}', which may not be meant; it has "
        f'{", ".join(names)}. To choose, call a group "ARRAY=NUMBER"'
    )


def rows_in(masks: Mapping[str, Array], elements: Array) -> dict[str, Array]:
    """For each group's mask, its rows in the block that holds the `elements` with these numbers."""
    rows = {name: np.flatnonzero(mask[elements]) for name, mask in masks.items()}
    return {name: found for name, found in rows.items() if len(found)}
