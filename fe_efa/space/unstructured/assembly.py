"""The few UFL forms from which every operator is put together."""

from functools import cached_property
from typing import Any

from mpi4py import MPI  # noqa: F401

import basix.ufl
import dolfinx
import numpy as np
import ufl
from scipy import sparse

from fe_efa.space.unstructured.elements import lumped_element
from fe_efa.space.unstructured.form_cache import compiled
from fe_efa.support.arrays import Array


class Forms:
    """Assembly with the element's own nodes as quadrature points. All methods are collective.

    Coefficients have the shape (cells, nodes per cell, ...) or broadcast to it. Vectors and
    matrices hold this rank's rows; matrices have global columns.
    """

    def __init__(self, mesh: Any, degree: int) -> None:
        self.element, self.nodes, self.weights = lumped_element(
            mesh.topology.cell_type.name, degree
        )
        self.V = dolfinx.fem.functionspace(mesh, self.element)
        self.cells = mesh.topology.index_map(mesh.topology.dim).size_local
        self._mesh = mesh
        self._dim = mesh.topology.dim
        self._degree = degree
        self._u = ufl.TrialFunction(self.V)
        self._v = ufl.TestFunction(self.V)

    def integral(self, f: Array | float) -> Array:
        """The integral of f phi for each basis function phi; for f = 1 the lumped mass."""
        return self._vector(self._filled(self._integral, f))

    def stiffness(self, A: Array) -> sparse.csr_array:
        """The matrix of minus the integrals of (A grad u) . grad v."""
        return self._matrix(self._filled(self._stiffness, A))

    def convection(self, b: Array) -> sparse.csr_array:
        """The matrix of the integrals of (b . grad u) v."""
        return self._matrix(self._filled(self._convection, b))

    def divergence(self, flux: Array) -> Array:
        """Minus the integral of flux . grad phi for each basis function phi."""
        return self._vector(self._filled(self._divergence, flux))

    def gradient(self, u: Array) -> Array:
        """The gradient (cells, nodes per cell, d) of the function with these nodal values."""
        function, expression = self._gradient
        function.x.array[: len(u)] = u
        function.x.scatter_forward()
        values = expression.eval(self._mesh, np.arange(self.cells, dtype=np.int32))
        return values.reshape(self.cells, len(self.nodes), self._dim)

    def normal_products(self, facets: Array) -> Array:
        """The integrals (nodes, d, d) of phi n n^T over the facets, for the unit normal n."""
        mesh = self._mesh
        d = self._dim
        tags = dolfinx.mesh.meshtags(mesh, d - 1, np.sort(facets), np.ones(len(facets), np.int32))
        rule = {"quadrature_degree": self._degree + 2}
        ds = ufl.Measure("ds", mesh, subdomain_data=tags, metadata=rule)(1)
        E = dolfinx.fem.Constant(mesh, np.zeros((d, d)))
        n = ufl.FacetNormal(mesh)
        form = self._compile(dolfinx.fem.form, ufl.dot(E * n, n) * self._v * ds)
        columns = []
        for unit in np.eye(d * d):
            E.value = unit.reshape(d, d)
            columns.append(self._vector(form))
        return np.stack(columns, axis=-1).reshape(-1, d, d)

    @cached_property
    def _integral(self) -> tuple[Any, Any]:
        f = self._coefficient(0)
        return f, self._compile(dolfinx.fem.form, f * self._v * ufl.dx)

    @cached_property
    def _stiffness(self) -> tuple[Any, Any]:
        A = self._coefficient(2)
        form = -ufl.dot(A * ufl.grad(self._u), ufl.grad(self._v)) * ufl.dx
        return A, self._compile(dolfinx.fem.form, form)

    @cached_property
    def _convection(self) -> tuple[Any, Any]:
        b = self._coefficient(1)
        return b, self._compile(dolfinx.fem.form, ufl.dot(b, ufl.grad(self._u)) * self._v * ufl.dx)

    @cached_property
    def _divergence(self) -> tuple[Any, Any]:
        flux = self._coefficient(1)
        return flux, self._compile(dolfinx.fem.form, -ufl.dot(flux, ufl.grad(self._v)) * ufl.dx)

    @cached_property
    def _gradient(self) -> tuple[Any, Any]:
        u = dolfinx.fem.Function(self.V)
        return u, self._compile(dolfinx.fem.Expression, ufl.grad(u), self.nodes)

    def _coefficient(self, rank: int) -> Any:
        """A function on the quadrature points; a form that holds one takes its rule from it."""
        cell = self._mesh.topology.cell_type.name
        shape = (self._dim,) * rank
        element = basix.ufl.quadrature_element(cell, shape, points=self.nodes, weights=self.weights)
        return dolfinx.fem.Function(dolfinx.fem.functionspace(self._mesh, element))

    def _filled(self, assembler: tuple[Any, Any], values: Array | float) -> Any:
        function, form = assembler
        quadrature_points = function.function_space.dofmap.list[: self.cells]
        function.x.array.reshape(-1, *function.ufl_shape)[quadrature_points] = values
        return form

    def _vector(self, form: Any) -> Array:
        vector = dolfinx.fem.assemble_vector(form)
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        return vector.array[: self.V.dofmap.index_map.size_local].copy()

    def _matrix(self, form: Any) -> sparse.csr_array:
        assembled = dolfinx.fem.assemble_matrix(form)
        assembled.scatter_reverse()
        starts = assembled.indptr[: self.V.dofmap.index_map.size_local + 1]
        columns = assembled.index_map(1).local_to_global(assembled.indices[: starts[-1]])
        return self.pruned(starts, columns, assembled.data[: starts[-1]])

    def pruned(self, starts: Array, columns: Array, data: Array) -> sparse.csr_array:
        """A matrix from the CSR arrays of this rank's rows, without mere rounding errors."""
        starts, columns, data = without_rounding(starts, columns, data)
        shape = (len(starts) - 1, self.V.dofmap.index_map.size_global)
        return sparse.csr_array((data, columns, starts), shape=shape)

    def _compile(self, compiler: Any, *arguments: Any) -> Any:
        return compiled(compiler, self._mesh.comm, *arguments)


def without_rounding(starts: Array, columns: Array, data: Array) -> tuple[Array, Array, Array]:
    """The arrays of a CSR matrix, without entries below 1e-12 of the largest in their row."""
    size = np.abs(data)
    counts = np.diff(starts)
    largest = np.maximum.reduceat(size, starts[:-1][counts > 0]) if len(size) else size
    kept = np.flatnonzero(size > 1e-12 * np.repeat(largest, counts[counts > 0]))
    return np.searchsorted(kept, starts).astype(starts.dtype), columns[kept], data[kept]
