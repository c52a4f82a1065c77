"""Quadrature lines through the cells of a mesh, along each of their axes.

The lines stand side by side at Gauss points. Along each, the quadrature is refined towards every
jump and peak, so that a bed of any thickness gets its true weight.
"""

from dataclasses import dataclass

import numpy as np

from fe_efa.analysis.interface_locator import InterfaceLocator
from fe_efa.numerics.line_quadrature import LineRule, gauss, line_rule
from fe_efa.space.cells import NUDGE, Cells
from fe_efa.support.arrays import Array, grid_points

_MOST_LINES = 30_000  # over all cells, but each cell gets at least two side by side
_MOST_ACROSS = 12
_HALVINGS = {1: 30, 2: 18, 3: 12}
_LINE_PARTS = 4  # times as many pieces in 1D, where they cost next to nothing
_PIXEL_HALVINGS = 4
# Pieces over all lines, where only features that a sample hits are seen.
_PARTS_FOR_CALLABLES = 2**20
_MOST_PARTS = 2**12


@dataclass(frozen=True)
class CellLines:
    """A quadrature rule on segments that form an array (cells, axes, lines)."""

    cells: Cells
    across: int  # the number of lines side by side, along each of the other axes
    weights: Array  # (lines,): each line's share of a cell's volume
    starts: Array  # (cells, axes, lines, d)
    steps: Array  # (cells, axes, lines, d): from the start of each line to its end
    rule: LineRule

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape (cells, axes, lines) of the array of segments."""
        return len(self.cells), self.cells.dim, len(self.weights)

    @classmethod
    def through(cls, cells: Cells, locator: InterfaceLocator) -> "CellLines":
        """The lines through the cells, refined towards the features that the locator shows."""
        dim = cells.dim
        across = 1
        if dim > 1:
            each = _MOST_LINES / max(len(cells), 1) / dim
            across = int(np.clip(each ** (1 / (dim - 1)), 2, _MOST_ACROSS))
        places, weights, length = _cross_section(dim, across, cells.simplex)
        ends = []
        for end in (NUDGE, 1 - NUDGE):
            reference = [np.insert(places, axis, end * length, axis=1) for axis in range(dim)]
            ends.append(cells.at(np.concatenate(reference)).reshape(-1, dim).T)
        starts, stops = ends
        parts = (cells.degree + 3) * (_LINE_PARTS if dim == 1 else 1)
        halvings = _PIXEL_HALVINGS if locator.pixelated and dim > 1 else _HALVINGS[dim]
        if locator.jump_function is None:
            parts = int(
                np.clip(_PARTS_FOR_CALLABLES // max(starts.shape[1], 1), parts, _MOST_PARTS)
            )
        rule = line_rule(locator.switching_function, starts, stops - starts, halvings, parts)
        shape = (len(cells), dim, len(weights), dim)
        steps = (stops - starts).T.reshape(shape)
        return cls(cells, across, weights, starts.T.reshape(shape), steps, rule)


def _cross_section(dim: int, across: int, simplex: bool) -> tuple[Array, Array, Array]:
    """For lines in the reference cell: their other coordinates (lines, d - 1), weights, lengths."""
    if dim == 1:
        return np.zeros((1, 0)), np.ones(1), np.ones(1)
    nodes, shares = gauss(across)
    places = grid_points([nodes] * (dim - 1))
    weights = grid_points([shares] * (dim - 1)).prod(axis=1)
    left = np.ones(len(places))
    if simplex:  # in which each coordinate takes its share of what the others have left
        for column in places.T:
            column *= left
            left = left - column
            weights = weights * left
    return places, weights / weights.sum(), left
