"""The energy that the time step conserves, where nothing drives or absorbs the wave.

With v = (u - u⁻) / dt and the inner product of the lumped mass, it is

    E = ½ (v, W v) - ½ (W u, K u⁻).

Leap-frog has K = L and W = 1. Numerov's scheme has K = L + dt² L² / 12, and W = 1 - dt² L / 3 then
makes E the wave's true energy up to the fourth order.
"""

import numpy as np

from fe_efa.discrete import Engine
from fe_efa.errors import warn
from fe_efa.support.arrays import Array
from fe_efa.sweeps.program import Program
from fe_efa.sweeps.storage import Blend
from fe_efa.wave.solver import Run


class Energy:
    """That of a run without shots. Making it and calling it are collective."""

    def __init__(self, run: Run) -> None:
        system = run.system
        space = run.space
        medium = system.medium
        if not system.symmetric:
            warn("u_tt = A:D²u conserves no energy unless A is a(x) times a constant matrix")
        hidden = medium.equation.hidden_mass(medium.nodal.samples.trace / len(space.bounds))
        mass = space.mass * space.is_master * medium.density * hidden
        self._run = run
        self._mass = np.broadcast_to(mass, space.shape).ravel()
        self._with_walls = system.engine  # whose nodes count, since they may be moved
        if space.comm.allreduce(not system.boundaries.free.all()):
            everywhere = np.ones_like(system.boundaries.free)
            self._with_walls = space.engine(medium, everywhere, system.engine.dtype)

    def __call__(self) -> float:
        """Its present value: at first that at t = 0, and then that of half a step ago."""
        run = self._run
        dt = run.dt
        u, before = run.now_and_before()
        v = (u - before) / dt
        past = before if run.step else u
        twice = self._product(v, v) - self._product(u, _applied(self._with_walls, past))
        if run.step and run.timing.order == 4:
            engine = run.system.engine
            Lu = _applied(engine, u)
            L_past = _applied(engine, past)
            twice += dt**2 / 4 * self._product(Lu, L_past) - dt / 3 * self._product(v, Lu - L_past)
            twice += dt**4 / 36 * self._product(Lu, _applied(engine, L_past))
        return run.space.comm.allreduce(twice) / 2

    def _product(self, first: Array, second: Array) -> float:
        """This rank's share of that of two vectors."""
        values = self._run.as_nodal(first) * self._run.as_nodal(second)
        return float((self._mass @ values).sum())


def _applied(engine: Engine, vector: Array) -> Array:
    target = engine.storage.new(engine.dtype)
    Program(engine.sweep(target, vector, vector, Blend(0, 0, 1))).run(0)
    return engine.halo.refreshed(target)
