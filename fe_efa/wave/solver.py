"""Time stepping of a wave problem whose medium has been put on a mesh."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from fe_efa.cells import CellValues
from fe_efa.discrete import AnyMedium, Discretisation, Linear, MeshMedium, gather
from fe_efa.errors import warn
from fe_efa.newmark import State, leapfrog
from fe_efa.problem import Source, WaveProblem, as_points
from fe_efa.support import limits
from fe_efa.support.arrays import Array, aligned_zeros
from fe_efa.support.ranks import together
from fe_efa.wave.boundaries import Boundaries, apply_conditions
from fe_efa.wave.growth import GrowthWatch
from fe_efa.wave.layer import absorbing_layer, depths, warn_of_layer
from fe_efa.wave.operator import operator_term, per_node
from fe_efa.wave.sources import point_sources, source_points, source_terms, warn_of_sources
from fe_efa.wave.stability import count_steps, stability_limit

PAUSE = 32  # steps between looks at the size of the solution, at signals and at the clock


@dataclass(frozen=True)
class System:
    """What all sources and initial values on one mesh, medium and boundary have in common."""

    space: Discretisation
    medium: MeshMedium
    operator: Linear
    boundaries: Boundaries
    limit: float  # of the time step

    @classmethod
    def assemble(
        cls,
        problem: WaveProblem,
        space: Discretisation,
        media: Mapping[str, AnyMedium],
        own: Sequence[CellValues] = (),
    ) -> "System":
        """Put the media of the groups and the problem's conditions on the space. Collective.

        Some cells may have their `own` values.
        """
        medium = space.sample(media, own)
        operator = space.operator(medium)
        boundaries = apply_conditions(
            problem, space, medium, space.sample(media) if own else medium
        )
        limit = stability_limit(space, operator, boundaries.free)
        return cls(space, medium, operator, boundaries, limit)

    def choose_steps(self, problem: WaveProblem) -> int:
        """The number of steps for the problem; warns of what is doubtful in it. Collective."""
        steps = count_steps(problem, self.limit)
        sources = point_sources(problem.sources)
        warn_of_layer(problem, self.space, self.medium)
        if problem.layer:
            receivers = as_points(problem.receivers, len(self.space.bounds), "receiver")
            points = np.concatenate([receivers, source_points(self.space, sources)])
            if count := int((depths(problem, points).max(axis=1) > 1e-9).sum()):
                warn(
                    f"the absorbing layer, which is inside the box, holds {count} of the sources "
                    "and receivers"
                )
        warn_of_sources(sources, self.space, self.medium, self.boundaries.free)
        return steps


class Run:
    """One time integration in that many steps; iterating over it advances it. Collective.

    With `shots` there is one solution for each, driven by it and by the problem's own sources.
    """

    def __init__(
        self, problem: WaveProblem, system: System, steps: int, shots: Sequence[Source] = ()
    ) -> None:
        space = system.space
        dim = len(space.bounds)
        self.problem = problem
        self.system = system
        self.space = space
        self.steps = steps
        self.dt = problem.end / steps
        self.receivers = as_points(problem.receivers, dim, "receiver")
        shape = (len(space.x), system.medium.equation.components(dim), max(len(shots), 1))

        size = 16 * steps * (len(self.receivers) + 1) * shape[1] * shape[2]
        limits.require_memory(size, "the traces", "use fewer receivers or steps")
        self.times = np.linspace(0.0, problem.end, steps + 1)
        self._probe = space.probe(self.receivers, "receiver")
        self._traces = np.zeros((steps + 1, len(self.receivers), *shape[1:]))  # this rank's share

        layer = absorbing_layer(problem, space, system.medium, self.dt, shape)
        sources = source_terms(problem, shots, space, system.medium.density, self.times)
        self.terms = [operator_term(system.operator, shape[-1]), *layer.terms, *sources]
        self._damping = system.boundaries.damping + layer.damping
        self.state = self._initial_state(shape)
        self._watch = GrowthWatch(space.comm, system.medium, system.boundaries.fixed, sources)

    @property
    def u(self) -> Array:
        """The nodal values of a scalar solution without shots."""
        return self.state.u[:, 0, 0]

    @property
    def snapshot_steps(self) -> list[int]:
        """The steps nearest to the times at which the solution is to be kept."""
        return sorted({round(t / self.dt) for t in self.problem.snapshot_times} | {self.steps})

    def __iter__(self) -> Iterator[int]:
        """The number of steps done, first before any new step and then after each."""
        self._record()
        yield self.state.step
        constrain = self.system.boundaries.constrain
        for state in leapfrog(
            self.terms, self.state, self.dt, self.steps, self._damping, constrain
        ):
            self._record()
            if state.step % PAUSE == 0 or state.step == self.steps:
                self._watch.check(state, self.dt)
            yield state.step

    def traces(self) -> Array:
        """u at the receivers: (shots, steps done + 1, receivers * components)."""
        traces = self._traces[: self.state.step + 1].copy()
        self.space.comm.Allreduce(MPI.IN_PLACE, traces)
        times, receivers, components, shots = traces.shape
        return np.moveaxis(traces, -1, 0).reshape(shots, times, receivers * components)

    def save(self) -> dict[str, Array]:
        """The state of a run without shots, on rank 0 and in the order of the layout."""
        velocity = (self.state.u - self.state.before) / self.dt
        nodal = np.concatenate([self.state.u, velocity, *self._memories()], axis=1)[..., 0]
        [traces] = self.traces()
        return {"nodal": gather(self.space, nodal), "traces": traces, "steps": np.array(self.steps)}

    def restore(self, saved: Mapping[str, Array]) -> None:
        """Continue from what was `saved`, which every rank must have."""
        memories = self._memories()
        nodal = saved["nodal"][self.space.order, :, None]
        u, velocity, *remembered = np.split(nodal, 2 + len(memories), axis=1)
        self.state = State(u.copy(), u - self.dt * velocity, len(saved["traces"]) - 1)
        for memory, values in zip(memories, remembered):
            memory[...] = values
        if self.space.comm.rank == 0:
            earlier = self._traces[: self.state.step]
            earlier[...] = saved["traces"][:-1].reshape(earlier.shape)

    def _memories(self) -> list[Array]:
        return [memory for term in self.terms for memory in term.memory.values()]

    def _initial_state(self, shape: tuple[int, ...]) -> State:
        u, before = (aligned_zeros(math.prod(shape)).reshape(shape) for _ in range(2))
        with together(self.space.comm):
            g, h = self.problem.initial_values(self.space.x)
        u[...] = per_node(g)
        self.system.boundaries.constrain(0.0, u)
        before[...] = u - self.dt * per_node(h)
        return State(u, before)

    def _record(self) -> None:
        if self._probe.nnz:
            u = self.state.u
            heard = self._probe @ u.reshape(len(u), -1)
            self._traces[self.state.step] = heard.reshape(-1, *u.shape[1:])
