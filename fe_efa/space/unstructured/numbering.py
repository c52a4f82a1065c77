"""A numbering of the nodes that no partition changes, and the periodic matching of nodes.

Every node also has bit for bit the same coordinates on any number of ranks. No rank sees more of
the mesh than its own partition and the periodic sides.
"""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy.spatial import KDTree

from fe_efa.errors import InputError, format_point
from fe_efa.parallel.messages import ask, from_all
from fe_efa.support.arrays import AXES, Array

_ON_A_SIDE = 1e-9  # the distance from a side that counts as zero, relative to the bounding box


@dataclass(frozen=True)
class Numbering:
    """The numbers of this rank's nodes, and their masters under the periodic constraint."""

    order: Array  # the numbers of the own nodes, and then of DOLFINx's ghosts
    masters: Array  # for the same nodes, DOLFINx's global index of the master (maybe itself)
    points: Array  # the coordinates of the own nodes
    x: Array  # the coordinates of their masters
    bounds: Array  # (d, 2): the bounding box of the whole mesh


def number_nodes(V: Any, cell_x: Array, periodic: tuple[int, ...], comm: MPI.Comm) -> Numbering:
    """Number nodes by their first appearance in the input's cells (cells, nodes, d). Collective."""
    index_map = V.dofmap.index_map
    first = index_map.local_range[0]
    appearances, points = _first_appearances(V, cell_x, comm)
    order = _ranks_among_all(appearances, comm)
    lows, highs = zip(
        *comm.allgather((points.min(0, initial=np.inf), points.max(0, initial=-np.inf)))
    )
    bounds = np.column_stack([np.min(lows, axis=0), np.max(highs, axis=0)])

    masters = np.arange(*index_map.local_range)
    x = points.copy()
    if periodic:
        unit = ((points - bounds[:, 0]) / np.diff(bounds).ravel())[:, periodic]
        mine = np.flatnonzero((np.minimum(unit, 1 - unit) < _ON_A_SIDE).any(axis=1))
        sides, places = map(np.concatenate, zip(*from_all(comm, (masters[mine], points[mine]))))
        matches = _match(places, bounds, periodic)[np.searchsorted(sides, masters[mine])]
        masters[mine] = sides[matches]
        x[mine] = places[matches]

    known = np.column_stack([order, masters])
    of_ghosts = ask(comm, index_map.owners, index_map.ghosts, lambda nodes: known[nodes - first])
    order, masters = np.concatenate([known, of_ghosts]).T.copy()
    return Numbering(order, masters, points, x, bounds)


def _first_appearances(V: Any, cell_x: Array, comm: MPI.Comm) -> tuple[Array, Array]:
    """For each own node, its first position in the input's cells, and its coordinates there."""
    index_map = V.dofmap.index_map
    count, nodes, dim = cell_x.shape
    numbers = V.mesh.topology.original_cell_index[:count].astype(np.int64)
    positions = (numbers[:, None] * nodes + np.arange(nodes)).ravel()
    dofs = V.dofmap.list[:count].ravel()
    least = np.full(index_map.size_local + index_map.num_ghosts, np.iinfo(np.int64).max)
    np.minimum.at(least, dofs, positions)
    is_first = positions == least[dofs]
    points = np.zeros((len(least), dim))
    points[dofs[is_first]] = cell_x.reshape(-1, dim)[is_first]

    def compare(offers: Array) -> Array:
        own = offers["node"] - index_map.local_range[0]
        np.minimum.at(least, own, offers["position"])
        wins = offers["position"] == least[own]
        points[own[wins]] = offers["x"][wins]
        return wins

    owned = index_map.size_local
    offers = np.zeros(
        index_map.num_ghosts, [("node", int), ("position", int), ("x", float, (dim,))]
    )
    offers["node"] = index_map.ghosts
    offers["position"] = least[owned:]
    offers["x"] = points[owned:]
    ask(comm, index_map.owners, offers, compare)
    return least[:owned], points[:owned]


def _ranks_among_all(keys: Array, comm: MPI.Comm) -> Array:
    """For each key, how many keys on all ranks are smaller. The keys must be distinct.

    Every rank sorts one range of keys. Collective.
    """
    span = comm.allreduce(int(keys.max(initial=0)), MPI.MAX) // comm.size + 1

    def count_below(some: Array) -> Array:
        return sum(comm.allgather(len(some))[: comm.rank]) + np.argsort(np.argsort(some))

    return ask(comm, keys // span, keys, count_below)


def _match(x: Array, bounds: Array, periodic: tuple[int, ...]) -> Array:
    """Each node's master: its image on the lower side of every periodic axis."""
    masters = np.arange(len(x))
    size = np.diff(bounds).ravel()
    unit = (x - bounds[:, 0]) / size
    for axis in periodic:
        low = np.flatnonzero(unit[:, axis] < _ON_A_SIDE)
        high = np.flatnonzero(unit[:, axis] > 1 - _ON_A_SIDE)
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
