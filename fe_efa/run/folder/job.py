"""The job of a case that is run into a results folder, be it a single run or a survey."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fe_efa import __version__
from fe_efa.accuracy.mesh_selector import AutoSettings, MeshSelector
from fe_efa.errors import warn
from fe_efa.io.read.case import Case
from fe_efa.io.write import destination
from fe_efa.io.write.stored_fields import load_field, save_field
from fe_efa.parallel.ranks import collective_errors, on_root
from fe_efa.run.adaptive import Job
from fe_efa.run.folder.checkpoints import CheckpointedPool
from fe_efa.run.shots import with_shots
from fe_efa.simulation.checks import mistakes
from fe_efa.simulation.simulation import Simulation
from fe_efa.upscaling.field import EffectiveField, by_group


@dataclass(frozen=True)
class FolderJob(Job):
    """A `Job` that writes to a folder, and resumes from its checkpoint. Methods are collective."""

    case: Case
    folder: Path
    pool: CheckpointedPool
    warnings: list[str]  # the warnings that have been shown so far

    @classmethod
    def of(
        cls, case: Case, out: Path, method: str, backend: str, pool: CheckpointedPool
    ) -> "FolderJob":
        """The job that runs the case by this method and back end into the folder `out`."""
        folder = on_root(pool.comm, lambda: destination.workplace(out, has_begun=bool(pool.state)))
        stored = _load_fields(case.tables.upscaling.field, pool) or None
        problem = with_shots(case.problem, case.shots) if case.shots else case.problem
        selector = MeshSelector(problem, case.upscaling, method, backend, pool, stored)
        return cls(selector, case, folder, pool, pool.warnings)

    def first_settings(self) -> AutoSettings:
        """The automatic settings in the checkpoint, or else those of a first attempt."""
        return self.pool.auto_settings or super().first_settings()

    def begin_attempt(self, auto_settings: AutoSettings, held: list[str] | None) -> None:
        """Make checkpoints store these settings, and any warnings that are `held` back."""
        pool = self.pool
        if pool.auto_settings not in (None, auto_settings):  # refined, so the run starts afresh
            pool.state = {}
        pool.auto_settings = auto_settings
        pool.warnings = self.warnings if held is None else held

    def upscaled(self, simulation: Simulation) -> Simulation:
        """The simulation with its effective fields.

        A resumed time loop takes the fields that it began with from the folder, since a later
        release might compute slightly different ones.
        """
        pool = self.pool
        is_saved = on_root(pool.comm, (self.folder / "effective.npz").exists)
        if self.selector.stored or not (pool.state and is_saved):
            return super().upscaled(simulation)
        fields = _load_fields(self.folder, pool)
        if pool.earlier_warnings is None:
            for field in fields.values():
                mistakes.warn_if_inaccurate(field, simulation.settings)
        for message in pool.earlier_warnings or ():
            warn(message)
        return simulation.with_fields(fields)

    def begin_output(self, simulation: Simulation) -> None:
        """Clear the folder, now that the input has proved good, and save the effective fields."""
        pool = self.pool
        on_root(pool.comm, lambda: destination.clear(self.case, self.folder))
        pool.save()
        if simulation.fields and not destination.reads_own_field(self.case, pool.path.parent):
            save_field(simulation.fields, self.folder / "effective.npz", pool.comm)

    @property
    def about(self) -> dict[str, Any]:
        """The summary's entries for the version, the warnings, the case and its fingerprints."""
        return {
            "version": __version__,
            "warnings": self.warnings,
            "case": self.case.resolved,
            "fingerprints": self.pool.fingerprints,
        }


def _load_fields(path: str | Path | None, pool: CheckpointedPool) -> dict[str, EffectiveField]:
    if path is None:
        return {}
    with collective_errors(pool.comm):
        return by_group(load_field(path))
