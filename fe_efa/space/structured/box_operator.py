"""The macro operator on a rank's block of a box, with the optimisations that a uniform grid allows.

Each rank treats its stored cells as a box of their own. The result is wrong at ghost nodes, and is
replaced there when the halo is refreshed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fe_efa.equations.equation import WeakTerm
from fe_efa.jit.program import Operation
from fe_efa.jit.storage import Blend, Storage
from fe_efa.space.cell_kernel import build_cell_sum
from fe_efa.space.cell_operator import CellOperator
from fe_efa.space.cell_pml import TensorCellPML
from fe_efa.space.discretisation import MeshMedium, Profile, Profiles
from fe_efa.space.operators.banded_stencil import BandedStencil
from fe_efa.space.operators.cell_sum import CellSum, cell_lanes
from fe_efa.space.operators.halo import Halo
from fe_efa.space.operators.slab_pml import SlabPML
from fe_efa.space.operators.slabs import Slabs
from fe_efa.space.structured.box_cells import BoxCells
from fe_efa.support.arrays import Array, open_grid


@dataclass(frozen=True)
class BoxOperator:
    """A `LayerOperator` on a box: a banded stencil if the medium allows, or else a sum over cells.

    A banded stencil needs the non-divergence form and a diagonal A.
    """

    cells: BoxCells
    medium: MeshMedium
    dtype: np.dtype
    batch: int
    storage: Storage
    halo: Halo
    kernel: BandedStencil | CellOperator | None  # None on a rank without cells

    @classmethod
    def of(cls, cells: BoxCells, medium: MeshMedium, free: Array, dtype: np.dtype) -> "BoxOperator":
        """The operator of the medium on the free nodes, for vectors of that type. Collective."""
        terms = medium.equation.terms(medium.at_quadrature_points, cells.halo.comm)
        is_mixed = any(i != j for term in terms for i, j in term.inner.entries)
        kernel: BandedStencil | CellOperator | None
        if medium.equation.A_in_cells or is_mixed:
            kernel = CellOperator.of(cells, medium, free, dtype)
            batch = cell_lanes(dtype)
        else:
            kernel = _banded_stencil(cells, terms, free, dtype) if cells.count else None
            batch = 1  # it runs from the cache already, which several shots would only crowd
        storage = cells.storage.of_components(medium.equation.components(cells.dim))
        halo = cells.halo.within(storage)
        return cls(cells, medium, dtype, batch, storage, halo, kernel if cells.count else None)

    def apply(self, target: Array, source: Array, u: Array, blend: Blend) -> list[Operation]:
        return [*self.kernel.apply(target, source, u, blend)] if self.kernel else []

    def axis_pml(self, axis: int, profile: Profile, shots: int) -> "BoxAxisPML":
        cells = self.cells
        medium = self.medium
        line = cells.block.lines[axis]
        decay_and_gain = profile(line.x(line.stored_nodes))
        in_cells = np.arange(len(line.stored))[:, None] * line.degree + np.arange(line.degree + 1)
        slabs = Slabs(cells.grid, axis, decay_and_gain[in_cells, 1].any(axis=1), self.dtype, shots)

        nodal = medium.nodal.samples
        inner, outer = medium.equation.axis_factors(nodal[axis, axis], nodal.density)
        arrays = {"of_inner": slabs.new(), "of_outer": slabs.new()}
        arrays["outer"] = slabs.taken_from(self.storage.holding(outer, self.dtype, shots))
        bands = (line.derivative_band(1), line.derivative_band(2))
        if not medium.equation.A_in_cells:
            return BoxAxisPML(SlabPML(slabs, *bands, decay_and_gain, arrays), None, {})
        arrays["inner"] = slabs.taken_from(
            self.halo.refreshed(self.storage.holding(inner, self.dtype, shots))
        )
        in_slabs = np.broadcast_to(open_grid([slabs.cells] * cells.dim)[axis], cells.shape)
        return BoxAxisPML(
            SlabPML(slabs, *bands, decay_and_gain, arrays),
            build_cell_sum(cells, medium.along(axis), self.dtype, among=np.flatnonzero(in_slabs)),
            {"applied": self.storage.new(self.dtype, shots)},
        )

    def cell_pml(self, profiles: Profiles, shots: int) -> TensorCellPML:
        return TensorCellPML.of(self.cells, self.medium, self.dtype, profiles, shots)


@dataclass(frozen=True)
class BoxAxisPML:
    """An `AxisPML` on the slabs of a box in which the axis is stretched."""

    on_slabs: SlabPML
    term: CellSum | None  # the operator's term for this axis, unless that is a band
    vectors: dict[str, Array]  # "applied", which receives that term on the source

    def add(self, target: Array, source: Array, factor: float) -> list[Operation]:
        if not self.on_slabs.slabs.cells.any():
            return []
        first = [self.term.add(self.vectors["applied"], source, 1.0)] if self.term else []
        return [*first, *self.on_slabs.add(factor, target=target, source=source, **self.vectors)]

    def memories(self, places: Array) -> list[Array]:
        return [self.on_slabs.slabs.values_at(array, places) for array in self._memories]

    def restore(self, memories: Sequence[Array]) -> None:
        for array, vector in zip(self._memories, memories):
            array[...] = self.on_slabs.slabs.taken_from(vector)

    @property
    def _memories(self) -> list[Array]:
        return [self.on_slabs.arrays[name] for name in ("of_inner", "of_outer")]


def _banded_stencil(
    cells: BoxCells, terms: Sequence[WeakTerm], free: Array, dtype: np.dtype
) -> BandedStencil:
    """The stencil of weak terms with a constant diagonal `inner`: one term, or one per axis."""
    bands = [
        line.derivative_band(2) * sum(term.inner[axis, axis] for term in terms)
        for axis, line in enumerate(cells.block.lines)
    ]
    coefficients = [cells.storage.holding(term.outer, dtype) for term in terms]
    for vector in coefficients:
        cells.storage.nodes(vector)[~free] = 0.0
    return BandedStencil(cells.grid, bands, coefficients)
