"""Stepping a wave by hand, as in the time loop of a FEniCSx program."""

from typing import Any

from mpi4py import MPI

import numpy as np

from fe_efa.accuracy.mesh_selector import MeshSelector
from fe_efa.errors import InputError
from fe_efa.fenicsx.run import AssembledSystem
from fe_efa.model.problem import WaveProblem
from fe_efa.model.settings import Upscaling
from fe_efa.parallel.ranks import TaskPool
from fe_efa.simulation.callables import with_callables
from fe_efa.simulation.live_data import LiveData
from fe_efa.space.unstructured.functions import in_lagrange_elements
from fe_efa.support.arrays import Array
from fe_efa.upscaling.field import Fields

_STEPS_BETWEEN_CHECKS = 32  # for growth without bound


class Stepper:
    """A problem at its initial values, to be stepped by hand on the back end "dolfinx".

    The constructor upscales the medium and assembles the operator. Between steps you may change
    `u`, `v`, and the DOLFINx constants and functions in sources, boundary values and terms. What
    they hold when `step` is called counts as their value at `time`. Nothing is recorded, and the
    wave's error is not estimated. The constructor and `step` are collective.

    Args:
        problem: What to solve. Any cells or degree that it leaves open are chosen once.
        upscaling: As for `solve`.
        method: As for `solve`.
        field: As for `solve`.
        comm: As for `solve`.

    Attributes:
        u: The solution at `time`, a `dolfinx.fem.Function` that each step overwrites.
        v: The time derivative of u, in the same form.
        time: The time reached.
        dt: The length of a step.
        steps: The number of steps that lead from 0 to `problem.end`. More may be made.
        field: The effective field, as in a `Solution`.

    Example:
        >>> line = fe.Box([[0, 1]], 20)
        >>> stepper = fe.Stepper(fe.WaveProblem(line, fe.Medium(1), 1, degree=4, u="sin(pi*x)"))
        >>> stepper.u.x.array[:] *= 2
        >>> for _ in range(stepper.steps):
        ...     stepper.step()
        >>> print(stepper.time, f"{stepper.u.x.array.min():.3f}")
        1.0 -2.000
    """

    def __init__(
        self,
        problem: WaveProblem,
        upscaling: Upscaling | None = None,
        *,
        method: str = "efa",
        field: Fields | None = None,
        comm: MPI.Comm | None = None,
    ) -> None:
        if not isinstance(problem, WaveProblem) or not isinstance(upscaling, Upscaling | None):
            raise InputError("a Stepper takes a WaveProblem, and then an Upscaling or None")
        problem = with_callables(problem)
        self._comm = comm or getattr(problem.domain, "comm", None) or MPI.COMM_WORLD
        pool = TaskPool(self._comm)
        selector = MeshSelector(problem, upscaling or Upscaling(), method, "dolfinx", pool, field)
        simulation = selector.simulation(selector.first()).upscaled(field)
        effective = simulation.effective_problem()
        system = simulation.assemble()
        assert isinstance(system, AssembledSystem)
        self.field = simulation.fields_as_given
        self._steps = simulation.timing(effective, system).steps
        self._model = system.newmark(effective, self._steps)
        self._watch = system.growth_watch(self._model)
        self._data = LiveData(problem, self._comm)
        self._assembler = system.assembler
        self._u = system.assembler.function("u")
        self._v = system.assembler.function("v")
        self._publish()

    @property
    def u(self) -> Any:
        """The solution at `time`."""
        return self._u

    @property
    def v(self) -> Any:
        """The time derivative of the solution at `time`."""
        return self._v

    @property
    def time(self) -> float:
        """The time reached."""
        return self._model.time

    @property
    def dt(self) -> float:
        """The length of a step."""
        return self._model.dt

    @property
    def steps(self) -> int:
        """The number of steps from 0 to the problem's end."""
        return self._steps

    def step(self) -> None:
        """Advance `u`, `v` and `time` by one step. Collective."""
        model = self._model
        self._data.update(self.time)
        u = self._own_values(self._u)
        v = self._own_values(self._v)
        is_changed = not (np.array_equal(u, model.u) and np.array_equal(v, model.v))
        if self._comm.allreduce(is_changed, MPI.LOR):
            self._restart(u, v)
        else:  # a callable may read anything, so the data are evaluated anew in any case
            model.complete_step()
        with np.errstate(over="ignore", invalid="ignore"):  # which the growth watch reports
            model.step()
        self._publish()
        if model.done % _STEPS_BETWEEN_CHECKS == 0 or model.done == self._steps:
            self._watch.check(model.u, model.before, model.done)

    def as_function(self, degree: int | None = None) -> Any:
        """A copy of `u` in Lagrange elements, as `Solution.as_function` gives it. Collective."""
        return in_lagrange_elements(self._u, degree)

    def _restart(self, u: Array, v: Array) -> None:
        is_finite = bool(np.isfinite(u).all() and np.isfinite(v).all())
        if not self._comm.allreduce(is_finite, MPI.LAND):
            raise InputError(
                f"u or v has been given values that are not finite at t = {self.time:g}"
            )
        self._model.start(self._assembler.made_periodic(u), self._assembler.made_periodic(v))
        self._watch.sizes.clear()  # growth by the user's hand is no instability

    def _own_values(self, function: Any) -> Array:
        return function.x.array[: self._assembler.size].reshape(self._model.u.shape)

    def _publish(self) -> None:
        self._assembler.set(self._u, self._model.u)
        self._assembler.set(self._v, self._model.v)

    def __repr__(self) -> str:
        return f"<Stepper at t = {self.time:g}, after {self._model.done} of {self.steps} steps>"
