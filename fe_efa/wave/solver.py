"""`Run`, the time integration of a wave problem, with the interface that every back end offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from fe_efa.model.problem import WaveProblem
from fe_efa.support.arrays import Array
from fe_efa.wave.growth import BY_DISPERSION, GrowthWatch
from fe_efa.wave.recording import Maps
from fe_efa.wave.scheme import Term
from fe_efa.wave.stability import Timing
from fe_efa.wave.state import NamedState, stored_arrays

if TYPE_CHECKING:
    from fe_efa.wave.system import System

# The number of steps between two checks for growth. If only an overflow can occur, small meshes
# take more than the fewest: as many as make _UPDATES_BETWEEN_CHECKS node updates, up to the most.
_FEWEST_BETWEEN_CHECKS = 32
_MOST_BETWEEN_CHECKS = 256
_UPDATES_BETWEEN_CHECKS = 2**25
_UPDATES_BETWEEN_STOPS = 2**22  # on a rank, so that a signal is answered well within a second


class Run(ABC):
    """One time integration of a problem on its `System`. All methods are collective.

    `System.start` makes a run. If it is given shots, the run holds one solution for each, driven by
    that shot's source and by the problem's own sources.
    """

    maps: Maps | None
    terms: Sequence[Term] = ()  # of the acceleration, beside L u
    _watch: GrowthWatch

    def __init__(self, problem: WaveProblem, system: "System", timing: Timing) -> None:
        self.problem = problem
        self.system = system
        self.space = system.space
        self.timing = timing
        self.steps = timing.steps
        self.step = 0  # the number of steps done
        self.dt = problem.end / timing.steps
        self.times = np.linspace(0.0, problem.end, self.steps + 1)

    @property
    def u(self) -> Array:
        """A copy of the nodal values, (n,) or (n, components), of a run without shots."""
        return self.u_of(0)

    def maps_of(self, shot: int = 0) -> dict[str, Array]:
        """The nodal maps "peak" and "rms" of a finished shot; none unless `problem.maps` is set."""
        if not self.maps:
            return {}
        return self.maps.finished(self.u_of(shot), self.steps, shot)

    @property
    def snapshot_steps(self) -> list[int]:
        """The steps nearest to the problem's snapshot times, and the last step."""
        return sorted({round(t / self.dt) for t in self.problem.snapshot_times} | {self.steps})

    def stops(self, wanted: Iterable[int] = ()) -> Iterator[int]:
        """Run to the end, and yield the number of steps done at each stop.

        The run stops at its present step, at the `wanted` steps, and often enough in between for
        the caller to answer a signal. It raises if the solution grows without bound.
        """
        checks = range(self._between_checks, self.steps, self._between_checks)
        brief = math.ceil(_UPDATES_BETWEEN_STOPS * self.space.comm.size / self.space.size)
        between = range(brief, self.steps, brief) if brief < self._between_checks / 2 else ()
        yield self.step
        for stop in sorted({*checks, *between, *wanted, self.steps}):
            if stop <= self.step:
                continue
            self._advance_to(stop)
            self.step = stop
            if stop in checks or stop == self.steps:
                self._watch.check(*self.now_and_before(), stop)
            if stop == self.steps:
                self._warn_at_the_end()
            yield stop

    def finish(self) -> None:
        """Run to the end."""
        for _ in self.stops():
            pass

    def state(self) -> dict[str, NamedState]:
        """The state of the solution, the terms and the maps, by the names of a checkpoint's arrays.

        With the traces, this is all that a run without shots needs in order to continue.
        """
        states = [
            ("solution", NamedState.at_nodes(self.space, self._solution_at, self._restore_solution))
        ]
        for term in self.terms:
            states += term.state().items()
        if self.maps:
            states += self.maps.state(self.space).items()
        return stored_arrays(states)

    def restore(self, traces: Array, read: Callable[[str, NamedState], Array]) -> None:
        """Continue a run without shots from the step at which its `traces` end.

        `read(name, state)` gives the rows that this rank needs of each array of `Run.state`.
        """
        self.step = len(traces) - 1
        self._restore_traces(traces)
        for name, state in self.state().items():
            state.restore(read(name, state))

    @property
    def _between_checks(self) -> int:
        if self._watch.cause not in (None, BY_DISPERSION):
            return _FEWEST_BETWEEN_CHECKS
        steps = math.ceil(_UPDATES_BETWEEN_CHECKS / self.space.size)
        return min(max(steps, _FEWEST_BETWEEN_CHECKS), _MOST_BETWEEN_CHECKS)

    def _warn_at_the_end(self) -> None:  # noqa: B027
        """Give the back end's warnings about the finished solution, if it has any."""

    @abstractmethod
    def _advance_to(self, stop: int) -> None:
        """Make steps until `stop` of them are done."""

    @abstractmethod
    def u_of(self, shot: int) -> Array:
        """A copy of the nodal values of u in one shot: (n,) or (n, components)."""

    @abstractmethod
    def now_and_before(self) -> tuple[Array, Array]:
        """The back end's vectors of u now and one step ago; at t = 0 the second is u - dt u_t."""

    @abstractmethod
    def traces(self) -> Array:
        """u at the receivers: (shots, steps done + 1, receivers), then an axis for components.

        A scalar u has no such last axis.
        """

    @abstractmethod
    def energy(self) -> float:
        """The discrete energy that the scheme conserves: at t = 0, and later half a step ago."""

    @abstractmethod
    def reread_data(self) -> None:
        """Evaluate sources and boundary values again, after a callback may have changed them."""

    @abstractmethod
    def _solution_at(self, nodes: Array) -> Array:
        """The components of u, and then of its velocity half a step ago, at some of the nodes.

        Not collective.
        """

    @abstractmethod
    def _restore_solution(self, rows: Array) -> None:
        """Set the solution at the present step from the rows of `_solution_at` for all nodes."""

    @abstractmethod
    def _restore_traces(self, traces: Array) -> None:
        """Replace the recorded traces by those of the steps done so far."""
