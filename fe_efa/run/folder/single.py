"""A case without shots, run into its folder."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fe_efa.accuracy.estimate import Outcome
from fe_efa.accuracy.mesh_selector import AutoSettings
from fe_efa.io.write.exports import write_segy
from fe_efa.io.write.stored_results import write_records
from fe_efa.io.write.vtk import write_vtu
from fe_efa.micro.wave.reconstruction import Window
from fe_efa.numerics.mesh_layout import grid_layout
from fe_efa.parallel.ranks import on_root
from fe_efa.results.records import NO_NODES, Results
from fe_efa.run.adaptive import solve_adaptively
from fe_efa.run.folder.job import FolderJob
from fe_efa.run.folder.nodal_files import SnapshotWriter, write_maps, write_mesh_of
from fe_efa.run.summary import results_of
from fe_efa.run.window import prepare_window, require_window
from fe_efa.simulation.driver import Checkpoints, Progress, drive
from fe_efa.simulation.simulation import Simulation
from fe_efa.wave.solver import Run

_Product = tuple[Results, Callable[[], None]]  # results, and a function that writes their mesh


def run_once(job: FolderJob) -> dict[str, Any]:
    """Run a case without shots, write its results, and return their summary. Collective."""
    _, (results, write_mesh), error_summary = solve_adaptively(job, _WaveInFolder(job))
    summary = error_summary | results.summary | job.about
    write_mesh()
    on_root(job.pool.comm, lambda: write_records(job.folder, replace(results, summary=summary)))
    return summary


@dataclass(frozen=True)
class _WaveInFolder:
    """The `Experiment` of a case without shots.

    Each attempt writes all files but the mesh and the records, which mark the run as finished.
    """

    job: FolderJob

    def prepare(self, auto_settings: AutoSettings) -> Simulation:
        simulation = self.job.selector.simulation(auto_settings)
        if window := self.job.case.tables.output.window:
            require_window(simulation, window)
        return simulation

    def run(self, simulation: Simulation, auto_settings: AutoSettings) -> tuple[Outcome, _Product]:
        job = self.job
        run, results = self._run_and_write(simulation)
        problem, _ = auto_settings.applied(job.case.problem, job.case.upscaling)
        if problem.estimate:
            job.pool.release_run()
        medium = run.system.medium.nodal
        write_mesh = partial(write_mesh_of, job.pool.comm, run.space, medium, results, job.folder)
        outcome = Outcome(problem, run.timing, results.traces, run.u, run.system.typical_speed)
        return outcome, (results, write_mesh)

    def _run_and_write(self, simulation: Simulation) -> tuple[Run, Results]:
        """Run from the start or from the checkpoint, and write snapshots, maps and exports."""
        job = self.job
        pool, out, output, clock = job.pool, job.folder, job.case.tables.output, simulation.clock
        run = simulation.start(pool.timing)
        if pool.state:
            pool.restore(run)
        window = None
        if output.window:
            with clock.stage("output"):
                window = prepare_window(simulation, output.window)
        if not pool.state:
            job.begin_output(simulation)
        pool.run = run
        snapshots = SnapshotWriter(pool.comm, run.snapshot_steps, [out], clock)
        drive(run, [snapshots, Progress(pool, "time steps"), Checkpoints(pool, clock)], clock)
        with clock.stage("output"):
            if window:
                _write_reconstruction(window, run, out, pool.comm)
            write_maps(pool.comm, run, out)
            results = results_of(simulation, run, NO_NODES)
            if output.segy:
                on_root(pool.comm, lambda: write_segy(results, out / "traces.sgy"))
        return run, results


def _write_reconstruction(window: Window, run: Run, out: Path, comm: MPI.Comm) -> None:
    found = window.reconstruct(run.u)
    data = {"fine": found.fine, "coarse": found.coarse}
    on_root(comm, lambda: write_vtu(out / "reconstruction.vtu", grid_layout(found.axes), data))
