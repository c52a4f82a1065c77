"""Estimates of the time and memory of a micro solve, without running it."""

import math

import numpy as np

from fe_efa.micro.box import MicroBox
from fe_efa.micro.parameters import MicroParameters
from fe_efa.model.media.placed import PlacedMedium

_PLAIN_ARRAYS = 12  # the arrays over the nodes that a solve holds for any equation
_STATIC_UPDATES = 500  # the node updates that cost as much as one node of a static solve
MOST_BYTES = 2**32  # a solve that needs more is never chosen, however quick
# The memory for each cell of a static box, on voxels and on simplices.
VOXEL_BYTES = 200
SIMPLEX_BYTES = 700


def bytes_per_node(medium: PlacedMedium) -> int:
    """A generous estimate of the memory per node of a micro solve in the medium."""
    equation = medium.equation
    return 8 * (_PLAIN_ARRAYS + equation.matrix_size(medium.dim) ** 2 * equation.arrays_per_entry)


def work(medium: PlacedMedium, micro_parameters: MicroParameters) -> float:
    """The estimated cost of one micro solve, in node updates of u_tt = a Δu.

    The cost is infinite if the solve would need `MOST_BYTES` or more.
    """
    axes = len(medium.axes)
    grid = micro_parameters.grid
    nodes = MicroBox.around(micro_parameters, np.zeros((1, axes))).node_count
    if nodes * bytes_per_node(medium) >= MOST_BYTES:
        return math.inf
    if micro_parameters.is_static:
        fields = axes
        if medium.equation.is_vector:
            fields = medium.size * medium.dim
        return nodes * (
            _STATIC_UPDATES * fields if micro_parameters.buffer_width else _PLAIN_ARRAYS
        )
    cells_crossed = (
        micro_parameters.average_repeats
        * micro_parameters.tau
        / 2
        * micro_parameters.fastest
        / min(grid.size)
    )
    # A fit to the stability limit of Gauss-Lobatto elements, which is exact for degree 1.
    steps_per_cell = math.sqrt(axes) * (grid.degree * (grid.degree + 1) + 1) / 3
    step = medium.equation.step_cost(axes, micro_parameters.scalar, grid.integrate)
    return nodes * cells_crossed * steps_per_cell * step
