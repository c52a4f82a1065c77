"""The one-dimensional element, from which operators on a box of equal cells are put together.

On unit cells, M^-1 S_ii is a second derivative along axis i and M^-1 S_ij is the product of two
first derivatives, so no matrix of the box need be formed.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from fe_efa.support.arrays import Array

NEGLIGIBLE = 1e-11  # a weight below this is zero but for rounding

# For each of the nodes 0 .. p - 1 of a cell, the weights of the nodes around it by their number.
Rows = list[dict[int, float]]


@dataclass(frozen=True)
class LineElement:
    """The element on [0, 1], with its nodes from left to right."""

    mass: Array
    gradient: Array  # (p + 1, p + 1): the derivative at its nodes
    convection: Array  # C: the integrals of u' v
    stiffness: Array  # S: minus those of u' v'
    first: Rows  # of M^-1 C on an endless line of elements
    second: Rows  # of M^-1 S
    largest: float  # a bound on the spectral radius of the latter


@cache
def lobatto(degree: int) -> tuple[Array, Array]:
    """The Gauss-Lobatto nodes and weights of that degree on [0, 1]."""
    legendre = np.polynomial.Legendre.basis(degree)
    nodes = np.concatenate([[-1.0], np.sort(legendre.deriv().roots().real), [1.0]])
    nodes = (nodes - nodes[::-1]) / 2
    return (nodes + 1) / 2, 1 / (degree * (degree + 1) * legendre(nodes) ** 2)


def basis_at(degree: int, t: Array) -> Array:
    """The basis functions (points, p + 1) of that degree at the points t of [0, 1]."""
    nodes, _ = lobatto(degree)
    others = ~np.eye(degree + 1, dtype=bool)
    gaps = np.where(others, nodes[:, None] - nodes, 1.0)
    return np.where(others, (t[:, None, None] - nodes) / gaps, 1.0).prod(axis=2)


@cache
def line_element(degree: int) -> LineElement:
    """The element of that degree. Its nodes are its quadrature points."""
    nodes, mass = lobatto(degree)
    gaps = nodes[:, None] - nodes + np.eye(degree + 1)
    products = gaps.prod(axis=1)
    gradient = products[:, None] / products / gaps
    gradient -= np.diag(gradient.sum(axis=1))
    C = mass[:, None] * gradient
    S = -gradient.T @ C
    # The eigenvalues of one free element bound those of any line of them.
    eigenvalues = np.linalg.eigvalsh(S / np.sqrt(np.outer(mass, mass)))
    return LineElement(mass, gradient, C, S, _rows(C, mass), _rows(S, mass), float(-eigenvalues[0]))


def band(element: Array, mass: Array, cells: int) -> Array:
    """An element matrix assembled on a line of that many cells, and divided by the mass.

    Row i has the weights of the nodes i - p to i + p.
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
    """Assemble an element matrix along a line, and divide it by the mass."""
    degree = len(mass) - 1
    vertex = np.pad(element[-1], (0, degree)) + np.pad(element[0], (degree, 0))
    rows = [dict(enumerate(vertex / (2 * mass[0]), start=-degree))]
    rows += [dict(enumerate(element[a] / mass[a])) for a in range(1, degree)]
    return [{k: w for k, w in row.items() if abs(w) > NEGLIGIBLE} for row in rows]


def apply_rows(rows: Rows, values: Array, axis: int) -> Array:
    """Apply the rows along an axis of values on a periodic box of unit cells."""
    degree = len(rows)
    lines = np.moveaxis(values, axis, 0)
    padded = np.concatenate([lines[-degree:], lines, lines[:degree]])
    result = np.zeros_like(lines)
    for node, row in enumerate(rows):
        for k, weight in row.items():
            result[node::degree] += weight * padded[degree + k : degree + k + len(lines) : degree]
    return np.moveaxis(result, 0, axis)
