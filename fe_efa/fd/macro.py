"""The macro grid: a box with `cells` times `degree` intervals along each axis."""

import itertools
import math
from collections.abc import Mapping
from functools import reduce

from mpi4py import MPI

import numpy as np
from scipy import sparse

from fe_efa.discrete import BoundaryPart, Layout, Linear, MeshMedium, grid_layout
from fe_efa.errors import InputError, format_point, suggestion
from fe_efa.fd.differences import Differences, Matrix, kron, scaled
from fe_efa.media.samples import Coefficient, pairs
from fe_efa.problem import SIDES, Box
from fe_efa.support.arrays import Array, grid_points


class MacroGrid:
    """Finite differences: see `Discretisation` for the meaning of the methods.

    Each rank holds the whole grid; only the micro problems are shared out.
    """

    comm: MPI.Comm
    stencil = True

    def __init__(self, box: Box, degree: int, periodic: tuple[int, ...]) -> None:
        self.comm, self.periodic, self.bounds = (
            MPI.COMM_SELF,
            periodic,
            np.array(box.bounds, dtype=float),
        )
        self.dim, cells = len(self.bounds), [n * degree for n in box.counts]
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
        self.x, self.order = points[self.distinct][self.copies], np.arange(len(points))
        self.size, self.unknowns = len(points), len(self.distinct)
        self.spacing, self.mass = float(h.max()), (self.grid.weights * h.prod())[self.copies]
        self.layout: Layout | None = grid_layout(self.axes)

    def _centres(self) -> Array:
        return grid_points([(x[1:] + x[:-1]) / 2 for x in self.axes])

    def sites(self, groups: list[str], divergence: bool) -> dict[str, Array]:
        if groups != ["default"]:
            raise InputError(
                "media by physical group need a mesh file and the finite-element back end"
            )
        return {"default": self._centres() if divergence else grid_points(self.axes)}

    def sample(self, media: Mapping[str, Coefficient]) -> MeshMedium:
        divergence = next(iter(media.values())).divergence
        x = self.sites(list(media), True)["default"] if divergence else self.x
        samples = media["default"].sample(list(x.T))
        A, density = samples.matrices((len(x),)), np.broadcast_to(samples.density, len(x))
        if not divergence:
            return MeshMedium(False, A, density)
        to_nodes = scaled(
            1 / self.grid.weights, kron([self.grid.mean(k).T for k in range(self.dim)])
        )[self.copies]
        return MeshMedium(
            True,
            (to_nodes @ A.reshape(len(A), -1)).reshape(-1, *A.shape[1:]),
            to_nodes @ density,
            A,
        )

    def _linear(self, matrix: Matrix, scale: Array | float, rows: Array | None) -> Linear:
        wanted = np.ones(self.size) if rows is None else np.isin(self.order, rows)
        full = scaled(
            wanted * scale,
            matrix[self.copies] @ sparse.eye_array(self.size, format="csr")[self.distinct],
        )
        full.eliminate_zeros()
        return Linear(lambda u: full @ u, lambda: full)

    def operator(
        self, medium: MeshMedium, axis: int | None = None, rows: Array | None = None
    ) -> Linear:
        A, shape = (
            (medium.A[self.distinct], self.grid.shape)
            if medium.in_cells is None
            else (medium.in_cells, self.grid.cells)
        )
        used = (
            [(i, j) for i, j in pairs(self.dim) if A[:, i, j].any()]
            if axis is None
            else [(axis, axis)]
        )
        build = self.grid.divergence if medium.divergence else self.grid.nondivergence
        return self._linear(
            build({ij: A[:, *ij].reshape(shape) for ij in used}), 1 / medium.density, rows
        )

    def derivative(self, axis: int, rows: Array | None = None) -> Linear:
        return self._linear(self.grid.first(axis), 1.0, rows)

    def boundary(self, parts: list[str]) -> dict[str, BoundaryPart]:
        sides = [
            side for k, side in enumerate(SIDES[: 2 * self.dim]) if k // 2 not in self.periodic
        ]
        found = {}
        for name in {*parts, "default"}:
            if name not in (*sides, "default"):
                raise InputError(
                    f"domain.boundary: the box has no part '{name}'; {suggestion(name, sides)}"
                )
            normals = np.zeros((self.size, self.dim, self.dim))
            for side in [name] if name in sides else set(sides) - set(parts):
                axis, end = divmod(SIDES.index(side), 2)
                on = self.x[:, axis] == self.axes[axis][-end]
                normals[on, axis, axis] += 2 * self.mass[on] / self.grid.h[axis]
            nodes = np.flatnonzero(normals.any(axis=(1, 2)))
            found[name] = BoundaryPart(nodes, normals[nodes])
        return found

    def probe(self, points: Array, what: str) -> sparse.csr_array:
        position, cells = (points - self.bounds[:, 0]) / self.grid.h, np.array(self.grid.cells)
        for k in np.flatnonzero(((position < -1e-8) | (position > cells + 1e-8)).any(axis=1)):
            raise InputError(f"{what} {k} at {format_point(points[k])} is outside the domain")
        cell = np.clip(position.astype(int), 0, cells - 1)
        rest, matrix = position - cell, sparse.csr_array((len(points), self.size))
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
