"""Running a case into a results folder."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from fe_efa import __version__
from fe_efa.errors import InputError, warn
from fe_efa.io.case import Case
from fe_efa.io.stored import snapshot_name
from fe_efa.io.stored_fields import load_field, save_field
from fe_efa.io.writers.segy import Gather, require_segyio, write_segy
from fe_efa.io.writers.vtk import write_vtu
from fe_efa.layout import grid_layout
from fe_efa.micro.reconstruction import Window
from fe_efa.results import NO_NODES, Results
from fe_efa.run import checks, destination, unused
from fe_efa.run.accuracy.choice import Choice, Chooser
from fe_efa.run.accuracy.estimate import Outcome
from fe_efa.run.accuracy.rounds import in_rounds
from fe_efa.run.checkpoints import CheckpointedTeam
from fe_efa.run.lock import locked
from fe_efa.run.simulation import Simulation, Stopwatch
from fe_efa.run.window import plan_window, require_window
from fe_efa.run.writing import write_finished, write_snapshot
from fe_efa.support.ranks import Report, on_root, together
from fe_efa.upscaling.field import EffectiveField, by_group
from fe_efa.wave.solver import Run
from fe_efa.wave.sources import point_sources

_Finish = tuple[Results, Callable[[Results], None]]  # and what writes them, once they are complete


def require_runnable(case: Case) -> None:
    """Raise unless the case has what a run needs beyond what upscaling does."""
    tables = case.tables
    if tables.time is None:
        raise InputError("the table [time] is missing: a run needs time.end")
    if tables.output.segy and not len(case.problem.receivers):
        raise InputError("output.segy needs receivers")
    if tables.output.segy:
        require_segyio()
    unused.check_fields(case)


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
    team = CheckpointedTeam(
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
            team.load()
        with team.catching_signals():
            summary = _run_in_rounds(case, out, method, backend, team)
            on_root(comm, lambda: destination.conclude(case, out))
    return summary


def _run_in_rounds(
    case: Case, out: Path, method: str, backend: str, team: CheckpointedTeam
) -> dict[str, Any]:
    """Write the results of the run that is kept, and return their summary."""
    comm = team.comm
    warnings = team.warnings
    folder = on_root(comm, lambda: destination.workplace(out, has_begun=bool(team.state)))

    def attempt(choice: Choice, held: list[str] | None) -> tuple[Simulation, Outcome, _Finish]:
        if team.choice not in (None, choice):  # a better one, whose run starts afresh
            team.state = {}
        team.choice = choice
        team.warnings = warnings if held is None else held
        problem, settings = choice.applied(case.problem, case.upscaling)
        simulation = Simulation.prepare(problem, method, backend, settings, team)
        simulation, run, results = _run(case, simulation, stored, team, folder)
        if problem.estimate:
            team.let_go()
        finish = partial(write_finished, comm, run.space, run.system.medium.nodal, folder=folder)
        outcome = Outcome(problem, run.timing, results.traces, run.u, run.system.typical_speed)
        return simulation, outcome, (results, finish)

    stored = _load_fields(case.tables.upscaling.field, team)
    chooser = Chooser(case.problem, case.upscaling, method, backend, team, stored)
    _, (results, finish), verdict = in_rounds(chooser, attempt, team.choice)
    about = {"version": __version__, "warnings": warnings, "case": case.resolved}
    summary = verdict | results.summary | about | {"fingerprints": team.fingerprints}
    finish(replace(results, summary=summary))
    return summary


def _run(
    case: Case,
    simulation: Simulation,
    stored: dict[str, EffectiveField],
    team: CheckpointedTeam,
    out: Path,
) -> tuple[Simulation, Run, Results]:
    """Go through the stages, and write all but the files that mark the run as finished."""
    output = case.tables.output
    if output.window:
        require_window(simulation, output.window)
    if team.state and not stored and on_root(team.comm, (out / "effective.npz").exists):
        simulation = _as_it_was(simulation, team, out)
    else:
        simulation = simulation.upscaled(stored or None)
    run = simulation.start(team.timing)
    if team.state:
        team.restore(run)
    window = None
    if output.window:
        with simulation.clock.stage("output"):
            window = plan_window(simulation, output.window)
    if not team.state:
        # Only now is the input known to be good, so only now may an unfinished run go.
        on_root(team.comm, lambda: destination.clear(case, out))
        team.save()
        if simulation.fields and not destination.reads_own_field(case, team.path.parent):
            save_field(simulation.fields, out / "effective.npz", team.comm)
    _advance(run, team, simulation.clock, out)
    with simulation.clock.stage("output"):
        if window:
            _write_reconstruction(window, run, out, team.comm)
        results = simulation.results(run, NO_NODES)
        if output.segy:
            on_root(team.comm, lambda: _write_traces(case, results, out))
    return simulation, run, results


def _load_fields(path: str | Path | None, team: CheckpointedTeam) -> dict[str, EffectiveField]:
    if path is None:
        return {}
    with together(team.comm):
        return by_group(load_field(path))


def _as_it_was(simulation: Simulation, team: CheckpointedTeam, out: Path) -> Simulation:
    """With the fields that the time loop began with, which a later release might not find again."""
    fields = _load_fields(out, team)
    if team.earlier_warnings is None:
        for field in fields.values():
            checks.warn_if_inaccurate(field, simulation.settings)
    for message in team.earlier_warnings or ():
        warn(message)
    return simulation.with_fields(fields)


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


def _write_traces(case: Case, results: Results, out: Path) -> None:
    shot = next((np.array(source.at) for source in point_sources(case.problem.sources)), None)
    gather = Gather(results.traces, results.receivers, shot)
    write_segy(out / "traces.sgy", results.times, [gather], case.problem.depth)
