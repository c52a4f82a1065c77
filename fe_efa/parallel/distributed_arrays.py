"""Arrays whose rows lie on several ranks, and pass through rank 0 a few at a time."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np

from fe_efa.parallel.ranks import collective_errors
from fe_efa.support.arrays import Array
from fe_efa.support.slices import Sliceable, slices_of


@dataclass(frozen=True)
class Numbers:
    """Those of a rank's rows, among all from zero to the total."""

    mine: Array
    total: int

    @cached_property
    def _sorter(self) -> Array:
        return np.argsort(self.mine)

    def between(self, start: int, stop: int) -> Array:
        """The indices of the rank's rows whose numbers lie in that range."""
        ends = np.array([start, stop], dtype=self.mine.dtype)
        return self._sorter[slice(*np.searchsorted(self.mine, ends, sorter=self._sorter))]


@dataclass(frozen=True)
class DistributedArray:
    """A rank's share of an array: `rows` gives those at some indices into its numbers."""

    numbers: Numbers
    rows: Callable[[Array], Array]

    def between(self, start: int, stop: int) -> tuple[Array, Array]:
        """The places of its rows within that range of the whole, and the rows."""
        indices = self.numbers.between(start, stop)
        return self.numbers.mine[indices] - start, self.rows(indices)


class _Remote:
    """Stands for a whole array on rank 0, while the other ranks serve it."""

    def __init__(self, comm: MPI.Comm, name: str, distributed: DistributedArray) -> None:
        self._comm = comm
        self._name = name
        self._dealt = distributed
        none = distributed.rows(np.zeros(0, dtype=int))
        self.shape = (distributed.numbers.total, *none.shape[1:])
        self.dtype = none.dtype

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> Array:
        start, stop, _ = rows.indices(len(self))
        shares = [self._dealt.between(start, stop)]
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
    """Do the work on rank 0, which may take slices of the arrays. Any error reaches all ranks.

    The result is None on the others. Collective.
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
    """The whole array on rank 0, and no rows of it elsewhere. Collective."""

    def fetch(arrays: dict[str, Sliceable]) -> Array:
        [remote] = arrays.values()
        whole = np.empty(remote.shape, remote.dtype)
        for rows in slices_of(remote):
            whole[rows] = remote[rows]
        return whole

    whole = served(comm, {"": distributed}, fetch)
    return distributed.rows(np.zeros(0, dtype=int)) if whole is None else whole


def scatter_rows(comm: MPI.Comm, numbers: Numbers, pieces: Iterator[Array], into: Array) -> None:
    """Fill `into` with a rank's rows of the array whose pieces rank 0 has. Collective."""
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
