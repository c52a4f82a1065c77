"""Finding points and parts of the boundary in a distributed mesh."""

from mpi4py import MPI

import dolfinx
import numpy as np
from scipy import sparse

from fe_efa.errors import InputError, format_point, suggestion
from fe_efa.model.boundary import SIDES
from fe_efa.model.problem import WaveProblem
from fe_efa.parallel.messages import from_all
from fe_efa.space.unstructured.assembly import Forms
from fe_efa.space.unstructured.elements import basis_values
from fe_efa.space.unstructured.meshes import GroupedMesh, boundary_facets, box_sides
from fe_efa.support.arrays import Array, in_three_dimensions
from fe_efa.support.dolfinx_versions import cell_nodes, coordinate_element


def boundary_parts(
    mesh: GroupedMesh, parts: list[str], periodic: tuple[int, ...]
) -> dict[str, Array]:
    """This rank's facets for each named side or group, and as "default" the non-periodic rest.

    A facet that lies in both a named group and a named side goes to the group. Collective.
    """
    facets, _ = boundary_facets(mesh.mesh)
    sides = box_sides(mesh.mesh)
    known = sides | mesh.facet_groups
    found = {}
    taken = np.concatenate(
        [facets[:0], *(sides[SIDES[2 * k + end]] for k in periodic for end in (0, 1))]
    )
    for name in sorted(
        set(parts) - {"default"}, key=lambda name: (name in sides, parts.index(name))
    ):
        _require_part(mesh, name, known)
        found[name] = np.setdiff1d(known[name], taken)
        taken = np.append(taken, known[name])
    return found | {"default": np.setdiff1d(facets, taken)}


def _sides_in_group(mesh: GroupedMesh, group: str) -> list[str]:
    """The sides of the bounding box that a periodic group lies in. Raises if it lies elsewhere."""
    sides = box_sides(mesh.mesh)
    _require_part(mesh, group, sides | mesh.facet_groups)
    members = mesh.facet_groups[group]
    total = mesh.mesh.comm.allreduce
    names = [name for name, facets in sides.items() if total(int(np.isin(facets, members).sum()))]
    covered = np.concatenate([members[:0], *(sides[name] for name in names)])
    if total(len(np.setdiff1d(members, covered))):
        raise InputError(
            f"domain.boundary: the group '{group}' cannot be periodic, as it does not lie in the "
            "sides of the mesh's bounding box"
        )
    return names


def _require_part(mesh: GroupedMesh, name: str, known: dict[str, Array]) -> None:
    if name not in known:
        raise InputError(
            f"domain.boundary: the mesh has no part '{name}'; {suggestion(name, known)}"
        )
    if not mesh.mesh.comm.allreduce(len(known[name])):
        raise InputError(f"domain.boundary: no facet of the mesh's boundary lies in '{name}'")
    mesh.warn_if_ambiguous(name)


def periodic_axes(mesh: GroupedMesh, problem: WaveProblem) -> tuple[int, ...]:
    """The axes whose sides the problem makes periodic, by name or by group. Collective."""
    groups = {part: _sides_in_group(mesh, part) for part in problem.periodic_groups}
    axes = problem.periodic_axes(mesh.mesh.topology.dim, [s for g in groups.values() for s in g])
    sides = box_sides(mesh.mesh)
    joined = np.concatenate([np.arange(0), *(mesh.facet_groups[part] for part in groups)])
    for side in sorted({side for names in groups.values() for side in names}):
        rest = mesh.mesh.comm.allreduce(len(np.setdiff1d(sides[side], joined)))
        if rest and problem.condition_on(side) != "periodic":
            raise InputError(f"domain.boundary: periodic groups must cover all of the side {side}")
    return axes


def probe_matrix(forms: Forms, points: Array, what: str, comm: MPI.Comm) -> sparse.csr_array:
    """This rank's columns of the matrix that evaluates at the points. Collective."""
    index_map = forms.V.dofmap.index_map
    if not len(points):
        return sparse.csr_array((0, index_map.size_local))
    rows, cells, reference = find_cells(forms, points)
    # Of the cells that hold a point, use the lowest number, so that the partition has no effect.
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
    """For each own cell that holds a point: the point's index, the cell, the reference point."""
    mesh = forms.V.mesh
    dim = points.shape[1]
    geometry = mesh.geometry
    own = np.arange(forms.cells, dtype=np.int32)
    corners = geometry.x[cell_nodes(mesh)[own], :dim]
    size = float(np.ptp(corners, axis=1).max(initial=0.0))
    curved = coordinate_element(mesh).degree > 1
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
        reference[group] = _pull_back(coordinate_element(mesh), points[rows[group]], corners[cell])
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
