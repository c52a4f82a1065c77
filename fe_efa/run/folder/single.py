"""A case without shots, run into its folder."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fe_efa.accuracy.estimate import Outcome
from fe_efa.accuracy.mesh_selector import Choice
from fe_efa.io.write.exports import write_segy
from fe_efa.io.write.stored_results import snapshot_name, write_records
from fe_efa.io.write.vtk import write_vtu
from fe_efa.micro.wave.reconstruction import Window
from fe_efa.numerics.mesh_layout import grid_layout
from fe_efa.parallel.ranks import on_root
from fe_efa.results.records import NO_NODES, Results
from fe_efa.run.adaptive import in_rounds
from fe_efa.run.folder.checkpoints import CheckpointedTeam
from fe_efa.run.folder.job import Job
from fe_efa.run.folder.nodal_files import write_maps, write_mesh_of, write_snapshot
from fe_efa.run.summary import results_of
from fe_efa.run.window import plan_window, require_window
from fe_efa.simulation.simulation import Simulation
from fe_efa.support.stopwatch import Stopwatch
from fe_efa.wave.solver import Run

_Finish = tuple[Results, Callable[[], None]]  # and what writes their mesh


def run_once(job: Job) -> dict[str, Any]:
    """Write the results of the job's run that is kept, and return their summary. Collective."""
    team = job.team

    def attempt(choice: Choice, held: list[str] | None) -> tuple[Simulation, Outcome, _Finish]:
        job.take_up(choice, held)
        simulation, run, results = _run(job, job.chooser.simulation(choice))
        problem, _ = choice.applied(job.case.problem, job.case.upscaling)
        if problem.estimate:
            team.let_go()
        medium = run.system.medium.nodal
        write_mesh = partial(write_mesh_of, team.comm, run.space, medium, results, job.folder)
        outcome = Outcome(problem, run.timing, results.traces, run.u, run.system.typical_speed)
        return simulation, outcome, (results, write_mesh)

    _, (results, write_mesh), verdict = in_rounds(job.chooser, attempt, team.choice)
    summary = verdict | results.summary | job.about
    write_mesh()
    on_root(team.comm, lambda: write_records(job.folder, replace(results, summary=summary)))
    return summary


def _run(job: Job, simulation: Simulation) -> tuple[Simulation, Run, Results]:
    """Go through the stages, and write all but the files that mark the run as finished."""
    team = job.team
    out = job.folder
    output = job.case.tables.output
    if output.window:
        require_window(simulation, output.window)
    simulation = job.upscaled(simulation)
    run = simulation.start(team.timing)
    if team.state:
        team.restore(run)
    window = None
    if output.window:
        with simulation.clock.stage("output"):
            window = plan_window(simulation, output.window)
    if not team.state:
        job.begin(simulation)
    _advance(run, team, simulation.clock, out)
    with simulation.clock.stage("output"):
        if window:
            _write_reconstruction(window, run, out, team.comm)
        write_maps(team.comm, run, out)
        results = results_of(simulation, run, NO_NODES)
        if output.segy:
            on_root(team.comm, lambda: write_segy(results, out / "traces.sgy"))
    return simulation, run, results


def _advance(run: Run, team: CheckpointedTeam, clock: Stopwatch, out: Path) -> None:
    """The time loop, with its snapshots and checkpoints."""
    numbers = {step: k for k, step in enumerate(run.snapshot_steps)}
    team.run = run
    for step in clock.timed("time stepping", run.stops(numbers)):
        with clock.stage("output"):
            if step in numbers:
                write_snapshot(team.comm, run, out / snapshot_name(numbers[step]))
            team.report("time steps", step, run.steps)
            team.pause()


def _write_reconstruction(window: Window, run: Run, out: Path, comm: MPI.Comm) -> None:
    found = window.reconstruct(run.u)
    data = {"fine": found.fine, "coarse": found.coarse}
    on_root(comm, lambda: write_vtu(out / "reconstruction.vtu", grid_layout(found.axes), data))
