"""Objects that every rank stores, and that rank 0 can fetch later by one-sided MPI."""

import atexit
import weakref
from dataclasses import dataclass
from functools import cache
from typing import Any

from mpi4py import MPI

import numpy as np

from fe_efa.parallel.messages import parts_of, pickled, unpickled
from fe_efa.support.arrays import Array

EAGER_BYTES = 2**25  # if all ranks together store less, rank 0 gathers everything at once


@dataclass(frozen=True, eq=False)
class _Exposed:
    """The MPI window of a `RemoteMemory`. It stays open as long as rank 0 may still fetch."""

    comm: MPI.Comm
    window: MPI.Win
    buffer: Array
    remote_memory: weakref.ref

    def free(self) -> None:
        self.window.Free()
        _exposed.remove(self)


_exposed: list[_Exposed] = []


class RemoteMemory:
    """A list of objects on each rank, in the same order on all, which rank 0 can fetch alone.

    Creating and closing it are collective.
    """

    def __init__(self, comm: MPI.Comm, things: list[Any]) -> None:
        """Take over `things` and empty that list, so that each array is freed once copied."""
        self._is_root = comm.rank == 0
        self._own = things.copy()
        things.clear()
        # On rank 0: the other ranks' objects, or their addresses.
        self._others: list[list[Any]] = []
        self._memory: _Exposed | None = None
        if comm.size == 1:
            return
        _free_forgotten(comm)
        packed = [pickled(thing) for thing in self._own] if comm.rank else []
        size = sum(len(array) for thing in packed for array in thing)
        if comm.allreduce(size) < EAGER_BYTES:
            self._others = (comm.gather(self._own if comm.rank else None) or [])[1:]
            return
        if comm.rank:
            self._own = []
        # One buffer holds everything, since Open MPI attaches only a few dozen to a window.
        buffer = np.empty(size, np.uint8)
        where = _move_into(buffer, packed)
        window = MPI.Win.Create_dynamic(comm=MPI.Intracomm(comm))
        if size:
            window.Attach(buffer)
        self._others = (comm.gather(where) or [])[1:]
        self._memory = _Exposed(comm, window, buffer, weakref.ref(self))
        _exposed.append(self._memory)
        _free_all_at_the_end()

    def fetch(self, index: int) -> list[Any]:
        """On rank 0, the object with this index from every rank; elsewhere, an empty list."""
        if not self._is_root:
            return []
        theirs = [things[index] for things in self._others]
        if self._memory:
            window = self._memory.window
            theirs = [_get(window, rank, where) for rank, where in enumerate(theirs, start=1)]
        return [self._own[index], *theirs]

    def close(self) -> None:
        """Release the stored objects. Collective."""
        if self._memory:
            self._memory.free()
        self._memory = None
        self._own = []
        self._others = []


def _move_into(buffer: Array, packed: list[list[Array]]) -> list[list[tuple[int, int]]]:
    """Move pickled objects into the buffer, and return the size and address of each array."""
    where: list[list[tuple[int, int]]] = []
    start = 0
    while packed:
        where.append([])
        for array in packed.pop(0):
            buffer[start : start + len(array)] = array
            where[-1].append((len(array), MPI.Get_address(buffer) + start))
            start += len(array)
    return where


def _get(window: MPI.Win, rank: int, where: list[tuple[int, int]]) -> Any:
    """Fetch one object from a rank. It arrives once that rank is in any MPI call, even at exit."""
    arrays = [np.empty(size, np.uint8) for size, _ in where]
    window.Lock(rank, MPI.LOCK_SHARED)
    for array, (_, address) in zip(arrays, where):
        for part in parts_of(array):
            window.Get(part, rank, target=(address, len(part), MPI.BYTE))
            address += len(part)
    window.Unlock(rank)
    return unpickled(arrays)


def _free_forgotten(comm: MPI.Comm) -> None:
    """Free the windows on `comm` whose `RemoteMemory` no longer exists on rank 0. Collective."""
    ours = [memory for memory in _exposed if memory.comm == comm]
    for memory, is_forgotten in zip(ours, comm.bcast([m.remote_memory() is None for m in ours])):
        if is_forgotten:
            memory.free()


@cache
def _free_all_at_the_end() -> None:
    """Have all windows freed at Python's exit, or at an earlier call of MPI.Finalize.

    MPI.Finalize first deletes the attributes of COMM_SELF, which runs the callback.
    """
    atexit.register(_free_all)
    MPI.COMM_SELF.Set_attr(MPI.Comm.Create_keyval(delete_fn=lambda *_: _free_all()), True)


def _free_all() -> None:
    """Free all windows. The other ranks wait here for rank 0, which may still be fetching."""
    while _exposed and not MPI.Is_finalized():
        _exposed[0].free()
