"""From the blocks of a file to one kind of cell, with its nodes in DOLFINx's order."""

from dataclasses import dataclass, replace

import basix
import numpy as np

from fe_efa.errors import InputError
from fe_efa.io.read.meshes.content import (
    CORNERS,
    DIMENSIONS,
    Content,
    ElementBlock,
    lagrange_nodes,
    reference_of,
)
from fe_efa.support.arrays import Array

_SUPPORTED = ("interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron")


@dataclass(frozen=True)
class MeshArrays:
    """A mesh in DOLFINx's node order. A group is listed under each of its names."""

    cell: str
    degree: int
    points: Array
    cells: Array
    cell_groups: dict[str, Array]  # the numbers of each group's cells
    facet_groups: dict[str, list[tuple[int, ...]]]  # the sorted vertices of each facet
    node_groups: dict[str, Array]  # a group of nodes stands for the facets between them
    ambiguity: str  # a warning, if it is unclear which array a group's bare number refers to

    @property
    def corners(self) -> Array:
        """The vertices of each cell, sorted."""
        return np.sort(self.cells[:, : CORNERS[self.cell]])

    def reordered(self, order: Array) -> "MeshArrays":
        """A copy of the mesh whose cell k is cell order[k] of this one."""
        places = np.argsort(order)
        groups = {name: places[cells] for name, cells in self.cell_groups.items()}
        return replace(self, cells=self.cells[order], cell_groups=groups)


def mesh_arrays(content: Content) -> MeshArrays:
    """The mesh of a file's elements of the highest dimension, each once and in the file's order."""
    blocks = [block for block in content.blocks if len(block.nodes)]
    dim = max((DIMENSIONS.get(block.shape, 3) for block in blocks), default=0)
    if not dim:
        raise InputError("it has no cells")
    _require_points(content.points, blocks)
    own = _of_one_kind([b for b in blocks if DIMENSIONS.get(b.shape, 3) == dim], content.points)
    shape = own[0].shape
    nodes = np.concatenate([block.nodes for block in own])
    # A file may repeat a cell for each group that it belongs to.
    _, first, number = np.unique(
        np.sort(nodes[:, : CORNERS[shape]]), axis=0, return_index=True, return_inverse=True
    )
    number = np.argsort(np.argsort(first))[number.ravel()]
    degree, reference = lagrange_nodes(shape, nodes.shape[1])
    cells, points = _in_order(
        nodes[np.sort(first)], content.points, reference_of(own[0]), reference
    )
    used, cells = np.unique(cells, return_inverse=True)
    cells = cells.reshape(len(first), -1)
    vertices = used[np.unique(cells[:, : CORNERS[shape]])]
    facets = [block for block in blocks if DIMENSIONS[block.shape] == dim - 1]
    return MeshArrays(
        shape,
        degree,
        _flattened(points[used], dim),
        cells,
        _cell_groups(own, number),
        _facet_groups(facets, vertices, used),
        {name: np.flatnonzero(np.isin(used, g)) for name, g in content.node_groups.items()},
        content.ambiguity,
    )


def _require_points(points: Array, blocks: list[ElementBlock]) -> None:
    if not np.isfinite(points).all():
        raise InputError("some of its points are not finite")
    if any(block.nodes.min() < 0 or block.nodes.max() >= len(points) for block in blocks):
        raise InputError(f"its cells use more than its {len(points)} points")


def _of_one_kind(blocks: list[ElementBlock], points: Array) -> list[ElementBlock]:
    """The blocks with one shape and one node order. A mix with quadrilaterals becomes triangles."""
    kinds = {(block.shape, block.nodes.shape[1]) for block in blocks}
    if kinds == {("triangle", 3), ("quadrilateral", 4)}:
        return [_as_triangles(block, points) for block in blocks]
    if len(kinds) > 1 or blocks[0].shape not in _SUPPORTED:
        found = " and ".join(f"{shape} cells of {count} nodes" for shape, count in sorted(kinds))
        raise InputError(f"it has {found}; use one of {', '.join(_SUPPORTED)} throughout")
    first = reference_of(blocks[0])
    return [
        replace(b, nodes=b.nodes[:, _matching(reference_of(b), first)], reference=first)
        for b in blocks
    ]


def _as_triangles(block: ElementBlock, points: Array) -> ElementBlock:
    """The block as triangles, with quadrilaterals cut along their shorter diagonals."""
    if block.shape == "triangle":
        return block
    around = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    nodes = block.nodes[:, _matching(reference_of(block), around)]
    diagonals = np.linalg.norm(points[nodes[:, :2]] - points[nodes[:, 2:]], axis=-1)
    turned = np.where(diagonals[:, :1] <= diagonals[:, 1:], nodes, np.roll(nodes, 1, axis=1))
    halves = np.concatenate([turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]])
    groups = {name: np.append(rows, rows + len(nodes)) for name, rows in block.groups.items()}
    return ElementBlock("triangle", halves, None, groups)


def _matching(have: Array, wanted: Array) -> Array:
    """For each `wanted` position in the unit cell, its index in `have`, or -1 if it is absent."""
    distances = np.abs(wanted[:, None] - have).max(axis=-1)
    return np.where(distances.min(axis=1) < 1e-4, distances.argmin(axis=1), -1)


def _in_order(nodes: Array, points: Array, have: Array, wanted: Array) -> tuple[Array, Array]:
    """The cells with their nodes reordered from the reference positions `have` to `wanted`.

    Quadratic cells may lack the centres of their faces. These are interpolated from the other nodes
    and appended to the points, which are returned too.
    """
    order = _matching(have, wanted)
    cells = nodes[:, order]
    lacking = np.flatnonzero(order < 0)
    if not len(lacking):
        return cells, points
    dim = have.shape[1]
    cell = basix.CellType.quadrilateral if dim == 2 else basix.CellType.hexahedron
    variants = (basix.LagrangeVariant.legendre, basix.DPCVariant.legendre)
    space = basix.create_element(basix.ElementFamily.serendipity, cell, 2, *variants)
    at_have, at_lacking = (space.tabulate(0, x)[0, ..., 0] for x in (have, wanted[lacking]))
    weights = at_lacking @ np.linalg.inv(at_have)
    new = np.einsum("ln,cnd->cld", weights, points[nodes]).reshape(-1, points.shape[1])
    # Cells that share a face have the same corners on it.
    is_corner_of = np.abs(wanted[lacking, None] - wanted[: 2**dim]).max(axis=-1) < 0.75
    keys = np.sort(np.where(is_corner_of, cells[:, None, : 2**dim], -1)).reshape(len(new), -1)
    _, first, number = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    cells[:, lacking] = len(points) + number.reshape(len(cells), -1)
    return cells, np.concatenate([points, new[first]])


def _flattened(points: Array, dim: int) -> Array:
    """The first `dim` coordinates of the points; raises unless the others are constant."""
    if points.shape[1] < dim:
        raise InputError(f"it has {dim}D cells, but its points have {points.shape[1]} coordinates")
    if np.ptp(points[:, dim:], axis=0).sum() > 1e-9 * np.ptp(points, axis=0).max():
        plane = "along the x axis" if dim == 1 else "in a plane of constant z"
        raise InputError(f"it has {dim}D cells only, which must then lie {plane}")
    return np.ascontiguousarray(points[:, :dim], dtype=float)


def _cell_groups(blocks: list[ElementBlock], number: Array) -> dict[str, Array]:
    """The cells of each group. `number` gives the cell of each row of the concatenated blocks."""
    parts: dict[str, list[Array]] = {}
    start = 0
    for block in blocks:
        for name, rows in block.groups.items():
            parts.setdefault(name, []).append(number[start + rows])
        start += len(block.nodes)
    return {name: np.unique(np.concatenate(found)) for name, found in parts.items()}


def _facet_groups(
    blocks: list[ElementBlock], vertices: Array, used: Array
) -> dict[str, list[tuple[int, ...]]]:
    """The facets of each group, as sorted indices into the `used` points.

    Elements whose corners are not all `vertices` of the mesh are left out.
    """
    groups: dict[str, list[tuple[int, ...]]] = {}
    for block in blocks:
        corners = block.nodes[:, : CORNERS[block.shape]]
        is_facet = np.isin(corners, vertices).all(axis=1)
        keys = np.sort(np.searchsorted(used, corners))
        for name, rows in block.groups.items():
            groups.setdefault(name, []).extend(map(tuple, keys[rows[is_facet[rows]]].tolist()))
    return groups
