"""Time stepping of a wave problem whose medium has been put on a mesh."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from fe_efa.problem import Source, WaveProblem, receivers_in
from fe_efa.support.arrays import Array
from fe_efa.support.ranks import together
from fe_efa.sweeps.program import Operation, Program
from fe_efa.wave.boundaries import Walls
from fe_efa.wave.damping import DampedModes
from fe_efa.wave.dispersion import DispersiveTerm
from fe_efa.wave.growth import BY_DISPERSION, BY_MEDIUM, BY_STEP, GrowthWatch
from fe_efa.wave.layer import absorbing_layer
from fe_efa.wave.outside import in_box, share_in_box
from fe_efa.wave.recording import Maps, Recorder
from fe_efa.wave.scheme import Scheme
from fe_efa.wave.sources import source_terms
from fe_efa.wave.stability import Timing
from fe_efa.wave.system import System

# Steps between looks at the size of the solution. Small meshes take more than the fewest, up to
# that many node updates, if only an overflow need be looked for.
_FEWEST_BETWEEN_PAUSES = 32
_MOST_BETWEEN_PAUSES = 256
_UPDATES_BETWEEN_PAUSES = 2**25
_UPDATES_BETWEEN_STOPS = 2**22  # on a rank, so that a signal is answered well within a second
_CERTAINLY_STABLE = 0.99  # of the limit of the step, which Lanczos's method finds from above


class Run:
    """One time integration with that timing. All methods are collective.

    With `shots` there is one solution for each, driven by it and by the problem's own sources.
    There may be as many as the system's engine takes in a batch.
    """

    def __init__(
        self, problem: WaveProblem, system: System, timing: Timing, shots: Sequence[Source] = ()
    ) -> None:
        space = system.space
        engine = system.engine
        free = system.boundaries.free
        self.problem = problem
        self.system = system
        self.space = space
        self.timing = timing
        self.steps = timing.steps
        self.step = 0  # those done
        self.dt = problem.end / timing.steps
        self._shots = max(len(shots), 1)
        width = engine.batch if self._shots > 1 else 1
        spreads = [problem.receivers]
        if problem.moving:
            spreads = [receivers_in(problem, shot) for shot in shots]
        self._recorder = Recorder(space, engine, spreads, self.steps, width)
        self.maps = Maps(engine, width) if problem.maps else None
        self.times = np.linspace(0.0, problem.end, self.steps + 1)

        # u after an even and after an odd number of steps.
        self._vectors = [engine.storage.new(engine.dtype, width) for _ in range(2)]
        layer = absorbing_layer(problem, space, system.medium, engine, self.dt, width)
        self._stretches = layer.stretches
        self.stretched_cells = layer.in_cells
        scale = free / system.medium.density if problem.sources or shots else np.zeros(())
        sources = source_terms(problem, shots, width, space, engine, scale, self.steps)
        self._walls = Walls(
            system.boundaries, engine.storage, problem.end, self.steps, bool(problem.layer)
        )
        dispersion = [DispersiveTerm(system.dispersion)] if system.dispersion else []
        self._scheme = Scheme(
            engine,
            [*layer.terms, *dispersion, *sources],
            self._walls,
            DampedModes.of(system.boundaries.damping + layer.damping.where(free), engine.storage),
            self.dt,
            mean=engine.storage.new(engine.dtype, width) if timing.order == 4 else None,
            ballast=layer.ballast if timing.order == 4 else 0.0,
        )
        self._first = Program(self._operations(0))
        self._later = Program(self._operations(2), self._operations(1))
        self._watch = GrowthWatch(
            space.comm, engine.storage, free, sources, self.dt, self._cause_of_growth()
        )
        self._set_initial_values()

    @property
    def u(self) -> Array:
        """The nodal values (n,) or (n, components) of a solution without shots."""
        return self.u_of(0)

    def u_of(self, shot: int) -> Array:
        """Those of that shot."""
        return self.as_nodal(self._vectors[self.step % 2], shot)

    def as_nodal(self, vector: Array, shot: int = 0) -> Array:
        """The nodal values of that shot in one of the engine's vectors."""
        storage = self.system.engine.storage
        values = np.array(storage.nodes(vector)[..., shot], dtype=float)
        if storage.components == 1:
            return values.ravel()
        return values.reshape(storage.components, math.prod(self.space.shape)).T.copy()

    def maps_of(self, shot: int = 0) -> dict[str, Array]:
        """The nodal "peak" and "rms" of that shot at the end, if the problem asks for them."""
        if not self.maps:
            return {}
        return self.maps.finished(self.u_of(shot), self.steps, shot)

    @property
    def snapshot_steps(self) -> list[int]:
        """The steps nearest to the times at which the solution is to be kept."""
        return sorted({round(t / self.dt) for t in self.problem.snapshot_times} | {self.steps})

    def stops(self, wanted: Iterable[int] = ()) -> Iterator[int]:
        """Run to the end, and give the steps done: at first, now and then, and at the wanted."""
        pauses = range(self._between_pauses, self.steps, self._between_pauses)
        brief = math.ceil(_UPDATES_BETWEEN_STOPS * self.space.comm.size / self.space.size)
        between = range(brief, self.steps, brief) if brief < self._between_pauses / 2 else ()
        yield self.step
        for stop in sorted({*pauses, *between, *wanted, self.steps}):
            if stop <= self.step:
                continue
            if self.step == 0:
                self._first.run(0)
                self.step = 1
            self._later.run(self.step, stop - self.step)
            self.step = stop
            if stop in pauses or stop == self.steps:
                self._watch.check(*self.now_and_before(), stop)
            if stop == self.steps:
                self._watch.warn_if_faint(self.system.faintest)
                if self.maps:
                    self.maps.warn_of_range(self._watch.peak)
                if self._stretches or self.stretched_cells:
                    self._watch.warn_if_amplified(*self.now_and_before(), stop)
            yield stop

    def finish(self) -> None:
        """Run to the end."""
        for _ in self.stops():
            pass

    def traces(self) -> Array:
        """u at the receivers: (shots, steps done + 1, receivers), and then any components."""
        return self._recorder.traces(self.step, self._shots)

    def state_at(self, nodes: Array) -> Array:
        """Some rows of the state without shots: u, its velocity half a step ago, and the memories.

        Not collective.
        """
        storage = self.system.engine.storage
        places = storage.places(nodes)
        rows = storage.in_all_components(places).T
        u, before = (vector[rows, 0].astype(float) for vector in self.now_and_before())
        memories = [values for stretch in self._stretches for values in stretch.memories(places)]
        return np.column_stack([u, (u - before) / self.dt, *memories])

    def restore(self, state: Array, traces: Array) -> None:
        """Continue from all rows of a state, and the traces so far."""
        self.step = len(traces) - 1
        components = self.system.engine.storage.components
        u, velocity, memories = np.split(state.T, [components, 2 * components])
        before = u - self.dt * velocity * self.system.boundaries.free.ravel()
        for vector, values in zip(self.now_and_before(), (u, before)):
            vector[...] = self._as_vector(values)
        for stretch, pair in zip(self._stretches, itertools.batched(memories, 2), strict=True):
            stretch.remember([self._as_vector(values) for values in pair])
        self._recorder.restore(traces)

    def _cause_of_growth(self) -> str | None:
        """What could make the solution grow exponentially, if anything can."""
        if not self.system.symmetric:
            return BY_MEDIUM
        if self.system.dispersion and self.system.dispersion.scale is not None:
            return BY_DISPERSION
        if self.timing.order == 2 and self.dt > _CERTAINLY_STABLE * self.system.limit:
            return BY_STEP
        return None

    @property
    def _between_pauses(self) -> int:
        if self._watch.cause in (BY_MEDIUM, BY_STEP):
            return _FEWEST_BETWEEN_PAUSES
        steps = math.ceil(_UPDATES_BETWEEN_PAUSES / self.space.size)
        return min(max(steps, _FEWEST_BETWEEN_PAUSES), _MOST_BETWEEN_PAUSES)

    def now_and_before(self) -> tuple[Array, Array]:
        """The engine's vectors of u, and of u a step ago; at first that is u - dt u_t."""
        return self._vectors[self.step % 2], self._vectors[1 - self.step % 2]

    def _as_vector(self, values: Array) -> Array:
        engine = self.system.engine
        vector = engine.storage.new(engine.dtype)
        on_nodes = engine.storage.nodes(vector)
        on_nodes[...] = values.reshape(on_nodes.shape)
        return engine.halo.refreshed(vector)

    def _operations(self, step: int) -> list[Operation]:
        """Those of that step, and if it is not the first, of every second one from there on."""
        u = self._vectors[step % 2]
        new = self._vectors[1 - step % 2]
        operations = self._scheme.step(u, new, is_first=step == 0)
        operations.append(self._recorder.operation(new, ahead=1))
        if self.maps:
            operations.append(self.maps.operation(new))
        return operations

    def _set_initial_values(self) -> None:
        engine = self.system.engine
        u, before = self._vectors
        x = self.space.coordinates
        with together(self.space.comm):
            values, velocities = self.problem.initial_values(in_box(self.problem, x))
        engine.storage.nodes(u)[...] = values[..., None]
        self._walls.hold(u)
        before[...] = u
        if velocities.any():
            moves = self.dt * velocities * self.system.boundaries.free
            moves *= share_in_box(self.problem, x)
            engine.storage.nodes(before)[...] -= moves[..., None]
        engine.halo.refreshed(u)
        self._recorder.operation(u, ahead=0)(0)
        if self.maps:
            self.maps.operation(u, weight=0.5)(0)
