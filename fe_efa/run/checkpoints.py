"""Checkpoints of the finished micro solves and the time loop, on a timer and on signals."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from mpi4py import MPI

import numpy as np

from fe_efa.errors import InputError, SimulationError
from fe_efa.io.atomic import read_archive, write_archive
from fe_efa.support.arrays import Array
from fe_efa.support.ranks import Team, on_root
from fe_efa.wave.solver import Run


@dataclass(kw_only=True)
class CheckpointedTeam(Team):
    """A team that saves its work. Upscaling is deterministic, so it resumes by replaying."""

    path: Path
    fingerprints: dict[str, str]
    interval: float
    run: Run | None = None
    state: dict[str, Array] = field(default_factory=dict)  # of the time loop, as last read or saved
    stop: str = ""  # the signal that has arrived
    saved_at: float = field(default_factory=time.monotonic)

    def pause(self) -> None:
        """Save if it is time to, and end the run if any rank has had a signal."""
        wish = 2 if self.stop else int(time.monotonic() - self.saved_at > self.interval)
        wish = self.comm.allreduce(wish, MPI.MAX)
        if wish:
            self.save()
        if wish == 2:
            name = max(self.comm.allgather(self.stop))
            raise SimulationError(
                f"stopped by {name}. The work so far is in {self.path}: continue with --resume"
            )

    def save(self) -> None:
        """Write the checkpoint. Collective."""
        self.state = self.run.save() if self.run else self.state

        def write() -> None:
            # One entry per solve would make the archive slow.
            solves = {
                "solves": np.concatenate(
                    [np.zeros(0), *(a.ravel() for a in self.finished.values())]
                )
            }
            header = {
                "fingerprints": self.fingerprints,
                "solves": {key: a.shape for key, a in self.finished.items()},
            }
            self.path.parent.mkdir(parents=True, exist_ok=True)
            write_archive(self.path, "checkpoint", header, self.state | solves)

        on_root(self.comm, write)
        self.saved_at = time.monotonic()

    def load(self) -> None:
        """Take up the checkpoint, if it belongs to this case. Collective."""
        header, arrays = on_root(self.comm, lambda: read_archive(self.path, "checkpoint"))
        require_unchanged(header["fingerprints"], self.fingerprints, self.path)
        shapes = header["solves"]
        parts = np.split(
            arrays.pop("solves"),
            np.cumsum([np.prod(s, dtype=int) for s in shapes.values()], dtype=int),
        )
        self.finished = {
            key: part.reshape(shape) for (key, shape), part in zip(shapes.items(), parts)
        }
        self.state = arrays

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Turn SIGTERM and Ctrl-C into a checkpoint at the next pause."""

        def note(number: int, frame: object) -> None:
            self.stop = signal.Signals(number).name

        main = threading.current_thread() is threading.main_thread()
        # PETSc takes over SIGHUP even under nohup, so an ignored signal is ignored anew.
        numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP) if main else ()
        ignored = [signal.SIGHUP] if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else []
        before = {n: signal.signal(n, signal.SIG_IGN if n in ignored else note) for n in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)


def require_unchanged(then: dict[str, str], now: dict[str, str], path: Path) -> None:
    """Raise if the fingerprints of a case differ from those stored in a file."""
    if changed := [name for name in {**then, **now} if then.get(name) != now.get(name)]:
        raise InputError(
            f"cannot resume: {' and '.join(changed)} changed since {path} was written. "
            "Undo the change, or start again with --overwrite or another --out"
        )
