"""Nodal values along a row of a cell that have given moments, as far as a floor allows."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from fe_efa.numerics.line_element import lobatto
from fe_efa.support.arrays import Array

_EXACTLY = 1e5  # the weight of a moment that must be kept


def legendre(places: Array, degree: int) -> Array:
    """Legendre's polynomials (..., degree + 1) up to the degree, at places from 0 to 1."""
    return legvander(2 * places - 1, degree)


def moment_matrix(places: Array, weights: Array, degree: int) -> Array:
    """From values at the places of a rule with those weights to their moments up to the degree."""
    return (legendre(places, degree) * weights[:, None] * (2 * np.arange(degree + 1) + 1)).T


@dataclass(frozen=True)
class NodeRow:
    """The Gauss-Lobatto nodes of an element of some degree along one axis."""

    degree: int

    def moments(self, values: Array, degree: int) -> Array:
        """Those up to the degree of the values (..., nodes), but for their means."""
        nodes, weights = lobatto(self.degree)
        return (values - values @ weights[:, None]) @ moment_matrix(nodes, weights, degree).T

    def values(self, moments: Array, floors: Array, in_strains: bool) -> Array:
        """Those (n, nodes) above the floors that have the first of the moments (n, m), or more.

        Lower moments come first, as long waves see them. Values that act `in_strains` lose the
        highest one, since strains have a degree less: the cell would else be stiffer than its mean.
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
