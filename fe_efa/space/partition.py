"""A rank's part of a mesh, and the whole that the parts make up."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from mpi4py import MPI

import numpy as np

from fe_efa.numerics.mesh_layout import Layout
from fe_efa.parallel.distributed_arrays import DistributedArray, Numbers, gathered
from fe_efa.support.arrays import Array


class Partition(Protocol):
    """A rank's own nodes and cells. It does not communicate, and can be pickled.

    Cells have the numbers of the input, and nodes are numbered by their first appearance in those,
    whatever the ranks. Periodic images are nodes of their own. The methods take the rank's indices.
    """

    @property
    def nodes(self) -> Numbers:
        """Those of the nodes."""

    @property
    def cells(self) -> Numbers:
        """Those of the cells."""

    @property
    def reference(self) -> Array:
        """Where the nodes (nodes per cell, d) lie in the unit cell."""

    @property
    def simplex(self) -> bool:
        """Whether that is one."""

    def points(self, nodes: Array) -> Array:
        """The places (n, d) of some nodes."""

    def elements(self, cells: Array) -> Array:
        """The numbers (n, nodes per cell) of the nodes of some cells."""

    def cell_x(self, cells: Array) -> Array:
        """Their places (n, nodes per cell, d)."""


@dataclass(frozen=True)
class ListedPartition:
    """A `Partition` that holds arrays of everything."""

    nodes: Numbers
    cells: Numbers
    reference: Array
    simplex: bool
    all_points: Array
    all_elements: Array
    all_cell_x: Array

    @classmethod
    def whole(cls, layout: Layout) -> "ListedPartition":
        """All of a layout."""
        nodes, cells = (
            Numbers(np.arange(len(a)), len(a)) for a in (layout.points, layout.elements)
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
    """The part's share of the "points" and "elements" of a layout."""
    return {
        "points": DistributedArray(part.nodes, part.points),
        "elements": DistributedArray(part.cells, part.elements),
    }


def gathered_layout(comm: MPI.Comm, part: Partition) -> Layout | None:
    """The whole mesh on rank 0 of `comm`, from each rank's part. Collective."""
    points, elements = (
        gathered(comm, distributed) for distributed in distributed_mesh(part).values()
    )
    return None if comm.rank else Layout(points, elements, part.reference, part.simplex)


def joined_layout(parts: Sequence[Partition]) -> Layout:
    """The whole mesh from all of its parts."""
    first = parts[0]
    count, dim = first.reference.shape
    points = np.empty((first.nodes.total, dim))
    elements = np.empty((first.cells.total, count), dtype=int)
    for part in parts:
        points[part.nodes.mine] = part.points(np.arange(len(part.nodes.mine)))
        elements[part.cells.mine] = part.elements(np.arange(len(part.cells.mine)))
    return Layout(points, elements, first.reference, first.simplex)
