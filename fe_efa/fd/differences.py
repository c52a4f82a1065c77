"""Difference operators on a uniform grid, as sparse matrices over its flattened nodes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse

from fe_efa.equations import DIVERGENCE, NONDIVERGENCE, Equation
from fe_efa.equations.samples import Pair, multiplicity
from fe_efa.support.arrays import Array

type Matrix = sparse.csr_array


def kron(factors: Sequence[Matrix]) -> Matrix:
    """The operator that applies one factor along each axis."""
    return sparse.csr_array(reduce(lambda a, b: sparse.kron(a, b, format="csr"), factors))


def scaled(values: Array, matrix: Matrix) -> Matrix:
    """diag(values) @ matrix."""
    return sparse.csr_array(sparse.diags_array(np.ravel(values)) @ matrix)


@dataclass(frozen=True)
class Differences:
    """A grid of `cells` intervals of length h along each axis.

    A periodic axis has as many nodes as intervals, and any other axis has one more. At the ends of
    a non-periodic axis the differences are one-sided, in the way that makes n . A grad u = 0 the
    natural condition.
    """

    cells: Sequence[int]
    h: Sequence[float]
    periodic: Sequence[bool]

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of nodes along each axis."""
        return tuple(n + (not wraps) for n, wraps in zip(self.cells, self.periodic))

    def _ends(self, axis: int) -> tuple[Matrix, Matrix]:
        """The matrices that pick the left and the right end node of each interval of an axis."""
        rows = np.arange(self.cells[axis])
        identity = sparse.eye_array(self.shape[axis], format="csr")
        return identity[rows], identity[(rows + 1) % self.shape[axis]]

    def forward(self, axis: int) -> Matrix:
        """(u_{i+1} - u_i) / h, on the intervals of one axis."""
        left, right = self._ends(axis)
        return (right - left) / self.h[axis]

    def mean(self, axis: int) -> Matrix:
        """(u_{i+1} + u_i) / 2, on the intervals of one axis."""
        left, right = self._ends(axis)
        return (right + left) / 2

    def trapezoid(self, axis: int) -> Array:
        """The trapezoidal weights of one axis, divided by h."""
        return self.mean(axis).sum(axis=0)

    @property
    def weights(self) -> Array:
        """The trapezoidal weights of the grid, divided by the volume of a cell."""
        return reduce(np.multiply.outer, map(self.trapezoid, range(len(self.h)))).ravel()

    def along(self, factors: dict[int, Matrix]) -> Matrix:
        """The operator that applies the factors along their axes, and the identity along others."""
        return kron(
            [factors.get(k, sparse.eye_array(n, format="csr")) for k, n in enumerate(self.shape)]
        )

    def first(self, axis: int) -> Matrix:
        """The central difference (u_{i+1} - u_{i-1}) / 2h along the axis, at the nodes."""
        return self.along(
            {axis: scaled(1 / self.trapezoid(axis), self.mean(axis).T @ self.forward(axis))}
        )

    def second(self, i: int, j: int) -> Matrix:
        """(u_{i+1} - 2 u_i + u_{i-1}) / h² for i = j, and otherwise two central differences."""
        if i == j:
            return self.along(
                {i: scaled(-1 / self.trapezoid(i), self.forward(i).T @ self.forward(i))}
            )
        a, b = (self.mean(k).T @ self.forward(k) for k in (i, j))
        inverse = self.along(
            {k: sparse.diags_array(1 / self.trapezoid(k), format="csr") for k in (i, j)}
        )
        return -0.5 * inverse @ (self.along({i: a.T, j: b}) + self.along({i: a, j: b.T}))

    def gradient(self, axis: int) -> Matrix:
        """The derivative along an axis at the centres of the cells."""
        return kron([self.forward(k) if k == axis else self.mean(k) for k in range(len(self.h))])

    def nondivergence(self, A: dict[Pair, Array]) -> Matrix:
        """u -> sum of A_ij D_i D_j u, for the entries i <= j at the nodes."""
        terms = (
            scaled(np.broadcast_to(a, self.shape) * multiplicity(i, j), self.second(i, j))
            for (i, j), a in A.items()
        )
        return reduce(lambda a, b: a + b, terms)

    def divergence(self, A: dict[Pair, Array]) -> Matrix:
        """u -> div(A grad u), for the entries i <= j at the centres of the cells."""
        axes = range(len(self.h))
        total = sparse.csr_array((self.weights.size,) * 2)
        for (i, j), entry in A.items():
            # Each flux lives on the edges or faces that its two differences share.
            to_fluxes = kron(
                [sparse.eye_array(self.cells[k]) if k in (i, j) else self.mean(k).T for k in axes]
            )
            a = to_fluxes @ np.broadcast_to(entry, self.cells).ravel()
            along_i = self.along({j: self.mean(j), i: self.forward(i)})
            along_j = self.along({i: self.mean(i), j: self.forward(j)})
            term = along_i.T @ scaled(a, along_j)
            total = total + (term if i == j else term + term.T)
        return scaled(-1 / self.weights, total)


OPERATORS: dict[Equation, Callable[[Differences, dict[Pair, Array]], Matrix]] = {
    NONDIVERGENCE: Differences.nondivergence,
    DIVERGENCE: Differences.divergence,
}
