"""The explicit time loop: Newmark's scheme with beta = 0 and gamma = 1/2, that is leap-frog."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from fe_efa.support.arrays import Array

Acceleration = Callable[[float, Array], Array]  # (t, u) -> an array that the loop may overwrite


@dataclass
class State:
    """u after `step` steps, and the velocity half a step earlier (at step 0, the initial one)."""

    u: Array
    v: Array
    step: int = 0


def leapfrog(
    acceleration: Acceleration,
    state: State,
    dt: float,
    steps: int,
    damping: Array | None = None,
    constrain: Callable[[float, Array], None] | None = None,
) -> Iterator[State]:
    """Advance u_tt + damping u_t = acceleration(t, u) in place, yielding after each step.

    Without damping, u^{n+1} = 2 u^n - u^{n-1} + dt^2 a^n, and the first step is Taylor's,
    u^1 = u^0 + dt v^0 + dt^2 a^0 / 2. `constrain(t, u)` sets Dirichlet values.
    """
    friction = np.zeros(1) if damping is None else damping * (dt / 2)
    keep, gain = (1 - friction) / (1 + friction), dt / (1 + friction)
    while state.step < steps:
        a = acceleration(state.step * dt, state.u)
        if state.step == 0:
            state.v += dt / 2 * a - friction * state.v
        else:
            if damping is not None:
                state.v *= keep
            a *= gain
            state.v += a
        state.u += np.multiply(state.v, dt, out=a)
        state.step += 1
        if constrain:
            constrain(state.step * dt, state.u)
        yield state


def time_average(
    acceleration: Acceleration, u: Array, dt: float, weights: Array
) -> tuple[Array, Array]:
    """The sum of weights[n] u^n, and the last u^n, for a solution that starts from u at rest."""
    average = weights[0] * u
    for state in leapfrog(acceleration, State(u.copy(), np.zeros_like(u)), dt, len(weights) - 1):
        average += weights[state.step] * state.u
    return average, state.u
