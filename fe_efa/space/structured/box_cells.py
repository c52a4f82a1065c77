"""The cells of a rank's block of a box, described in closed form."""

import math
from dataclasses import dataclass

import numpy as np

from fe_efa.jit.storage import Storage
from fe_efa.space.groups import CellGroups
from fe_efa.space.operators.bands import PaddedGrid
from fe_efa.space.operators.halo import Halo
from fe_efa.space.structured.block import Block
from fe_efa.support.arrays import Array, open_grid


@dataclass(frozen=True)
class BoxCells:
    """The `TensorCells` of a block: its stored cells, counted fastest along the last axis.

    The axes of the reference cell are those of space. No array over the cells is kept.
    """

    block: Block
    grid: PaddedGrid
    storage: Storage
    halo: Halo
    groups = CellGroups()
    has_ghost_cells = True

    @property
    def dim(self) -> int:
        return self.block.dim

    @property
    def degree(self) -> int:
        return self.block.degree

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of stored cells along each axis."""
        return tuple(len(line.stored) for line in self.block.lines)

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def mass(self) -> Array:
        return self.block.lumped_mass()

    @property
    def constant_size(self) -> Array:
        return np.array([line.h for line in self.block.lines])

    def jacobians(self, cells: Array) -> Array:
        return np.diag(self.constant_size)

    def places(self, cells: Array) -> Array:
        nodes = self._node_indices(self._unravelled(cells), self.degree)
        return np.add(self.grid.start, sum(n * s for n, s in zip(nodes, self.grid.strides)))

    def coordinates(self, cells: Array) -> list[Array]:
        nodes = self._node_indices(self._in_the_box(cells), self.degree)
        return [line.x(n) for line, n in zip(self.block.lines, nodes)]

    def values_in(self, values: Array, cells: Array) -> Array:
        side = self.degree + 1
        in_all_cells = np.broadcast_to(values, [count * side for count in self.shape])
        return in_all_cells[*self._node_indices(self._unravelled(cells), side)]

    def numbers(self, cells: Array) -> Array:
        counts = [line.count for line in self.block.lines]
        return np.ravel_multi_index(tuple(self._in_the_box(cells)), counts)

    def is_own(self, cells: Array) -> Array:
        along = zip(self.block.lines, self._unravelled(cells))
        return np.all([((a.first <= a.stored) & (a.stored < a.stop))[i] for a, i in along], axis=0)

    def _unravelled(self, cells: Array) -> tuple[Array, ...]:
        """The cells' indices among the stored cells, along each axis."""
        return np.unravel_index(cells, self.shape) if len(cells) else (cells,) * self.dim

    def _in_the_box(self, cells: Array) -> list[Array]:
        """The cells' indices in the whole box, along each axis."""
        along = zip(self.block.lines, self._unravelled(cells))
        return [line.stored[i] % line.count for line, i in along]

    def _node_indices(self, cells: tuple[Array, ...] | list[Array], step: int) -> list[Array]:
        """Along each axis, the indices of the cells' nodes if one begins at every `step` nodes."""
        within = open_grid([np.arange(self.degree + 1)] * self.dim)
        return [c.reshape(-1, *(1,) * self.dim) * step + n for c, n in zip(cells, within)]
