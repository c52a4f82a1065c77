"""Nodal values along one axis of a cell that have given Legendre moments, and stay above a floor.

The moments of f on [0, 1] are m_k = (2k + 1) ∫ f P_k dx, so m_0 is its mean. An element of degree p
has p + 1 nodes, which can match m_0 to m_p. Where that would take a value below the floor,
non-negative least squares keeps the mean and fits the rest.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from fe_efa.numerics.line_element import lobatto
from fe_efa.support.arrays import Array

_EXACTLY = 1e5  # the least-squares weight of a moment that must be kept


def legendre(places: Array, degree: int) -> Array:
    """Legendre's polynomials (..., degree + 1) up to the degree, at places from 0 to 1."""
    return legvander(2 * places - 1, degree)


def moment_matrix(places: Array, weights: Array, degree: int) -> Array:
    """The matrix that maps values at a quadrature rule's places to moments up to the degree."""
    return (legendre(places, degree) * weights[:, None] * (2 * np.arange(degree + 1) + 1)).T


@dataclass(frozen=True)
class NodeRow:
    """The Gauss-Lobatto nodes of an element of some degree along one axis."""

    degree: int

    def moments(self, values: Array, degree: int) -> Array:
        """The moments up to the degree of the nodal values (..., nodes), less their mean."""
        nodes, weights = lobatto(self.degree)
        return (values - values @ weights[:, None]) @ moment_matrix(nodes, weights, degree).T

    def values(self, moments: Array, floors: Array, in_strains: bool) -> Array:
        """Nodal values (n, nodes) above the floors (n,) that match the moments (n, m) best.

        The mean is always kept. Lower moments take priority, as long waves see them. With
        `in_strains` the values multiply strains, which have one degree less, so the highest moment
        is set to zero: the cell would otherwise be stiffer than its mean.
        """
        from scipy.optimize import nnls  # which is slow to import, and seldom needed

        degree = self.degree
        matrix = moment_matrix(*lobatto(degree), degree)
        wanted = moments[:, : degree + 1].copy()
        importance = np.cumprod(degree / 2 / (2 * np.arange(degree + 1) + 1.0))
        importance[0] = _EXACTLY
        if in_strains:
            wanted[:, degree] = 0.0
            importance[degree] = _EXACTLY
        values = np.linalg.solve(matrix, wanted.T).T
        for k in np.flatnonzero(values.min(axis=1) < floors):
            excess = wanted[k, 0] - floors[k]
            relative = np.append(1.0, wanted[k, 1:] / excess)
            values[k] = (
                floors[k] + excess * nnls(importance[:, None] * matrix, importance * relative)[0]
            )
        return values
