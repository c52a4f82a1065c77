"""A rank's block of a box, and the global numbers of its cells and nodes."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, reduce

import numpy as np

from fe_efa.jit.storage import index_type
from fe_efa.numerics.line_element import lobatto
from fe_efa.parallel.distributed_arrays import RowNumbers
from fe_efa.space.structured.axis import Axis
from fe_efa.support.arrays import Array, grid_points, open_grid

# The box's axis for each axis of the reference cell. Cell numbers run fastest along the first.
# This is how DOLFINx makes boxes, and stored checkpoints rely on it.
_CELL_AXES = {1: [0], 2: [1, 0], 3: [0, 1, 2]}
_LAST_AXIS_COST = 4  # in cells: the extra cost of cutting the axis along which SIMD vectors lie


def cuts(counts: Sequence[int], ranks: int) -> list[Array]:
    """Divide a box of `counts` cells into a block for each rank.

    Returns, for each axis, the cells at which blocks begin, followed by the cell count. Ranks that
    would not make the largest block smaller get no block.
    """

    def cost(parts: tuple[int, ...]) -> tuple[float, ...]:
        sizes = [math.ceil(n / k) + (k > 1) for n, k in zip(counts, parts)]
        sizes[-1] += _LAST_AXIS_COST
        is_idle = math.prod(parts) == 1 < ranks  # so that even small boxes use their ranks
        return is_idle, math.prod(sizes), *reversed(parts)

    parts = min(_divisions(counts, ranks), key=cost)
    return [np.arange(k + 1) * n // k for n, k in zip(counts, parts)]


def _divisions(counts: Sequence[int], ranks: int) -> Iterator[tuple[int, ...]]:
    first, *rest = counts
    if not rest:
        yield (min(first, ranks),)
        return
    for k in range(1, min(first, ranks) + 1):
        yield from ((k, *others) for others in _divisions(rest, ranks // k))


@cache
def cell_nodes(degree: int, dim: int) -> Array:
    """The grid indices (nodes, d) of a cell's nodes: vertices, then edges, faces and interior."""

    def entity(index: tuple[int, ...]) -> tuple[object, ...]:
        ends = [[0, 1] if 0 < i < degree else [i // degree] for i in index]
        corners = itertools.product(*ends)
        vertices = sorted(sum(c << k for k, c in enumerate(corner)) for corner in corners)
        return len(vertices), vertices, index[::-1]

    return np.array(sorted(itertools.product(range(degree + 1), repeat=dim), key=entity))


@dataclass(frozen=True)
class Block:
    """The `Partition` of a box. Local indices count fastest along the last axis."""

    lines: tuple[Axis, ...]
    simplex = False

    @property
    def dim(self) -> int:
        """The dimension of space."""
        return len(self.lines)

    @property
    def degree(self) -> int:
        """The degree of the elements."""
        return self.lines[0].degree

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of own nodes along each axis."""
        return tuple(len(line.nodes) for line in self.lines)

    @property
    def reference(self) -> Array:
        return lobatto(self.degree)[0][cell_nodes(self.degree, self.dim)]

    @property
    def within_a_cell(self) -> Array:
        """The indices (d, nodes per cell) of a cell's nodes along the axes of the box."""
        return cell_nodes(self.degree, self.dim).T[np.argsort(_CELL_AXES[self.dim])]

    @cached_property
    def nodes(self) -> RowNumbers:
        total = math.prod(line.size for line in self.lines)
        numbers = np.empty(self.shape, index_type(total + 1))
        first, *others = (line.nodes for line in self.lines)
        for slab in np.array_split(np.arange(len(first)), 1 + numbers.size // 2**18):
            numbers[slab] = self._node_numbers(open_grid([first[slab], *others]))
        return RowNumbers(numbers.ravel(), total)

    @cached_property
    def cells(self) -> RowNumbers:
        own = open_grid([np.arange(line.first, line.stop) for line in self.lines])
        return RowNumbers(
            self.cell_numbers(own).ravel(), math.prod(line.count for line in self.lines)
        )

    def lumped_mass(self) -> Array:
        """The lumped masses of the own nodes."""
        return reduce(np.multiply, open_grid([line.mass(line.nodes) for line in self.lines]))

    def points(self, nodes: Array) -> Array:
        index = _unravelled(nodes, self.shape)
        return np.stack([line.x(line.nodes)[i] for line, i in zip(self.lines, index)], axis=-1)

    def elements(self, cells: Array) -> Array:
        return self._node_numbers(self._nodes_of(self._own_cells(cells))).reshape(
            len(cells), (self.degree + 1) ** self.dim
        )[:, self._in_the_cells_order]

    def cell_x(self, cells: Array) -> Array:
        return self.x_of(self._own_cells(cells))

    def x_of(self, cells: Sequence[Array]) -> Array:
        """`cell_x` for any cells of the box, by their indices along each axis."""
        steps = np.arange(self.degree + 1)
        x = np.empty((len(cells[0]), *self.reference.shape))
        for axis, (line, within) in enumerate(zip(self.lines, self.within_a_cell)):
            x[..., axis] = line.x(cells[axis][:, None] * self.degree + steps)[:, within]
        return x

    def cell_numbers(self, cells: Sequence[Array]) -> Array:
        """The global numbers of any cells of the box, given their indices along each axis."""
        numbers = np.zeros((), dtype=int)
        for axis in reversed(_CELL_AXES[self.dim]):
            numbers = numbers * self.lines[axis].count + cells[axis]
        return numbers

    @property
    def _in_the_cells_order(self) -> Array:
        return np.ravel_multi_index(tuple(self.within_a_cell), (self.degree + 1,) * self.dim)

    def _own_cells(self, cells: Array) -> list[Array]:
        index = _unravelled(cells, tuple(line.stop - line.first for line in self.lines))
        return [line.first + i for line, i in zip(self.lines, index)]

    def _nodes_of(self, cells: Sequence[Array]) -> list[Array]:
        """The indices of the cells' nodes along each axis, broadcasting to (cells, p + 1, ...)."""
        steps = open_grid([np.arange(self.degree + 1)] * self.dim)
        return [c.reshape(-1, *(1,) * self.dim) * self.degree + s for c, s in zip(cells, steps)]

    def _node_numbers(self, nodes: Sequence[Array]) -> Array:
        """The global numbers of nodes, given their indices along each axis.

        A node's number counts the nodes of all cells before the first cell that contains it, and
        the new nodes that precede it in that cell.
        """
        degree = self.degree
        earlier = entry = np.zeros((), dtype=int)
        faster = 1  # the product of the node counts along the axes so far
        for axis in _CELL_AXES[self.dim]:
            cell = np.maximum(nodes[axis] - 1, 0) // degree
            is_first = cell == 0
            earlier = earlier * (degree + is_first) + (cell * degree + ~is_first) * faster
            entry = entry * (2 * degree + 2) + is_first * (degree + 1) + nodes[axis] - cell * degree
            faster *= self.lines[axis].size
        return earlier + _places_among_new(degree, self.dim)[entry]


@cache
def _places_among_new(degree: int, dim: int) -> Array:
    """A flattened table of each node's rank among its cell's nodes that no earlier cell has.

    Each axis of the table lists the p + 1 nodes of a cell that is not the first along that axis,
    and then those of a cell that is.
    """
    nodes = cell_nodes(degree, dim)
    table = np.zeros((2 * degree + 2,) * dim, dtype=int)
    for is_first in grid_points([np.arange(2)] * dim):
        is_new = ((nodes > 0) | (is_first == 1)).all(axis=1)
        table[*(nodes + is_first * (degree + 1)).T] = np.cumsum(is_new) - 1
    return table.ravel()


def _unravelled(indices: Array, shape: tuple[int, ...]) -> Sequence[Array]:
    if not len(indices):  # NumPy refuses to unravel for a shape without entries
        return [np.zeros(0, dtype=int)] * len(shape)
    return np.unravel_index(indices, shape)
