"""The macro grid: a box with `cells` times `degree` intervals along each axis."""

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import reduce

from mpi4py import MPI

import numpy as np
from scipy import sparse

from fe_efa.cells import Cells, CellValues
from fe_efa.discrete import (
    AnyMedium,
    BoundaryPart,
    Layout,
    Linear,
    MeshMedium,
    equation_of,
    grid_layout,
)
from fe_efa.equations import Equation
from fe_efa.equations.samples import Samples
from fe_efa.errors import InputError, format_point
from fe_efa.fd.differences import OPERATORS, Differences, Matrix, kron, scaled
from fe_efa.media.effective import Effective
from fe_efa.problem import SIDES, Box
from fe_efa.support.arrays import Array, grid_points


class MacroGrid:
    """Finite differences: see `Discretisation` for the meaning of the methods.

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
        self.order = np.arange(len(points))
        self.size = len(points)
        self.unknowns = len(self.distinct)
        self.spacing = float(h.max())
        self.mass = (self.grid.weights * h.prod())[self.copies]
        self.layout: Layout | None = grid_layout(self.axes)

    def _centres(self) -> Array:
        return grid_points([(x[1:] + x[:-1]) / 2 for x in self.axes])

    def sites(self, groups: list[str], equation: Equation) -> dict[str, Array]:
        if groups != ["default"]:
            raise InputError(
                "media by physical group need a mesh file and the finite-element back end"
            )
        if equation.A_in_cells:
            return {"default": self._centres()}
        return {"default": grid_points(self.axes)}

    def cells(self, groups: list[str]) -> dict[str, Cells]:
        return {"default": grid_layout(self.axes).cells(self.degree)}

    def _with_own(self, values: Effective, own: CellValues, equation: Equation) -> Effective:
        """The values at the sites, with those that some cells have of their own."""
        corners = grid_layout(self.axes).elements
        given, cells = own.among(grid_points(self.axes)[corners])
        if not len(cells):
            return values
        if equation.A_in_cells:
            return values.replaced(cells, own.values[given].map(lambda part: part.mean(axis=1)))
        A = values.tensor[corners]
        A[cells] = own.values.tensor[given]
        mass = equation.hidden_mass(np.trace(A, axis1=2, axis2=3))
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
        if not equation.A_in_cells:
            return MeshMedium(
                equation, A, density, A[self.distinct].reshape(*self.grid.shape, *A.shape[1:])
            )
        around_nodes = kron([self.grid.mean(k).T for k in range(self.dim)])
        to_nodes = scaled(1 / self.grid.weights, around_nodes)[self.copies]
        nodal = (to_nodes @ A.reshape(len(A), -1)).reshape(-1, *A.shape[1:])
        in_cells = A.reshape(*self.grid.cells, *A.shape[1:])
        return MeshMedium(equation, nodal, to_nodes @ density, in_cells)

    def _linear(self, matrix: Matrix, scale: Array | float, rows: Array | None) -> Linear:
        """From a matrix on the distinct nodes to one on all, with its rows scaled or left out."""
        if rows is not None:
            scale = scale * np.isin(self.order, rows)
        to_distinct = sparse.eye_array(self.size, format="csr")[self.distinct]
        full = scaled(np.broadcast_to(scale, self.size), matrix[self.copies] @ to_distinct)
        full.eliminate_zeros()
        return Linear(lambda u: full @ u, lambda: full)

    def operator(
        self, medium: MeshMedium, axis: int | None = None, rows: Array | None = None
    ) -> Linear:
        entries = Samples.from_matrices(medium.at_sites, medium.density).entries
        if axis is not None:
            entries = {(axis, axis): entries[axis, axis]}
        matrix = OPERATORS[medium.equation](self.grid, entries)
        return self._linear(matrix, 1 / medium.density, rows)

    def derivative(self, axis: int, rows: Array | None = None) -> Linear:
        return self._linear(self.grid.first(axis), 1.0, rows)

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

    def inverse_mass(self, load: Array) -> Array:
        return np.bincount(self.copies, load)[self.copies] / self.mass

    def function(self, u: Array) -> Array:
        return u.reshape([len(x) for x in self.axes]).copy()
