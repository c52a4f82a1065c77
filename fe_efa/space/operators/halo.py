"""Ghosts: entries of a vector that copy a node of another rank, or of the other periodic side."""

from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from fe_efa.jit.program import Operation, Program
from fe_efa.jit.storage import Storage
from fe_efa.jit.vectors import move
from fe_efa.parallel.messages import MESSAGE_BYTES
from fe_efa.support.arrays import Array

_TAG = 7401  # an MPI tag that a user's own messages on the same ranks are unlikely to have

Places = dict[int, Array]  # places in this rank's vectors, by the rank to exchange them with


@dataclass(frozen=True)
class Halo:
    """The ghosts in a rank's vectors, and the own entries (`originals`) that ghosts copy."""

    comm: MPI.Comm
    ghosts: Places
    originals: Places

    @classmethod
    def of(
        cls,
        comm: MPI.Comm,
        ghosts: Array,
        owners: Array,
        names: Array,
        find: Callable[[Array], Array],
    ) -> "Halo":
        """The halo of ghosts with these places, owning ranks and global node identifiers (`names`).

        `find` maps the identifiers of this rank's own nodes to their places. Collective.
        """
        theirs = {rank: owners == rank for rank in np.unique(owners).tolist()}
        wanted = [names[theirs[rank]] if rank in theirs else None for rank in range(comm.size)]
        asked = enumerate(comm.alltoall(wanted))
        originals = {rank: find(some) for rank, some in asked if some is not None}
        return cls(comm, {rank: ghosts[which] for rank, which in theirs.items()}, originals)

    def within(self, storage: Storage) -> "Halo":
        """The halo of a scalar field, extended to all components of the storage."""
        ghosts, originals = (
            {rank: storage.in_all_components(places).ravel() for rank, places in side.items()}
            for side in (self.ghosts, self.originals)
        )
        return Halo(self.comm, ghosts, originals)

    def refresh(self, vector: Array) -> list[Operation]:
        """Operations that give the vector's ghosts the values of their nodes. Collective."""
        return self._transfer(vector, self.originals, self.ghosts, keep=0)

    def refreshed(self, vector: Array) -> Array:
        """Refresh the vector's ghosts now, in place, and return the vector. Collective."""
        Program(self.refresh(vector)).run(0)
        return vector

    def collect(self, vector: Array) -> list[Operation]:
        """Operations that add the vector's ghosts to their nodes. Collective."""
        return self._transfer(vector, self.ghosts, self.originals, keep=1)

    def _transfer(self, vector: Array, out: Places, into: Places, keep: float) -> list[Operation]:
        me = self.comm.rank
        sent, received = (
            {
                rank: np.zeros((len(places), vector.shape[1]), vector.dtype)
                for rank, places in side.items()
                if rank != me
            }
            for side in (out, into)
        )
        operations: list[Operation] = []
        for rank, buffer in sent.items():
            operations.append(move(buffer, np.arange(len(buffer)), vector, out[rank]))
        if sent or received:
            operations.append(_Exchange(self.comm, _messages(sent), _messages(received)))
        for rank, buffer in received.items():
            operations.append(move(vector, into[rank], buffer, np.arange(len(buffer)), keep))
        if me in out:
            operations.append(move(vector, into[me], vector, out[me], keep))
        return operations


def _messages(buffers: dict[int, Array]) -> list[tuple[Array, int]]:
    return [
        (part, rank)
        for rank, buffer in buffers.items()
        for part in np.array_split(buffer, 1 + buffer.nbytes // MESSAGE_BYTES)
    ]


@dataclass(frozen=True)
class _Exchange:
    comm: MPI.Comm
    sent: list[tuple[Array, int]]
    received: list[tuple[Array, int]]

    def __call__(self, step: int) -> None:
        requests = [self.comm.Irecv(buffer, rank, _TAG) for buffer, rank in self.received]
        requests += [self.comm.Isend(buffer, rank, _TAG) for buffer, rank in self.sent]
        MPI.Request.Waitall(requests)
