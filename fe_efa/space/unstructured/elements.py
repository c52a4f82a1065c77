"""Elements whose nodes are also a quadrature rule, so that the mass matrix is diagonal."""

from functools import cache
from typing import Any

from mpi4py import MPI  # noqa: F401

import basix
import basix.ufl
import dolfinx
import numpy as np

from fe_efa.errors import InputError
from fe_efa.numerics.mesh_layout import simplex_span
from fe_efa.support import limits
from fe_efa.support.arrays import Array
from fe_efa.support.dolfinx_versions import for_all_dimensions

_HIGHEST = {
    "interval": np.inf,
    "quadrilateral": np.inf,
    "hexahedron": np.inf,
    "triangle": limits.SIMPLEX_DEGREE[2],
    "tetrahedron": limits.SIMPLEX_DEGREE[3],
}
# The barycentric coordinates of the nodes of the cubic triangle, on its edges and within it, for
# which the nodes are a rule of degree 5 (Cohen, Joly, Roberts and Tordjman 2001).
_ON_EDGES = (1 - np.sqrt(441 - 84 * (7 - np.sqrt(7))) / 21) / 2
_WITHIN = (1 - 1 / np.sqrt(7)) / 3


def require_supported_cell(cell: str) -> None:
    """Raise unless there are lumped elements for the named type of cell."""
    if cell not in _HIGHEST:
        raise InputError(f"cells of type '{cell}' are not supported")


@cache
def lumped_element(cell: str, degree: int) -> tuple[Any, Array, Array]:
    """The element, its nodes and their weights, which are the integrals of the basis functions."""
    require_supported_cell(cell)
    if degree > _HIGHEST[cell]:
        raise InputError(
            f"domain.degree = {degree} has no lumped mass on a {cell}: use at most "
            f"{_HIGHEST[cell]}, or a mesh of quadrilaterals or hexahedra"
        )
    if cell in ("triangle", "tetrahedron") and degree > 1:
        element = _with_bubbles(basix.CellType[cell], degree)
    else:
        variant = basix.LagrangeVariant.gll_warped
        element = basix.ufl.element("Lagrange", cell, degree, lagrange_variant=variant)
    points, weights = basix.make_quadrature(basix.CellType[cell], degree + 2)
    nodes = element.basix_element.points.copy()  # DOLFINx 0.9 needs a writable array
    return element, nodes, weights @ basis_values(element, points)


def basis_values(element: Any, points: Array) -> Array:
    """The basis functions (points, nodes) at points of the reference cell."""
    return element.basix_element.tabulate(0, points)[0, :, :, 0]


def new_function(mesh: Any, degree: int, shape: tuple[int, ...] = ()) -> Any:
    """A function "u" of that shape in the lumped elements of that degree. Collective."""
    element, _, _ = lumped_element(mesh.topology.cell_type.name, degree)
    if shape:
        element = basix.ufl.blocked_element(element, shape)
    return dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element), name="u")


def _with_bubbles(cell: Any, degree: int) -> Any:
    """The simplex element of that degree, enriched by bubbles to make its lumped masses positive.

    The quadratic tetrahedron is that of Geevers, Mulder and van der Vegt (2018), with 15 nodes.
    """
    vertices = basix.geometry(cell)
    dim = vertices.shape[1]
    nodes = [
        [_on_entity(len(corners), degree) @ vertices[corners] for corners in part]
        for part in basix.topology(cell)
    ]
    highest = degree + dim - 1
    points, weights = basix.make_quadrature(cell, 2 * highest)
    span = simplex_span(points, degree).T
    orthonormal = basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, highest, points)
    values = [[np.eye(len(x)).reshape(len(x), 1, len(x), 1) for x in part] for part in nodes]
    return basix.ufl.custom_element(
        cell,
        [],
        (span * weights) @ orthonormal.T,
        for_all_dimensions(nodes),
        for_all_dimensions(values),
        0,
        basix.MapType.identity,
        basix.SobolevSpace.H1,
        False,
        degree,
        highest,
    )


def _on_entity(corners: int, degree: int) -> Array:
    """The barycentric coordinates of the nodes within an entity that has that many corners."""
    if degree == 2 or corners == 1:
        return np.full((1, corners), 1 / corners)
    small = _ON_EDGES if corners == 2 else _WITHIN
    return small + (1 - corners * small) * np.eye(corners)
