"""What a run in Python is asked for on its way: a callback's state, and the last velocity."""

import math
from functools import cached_property

import numpy as np

from fe_efa.support.arrays import Array
from fe_efa.wave.solver import Run

_ORDER = 6  # of the backward difference that gives the last velocity


class State:
    """A run as it stands, as the `callback` of `solve` sees it at the start and after each step.

    It is always the same object, so keep its values and not the state itself.

    Attributes:
        step: The number of steps done.
        steps: That of all.
        time: The time reached.
        u: A copy of the solution at this rank's nodes (n,), or (n, d) in an elastic medium.
        points: Those nodes (n, d).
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
        """That of all."""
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
        """Those nodes (n, d)."""
        part = self._run.space.partition
        return part.points(np.arange(len(part.nodes.mine)))

    @property
    def energy(self) -> float:
        """That of the wave. Collective."""
        return self._run.energy()

    def __repr__(self) -> str:
        return f"<State at t = {self.time:g}, after {self.step} of {self.steps} steps>"


def velocity_weights(run: Run) -> dict[int, float]:
    """By the number of a step, the weight of its u in the velocity at the run's end."""
    order = min(_ORDER, run.steps)

    def weight(back: int) -> float:
        return (-1) ** back * sum(math.comb(j, back) / j for j in range(1, order + 1)) / run.dt

    return {run.steps - back: weight(back) for back in range(order + 1)}
