"""The one-dimensional element, from which operators on a box of equal cells are put together.

On unit cells, with the lumped mass M and the stiffness S_ij, M^-1 S_ii is a second derivative
along axis i and M^-1 S_ij is the product of two first derivatives. So no matrix of the box need
be formed.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from fe_efa.support.arrays import Array

NEGLIGIBLE = 1e-11  # a weight below this is a rounding error of zero

# Row a = 0 .. p - 1 belongs to node a of a cell, and maps the numbers of the nodes around it,
# counted from the cell's left vertex, to their weights.
Rows = list[dict[int, float]]


@dataclass(frozen=True)
class LineElement:
    """The Gauss-Lobatto element of degree p on [0, 1], with its nodes from left to right."""

    mass: Array
    gradient: Array  # (p + 1, p + 1): maps nodal values to derivatives at the nodes
    convection: Array  # C: the integrals of u' v
    stiffness: Array  # S: minus the integrals of u' v'
    first: Rows  # the first derivative M^-1 C, on an infinite line of elements
    second: Rows  # the second derivative M^-1 S, on that line
    largest: float  # a bound on the spectral radius of M^-1 S


@cache
def lobatto(degree: int) -> tuple[Array, Array]:
    """The Gauss-Lobatto nodes and weights on [0, 1] for an element of the given degree."""
    legendre = np.polynomial.Legendre.basis(degree)
    nodes = np.concatenate([[-1.0], np.sort(legendre.deriv().roots().real), [1.0]])
    nodes = (nodes - nodes[::-1]) / 2
    return (nodes + 1) / 2, 1 / (degree * (degree + 1) * legendre(nodes) ** 2)


def basis_at(degree: int, t: Array) -> Array:
    """The Lagrange basis (points, degree + 1) of the Gauss-Lobatto nodes, at points t in [0, 1]."""
    nodes, _ = lobatto(degree)
    others = ~np.eye(degree + 1, dtype=bool)
    gaps = np.where(others, nodes[:, None] - nodes, 1.0)
    return np.where(others, (t[:, None, None] - nodes) / gaps, 1.0).prod(axis=2)


@cache
def line_element(degree: int) -> LineElement:
    """The element of the given degree. Its nodes are also its quadrature points."""
    nodes, mass = lobatto(degree)
    gaps = nodes[:, None] - nodes + np.eye(degree + 1)
    products = gaps.prod(axis=1)
    gradient = products[:, None] / products / gaps
    gradient -= np.diag(gradient.sum(axis=1))
    C = mass[:, None] * gradient
    S = -gradient.T @ C
    # The eigenvalues of one element with free ends bound those of any line of elements.
    eigenvalues = np.linalg.eigvalsh(S / np.sqrt(np.outer(mass, mass)))
    return LineElement(mass, gradient, C, S, _rows(C, mass), _rows(S, mass), float(-eigenvalues[0]))


def band(element: Array, mass: Array, cells: int) -> Array:
    """An element matrix, assembled on a line of `cells` cells and divided by the lumped mass.

    The result is in banded storage: row i has the weights of the nodes i - p to i + p.
    """
    degree = len(mass) - 1
    rows = np.zeros((cells * degree + 1, 2 * degree + 1))
    masses = np.zeros(len(rows))
    for a in range(degree + 1):
        nodes = slice(a, a + cells * degree, degree)
        rows[nodes, degree - a : 2 * degree + 1 - a] += element[a]
        masses[nodes] += mass[a]
    return rows / masses[:, None]


def _rows(element: Array, mass: Array) -> Rows:
    """An element matrix, assembled on an infinite line and divided by the lumped mass."""
    degree = len(mass) - 1
    vertex = np.pad(element[-1], (0, degree)) + np.pad(element[0], (degree, 0))
    rows = [dict(enumerate(vertex / (2 * mass[0]), start=-degree))]
    rows += [dict(enumerate(element[a] / mass[a])) for a in range(1, degree)]
    return [{k: w for k, w in row.items() if abs(w) > NEGLIGIBLE} for row in rows]


def apply_rows(rows: Rows, values: Array, axis: int) -> Array:
    """Apply the difference stencil `rows` along one axis, on a periodic box of unit cells."""
    degree = len(rows)
    lines = np.moveaxis(values, axis, 0)
    padded = np.concatenate([lines[-degree:], lines, lines[:degree]])
    result = np.zeros_like(lines)
    for node, row in enumerate(rows):
        for k, weight in row.items():
            result[node::degree] += weight * padded[degree + k : degree + k + len(lines) : degree]
    return np.moveaxis(result, 0, axis)
