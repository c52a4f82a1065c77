"""The vectors of a block: its stored nodes as a padded grid, and the ghosts among them."""

import math
from collections.abc import Sequence
from functools import reduce

from mpi4py import MPI

import numpy as np

from fe_efa.jit.storage import ROW, Storage
from fe_efa.space.operators.bands import PaddedGrid, rows_at_once
from fe_efa.space.operators.halo import Halo
from fe_efa.space.structured.block import Block
from fe_efa.support.arrays import Array, open_grid

_ALIASING = 128  # rows whose length is a multiple of this would compete for the same cache sets


def padded_grid(block: Block) -> PaddedGrid:
    """The padded grid of the block's stored nodes."""
    degree = block.degree
    nodes = tuple(len(line.stored_nodes) for line in block.lines)
    multiples = (degree, rows_at_once(degree), ROW)[-block.dim :]
    padded = [_rounded_up(max(n, 1), multiple) for n, multiple in zip(nodes, multiples)]
    if block.dim > 1 and padded[-1] % _ALIASING == 0:
        padded[-1] += ROW
    furthest = sum(degree * math.prod(padded[k + 1 :]) for k in range(block.dim))
    return PaddedGrid(degree, tuple(padded), nodes, start=_rounded_up(furthest, ROW))


def _rounded_up(count: int, multiple: int) -> int:
    return math.ceil(count / multiple) * multiple


def storage_of(block: Block, grid: PaddedGrid) -> Storage:
    """Where the block's own nodes lie in a scalar vector with the layout of the grid."""
    start = grid.start + sum(line.offset * s for line, s in zip(block.lines, grid.strides))
    return Storage(block.shape, grid.strides, start, math.prod(grid.padded) + 2 * grid.start)


def halo_of(comm: MPI.Comm, block: Block, cuts: Sequence[Array], grid: PaddedGrid) -> Halo:
    """The halo of the block's grid, in a box that is divided at those cuts. Collective."""
    is_ghost = [
        ~np.isin(line.stored_nodes, line.nodes[line.masters(line.nodes) == line.nodes])
        for line in block.lines
    ]
    index = np.nonzero(reduce(np.logical_or, open_grid(is_ghost)))
    masters = [line.masters(line.stored_nodes[i]) for line, i in zip(block.lines, index)]
    places = grid.start + np.dot(grid.strides, index)
    sizes = [line.size for line in block.lines]

    def find(names: Array) -> Array:
        along = np.unravel_index(names, sizes)
        stored = [i - line.stored_nodes[0] for line, i in zip(block.lines, along)]
        return grid.start + np.dot(grid.strides, stored)

    names = np.ravel_multi_index(tuple(masters), sizes)
    return Halo.of(comm, places, owners_of(masters, cuts, block.degree), names, find)


def owners_of(nodes: Sequence[Array], cuts: Sequence[Array], degree: int) -> Array:
    """The ranks that own some nodes, given by indices along each axis of a box with those cuts."""
    along = [np.searchsorted(c[1:-1] * degree, i, side="right") for c, i in zip(cuts, nodes)]
    return np.ravel_multi_index(tuple(along), [len(c) - 1 for c in cuts])
