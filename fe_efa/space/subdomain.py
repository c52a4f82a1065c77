"""The cells of one medium, spread over the ranks, and the points at which they need the medium."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np

from fe_efa.parallel.messages import from_all
from fe_efa.parallel.ranks import collective_errors
from fe_efa.space.cells import Cells
from fe_efa.space.partition import Partition
from fe_efa.support.arrays import Array

LARGE = 2**17  # nodes of a subdomain, above which the ranks exchange only a sample of them
SAMPLE = 2**14  # nodes in that sample
_CHUNK = 2**18  # nodes of cells that are taken at once
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Subdomain:
    """A set of cells that is spread over the ranks.

    The methods are collective, and their results do not depend on the number of ranks.
    """

    comm: MPI.Comm
    partition: Partition
    degree: int
    members: Array  # the local indices of this rank's cells in the subdomain
    count: int  # the number of its cells on all ranks
    every_quadrature_point: Callable[[], Array]  # gives all points (n, d) that need the medium

    @classmethod
    def of(
        cls,
        comm: MPI.Comm,
        part: Partition,
        degree: int,
        members: Array,
        quadrature_points: Callable[[], Array],
    ) -> "Subdomain":
        """The subdomain of the cells that each rank lists in `members`. Collective."""
        return cls(comm, part, degree, members, comm.allreduce(len(members)), quadrature_points)

    @property
    def is_large(self) -> bool:
        """Whether the subdomain has so many nodes that `quadrature_points` is only a sample."""
        return self.count * self.degree ** self.partition.reference.shape[1] > LARGE

    @cached_property
    def quadrature_points(self) -> Array:
        """All quadrature points (n, d), or in a large subdomain an even sample of its nodes."""
        if not self.is_large:
            return self.every_quadrature_point()
        chosen = self._spread(SAMPLE)
        nodes = len(self.partition.reference)
        each = min(math.ceil(SAMPLE / self.count), nodes)
        points = [np.zeros((0, each, self.partition.reference.shape[1]))]
        for some in self._in_chunks(chosen):
            turn = self.partition.cells.mine[some, None] * math.sqrt(2) + np.arange(each) * _GOLDEN
            picked = (turn % 1 * nodes).astype(int)
            points.append(
                np.take_along_axis(self.partition.cell_x(some), picked[..., None], axis=1)
            )
        return np.concatenate(self._in_order(chosen, np.concatenate(points)))

    def one_of_each(self, label: Callable[[Array], Array]) -> Array:
        """The coordinates of the first node with each label.

        `label` maps points (n, d) to integers (n,). Nodes count in the order of their cells'
        numbers.
        """
        dim = self.partition.reference.shape[1]
        nodes = len(self.partition.reference)
        found = [(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros((0, dim)))]
        with collective_errors(self.comm):
            in_order = self.members[np.argsort(self.partition.cells.mine[self.members])]
            for some in self._in_chunks(in_order):
                points = self.partition.cell_x(some).reshape(-1, dim)
                labels, first = np.unique(label(points), return_index=True)
                cells = self.partition.cells.mine[some[first // nodes]]
                found.append((labels, cells, points[first]))
        of_ranks = from_all(self.comm, _earliest(found))
        return _earliest(of_ranks)[2]

    def chunks(self, size: int | None = None) -> Iterator[Cells]:
        """This rank's cells, in chunks of `size` cells or of a default size. Not collective."""
        return (
            self._cells(self.partition.cell_x(some)) for some in self._in_chunks(self.members, size)
        )

    def within(self, which: Array) -> "Subdomain":
        """The subdomain of the cells `members[which]`, which keeps all the quadrature points."""
        return Subdomain.of(
            self.comm, self.partition, self.degree, self.members[which], self.every_quadrature_point
        )

    def picked(self, which: Array | slice = slice(None)) -> Cells:
        """The cells `members[which]` of all ranks, gathered on every rank; by default all cells."""
        return self._gathered(self.members[which])

    def some(self, count: int) -> Cells:
        """About `count` cells, evenly spread over the subdomain and gathered on every rank."""
        return self._gathered(self._spread(count))

    def _cells(self, x: Array) -> Cells:
        return Cells(x, self.partition.reference, self.partition.simplex, self.degree)

    def _in_chunks(self, indices: Array, size: int | None = None) -> Iterator[Array]:
        size = max(_CHUNK // len(self.partition.reference) if size is None else size, 1)
        return (indices[first : first + size] for first in range(0, len(indices), size))

    def _spread(self, count: int) -> Array:
        numbers = self.partition.cells.mine[self.members]
        return self.members[numbers * _GOLDEN % 1 * self.count < count]

    def _gathered(self, indices: Array) -> Cells:
        return self._cells(self._in_order(indices, self.partition.cell_x(indices)))

    def _in_order(self, indices: Array, rows: Array) -> Array:
        """All ranks' rows for some of their cells, in the order of the cells' numbers."""
        parts = from_all(self.comm, (self.partition.cells.mine[indices], rows))
        numbers, rows = map(np.concatenate, zip(*parts))
        return rows[np.argsort(numbers)]


def _earliest(found: Sequence[tuple[Array, Array, Array]]) -> tuple[Array, Array, Array]:
    """Merge arrays of (labels, cell numbers, points), keeping each label's lowest cell number."""
    labels, cells, points = map(np.concatenate, zip(*found))
    order = np.lexsort((cells, labels))
    kept = order[np.unique(labels[order], return_index=True)[1]]
    return labels[kept], cells[kept], points[kept]
