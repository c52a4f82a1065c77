"""The forms as PETSc matrices, and the operator L of u_tt = L u + f.

DOLFINx has no periodic spaces. So the images of a node on periodic sides are nodes of their own,
and each of them gets the sum of the loads and of the masses of all. They then move as one.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from mpi4py import MPI

import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc

from fe_efa.equations import DIVERGENCE, NONDIVERGENCE, Equation
from fe_efa.equations.samples import Pair, Samples, multiplicity, pairs
from fe_efa.fenicsx import forms
from fe_efa.space.unstructured.assembly import without_rounding
from fe_efa.space.unstructured.elements import new_function
from fe_efa.space.unstructured.form_cache import compiled
from fe_efa.space.unstructured.mesh_space import MeshSpace
from fe_efa.support.arrays import Array

Linear = Callable[[Array], Array]  # from values at this rank's nodes to a new array like them


class Assembler:
    """Assembles forms on a space, for a u with some number of components. Collective.

    Arrays hold this rank's own nodes, with the components of each node together.
    """

    def __init__(self, space: MeshSpace, components: int = 1) -> None:
        self.space = space
        self.mesh = space.mesh.mesh
        self.components = components
        self.V = space.forms.V
        if components > 1:
            self.V = new_function(self.mesh, space.degree, (components,)).function_space
            assert np.array_equal(self.V.dofmap.list, space.forms.V.dofmap.list)
        self.size = components * len(space.x)
        self.u = ufl.TrialFunction(self.V)
        self.w = ufl.TestFunction(self.V)
        self.dx = forms.lumped_measure(self.mesh, space.degree)
        self._second_derivatives: dict[Pair, Any] = {}

    def wave_operator(self, equation: Equation, A: Samples, density: Array) -> Any:
        """The matrix L of the equation, for the density at the nodes.

        A is given at the nodes in non-divergence form, and otherwise at the quadrature points.
        """
        if equation is NONDIVERGENCE:
            return self._nondivergence_operator(A)
        coefficient = forms.quadrature_function(self.mesh, self.space.degree, (A.size, A.size))
        forms.assign(coefficient, A.matrices(self.space.cell_x.shape[:2]))
        weak_form = forms.divergence_form if equation is DIVERGENCE else forms.elasticity
        return self.over_mass(weak_form(coefficient, self.u, self.w, self.dx), density)

    def _nondivergence_operator(self, A: Samples) -> Any:
        """L = sum over i and j of diag(A_ij) M⁻¹ S_ij."""
        terms = []
        for i, j in pairs(A.size):
            if self.space.comm.allreduce(bool(A[i, j].any()), MPI.LOR):
                term = self.second_derivative(i, j).copy()
                _scale_rows(term, multiplicity(i, j) * A[i, j])
                terms.append(term)
        L, *others = terms
        for term in others:
            L.axpy(1.0, term)
        return L

    def second_derivative(self, i: int, j: int) -> Any:
        """The matrix M⁻¹ S_ij, which gives u_ij at the nodes."""
        if (i, j) not in self._second_derivatives:
            form = forms.second_derivative(i, j, self.u, self.w, self.dx)
            self._second_derivatives[i, j] = self.over_mass(form)
        return self._second_derivatives[i, j]

    def over_mass(self, bilinear: Any, density: Array | float = 1.0) -> Any:
        """The matrix M⁻¹ K of a bilinear form, where M is the lumped mass with that density."""
        K = dolfinx.fem.petsc.assemble_matrix(self.compile(bilinear))
        K.assemble()
        # With the nodes as quadrature points, most nodes of a cell are not coupled at all.
        K = self._matrix(without_rounding(*K.getValuesCSR()))
        if self.space.periodic:
            K = self._sum_over_images.matMult(K)
        _scale_rows(K, 1 / self._mass(density))
        return K

    def load_over_mass(self, linear: Any, density: Array | float = 1.0) -> Array:
        """The nodal values M⁻¹ b of a compiled linear form."""
        return self._load(linear) / self._mass(density)

    def compile(self, form: Any) -> Any:
        """A UFL form, ready for assembly."""
        return compiled(dolfinx.fem.form, self.space.comm, form)

    def function(self, name: str) -> Any:
        """A new function of the space V."""
        return dolfinx.fem.Function(self.V, name=name)

    def made_periodic(self, values: Array) -> Array:
        """Nodal values in which each node has the mean over its periodic images."""
        if not self.space.periodic:
            return values
        total = as_function(self._sum_over_images)
        return total(values) / total(np.ones_like(values))

    def set(self, function: Any, values: Array) -> None:
        """Give a function of the space V those values at the own nodes, and update its ghosts."""
        function.x.array[: self.size] = values.ravel()
        function.x.scatter_forward()

    def _mass(self, density: Array | float) -> Array:
        return self._unit_mass * np.repeat(density * np.ones(self.space.shape), self.components)

    @cached_property
    def _unit_mass(self) -> Array:
        """The diagonal of the mass matrix: the integrals of the basis functions."""
        components = [self.w] if self.components == 1 else list(self.w)
        return self._load(self.compile(sum(components) * self.dx))

    def _load(self, linear: Any) -> Array:
        b = dolfinx.fem.assemble_vector(linear)
        b.scatter_reverse(dolfinx.la.InsertMode.add)
        own = b.array[: self.size]
        return as_function(self._sum_over_images)(own) if self.space.periodic else own.copy()

    @cached_property
    def _sum_over_images(self) -> Any:
        """P Pᵀ, where P copies the value of one node to all of its periodic images."""
        masters = self.space.masters[: len(self.space.x), None]
        columns = (self.components * masters + np.arange(self.components)).ravel()
        P = self._matrix((np.arange(self.size + 1), columns, np.ones(self.size)))
        return P.matMult(P.copy().transpose())

    def _matrix(self, csr: tuple[Array, Array, Array]) -> Any:
        starts, columns, values = csr
        rows = (starts.astype(PETSc.IntType), columns.astype(PETSc.IntType), values)
        size = (self.size, self.components * self.space.size)
        return PETSc.Mat().createAIJ((size, size), csr=rows, comm=self.space.comm)


def as_function(matrix: Any) -> Linear:
    """A PETSc matrix as a function of arrays. Calling it is collective."""
    x, y = matrix.createVecs()

    def multiply(values: Array) -> Array:
        x.array[:] = values.ravel()
        matrix.mult(x, y)
        return y.array_r.reshape(values.shape).copy()

    return multiply


def _scale_rows(matrix: Any, factors: Array) -> None:
    diagonal = matrix.createVecLeft()
    diagonal.array[:] = factors
    matrix.diagonalScale(L=diagonal)
