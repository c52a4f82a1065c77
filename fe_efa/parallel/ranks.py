"""Work on several ranks: errors that reach all of them, and jobs that are shared out."""

import hashlib
import pickle
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from mpi4py import MPI

import numpy as np

from fe_efa.errors import SimulationError
from fe_efa.parallel.messages import from_all, share
from fe_efa.support import limits
from fe_efa.support.arrays import Array
from fe_efa.support.progress import Report

ROUND_SECONDS = 1.0  # how long ranks work before they exchange results and look for signals


@contextmanager
def collective_errors(comm: MPI.Comm) -> Iterator[None]:
    """Run a block with no communication in it; if it fails on any rank, raise on all.

    Collective.
    """
    if comm.size == 1:
        yield
        return
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    first = np.array([comm.rank if failure else comm.size])
    comm.Allreduce(MPI.IN_PLACE, first, op=MPI.MIN)
    if first[0] < comm.size:
        copy = comm.bcast(failure and _portable(failure), root=int(first[0]))
        raise failure if failure and comm.rank == first[0] else copy


def _portable(error: Exception) -> Exception:
    """The error itself if it can be pickled, and otherwise a `SimulationError` with its text."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return SimulationError(f"{type(error).__name__}: {error}")


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Call `work` on rank 0, and give its result or its error to all ranks. Collective."""
    with collective_errors(comm):
        result = work() if comm.rank == 0 else None
    return share(comm, result)


def ranks_on_a_machine(comm: MPI.Comm) -> int:
    """The largest number of ranks that share one machine. Collective."""
    return max(Counter(comm.allgather(MPI.Get_processor_name())).values())


def pooled_memory(comm: MPI.Comm) -> float:
    """The bytes that arrays may take when they are spread evenly over the ranks. Collective.

    All machines count. The one with the least memory for each of its ranks sets the limit.
    """
    machine = MPI.Get_processor_name()
    neighbours = comm.allgather(machine).count(machine)
    return comm.size * comm.allreduce(limits.memory(neighbours) / neighbours, MPI.MIN)


def job_key(description: str, points: Array) -> str:
    """The key in `TaskPool.finished` of the job with this description at these points."""
    return hashlib.sha256(description.encode() + points.tobytes()).hexdigest()[:32]


@dataclass
class TaskPool:
    """The ranks that share the independent jobs of a computation, and the results so far.

    `report(stage, done, total)` is called as a stage advances. `finished` holds the results by the
    keys of their jobs. A subclass writes checkpoints by overriding `pause`.
    """

    comm: MPI.Comm
    report: Report = lambda stage, done, total: None
    finished: dict[str, Array] = field(default_factory=dict)
    jobs_done: Counter[str] = field(default_factory=Counter)  # by the name of the stage

    def pause(self) -> None:
        """A hook that all ranks call between rounds of jobs. Collective."""

    def wants_to_pause(self) -> bool:
        """Whether this rank should end its round of jobs at once."""
        return False

    def map[Job](
        self,
        stage: str,
        work: Callable[[Job], Array],
        jobs: Sequence[Job],
        keys: Sequence[str] | None = None,
    ) -> list[Array]:
        """The list of work(job) for all jobs, which the ranks take round-robin. Collective.

        All ranks get all results. With `keys`, one for each job, the results are kept in
        `finished`, and no job is ever done twice.
        """
        results = self.finished
        if keys is None:
            keys = [str(k) for k in range(len(jobs))]
            results = {}
        waiting = [(key, job) for key, job in dict(zip(keys, jobs)).items() if key not in results]
        mine = iter(waiting[self.comm.rank :: self.comm.size])
        done = 0
        while done < len(waiting):
            with collective_errors(self.comm):
                found = self._one_round(work, mine)
            for part in from_all(self.comm, found):
                results.update(part)
                done += len(part)
                self.jobs_done[stage] += len(part)
            self.report(stage, self.jobs_done[stage], None)
            self.pause()
        return [results[key] for key in keys]

    def _one_round[Job](
        self, work: Callable[[Job], Array], jobs: Iterator[tuple[str, Job]]
    ) -> dict[str, Array]:
        """The results of the next jobs by their keys, until the round's time is up."""
        found = {}
        start = time.monotonic()
        for key, job in jobs:
            found[key] = work(job)
            if time.monotonic() - start > ROUND_SECONDS or self.wants_to_pause():
                break
        return found
