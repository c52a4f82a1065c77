"""The macro grid: a box with `cells` times `degree` intervals along each axis."""

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import reduce

from mpi4py import MPI

import numpy as np
from scipy import sparse

from fe_efa.equations import Equation
from fe_efa.equations.samples import Samples
from fe_efa.errors import InputError, format_point
from fe_efa.fd.differences import OPERATORS, Differences, Matrix, kron, scaled
from fe_efa.model.boundary import SIDES
from fe_efa.model.box import Box
from fe_efa.model.media.effective import Effective
from fe_efa.numerics.mesh_layout import grid_layout
from fe_efa.space.cells import CellValues
from fe_efa.space.discretisation import (
    AnyMedium,
    BoundaryPart,
    MeshMedium,
    NodalMedium,
    equation_of,
)
from fe_efa.space.matrix_operator import MatrixOperator, deltas_by_rows
from fe_efa.space.partition import ListedPartition
from fe_efa.space.subdomain import Subdomain
from fe_efa.support.arrays import Array, grid_points


class MacroGrid:
    """The `Discretisation` of a box by second-order finite differences.

    Each rank holds the whole grid; only the micro problems are shared out.
    """

    comm: MPI.Comm
    degree = 1

    def __init__(self, box: Box, degree: int, periodic: tuple[int, ...]) -> None:
        self.comm = MPI.COMM_SELF
        self.periodic = periodic
        self.bounds = np.array(box.bounds, dtype=float)
        self.dim = len(self.bounds)
        cells = [n * degree for n in box.counts]
        self.axes = [np.linspace(low, high, n + 1) for (low, high), n in zip(self.bounds, cells)]
        h = np.diff(self.bounds).ravel() / cells
        self.grid = Differences(cells, list(h), [k in periodic for k in range(self.dim)])
        # The operators act on distinct nodes; the solver also carries their periodic images.
        distinct = np.arange(math.prod(self.grid.shape)).reshape(self.grid.shape)
        self.copies = distinct[
            np.ix_(*(np.arange(n + 1) % m for n, m in zip(cells, self.grid.shape)))
        ].ravel()
        self.distinct = np.unique(self.copies, return_index=True)[1]
        points = grid_points(self.axes)
        self.x = points[self.distinct][self.copies]
        self.coordinates = list(self.x.T)
        self.shape = (len(points),)
        self.is_master = np.isin(np.arange(len(points)), self.distinct)
        self.size = len(points)
        self.unknowns = len(self.distinct)
        self.spacing = float(h.max())
        self.mass = (self.grid.weights * h.prod())[self.copies]
        self.partition = ListedPartition.whole(grid_layout(self.axes))

    def _centres(self) -> Array:
        return grid_points([(x[1:] + x[:-1]) / 2 for x in self.axes])

    def subdomains(self, groups: list[str], equation: Equation) -> dict[str, Subdomain]:
        if groups != ["default"]:
            raise InputError(
                "media by physical group need a mesh file and the finite-element back end"
            )
        quadrature_points = self._centres() if equation.A_in_cells else self.partition.all_points
        cells = np.arange(self.partition.cells.total)
        return {
            "default": Subdomain.of(
                self.comm, self.partition, self.degree, cells, lambda: quadrature_points
            )
        }

    def _with_own(self, values: Effective, own: CellValues, equation: Equation) -> Effective:
        """The values at the quadrature points, changed in the cells that `own` lists."""
        corners = self.partition.all_elements
        given, cells = own.among(self.partition.all_cell_x)
        if not len(cells):
            return values
        if equation.A_in_cells:
            return values.replaced(cells, own.values[given].map(lambda part: part.mean(axis=1)))
        A = values.tensor[corners]
        A[cells] = own.values.tensor[given]
        mass = equation.implicit_mass(np.trace(A, axis1=2, axis2=3))
        nodes = self.copies[corners]
        sums = np.zeros((self.unknowns, *A.shape[2:]))
        np.add.at(sums, nodes, mass[..., None, None] * A)
        masses = np.bincount(nodes.ravel(), mass.ravel())
        return Effective((sums / masses[:, None, None])[self.copies], values.density)

    def sample(self, media: Mapping[str, AnyMedium], own: Sequence[CellValues] = ()) -> MeshMedium:
        equation = equation_of(media)
        x = self._centres() if equation.A_in_cells else self.x
        values = Effective.from_samples(media["default"].sample(list(x.T)), (len(x),))
        for some in own:
            values = self._with_own(values, some, equation)
        A = values.tensor
        density = values.density
        if equation.A_in_cells:
            around_nodes = kron([self.grid.mean(k).T for k in range(self.dim)])
            to_nodes = scaled(1 / self.grid.weights, around_nodes)[self.copies]
            at_quadrature_points = A.reshape(*self.grid.cells, *A.shape[1:])
            A = (to_nodes @ A.reshape(len(A), -1)).reshape(-1, *A.shape[1:])
            density = to_nodes @ density
        else:
            at_quadrature_points = A[self.distinct].reshape(*self.grid.shape, *A.shape[1:])
        nodal = NodalMedium(Samples.from_matrices(A, density), self.shape)
        return MeshMedium(equation, nodal, Samples.from_matrices(at_quadrature_points, np.ones(())))

    def _on_all_nodes(self, matrix: Matrix) -> Matrix:
        """A matrix on the distinct nodes, extended to their periodic images."""
        full = matrix[self.copies] @ sparse.eye_array(self.size, format="csr")[self.distinct]
        full.eliminate_zeros()
        return full

    def operator_matrix(self, medium: MeshMedium) -> Matrix:
        matrix = OPERATORS[medium.equation](self.grid, medium.at_quadrature_points.entries)
        return scaled(1 / medium.density, self._on_all_nodes(matrix))

    def operator(self, medium: MeshMedium, free: Array, dtype: np.dtype) -> MatrixOperator:
        return MatrixOperator.of(self, medium, free, dtype)

    def derivative_matrix(self, axis: int) -> Matrix:
        return self._on_all_nodes(self.grid.first(axis))

    def derivative(self, u: Array, axis: int) -> Array:
        return self.derivative_matrix(axis) @ u

    def boundary(self, parts: list[str]) -> dict[str, BoundaryPart]:
        sides = [
            side for k, side in enumerate(SIDES[: 2 * self.dim]) if k // 2 not in self.periodic
        ]
        found = {}
        for name in {*parts, "default"}:
            normals = np.zeros((self.size, self.dim, self.dim))
            for side in [name] if name in sides else set(sides) - set(parts):
                axis, end = divmod(SIDES.index(side), 2)
                on = self.x[:, axis] == self.axes[axis][-end]
                normals[on, axis, axis] += 2 * self.mass[on] / self.grid.h[axis]
            nodes = np.flatnonzero(normals.any(axis=(1, 2)))
            found[name] = BoundaryPart(nodes, normals[nodes])
        return found

    def probe(self, points: Array, what: str) -> sparse.csr_array:
        position = (points - self.bounds[:, 0]) / self.grid.h
        cells = np.array(self.grid.cells)
        outside = ((position < -1e-8) | (position > cells + 1e-8)).any(axis=1)
        if outside.any():
            k = np.argmax(outside)
            raise InputError(f"{what} {k} at {format_point(points[k])} is outside the domain")
        cell = np.clip(position.astype(int), 0, cells - 1)
        rest = position - cell
        matrix = sparse.csr_array((len(points), self.size))
        for corner in itertools.product((0, 1), repeat=self.dim):
            weights = reduce(np.multiply, np.where(corner, rest, 1 - rest).T)
            where = (
                np.arange(len(points)),
                np.ravel_multi_index(tuple((cell + corner).T), cells + 1),
            )
            matrix = matrix + sparse.csr_array((weights, where), shape=matrix.shape)
        return matrix

    def deltas(self, probe: sparse.csr_array) -> sparse.csr_array:
        return deltas_by_rows(probe, self._inverse_mass)

    def _inverse_mass(self, load: Array) -> Array:
        return np.bincount(self.copies, load)[self.copies] / self.mass

    def function(self, u: Array) -> Array:
        return u.reshape([len(x) for x in self.axes]).copy()
