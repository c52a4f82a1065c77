"""The energy that the time step conserves, where nothing drives or absorbs the wave.

With v = (u - u⁻) / dt and the inner product of the lumped mass, it is

    E = ½ (v, W v) - ½ (W u, K u⁻).

Leap-frog has K = L and W = 1. Numerov's scheme has K = L + dt² L² / 12, and W = 1 - dt² L / 3 then
makes E the wave's true energy up to the fourth order.
"""

import numpy as np

from fe_efa.jit.program import Program
from fe_efa.jit.storage import Blend
from fe_efa.space.discretisation import Operator
from fe_efa.support.arrays import Array
from fe_efa.wave.system import System


class Energy:
    """Computes the energy E for steps dt of order 2 or 4. Making and calling it are collective."""

    def __init__(self, system: System, operator: Operator, dt: float, order: int) -> None:
        space = system.space
        self._comm = space.comm
        self._operator = operator
        self._dt = dt
        self._order = order
        self._mass = system.energy_weights()
        self._on_all_nodes = operator  # Dirichlet nodes count too, since their values may change
        if space.comm.allreduce(not system.boundaries.free.all()):
            everywhere = np.ones_like(system.boundaries.free)
            self._on_all_nodes = space.operator(system.operator_medium, everywhere, operator.dtype)

    def __call__(self, u: Array, before: Array, is_first: bool) -> float:
        """The energy half a step ago, or at t = 0 if no step has been made."""
        dt = self._dt
        operator = self._operator
        v = (u - before) / dt
        past = u if is_first else before
        twice = self._product(v, v) - self._product(u, _applied(self._on_all_nodes, past))
        if not is_first and self._order == 4:
            Lu = _applied(operator, u)
            L_past = _applied(operator, past)
            twice += dt**2 / 4 * self._product(Lu, L_past) - dt / 3 * self._product(v, Lu - L_past)
            twice += dt**4 / 36 * self._product(Lu, _applied(operator, L_past))
        return self._comm.allreduce(twice) / 2

    def _product(self, first: Array, second: Array) -> float:
        """This rank's share of the inner product of two vectors."""
        storage = self._operator.storage
        return float((self._mass @ (storage.as_nodal(first) * storage.as_nodal(second))).sum())


def _applied(operator: Operator, vector: Array) -> Array:
    target = operator.storage.new(operator.dtype)
    Program(operator.apply(target, vector, vector, Blend(0, 0, 1))).run(0)
    return operator.halo.refreshed(target)
