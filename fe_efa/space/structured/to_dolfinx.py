"""Nodal values on a box as a DOLFINx function."""

from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import numpy as np

from fe_efa.parallel.messages import ask
from fe_efa.space.structured.block import Block
from fe_efa.space.structured.padding import owners_of
from fe_efa.space.unstructured.elements import new_function
from fe_efa.support.arrays import Array
from fe_efa.support.dolfinx_versions import cell_nodes

_CHUNK = 2**18  # nodes of cells that a rank asks for at once


def as_function(comm: MPI.Comm, mesh: Any, block: Block, cuts: Sequence[Array], u: Array) -> Any:
    """The nodal values u of each rank's block, as a function on the box's DOLFINx mesh.

    DOLFINx partitions the mesh differently, so the ranks exchange values. Collective.
    """
    function = new_function(mesh, block.degree, u.shape[1:])
    values = function.x.array.reshape(-1, *u.shape[1:])
    dofs = function.function_space.dofmap.list
    sizes = [line.size for line in block.lines]

    def values_at(names: Array) -> Array:
        if not len(names):
            return u[:0]
        along = np.unravel_index(names, sizes)
        on_block = u.reshape(block.shape + u.shape[1:])
        return on_block[*(i - line.nodes[0] for line, i in zip(block.lines, along))]

    rounds = 1 + comm.allreduce(dofs.size, MPI.MAX) // _CHUNK
    for cells in np.array_split(np.arange(len(dofs)), rounds):
        corners = mesh.geometry.x[cell_nodes(mesh)[cells, 0]].T
        nodes = [
            (np.rint((x - line.low) / line.h).astype(int)[:, None] * block.degree + within).ravel()
            for line, x, within in zip(block.lines, corners, block.within_a_cell)
        ]
        names = np.ravel_multi_index(tuple(nodes), sizes)
        owners = owners_of(nodes, cuts, block.degree)
        values[dofs[cells].ravel()] = ask(comm, owners, names, values_at)
    return function
