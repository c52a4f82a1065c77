"""The one time stepper: Newmark's scheme with beta = 0 and gamma = 1/2, that is leap-frog."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fe_efa.support.arrays import Array


@dataclass
class State:
    """u after `step` steps, and one step `before`; at step 0 that is u - dt u_t.

    The first axis runs over the nodes. The macro solver's shape is (nodes, components, shots).
    """

    u: Array
    before: Array
    step: int = 0


class Term:
    """A part of the acceleration: the operator, a source, or the absorbing layer."""

    @property
    def memory(self) -> Mapping[str, Array]:
        """The nodal arrays that it carries from step to step, which a checkpoint must keep."""
        return {}

    def add(self, t: float, u: Array, target: Array, factor: float) -> None:
        """Add this part of the acceleration at the time t, times the factor, to the target."""
        raise NotImplementedError

    def begin_step(self, t: float, u: Array, before: Array, factor: float) -> None:
        """Turn `before` into 2 u - before, and `add` to that; a term may do both in one pass."""
        np.subtract(u, before, out=before)
        before += u
        self.add(t, u, before, factor)


@dataclass(frozen=True)
class Acceleration(Term):
    """A term given by a function (t, u) -> an array that may be overwritten."""

    function: Callable[[float, Array], Array]

    def add(self, t: float, u: Array, target: Array, factor: float) -> None:
        a = self.function(t, u)
        a *= factor
        target += a


def leapfrog(
    terms: Sequence[Term],
    state: State,
    dt: float,
    steps: int,
    damping: Array | None = None,
    constrain: Callable[[float, Array], None] | None = None,
) -> Iterator[State]:
    """Advance the state by u_tt + damping u_t = sum of the terms, until it has made `steps` steps.

    This is the paper's (2.2): without damping, u^{n+1} = 2 u^n - u^{n-1} + dt² a^n, and the first
    step is Taylor's, u^1 = u^0 + dt v^0 + dt² a^0 / 2. `constrain(t, u)` sets Dirichlet values.
    The state is changed in place, and yielded after each step.
    """
    if damping is None:
        damping = np.zeros(0)
    damped = np.flatnonzero(damping)
    friction = (damping[damped] * dt / 2).reshape(-1, *(1,) * (state.u.ndim - 1))
    while state.step < steps:
        t = state.step * dt
        u = state.u
        new = state.before  # whose place it takes
        before = state.before[damped]
        factor = dt**2 if state.step else dt**2 / 2
        terms[0].begin_step(t, u, new, factor)
        for term in terms[1:]:
            term.add(t, u, new, factor)
        if len(damped) and state.step == 0:
            new[damped] -= friction * (u[damped] - before)
        elif len(damped):
            new[damped] = (new[damped] + friction * before) / (1 + friction)
        state.before = u
        state.u = new
        state.step += 1
        if constrain:
            constrain(state.step * dt, state.u)
        yield state


def time_average(
    acceleration: Callable[[float, Array], Array], u: Array, dt: float, weights: Array
) -> tuple[Array, Array]:
    """The sum of weights[n] u^n, and the last u^n, when the acceleration moves u from rest."""
    average = weights[0] * u
    state = State(u.copy(), u.copy())
    for _ in leapfrog([Acceleration(acceleration)], state, dt, len(weights) - 1):
        average += weights[state.step] * state.u
    return average, state.u
