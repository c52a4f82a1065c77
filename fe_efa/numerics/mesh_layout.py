"""A whole mesh as plain arrays, as results hold it, and its subdivision into linear cells."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fe_efa.support.arrays import Array, grid_points

_CORNERS = {1: [0, 1], 2: [0, 2, 3, 1], 3: [0, 4, 6, 2, 1, 5, 7, 3]}  # a cube's, in VTK's order
_CELL_TYPES = {(1, 2): 3, (2, 3): 5, (2, 4): 9, (3, 4): 10, (3, 8): 12}  # by dimension and corners


@dataclass(frozen=True)
class Layout:
    """A whole mesh, numbered in a way that does not depend on the number of ranks."""

    points: Array  # (nodes, d)
    elements: Array  # (cells, nodes per cell)
    reference: Array  # (nodes per cell, d): where those nodes lie in the unit cell
    simplex: bool


def grid_layout(axes: Sequence[Array]) -> Layout:
    """The tensor product of the axes as a mesh of degree 1."""
    shape = [len(x) for x in axes]
    corners = grid_points([np.arange(2)] * len(axes))
    numbers = np.arange(np.prod(shape)).reshape(shape)
    elements = [
        numbers[*(slice(c, c + n - 1) for c, n in zip(corner, shape))].ravel() for corner in corners
    ]
    return Layout(grid_points(axes), np.stack(elements, axis=1), corners.astype(float), False)


def simplex_span(x: Array, degree: int) -> Array:
    """A basis (points, nodes) of the mass-lumped simplex element of degree 2 or 3, at points x."""
    dim = x.shape[1]
    barycentric = np.column_stack([1 - x.sum(axis=1), x])
    corners = range(dim + 1)
    products = list(itertools.combinations_with_replacement(corners, degree))
    if degree == 2:  # add a bubble on each face, and one inside a tetrahedron
        products += [*itertools.combinations(corners, 3), *itertools.combinations(corners, 4)]
    else:  # add the cubic bubble times each coordinate
        products += [(*corners, k) for k in range(1, dim + 1)]
    return np.column_stack([barycentric[:, factors].prod(axis=1) for factors in products])


def in_grid_order(reference: Array) -> Array:
    """The indices that sort the nodes of a unit cube so that their last axis runs fastest."""
    return np.lexsort(reference.round(12).T[::-1])


def cell_type(dim: int, corners: int) -> int:
    """VTK's type number for a linear cell of dimension `dim` with `corners` corners."""
    return _CELL_TYPES[dim, corners]


def linear_cells(reference: Array, simplex: bool) -> Array:
    """The linear cells (pieces, corners) that subdivide a cell through all its nodes.

    `reference` holds the nodes in the unit cell. The result indexes them, with corners in VTK's
    order.
    """
    count, dim = reference.shape
    if simplex:
        return _linear_simplices(reference)
    side = round(count ** (1 / dim))
    lattice = in_grid_order(reference).reshape((side,) * dim)
    corners = grid_points([np.arange(2)] * dim)[_CORNERS[dim]]
    columns = [lattice[*(slice(c, c + side - 1) for c in corner)].ravel() for corner in corners]
    return np.stack(columns, axis=1)


def as_linear_mesh(layout: Layout) -> tuple[Array, int]:
    """The whole mesh subdivided into linear cells (cells, corners), and their VTK type."""
    pieces = linear_cells(layout.reference, layout.simplex)
    corners = pieces.shape[1]
    cells = layout.elements[:, pieces].reshape(-1, corners)
    return cells, cell_type(layout.points.shape[1], corners)


def _linear_simplices(reference: Array) -> Array:
    count, dim = reference.shape
    if count == dim + 1:
        return np.arange(count)[None]
    from scipy.spatial import Delaunay

    # Triangulating a regular simplex cuts all faces alike, so that neighbouring cells agree.
    regular = reference @ np.linalg.cholesky(np.eye(dim) + 1)
    pieces = Delaunay(regular).simplices
    volumes = np.linalg.det(reference[pieces[:, 1:]] - reference[pieces[:, :1]])
    pieces[volumes < 0, :2] = pieces[volumes < 0, 1::-1]
    return pieces[np.abs(volumes) > 1e-9]
