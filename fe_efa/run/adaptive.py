"""The pipeline of every run: choose settings, prepare, upscale, run, estimate, and refine.

Two things vary. An `Experiment` says what is run: one wave, or the pilot shot of a survey. A `Job`
says where the work is kept: in memory, or in a results folder with checkpoints (`FolderJob`).
"""

from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, Protocol

from fe_efa.accuracy.error_summary import summarise_error, warn_of_error, with_band_error_apart
from fe_efa.accuracy.estimate import Outcome, WaveError, estimate_error
from fe_efa.accuracy.mesh_selector import AutoSettings, MeshSelector
from fe_efa.errors import (
    HeuristicWarning,
    InputError,
    Interrupted,
    SimulationError,
    holding_warnings,
    note,
    warn,
)
from fe_efa.simulation.simulation import Simulation


class Experiment[T](Protocol):
    """The stages that differ between kinds of runs. T is the product of a run. Collective."""

    def prepare(self, auto_settings: AutoSettings) -> Simulation:
        """Mesh the problem with these automatic settings, and check its input."""

    def run(self, simulation: Simulation, auto_settings: AutoSettings) -> tuple[Outcome, T]:
        """Solve the upscaled simulation; return what the error estimate needs, and the product.

        Whatever these two do not refer to is freed before the estimate's comparison run is set up.
        """


@dataclass(frozen=True)
class Job:
    """A problem to be solved in memory, with nothing saved and nothing to resume. Collective."""

    selector: MeshSelector

    def first_settings(self) -> AutoSettings:
        """The automatic settings of the first attempt."""
        with holding_warnings():  # the run will give them again
            return self.selector.first()

    def begin_attempt(self, auto_settings: AutoSettings, held: list[str] | None) -> None:
        """Take note that an attempt begins. `held` collects its warnings, if they are held back."""

    def upscaled(self, simulation: Simulation) -> Simulation:
        """The simulation with its effective fields: any that the user has given, or new ones."""
        return simulation.upscaled(self.selector.stored)


def solve_adaptively[T](
    job: Job, experiment: Experiment[T]
) -> tuple[Simulation, T, dict[str, Any]]:
    """Run the experiment, and again more finely while its error is too large. Collective.

    Only settings that the user has left open are refined. If those include the mesh, warnings are
    held back, and only the last attempt's are given.

    Returns:
        The last attempt's simulation and product, and the summary of its estimated error.
    """
    selector = job.selector
    auto_settings = job.first_settings()
    analysis = None  # of the media in the attempt before
    discarded = 0.0
    while True:
        with holding_warnings() if auto_settings.has_mesh else nullcontext() as held:
            job.begin_attempt(auto_settings, held)
            simulation = experiment.prepare(auto_settings).reusing(analysis)
            simulation = job.upscaled(simulation)
            outcome, product = experiment.run(simulation, auto_settings)
            error = _estimate(simulation, outcome) if selector.problem.estimate else None
        better = error and selector.improved(auto_settings, simulation, error)
        if not (better and error):
            break
        note(f"the wave was off by about {error.total:.1%}, so it is solved again, more finely")
        discarded += sum(simulation.clock.seconds.values())
        auto_settings = better
        analysis = simulation.analysis.mesh_independent()
        del simulation, outcome, product  # before a larger run is set up

    if discarded:
        simulation.clock.seconds["discarded runs"] = discarded
    for message in held or ():
        is_ours = isinstance(message, HeuristicWarning) and message.key in auto_settings.values
        if not (is_ours and error and error.total <= selector.problem.tolerance):
            warn(message)
    if error:
        warn_of_error(error, simulation, auto_settings, "is")
    return simulation, product, summarise_error(error, auto_settings)


def estimate_again(
    simulation: Simulation, outcome: Outcome, auto_settings: AutoSettings
) -> dict[str, Any]:
    """Estimate and summarise the error of a further run with the same settings. Collective."""
    error = _estimate(simulation, outcome)
    if error:
        warn_of_error(error, simulation, auto_settings, "is")
    return summarise_error(error, auto_settings)


def _estimate(simulation: Simulation, outcome: Outcome) -> WaveError | None:
    """The estimated error, or None with a warning: a failure here must not lose a finished run."""
    try:
        with simulation.clock.stage("error estimate"):
            return with_band_error_apart(estimate_error(simulation, outcome), simulation)
    except Interrupted:
        raise
    except (InputError, SimulationError) as error:
        warn(f"the wave's error could not be estimated, since on another mesh {error}")
        return None
