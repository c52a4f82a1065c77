"""Time stepping of a wave problem whose medium has been put on a mesh."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from fe_efa.discrete import AnyMedium, Discretisation, Linear, MeshMedium, gather
from fe_efa.errors import warn
from fe_efa.media.functions import on_points
from fe_efa.newmark import State, leapfrog
from fe_efa.problem import PointSource, WaveProblem
from fe_efa.support import limits
from fe_efa.support.arrays import Array
from fe_efa.support.ranks import together
from fe_efa.wave.boundaries import Boundaries, boundaries
from fe_efa.wave.growth import GrowthWatch
from fe_efa.wave.layer import absorbing_layer, depths
from fe_efa.wave.sources import as_points, forcing, warn_of_sources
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
        cls, problem: WaveProblem, space: Discretisation, media: Mapping[str, AnyMedium]
    ) -> "System":
        """Collective."""
        medium = space.sample(media)
        operator, edges = space.operator(medium), boundaries(problem, space, medium)
        return cls(space, medium, operator, edges, stability_limit(space, operator, edges.fixed))


class Run:
    """One time integration; iterating over it advances it. All methods are collective."""

    def __init__(self, problem: WaveProblem, system: System) -> None:
        self.problem, self.system, self.space = problem, system, system.space
        space, dim = self.space, len(self.space.bounds)
        self.steps = count_steps(problem, system.limit)
        self.dt = problem.end / self.steps
        self.receivers = as_points(problem.receivers, dim, "receiver")
        limits.require_memory(
            16 * self.steps * (len(self.receivers) + 1),
            "the traces",
            "use fewer receivers or steps",
        )
        self.times = np.linspace(0.0, problem.end, self.steps + 1)
        probe = space.probe(self.receivers, "receiver")
        self._heard = np.unique(probe.indices)
        self._probe = probe[:, self._heard]
        self._traces = np.zeros((self.steps + 1, len(self.receivers)))  # this rank's share
        self._force = forcing(problem, space, system.medium.density, self.dt, self.steps)
        self._stretches, sponge = (
            absorbing_layer(problem, space, system.medium, self.dt) if problem.layer else ([], None)
        )
        self._sponge, self._damping = sponge, system.boundaries.damping
        if sponge is not None:
            self._damping = 2 * sponge + self._damping
        medium = next(iter(problem.media.values()))
        with together(space.comm):
            u, v = (
                on_points(f, f"initial.{name}", space.x, medium, False)(0.0)
                for name, f in (("u", problem.u), ("v", problem.v))
            )
        self.state = State(u.copy(), v.copy())
        if system.boundaries.constrain:
            system.boundaries.constrain(0.0, self.state.u)
        self._watch = GrowthWatch(space.comm, system.medium, system.boundaries.fixed, self._force)
        self._warn_of_layer()
        warn_of_sources(problem, space, system.medium, system.boundaries.fixed)

    @property
    def snapshot_steps(self) -> list[int]:
        """The steps nearest to the times at which the solution is to be kept."""
        wanted = self.problem.snapshots
        times = (
            np.linspace(0, self.problem.end, wanted + 1)[not wanted :]
            if isinstance(wanted, int)
            else wanted
        )
        return sorted({round(t / self.dt) for t in times} | {self.steps})

    def __iter__(self) -> Iterator[int]:
        """The number of steps done, first before any new step and then after each."""
        self._record()
        yield self.state.step
        constrain = self.system.boundaries.constrain
        for state in leapfrog(
            self._acceleration, self.state, self.dt, self.steps, self._damping, constrain
        ):
            self._record()
            if state.step % PAUSE == 0 or state.step == self.steps:
                self._watch.check(state, self.dt)
            yield state.step

    def traces(self) -> Array:
        """u at the receivers (steps done + 1, receivers)."""
        return self.space.comm.allreduce(self._traces[: self.state.step + 1])

    def save(self) -> dict[str, Array]:
        """The state on rank 0, in an order that does not depend on the ranks."""
        memories = [memory for stretch in self._stretches for memory in stretch.memories]
        nodal = gather(self.space, np.column_stack([self.state.u, self.state.v, *memories]))
        return {"nodal": nodal, "traces": self.traces(), "steps": np.array(self.steps)}

    def restore(self, saved: Mapping[str, Array]) -> None:
        """Continue from what `save` returned, which every rank must have."""
        u, v, *memories = saved["nodal"][self.space.order].T
        self.state = State(u.copy(), v.copy(), len(saved["traces"]) - 1)
        for stretch, pair in zip(
            self._stretches, np.reshape(memories, (len(self._stretches), 2, len(u)))
        ):
            stretch.memories[:] = pair
        if self.space.comm.rank == 0:
            self._traces[: self.state.step] = saved["traces"][:-1]

    def _record(self) -> None:
        if len(self._heard):
            self._traces[self.state.step] = self._probe @ self.state.u[self._heard]

    def _acceleration(self, t: float, u: Array) -> Array:
        a = self.system.operator(u)
        for stretch in self._stretches:
            stretch.add(u, a)
        if self._sponge is not None:
            a -= self._sponge**2 * u
        self._force(t, a)
        return a

    def _warn_of_layer(self) -> None:
        if self.problem.layer:
            sources = [
                source.at for source in self.problem.sources if isinstance(source, PointSource)
            ]
            points = np.concatenate(
                [self.receivers, as_points(sources, len(self.space.bounds), "source")]
            )
            if count := int((depths(self.problem, points).max(axis=1) > 1e-9).sum()):
                warn(
                    f"the absorbing layer, which is inside the box, holds {count} of the sources "
                    "and receivers"
                )
