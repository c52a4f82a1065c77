"""Running a case into a results folder."""

from pathlib import Path
from typing import Any

from mpi4py import MPI

from fe_efa.errors import InputError
from fe_efa.io.read.case import Case
from fe_efa.io.write import destination
from fe_efa.io.write.lock import locked
from fe_efa.io.write.segy import require_segyio
from fe_efa.parallel.ranks import on_root
from fe_efa.run.folder.checkpoints import CheckpointedPool
from fe_efa.run.folder.job import FolderJob
from fe_efa.run.folder.single import run_once
from fe_efa.run.folder.survey import run_survey
from fe_efa.simulation.checks import unused_keys
from fe_efa.support.progress import Report


def require_runnable(case: Case) -> None:
    """Raise unless the case has what a run needs beyond what upscaling does."""
    tables = case.tables
    if tables.time is None:
        raise InputError("the table [time] is missing: a run needs time.end")
    if tables.output.segy and not len(case.problem.receivers):
        raise InputError("output.segy needs receivers")
    if tables.output.segy:
        require_segyio()
    if tables.shot and tables.output.window:
        raise InputError("output.window belongs to a single run, and cannot go with [[shot]]")
    if tables.shot and not (
        len(case.problem.receivers) or tables.output.maps or case.keeps_snapshots
    ):
        raise InputError("the shots record nothing: give receivers, snapshots or maps in [output]")
    unused_keys.check_fields(case)


def run_case(
    case: Case,
    out: Path,
    method: str,
    backend: str,
    mode: destination.Mode,
    comm: MPI.Comm,
    progress: Report,
    warnings: list[str],
) -> dict[str, Any] | None:
    """Run the case by that method and back end into the folder `out`, and return its summary.

    The result is None if the mode is "resume" and there is nothing left to do. `warnings` is the
    growing list of those that were shown, and `progress` is told of each stage. Collective over
    `comm`.
    """
    require_runnable(case)
    fingerprints = on_root(comm, case.fingerprints) | {"--method": method, "--backend": backend}
    pool = CheckpointedPool(
        comm,
        progress,
        path=out / "checkpoint.npz",
        fingerprints=fingerprints,
        interval=case.tables.output.checkpoint_seconds,
        warnings=warnings,
    )
    with locked(out, comm):
        found = on_root(comm, lambda: destination.inspect(case, out, mode, fingerprints))
        if found == "finished":
            return None
        if found == "checkpoint":
            pool.load()
        with pool.catching_signals():
            job = FolderJob.of(case, out, method, backend, pool)
            summary = run_survey(job) if case.shots else run_once(job)
            on_root(comm, lambda: destination.conclude(case, out))
    return summary
