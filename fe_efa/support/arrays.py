"""Array types and the few helpers that every layer needs."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from fe_efa.errors import InputError

Array = NDArray[Any]
Coordinates = Sequence[Array]  # one array per axis; together they broadcast to a set of points
AXES = "xyz"
_PAGE = 4096
# Arrays begin at different offsets in a page, or stores to one would stall loads from another (4K
# aliasing).
_STARTS = itertools.cycle(range(0, 7 * 576, 576))


def open_grid(axes: Sequence[Array]) -> list[Array]:
    """Reshape one-dimensional arrays so that they broadcast to their tensor product."""
    last = len(axes) - 1
    return [x.reshape((1,) * k + (-1,) + (1,) * (last - k)) for k, x in enumerate(axes)]


def grid_points(axes: Sequence[Array]) -> Array:
    """The tensor product of the axes as rows (n, d), the last axis running fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def grid_of(points: Array) -> tuple[list[Array], Array] | None:
    """Recognise points (n, d) as a tensor-product grid, in any order; None if they are not one.

    The result is the grid's axes, and an array of its shape with the index of each point.
    """
    unit = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-300)
    axes = []
    places = []
    for x, share in zip(points.T, unit.T):
        order = np.argsort(share, kind="stable")
        is_new = np.diff(share[order], prepend=-1.0) > 1e-10
        axes.append(x[order[is_new]])
        places.append(nearest_node(axes[-1], x))
    if math.prod(map(len, axes)) != len(points):
        return None
    indices = np.full(list(map(len, axes)), -1)
    indices[*places] = np.arange(len(points))
    return None if (indices < 0).any() else (axes, indices)


def in_three_dimensions(points: Array) -> Array:
    """Points (n, d) padded with zeros to (n, 3), as DOLFINx and VTK want them."""
    padded = np.zeros((len(points), 3))
    padded[:, : points.shape[1]] = points
    return padded


def padded_to_3d(values: Array) -> Array:
    """Rows of scalars, vectors or tensors, with axes shorter than 3 padded by zeros, for VTK."""
    return np.pad(values, [(0, 0), *((0, max(3 - n, 0)) for n in values.shape[1:])])


def evenly_spread(count: int, most: int) -> Array:
    """At most `most` sorted indices below `count`, in a golden-ratio pattern that cannot alias."""
    if count <= most:
        return np.arange(count)
    golden = (np.sqrt(5) - 1) / 2
    return np.unique((np.arange(most) * golden % 1 * count).astype(np.intp))


def at_indices(values: Array, shape: tuple[int, ...], indices: Array) -> Array:
    """`np.broadcast_to(values, shape).ravel()[indices]`, without making the whole array."""
    if not np.size(indices):
        return np.zeros(np.shape(indices), np.asarray(values).dtype)
    if np.shape(values) == shape and values.flags.c_contiguous:
        return values.ravel()[indices]
    return np.broadcast_to(values, shape)[np.unravel_index(indices, shape)]


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = float) -> Array:
    """An array of zeros that begins on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _PAGE, dtype=np.uint8)
    start = (next(_STARTS) - raw.ctypes.data) % _PAGE
    return raw[start : start + size].view(dtype).reshape(shape)


def scattered(count: int, dim: int) -> Array:
    """The first `count` points (count, dim) of a low-discrepancy sequence in the unit cube."""
    # The golden ratio and its generalisations, which solve r^(d+1) = r + 1.
    ratio = {1: 1.618033988749895, 2: 1.324717957244746, 3: 1.220744084605759}[dim]
    return (0.5 + np.outer(np.arange(count), ratio ** -np.arange(1.0, dim + 1))) % 1


def scattered_in(bounds: Array, count: int) -> Array:
    """The first `count` points of a low-discrepancy sequence in the box with `bounds` (d, 2)."""
    return bounds[:, 0] + scattered(count, len(bounds)) * np.ptp(bounds, axis=1)


def nearest_node(nodes: Array, x: Array) -> Array:
    """For each x, the index of the nearest of the `nodes`, which must be in increasing order."""
    return np.searchsorted((nodes[1:] + nodes[:-1]) / 2, x)


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """The sorted indices `first` of the distinct rows, and `which`: rows[first][which] == rows."""
    order = np.lexsort(rows.T) if rows.shape[1] else np.arange(len(rows))
    is_new = np.append(True, (rows[order[1:]] != rows[order[:-1]]).any(axis=1))
    first = order[is_new]
    which = np.empty(len(rows), dtype=int)
    which[order] = np.argsort(np.argsort(first))[np.cumsum(is_new) - 1]
    return np.sort(first), which


def cofactors(rows: Array) -> Array:
    """The cofactors of matrices (..., d, d), which stay finite where the inverse does not."""
    dim = rows.shape[-1]
    if dim == 1:
        return np.ones_like(rows)
    if dim == 2:
        return rows[..., ::-1, ::-1] * [[1, -1], [-1, 1]]
    return np.cross(np.roll(rows, -1, axis=-2), np.roll(rows, -2, axis=-2))


def widest_gap(rows: Array) -> tuple[float, float, Array]:
    """Find the widest gap between the sorted values of any column of the rows (n, m).

    The result is the gap, its fraction of that column's range, and a mask of the rows below it.
    """
    if len(rows) < 2 or not rows.shape[1]:
        return 0.0, 0.0, np.ones(len(rows), dtype=bool)
    ordered = np.sort(rows, axis=0)
    gaps = np.diff(ordered, axis=0)
    place, column = np.unravel_index(np.argmax(gaps), gaps.shape)
    gap = float(gaps[place, column])
    share = gap / (np.ptp(rows[:, column]) or 1.0)
    return gap, share, rows[:, column] <= ordered[place, column]


def as_points(points: object, dim: int, what: str) -> Array:
    """A user's points as an array (n, dim). `what` names one of them in an error message."""
    try:
        array = np.array(points, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"each {what} needs {dim} coordinates, all numbers") from None
    if array.size == 0 or (dim == 1 and array.ndim < 2):
        array = array.reshape(-1, dim)
    if array.ndim != 2 or array.shape[1] != dim or not np.isfinite(array).all():
        raise InputError(f"each {what} needs {dim} finite coordinates, as the domain is {dim}D")
    return array
