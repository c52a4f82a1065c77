"""A rank's partition of a mesh, and the whole mesh put together from all partitions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from mpi4py import MPI

import numpy as np

from fe_efa.numerics.mesh_layout import Layout
from fe_efa.parallel.distributed_arrays import DistributedArray, RowNumbers, gathered
from fe_efa.support.arrays import Array


class Partition(Protocol):
    """A rank's own nodes and cells. A partition does not communicate, and can be pickled.

    Cells have the global numbers that they have in the input, and nodes are numbered by their first
    appearance in those cells, so no number depends on the ranks. Periodic images are nodes of their
    own. The methods take local indices, which count this rank's nodes or cells from zero.
    """

    @property
    def nodes(self) -> RowNumbers:
        """The global numbers of the rank's nodes."""

    @property
    def cells(self) -> RowNumbers:
        """The global numbers of the rank's cells."""

    @property
    def reference(self) -> Array:
        """The coordinates (nodes per cell, d) of the nodes in the reference cell."""

    @property
    def simplex(self) -> bool:
        """Whether the cells are triangles or tetrahedra."""

    def points(self, nodes: Array) -> Array:
        """The coordinates (n, d) of some nodes."""

    def elements(self, cells: Array) -> Array:
        """The global numbers (n, nodes per cell) of the nodes of some cells."""

    def cell_x(self, cells: Array) -> Array:
        """The coordinates (n, nodes per cell, d) of the nodes of some cells."""


@dataclass(frozen=True)
class ListedPartition:
    """A `Partition` that stores the coordinates and numbers of all its nodes and cells."""

    nodes: RowNumbers
    cells: RowNumbers
    reference: Array
    simplex: bool
    all_points: Array
    all_elements: Array
    all_cell_x: Array

    @classmethod
    def whole(cls, layout: Layout) -> "ListedPartition":
        """The partition of a single rank that holds the whole mesh."""
        nodes, cells = (
            RowNumbers(np.arange(len(a)), len(a)) for a in (layout.points, layout.elements)
        )
        arrays = (layout.points, layout.elements, layout.points[layout.elements])
        return cls(nodes, cells, layout.reference, layout.simplex, *arrays)

    def points(self, nodes: Array) -> Array:
        return self.all_points[nodes]

    def elements(self, cells: Array) -> Array:
        return self.all_elements[cells]

    def cell_x(self, cells: Array) -> Array:
        return self.all_cell_x[cells]


def distributed_mesh(part: Partition) -> dict[str, DistributedArray]:
    """The partition's share of the arrays "points" and "elements" of the whole mesh's `Layout`."""
    return {
        "points": DistributedArray(part.nodes, part.points),
        "elements": DistributedArray(part.cells, part.elements),
    }


def gathered_layout(comm: MPI.Comm, part: Partition) -> Layout | None:
    """The whole mesh on rank 0 of `comm`, from each rank's partition; else None. Collective."""
    points, elements = (
        gathered(comm, distributed) for distributed in distributed_mesh(part).values()
    )
    return None if comm.rank else Layout(points, elements, part.reference, part.simplex)


def joined_layout(parts: Sequence[Partition]) -> Layout:
    """The whole mesh from the partitions of all ranks."""
    first = parts[0]
    count, dim = first.reference.shape
    points = np.empty((first.nodes.total, dim))
    elements = np.empty((first.cells.total, count), dtype=int)
    for part in parts:
        points[part.nodes.mine] = part.points(np.arange(len(part.nodes.mine)))
        elements[part.cells.mine] = part.elements(np.arange(len(part.cells.mine)))
    return Layout(points, elements, first.reference, first.simplex)
