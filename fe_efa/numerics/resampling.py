"""Interpolation of nodal values on a whole mesh: to finer cells, a grid or another mesh."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from fe_efa.numerics.line_element import basis_at
from fe_efa.numerics.mesh_layout import Layout, as_linear_mesh, simplex_span
from fe_efa.support.arrays import Array, grid_of, grid_points, in_three_dimensions

_MOST_POINTS = 300_000
_CUBIC_TRIANGLE = 12  # the number of its nodes


def _basis(x: Array, layout: Layout) -> Array:
    """A basis (points, nodes) of the polynomial space of the layout's element, at points x."""
    count, dim = layout.reference.shape
    if layout.simplex:
        return simplex_span(x, degree=3 if count == _CUBIC_TRIANGLE else 2)
    factors = [
        np.polynomial.legendre.legvander(2 * c - 1, round(count ** (1 / dim)) - 1) for c in x.T
    ]
    return reduce(lambda f, g: (f[:, :, None] * g[:, None, :]).reshape(len(x), -1), factors)


def refine(layout: Layout, data: Mapping[str, Array]) -> tuple[Layout, dict[str, Array]]:
    """The mesh and its nodal `data`, resampled on finer linear cells for drawing.

    Both are returned unchanged if the cells are linear already, or too many.
    """
    count, dim = layout.reference.shape
    side = min(
        int((_MOST_POINTS / len(layout.elements)) ** (1 / dim)), math.ceil(3 * count ** (1 / dim))
    )
    if count <= 2**dim or side**dim <= count:
        return layout, dict(data)
    reference = grid_points([np.linspace(0, 1, side)] * dim)
    inside = reference.copy()
    if layout.simplex:  # a cube covers a simplex when it is collapsed along each axis in turn
        for axis in range(1, dim):
            inside[:, :axis] *= 1 - reference[:, axis, None]
    matrix = _basis(inside, layout) @ np.linalg.inv(_basis(layout.reference, layout))

    def resample(values: Array) -> Array:
        return (matrix @ values.reshape(len(values), -1)[layout.elements]).reshape(
            -1, *values.shape[1:]
        )

    elements = np.arange(len(layout.elements) * len(reference)).reshape(-1, len(reference))
    return Layout(resample(layout.points), elements, reference, False), {
        key: resample(a) for key, a in data.items()
    }


def to_grid(layout: Layout, data: Mapping[str, Array]) -> Any:
    """A `pyvista.UnstructuredGrid` of the refined mesh, with the nodal `data` as point data."""
    return _linear_grid(*refine(layout, data))


def _linear_grid(layout: Layout, values: Mapping[str, Array]) -> Any:
    import pyvista

    cells, kind = as_linear_mesh(layout)
    grid = pyvista.UnstructuredGrid({kind: cells}, in_three_dimensions(layout.points))
    grid.point_data.update(values)
    return grid


def to_curve(layout: Layout, values: Array) -> tuple[Array, Array]:
    """The coordinates and values of a 1D function, from left to right."""
    layout, data = refine(layout, {"": values})
    order = np.argsort(layout.points[:, 0], kind="stable")
    return layout.points[order, 0], data[""][order]


def transfer(source: Layout, values: Array, target: Layout) -> Array:
    """Interpolate nodal values from the mesh `source` to the nodes of `target`.

    In 2D and 3D, nodes outside `source` get NaN.
    """
    if source.points.shape == target.points.shape and np.allclose(
        source.points, target.points, 0, 1e-9 * np.ptp(source.points)
    ):
        return values
    if source.points.shape[1] == 1:
        return np.interp(target.points[:, 0], *to_curve(source, values))
    # Some releases of VTK lose points on a boundary, so each moves a little into a cell.
    centres = np.empty_like(target.points)
    centres[target.elements] = target.points[target.elements].mean(axis=1, keepdims=True)
    inside = target.points + 1e-6 * (centres - target.points)
    return _sampled(to_grid(source, {"u": values}), inside).reshape(-1, *values.shape[1:])


def _sampled(grid: Any, points: Array) -> Array:
    """The PyVista grid's array "u" (n, columns) at the points, and NaN outside the grid."""
    import pyvista

    cloud = pyvista.PolyData(in_three_dimensions(points))
    sampled = cloud.sample(grid, tolerance=1e-6 * grid.length)
    values = np.reshape(sampled["u"], (len(points), -1))
    return np.where(np.array(sampled["vtkValidPointMask"])[:, None], values, np.nan)


def _as_box(layout: Layout) -> tuple[int, list[Array], Array] | None:
    """For a tensor-product mesh: its degree, its nodes' axes, and their numbers. Otherwise None."""
    count, dim = layout.reference.shape
    grid = None if layout.simplex and dim > 1 else grid_of(layout.points)
    if grid is None:
        return None
    degree = round(count ** (1 / dim)) - 1
    cells = math.prod((len(x) - 1) // degree for x in grid[0])
    return (degree, *grid) if cells == len(layout.elements) else None


def on_box(
    layout: Layout, values: Array, axes: Sequence[Array], is_linear: bool = False
) -> Array | None:
    """Nodal values interpolated to the grid of the `axes`; None unless the mesh is a box.

    The interpolant is that of the elements, or with `is_linear` it is linear from node to node.
    """
    box = _as_box(layout)
    if box is None:
        return None
    degree, nodes, numbers = box
    degree = 1 if is_linear else degree
    image = values[numbers]
    for x, wanted in zip(nodes, axes):  # each pass does the first axis, and moves it to the end
        vertices = x[::degree]
        cells = np.clip(np.searchsorted(vertices, wanted) - 1, 0, len(vertices) - 2)
        weights = basis_at(degree, (wanted - vertices[cells]) / np.diff(vertices)[cells])
        in_cells = image[cells[:, None] * degree + np.arange(degree + 1)]
        image = np.einsum("pa,pa...->...p", weights, in_cells)
    return image


def without_overshoot(layout: Layout, values: Array, axes: Sequence[Array]) -> Array:
    """Nodal values (n, k) on the grid of the `axes`, within the range of the nodes around.

    The interpolant is a monotone cubic on a box, and linear on other meshes. Points off such a mesh
    get NaN.
    """
    box = _as_box(layout)
    if box is None:
        found = _sampled(_linear_grid(layout, {"u": values}), grid_points(axes))
        return found.reshape(*map(len, axes), -1)
    from scipy.interpolate import PchipInterpolator

    _, nodes, numbers = box
    image = values[numbers]
    for axis, (x, wanted) in enumerate(zip(nodes, axes)):
        image = PchipInterpolator(x, image, axis)(wanted)
    return image


def gradient(layout: Layout, values: Array) -> Array:
    """The gradient (n, ..., d) of nodal values, averaged over the cells that meet at each node."""
    reference = layout.reference
    step = 1e-5
    slopes = [
        _basis(reference + shift, layout) - _basis(reference - shift, layout)
        for shift in step * np.eye(reference.shape[1])
    ]
    derivatives = np.array(slopes) @ np.linalg.inv(_basis(reference, layout)) / (2 * step)
    jacobians = np.einsum("kab,cbi->caki", derivatives, layout.points[layout.elements])
    columns = values.reshape(len(values), -1)
    along = np.einsum("kab,cbm->cakm", derivatives, columns[layout.elements])
    total = np.zeros((len(values), columns.shape[1], reference.shape[1]))
    np.add.at(total, layout.elements, np.linalg.solve(jacobians, along).mT)
    total /= np.bincount(layout.elements.ravel())[:, None, None]
    return total.reshape(*values.shape, -1)


def linear_between(points: Array, values: Array, wanted: Array) -> Array:
    """Interpolate values (n, k) linearly from distinct points (n, d) to the `wanted` points.

    Scattered points give NaN outside their convex hull. A grid is continued by its boundary values.
    """
    from scipy.interpolate import LinearNDInterpolator, RegularGridInterpolator
    from scipy.spatial import QhullError

    nowhere = np.full((len(wanted), values.shape[1]), np.nan)
    if len(points) == 1:
        return nowhere
    if grid := grid_of(points):
        axes, numbers = grid
        inside = np.clip(wanted, points.min(axis=0), points.max(axis=0))
        return RegularGridInterpolator(axes, values[numbers], bounds_error=False, fill_value=None)(
            inside
        )
    try:
        return LinearNDInterpolator(points, values, rescale=True)(wanted)
    except QhullError:  # the points lie on a line or in a plane
        return nowhere
