"""The periodic cell problems of homogenization theory, with DOLFINx and PETSc."""

import itertools
from functools import lru_cache, reduce
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy import sparse

from fe_efa.discrete import MeshMedium
from fe_efa.errors import SimulationError
from fe_efa.fem.meshes import create_mesh
from fe_efa.fem.space import PETSc, Space
from fe_efa.media.placed import PlacedMedium
from fe_efa.micro.plan import Grid, MicroBox
from fe_efa.problem import Box
from fe_efa.support.arrays import Array, open_grid

APERIODIC = 0.005  # a relative mismatch between periods above this is no slow variation


def cell_at(grid: Grid, cells: tuple[int, ...], point: Array) -> MicroBox:
    """The period that holds a point, given along the medium's axes."""
    origin, period = np.array(grid.origin or [0.0] * len(cells)), np.multiply(grid.size, cells)
    return MicroBox(grid, tuple(origin + period * np.floor((point - origin) / period)), cells)


def frozen_medium(medium: PlacedMedium, cell: MicroBox, point: Array) -> tuple[Array, Array, float]:
    """A and the density on the cell with the slow variable held at the point, and their error.

    Sites a whole period apart differ in the slow variable alone, so interpolating between six of
    them along each axis moves that variable to the point and leaves the fast one.
    """
    rules = cell.sites(medium.divergence)

    def values(shifts: tuple[int, ...]) -> Array:
        samples = cell.sample(
            medium, open_grid([r.nodes + m * r.period for r, m in zip(rules, shifts)])
        )
        A = samples.matrices(cell.shape).reshape(*cell.shape, -1)
        return np.concatenate([A, np.broadcast_to(samples.density, cell.shape)[..., None]], axis=-1)

    def mismatch(change: Array) -> float:
        return float(
            max(
                np.abs(change[..., :-1]).mean() / np.abs(here[..., :-1]).mean(),
                np.abs(change[..., -1] / here[..., -1]).mean(),
            )
        )

    here, error = values((0,) * len(rules)), 0.0
    slow = [
        not cell.grid.tile and mismatch(values(tuple(step)) - here) > 1e-13
        for step in np.eye(len(rules), dtype=int)
    ]
    if any(slow):
        tables = [
            [
                _lagrange((x - r.nodes) / r.period, n) if varies else {0: np.ones(1)}
                for r, x, varies in zip(rules, point, slow)
            ]
            for n in (6, 4)
        ]
        fine, coarse = np.zeros((2, *here.shape))
        for shifts in itertools.product(*tables[0]):
            sampled = values(shifts)
            for total, table in zip((fine, coarse), tables):
                weights = open_grid([axis.get(m, np.zeros(1)) for axis, m in zip(table, shifts)])
                total += reduce(np.multiply, weights)[..., None] * sampled
        error = mismatch(fine - coarse)
        here = fine if error < APERIODIC else here
    return here[..., :-1].reshape(*cell.shape, medium.dim, medium.dim), here[..., -1], error


def _lagrange(t: Array, count: int) -> dict[int, Array]:
    """Interpolation weights at t in (-1, 1) for the `count` integers around each t, by integer."""
    first = np.floor(t) + 1 - count // 2
    weights = {m: np.zeros(len(t)) for m in range(-count // 2, count // 2 + 1)}
    for k in range(count):
        basis = np.prod([(t - first - j) / (k - j) for j in range(count) if j != k], axis=0)
        for m, weight in weights.items():
            weight += basis * (first + k == m)
    return weights


@lru_cache(maxsize=3)
def _unit_cell(cells: tuple[int, ...], degree: int) -> tuple[Space, sparse.csr_array]:
    """A periodic mesh of unit cells on this rank alone, and its prolongation from the masters."""
    box = Box([[0, n] for n in cells], cells)
    space = Space(create_mesh(box, MPI.COMM_SELF), degree, tuple(range(len(cells))), MPI.COMM_SELF)
    return space, space.linear(space.prolongation).rows()[:, space.is_master]


def homogenize_cell(
    medium: PlacedMedium, cell: MicroBox, point: Array
) -> tuple[Array, float, float]:
    """The homogenized tensor and density at a point, and the error of freezing. Not collective."""
    A, density, error = frozen_medium(medium, cell, point)
    space, P = _unit_cell(cell.cells, cell.grid.degree)
    rules, h, axes = cell.sites(medium.divergence), np.array(cell.grid.size), list(medium.axes)
    x = space.cell_x if medium.divergence else space.x
    if medium.divergence and cell.grid.degree == 1:
        x = np.broadcast_to(x.mean(axis=1, keepdims=True), x.shape)
    index = []
    for k, (rule, low, n) in enumerate(zip(rules, cell.lower, cell.cells)):
        unit = np.append((rule.nodes - low) / h[k], n)
        index.append(np.searchsorted((unit[1:] + unit[:-1]) / 2, x[..., k]) % len(rule.nodes))
    weights = reduce(np.multiply, open_grid([rule.weights for rule in rules]))
    mean_density, A = float((weights * density).sum() / weights.sum()), A[*index]
    # On unit cells, and in units in which A is about one.
    rows = A[..., axes, :] / h[:, None] * h.min() / np.abs(A).max()
    inner = rows[..., axes] / h * h.min()
    if not medium.divergence:
        # The invariant measure: the sum of D_i D_j (A_ij rho) vanishes, and rho has mass one.
        K = sparse.csr_array(P.T @ space.assemble(MeshMedium(False, inner, np.ones(len(A)))) @ P)
        rho = np.append(1.0, _solve(sparse.csr_array(K.T[1:, 1:]), -K[[0], 1:].toarray(), False)[0])
        rho = P @ rho * space.forms.integral(1.0)
        return np.einsum("n,nij->ij", rho / rho.sum(), A), mean_density, error
    # The correctors: div(A (grad chi_j + e_j)) = 0, and A0 e_j is the mean of that flux.
    K = sparse.csr_array(P.T @ space.forms.stiffness(inner) @ P)
    loads = np.array([P.T @ space.forms.divergence(rows[..., j]) for j in range(medium.dim)])
    correctors = _solve(-K[1:, 1:], loads[:, 1:], len(axes) == 3)
    volume = np.prod(cell.cells)
    mean = np.einsum("q,cqij->ij", space.forms.weights, A) / volume
    loss = loads[:, 1:] @ correctors.T * np.abs(A).max() / volume
    return mean - (loss + loss.T) / 2, mean_density, error


def _solve(K: sparse.csr_array, loads: Array, iterative: bool) -> Array:
    """K x = load for each row of loads: by LU, or by multigrid for large symmetric systems."""
    K.sort_indices()
    csr = (K.indptr.astype(PETSc.IntType), K.indices.astype(PETSc.IntType), K.data)
    matrix = PETSc.Mat().createAIJ(K.shape, csr=csr, comm=MPI.COMM_SELF)
    solver: Any = PETSc.KSP().create(MPI.COMM_SELF)
    solver.setOperators(matrix)
    solver.setType("cg" if iterative else "preonly")
    solver.getPC().setType("gamg" if iterative else "lu")
    solver.setTolerances(rtol=1e-8, max_it=2000)  # the tensor's error is the square of this
    if not iterative and PETSc.Sys.hasExternalPackage("mumps"):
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
