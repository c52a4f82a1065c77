"""The one time loop: `drive` steps a `Run` to its end, and shows it to observers on the way.

Whatever is done between time steps is an `Observer`. Those that every kind of run uses are here.
Others lie beside the code that needs their results, as in `run/observers.py`.
"""

import itertools
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from fe_efa.parallel.ranks import TaskPool
from fe_efa.support.stopwatch import Stopwatch
from fe_efa.wave.solver import Run


class Observer(Protocol):
    """Something that looks at a run between its time steps."""

    @property
    def steps(self) -> Collection[int] | None:
        """The numbers of the steps after which to call `observe`; 0 is the initial state.

        None asks for no stop, and means wherever the run stops anyway: at its start, at its end,
        and at least about once a second.
        """

    def observe(self, run: Run) -> None:
        """Look at the run, which has done `run.step` steps. Called on all ranks together."""


def drive(
    run: Run,
    observers: Sequence[Observer] = (),
    clock: Stopwatch | None = None,
    is_interrupted: Callable[[], bool] = lambda: False,
) -> bool:
    """Step the run to its end, and call each observer at the steps that it wants. Collective.

    Args:
        run: A run at its start, or restored from a checkpoint.
        observers: Observers of the same step are called in this order.
        clock: If given, its stage "time stepping" gets the time of the steps alone.
        is_interrupted: Asked at each stop, before the observers. All ranks must answer alike.

    Returns:
        True if the run has finished, and False if it was interrupted.
    """
    schedule = [(observer, observer.steps) for observer in observers]
    stops = run.stops(itertools.chain.from_iterable(steps or () for _, steps in schedule))
    for step in clock.timed("time stepping", stops) if clock else stops:
        if is_interrupted():
            return False
        for observer, steps in schedule:
            if steps is None or step in steps:
                observer.observe(run)
    return True


def every_step(run: Run) -> range:
    """The `steps` of an observer that must see the initial state and every later one."""
    return range(run.steps + 1)


@dataclass(frozen=True)
class Progress:
    """An observer that reports the number of steps done, under the name of a stage."""

    pool: TaskPool
    stage: str
    steps = None

    def observe(self, run: Run) -> None:
        """Report the steps done so far."""
        self.pool.report(self.stage, run.step, run.steps)


@dataclass(frozen=True)
class Checkpoints:
    """An observer that lets a task pool write its checkpoint, and answer a signal to stop."""

    pool: TaskPool
    clock: Stopwatch = field(default_factory=Stopwatch)  # whose stage "output" gets the time
    steps = None

    def observe(self, run: Run) -> None:
        """Write a checkpoint if one is due; raise `Interrupted` after a signal. Collective."""
        with self.clock.stage("output"):
            self.pool.pause()
