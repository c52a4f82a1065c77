"""The physical groups of a mesh's cells, and the subdomains that they give to the media."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

from mpi4py import MPI

import numpy as np

from fe_efa.errors import InputError, suggestion
from fe_efa.parallel.distributed_arrays import DistributedArray, gathered
from fe_efa.parallel.messages import from_all, share
from fe_efa.space.discretisation import Discretisation
from fe_efa.space.subdomain import Subdomain
from fe_efa.support.arrays import Array


@dataclass(frozen=True)
class CellGroups:
    """The indices of a rank's cells in each physical group. A box has no groups."""

    named: Mapping[str, Array] = field(default_factory=dict)
    warn_if_ambiguous: Callable[[str], None] | None = None  # takes the name of a group in use

    def assign(self, names: list[str], count: int, comm: MPI.Comm) -> dict[str, Array]:
        """Divide the rank's `count` cells among the groups that have a medium. Collective.

        The name "default" takes the cells that none of the other named groups has. Raises an
        `InputError` unless every cell gets exactly one medium.
        """
        if names == ["default"]:
            return {"default": np.arange(count)}
        cells = {name: self._members(name) for name in names if name != "default"}
        covered = np.zeros(count, dtype=int)
        for members in cells.values():
            covered[members] += 1
        if comm.allreduce(int((covered > 1).sum())):
            raise InputError(f"the groups {', '.join(cells)} overlap, so some cells have two media")
        if "default" in names:
            cells["default"] = np.flatnonzero(covered == 0)
        elif bare := comm.allreduce(int((covered == 0).sum())):
            raise InputError(
                f"{bare} cells have no medium; the mesh's groups are {', '.join(self.named)}"
            )
        return cells

    def _members(self, name: str) -> Array:
        if name not in self.named:
            advice = suggestion(name, self.named) if self.named else "it has no groups of cells"
            raise InputError(f"the mesh has no group '{name}' for a medium: {advice}")
        if self.warn_if_ambiguous:
            self.warn_if_ambiguous(name)
        return self.named[name]


def subdomains_of(
    space: Discretisation, groups: CellGroups, names: list[str]
) -> dict[str, Subdomain]:
    """`Discretisation.subdomains` for elements whose quadrature points are nodes. Collective."""
    partition = space.partition
    subdomains = {}
    for name, cells in groups.assign(names, len(partition.cells.mine), space.comm).items():
        is_whole = names == ["default"]
        nodes = partial(_every_node, space) if is_whole else partial(_nodes_in, space, cells)
        subdomains[name] = Subdomain.of(space.comm, partition, space.degree, cells, nodes)
    return subdomains


def _every_node(space: Discretisation) -> Array:
    """The coordinates (n, d) of all nodes of the space, on every rank. Collective."""
    points = DistributedArray(space.partition.nodes, space.partition.points)
    return share(space.comm, gathered(space.comm, points))


def _nodes_in(space: Discretisation, cells: Array) -> Array:
    """The coordinates (n, d) of the nodes in some cells of each rank, on every rank. Collective."""
    bounds = space.bounds
    mine = np.unique(space.partition.cell_x(cells).reshape(-1, len(bounds)), axis=0)
    points = np.unique(np.concatenate(from_all(space.comm, mine)), axis=0)
    # A node's coordinates differ in the last bits from cell to cell.
    keys = np.round((points - bounds[:, 0]) / np.diff(bounds).T * 2**30)
    return points[np.unique(keys, axis=0, return_index=True)[1]]
