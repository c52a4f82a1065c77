"""Preconditioned conjugate gradients, stopped by an estimate of the error in the energy."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fe_efa.errors import SimulationError
from fe_efa.jit.program import Operation
from fe_efa.jit.storage import Storage
from fe_efa.jit.vectors import combine, sums_of_products
from fe_efa.support.arrays import Array

_MOST_ITERATIONS = 20_000
# The error of the energy is at most r . M⁻¹r over the least eigenvalue of M⁻¹K. Modes much softer
# than the effective medium hold next to none of its energy, so that eigenvalue is taken to be
# this fraction of the ratio between the energy and the uniform medium's.
_SOFTEST = 0.02
_NO_ENERGY = 1e-12  # an energy below this fraction of the uniform medium's counts as zero


@dataclass(frozen=True)
class Minimum:
    """The vector u that minimises an energy, as far as the iteration has found it."""

    u: Array
    iterations: int
    excess: float  # the estimated relative error of the energy, which is too high


class ConjugateGradients:
    """A solver for one symmetric matrix K and any number of loads, on flat vectors of that size.

    `bind_product(u, out)` returns the operation out = K u. `precondition` applies the inverse of
    the K of a uniform medium.
    """

    def __init__(
        self,
        size: int,
        bind_product: Callable[[Array, Array], Operation],
        precondition: Callable[[Array], Array],
    ) -> None:
        self._precondition = precondition
        # `combine` runs over whole registers, so it takes the vectors with their padding of zeros.
        storage = Storage.listed(size)
        u, direction, residual, work = (storage.new(np.dtype(float)) for _ in range(4))
        self._update_u = combine(u, 1.0, direction, 0.0)
        self._update_direction = combine(direction, 0.0, work, 1.0)
        self._update_residual = combine(residual, 1.0, work, 0.0)
        self._dot = np.empty(1)
        self._residual_dot_work = sums_of_products(self._dot, [residual, work], ((0, 1),))
        self._direction_dot_work = sums_of_products(self._dot, [direction, work], ((0, 1),))
        self._vectors = [vector[:size, 0] for vector in (u, direction, residual, work)]
        self._multiply_direction = bind_product(direction[:size, 0], work[:size, 0])

    def minimise(
        self, load: Array, energy: float, uniform_energy: float, accuracy: float
    ) -> Minimum:
        """Minimise energy - 2 load . u + u . K u, to that relative accuracy.

        `uniform_energy` is the energy of the uniform medium under the same mean strain.
        """
        u, direction, residual, work = self._vectors
        u[:] = direction[:] = 0.0
        residual[:] = load
        before = np.inf
        for count in range(_MOST_ITERATIONS):
            if energy < _NO_ENERGY * uniform_energy:
                return Minimum(u.copy(), count, 0.0)
            work[:] = self._precondition(residual)
            self._residual_dot_work(0)
            size = self._dot[0]
            excess = size / energy / (_SOFTEST * energy / uniform_energy)
            if excess <= accuracy:
                return Minimum(u.copy(), count, max(excess, 0.0))
            self._update_direction.arguments.keep = size / before
            self._update_direction(0)  # direction = work + keep direction
            self._multiply_direction(0)  # work = K direction
            self._direction_dot_work(0)
            step = size / self._dot[0]
            self._update_u.arguments.factor = step
            self._update_u(0)  # u += step direction
            self._update_residual.arguments.factor = -step
            self._update_residual(0)  # residual -= step work
            energy -= step * size
            before = size
        raise SimulationError(
            f"a static micro problem has not converged in {_MOST_ITERATIONS} iterations: the "
            "contrast of the medium is too high for the tolerance. Make a void of a phase that is "
            "next to one"
        )
