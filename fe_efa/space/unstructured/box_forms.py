"""Assembly on boxes, whose cells are all alike: the matrices of `Forms` at a fraction of the cost.

Generated kernels treat a cell as dense, which for hexahedra of degree 4 is 2 million products.
With the nodes as quadrature points, the derivative at a node involves one line of nodes only.
"""

from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy import sparse

from fe_efa.space.unstructured.assembly import Forms
from fe_efa.support.arrays import Array
from fe_efa.support.dolfinx_versions import cell_nodes


class BoxForms(Forms):
    """`Forms` on a mesh from `box_mesh`, whose cells have the given size."""

    def __init__(self, mesh: Any, degree: int, size: Array) -> None:
        super().__init__(mesh, degree)
        self._size = size

    def stiffness(self, A: Array) -> sparse.csr_array:
        total = sparse.csr_array((self._values.shape[1],) * 2)
        for i, G in enumerate(self._gradients):
            terms = [
                self._weighted(A[..., i, j], D)
                for j, D in enumerate(self._gradients)
                if A[..., i, j].any()
            ]
            if terms:
                total = total - G.T @ sum(terms[1:], terms[0])
        return self._owned(total)

    def convection(self, b: Array) -> sparse.csr_array:
        terms = [self._weighted(b[..., j], D) for j, D in enumerate(self._gradients)]
        return self._owned(self._values.T @ sum(terms[1:], terms[0]))

    @cached_property
    def _values(self) -> sparse.csr_array:
        """The matrix from this rank's nodes, ghosts included, to its cells' quadrature points."""
        index_map = self.V.dofmap.index_map
        dofs = self.V.dofmap.list[: self.cells].ravel()
        shape = (len(dofs), index_map.size_local + index_map.num_ghosts)
        return sparse.csr_array(
            (np.ones(len(dofs)), dofs, np.arange(len(dofs) + 1, dtype=np.int32)), shape=shape
        )

    @cached_property
    def _gradients(self) -> list[sparse.csr_array]:
        """For each axis, the matrix from nodal values to derivatives at the quadrature points."""
        tables = self.element.basix_element.tabulate(1, self.nodes)[1:, :, :, 0]
        if self.cells:  # the reference cell's axes need not be in the order of the box's
            x = self.V.mesh.geometry.x[cell_nodes(self.V.mesh)[0], : len(tables)]
            edges = np.round((x[2 ** np.arange(len(tables))] - x[0]) / self._size)
            tables = np.einsum("ki,kqn->iqn", edges, tables)
        cells = sparse.eye_array(self.cells, format="csr")
        lines = (
            sparse.csr_array(np.where(np.abs(t) > 1e-10, t, 0.0) / h)
            for t, h in zip(tables, self._size)
        )
        return [
            sparse.csr_array(sparse.kron(cells, line, format="csr") @ self._values)
            for line in lines
        ]

    def _weighted(self, coefficient: Array, matrix: sparse.csr_array) -> sparse.csr_array:
        weights = np.broadcast_to(
            coefficient * self.weights * self._size.prod(), (self.cells, len(self.weights))
        )
        data = matrix.data * np.repeat(weights.ravel(), np.diff(matrix.indptr))
        return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)

    def _owned(self, local: sparse.csr_array) -> sparse.csr_array:
        """Send the rows of ghosts to their owners, and number the columns globally."""
        index_map = self.V.dofmap.index_map
        local = sparse.csr_array(local)
        comm: MPI.Comm = self.V.mesh.comm
        count = index_map.size_local
        columns = index_map.local_to_global(local.indices.astype(np.int32))
        whole = sparse.csr_array(
            (local.data, columns, local.indptr), shape=(local.shape[0], index_map.size_global)
        )
        owned = whole[:count]
        ghosts = whole[count:].tocoo()
        to = index_map.owners[ghosts.row]
        rows = index_map.ghosts[ghosts.row]
        parcels = [
            (rows[to == r], ghosts.col[to == r], ghosts.data[to == r]) for r in range(comm.size)
        ]
        row, column, value = (np.concatenate(part) for part in zip(*comm.alltoall(parcels)))
        owned = owned + sparse.csr_array(
            (value, (row - index_map.local_range[0], column)), shape=owned.shape
        )
        return self.pruned(owned.indptr, owned.indices, owned.data)
