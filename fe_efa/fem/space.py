"""The finite-element discretisation, with its periodic constraint."""

from collections.abc import Mapping
from typing import Any

from mpi4py import MPI

import basix
import dolfinx
import numpy as np
from petsc4py import PETSc
from scipy import sparse

from fe_efa.discrete import BoundaryPart, Layout, Linear, MeshMedium
from fe_efa.errors import InputError, suggestion
from fe_efa.fem.boxforms import BoxForms
from fe_efa.fem.forms import Forms
from fe_efa.fem.locate import boundary_parts, find_cells, probe_matrix
from fe_efa.fem.meshes import GroupedMesh
from fe_efa.fem.numbering import number_nodes
from fe_efa.media.samples import Coefficient, Samples, pairs
from fe_efa.support.arrays import Array
from fe_efa.support.ranks import together

_NUDGE = 1e-7  # how far samples move towards their cell's centre, to fall on its side of a jump


class Space:
    """Lumped finite elements: see `Discretisation` for the meaning of the methods.

    With the prolongation P that copies masters to their images, an assembled matrix S acts as
    P (P^T M P)^-1 P^T S, so the images stay equal without ever leaving DOLFINx's numbering.
    """

    stencil = False

    def __init__(
        self, mesh: GroupedMesh, degree: int, periodic: tuple[int, ...], comm: MPI.Comm
    ) -> None:
        self.comm, self.mesh, self.periodic = comm, mesh, periodic
        self.forms = (
            Forms(mesh.mesh, degree)
            if mesh.cell_size is None
            else BoxForms(mesh.mesh, degree, mesh.cell_size)
        )
        self.cell_x = _node_coordinates(mesh.mesh, self.forms.nodes, self.forms.cells)
        numbering = number_nodes(self.forms.V, self.cell_x, periodic, comm)
        self.x, self.order, self.bounds = numbering.x, numbering.order, numbering.bounds
        index_map, self.dim = self.forms.V.dofmap.index_map, len(self.bounds)
        self.size, count = index_map.size_global, len(self.x)
        self.is_master = numbering.masters == np.arange(*index_map.local_range)
        self.unknowns = comm.allreduce(int(self.is_master.sum()))
        simplex = mesh.mesh.topology.cell_type.name in ("triangle", "tetrahedron")
        whole = Layout(numbering.points, numbering.elements, self.forms.nodes, simplex)
        self.layout = whole if comm.rank == 0 else None
        PETSc.garbage_cleanup(comm)
        copies = (np.ones(count), numbering.masters, np.arange(count + 1))
        self.prolongation = self.matrix(sparse.csr_array(copies, shape=(count, self.size)))
        self._joined = self.prolongation.matMult(self.prolongation.copy().transpose())
        self.join = self.linear(self._joined)  # P P^T: every image gets the sum over all of them
        self.mass = self.join(self.forms.integral(1.0)).copy()
        self.spacing = (
            comm.allreduce(np.ptp(self.cell_x, axis=1).max(initial=0.0), MPI.MAX) / degree
        )
        if not comm.allreduce(bool((self.mass > 0).all()), MPI.LAND):
            raise InputError("the mesh has cells without volume")

    def matrix(self, rows: sparse.csr_array) -> Any:
        """The PETSc matrix with these rows on this rank."""
        rows.sort_indices()
        size = (len(self.x), self.size)
        csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
        return PETSc.Mat().createAIJ((size, size), csr=csr, comm=self.comm)

    def linear(self, matrix: Any) -> Linear:
        """A PETSc matrix as a function of arrays."""
        source, target = matrix.createVecs()
        given, result = source.getArray(), target.getArray()

        def apply(u: Array) -> Array:
            given[:] = u
            matrix.mult(source, target)
            return result

        return Linear(
            apply,
            lambda: sparse.csr_array(matrix.getValuesCSR()[::-1], shape=(len(self.x), self.size)),
        )

    def nodal(self, values: Array | float) -> Array:
        """The mass-weighted mean at each node of values (cells, nodes per cell)."""
        return self.inverse_mass(self.forms.integral(values))

    def inverse_mass(self, load: Array) -> Array:
        return self.join(load) / self.mass

    def constrained(
        self, assembled: sparse.csr_array, scale: Array, rows: Array | None = None
    ) -> Any:
        """The PETSc matrix diag(scale) P P^T assembled, where images share their scale."""
        if rows is not None:
            scale = scale * np.isin(np.arange(len(scale)), rows)
        scaled = (
            sparse.csr_array(sparse.diags_array(scale) @ assembled) if len(scale) else assembled
        )
        scaled.eliminate_zeros()
        matrix = self.matrix(scaled)
        return self._joined.matMult(matrix) if self.periodic else matrix

    def sites(self, groups: list[str], divergence: bool) -> dict[str, Array]:
        if groups == ["default"]:
            nodes = self.comm.bcast(self.layout and self.layout.points)
            return {"default": nodes}
        found = {}
        for name, cells in self._cells(groups).items():
            mine = np.unique(self.cell_x[cells].reshape(-1, self.dim), axis=0)
            points = np.concatenate(self.comm.allgather(mine))
            # A node's coordinates differ in the last bits from cell to cell.
            points = np.unique(points, axis=0)
            keys = np.round((points - self.bounds[:, 0]) / np.diff(self.bounds).T * 2**30)
            found[name] = points[np.unique(keys, axis=0, return_index=True)[1]]
        return found

    def sample(self, media: Mapping[str, Coefficient]) -> MeshMedium:
        divergence = next(iter(media.values())).divergence
        if list(media) == ["default"] and not divergence:
            with together(self.comm):
                A = np.zeros((0, self.dim, self.dim))
                if len(self.x):
                    A = media["default"].sample(list(self.x.T)).matrices((len(self.x),))
            return MeshMedium(False, A, np.ones(len(A)))
        inside = self.cell_x + _NUDGE * (self.cell_x.mean(axis=1, keepdims=True) - self.cell_x)
        A, density = np.zeros((*inside.shape, self.dim)), np.zeros(inside.shape[:2])
        groups = self._cells(list(media))
        with together(self.comm):
            for name, cells in groups.items():
                if len(cells):
                    samples = media[name].sample(list(np.moveaxis(inside[cells], -1, 0)))
                    A[cells], density[cells] = (
                        samples.matrices(density[cells].shape),
                        samples.density,
                    )
        return self.from_cells(A, density, divergence)

    def from_cells(self, A: Array, density: Array, divergence: bool) -> MeshMedium:
        """Coefficients from values per cell and node. Where cells disagree, a(x) D is harmonic."""
        weight = np.ones(A.shape[:2]) if divergence else 1 / np.trace(A, axis1=2, axis2=3)
        nodal, total = np.zeros((len(self.x), self.dim, self.dim)), self.nodal(weight)
        for i, j in pairs(self.dim):
            nodal[:, i, j] = nodal[:, j, i] = self.nodal(weight * A[..., i, j]) / total
        return MeshMedium(divergence, nodal, self.nodal(density), A if divergence else None)

    def assemble(self, medium: MeshMedium, axis: int | None = None) -> sparse.csr_array:
        """The sum of diag(A_ij) S_ij, or the stiffness matrix, before mass and constraint."""
        keep = np.ones((self.dim,) * 2) if axis is None else np.diag(np.eye(self.dim)[axis])
        if medium.in_cells is not None:
            return self.forms.stiffness(medium.in_cells * keep)
        A = medium.A * keep
        terms = [(A[:, i, j], _unit(self.dim, i, j)) for i, j in pairs(self.dim)]
        terms = [(a, E) for a, E in terms if self.comm.allreduce(bool(a.any()), MPI.LOR)]
        if axis is None and (pattern := self._pattern(A)) is not None:
            terms = [(A[:, 0, 0], pattern)]
        total = sparse.csr_array((len(A), self.size))
        for a, E in terms:
            S = self.forms.stiffness(E)
            S.data *= np.repeat(a, np.diff(S.indptr))
            total = total + S
        return total

    def operator(
        self, medium: MeshMedium, axis: int | None = None, rows: Array | None = None
    ) -> Linear:
        scale = 1 / (self.mass * medium.density)
        return self.linear(self.constrained(self.assemble(medium, axis), scale, rows))

    def derivative(self, axis: int, rows: Array | None = None) -> Linear:
        assembled = self.forms.convection(np.eye(self.dim)[axis])
        return self.linear(self.constrained(assembled, 1 / self.mass, rows))

    def boundary(self, parts: list[str]) -> dict[str, BoundaryPart]:
        found = {}
        for name, facets in boundary_parts(self.mesh, parts, self.bounds, self.periodic).items():
            if not self.comm.allreduce(len(facets)):
                found[name] = BoundaryPart(facets, np.zeros((0, self.dim, self.dim)))
                continue
            products = self.forms.normal_products(facets).reshape(len(self.x), self.dim**2)
            normals = np.stack([self.join(column).copy() for column in products.T], axis=-1)
            normals = normals.reshape(-1, self.dim, self.dim)
            # Nodes off the facets get rounding errors, not zeros.
            area = np.trace(normals, axis1=1, axis2=2)
            nodes = np.flatnonzero(area > 1e-9 * self.mass ** (1 - 1 / self.dim))
            found[name] = BoundaryPart(nodes, normals[nodes])
        return found

    def probe(self, points: Array, what: str) -> sparse.csr_array:
        return probe_matrix(self.forms, points, what, self.comm)

    def groups_at(self, points: Array, groups: list[str]) -> list[str]:
        """The group that each point lies in."""
        self.probe(points, "point")
        rows, cells, _ = find_cells(self.forms, points)
        mine = [
            (row, name)
            for name, members in self._cells(groups).items()
            for row in rows[np.isin(cells, members)]
        ]
        found = dict(sorted(pair for part in self.comm.allgather(mine) for pair in part))
        return [found[k] for k in range(len(points))]

    def function(self, u: Array) -> Any:
        function = dolfinx.fem.Function(self.forms.V, name="u")
        function.x.array[: len(u)] = u
        function.x.scatter_forward()
        return function

    def _pattern(self, A: Array) -> Array | None:
        """D, if A = a(x) D with the same D on all ranks: then one assembly is enough."""
        mine = [Samples.from_matrices(A, np.ones(())).pattern] if len(A) else []
        found = [D for part in self.comm.allgather(mine) for D in part]
        same = all(D is not None and np.abs(D - found[0]).max() < 1e-13 for D in found)
        return found[0] if same else None

    def _cells(self, groups: list[str]) -> dict[str, Array]:
        """This rank's cells by group; "default" takes those that no named group has."""
        known, covered = self.mesh.cell_groups, np.zeros(self.forms.cells, dtype=int)
        cells = {}
        for name in groups:
            if name != "default":
                if name not in known:
                    advice = suggestion(name, known) if known else "it has no groups of cells"
                    raise InputError(f"the mesh has no group '{name}' for a medium: {advice}")
                cells[name] = known[name]
                covered[known[name]] += 1
        if self.comm.allreduce(int((covered > 1).sum())):
            raise InputError(f"the groups {', '.join(cells)} overlap, so some cells have two media")
        if "default" in groups:
            cells["default"] = np.flatnonzero(covered == 0)
        elif bare := self.comm.allreduce(int((covered == 0).sum())):
            raise InputError(
                f"{bare} cells have no medium; the mesh's groups are {', '.join(known)}"
            )
        return cells


def _unit(dim: int, i: int, j: int) -> Array:
    """The symmetric tensor with ones at (i, j) and (j, i)."""
    E = np.zeros((dim, dim))
    E[i, j] = E[j, i] = 1.0
    return E


def _node_coordinates(mesh: Any, nodes: Array, cells: int) -> Array:
    """The images (cells, nodes, d) of reference nodes, summed in an order that never changes."""
    coordinates = mesh.geometry.cmaps[0]
    variant = basix.LagrangeVariant(coordinates.variant)
    shapes = basix.create_element(
        basix.ElementFamily.P, mesh.basix_cell(), coordinates.degree, variant
    )
    weights = shapes.tabulate(0, nodes)[0, :, :, 0]
    weights = np.where(np.abs(weights - weights.round()) < 1e-14, weights.round(), weights)
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0][:cells], : mesh.geometry.dim]
    x = np.zeros((cells, len(nodes), mesh.geometry.dim))
    for k in range(1, weights.shape[1]):
        x += weights[None, :, k, None] * (corners[:, None, k] - corners[:, None, 0])
    return x + corners[:, None, 0]
