"""A matched layer that stretches all axes at once, within the cells of a block."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fe_efa.jit.program import Operation
from fe_efa.parallel.distributed_arrays import Numbers
from fe_efa.space.discretisation import Profiles
from fe_efa.space.operators.cell_sum import CellSum
from fe_efa.space.structured.block import Block
from fe_efa.support.arrays import Array, open_grid


@dataclass(frozen=True)
class LayerCells:
    """Those of a block's stored cells that lie in a layer."""

    index: Sequence[Array]  # along each axis
    numbers: Numbers  # among the layer's cells on all ranks
    own: Array  # which of them are no copies

    @classmethod
    def of(cls, block: Block, profiles: Profiles) -> "LayerCells":
        """Those of the block in which the profiles have a gain."""
        vertices = [line.x(np.arange(0, line.size, line.degree)) for line in block.lines]
        in_layer = np.zeros([line.count for line in block.lines], dtype=bool)
        for ends in (slice(-1), slice(1, None)):
            for gain in profiles(open_grid([x[ends] for x in vertices]))[1::2]:
                in_layer |= gain != 0
        stored = np.ix_(*(line.stored % line.count for line in block.lines))
        index = np.nonzero(in_layer[stored])
        numbers = (np.cumsum(in_layer) - 1).reshape(in_layer.shape)[stored][index]
        along = [(line, line.stored[i]) for line, i in zip(block.lines, index)]
        is_own = np.all([(line.first <= c) & (c < line.stop) for line, c in along], axis=0)
        return cls(index, Numbers(numbers, int(in_layer.sum())), np.flatnonzero(is_own))


@dataclass(frozen=True)
class BoxCellPML:
    """See `CellPML` for the meaning of the methods."""

    cells: LayerCells
    operator: CellSum
    memory: Array

    def add(self, target: Array, source: Array, factor: float) -> list[Operation]:
        return [self.operator.add_stretching(target, source, factor, self.memory)]

    @property
    def stored(self) -> Numbers:
        return self.cells.numbers

    @property
    def own(self) -> Numbers:
        return Numbers(self.stored.mine[self.cells.own], self.stored.total)

    def memories(self, indices: Array) -> Array:
        blocks, lanes = np.divmod(self.cells.own[indices], self.memory.shape[-1])
        return self.memory[blocks, ..., lanes].astype(float)

    def remember(self, memories: Array) -> None:
        blocks, lanes = np.divmod(np.arange(len(memories)), self.memory.shape[-1])
        self.memory[blocks, ..., lanes] = memories
