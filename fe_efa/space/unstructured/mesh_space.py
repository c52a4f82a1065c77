"""The finite-element discretisation on a DOLFINx mesh, with its periodic constraint."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc
from scipy import sparse

from fe_efa.equations import Equation
from fe_efa.equations.samples import Samples, pairs
from fe_efa.errors import InputError
from fe_efa.parallel.distributed_arrays import RowNumbers
from fe_efa.parallel.ranks import collective_errors
from fe_efa.space.cell_operator import CellOperator
from fe_efa.space.cells import NUDGE, CellValues
from fe_efa.space.discretisation import (
    AnyMedium,
    BoundaryPart,
    MeshMedium,
    NodalMedium,
    Operator,
    equation_of,
)
from fe_efa.space.groups import CellGroups, subdomains_of
from fe_efa.space.matrix_operator import MatrixOperator, deltas_by_rows
from fe_efa.space.partition import ListedPartition
from fe_efa.space.subdomain import Subdomain
from fe_efa.space.unstructured.assembly import Forms
from fe_efa.space.unstructured.box_forms import BoxForms
from fe_efa.space.unstructured.elements import new_function
from fe_efa.space.unstructured.geometry import node_coordinates
from fe_efa.space.unstructured.locate import boundary_parts, find_cells, probe_matrix
from fe_efa.space.unstructured.mesh_cells import MeshCells
from fe_efa.space.unstructured.meshes import GroupedMesh
from fe_efa.space.unstructured.numbering import number_nodes
from fe_efa.support.arrays import Array


class MeshSpace:
    """The `Discretisation` of a DOLFINx mesh by finite elements with a lumped mass M.

    With the prolongation P that copies masters to their periodic images, an assembled matrix S acts
    as P (P^T M P)^-1 P^T S, so the images stay equal without ever leaving DOLFINx's numbering.
    """

    def __init__(
        self, mesh: GroupedMesh, degree: int, periodic: tuple[int, ...], comm: MPI.Comm
    ) -> None:
        self.comm = comm
        self.mesh = mesh
        self.degree = degree
        self.periodic = periodic
        self.groups = CellGroups(mesh.cell_groups, mesh.warn_if_ambiguous)
        if mesh.cell_size is None:
            self.forms = Forms(mesh.mesh, degree)
        else:
            self.forms = BoxForms(mesh.mesh, degree, mesh.cell_size)
        self.cell_x = node_coordinates(mesh.mesh, self.forms.nodes, self.forms.cells)
        numbering = number_nodes(self.forms.V, self.cell_x, periodic, comm)
        self.x = numbering.x
        self.coordinates = list(self.x.T)
        self.bounds = numbering.bounds
        self.dim = len(self.bounds)
        index_map = self.forms.V.dofmap.index_map
        self.size = index_map.size_global
        count = len(self.x)
        self.shape = (count,)
        self.masters = numbering.masters  # global indices, for the own nodes and the ghosts
        self.is_master = numbering.masters[:count] == np.arange(*index_map.local_range)
        self.unknowns = comm.allreduce(int(self.is_master.sum()))
        topology = mesh.mesh.topology
        cells = self.forms.cells
        self.partition = ListedPartition(
            nodes=RowNumbers(numbering.order[:count], self.size),
            cells=RowNumbers(np.array(topology.original_cell_index[:cells]), comm.allreduce(cells)),
            reference=self.forms.nodes,
            simplex=topology.cell_type.name in ("triangle", "tetrahedron"),
            all_points=numbering.points,
            all_elements=numbering.order[self.forms.V.dofmap.list[:cells]],
            all_cell_x=self.cell_x,
        )
        PETSc.garbage_cleanup(comm)
        copies = (np.ones(count), numbering.masters[:count], np.arange(count + 1))
        self.prolongation = self.matrix(sparse.csr_array(copies, shape=(count, self.size)))
        self._joined = self.prolongation.matMult(self.prolongation.copy().transpose())
        self.join = self.linear(self._joined)  # P P^T: sums over a master and its periodic images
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

    def linear(self, matrix: Any) -> Callable[[Array], Array]:
        """A PETSc matrix as a function of arrays. Each call overwrites the last result."""
        source, target = matrix.createVecs()
        given = source.getArray()
        result = target.getArray()

        def apply(u: Array) -> Array:
            given[:] = u
            matrix.mult(source, target)
            return result

        return apply

    def rows(self, matrix: Any) -> sparse.csr_array:
        """This rank's rows of a PETSc matrix, with global columns."""
        return sparse.csr_array(matrix.getValuesCSR()[::-1], shape=(len(self.x), self.size))

    def nodal(self, values: Array | float) -> Array:
        """The mass-weighted mean at each node of values (cells, nodes per cell)."""
        return self.inverse_mass(self.forms.integral(values))

    def inverse_mass(self, load: Array) -> Array:
        """The nodal values of the function whose integrals against the basis are the load."""
        return self.join(load) / self.mass

    def constrained(self, assembled: sparse.csr_array, scale: Array) -> Any:
        """The PETSc matrix diag(scale) P P^T assembled. Images must have their master's scale."""
        scaled = (
            sparse.csr_array(sparse.diags_array(scale) @ assembled) if len(scale) else assembled
        )
        scaled.eliminate_zeros()
        matrix = self.matrix(scaled)
        return self._joined.matMult(matrix) if self.periodic else matrix

    def subdomains(self, groups: list[str], equation: Equation) -> dict[str, Subdomain]:
        return subdomains_of(self, self.groups, groups)

    def quadrature_coordinates(self, equation: Equation) -> Array:
        """Where a cell problem on this mesh samples A: (nodes, d), or (cells, nodes, d).

        The second shape is for an equation with A in the cells. There, all nodes of a cell of
        degree 1 take the value at its centre.
        """
        if not equation.A_in_cells:
            return self.x
        if self.degree > 1:
            return self.cell_x
        return np.broadcast_to(self.cell_x.mean(axis=1, keepdims=True), self.cell_x.shape)

    def sample(self, media: Mapping[str, AnyMedium], own: Sequence[CellValues] = ()) -> MeshMedium:
        equation = equation_of(media)
        size = equation.matrix_size(self.dim)
        if list(media) == ["default"] and not equation.A_in_cells and not own:
            A = np.zeros((0, size, size))
            with collective_errors(self.comm):
                if len(self.x):
                    A = media["default"].sample(list(self.x.T)).matrices((len(self.x),))
            return self.from_nodes(equation, A)
        inside = self.cell_x + NUDGE * (self.cell_x.mean(axis=1, keepdims=True) - self.cell_x)
        density = np.zeros(inside.shape[:2])
        A = np.zeros((*density.shape, size, size))
        groups = self.groups.assign(list(media), self.forms.cells, self.comm)
        with collective_errors(self.comm):
            for name, cells in groups.items():
                if len(cells):
                    samples = media[name].sample(list(np.moveaxis(inside[cells], -1, 0)))
                    A[cells] = samples.matrices(density[cells].shape)
                    density[cells] = samples.density
        for values in own:
            given, mine = values.among(self.cell_x)
            if len(mine):
                A[mine] = values.values.tensor[given]
                density[mine] = values.values.density[given]
        return self.from_cells(equation, A, density)

    def from_nodes(self, equation: Equation, A: Array) -> MeshMedium:
        """The medium of an equation without a density, from A at the nodes."""
        samples = Samples.from_matrices(A, np.ones(()))
        return MeshMedium(equation, NodalMedium(samples, self.shape), samples)

    def from_cells(self, equation: Equation, A: Array, density: Array) -> MeshMedium:
        """The equation's medium, from A and the density at each node of each cell.

        Cells that disagree at a node are averaged with the weights `equation.implicit_mass`. For A
        = a(x) D in non-divergence form these are 1 / a, which gives the harmonic mean.
        """
        mass = equation.implicit_mass(np.trace(A, axis1=2, axis2=3))
        total = self.nodal(mass)
        nodal = np.zeros((len(self.x), *A.shape[2:]))
        for i, j in pairs(A.shape[-1]):
            nodal[:, i, j] = nodal[:, j, i] = self.nodal(mass * A[..., i, j]) / total
        at_nodes = Samples.from_matrices(nodal, self.nodal(density))
        at_quadrature_points = (
            Samples.from_matrices(A, np.ones(())) if equation.A_in_cells else at_nodes
        )
        return MeshMedium(equation, NodalMedium(at_nodes, self.shape), at_quadrature_points)

    def operators(self, medium: MeshMedium) -> list[list[Any]]:
        """The operator's PETSc matrices: [i][j] maps component j of u to acceleration i."""
        equation = medium.equation
        blocks = equation.weak_form(
            medium.at_quadrature_points, self.forms.stiffness, self.comm, self.dim
        )
        scale = 1 / (self.mass * medium.density)
        return [[self.constrained(block, scale) for block in row] for row in blocks]

    def operator_matrix(self, medium: MeshMedium) -> sparse.csr_array:
        blocks = [list(map(self.rows, row)) for row in self.operators(medium)]
        return sparse.block_array(blocks, format="csr")

    def operator(self, medium: MeshMedium, free: Array, dtype: np.dtype) -> Operator:
        if self.partition.simplex:
            return MatrixOperator.of(self, medium, free, dtype)
        return CellOperator.of(self.tensor_cells, medium, free, dtype)

    @cached_property
    def tensor_cells(self) -> MeshCells:
        """The description of the cells, which must not be simplices. Collective at first use."""
        return MeshCells.of(self.forms.V, self.partition, self.groups, self.mass, self.masters)

    def _derivative(self, axis: int) -> Any:
        return self.constrained(self.forms.convection(np.eye(self.dim)[axis]), 1 / self.mass)

    def derivative_matrix(self, axis: int) -> sparse.csr_array:
        return self.rows(self._derivative(axis))

    def derivative(self, u: Array, axis: int) -> Array:
        return self.linear(self._derivative(axis))(u).copy()

    def boundary(self, parts: list[str]) -> dict[str, BoundaryPart]:
        found = {}
        for name, facets in boundary_parts(self.mesh, parts, self.periodic).items():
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

    def deltas(self, probe: sparse.csr_array) -> sparse.csr_array:
        return deltas_by_rows(probe, self.inverse_mass)

    def groups_at(self, points: Array, groups: list[str]) -> list[str]:
        """For each point, the name of the group that it lies in, among the given groups."""
        self.probe(points, "point")
        rows, cells, _ = find_cells(self.forms, points)
        mine = [
            (row, name)
            for name, members in self.groups.assign(groups, self.forms.cells, self.comm).items()
            for row in rows[np.isin(cells, members)]
        ]
        found = dict(sorted(pair for part in self.comm.allgather(mine) for pair in part))
        return [found[k] for k in range(len(points))]

    def function(self, u: Array) -> Any:
        scalar = dolfinx.fem.Function(self.forms.V)
        function = new_function(self.mesh.mesh, self.degree, u.shape[1:])
        components = function.x.array.reshape(-1, math.prod(u.shape[1:])).T
        for whole, own in zip(components, np.atleast_2d(u.T)):
            scalar.x.array[: len(u)] = own
            scalar.x.scatter_forward()
            whole[function.function_space.dofmap.list] = scalar.x.array[self.forms.V.dofmap.list]
        return function
