"""Array types and the few helpers that every layer needs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Coordinates = Sequence[Array]  # one array per axis; together they broadcast to a set of points
AXES = "xyz"


def open_grid(axes: Sequence[Array]) -> list[Array]:
    """Reshape one-dimensional arrays so that they broadcast to their tensor product."""
    last = len(axes) - 1
    return [x.reshape((1,) * k + (-1,) + (1,) * (last - k)) for k, x in enumerate(axes)]


def grid_points(axes: Sequence[Array]) -> Array:
    """The tensor product of the axes as rows (n, d), the last axis running fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def in_three_dimensions(points: Array) -> Array:
    """Points (n, d) padded with zeros to (n, 3), as DOLFINx and VTK want them."""
    padded = np.zeros((len(points), 3))
    padded[:, : points.shape[1]] = points
    return padded


def evenly_spread(count: int, most: int) -> Array:
    """At most `most` indices below `count`, sorted, in a pattern that no grid resonates with."""
    if count <= most:
        return np.arange(count)
    golden = (np.sqrt(5) - 1) / 2
    return np.unique((np.arange(most) * golden % 1 * count).astype(np.intp))


def aligned_zeros(size: int) -> Array:
    """Zeros that begin on a cache line."""
    raw = np.zeros(size + 8)
    return raw[-raw.ctypes.data % 64 // 8 :][:size]


def scattered(count: int, dim: int) -> Array:
    """`count` evenly scattered points of the unit cube in `dim` dimensions, always the same."""
    # The golden ratio, and its kin that solve r^(d+1) = r + 1.
    ratio = {1: 1.618033988749895, 2: 1.324717957244746, 3: 1.220744084605759}[dim]
    return (0.5 + np.outer(np.arange(count), ratio ** -np.arange(1.0, dim + 1))) % 1


def nearest_node(nodes: Array, x: Array) -> Array:
    """For each x, the index of the nearest of the rising `nodes`."""
    return np.searchsorted((nodes[1:] + nodes[:-1]) / 2, x)
