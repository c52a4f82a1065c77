"""The `System` and the `Run` of the back end `dolfinx`, which drive its macro model `Newmark`."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fe_efa.fenicsx.macro import Newmark, by_node, right_hand_side, stable_step
from fe_efa.fenicsx.operator import Assembler, Linear, as_function
from fe_efa.fenicsx.terms import UserTerms
from fe_efa.jit.storage import Storage
from fe_efa.model.problem import Source, WaveProblem, receivers_in
from fe_efa.parallel.messages import summed
from fe_efa.parallel.ranks import collective_errors
from fe_efa.space.discretisation import Discretisation, MeshMedium
from fe_efa.space.unstructured.mesh_space import MeshSpace
from fe_efa.support import limits
from fe_efa.support.arrays import Array
from fe_efa.wave.growth import GrowthWatch
from fe_efa.wave.probes import probe
from fe_efa.wave.recording import Maps
from fe_efa.wave.solver import Run
from fe_efa.wave.stability import Timing
from fe_efa.wave.system import System
from fe_efa.wave.terms.boundaries import Boundaries

_BY_TERMS = "the problem's terms feed it, or have become too stiff: try a shorter step"


@dataclass(frozen=True)
class AssembledSystem(System):
    """A `System` whose operator is a PETSc matrix."""

    highest_order = 2

    assembler: Assembler
    L: Linear  # the operator, at all nodes, including those with a Dirichlet condition
    terms: UserTerms | None

    @classmethod
    def of(
        cls,
        problem: WaveProblem,
        space: Discretisation,
        medium: MeshMedium,
        operator_medium: MeshMedium,
        boundaries: Boundaries,
    ) -> "AssembledSystem":
        assert isinstance(space, MeshSpace)
        equation = operator_medium.equation
        density = operator_medium.density
        assembler = Assembler(space, equation.components(space.dim))
        L = as_function(
            assembler.wave_operator(equation, operator_medium.at_quadrature_points, density)
        )
        terms = None
        by_u: list[Linear] = []
        by_v: list[Linear] = []
        if problem.terms:
            terms = UserTerms(problem, assembler, medium.density)
            by_u, by_v = terms.jacobians(*_initial_values(problem, space, assembler.components))
        mass = space.mass * density * equation.implicit_mass(operator_medium.nodal.samples.trace)
        weights = by_node(mass * boundaries.free, len(mass), assembler.components)
        limit = stable_step([L, *by_u], by_v, space, weights)
        return cls(space, medium, operator_medium, boundaries, limit, assembler, L, terms)

    def newmark(self, problem: WaveProblem, steps: int) -> Newmark:
        """The macro model at the problem's initial values, for that many steps. Collective."""
        force = right_hand_side(problem, self.space, self.medium.density, self.components)
        model = Newmark(self.L, force, self.terms, self.boundaries, problem.end, steps)
        model.start(*_initial_values(problem, self.space, self.components))
        return model

    def growth_watch(self, model: Newmark) -> GrowthWatch:
        """The check that stops the model if it grows without bound, on arrays like `model.u`."""
        cause = self.cause_of_growth(model.dt, order=2)

        def largest_force(step: int, shots: int) -> Array:
            return np.full(shots, np.abs(model.force(model.time)).max(initial=0.0))

        def nodes(u: Array) -> Array:
            return u.T[..., None]

        watch = GrowthWatch(
            self.space.comm, nodes, self.boundaries.free, largest_force, model.dt, cause
        )
        if self.terms:  # a user's terms may be meant to make the solution grow
            return replace(watch, cause=None, cause_of_overflow=_BY_TERMS)
        return watch

    def seconds_per_application(self) -> float:
        u = np.zeros(self.assembler.size)
        start = time.perf_counter()
        for _ in range(20):
            self.L(u)
        return (time.perf_counter() - start) / 10  # the rest of a step takes as long again

    def start(
        self, problem: WaveProblem, timing: Timing, shots: Sequence[Source] = ()
    ) -> "NewmarkRun":
        if shots:
            [shot] = shots
            receivers = receivers_in(problem, shot)
            problem = replace(problem, sources=[*problem.sources, shot], receivers=receivers)
        return NewmarkRun(problem, self, timing)


def _initial_values(
    problem: WaveProblem, space: Discretisation, components: int
) -> tuple[Array, Array]:
    """u and u_t at t = 0, each as an array (nodes, components). Collective."""
    with collective_errors(space.comm):
        u, v = problem.initial_values(space.coordinates)
    [nodes] = space.shape
    return by_node(u, nodes, components), by_node(v, nodes, components)


class NewmarkRun(Run):
    """A `Run` of the macro model on DOLFINx, for one shot."""

    system: AssembledSystem

    def __init__(self, problem: WaveProblem, system: AssembledSystem, timing: Timing) -> None:
        super().__init__(problem, system, timing)
        self._model = system.newmark(problem, timing.steps)
        self._watch = system.growth_watch(self._model)
        self._at_receivers = probe(self.space, problem.receivers, "receiver")
        shape = (timing.steps + 1, len(problem.receivers), system.components)
        limits.require_memory(16 * math.prod(shape), "the traces", "use fewer receivers or steps")
        self._traces = np.zeros(shape)  # this rank's share
        self._record()
        self.maps = None
        if problem.maps:
            self.maps = Maps(Storage.listed(len(self._model.u)), np.dtype(float), width=1)
            self.maps.count(self._model.u, weight=0.5)

    def _advance_to(self, stop: int) -> None:
        with np.errstate(over="ignore", invalid="ignore"):  # the growth watch reports these
            while self._model.done < stop:
                self._model.step()
                self._record()
                if self.maps:
                    self.maps.count(self._model.u)

    def _record(self) -> None:
        self._traces[self._model.done] = self._at_receivers @ self._model.u

    def _for_users(self, values: Array) -> Array:
        """The values without their last axis, if u has only one component."""
        return values[..., 0] if self.system.components == 1 else values

    def u_of(self, shot: int) -> Array:
        return self._for_users(self._model.u).copy()

    def now_and_before(self) -> tuple[Array, Array]:
        return self._model.u, self._model.before

    def traces(self) -> Array:
        return summed(self.space.comm, self._for_users(self._traces[None, : self.step + 1]))

    @cached_property
    def _energy_weights(self) -> Array:
        return self.system.energy_weights()

    def energy(self) -> float:
        model = self._model
        past = model.before if self.step else model.u
        twice = model.last_velocity**2 - model.u * self.system.L(past)
        return self.space.comm.allreduce(float((self._energy_weights @ twice).sum())) / 2

    def reread_data(self) -> None:
        self._model.complete_step()
        self._record()

    def _solution_at(self, nodes: Array) -> Array:
        return np.column_stack([self._model.u[nodes], self._model.last_velocity[nodes]])

    def _restore_solution(self, rows: Array) -> None:
        self._model.done = self.step
        set_values = self._model.resume if self.step else self._model.start
        set_values(*np.hsplit(rows, 2))

    def _restore_traces(self, traces: Array) -> None:
        self._traces[...] = 0.0
        if self.space.comm.rank == 0:
            self._traces[: len(traces)] = traces.reshape(len(traces), *self._traces.shape[1:])
