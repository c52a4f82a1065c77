"""Newmark's scheme with beta = 0 and gamma = 1/2, that is leap-frog, as the paper has it.

Micro problems take it as it stands. The macro solver's is in `wave/scheme.py`.
"""

from collections.abc import Callable, Iterator

from fe_efa.support.arrays import Array

Acceleration = Callable[[float, Array], Array]  # of t and u; its result may be overwritten


def leapfrog(
    acceleration: Acceleration, u: Array, v: Array | float, dt: float, steps: int
) -> Iterator[Array]:
    """u after each of the steps, from the values u and the velocities v. The array is reused.

    This is the paper's (2.2): u^{n+1} = 2 u^n - u^{n-1} + dt² a^n. The first step is Taylor's,
    u^1 = u^0 + dt v^0 + dt² a^0 / 2.
    """
    u = u.copy()
    change = dt * v + 0 * u  # u^{n+1} - u^n, once the acceleration is added
    for step in range(steps):
        a = acceleration(step * dt, u)
        a *= dt**2 if step else dt**2 / 2
        change += a
        u += change
        yield u


def time_average(
    acceleration: Acceleration, u: Array, dt: float, weights: Array
) -> tuple[Array, Array]:
    """The sum of weights[n] u^n, and the last u^n, when the acceleration moves u from rest."""
    average = weights[0] * u
    last = u
    for weight, last in zip(weights[1:], leapfrog(acceleration, u, 0.0, dt, len(weights) - 1)):
        average += weight * last
    return average, last
