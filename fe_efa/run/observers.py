"""The observers of a run in Python: callback, snapshots, final velocity and energy."""

import math
from collections.abc import Callable
from functools import cached_property

from mpi4py import MPI

import numpy as np

from fe_efa.parallel.ranks import collective_errors
from fe_efa.simulation.driver import every_step
from fe_efa.simulation.live_data import LiveData
from fe_efa.support.arrays import Array
from fe_efa.wave.solver import Run

_ORDER = 6  # of the backward difference that gives the final velocity


class State:
    """A run as it stands, as the `callback` of `solve` sees it at the start and after each step.

    Every call gets the same object, so keep its values and not the state itself.

    Attributes:
        step: The number of steps done.
        steps: The number of steps of the whole run.
        time: The time reached.
        u: A copy of the solution at this rank's nodes (n,), or (n, d) in an elastic medium.
        points: The coordinates (n, d) of this rank's nodes.
        energy: ½ ∫ density u_t² + A ∇u·∇u over the mesh, in the form that the time step conserves.
            In non-divergence form the integrand is divided by a, the mean diagonal entry of A.
            If one rank asks for it, all must.

    Example:
        >>> problem = fe.WaveProblem(fe.Box([[0, 1]], 9), fe.Medium(1), 1, degree=4, u="sin(pi*x)")
        >>> heights = []
        >>> solution = fe.solve(problem, callback=lambda state: heights.append(state.u.min()))
        >>> len(heights) == len(solution.times), round(float(heights[-1]), 2)
        (True, -1.0)
    """

    def __init__(self, run: Run) -> None:
        self._run = run

    @property
    def step(self) -> int:
        """The number of steps done."""
        return self._run.step

    @property
    def steps(self) -> int:
        """The number of steps of the whole run."""
        return self._run.steps

    @property
    def time(self) -> float:
        """The time reached."""
        return float(self._run.times[self.step])

    @property
    def u(self) -> Array:
        """A copy of the solution at this rank's nodes."""
        return self._run.u

    @cached_property
    def points(self) -> Array:
        """The coordinates (n, d) of this rank's nodes."""
        part = self._run.space.partition
        return part.points(np.arange(len(part.nodes.mine)))

    @property
    def energy(self) -> float:
        """The energy of the wave, in the form that the time step conserves. Collective."""
        return self._run.energy()

    def __repr__(self) -> str:
        return f"<State at t = {self.time:g}, after {self.step} of {self.steps} steps>"


Callback = Callable[[State], object]


class UserCallback:
    """An observer that calls the user's function, and takes up its changes to the live data."""

    def __init__(self, run: Run, callback: Callback, data: LiveData, comm: MPI.Comm) -> None:
        self.steps = every_step(run)
        self._state = State(run)
        self._callback = callback
        self._data = data
        self._comm = comm

    def observe(self, run: Run) -> None:
        """Call back, and evaluate sources and boundary values anew if need be. Collective."""
        with collective_errors(self._comm):
            self._callback(self._state)
        if self._data.update(self._state.time):
            run.reread_data()


class Snapshots:
    """An observer that keeps u at this rank's nodes, at each of the problem's snapshot times."""

    def __init__(self, run: Run) -> None:
        self.steps = set(run.snapshot_steps)
        self.values: list[Array] = []

    def observe(self, run: Run) -> None:
        """Keep a copy of u."""
        self.values.append(run.u)


class FinalVelocity:
    """An observer that sums up u_t at the end of a run, as a backward difference of u.

    The formula is u_t = (∇ + ∇²/2 + ∇³/3 + ...) u / dt, where ∇u = u(t) - u(t - dt).
    """

    def __init__(self, run: Run) -> None:
        order = min(_ORDER, run.steps)

        def weight(back: int) -> float:
            return (-1) ** back * sum(math.comb(j, back) / j for j in range(1, order + 1)) / run.dt

        self._weights = {run.steps - back: weight(back) for back in range(order + 1)}
        self.steps = self._weights.keys()
        self.values: Array = np.zeros(())  # at this rank's nodes, once the run has finished

    def observe(self, run: Run) -> None:
        """Add this step's term, in the memory of its copy of u."""
        term = run.u
        term *= self._weights[run.step]
        term += self.values
        self.values = term


class EnergyHistory:
    """An observer that keeps the energy of the wave at every step."""

    def __init__(self, run: Run) -> None:
        self.steps = every_step(run)
        self.values: list[float] = []

    def observe(self, run: Run) -> None:
        """Keep the present energy. Collective."""
        self.values.append(run.energy())
