"""The normal of the layers in each cut cell, and whether the cell is layered at all.

Neighbouring lines cross an interface at two points, whose difference is a tangent t. The normal is
the eigenvector of the sum of t tᵀ with the least eigenvalue, which is zero for flat, parallel
layers.
"""

from dataclasses import dataclass

import numpy as np

from fe_efa.support.arrays import Array
from fe_efa.upscaling.cut_cells.cell_lines import CellLines

_ALIKE = 0.2  # the most relative difference in total variation of lines that cross the same layers
_UNLIKE = 0.2  # the share of neighbouring lines that may exceed _ALIKE in a layered cell
_CURVED = 0.04  # the mean square angle between pieces of an interface, above which it is curved


@dataclass(frozen=True)
class Crossings:
    """For each cell, the lines along the axis on which the medium varies most, and the normal."""

    chosen: Array  # the indices of the quadrature points on those lines
    line: Array  # for each chosen point, its line's flat index in an array (cells, lines)
    axis: Array  # (cells,)
    normal: Array  # (cells, d)
    layered: Array  # (cells,): whether the interfaces in the cell are flat and parallel


def find_crossings(lines: CellLines, indicators: Array) -> Crossings:
    """The crossings in each cell, from the material indicator at the lines' quadrature points."""
    rule = lines.rule
    count, dim, across = lines.shape
    changes = np.abs(np.diff(indicators, append=0.0)) * (np.diff(rule.segment, append=-1) == 0)

    def sums(weights: Array) -> Array:
        return np.bincount(rule.segment, weights).reshape(lines.shape)

    variation = sums(changes)
    axis = np.argmax(variation @ lines.weights, axis=1)
    own = (np.arange(count), axis)
    sizes = variation[own]
    middle, square = (sums(changes * rule.place**n)[own] / (sizes + 1e-300) for n in (1, 2))
    spread = np.sqrt(np.maximum(square - middle**2, 0.0))
    steps = lines.steps[own]
    faces = [lines.starts[own] + steps * (middle + side * spread)[..., None] for side in (-1, 1)]

    direction = _unit(steps[:, 0])
    tangents = 1e-6 * (np.eye(dim) - direction[:, :, None] * direction[:, None])
    unlike = np.zeros(count)
    side_by_side = (count, *(lines.across,) * (dim - 1))
    sizes = sizes.reshape(side_by_side)
    crossing = sizes > _ALIKE * sizes.max(axis=tuple(range(1, dim)), keepdims=True)
    for k in range(1, dim):
        both = np.delete(crossing, 0, k) & np.delete(crossing, -1, k)
        alike = both & (np.abs(np.diff(sizes, axis=k)) < _ALIKE * np.delete(sizes, 0, k))
        unlike += (both & ~alike).reshape(count, -1).mean(axis=1)
        for face in faces:
            ways = _unit(np.diff(face.reshape(*side_by_side, dim), axis=k)) * alike[..., None]
            tangents += ways.reshape(count, -1, dim).mT @ ways.reshape(count, -1, dim)
    lengths, directions = np.linalg.eigh(tangents)
    is_flat = (lengths[:, 0] <= _CURVED * lengths.sum(axis=1)) & (unlike < _UNLIKE)

    cell, own_axis, line = np.unravel_index(rule.segment, lines.shape)
    chosen = np.flatnonzero(own_axis == axis[cell])
    return Crossings(chosen, (cell * across + line)[chosen], axis, directions[..., 0], is_flat)


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)
