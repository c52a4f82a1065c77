"""The description of a rank's intervals, quadrilaterals or hexahedra that boxes and meshes share.

The operator (`cell_operator.py`) and the PML on cells (`cell_pml.py`) know a mesh only through
this description. `structured/box_cells.py` and `unstructured/mesh_cells.py` supply it.
"""

from typing import Protocol

import numpy as np

from fe_efa.jit.program import Operation
from fe_efa.jit.storage import Storage
from fe_efa.jit.vectors import weigh
from fe_efa.space.groups import CellGroups
from fe_efa.space.operators.halo import Halo
from fe_efa.support.arrays import Array, Coordinates


class TensorCells(Protocol):
    """The tensor-product cells that one rank works on, with Gauss-Lobatto nodes of degree p.

    The methods take the indices (n,) of some cells, so that no array need cover all cells at once.
    Values at the cells' nodes broadcast to (n, p + 1, ..., p + 1), with one axis for each axis of
    the reference cell [0, 1]^d. No method communicates.
    """

    @property
    def dim(self) -> int:
        """The dimension d of space."""

    @property
    def degree(self) -> int:
        """The degree p of the elements."""

    @property
    def count(self) -> int:
        """The number of cells on this rank, including any ghost cells."""

    @property
    def groups(self) -> CellGroups:
        """The indices of the cells in each physical group."""

    @property
    def storage(self) -> Storage:
        """Where the nodes lie in the vector of a scalar field."""

    @property
    def halo(self) -> Halo:
        """The ghost nodes in the vector of a scalar field."""

    @property
    def has_ghost_cells(self) -> bool:
        """Whether the rank has every cell that touches its own nodes, if only as a copy.

        If so, a sum over cells is complete at the own nodes. If not, the partial sums at the ghost
        nodes must be sent to their owners.
        """

    @property
    def mass(self) -> Array:
        """The lumped masses of the rank's own nodes."""

    @property
    def constant_size(self) -> Array | None:
        """The edge lengths h (d,) if all Jacobians are diag(h), as on a box, and otherwise None."""

    def jacobians(self, cells: Array) -> Array:
        """The derivatives dx_i / dξ_a of the map from the reference cell, at the cells' nodes.

        The result broadcasts to (n, p + 1, ..., p + 1, d, d).
        """

    def places(self, cells: Array) -> Array:
        """The dofmap: where the cells' nodes lie in the vector of a scalar field."""

    def coordinates(self, cells: Array) -> Coordinates:
        """The coordinates of the cells' nodes, as one array for each axis of space."""

    def values_in(self, values: Array, cells: Array) -> Array:
        """The cells' part of a constant, or of an entry of `MeshMedium.at_quadrature_points`."""

    def numbers(self, cells: Array) -> Array:
        """Global numbers of the cells, which are the same on any number of ranks."""

    def is_own(self, cells: Array) -> Array:
        """For each of the cells, whether it is the rank's own and not a ghost cell."""


def nodal_factors(cells: TensorCells, values: Array) -> Array:
    """A vector of the values (at the own nodes) that scale the cells' contributions. Collective.

    Ghost nodes get their owners' values if their sums count, and otherwise zero.
    """
    vector = cells.storage.holding(values, np.dtype(float))
    return vector if cells.has_ghost_cells else cells.halo.refreshed(vector)


def summed_over_ranks(cells: TensorCells, addition: Operation, target: Array) -> list[Operation]:
    """An addition of the cells' contributions to the target, completed at the own nodes.

    Without ghost cells, the target's ghosts are cleared first and added to their owners afterwards.
    The operations are collective.
    """
    if cells.has_ghost_cells:
        return [addition]
    halo = cells.halo.within(cells.storage.of_components(len(target) // cells.storage.length))
    ghosts = np.concatenate([np.arange(0), *halo.ghosts.values()])
    clear = weigh(target, ghosts, np.zeros(len(ghosts)), target, keep=0)
    return [clear, addition, *halo.collect(target)]
