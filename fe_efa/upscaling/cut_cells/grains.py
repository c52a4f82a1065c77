"""One tensor for a cell that holds grains or corners, to which no laminate is close.

Cardwell and Parsons bound the effective coefficient along an axis by nested means of a scalar a:

    lower = the mean across the lines of the harmonic means along them,
    upper = the harmonic mean along the axis of the means across it.

The lower bound keeps the flux on its lines, and the upper one lets it spread freely across them.
"""

import numpy as np

from fe_efa.support.arrays import Array
from fe_efa.upscaling.cut_cells.cell_lines import CellLines


def between_bounds(lines: CellLines, tensors: Array) -> tuple[Array, Array]:
    """An effective tensor (cells, m, m) for each cell, and its upper bound (cells,).

    `tensors` holds A at the lines' quadrature points. Along each axis the result is the geometric
    mean of the two bounds. The upper bound that comes with it is the mean over the axes.
    """
    count, dim, _ = lines.shape
    rows = tensors.shape[-1]
    size = np.einsum("nii->n", tensors) / rows
    arithmetic, compliance = (lines.rule.means(f).reshape(lines.shape) for f in (size, 1 / size))
    lower = 1 / compliance @ lines.weights

    side_by_side = (lines.across,) * (dim - 1)
    weights = lines.weights.reshape(side_by_side)
    upper = np.empty_like(lower)
    for axis in range(dim):
        # The lines along another axis make up planes across this one.
        other = 1 if axis == 0 else 0
        place = axis - (axis > other)
        within = tuple(k for k in range(dim - 1) if k != place)
        sums = (arithmetic[:, other].reshape(count, *side_by_side) * weights).sum(
            axis=tuple(k + 1 for k in within)
        )
        shares = weights.sum(axis=within)
        upper[:, axis] = 1 / (shares**2 / sums).sum(axis=1)

    # The shape of the mean tensor, stretched along the nearest axes that are at right angles.
    entries = tensors.reshape(len(tensors), -1).T
    means = np.stack(
        [lines.rule.means(e).reshape(lines.shape)[:, 0] @ lines.weights for e in entries], 1
    )
    shape = means.reshape(count, rows, rows) / (arithmetic[:, 0] @ lines.weights)[:, None, None]
    if rows != dim:  # a stiffness has no axes of its own to stretch
        return shape * np.sqrt(lower * upper).mean(axis=1)[:, None, None], upper.mean(axis=1)
    left, _, right = np.linalg.svd(lines.steps[:, :, 0])
    axes = left @ right
    stretch = axes.mT * (lower * upper)[:, None] ** 0.25 @ axes
    return stretch @ shape @ stretch, upper.mean(axis=1)
