"""The macro operator on intervals, quadrilaterals and hexahedra of any shape, without a matrix."""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

from fe_efa.equations.samples import pairs
from fe_efa.jit.program import Operation
from fe_efa.jit.storage import Blend, Storage
from fe_efa.jit.vectors import combine, weigh
from fe_efa.numerics.mesh_layout import in_grid_order
from fe_efa.space.discretisation import AxisPML, MeshMedium, Profile
from fe_efa.space.operators.cell_code import CellTerm
from fe_efa.space.operators.cell_sum import CellSum, cell_lanes
from fe_efa.space.operators.halo import Halo
from fe_efa.space.unstructured.assembly import Forms
from fe_efa.space.unstructured.geometry import jacobians
from fe_efa.support.arrays import Array


@dataclass(frozen=True)
class MeshOperator:
    """See `Operator` for the meaning of the methods.

    Vectors are in DOLFINx's order. Its ghosts and the periodic images are the ghosts of the halo:
    cells add to them, and they hand their sums on to the masters.
    """

    dtype: np.dtype
    batch: int
    storage: Storage
    halo: Halo
    operator: CellSum
    ghosts: Array  # their places

    @classmethod
    def of(
        cls, forms: Forms, masters: Array, medium: MeshMedium, scale: Array, dtype: np.dtype
    ) -> "MeshOperator":
        """The medium's weak form times a nodal scale, for nodes of these masters. Collective."""
        mesh = forms.V.mesh
        dim = mesh.topology.dim
        index_map = forms.V.dofmap.index_map
        scalar = Storage.listed(index_map.size_local, index_map.num_ghosts)
        storage = scalar.of_components(medium.equation.components(dim))
        ghosts, halo = _halo(mesh.comm, index_map, masters)
        terms = medium.equation.terms(medium.at_quadrature_points, mesh.comm)
        outers = [halo.refreshed(scalar.holding(-t.outer * scale, np.dtype(float))) for t in terms]
        grid = in_grid_order(forms.nodes)
        upper = pairs(storage.components * dim)

        def describe(cells: Array) -> tuple[Array, list[Array]]:
            places = forms.V.dofmap.list[cells][:, grid]
            arrays = [outer[places, 0] for outer in outers]
            J = jacobians(mesh, forms.nodes[grid], cells)
            inverse = np.kron(np.eye(storage.components), np.linalg.inv(J))
            volumes = np.abs(np.linalg.det(J)) * forms.weights[grid]
            for term in terms:
                inner = term.inner.map(lambda a: a[cells][:, grid] if a.ndim else a)
                pulled_back = inverse @ inner.matrices(places.shape) @ inverse.mT
                arrays += [volumes * pulled_back[..., a, b] for a, b in upper]
            return places, arrays

        numbered = [
            CellTerm(k, tuple((ab, len(terms) + k * len(upper) + n) for n, ab in enumerate(upper)))
            for k in range(len(terms))
        ]
        degree = round(len(grid) ** (1 / dim)) - 1
        operator = CellSum.of(dim, degree, numbered, forms.cells, describe, storage, dtype)
        ghosts = storage.in_all_components(ghosts).ravel()
        return cls(dtype, cell_lanes(dtype), storage, halo.within(storage), operator, ghosts)

    def apply(self, target: Array, source: Array, u: Array, blend: Blend) -> list[Operation]:
        return [
            combine(target, blend.of_target, u, blend.of_u),
            weigh(target, self.ghosts, np.zeros(len(self.ghosts)), target, keep=0),
            self.operator.add(target, source, blend.of_operator),
            *self.halo.collect(target),
        ]

    def stretch(self, axis: int, profile: Profile, shots: int) -> AxisPML:
        raise ValueError("only boxes have a matched layer")


def _halo(comm: MPI.Comm, index_map: Any, masters: Array) -> tuple[Array, Halo]:
    """The places that are not own masters, and the halo that they make."""
    first = index_map.local_range[0]
    places = np.arange(len(masters))
    ghosts = np.flatnonzero((masters != first + places) | (places >= index_map.size_local))
    owners = np.searchsorted(comm.allgather(index_map.local_range[1]), masters[ghosts], "right")
    return ghosts, Halo.of(comm, ghosts, owners, masters[ghosts], lambda nodes: nodes - first)
