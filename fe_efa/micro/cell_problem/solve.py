"""The periodic cell problems of homogenization theory, with DOLFINx and PETSc."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy import sparse

from fe_efa.equations import DIVERGENCE, NONDIVERGENCE, Equation
from fe_efa.equations.samples import Samples
from fe_efa.errors import SimulationError
from fe_efa.micro.box import MicroBox
from fe_efa.micro.cell_problem.frozen import frozen_medium
from fe_efa.model.box import Box
from fe_efa.model.media.effective import Effective
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.space.unstructured.mesh_space import MeshSpace, PETSc
from fe_efa.space.unstructured.meshes import create_mesh
from fe_efa.support.arrays import Array, nearest_node, open_grid

_RESIDUAL = 1e-8  # relative, of iterative solves; the tensor's error is its square


@dataclass(frozen=True)
class _UnitCell:
    """One period on a periodic mesh of unit cells, scaled so that A is about one."""

    space: MeshSpace
    prolongation: sparse.csr_array  # from the distinct nodes to all
    A: Array  # (..., d, d) at the quadrature points, unscaled
    rows: Array  # (..., axes, d): the rows of A for the cell's axes, scaled
    inner: Array  # (..., axes, axes): the rows and columns of A for the cell's axes, scaled

    def constrained(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """P^T matrix P: the matrix restricted to periodic functions."""
        return sparse.csr_array(self.prolongation.T @ matrix @ self.prolongation)


def homogenize_cell(medium: PlacedMedium, cell: MicroBox, point: Array) -> tuple[Effective, float]:
    """The homogenized medium at a point, and the error of freezing x there. Not collective."""
    frozen, error = frozen_medium(medium, cell, point)
    rules = cell.quadrature_points(medium.equation)
    weights = reduce(np.multiply, open_grid([rule.weights for rule in rules]))
    density = (weights * frozen.density).sum() / weights.sum()
    tensor = _CELL_PROBLEMS[medium.equation](_on_unit_cell(medium, cell, frozen.tensor))
    return Effective.of(tensor, density), error


def invariant_measure_mean(cell: _UnitCell) -> Array:
    """The mean (1.4) of A under the invariant measure rho: sum D_i D_j (A_ij rho) = 0 (1.5)."""
    space = cell.space
    A = Samples.from_matrices(cell.inner, np.ones(()))
    [[assembled]] = NONDIVERGENCE.weak_form(A, space.forms.stiffness, space.comm, space.dim)
    K = cell.constrained(assembled)
    # rho is fixed up to a factor, so its first value is set to one.
    [others] = _solve(sparse.csr_array(K.T[1:, 1:]), -K[[0], 1:].toarray(), iterative=False)
    rho = cell.prolongation @ np.append(1.0, others) * space.forms.integral(1.0)
    return np.einsum("n,nij->ij", rho / rho.sum(), cell.A)


def corrected_mean(cell: _UnitCell) -> Array:
    """The mean (1.8) over the cell of the divergence-free fluxes A (e_j + grad chi_j)."""
    forms = cell.space.forms
    K = cell.constrained(forms.stiffness(cell.inner))
    columns = np.moveaxis(cell.rows, -1, 0)
    loads = np.array([cell.prolongation.T @ forms.divergence(column) for column in columns])
    # chi is fixed up to a constant, so its first value is set to zero.
    correctors = _solve(-K[1:, 1:], loads[:, 1:], iterative=cell.space.dim == 3)
    mean = np.einsum("q,cqij->ij", forms.weights, cell.A) / forms.cells
    loss = loads[:, 1:] @ correctors.T * np.abs(cell.A).max() / forms.cells
    return mean - (loss + loss.T) / 2


_CELL_PROBLEMS: dict[Equation, Callable[[_UnitCell], Array]] = {
    NONDIVERGENCE: invariant_measure_mean,
    DIVERGENCE: corrected_mean,
}


@lru_cache(maxsize=3)
def _unit_mesh(cells: tuple[int, ...], degree: int) -> tuple[MeshSpace, sparse.csr_array]:
    """A periodic mesh of unit cells on this rank alone, and the prolongation to all nodes."""
    box = Box([[0, n] for n in cells], cells)
    space = MeshSpace(
        create_mesh(box, MPI.COMM_SELF), degree, tuple(range(len(cells))), MPI.COMM_SELF
    )
    return space, space.rows(space.prolongation)[:, space.is_master]


def _on_unit_cell(medium: PlacedMedium, cell: MicroBox, A: Array) -> _UnitCell:
    """The unit cell for A, which is given on the grid of the box's quadrature points."""
    space, prolongation = _unit_mesh(cell.cells, cell.grid.degree)
    x = space.quadrature_coordinates(medium.equation)
    h = np.array(cell.grid.size)
    index = []
    for k, rule in enumerate(cell.quadrature_points(medium.equation)):
        with_image = np.append((rule.nodes - cell.lower[k]) / h[k], cell.cells[k])
        index.append(nearest_node(with_image, x[..., k]) % len(rule.nodes))
    A = A[*index]
    axes = list(medium.axes)
    rows = A[..., axes, :] / h[:, None] * h.min() / np.abs(A).max()
    return _UnitCell(space, prolongation, A, rows, rows[..., axes] / h * h.min())


def _solve(K: sparse.csr_array, loads: Array, iterative: bool) -> Array:
    """Solve K x = load for each row of loads: by LU, or by multigrid if `iterative`.

    Multigrid is for large symmetric systems.
    """
    K.sort_indices()
    csr = (K.indptr.astype(PETSc.IntType), K.indices.astype(PETSc.IntType), K.data)
    matrix = PETSc.Mat().createAIJ(K.shape, csr=csr, comm=MPI.COMM_SELF)
    solver: Any = PETSc.KSP().create(MPI.COMM_SELF)
    solver.setOperators(matrix)
    if iterative:
        solver.setType("cg")
        solver.getPC().setType("gamg")
        solver.setTolerances(rtol=_RESIDUAL, max_it=2000)
    else:
        solver.setType("preonly")
        solver.getPC().setType("lu")
        if PETSc.Sys.hasExternalPackage("mumps"):
            solver.getPC().setFactorSolverType("mumps")
    x, b = matrix.createVecs()
    solutions = []
    for load in loads:
        b.array[:] = load
        solver.solve(b, x)
        if solver.getConvergedReason() < 0:
            raise SimulationError(
                f"PETSc failed on a cell problem, with reason {solver.getConvergedReason()}"
            )
        solutions.append(x.array.copy())
    solver.destroy()
    return np.array(solutions)
