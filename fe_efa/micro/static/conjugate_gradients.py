"""Conjugate gradients, as the descent of an energy."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fe_efa.errors import SimulationError
from fe_efa.micro.static.edge_product import combine, dot
from fe_efa.support.arrays import Array

_MOST_ITERATIONS = 20_000
# The error of the energy is at most r . M⁻¹r over the least eigenvalue of M⁻¹K. Modes much softer
# than the effective medium hold next to none of its energy, so this share of it stands for that.
_SOFTEST = 0.02
_LIMP = 1e-12  # the share of a uniform medium's energy below which nothing holds


@dataclass(frozen=True)
class Minimum:
    """Where an energy is least."""

    u: Array
    iterations: int
    excess: float  # the share by which it may be too high there


def descend(
    apply: Callable[[Array, Array], float],
    precondition: Callable[[Array], Array],
    residual: Array,
    energy: float,
    uniform_energy: float,
    accuracy: float,
) -> Minimum:
    """The least of energy - 2 residual . u + u . K u, to that accuracy. Vectors have one axis.

    `apply(u, out)` sets out = K u and gives u . K u. The preconditioner inverts the K of a uniform
    medium, which has the `uniform_energy` under the same load.
    """
    u, direction, image = (np.zeros_like(residual) for _ in range(3))
    before = np.inf
    for count in range(_MOST_ITERATIONS):
        if energy < _LIMP * uniform_energy:
            return Minimum(u, count, 0.0)
        preconditioned = precondition(residual)
        size = dot(residual, preconditioned)
        excess = size / energy / (_SOFTEST * energy / uniform_energy)
        if excess <= accuracy:
            return Minimum(u, count, max(excess, 0.0))
        combine(direction, size / before, 1.0, preconditioned)
        step = size / apply(direction, image)
        combine(u, 1.0, step, direction)
        combine(residual, 1.0, -step, image)
        energy -= step * size
        before = size
    raise SimulationError(
        f"a static micro problem has not converged in {_MOST_ITERATIONS} iterations: the contrast "
        "of the medium is too high for the tolerance. Make a void of a phase that is next to one"
    )
