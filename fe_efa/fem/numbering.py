"""A numbering of the nodes that no partition changes, and the periodic matching of nodes.

Both are worked out on rank 0 from the whole mesh, so corners and ranks without a boundary need
no special care, and every node has bit for bit the same coordinates on any number of ranks.
"""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from fe_efa.errors import InputError, format_point
from fe_efa.support.arrays import AXES, Array
from fe_efa.support.ranks import together


@dataclass(frozen=True)
class Numbering:
    """For this rank's nodes: their numbers, and their masters under the periodic constraint."""

    order: Array
    masters: Array  # DOLFINx's global index of the master, which may be the node itself
    x: Array  # the master's coordinates
    bounds: Array
    points: Array  # on rank 0, all nodes in the new numbering
    elements: Array  # on rank 0, all cells in the order of the input


def number_nodes(V: Any, cell_x: Array, periodic: tuple[int, ...], comm: MPI.Comm) -> Numbering:
    """Number nodes by their first appearance in the input's cells (cells, nodes, d). Collective."""
    index_map = V.dofmap.index_map
    count = len(cell_x)
    dofs = V.dofmap.list[:count]
    dofs = index_map.local_to_global(dofs.ravel()).reshape(dofs.shape)
    parts = comm.gather((V.mesh.topology.original_cell_index[:count], dofs, cell_x))
    ranges = comm.gather(index_map.local_range)
    shares = None
    points = cell_x[:0, 0]
    elements = dofs[:0]
    with together(comm):
        if parts and ranges:
            cells, dofs, x = (np.concatenate(column) for column in zip(*parts))
            by_input = np.argsort(cells)
            dofs = dofs[by_input]
            x = x[by_input].reshape(-1, x.shape[-1])
            first = np.unique(dofs, return_index=True)[1]
            order = np.argsort(np.argsort(first))
            x = x[first]
            bounds = np.stack([x.min(axis=0), x.max(axis=0)], axis=1)
            masters = _match(x, bounds, periodic)
            points = x[np.argsort(order)]
            elements = order[dofs]
            shares = [(order[a:b], masters[a:b], x[masters[a:b]], bounds) for a, b in ranges]
    order, masters, x, bounds = comm.scatter(shares)
    return Numbering(order, masters, x, bounds, points, elements)


def _match(x: Array, bounds: Array, periodic: tuple[int, ...]) -> Array:
    """Each node's master: its image on the lower side of every periodic axis."""
    masters = np.arange(len(x))
    size = np.diff(bounds).ravel()
    unit = (x - bounds[:, 0]) / size
    for axis in periodic:
        low = np.flatnonzero(unit[:, axis] < 1e-9)
        high = np.flatnonzero(unit[:, axis] > 1 - 1e-9)
        distance, nearest = KDTree(unit[low]).query(unit[high] - np.eye(len(size))[axis])
        if len(low) != len(high) or distance.max() > 1e-7:
            raise InputError(
                f"the mesh is not periodic along {AXES[axis]}: its two sides have {len(low)} and "
                f"{len(high)} nodes, and they do not match near "
                f"{format_point(x[high[distance.argmax()]])}"
            )
        image = np.arange(len(x))
        image[high] = low[nearest]
        masters = image[masters]
    return masters
