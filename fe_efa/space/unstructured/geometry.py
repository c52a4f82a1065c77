"""The map from the reference cell to the cells of a DOLFINx mesh."""

from functools import cache
from typing import Any

import basix
import numpy as np

from fe_efa.support.arrays import Array
from fe_efa.support.dolfinx_versions import cell_nodes, coordinate_element


@cache
def _element(cell: Any, degree: int, variant: int) -> Any:
    return basix.create_element(basix.ElementFamily.P, cell, degree, basix.LagrangeVariant(variant))


def _shapes(mesh: Any, nodes: Array) -> Array:
    """The map's shape functions and their derivatives (1 + d, nodes, corners) at the nodes."""
    coordinates = coordinate_element(mesh)
    element = _element(mesh.basix_cell(), coordinates.degree, coordinates.variant)
    return element.tabulate(1, nodes)[..., 0]


def _corners(mesh: Any, cells: Array | slice) -> Array:
    return mesh.geometry.x[cell_nodes(mesh)[cells], : mesh.geometry.dim]


def node_coordinates(mesh: Any, nodes: Array, cells: int) -> Array:
    """The images (cells, nodes, d) of reference nodes in the mesh's first `cells` cells.

    The sum has a fixed order, so that its rounding does not depend on the partition.
    """
    weights = _shapes(mesh, nodes)[0]
    weights = np.where(np.abs(weights - weights.round()) < 1e-14, weights.round(), weights)
    corners = _corners(mesh, slice(cells))
    x = np.zeros((cells, len(nodes), mesh.geometry.dim))
    for k in range(1, weights.shape[1]):
        x += weights[None, :, k, None] * (corners[:, None, k] - corners[:, None, 0])
    return x + corners[:, None, 0]


def jacobians(mesh: Any, nodes: Array, cells: Array) -> Array:
    """The Jacobians dx_i / dξ_a (cells, nodes, d, d) of some cells, at reference nodes."""
    corners = _corners(mesh, cells)
    slopes = np.tensordot(corners - corners[:, :1], _shapes(mesh, nodes)[1:], axes=(1, 2))
    return np.moveaxis(slopes, -1, 1)
