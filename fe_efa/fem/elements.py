"""Elements whose nodes are also a quadrature rule, so that the mass matrix is diagonal."""

from functools import cache
from typing import Any

import basix
import basix.ufl
import numpy as np

from fe_efa.errors import InputError
from fe_efa.support.arrays import Array

_HIGHEST = {
    "interval": np.inf,
    "quadrilateral": np.inf,
    "hexahedron": np.inf,
    "triangle": 2,
    "tetrahedron": 1,
}


@cache
def lumped_element(cell: str, degree: int) -> tuple[Any, Array, Array]:
    """The element, its nodes and their weights, which are the integrals of the basis functions."""
    if cell not in _HIGHEST:
        raise InputError(f"cells of type '{cell}' are not supported")
    if degree > _HIGHEST[cell]:
        raise InputError(
            f"domain.degree = {degree} has no lumped mass on a {cell}: use at most "
            f"{_HIGHEST[cell]}, or a mesh of quadrilaterals or hexahedra"
        )
    if cell == "triangle" and degree == 2:
        element = _quadratic_with_bubble()
    else:
        variant = basix.LagrangeVariant.gll_warped
        element = basix.ufl.element("Lagrange", cell, degree, lagrange_variant=variant)
    points, weights = basix.make_quadrature(basix.CellType[cell], degree + 1)
    return element, element.basix_element.points, weights @ basis_values(element, points)


def basis_values(element: Any, points: Array) -> Array:
    """The basis functions (points, nodes) at points of the unit cell."""
    return element.basix_element.tabulate(0, points)[0, :, :, 0]


def _quadratic_with_bubble() -> Any:
    """P2 and the cubic bubble, with a nodal basis: plain P2 lumps to zero vertex masses."""
    triangle = basix.CellType.triangle
    points, weights = basix.make_quadrature(triangle, 6)
    x, y = points.T
    span = np.array([x**0, x, y, x * x, x * y, y * y, x * y * (1 - x - y)])
    orthonormal = basix.tabulate_polynomials(basix.PolynomialType.legendre, triangle, 3, points)
    vertices = basix.geometry(triangle)
    nodes = [[vertices[v].mean(axis=0)[None] for v in part] for part in basix.topology(triangle)]
    return basix.ufl.custom_element(
        triangle,
        [],
        (span * weights) @ orthonormal.T,
        nodes,
        [[np.ones((1, 1, 1, 1)) for _ in part] for part in nodes],
        0,
        basix.MapType.identity,
        basix.SobolevSpace.H1,
        False,
        2,
        3,
    )
