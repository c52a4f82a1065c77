"""The macro operator as an assembled matrix, which also defines the matrix-free operators."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from mpi4py import MPI

import numpy as np
from scipy import sparse

from fe_efa.jit.program import Operation
from fe_efa.jit.storage import Blend, Storage
from fe_efa.jit.vectors import Rows, combine, mix
from fe_efa.space.discretisation import Discretisation, MeshMedium, Profile
from fe_efa.space.operators.halo import Halo
from fe_efa.support.arrays import Array

_BATCH = 8  # shots for which the matrix is read once: a cache line for each node


class Assembling(Discretisation, Protocol):
    """A discretisation that assembles matrices, whose columns number the nodes rank by rank."""

    def operator_matrix(self, medium: MeshMedium) -> sparse.csr_array:
        """This rank's rows of the matrix that maps u to its acceleration in the medium.

        In both rows and columns, all nodes of one component come before those of the next.
        """

    def derivative_matrix(self, axis: int) -> sparse.csr_array:
        """This rank's rows of the matrix that maps u to its derivative along the axis."""


@dataclass(frozen=True)
class MatrixOperator:
    """An `Operator` that multiplies by a sparse matrix. Its PML needs all nodes on one rank."""

    space: Assembling
    medium: MeshMedium
    dtype: np.dtype
    storage: Storage
    halo: Halo
    rows: Rows
    batch: int = _BATCH

    @classmethod
    def of(
        cls, space: Assembling, medium: MeshMedium, free: Array, dtype: np.dtype
    ) -> "MatrixOperator":
        """The operator of the medium on the free nodes of the space. Collective."""
        count = medium.equation.components(len(space.bounds))
        nodes = np.flatnonzero(free)
        matrix = space.operator_matrix(medium)[np.flatnonzero(np.tile(free, count))]
        component, node = np.divmod(matrix.indices, space.size)
        columns, scalar, halo = _localised(space.comm, len(free), node)
        storage = scalar.of_components(count)
        columns = columns + storage.stride * component
        shape = (matrix.shape[0], storage.length)
        local = sparse.csr_array((matrix.data, columns, matrix.indptr), shape=shape)
        rows = Rows.of(storage.in_all_components(nodes).ravel(), local, dtype)
        return cls(space, medium, dtype, storage, halo.within(storage), rows)

    def apply(self, target: Array, source: Array, u: Array, blend: Blend) -> list[Operation]:
        return [
            combine(target, blend.of_target, u, blend.of_u),
            mix(target, self.rows, source, blend.of_operator),
        ]

    def axis_pml(self, axis: int, profile: Profile, shots: int) -> "MatrixPML":
        assert self.space.comm.size == 1
        decay, gain = profile(self.space.coordinates[axis]).T
        first = self.space.derivative_matrix(axis)
        # Derivatives of the memory variables extend one cell beyond the layer.
        nodes = np.flatnonzero(abs(first) @ abs(gain) + abs(gain))
        values = self.medium.nodal.at(nodes)
        factors = self.medium.equation.axis_factors(values.tensor[:, axis, axis], values.density)
        inner, outer = (np.reshape(factor, (-1, 1)) for factor in factors)
        return MatrixPML(
            nodes=nodes,
            first=first[nodes],
            second=self.space.operator_matrix(self.medium.along(axis))[nodes],
            inner=inner,
            outer=outer,
            decay=decay[nodes, None],
            gain=gain[nodes, None],
            of_inner=self.storage.new(self.dtype, shots),
            of_outer=self.storage.new(self.dtype, shots),
        )


def deltas_by_rows(
    probe: sparse.csr_array, inverse_mass: Callable[[Array], Array]
) -> sparse.csr_array:
    """`Discretisation.deltas`, from a function that applies the inverse of the mass to a load."""
    loads = (probe[[k]].toarray()[0] for k in range(probe.shape[0]))
    return sparse.vstack([sparse.csr_array(inverse_mass(load)[None]) for load in loads], "csr")


def _localised(comm: MPI.Comm, count: int, columns: Array) -> tuple[Array, Storage, Halo]:
    """Global columns as places in this rank's vectors, and those vectors' storage and halo.

    The rank owns `count` nodes, and any other column becomes a ghost. Collective.
    """
    starts = np.cumsum([0, *comm.allgather(count)])
    first = starts[comm.rank]
    is_ghost = (columns < first) | (columns >= first + count)
    foreign, which = np.unique(columns[is_ghost], return_inverse=True)
    places = columns - first
    places[is_ghost] = count + which
    owners = np.searchsorted(starts, foreign, side="right") - 1
    ghosts = count + np.arange(len(foreign))
    halo = Halo.of(comm, ghosts, owners, foreign, lambda numbers: numbers - first)
    return places, Storage.listed(count, len(foreign)), halo


@dataclass(frozen=True)
class MatrixPML:
    """An `AxisPML` by sparse matrices, on the nodes in and next to the layer.

    The PML divides each derivative f along the axis by s = 1 + sigma / (alpha + d/dt). With f / s =
    f + m, the memory variable m obeys m' = -(alpha + sigma) m - sigma f.
    """

    nodes: Array
    first: sparse.csr_array  # the first derivative along the axis
    second: sparse.csr_array  # the operator's term for this axis, which is outer (inner u')'
    inner: Array
    outer: Array
    decay: Array  # over one step, m becomes decay * m + gain * f
    gain: Array
    of_inner: Array  # the memory variable of the inner derivative, u'
    of_outer: Array  # the memory variable of the outer derivative

    def add(self, target: Array, source: Array, factor: float) -> list[Operation]:
        return [partial(self._add, target, source, factor)]

    def memories(self, places: Array) -> list[Array]:
        return [self.of_inner[places, 0], self.of_outer[places, 0]]

    def restore(self, memories: Sequence[Array]) -> None:
        self.of_inner[...], self.of_outer[...] = memories

    def _add(self, target: Array, source: Array, factor: float, step: int) -> None:
        u = source[: self.first.shape[1]]
        flux = np.zeros_like(u)
        flux[self.nodes] = self.inner * self._advance(self.of_inner, self.first @ u)
        by_inner = self.outer * (self.first @ flux)
        by_outer = self._advance(self.of_outer, self.second @ u + by_inner)
        target[self.nodes] += factor * (by_inner + by_outer)

    def _advance(self, memory: Array, f: Array) -> Array:
        """Advance a memory variable by the trapezoidal rule, and return its mid-step value."""
        before = memory[self.nodes]
        after = self.decay * before + self.gain * f
        memory[self.nodes] = after
        return (before + after) / 2
