"""Distributed DOLFINx meshes, with their physical groups."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fe_efa.errors import InputError, warn
from fe_efa.io.read.meshes.mesh_file import read_mesh
from fe_efa.model.boundary import SIDES
from fe_efa.model.box import Box
from fe_efa.parallel.ranks import collective_errors
from fe_efa.space.unstructured.elements import require_supported_cell
from fe_efa.support.arrays import Array
from fe_efa.support.dolfinx_versions import mesh_from_arrays


@dataclass(frozen=True)
class GroupedMesh:
    """A mesh and, for each physical group, this rank's cells or boundary facets."""

    mesh: Any
    cell_groups: dict[str, Array] = field(default_factory=dict)
    facet_groups: dict[str, Array] = field(default_factory=dict)
    cell_size: Array | None = None  # (d,): the edge lengths of every cell, if the mesh is a box
    ambiguity: str = ""  # a warning about the groups that go by a bare number

    def warn_if_ambiguous(self, group: str) -> None:
        """Warn if the mesh file leaves it open what the group of that name is."""
        if self.ambiguity and group.lstrip("-").isdigit():
            warn(self.ambiguity)


def create_mesh(domain: Any, comm: MPI.Comm) -> GroupedMesh:
    """The mesh of a `Box`, of a file, or of a user's own DOLFINx mesh. Collective."""
    if isinstance(domain, Box):
        return GroupedMesh(box_mesh(domain, comm), cell_size=domain.cell_size)
    if isinstance(domain, str | Path):
        return _distribute(Path(domain), comm)
    if not isinstance(domain, dolfinx.mesh.Mesh):
        raise InputError(
            f"a domain is a Box, a file or a DOLFINx mesh, not {type(domain).__name__}"
        )
    if domain.geometry.x.dtype != np.float64:
        raise InputError("the mesh is in single precision: create it with dtype=np.float64")
    require_supported_cell(domain.topology.cell_type.name)
    if domain.geometry.dim != domain.topology.dim:
        raise InputError(f"the mesh has {domain.topology.dim}D cells, so create it with that gdim")
    if MPI.Comm.Compare(comm, domain.comm) not in (MPI.IDENT, MPI.CONGRUENT):
        raise InputError("the mesh lives on other ranks than `comm`: pass comm=mesh.comm")
    return GroupedMesh(domain)


def with_tags(
    grouped: GroupedMesh, cell_tags: Any, facet_tags: Any, names: Mapping[str, tuple[int, int]]
) -> GroupedMesh:
    """The mesh with a group for each number in the given `MeshTags`, and for each name.

    `names` maps a name to the dimension and the number of its tag. Collective.
    """
    mesh = grouped.mesh
    dim = mesh.topology.dim
    if cell_tags is not None:
        own = np.arange(mesh.topology.index_map(dim).size_local)
        groups = _tagged(mesh, cell_tags, "cell_tags", dim, own, names)
        grouped = replace(grouped, cell_groups=groups)
    if facet_tags is not None:
        outer, _ = boundary_facets(mesh)
        groups = _tagged(mesh, facet_tags, "facet_tags", dim - 1, outer, names)
        grouped = replace(grouped, facet_groups=groups)
    return grouped


def _tagged(
    mesh: Any, tags: Any, key: str, dim: int, among: Array, names: Mapping[str, tuple[int, int]]
) -> dict[str, Array]:
    """For each tag number or name, the entities `among` the given ones that carry the tag."""
    if not isinstance(tags, dolfinx.mesh.MeshTags):
        raise InputError(f"{key} must be a dolfinx.mesh.MeshTags, not {type(tags).__name__}")
    if tags.dim != dim:
        raise InputError(f"{key} must mark entities of dimension {dim}, and not {tags.dim}")
    if tags.topology.index_map(0) is not mesh.topology.index_map(0):
        raise InputError(f"{key} were made for another mesh")
    numbers = sorted(set().union(*mesh.comm.allgather(set(tags.values.tolist()))))
    by_name = {
        f"{number:g}" if isinstance(number, float) else str(number): number for number in numbers
    }
    by_name |= {name: number for name, (of_dim, number) in names.items() if of_dim == dim}
    return {name: np.intersect1d(tags.find(number), among) for name, number in by_name.items()}


def box_mesh(box: Box, comm: MPI.Comm) -> Any:
    """The DOLFINx mesh of a box, in intervals, quadrilaterals or hexahedra. Collective."""
    corners = np.array(box.bounds, dtype=float).T
    counts = box.counts
    kinds = dolfinx.mesh.CellType
    unghosted = {"ghost_mode": dolfinx.mesh.GhostMode.none}
    if len(counts) == 1:
        return dolfinx.mesh.create_interval(comm, counts[0], corners[:, 0], **unghosted)
    if len(counts) == 2:
        return dolfinx.mesh.create_rectangle(
            comm, corners, counts, kinds.quadrilateral, **unghosted
        )
    return dolfinx.mesh.create_box(comm, list(corners), counts, kinds.hexahedron, **unghosted)


def boundary_facets(mesh: Any) -> tuple[Array, Array]:
    """This rank's facets on the boundary, and the geometry nodes of their vertices. Collective."""
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim - 1, dim)
    facets = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    if dim == 1:  # where DOLFINx also lists the vertices between ranks, unless cells are ghosted
        facets = facets[_cells_at_vertices(mesh.topology)[facets] == 1]
    nodes = dolfinx.mesh.entities_to_geometry(mesh, dim - 1, facets)
    corners = 4 if mesh.topology.cell_type.name == "hexahedron" else dim
    return facets, nodes[:, :corners]


def _cells_at_vertices(topology: Any) -> Array:
    """The number of intervals, on all ranks, that meet at each own vertex. Collective."""
    counts = dolfinx.la.vector(topology.index_map(0))
    ends = topology.connectivity(1, 0).array[: 2 * topology.index_map(1).size_local]
    np.add.at(counts.array, ends, 1)
    counts.scatter_reverse(dolfinx.la.InsertMode.add)
    return counts.array.copy()


def box_sides(mesh: Any) -> dict[str, Array]:
    """This rank's facets on each side of the mesh's bounding box. Collective."""
    facets, nodes = boundary_facets(mesh)
    x = mesh.geometry.x
    sides = {}
    for axis in range(mesh.topology.dim):
        low = mesh.comm.allreduce(x[:, axis].min(initial=np.inf), MPI.MIN)
        high = mesh.comm.allreduce(x[:, axis].max(initial=-np.inf), MPI.MAX)
        for name, place in zip(SIDES[2 * axis :], (low, high)):
            sides[name] = facets[(np.abs(x[nodes, axis] - place) < 1e-9 * (high - low)).all(axis=1)]
    return sides


def _count_pieces(cells: Array) -> int:
    links = (np.repeat(cells[:, 0], cells.shape[1]), cells.ravel())
    graph = sparse.coo_array((np.ones(cells.size), links), shape=(cells.max() + 1,) * 2)
    return len(np.unique(connected_components(graph, directed=False)[1][cells[:, 0]]))


def _distribute(path: Path, comm: MPI.Comm) -> GroupedMesh:
    with collective_errors(comm):
        whole = read_mesh(path) if comm.rank == 0 else None
        if whole and (pieces := _count_pieces(whole.cells)) > 1:
            warn(
                f"{path.name} falls into {pieces} pieces that share no nodes, so no wave passes "
                "between them"
            )
    empty = comm.bcast(whole and replace(whole, points=whole.points[:0], cells=whole.cells[:0]))
    mine = whole or empty
    mesh = mesh_from_arrays(comm, mine.cell, mine.degree, mine.cells, mine.points)
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    numbers = mesh.topology.original_cell_index[:owned]
    facets, nodes = boundary_facets(mesh)
    vertices = np.sort(mesh.geometry.input_global_indices[nodes])
    keys = list(map(tuple, vertices.tolist()))
    facet_groups = {
        name: facets[np.isin(vertices, group).all(axis=1)]
        for name, group in mine.node_groups.items()
    }
    for name, listed in mine.facet_groups.items():
        members = set(listed)
        facet_groups[name] = facets[np.array([key in members for key in keys], dtype=bool)]
    cell_groups = {
        name: np.flatnonzero(np.isin(numbers, group)) for name, group in mine.cell_groups.items()
    }
    return GroupedMesh(mesh, cell_groups, facet_groups, ambiguity=mine.ambiguity)
