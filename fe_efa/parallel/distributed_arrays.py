"""Arrays whose rows are spread over the ranks, and pass through rank 0 a slice at a time."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np

from fe_efa.parallel.ranks import collective_errors
from fe_efa.support.arrays import Array
from fe_efa.support.slices import Sliceable, slices_of


@dataclass(frozen=True)
class RowNumbers:
    """The global numbers of one rank's rows (`mine`), among the `total` rows of all ranks."""

    mine: Array
    total: int

    @cached_property
    def _sorter(self) -> Array:
        return np.argsort(self.mine)

    def between(self, start: int, stop: int) -> Array:
        """The local indices of this rank's rows whose global numbers lie in [start, stop)."""
        ends = np.array([start, stop], dtype=self.mine.dtype)
        return self._sorter[slice(*np.searchsorted(self.mine, ends, sorter=self._sorter))]


@dataclass(frozen=True)
class DistributedArray:
    """One rank's share of an array. `rows(indices)` gives its rows at those local indices."""

    numbers: RowNumbers
    rows: Callable[[Array], Array]

    def between(self, start: int, stop: int) -> tuple[Array, Array]:
        """This rank's rows numbered in [start, stop): their offsets from `start`, and values."""
        indices = self.numbers.between(start, stop)
        return self.numbers.mine[indices] - start, self.rows(indices)


class _Remote:
    """A proxy on rank 0 for a whole array, which fetches each slice from the other ranks."""

    def __init__(self, comm: MPI.Comm, name: str, distributed: DistributedArray) -> None:
        self._comm = comm
        self._name = name
        self._share = distributed
        none = distributed.rows(np.zeros(0, dtype=int))
        self.shape = (distributed.numbers.total, *none.shape[1:])
        self.dtype = none.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> Array:
        start, stop, _ = rows.indices(len(self))
        shares = [self._share.between(start, stop)]
        if self._comm.size > 1:
            self._comm.bcast((self._name, start, stop))
            shares += (self._comm.gather(None) or [])[1:]
        whole = np.empty((stop - start, *self.shape[1:]), self.dtype)
        for places, values in shares:
            whole[places] = values
        return whole


def served[T](
    comm: MPI.Comm,
    arrays: Mapping[str, DistributedArray],
    work: Callable[[dict[str, Sliceable]], T],
) -> T | None:
    """Call `work` on rank 0 with proxies of the arrays, while the other ranks serve their slices.

    The result is that of `work` on rank 0, and None elsewhere. An error is raised on all ranks.
    Collective.
    """
    result = None
    with collective_errors(comm):
        if comm.rank == 0:
            try:
                result = work(
                    {name: _Remote(comm, name, distributed) for name, distributed in arrays.items()}
                )
            finally:
                comm.bcast(None)
        else:
            while request := comm.bcast(None):
                name, start, stop = request
                comm.gather(arrays[name].between(start, stop))
    return result


def gathered(comm: MPI.Comm, distributed: DistributedArray) -> Array:
    """The whole array on rank 0, and an array without rows on the others. Collective."""

    def fetch(arrays: dict[str, Sliceable]) -> Array:
        [remote] = arrays.values()
        whole = np.empty(remote.shape, remote.dtype)
        for rows in slices_of(remote):
            whole[rows] = remote[rows]
        return whole

    whole = served(comm, {"": distributed}, fetch)
    return distributed.rows(np.zeros(0, dtype=int)) if whole is None else whole


def scatter_rows(comm: MPI.Comm, numbers: RowNumbers, pieces: Iterator[Array], into: Array) -> None:
    """Fill `into` with this rank's rows of an array that rank 0 yields in `pieces`. Collective."""
    start = 0
    while True:
        with collective_errors(comm):
            piece = next(pieces, None) if comm.rank == 0 else None
        if comm.size > 1:
            piece = comm.bcast(piece)
        if piece is None:
            return
        indices = numbers.between(start, start + len(piece))
        into[indices] = piece[numbers.mine[indices] - start]
        start += len(piece)
