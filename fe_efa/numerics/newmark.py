"""Newmark's scheme with beta = 0 and gamma = 1/2, that is leap-frog, as the paper has it.

Micro problems use this module. The macro solver's time scheme is in `wave/scheme.py`.
"""

from collections.abc import Callable, Iterator

from fe_efa.support.arrays import Array

Acceleration = Callable[[float, Array], Array]  # a(t, u); the caller may overwrite the result


def leapfrog(
    acceleration: Acceleration, u: Array, v: Array | float, dt: float, steps: int
) -> Iterator[Array]:
    """Yield u after each step, from the initial values u and velocities v. The array is reused.

    This is the paper's (2.2): u^{n+1} = 2 u^n - u^{n-1} + dt² a^n. The first step is Taylor's, u^1
    = u^0 + dt v^0 + dt² a^0 / 2.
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
    """The sum of weights[n] u^n, and the last u^n, for leap-frog from u^0 = u at rest."""
    average = weights[0] * u
    last = u
    for weight, last in zip(weights[1:], leapfrog(acceleration, u, 0.0, dt, len(weights) - 1)):
        average += weight * last
    return average, last
