"""Checkpoints of the finished micro solves and the time loop, on a timer and on signals.

docs/formats.md describes the file. The run supplies its large arrays through `Run.state`.
"""

import math
import signal
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

from mpi4py import MPI

import numpy as np

from fe_efa.accuracy.mesh_selector import AutoSettings
from fe_efa.errors import HeuristicWarning, Interrupted
from fe_efa.io.write.archives import read_archive, read_in_slices, write_archive
from fe_efa.io.write.destination import require_unchanged
from fe_efa.parallel.distributed_arrays import DistributedArray, scatter_rows
from fe_efa.parallel.ranks import ROUND_SECONDS, TaskPool, on_root
from fe_efa.run.folder.nodal_files import write_from
from fe_efa.support.arrays import Array
from fe_efa.support.slices import Sliceable
from fe_efa.wave.solver import Run
from fe_efa.wave.stability import Timing
from fe_efa.wave.state import NamedState

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1)
# Open MPI kills its ranks within a second of SIGTERM. If pauses are further apart than this many
# seconds, the next may come too late, so every pause saves its new micro solves.
_LATE = ROUND_SECONDS + 0.5
# The arrays that every rank loads whole. All others hold the state of the run.
_SMALL_ARRAYS = {"header", "solves", "steps", "order", "traces"}


@dataclass(kw_only=True)
class CheckpointedPool(TaskPool):
    """A `TaskPool` that saves its finished micro solves, and the state of the time loop.

    Upscaling is deterministic, so a resumed run repeats it and finds the micro solves done.
    """

    path: Path
    fingerprints: dict[str, str]  # hashes of the parts of the case, which must match on resuming
    interval: float  # seconds between checkpoints
    warnings: list[str]  # the warnings shown so far
    # The warnings in the loaded checkpoint, if it lists them.
    earlier_warnings: list[str] | None = None
    auto_settings: AutoSettings | None = None  # the settings that the run has chosen
    error_summary: dict[str, Any] | None = (
        None  # a survey's error summary, once its shots have begun
    )
    run: Run | None = None  # the time loop to save, while there is one
    # The steps, order and traces of the time loop in the checkpoint; empty until that has begun.
    state: dict[str, Array] = field(default_factory=dict)
    stop: str = ""  # the name of the signal that has arrived, if any
    saved_at: float = field(default_factory=time.monotonic)
    paused_at: float = math.inf
    saved_solves: int = 0

    def wants_to_pause(self) -> bool:
        return bool(self.stop)

    def pause(self) -> None:
        """Save if a checkpoint is due, and end the run if any rank has had a signal. Collective."""
        now = time.monotonic()
        has_slow_solves = now - self.paused_at > _LATE and len(self.finished) > self.saved_solves
        wishes = np.array([now - self.saved_at > self.interval or has_slow_solves, bool(self.stop)])
        self.comm.Allreduce(MPI.IN_PLACE, wishes, MPI.LOR)
        due, signalled = wishes
        if due or signalled:
            self.save()
        self.paused_at = time.monotonic()
        if signalled:
            name = max(self.comm.allgather(self.stop))
            raise Interrupted(
                f"stopped by {name}. The work so far is in {self.path}: continue with --resume"
            )

    def save(self) -> None:
        """Write the checkpoint. Collective."""
        if self.run:
            run = self.run
            [traces] = run.traces()
            small = {"traces": traces} | _as_arrays(run.timing)
            large = {
                name: DistributedArray(state.owned, state.rows)
                for name, state in run.state().items()
            }
            write_from(self.comm, run.space, large, lambda arrays: self._write(small | arrays))
        elif self.error_summary or not self.state:  # else keep the file, which has the run's state
            on_root(self.comm, lambda: self._write(self.state))
        self.saved_at = time.monotonic()
        self.saved_solves = len(self.finished)

    def release_run(self) -> None:
        """Save the finished time loop, and release the run so as to free its memory. Collective."""
        assert self.run
        self.save()
        self.state = _as_arrays(self.run.timing)
        self.run = None

    def settle(self, timing: Timing, error_summary: dict[str, Any]) -> None:
        """Save the timing and the error summary with which a survey's shots begin. Collective."""
        self.state = _as_arrays(timing)
        self.error_summary = error_summary
        self.save()

    def _write(self, state: Mapping[str, Sliceable]) -> None:
        header = {
            "fingerprints": self.fingerprints,
            "solves": {key: solve.shape for key, solve in self.finished.items()},
            "warnings": self.warnings,
            "doubts": {
                message: message.key
                for message in self.warnings
                if isinstance(message, HeuristicWarning)
            },
            "choice": self.auto_settings and _as_record(self.auto_settings),
            "verdict": self.error_summary,
        }
        # One entry per solve would make the archive slow.
        solves = np.concatenate([np.zeros(0), *(a.ravel() for a in self.finished.values())])
        self.path.parent.mkdir(parents=True, exist_ok=True)
        write_archive(self.path, "checkpoint", header, {**state, "solves": solves})

    def load(self) -> None:
        """Read the checkpoint, and raise if it belongs to another case. Collective."""
        header, arrays = on_root(self.comm, partial(_read_small_arrays, self.path))
        require_unchanged(header["fingerprints"], self.fingerprints, self.path)
        solves = arrays.pop("solves")
        start = 0
        for key, shape in header["solves"].items():
            stop = start + math.prod(shape)
            self.finished[key] = solves[start:stop].reshape(shape)
            start = stop
        if "warnings" in header:
            keys = header.get("doubts", {})
            self.earlier_warnings = [
                HeuristicWarning.about(keys.get(m, ""), m) for m in header["warnings"]
            ]
        if header.get("choice"):
            self.auto_settings = _from_record(header["choice"])
        self.error_summary = header.get("verdict")
        self.state = arrays

    @property
    def timing(self) -> Timing | None:
        """The time steps of the run in the checkpoint; None if its time loop has not begun.

        Version 1 of the format stores no order, since it had only leap-frog.
        """
        if not self.state:
            return None
        return Timing(int(self.state["steps"]), int(self.state.get("order", 2)))

    def restore(self, run: Run) -> None:
        """Set the run to the step, the traces and the state in the checkpoint. Collective."""
        run.restore(self.state["traces"], self._read)

    def _read(self, name: str, state: NamedState) -> Array:
        """The rows that this rank needs of the stored array of a state. Collective."""
        numbers = state.needed
        rows = np.empty((len(numbers.mine), *state.row_shape))
        pieces = read_in_slices(self.path, "checkpoint", name, (numbers.total, *state.row_shape))
        scatter_rows(self.comm, numbers, pieces, rows)
        return rows

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Turn SIGTERM, SIGHUP, SIGUSR1 and Ctrl-C into a checkpoint at the next pause."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def remember(number: int, frame: object) -> None:
            self.stop = signal.Signals(number).name

        # Under nohup, SIGHUP stays ignored.
        caught = [
            n for n in _SIGNALS if (n, signal.getsignal(n)) != (signal.SIGHUP, signal.SIG_IGN)
        ]
        before = {n: signal.signal(n, remember) for n in caught}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)


def _read_small_arrays(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    """A checkpoint's header and arrays, without the run's state, which no rank may hold whole."""
    names: set[str] = set()
    # `read_archive` reports a missing or damaged file.
    with suppress(OSError, ValueError, BadZipFile), ZipFile(path) as archive:
        names = {name.removesuffix(".npy") for name in archive.namelist()}
    return read_archive(path, "checkpoint", without=names - _SMALL_ARRAYS)


def _as_arrays(timing: Timing) -> dict[str, Array]:
    return {"steps": np.array(timing.steps), "order": np.array(timing.order)}


def _as_record(settings: AutoSettings) -> dict[str, Any]:
    return {"values": settings.values, "errors": settings.errors, "work": settings.work}


def _from_record(record: Mapping[str, Any]) -> AutoSettings:
    return AutoSettings(record["values"], tuple(record["errors"]), record["work"])
