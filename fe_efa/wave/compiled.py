"""The default macro solver: operator and time step as compiled operations on padded vectors."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fe_efa.jit.program import Operation, Program
from fe_efa.jit.storage import Blend
from fe_efa.model.problem import PRECISIONS, Source, WaveProblem, receivers_in
from fe_efa.parallel.ranks import collective_errors
from fe_efa.space.discretisation import Discretisation, MeshMedium, Operator
from fe_efa.support.arrays import Array
from fe_efa.wave.energy import Energy
from fe_efa.wave.growth import BY_DISPERSION, GrowthWatch
from fe_efa.wave.precision import faintest_solution
from fe_efa.wave.recording import Maps, Recorder
from fe_efa.wave.scheme import Scheme, Term
from fe_efa.wave.solver import Run
from fe_efa.wave.stability import Timing, stability_limit
from fe_efa.wave.state import rows_of_vector, vector_of_rows
from fe_efa.wave.system import System
from fe_efa.wave.terms.boundaries import Boundaries, DirichletBC
from fe_efa.wave.terms.damping import DampedModes
from fe_efa.wave.terms.dispersion import Dispersion, DispersiveTerm
from fe_efa.wave.terms.outside import in_box, share_in_box
from fe_efa.wave.terms.pml import PML, PML_MASS_SCALING, layer_terms
from fe_efa.wave.terms.sources import Force, source_terms


@dataclass(frozen=True)
class CompiledSystem(System):
    """The `System` of the back ends `fe` and `fd`, whose operator gives compiled operations."""

    operator: Operator
    faintest: float  # the smallest amplitude at which a solution keeps its digits
    dispersion: Dispersion | None = None

    @classmethod
    def of(
        cls,
        problem: WaveProblem,
        space: Discretisation,
        medium: MeshMedium,
        operator_medium: MeshMedium,
        boundaries: Boundaries,
    ) -> "CompiledSystem":
        dtype = PRECISIONS[problem.precision]
        faintest = faintest_solution(space, medium, dtype)
        operator = space.operator(operator_medium, boundaries.free, dtype)
        limit = stability_limit(space, operator_medium, operator, boundaries.free)
        return cls(space, medium, operator_medium, boundaries, limit, operator, faintest)

    def with_dispersion(self, D: Array) -> "CompiledSystem":
        """A copy with the dispersion tensors D (nodes, d, d, d, d) of this rank. Collective."""
        free = self.boundaries.free
        dispersion = Dispersion.of(self.space, self.medium, self.operator, free, self.limit, D)
        return replace(self, dispersion=dispersion)

    @property
    def batch(self) -> int:
        return 1 if self.dispersion else self.operator.batch

    def needs_shorter_step(self, problem: WaveProblem) -> bool:
        return super().needs_shorter_step(problem) or bool(self.dispersion)

    def cause_of_growth(self, dt: float, order: int) -> str | None:
        if self.symmetric and self.dispersion and self.dispersion.scale is not None:
            return BY_DISPERSION
        return super().cause_of_growth(dt, order)

    def seconds_per_application(self) -> float:
        operator = self.operator
        u, target = (operator.storage.new(operator.dtype) for _ in range(2))
        apply = Program(operator.apply(target, u, u, Blend(0, 0, 1)))
        repeats = 20
        start = time.perf_counter()
        apply.run(0, repeats)
        return (time.perf_counter() - start) / repeats

    def start(
        self, problem: WaveProblem, timing: Timing, shots: Sequence[Source] = ()
    ) -> "CompiledRun":
        return CompiledRun(problem, self, timing, shots)


def make_terms(
    problem: WaveProblem, system: CompiledSystem, shots: Sequence[Source], width: int, steps: int
) -> list[Term]:
    """All terms of a run's acceleration beside L u. A new term joins this list. Collective.

    The run takes `steps` steps, on vectors that have room for `width` shots.
    """
    space = system.space
    medium = system.medium
    operator = system.operator
    scale = system.boundaries.free / medium.density if problem.sources or shots else np.zeros(())
    return [
        *layer_terms(problem, space, medium, operator, problem.end / steps, width),
        *([DispersiveTerm(system.dispersion)] if system.dispersion else []),
        *source_terms(problem, shots, width, space, operator, scale, steps),
    ]


class CompiledRun(Run):
    """A `Run` that makes many steps without a return to Python, for a whole batch of shots."""

    system: CompiledSystem

    def __init__(
        self,
        problem: WaveProblem,
        system: CompiledSystem,
        timing: Timing,
        shots: Sequence[Source] = (),
    ) -> None:
        super().__init__(problem, system, timing)
        space = system.space
        operator = system.operator
        free = system.boundaries.free
        self._shots = max(len(shots), 1)
        width = operator.batch if self._shots > 1 else 1
        receiver_sets = [problem.receivers]
        if problem.moving:
            receiver_sets = [receivers_in(problem, shot) for shot in shots]
        self._recorder = Recorder(space, operator, receiver_sets, self.steps, width)
        self.maps = Maps(operator.storage, operator.dtype, width) if problem.maps else None

        # u after an even and after an odd number of steps.
        self._vectors = [operator.storage.new(operator.dtype, width) for _ in range(2)]
        self.terms = make_terms(problem, system, shots, width, self.steps)
        self._sources = [term for term in self.terms if isinstance(term, Force)]
        self._has_pml = any(isinstance(term, PML) for term in self.terms)
        self._dirichlet = DirichletBC(
            system.boundaries, operator.storage, problem.end, self.steps, bool(problem.layer)
        )
        damping = sum((t.damping().where(free) for t in self.terms), system.boundaries.damping)
        self._scheme = Scheme(
            operator,
            self.terms,
            self._dirichlet,
            DampedModes.of(damping, operator.storage),
            self.dt,
            mean=operator.storage.new(operator.dtype, width) if timing.order == 4 else None,
            mass_scaling=PML_MASS_SCALING if self._has_pml and timing.order == 4 else 0.0,
        )
        self._first = Program(self._operations(0))
        self._later = Program(self._operations(2), self._operations(1))
        cause = system.cause_of_growth(self.dt, timing.order)
        self._watch = GrowthWatch(
            space.comm, operator.storage.nodes, free, self._largest_force, self.dt, cause
        )
        self._set_initial_values()

    def u_of(self, shot: int) -> Array:
        return self.system.operator.storage.as_nodal(self._vectors[self.step % 2], shot)

    def _advance_to(self, stop: int) -> None:
        if self.step == 0:
            self._first.run(0)
            self.step = 1
        self._later.run(self.step, stop - self.step)

    def _warn_at_the_end(self) -> None:
        self._watch.warn_if_faint(self.system.faintest)
        if self.maps:
            self.maps.warn_of_range(self._watch.peak)
        if self._has_pml:
            self._watch.warn_if_amplified(*self.now_and_before(), self.step)

    def _largest_force(self, step: int, shots: int) -> Array:
        sizes = [source.largest(step, shots) for source in self._sources]
        return np.max([np.zeros(shots), *sizes], axis=0)

    def traces(self) -> Array:
        return self._recorder.traces(self.step, self._shots)

    @cached_property
    def _energy(self) -> Energy:
        return Energy(self.system, self.system.operator, self.dt, self.timing.order)

    def energy(self) -> float:
        return self._energy(*self.now_and_before(), is_first=self.step == 0)

    def reread_data(self) -> None:
        for source in self._sources:
            source.reread(self.step)
        u, _ = self.now_and_before()
        self._dirichlet.reread(u, self.step)
        self.system.operator.halo.refreshed(u)
        self._recorder.operation(u, ahead=0)(self.step)

    def _solution_at(self, nodes: Array) -> Array:
        storage = self.system.operator.storage
        u, before = (rows_of_vector(storage, vector, nodes) for vector in self.now_and_before())
        return np.hstack([u, (u - before) / self.dt])

    def _restore_solution(self, rows: Array) -> None:
        u, velocity = np.hsplit(rows, 2)
        before = u - self.dt * velocity * self.system.boundaries.free.reshape(-1, 1)
        for vector, values in zip(self.now_and_before(), (u, before)):
            vector[...] = vector_of_rows(self.system.operator, values)

    def _restore_traces(self, traces: Array) -> None:
        self._recorder.restore(traces)

    def now_and_before(self) -> tuple[Array, Array]:
        return self._vectors[self.step % 2], self._vectors[1 - self.step % 2]

    def _operations(self, step: int) -> list[Operation]:
        """The operations of a step. Except in step 0, they serve again for every second step."""
        u = self._vectors[step % 2]
        new = self._vectors[1 - step % 2]
        operations = self._scheme.step(u, new, is_first=step == 0)
        operations.append(self._recorder.operation(new, ahead=1))
        if self.maps:
            operations.append(self.maps.operation(new))
        return operations

    def _set_initial_values(self) -> None:
        operator = self.system.operator
        u, before = self._vectors
        x = self.space.coordinates
        with collective_errors(self.space.comm):
            values, velocities = self.problem.initial_values(in_box(self.problem, x))
        operator.storage.nodes(u)[...] = values[..., None]
        self._dirichlet.hold(u)
        before[...] = u
        if velocities.any():
            displacement = self.dt * velocities * self.system.boundaries.free
            displacement *= share_in_box(self.problem, x)
            operator.storage.nodes(before)[...] -= displacement[..., None]
        operator.halo.refreshed(u)
        self._recorder.operation(u, ahead=0)(0)
        if self.maps:
            self.maps.operation(u, weight=0.5)(0)
