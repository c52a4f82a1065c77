"""One axis of a box, and a rank's share of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fe_efa.numerics.line_element import band, line_element, lobatto
from fe_efa.space.cells import NUDGE
from fe_efa.support.arrays import Array


@dataclass(frozen=True)
class Axis:
    """`count` equal cells from `low` to `high`, of which a rank owns those in [first, stop).

    The rank owns the nodes of its cells, except for the last node unless that ends the axis. It
    also works on some ghost cells around its own, which wrap round if the axis is periodic. Own and
    ghost cells together are its "stored" cells.
    """

    low: float
    high: float
    count: int
    degree: int
    periodic: bool
    first: int
    stop: int
    halo_width: int  # the number of cells over which one time step carries a value

    @property
    def h(self) -> float:
        """The size of a cell."""
        return (self.high - self.low) / self.count

    @property
    def size(self) -> int:
        """The number of nodes along the axis, on all ranks."""
        return self.count * self.degree + 1

    @cached_property
    def nodes(self) -> Array:
        """The indices of the rank's own nodes."""
        closes = self.first < self.stop == self.count
        return np.arange(self.first * self.degree, self.stop * self.degree + closes)

    @cached_property
    def stored(self) -> Array:
        """The indices of the stored cells, before they wrap round."""
        if self.first == self.stop:
            return np.arange(0)
        # The last node needs no cell beyond it, unless the rank owns it as a periodic image.
        beyond = max(self.halo_width - 1, self.stop == self.count)
        cells = np.arange(self.first - self.halo_width, self.stop + beyond)
        return cells if self.periodic else cells[(cells >= 0) & (cells < self.count)]

    @cached_property
    def stored_nodes(self) -> Array:
        """The indices of the stored cells' nodes, before they wrap round."""
        if not len(self.stored):
            return np.arange(0)
        return np.arange(self.stored[0] * self.degree, (self.stored[-1] + 1) * self.degree + 1)

    @property
    def offset(self) -> int:
        """The number of stored nodes before the first own node."""
        return int((self.stored < self.first).sum()) * self.degree

    def masters(self, nodes: Array) -> Array:
        """The indices of the nodes' masters: on a periodic axis, the indices wrapped round."""
        return nodes % (self.size - 1) if self.periodic else nodes

    def x(self, nodes: Array) -> Array:
        """The coordinates of the nodes with these indices."""
        cells, places = np.divmod(nodes, self.degree)
        x = self.low + self.h * cells + self.h * lobatto(self.degree)[0][places]
        return np.where(nodes == self.size - 1, self.high, x)

    def mass(self, nodes: Array) -> Array:
        """The one-dimensional lumped masses of the nodes with these indices."""
        places = nodes % self.degree
        return self.h * lobatto(self.degree)[1][places] * self.cells_around(nodes)

    def derivative_band(self, order: int) -> Array:
        """The band of the first or second derivative at the stored nodes."""
        element = line_element(self.degree)
        matrix = (element.convection, element.stiffness)[order - 1]
        return band(matrix, element.mass, len(self.stored)) / self.h**order

    def cells_around(self, nodes: Array) -> Array:
        """The number of cells, 1 or 2, that each of the nodes lies in."""
        is_shared = nodes % self.degree == 0
        if not self.periodic:
            is_shared &= (nodes > 0) & (nodes < self.size - 1)
        return 1 + is_shared

    @property
    def within_cells(self) -> Array:
        """The coordinates of each stored cell's nodes in turn, moved a little into the cell."""
        x = self.x(self.stored[:, None] % self.count * self.degree + np.arange(self.degree + 1))
        return (x + NUDGE * (x.mean(axis=1, keepdims=True) - x)).ravel()
