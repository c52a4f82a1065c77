"""A case with shots, run into its folder. A shot that has its summary is never run again."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np

from fe_efa.errors import holding_warnings, warn
from fe_efa.io.write.exports import write_segy
from fe_efa.io.write.stored_results import (
    shot_folder,
    stored_survey,
    write_records,
    write_summary,
)
from fe_efa.parallel.ranks import collective_errors, on_root
from fe_efa.results.records import NO_NODES, with_nodal
from fe_efa.run.adaptive import solve_adaptively
from fe_efa.run.folder.job import FolderJob
from fe_efa.run.folder.nodal_files import SnapshotWriter, write_maps, write_mesh_of
from fe_efa.run.shots import PilotShot, Shots
from fe_efa.run.summary import medium_preview
from fe_efa.simulation.driver import drive
from fe_efa.wave.recording import as_recorded


def run_survey(job: FolderJob) -> dict[str, Any]:
    """Write the results of the job's shots, and return the survey's summary. Collective."""
    pool = job.pool
    folder = job.folder
    shots = _resumed(job) if pool.error_summary else _begun(job)
    assert pool.error_summary
    clock = shots.simulation.clock

    def missing() -> list[int]:
        numbers = range(len(shots.given))
        return [k for k in numbers if not (shot_folder(folder, k) / "summary.json").exists()]

    work = partial(_run_batch, job, shots, shots.summary(pool.error_summary))
    for _ in shots.in_batches(on_root(pool.comm, missing), work):
        pass
    summary = shots.summary(pool.error_summary) | job.about
    if job.case.tables.output.segy:
        with clock.stage("output"):
            path = folder / "traces.sgy"
            on_root(pool.comm, lambda: write_segy(stored_survey(folder, summary), path))
    on_root(pool.comm, lambda: write_summary(folder, "survey", summary))
    return summary


def _begun(job: FolderJob) -> Shots:
    """Settle the mesh by the pilot shot, and write the files that all shots share."""
    pool = job.pool
    simulation, shots, error_summary = solve_adaptively(
        job, PilotShot(job.selector, job.case.problem)
    )
    pool.warnings = job.warnings
    with simulation.clock.stage("output"):
        job.begin_output(simulation)
        shared = with_nodal(shots.results(0, np.zeros(2), {}), NO_NODES, medium_preview(simulation))
        write_mesh_of(pool.comm, simulation.space, shots.system.medium.nodal, shared, job.folder)
        pool.settle(shots.timing, error_summary)
    return shots


def _resumed(job: FolderJob) -> Shots:
    """The shots of a survey whose mesh and time steps the checkpoint has settled already."""
    pool = job.pool
    assert pool.auto_settings and pool.timing
    experiment = PilotShot(job.selector, job.case.problem)
    with holding_warnings():  # the warnings that still apply are in the checkpoint
        simulation = job.upscaled(experiment.prepare(pool.auto_settings))
        shots = experiment.assemble(simulation, pool.auto_settings)
    for message in pool.earlier_warnings or ():
        warn(message)
    return replace(shots, timing=pool.timing)


def _run_batch(
    job: FolderJob, shots: Shots, summary: dict[str, Any], numbers: Sequence[int]
) -> None:
    """Run and write the shots with these numbers, unless a signal comes.

    Collective over the ranks that share a mesh.
    """
    clock = shots.simulation.clock
    with clock.stage("assembly"):
        run = shots.start(numbers)
    comm = run.space.comm
    folders = [shot_folder(job.folder, number) for number in numbers]
    kept = run.snapshot_steps if job.case.keeps_snapshots else []
    with collective_errors(comm):
        for folder in folders:
            (folder / "snapshots" if kept else folder).mkdir(parents=True, exist_ok=True)
    snapshots = SnapshotWriter(comm, kept, folders, clock)
    if not drive(
        run, [snapshots], clock, lambda: comm.allreduce(job.pool.wants_to_pause(), MPI.LOR)
    ):
        return
    with clock.stage("output"):
        for k, traces in enumerate(as_recorded(shots.problem, run.traces(), axis=1)):
            write_maps(comm, run, folders[k], k)
            results = shots.results(numbers[k], traces, summary)
            results = replace(results, snapshot_times=run.times[kept])
            on_root(comm, partial(write_records, folders[k], results))
