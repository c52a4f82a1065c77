"""The one-dimensional element, from which operators on a box of equal cells are put together.

On unit cells, M^-1 S_ii is a second derivative along axis i and M^-1 S_ij is the product of two
first derivatives, so no matrix of the box need be formed.
"""

from dataclasses import dataclass
from functools import cache

from mpi4py import MPI

import numpy as np

from fe_efa.fem.forms import Forms
from fe_efa.fem.meshes import box_mesh
from fe_efa.problem import Box
from fe_efa.support.arrays import Array

NEGLIGIBLE = 1e-11  # a weight below this is zero but for rounding

# For each of the nodes 0 .. p - 1 of a cell, the weights of the nodes around it by their number.
Rows = list[dict[int, float]]


@dataclass(frozen=True)
class LineElement:
    """The element on [0, 1], with its nodes from left to right."""

    mass: Array
    gradient: Array  # (p + 1, p + 1): the derivative at its nodes
    first: Rows  # of M^-1 C on an endless line of elements
    second: Rows  # of M^-1 S
    largest: float  # a bound on the spectral radius of the latter


@cache
def line_element(degree: int) -> LineElement:
    """The element of that degree, as DOLFINx assembles it."""
    forms = Forms(box_mesh(Box([[0, 1]], 1), MPI.COMM_SELF), degree)
    order = np.argsort(forms.V.tabulate_dof_coordinates()[:, 0])
    mass = forms.integral(1.0)[order]
    C = forms.convection(np.ones(1)).toarray()[np.ix_(order, order)]
    S = forms.stiffness(np.ones((1, 1))).toarray()[np.ix_(order, order)]
    # The eigenvalues of one free element bound those of any line of them.
    eigenvalues = np.linalg.eigvalsh(S / np.sqrt(np.outer(mass, mass)))
    return LineElement(
        mass, C / mass[:, None], _rows(C, mass), _rows(S, mass), float(-eigenvalues[0])
    )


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
