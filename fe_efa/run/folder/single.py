"""A case without shots, run into its folder."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fe_efa.accuracy.estimate import Outcome
from fe_efa.accuracy.mesh_selector import AutoSettings
from fe_efa.io.write.exports import write_segy
from fe_efa.io.write.stored_results import snapshot_name, write_records
from fe_efa.io.write.vtk import write_vtu
from fe_efa.micro.wave.reconstruction import Window
from fe_efa.numerics.mesh_layout import grid_layout
from fe_efa.parallel.ranks import on_root
from fe_efa.results.records import NO_NODES, Results
from fe_efa.run.adaptive import solve_adaptively
from fe_efa.run.folder.checkpoints import CheckpointedPool
from fe_efa.run.folder.job import Job
from fe_efa.run.folder.nodal_files import write_maps, write_mesh_of, write_snapshot
from fe_efa.run.summary import results_of
from fe_efa.run.window import prepare_window, require_window
from fe_efa.simulation.simulation import Simulation
from fe_efa.support.stopwatch import Stopwatch
from fe_efa.wave.solver import Run

_Finish = tuple[Results, Callable[[], None]]  # and what writes their mesh


def run_once(job: Job) -> dict[str, Any]:
    """Write the results of the job's run that is kept, and return their summary. Collective."""
    pool = job.pool

    def attempt(
        auto_settings: AutoSettings, held: list[str] | None
    ) -> tuple[Simulation, Outcome, _Finish]:
        job.take_up(auto_settings, held)
        simulation, run, results = _run(job, job.selector.simulation(auto_settings))
        problem, _ = auto_settings.applied(job.case.problem, job.case.upscaling)
        if problem.estimate:
            pool.let_go()
        medium = run.system.medium.nodal
        write_mesh = partial(write_mesh_of, pool.comm, run.space, medium, results, job.folder)
        outcome = Outcome(problem, run.timing, results.traces, run.u, run.system.typical_speed)
        return simulation, outcome, (results, write_mesh)

    _, (results, write_mesh), verdict = solve_adaptively(job.selector, attempt, pool.auto_settings)
    summary = verdict | results.summary | job.about
    write_mesh()
    on_root(pool.comm, lambda: write_records(job.folder, replace(results, summary=summary)))
    return summary


def _run(job: Job, simulation: Simulation) -> tuple[Simulation, Run, Results]:
    """Go through the stages, and write all but the files that mark the run as finished."""
    pool = job.pool
    out = job.folder
    output = job.case.tables.output
    if output.window:
        require_window(simulation, output.window)
    simulation = job.upscaled(simulation)
    run = simulation.start(pool.timing)
    if pool.state:
        pool.restore(run)
    window = None
    if output.window:
        with simulation.clock.stage("output"):
            window = prepare_window(simulation, output.window)
    if not pool.state:
        job.begin(simulation)
    _advance(run, pool, simulation.clock, out)
    with simulation.clock.stage("output"):
        if window:
            _write_reconstruction(window, run, out, pool.comm)
        write_maps(pool.comm, run, out)
        results = results_of(simulation, run, NO_NODES)
        if output.segy:
            on_root(pool.comm, lambda: write_segy(results, out / "traces.sgy"))
    return simulation, run, results


def _advance(run: Run, pool: CheckpointedPool, clock: Stopwatch, out: Path) -> None:
    """The time loop, with its snapshots and checkpoints."""
    numbers = {step: k for k, step in enumerate(run.snapshot_steps)}
    pool.run = run
    for step in clock.timed("time stepping", run.stops(numbers)):
        with clock.stage("output"):
            if step in numbers:
                write_snapshot(pool.comm, run, out / snapshot_name(numbers[step]))
            pool.report("time steps", step, run.steps)
            pool.pause()


def _write_reconstruction(window: Window, run: Run, out: Path, comm: MPI.Comm) -> None:
    found = window.reconstruct(run.u)
    data = {"fine": found.fine, "coarse": found.coarse}
    on_root(comm, lambda: write_vtu(out / "reconstruction.vtu", grid_layout(found.axes), data))
