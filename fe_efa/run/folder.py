"""Running a case into a results folder."""

import os
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from fe_efa import __version__
from fe_efa.api import check_window, reconstruct_run
from fe_efa.discrete import gather, grid_layout
from fe_efa.errors import InputError
from fe_efa.io.case import Case
from fe_efa.io.stored import read_summary, snapshot_name, write_results
from fe_efa.io.stored_fields import load_field, save_field
from fe_efa.io.writers.segy import write_segy
from fe_efa.io.writers.vtk import write_vtu
from fe_efa.problem import PointSource
from fe_efa.run.checkpoints import CheckpointedTeam, require_unchanged
from fe_efa.run.simulation import Simulation
from fe_efa.support.ranks import Report, on_root, together
from fe_efa.wave.solver import PAUSE, Run

# All that a run may write; the summary is first, so that half-cleared results never look whole.
PRODUCTS = (
    "summary.json", "receivers.csv", "solution.pvd", "mesh.npz", "effective.npz", "traces.sgy",
    "reconstruction.vtu", "snapshots/solution-*.vtu", "solution.png", "medium.png", "traces.png",
    "warped.png", "micro.png", "comparison.png", "animation.gif",
)  # fmt: skip


def require_runnable(case: Case) -> None:
    """Raise unless the case has what a run needs beyond what upscaling does."""
    tables = case.tables
    if tables.time is None:
        raise InputError("the table [time] is missing: a run needs time.end")
    if tables.domain.box is not None and tables.domain.cells is None:
        raise InputError("domain.cells is missing")
    if tables.output.segy and not len(case.problem.receivers):
        raise InputError("output.segy needs receivers")


def run_case(
    case: Case,
    out: Path,
    method: str,
    backend: str,
    mode: str,
    comm: MPI.Comm,
    progress: Report,
    notes: list[str],
) -> dict[str, Any] | None:
    """Run a case in the mode "new", "resume" or "overwrite", and return its summary. Collective.

    `notes` are the warnings so far. The result is None if there was nothing left to resume.
    """
    require_runnable(case)
    output, checkpoint = case.tables.output, out / "checkpoint.npz"
    fingerprints = on_root(comm, case.fingerprints) | {"--method": method, "--backend": backend}
    on_root(comm, lambda: _require_inputs_safe(case, out))
    found = on_root(comm, lambda: _inspect(out, mode, fingerprints))
    if found == "finished":
        return None
    team = CheckpointedTeam(
        comm,
        progress,
        path=checkpoint,
        fingerprints=fingerprints,
        interval=output.checkpoint_seconds,
    )
    if found == "checkpoint":
        team.load()
    with together(comm):
        stored = load_field(path) if (path := case.tables.upscaling.field) else None
    if backend == "fe":
        import fe_efa.fem.space  # noqa: F401  (PETSc sets signal handlers, and ours must come after)
    with team.catching_signals():
        simulation = Simulation(case.problem, method, backend, case.upscaling, team)
        if output.window:
            check_window(simulation, output.window)
        simulation.upscale(stored)
        run = simulation.start()
        # Only now is the input known to be good, so only now may old results go.
        if team.state:
            run.restore(team.state)
        else:
            on_root(comm, lambda: _clear(out, keep=path))
            team.save()
        if simulation.fields and not (path and _holds(out, path)):
            save_field(simulation.fields, out / "effective.npz", comm)
        with simulation.stage("time stepping"):
            _advance(run, team, out)
        with simulation.stage("output"):
            if output.window:
                _write_reconstruction(simulation, run, output.window, out)
            results = simulation.results(run, [])
            if output.segy:
                shots = (np.array(s.at) for s in case.problem.sources if isinstance(s, PointSource))
                shot = next(shots, None)
                on_root(
                    comm,
                    lambda: write_segy(
                        out / "traces.sgy", results.times, results.traces, results.receivers, shot
                    ),
                )
        extras = {
            "version": __version__,
            "warnings": notes,
            "case": case.resolved,
            "fingerprints": fingerprints,
        }
        results = replace(results, summary=results.summary | extras)
        on_root(comm, lambda: write_results(out, results))
        on_root(comm, checkpoint.unlink)
    return results.summary


def _require_inputs_safe(case: Case, out: Path) -> None:
    inputs = {Path(table.file).resolve() for table in case.tables.fields.values() if table.file}
    for path in (
        path for pattern in PRODUCTS for path in out.glob(pattern) if path.resolve() in inputs
    ):
        raise InputError(f"the results would replace the input {path}: choose another --out")


def _inspect(out: Path, mode: str, fingerprints: dict[str, str]) -> str:
    """What there is to go on from: "checkpoint", "finished" or nothing."""
    existing = next(parent for parent in (out, *out.absolute().parents) if os.path.lexists(parent))
    try:
        with tempfile.TemporaryFile(dir=existing):
            pass
    except OSError as error:
        raise InputError(
            f"the results cannot be written to {out}: {existing}: {error.strerror}"
        ) from None
    unfinished = (out / "checkpoint.npz").exists()
    if mode == "resume" and unfinished:
        return "checkpoint"
    if mode == "resume" and (out / "summary.json").exists():
        require_unchanged(
            read_summary(out).get("fingerprints", {}), fingerprints, out / "summary.json"
        )
        return "finished"
    if mode != "overwrite" and (unfinished or any(any(out.glob(pattern)) for pattern in PRODUCTS)):
        advice = "continue it with --resume, or" if unfinished else "choose another --out, or"
        raise InputError(
            f"{out} already holds {'an unfinished run' if unfinished else 'results'}: {advice} "
            "replace it with --overwrite"
        )
    return ""


def _holds(out: Path, field: str) -> bool:
    """Whether the effective field that the case reads is the folder's own."""
    return Path(field).resolve() in (out.resolve(), (out / "effective.npz").resolve())


def _clear(out: Path, keep: str | None) -> None:
    for pattern in PRODUCTS:
        if not (pattern == "effective.npz" and keep and _holds(out, keep)):
            for path in out.glob(pattern):
                path.unlink()
    (out / "snapshots").mkdir(parents=True, exist_ok=True)


def _advance(run: Run, team: CheckpointedTeam, out: Path) -> None:
    space, medium = run.space, run.system.medium
    constants = {"A": gather(space, medium.A)} | (
        {"density": gather(space, medium.density)} if medium.equation.has_density else {}
    )
    numbers, team.run = {step: k for k, step in enumerate(run.snapshot_steps)}, run
    for step in run:
        if step in numbers:
            data = {"u": gather(space, run.u), **constants}
            with together(team.comm):
                if team.comm.rank == 0 and space.layout:
                    write_vtu(out / snapshot_name(numbers[step]), space.layout, data)
        if step % PAUSE == 0 or step == run.steps:
            team.report("time steps", step, run.steps)
            team.pause()


def _write_reconstruction(
    simulation: Simulation, run: Run, window: list[list[float]], out: Path
) -> None:
    found = reconstruct_run(simulation, run.u, window)
    data = {"fine": found.fine, "coarse": found.coarse}
    on_root(
        simulation.team.comm,
        lambda: write_vtu(out / "reconstruction.vtu", grid_layout(found.axes), data),
    )
