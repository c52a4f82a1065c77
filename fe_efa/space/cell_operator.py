"""The macro operator on intervals, quadrilaterals and hexahedra of any shape, without a matrix."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fe_efa.jit.program import Operation
from fe_efa.jit.storage import Blend, Storage
from fe_efa.jit.vectors import combine
from fe_efa.space.cell_kernel import build_cell_sum
from fe_efa.space.cell_pml import TensorCellPML
from fe_efa.space.discretisation import AxisPML, MeshMedium, Profile, Profiles
from fe_efa.space.operators.cell_sum import CellSum, cell_lanes
from fe_efa.space.operators.halo import Halo
from fe_efa.space.tensor_cells import TensorCells, summed_over_ranks
from fe_efa.support.arrays import Array


@dataclass(frozen=True)
class CellOperator:
    """A `LayerOperator` by sum factorisation, on the cells of a box or a mesh."""

    cells: TensorCells
    medium: MeshMedium
    dtype: np.dtype
    cell_sum: CellSum

    @classmethod
    def of(
        cls, cells: TensorCells, medium: MeshMedium, free: Array, dtype: np.dtype
    ) -> "CellOperator":
        """The operator of the medium on the free nodes, for vectors of that type. Collective."""
        return cls(cells, medium, dtype, build_cell_sum(cells, medium, dtype, free=free))

    @property
    def batch(self) -> int:
        return cell_lanes(self.dtype)

    @cached_property
    def storage(self) -> Storage:
        return self.cells.storage.of_components(self.medium.equation.components(self.cells.dim))

    @cached_property
    def halo(self) -> Halo:
        return self.cells.halo.within(self.storage)

    def apply(self, target: Array, source: Array, u: Array, blend: Blend) -> list[Operation]:
        addition = self.cell_sum.add(target, source, blend.of_operator)
        return [
            combine(target, blend.of_target, u, blend.of_u),
            *summed_over_ranks(self.cells, addition, target),
        ]

    def axis_pml(self, axis: int, profile: Profile, shots: int) -> AxisPML:
        raise ValueError("only boxes have a matched layer for a single axis")

    def cell_pml(self, profiles: Profiles, shots: int) -> TensorCellPML:
        return TensorCellPML.of(self.cells, self.medium, self.dtype, profiles, shots)
