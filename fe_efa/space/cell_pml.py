"""A perfectly matched layer (PML) that stretches all axes at once, as a sum over cells."""

from collections.abc import Iterator
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from fe_efa.errors import InputError
from fe_efa.jit.program import Operation
from fe_efa.parallel.distributed_arrays import RowNumbers
from fe_efa.parallel.messages import from_all
from fe_efa.space.cell_kernel import build_cell_sum
from fe_efa.space.discretisation import MeshMedium, Profiles
from fe_efa.space.operators.cell_sum import CellSum
from fe_efa.space.tensor_cells import TensorCells, summed_over_ranks
from fe_efa.support.arrays import Array

_CHUNK = 2**18  # nodes of cells that are examined at once
_PARALLEL = 1e-6  # the largest angle between an edge and the axis that it counts as parallel to


@dataclass(frozen=True)
class TensorCellPML:
    """A `CellPML` on the cells of a box or a mesh.

    The layer's cells are numbered in the order of `TensorCells.numbers`; checkpoints rely on that.
    """

    cells: TensorCells
    stored: RowNumbers
    own_rows: Array  # the indices into `stored` of the cells that are not ghosts
    cell_sum: CellSum
    memory: Array  # (blocks, nodes, variables, lanes)

    @classmethod
    def of(
        cls, cells: TensorCells, medium: MeshMedium, dtype: np.dtype, profiles: Profiles, shots: int
    ) -> "TensorCellPML":
        """The PML of the profiles, for vectors of that type and that many shots. Collective."""
        layer = _cells_in_layer(cells, profiles)
        _require_parallel_edges(cells, layer)
        numbers = cells.numbers(layer)
        own_rows = np.flatnonzero(cells.is_own(layer))
        on_all_ranks = np.sort(np.concatenate(from_all(cells.halo.comm, numbers[own_rows])))
        stored = RowNumbers(np.searchsorted(on_all_ranks, numbers), len(on_all_ranks))
        cell_sum = build_cell_sum(cells, medium, dtype, among=layer, profiles=profiles)
        return cls(cells, stored, own_rows, cell_sum, cell_sum.new_memory(shots))

    @property
    def own(self) -> RowNumbers:
        return RowNumbers(self.stored.mine[self.own_rows], self.stored.total)

    def add(self, target: Array, source: Array, factor: float) -> list[Operation]:
        addition = self.cell_sum.add_pml(target, source, factor, self.memory)
        return summed_over_ranks(self.cells, addition, target)

    def memories(self, indices: Array) -> Array:
        blocks, lanes = np.divmod(self.own_rows[indices], self.memory.shape[-1])
        return self.memory[blocks, ..., lanes].astype(float)

    def restore(self, memories: Array) -> None:
        blocks, lanes = np.divmod(np.arange(len(memories)), self.memory.shape[-1])
        self.memory[blocks, ..., lanes] = memories


def _in_chunks(cells: TensorCells, indices: Array) -> Iterator[Array]:
    size = max(_CHUNK // (cells.degree + 1) ** cells.dim, 1)
    return (indices[first : first + size] for first in range(0, len(indices), size))


def _cells_in_layer(cells: TensorCells, profiles: Profiles) -> Array:
    """The indices of the cells that have a vertex at which the gain of some axis is not zero."""
    vertices = (slice(None), *[slice(None, None, cells.degree)] * cells.dim)
    found = [np.arange(0)]
    for some in _in_chunks(cells, np.arange(cells.count)):
        has_gain = np.zeros((len(some), *(2,) * cells.dim), dtype=bool)
        for gain in profiles([x[vertices] for x in cells.coordinates(some)])[1::2]:
            has_gain |= gain != 0
        found.append(some[has_gain.reshape(len(some), -1).any(axis=1)])
    return np.concatenate(found)


def _require_parallel_edges(cells: TensorCells, layer: Array) -> None:
    """Raise unless the edges of the layer's cells are parallel to the axes of space. Collective.

    The kernel stretches the axes of the reference cell, but the profiles belong to those of space.
    """
    angle = 0.0
    for some in _in_chunks(cells, layer):
        edges = np.abs(cells.jacobians(some))
        angle = max(angle, float((edges.sum(axis=-2) / edges.max(axis=-2)).max()) - 1)
    if cells.halo.comm.allreduce(angle, MPI.MAX) > _PARALLEL:
        raise InputError("a matched layer needs cells whose edges are parallel to the axes")
