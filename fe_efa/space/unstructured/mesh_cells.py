"""The intervals, quadrilaterals or hexahedra of a rank's part of a DOLFINx mesh."""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

from fe_efa.jit.storage import Storage
from fe_efa.numerics.mesh_layout import in_grid_order
from fe_efa.space.groups import CellGroups
from fe_efa.space.operators.halo import Halo
from fe_efa.space.partition import ListedPartition
from fe_efa.space.unstructured.geometry import jacobians
from fe_efa.support.arrays import Array


@dataclass(frozen=True)
class MeshCells:
    """The `TensorCells` of a mesh: the rank's own cells, with cells and nodes in DOLFINx's order.

    The ghosts of the halo are DOLFINx's ghosts and the periodic images.
    """

    V: Any  # the DOLFINx function space
    partition: ListedPartition
    grid: Array  # (p + 1, ..., p + 1): DOLFINx's index of each node of the reference cell
    groups: CellGroups
    mass: Array
    storage: Storage
    halo: Halo
    has_ghost_cells = False
    constant_size = None

    @classmethod
    def of(
        cls, V: Any, partition: ListedPartition, groups: CellGroups, mass: Array, masters: Array
    ) -> "MeshCells":
        """The cells of the function space V, whose nodes have those global masters. Collective."""
        nodes, dim = partition.reference.shape
        grid = in_grid_order(partition.reference).reshape((round(nodes ** (1 / dim)),) * dim)
        index_map = V.dofmap.index_map
        storage = Storage.listed(index_map.size_local, index_map.num_ghosts)
        halo = _halo(V.mesh.comm, index_map, masters)
        return cls(V, partition, grid, groups, mass, storage, halo)

    @property
    def dim(self) -> int:
        return self.grid.ndim

    @property
    def degree(self) -> int:
        return len(self.grid) - 1

    @property
    def count(self) -> int:
        return len(self.partition.cells.mine)

    def jacobians(self, cells: Array) -> Array:
        return jacobians(self.V.mesh, self.partition.reference, cells)[:, self.grid]

    def places(self, cells: Array) -> Array:
        return self.V.dofmap.list[cells][:, self.grid]

    def coordinates(self, cells: Array) -> list[Array]:
        return list(np.moveaxis(self.partition.cell_x(cells)[:, self.grid], -1, 0))

    def values_in(self, values: Array, cells: Array) -> Array:
        return values[cells][:, self.grid] if values.ndim else values

    def numbers(self, cells: Array) -> Array:
        return self.partition.cells.mine[cells]

    def is_own(self, cells: Array) -> Array:
        return np.ones(len(cells), dtype=bool)


def _halo(comm: MPI.Comm, index_map: Any, masters: Array) -> Halo:
    """The halo whose ghosts are all nodes but the rank's own masters. Collective."""
    first = index_map.local_range[0]
    places = np.arange(len(masters))
    ghosts = np.flatnonzero((masters != first + places) | (places >= index_map.size_local))
    owners = np.searchsorted(comm.allgather(index_map.local_range[1]), masters[ghosts], "right")
    return Halo.of(comm, ghosts, owners, masters[ghosts], lambda nodes: nodes - first)
