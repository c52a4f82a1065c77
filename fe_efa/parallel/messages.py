"""MPI messages of any size, sent in parts that stay below MPI's limit of 2 GiB.

The functions are collective unless they say that nothing is sent.
"""

import pickle
from collections.abc import Callable, Iterator
from typing import Any

from mpi4py import MPI

import numpy as np

from fe_efa.support.arrays import Array

MESSAGE_BYTES = 2**27


def parts_of(array: Array) -> Iterator[Array]:
    """Views of a contiguous array that each fit into a message. Nothing is sent."""
    flat = array.reshape(-1)
    size = MESSAGE_BYTES // array.itemsize
    return (flat[first : first + size] for first in range(0, len(flat), size))


def pickled(thing: object) -> list[Array]:
    """An object pickled into byte arrays, without copying its own arrays. Nothing is sent."""
    buffers: list[pickle.PickleBuffer] = []
    head = pickle.dumps(thing, protocol=5, buffer_callback=buffers.append)
    return [np.frombuffer(head, np.uint8), *(np.frombuffer(b.raw(), np.uint8) for b in buffers)]


def unpickled(arrays: list[Array]) -> Any:
    """The object that `pickled` turned into these arrays. Nothing is sent."""
    return pickle.loads(arrays[0].data, buffers=[array.data for array in arrays[1:]])


def share[T](comm: MPI.Comm, thing: T | None, root: int = 0) -> T:
    """Broadcast an object of any size from the rank `root`. Collective."""
    if comm.size == 1:
        return thing  # type: ignore[return-value]
    is_root = comm.rank == root
    arrays = pickled(thing) if is_root else []
    sizes = [len(array) for array in arrays]
    is_small = sum(sizes) < MESSAGE_BYTES
    is_small, content = comm.bcast((is_small, thing if is_small else sizes), root)
    if is_small:
        return content
    if not is_root:
        arrays = [np.empty(size, np.uint8) for size in content]
    for array in arrays:
        for part in parts_of(array):
            comm.Bcast(part, root)
    return unpickled(arrays)


def from_all[T](comm: MPI.Comm, thing: T) -> list[T]:
    """Every rank's object, in a list by rank, on all ranks. Collective."""
    if comm.size == 1:
        return [thing]
    if comm.allreduce(sum(map(len, pickled(thing)))) < MESSAGE_BYTES:
        return comm.allgather(thing)
    return [share(comm, thing, root) for root in range(comm.size)]


def summed(comm: MPI.Comm, values: Array) -> Array:
    """The sum of the values over all ranks, in double precision. Collective."""
    total = np.array(values, dtype=float, order="C")
    for part in parts_of(total):
        comm.Allreduce(MPI.IN_PLACE, part)
    return total


def ask(comm: MPI.Comm, ranks: Array, questions: Array, answer: Callable[[Array], Array]) -> Array:
    """Send row k of `questions` to `ranks[k]`, and return the replies in that order. Collective.

    On each rank, `answer` gets all the rows sent to that rank at once, and returns a row for each.
    """
    order = np.argsort(ranks, kind="stable")
    counts = np.bincount(ranks, minlength=comm.size)
    received = _to_each(comm, np.split(questions[order], np.cumsum(counts)[:-1]))
    answers = answer(np.concatenate(received))
    ends = np.cumsum([len(part) for part in received])
    replies = np.concatenate(_to_each(comm, np.split(answers, ends[:-1])))
    return replies[np.argsort(order)]


def _to_each(comm: MPI.Comm, parcels: list[Array]) -> list[Array]:
    """Send `parcels[r]` to rank r, in as many all-to-all rounds as their size requires."""
    if comm.size == 1:
        return parcels
    rounds = 1 + comm.allreduce(sum(parcel.nbytes for parcel in parcels)) // MESSAGE_BYTES
    shares = zip(*(np.array_split(parcel, rounds) for parcel in parcels))
    return [np.concatenate(parts) for parts in zip(*map(comm.alltoall, map(list, shares)))]
