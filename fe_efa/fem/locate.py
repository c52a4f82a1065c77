"""Finding points and parts of the boundary in a distributed mesh."""

from mpi4py import MPI

import dolfinx
import numpy as np
from scipy import sparse

from fe_efa.errors import InputError, format_point, suggestion
from fe_efa.fem.elements import basis_values
from fe_efa.fem.forms import Forms
from fe_efa.fem.meshes import GroupedMesh, boundary_facets
from fe_efa.problem import SIDES
from fe_efa.support.arrays import Array, in_three_dimensions
from fe_efa.support.messages import from_all


def boundary_parts(
    mesh: GroupedMesh, parts: list[str], bounds: Array, periodic: tuple[int, ...]
) -> dict[str, Array]:
    """This rank's facets for each side or group; a group takes its facets from a side.

    Collective.
    """
    facets, nodes = boundary_facets(mesh.mesh)
    corners = mesh.mesh.geometry.x[nodes]
    sides = {}
    for k, name in enumerate(SIDES[: 2 * len(bounds)]):
        distance = np.abs(corners[..., k // 2] - bounds.flat[k])
        sides[name] = facets[(distance < 1e-9 * np.ptp(bounds[k // 2])).all(axis=1)]
    known = sides | mesh.facet_groups
    found = {}
    taken = np.concatenate(
        [facets[:0], *(sides[SIDES[2 * k + end]] for k in periodic for end in (0, 1))]
    )
    for name in sorted(
        set(parts) - {"default"}, key=lambda name: (name in sides, parts.index(name))
    ):
        if name not in known:
            raise InputError(
                f"domain.boundary: the mesh has no part '{name}'; {suggestion(name, known)}"
            )
        if not mesh.mesh.comm.allreduce(len(known[name])):
            raise InputError(f"domain.boundary: no facet of the mesh's boundary lies in '{name}'")
        found[name] = np.setdiff1d(known[name], taken)
        taken = np.append(taken, known[name])
    return found | {"default": np.setdiff1d(facets, taken)}


def probe_matrix(forms: Forms, points: Array, what: str, comm: MPI.Comm) -> sparse.csr_array:
    """This rank's columns of the matrix that evaluates at the points. Collective."""
    index_map = forms.V.dofmap.index_map
    if not len(points):
        return sparse.csr_array((0, index_map.size_local))
    rows, cells, reference = find_cells(forms, points)
    # Among the cells that hold a point, the first of the input takes it, whatever the partition.
    numbers = forms.V.mesh.topology.original_cell_index[cells]
    first = np.full(len(points), np.iinfo(np.int64).max)
    np.minimum.at(first, rows, numbers)
    comm.Allreduce(MPI.IN_PLACE, first, op=MPI.MIN)
    lost = first == np.iinfo(np.int64).max
    if lost.any():
        k = np.argmax(lost)
        raise InputError(f"{what} {k} at {format_point(points[k])} is outside the domain")
    mine = numbers == first[rows]
    dofs = forms.V.dofmap.list[cells[mine]]
    values = basis_values(forms.element, reference[mine]) if mine.any() else dofs
    entries = (
        np.repeat(rows[mine], dofs.shape[1]),
        index_map.local_to_global(dofs.ravel()),
        values.ravel(),
    )
    row, column, value = (np.concatenate(part) for part in zip(*from_all(comm, entries)))
    whole = sparse.csr_array((value, (row, column)), shape=(len(points), index_map.size_global))
    return whole[:, slice(*index_map.local_range)]


def find_cells(forms: Forms, points: Array) -> tuple[Array, Array, Array]:
    """All (point, cell) pairs in which the cell holds the point, and its reference coordinates."""
    mesh = forms.V.mesh
    dim = points.shape[1]
    geometry = mesh.geometry
    own = np.arange(forms.cells, dtype=np.int32)
    corners = geometry.x[geometry.dofmaps[0][own], :dim]
    size = float(np.ptp(corners, axis=1).max(initial=0.0))
    curved = geometry.cmaps[0].degree > 1
    tree = dolfinx.geometry.bb_tree(
        mesh, dim, padding=size * (0.2 if curved else 1e-8), entities=own
    )
    hits = dolfinx.geometry.compute_collisions_points(tree, in_three_dimensions(points))
    rows = np.repeat(np.arange(len(points)), np.diff(hits.offsets))
    cells = hits.array
    reference = np.full((len(rows), dim), np.nan)
    by_cell = np.argsort(cells, kind="stable")
    distinct, starts = np.unique(cells[by_cell], return_index=True)
    for cell, group in zip(distinct, np.split(by_cell, starts[1:])):
        reference[group] = _pull_back(geometry.cmaps[0], points[rows[group]], corners[cell])
    simplex = mesh.topology.cell_type.name in ("triangle", "tetrahedron")
    upper = reference.sum(axis=1) if simplex else reference.max(axis=1)
    slack = 1e-3 if curved else 1e-8  # a curved cell only approximates the boundary
    inside = (reference.min(axis=1) > -slack) & (upper < 1 + slack)
    return rows[inside], cells[inside], reference[inside]


def _pull_back(element: "dolfinx.fem.CoordinateElement", points: Array, corners: Array) -> Array:
    """Reference coordinates, or NaN where Newton's method fails, as it may outside the cell."""
    origin = corners[0]
    size = np.ptp(corners, axis=0).max()
    try:
        return element.pull_back((points - origin) / size, (corners - origin) / size)
    except RuntimeError:
        if len(points) == 1:
            return np.full_like(points, np.nan)
        return np.concatenate([_pull_back(element, x[None], corners) for x in points])
