"""Runs of a problem, each on better choices than the last, until one is good enough."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

from fe_efa.accuracy.estimate import Outcome, WaveError, estimate_error
from fe_efa.accuracy.mesh_selector import Choice, Chooser
from fe_efa.accuracy.verdict import summary_of, warn_of_error, with_band_apart
from fe_efa.errors import (
    Doubt,
    InputError,
    Interrupted,
    SimulationError,
    holding_warnings,
    note,
    warn,
)
from fe_efa.simulation.simulation import Simulation

# Runs with a choice, whose warnings are held in a list if it may not be the last.
type Attempt[T] = Callable[[Choice, list[str] | None], tuple[Simulation, Outcome, T]]


def in_rounds[T](
    chooser: Chooser, attempt: Attempt[T], choice: Choice | None = None
) -> tuple[Simulation, T, dict[str, Any]]:
    """The last attempt's simulation and product, and what a summary says of its error.

    The chooser makes the first choice, unless that is given. Collective.
    """
    if choice is None:
        with holding_warnings():  # the run will give them again
            choice = chooser.first()
    discarded = 0.0
    while True:
        with holding_warnings() if choice.has_mesh else nullcontext() as held:
            simulation, outcome, product = attempt(choice, held)
            error = _estimate(simulation, outcome) if chooser.problem.estimate else None
        better = error and chooser.improved(choice, simulation, error)
        if not (better and error):
            break
        note(f"the wave was off by about {error.total:.1%}, so it is solved again, more finely")
        discarded += sum(simulation.clock.seconds.values())
        choice = better
        del simulation, outcome, product  # before a larger run is set up

    if discarded:
        simulation.clock.seconds["discarded runs"] = discarded
    for message in held or ():
        is_ours = isinstance(message, Doubt) and message.key in choice.values
        if not (is_ours and error and error.total <= chooser.problem.tolerance):
            warn(message)
    if error:
        warn_of_error(error, simulation, choice, "is")
    return simulation, product, summary_of(error, choice)


def judged_anew(simulation: Simulation, outcome: Outcome, choice: Choice) -> dict[str, Any]:
    """What a summary says of the error of a further run with the same choice. Collective."""
    error = _estimate(simulation, outcome)
    if error:
        warn_of_error(error, simulation, choice, "is")
    return summary_of(error, choice)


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
