"""The local space-time average of a resolved solution."""

from collections.abc import Sequence

import numpy as np

from fe_efa.errors import InputError, format_point
from fe_efa.micro.box import MicroBox
from fe_efa.micro.parameters import MicroGrid
from fe_efa.model.box import Box
from fe_efa.numerics.kernels import Kernel, space_average
from fe_efa.simulation.driver import every_step
from fe_efa.support.arrays import Array, nearest_node
from fe_efa.wave.solver import Run


class TimeAverages:
    """An observer that sums up (K_tau * u)(t) at this rank's nodes, for t at each of some times."""

    def __init__(self, run: Run, kernel: Kernel, tau: float, centres: Sequence[float]) -> None:
        self.steps = every_step(run)
        self._weights = kernel.weights((run.times - np.reshape(centres, (-1, 1))) * (2 / tau))
        self.values = np.zeros((len(centres), len(run.u)))

    def observe(self, run: Run) -> None:
        """Add the present u to the averages whose kernels cover the present time."""
        weights = self._weights[:, run.step]
        u = run.u
        for k in np.flatnonzero(weights):
            self.values[k] += weights[k] * u


def require_room(box: Box, periodic: tuple[int, ...], eta: float, points: Array) -> None:
    """Raise if a kernel would reach through a side that is not periodic."""
    bounds = np.array(box.bounds, dtype=float)
    room = np.minimum(points - bounds[:, 0], bounds[:, 1] - points)
    room[:, periodic] = np.inf
    cramped = points[room.min(axis=1) < eta / 2 * (1 - 1e-9)]
    if len(cramped):
        raise InputError(
            f"the average at {format_point(cramped[0])} reaches beyond the domain: eta is {eta:g}"
        )


def box_averages(
    fields: Array, nodes: Array, box: Box, degree: int, kernel: Kernel, eta: float, points: Array
) -> Array:
    """(K_eta * field)(x) as an array (fields, points), for values at the nodes of a box mesh."""
    bounds = np.array(box.bounds, dtype=float)
    size = box.cell_size
    lattice = MicroBox(MicroGrid(tuple(size), degree), tuple(bounds[:, 0]), tuple(box.counts))
    index = []
    for rule, high, x in zip(lattice.nodes, bounds[:, 1], nodes.T):
        closed = np.append(rule.nodes, high)
        index.append(nearest_node(closed, x))
    on_grid = np.empty((len(fields), *(n + 1 for n in lattice.shape)))
    np.moveaxis(on_grid, 0, -1)[tuple(index)] = fields.T
    return space_average(
        on_grid[:, *(slice(-1),) * len(size)], lattice.nodes, kernel, eta, points
    ).T
