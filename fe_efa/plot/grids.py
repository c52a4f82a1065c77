"""Nodal values as PyVista grids, with high-order cells resampled so that they look smooth."""

import math
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from fe_efa.io.writers.vtk import cell_type
from fe_efa.layout import Layout, linear_cells, simplex_span
from fe_efa.support.arrays import Array, grid_points, in_three_dimensions

_MOST_POINTS = 300_000
_CUBIC_TRIANGLE = 12  # nodes


def _monomials(x: Array, layout: Layout) -> Array:
    """A basis (points, nodes) of the layout's element."""
    count, dim = layout.reference.shape
    if layout.simplex:
        return simplex_span(x, degree=3 if count == _CUBIC_TRIANGLE else 2)
    factors = [
        np.polynomial.legendre.legvander(2 * c - 1, round(count ** (1 / dim)) - 1) for c in x.T
    ]
    return reduce(lambda f, g: (f[:, :, None] * g[:, None, :]).reshape(len(x), -1), factors)


def refine(layout: Layout, data: Mapping[str, Array]) -> tuple[Layout, dict[str, Array]]:
    """The same functions on finer linear cells, if the cells are of high order and few."""
    count, dim = layout.reference.shape
    side = min(
        int((_MOST_POINTS / len(layout.elements)) ** (1 / dim)), math.ceil(3 * count ** (1 / dim))
    )
    if count <= 2**dim or side**dim <= count:
        return layout, dict(data)
    reference = grid_points([np.linspace(0, 1, side)] * dim)
    inside = reference.copy()
    if layout.simplex:  # which a cube covers when it is collapsed along each axis in turn
        for axis in range(1, dim):
            inside[:, :axis] *= 1 - reference[:, axis, None]
    matrix = _monomials(inside, layout) @ np.linalg.inv(_monomials(layout.reference, layout))

    def resample(values: Array) -> Array:
        return (matrix @ values.reshape(len(values), -1)[layout.elements]).reshape(
            -1, *values.shape[1:]
        )

    elements = np.arange(len(layout.elements) * len(reference)).reshape(-1, len(reference))
    return Layout(resample(layout.points), elements, reference, False), {
        key: resample(a) for key, a in data.items()
    }


def to_grid(layout: Layout, data: Mapping[str, Array]) -> Any:
    """A `pyvista.UnstructuredGrid` with the data at its points."""
    import pyvista

    layout, values = refine(layout, data)
    pieces = linear_cells(layout.reference, layout.simplex)
    cells = layout.elements[:, pieces].reshape(-1, pieces.shape[1])
    kind = cell_type(layout.points.shape[1], pieces.shape[1])
    grid = pyvista.UnstructuredGrid({kind: cells}, in_three_dimensions(layout.points))
    grid.point_data.update(values)
    return grid


def to_curve(layout: Layout, values: Array) -> tuple[Array, Array]:
    """The coordinates and values of a 1D function, from left to right."""
    layout, data = refine(layout, {"": values})
    order = np.argsort(layout.points[:, 0], kind="stable")
    return layout.points[order, 0], data[""][order]


def transfer(source: Layout, values: Array, target: Layout) -> Array:
    """A function at the nodes of another mesh; NaN where that sticks out."""
    import pyvista

    if source.points.shape == target.points.shape and np.allclose(
        source.points, target.points, 0, 1e-9 * np.ptp(source.points)
    ):
        return values
    if source.points.shape[1] == 1:
        return np.interp(target.points[:, 0], *to_curve(source, values))
    grid = to_grid(source, {"u": values})
    # Some releases of VTK lose points on a boundary, so each moves a little into a cell.
    centres = np.empty_like(target.points)
    centres[target.elements] = target.points[target.elements].mean(axis=1, keepdims=True)
    inside = target.points + 1e-6 * (centres - target.points)
    sampled = pyvista.PolyData(in_three_dimensions(inside)).sample(
        grid, tolerance=1e-6 * grid.length
    )
    return np.where(sampled["vtkValidPointMask"], sampled["u"], np.nan)
