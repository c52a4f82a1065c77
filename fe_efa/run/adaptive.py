"""Runs of a problem, each on better choices than the last, until one is good enough."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

from fe_efa.accuracy.estimate import Outcome, WaveError, estimate_error
from fe_efa.accuracy.mesh_selector import AutoSettings, MeshSelector
from fe_efa.accuracy.verdict import summary_of, warn_of_error, with_band_apart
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

# Runs with a choice, whose warnings are held in a list if it may not be the last.
type Attempt[T] = Callable[[AutoSettings, list[str] | None], tuple[Simulation, Outcome, T]]


def solve_adaptively[T](
    selector: MeshSelector, attempt: Attempt[T], auto_settings: AutoSettings | None = None
) -> tuple[Simulation, T, dict[str, Any]]:
    """The last attempt's simulation and product, and what a summary says of its error.

    The chooser makes the first choice, unless that is given. Collective.
    """
    if auto_settings is None:
        with holding_warnings():  # the run will give them again
            auto_settings = selector.first()
    discarded = 0.0
    while True:
        with holding_warnings() if auto_settings.has_mesh else nullcontext() as held:
            simulation, outcome, product = attempt(auto_settings, held)
            error = _estimate(simulation, outcome) if selector.problem.estimate else None
        better = error and selector.improved(auto_settings, simulation, error)
        if not (better and error):
            break
        note(f"the wave was off by about {error.total:.1%}, so it is solved again, more finely")
        discarded += sum(simulation.clock.seconds.values())
        auto_settings = better
        del simulation, outcome, product  # before a larger run is set up

    if discarded:
        simulation.clock.seconds["discarded runs"] = discarded
    for message in held or ():
        is_ours = isinstance(message, HeuristicWarning) and message.key in auto_settings.values
        if not (is_ours and error and error.total <= selector.problem.tolerance):
            warn(message)
    if error:
        warn_of_error(error, simulation, auto_settings, "is")
    return simulation, product, summary_of(error, auto_settings)


def judged_anew(
    simulation: Simulation, outcome: Outcome, auto_settings: AutoSettings
) -> dict[str, Any]:
    """What a summary says of the error of a further run with the same choice. Collective."""
    error = _estimate(simulation, outcome)
    if error:
        warn_of_error(error, simulation, auto_settings, "is")
    return summary_of(error, auto_settings)


def _estimate(simulation: Simulation, outcome: Outcome) -> WaveError | None:
    """The run is whole by now, so a failure here is none of the run."""
    try:
        with simulation.clock.stage("error estimate"):
            return with_band_apart(estimate_error(simulation, outcome), simulation)
    except Interrupted:
        raise
    except (InputError, SimulationError) as error:
        warn(f"the wave's error could not be estimated, since on another mesh {error}")
        return None
