"""Surveys: many shots in one medium.

Each rank holds the whole mesh and takes its share of the shots, if there is memory for that and
there are enough shots. Otherwise the ranks share the mesh, and run every shot together.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np

from fe_efa.accuracy.estimate import Outcome
from fe_efa.accuracy.mesh_selector import AutoSettings, MeshSelector
from fe_efa.accuracy.pilot_shot import hardest_shot, is_unheard
from fe_efa.errors import InputError, holding_warnings, warn
from fe_efa.model.instruments import PointSource, places_of
from fe_efa.model.problem import Source, WaveProblem, receivers_in
from fe_efa.parallel.messages import from_all
from fe_efa.parallel.ranks import TaskPool, collective_errors, on_root, ranks_on_a_machine
from fe_efa.results.gathering import GatheredNodal
from fe_efa.results.records import NO_NODES, Nodal, Results, Survey, with_nodal
from fe_efa.run.adaptive import Job, solve_adaptively
from fe_efa.run.summary import medium_preview, run_summary, scene
from fe_efa.simulation.checks import mistakes, unused_keys
from fe_efa.simulation.driver import Checkpoints, Progress, drive
from fe_efa.simulation.memory import shot_bytes
from fe_efa.simulation.meshing import most_bytes
from fe_efa.simulation.simulation import Simulation
from fe_efa.support import limits
from fe_efa.support.arrays import Array
from fe_efa.wave.recording import as_recorded
from fe_efa.wave.solver import Run
from fe_efa.wave.stability import Timing
from fe_efa.wave.system import System
from fe_efa.wave.terms.sources import point_sources

_WORTH_A_BATCH = 0.4  # shots that fill less of a batch than this are quicker one by one
_ROOM = 0.5  # the share of the memory that copies of the mesh, or batches, may take


@dataclass(frozen=True)
class Shots:
    """The shots of a survey, and the assembled system that they share. Methods are collective."""

    simulation: Simulation  # whose problem has every shot among its sources
    system: System
    timing: Timing
    problem: WaveProblem  # with the automatic settings, and only the sources that act in all shots
    given: Sequence[Source]  # the source of each shot

    @cached_property
    def _effective(self) -> Sequence[Source]:
        return self.simulation.effective_problem().sources

    def start(self, numbers: Sequence[int]) -> Run:
        """Set up one run for the shots with these numbers, as a batch."""
        own = len(self.problem.sources)
        common = replace(self.simulation.problem, sources=self._effective[:own])
        own_ways = {key: getattr(self.problem, key) for key in ("receivers", "moving", "maps")}
        common = replace(common, **own_ways)
        return self.system.start(common, self.timing, [self._effective[own + k] for k in numbers])

    def alone(self, number: int) -> WaveProblem:
        """The problem of one shot by itself, with the shot as its first source."""
        shot = self.given[number]
        receivers = receivers_in(self.problem, shot)
        sources = [shot, *self.problem.sources]
        return replace(self.problem, sources=sources, receivers=receivers, moving=False)

    def run_pilot(self) -> Outcome:
        """Run the pilot shot, if the survey's error is to be estimated, and give its outcome."""
        speed = self.system.typical_speed
        pool = self.simulation.pool
        bounds = self.simulation.inside.bounds
        if not self.problem.estimate:
            return Outcome(self.alone(0), self.timing, np.zeros(0), None, speed)
        with self.simulation.clock.stage("error estimate"):
            number = on_root(
                pool.comm, lambda: hardest_shot(self.problem, self.given, bounds, speed)
            )
            run = self.start([number])
            drive(run, [Progress(pool, "trial shot"), Checkpoints(pool)])
            [traces] = run.traces()
        last = run.u if is_unheard(traces, run.u, run.space.comm) else None
        recorded = as_recorded(self.problem, traces)
        return Outcome(self.alone(number), self.timing, recorded, last, speed)

    def in_batches[T](
        self, numbers: Sequence[int], work: Callable[[Sequence[int]], T]
    ) -> Iterator[T]:
        """Share out these shots in batches; yield `work(batch)` of every batch on all ranks."""
        pool = self.simulation.pool
        comm = pool.comm
        groups = comm.size // self.system.space.comm.size  # of ranks that hold one mesh
        size = _batch_size(self.problem, self.system, comm)
        done = len(self.given) - len(numbers)
        pool.report("shots", done, len(self.given))
        for batches in itertools.batched(_batches(numbers, size, groups), groups):
            with holding_warnings() as held, collective_errors(comm):
                found = [work(batch) for batch in batches[comm.rank % groups :][:1]]
            for results, messages in (
                from_all(comm, (found, held)) if groups > 1 else [(found, held)]
            ):
                for message in messages:
                    warn(message)
                yield from results
            pool.pause()
            done += sum(map(len, batches))
            pool.report("shots", done, len(self.given))

    def traces(self) -> Array:
        """Run all shots, and return their traces (shots, times, receivers), then any components."""

        def work(numbers: Sequence[int]) -> Array:
            run = self.start(numbers)
            drive(run)
            return as_recorded(self.problem, run.traces(), axis=1)

        with self.simulation.clock.stage("time stepping"):
            return np.concatenate(list(self.in_batches(range(len(self.given)), work)))

    def summary(self, error_summary: Mapping[str, Any]) -> dict[str, Any]:
        """The summary of the survey, which includes the given summary of its error."""
        bounds = self.simulation.inside.bounds
        nowhere = [None] * len(bounds)
        places = [
            np.ravel(shot.at).tolist() if isinstance(shot, PointSource) else nowhere
            for shot in self.given
        ]
        shown = scene(self.problem, bounds, [*self.given, *self.problem.sources], ())
        common = run_summary(self.simulation, self.system, self.timing)
        return {**error_summary, **common, "shots": places, "scene": shown}

    def results(self, number: int, traces: Array, summary: Mapping[str, Any]) -> Results:
        """One shot's results without nodal arrays, from its traces and the survey's summary."""
        problem = self.alone(number)
        bounds = self.simulation.inside.bounds
        shown = scene(problem, bounds, problem.sources, problem.receivers)
        own = {key: value for key, value in summary.items() if key != "shots"}
        times = np.linspace(0.0, problem.end, len(traces))
        receivers = problem.receiver_places(len(bounds))
        about = own | {"shot": number, "scene": shown}
        return Results(about, times, receivers, traces, times[:0], NO_NODES, {})


@dataclass(frozen=True)
class PilotShot:
    """The `Experiment` of a survey: its hardest shot is run, to settle the mesh for all shots."""

    selector: MeshSelector  # whose problem is `with_shots(problem, shots)`
    problem: WaveProblem  # without the shots

    @property
    def _given(self) -> Sequence[Source]:
        return self.selector.problem.sources[len(self.problem.sources) :]

    def prepare(self, auto_settings: AutoSettings) -> Simulation:
        """Mesh the problem, on each rank or on all together, and check the shots. Collective."""
        selector = self.selector
        pool = selector.pool
        problem, settings = auto_settings.applied(self.problem, selector.settings)
        shares_mesh = _shares_mesh(problem, len(self._given), selector.backend, pool.comm)
        on_mesh = pool if shares_mesh else TaskPool(MPI.COMM_SELF)
        common = replace(problem, moving=False, receivers=()) if problem.moving else problem
        with collective_errors(pool.comm):
            prepared = Simulation.prepare(
                common, selector.method, selector.backend, settings, on_mesh
            )
            mistakes.require_shots(problem, self._given, prepared.inside, on_mesh)
        unused_keys.check_sources(self._given)
        with_all, _ = auto_settings.applied(selector.problem, settings)
        return replace(prepared, problem=with_all, pool=pool)

    def assemble(self, simulation: Simulation, auto_settings: AutoSettings) -> Shots:
        """Assemble the operator of the upscaled simulation, ready for any shot. Collective."""
        problem, _ = auto_settings.applied(self.problem, self.selector.settings)
        with simulation.clock.stage("assembly"), collective_errors(simulation.pool.comm):
            system = replace(simulation, pool=TaskPool(simulation.space.comm)).assemble()
            timing = simulation.timing(simulation.effective_problem(), system)
        return Shots(simulation, system, timing, problem, self._given)

    def run(self, simulation: Simulation, auto_settings: AutoSettings) -> tuple[Outcome, Shots]:
        """The outcome of the pilot shot, and all shots, ready to be run. Collective."""
        shots = self.assemble(simulation, auto_settings)
        return shots.run_pilot(), shots


def with_shots(problem: WaveProblem, shots: Sequence[Source]) -> WaveProblem:
    """The problem for which a survey's mesh is chosen: it has every shot among its sources."""
    if not len(shots):
        raise InputError("there are no shots to solve for")
    receivers = problem.receivers
    if problem.moving:
        receivers = _outermost_places(problem, point_sources(shots))
    return replace(problem, sources=[*problem.sources, *shots], receivers=receivers, moving=False)


def prepare_shots(selector: MeshSelector, problem: WaveProblem) -> tuple[Shots, dict[str, Any]]:
    """Settle a survey's mesh by its pilot shot; return the shots and the error summary.

    The selector's problem is `with_shots(problem, shots)`. Collective.
    """
    if problem.maps:
        warn("maps is ignored: shots in Python keep their traces alone, so use solve for one")
        problem = replace(problem, maps=False)
    _, shots, error_summary = solve_adaptively(Job(selector), PilotShot(selector, problem))
    return shots, error_summary


def survey_of(shots: Shots, error_summary: Mapping[str, Any]) -> Survey:
    """Run all shots, and collect their results in memory. Collective."""
    simulation = shots.simulation
    every = shots.traces()
    summary = shots.summary(error_summary)
    nodal: Nodal = NO_NODES
    if simulation.pool.comm.rank == 0 or simulation.space.comm.size > 1:
        nodal = GatheredNodal(simulation.space, shots.system.medium.nodal, [], {})
    fine = medium_preview(simulation)
    results = [
        with_nodal(shots.results(number, traces, summary), nodal, fine)
        for number, traces in enumerate(every)
    ]
    return Survey(summary, results, simulation.fields_as_given)


def _outermost_places(problem: WaveProblem, shots: Sequence[PointSource]) -> Array:
    """The places (n, d) of the outermost of the problem's moving receivers, in all shots."""
    dim = np.size(shots[0].at) if shots else 1
    if not (shots and len(problem.receivers)):
        return np.zeros((0, dim))
    offsets = problem.receiver_places(dim)
    outermost = offsets[np.union1d(offsets.argmin(axis=0), offsets.argmax(axis=0))]
    return (places_of(shots, dim, "shot")[:, None] + outermost).reshape(-1, dim)


def _shares_mesh(problem: WaveProblem, shots: int, backend: str, comm: MPI.Comm) -> bool:
    """Whether the ranks divide the mesh among them, rather than the shots. Collective."""
    if backend == "fd":
        return False
    if not problem.is_on_box:  # each rank can read a file, but a DOLFINx mesh lies where it is
        return hasattr(problem.domain, "comm") and problem.domain.comm.size > 1
    size = most_bytes(problem, problem.box, backend)
    ranks = ranks_on_a_machine(comm)
    has_room = size * ranks < _ROOM * limits.memory(ranks)
    return 2 * shots <= comm.size or not comm.allreduce(has_room, MPI.LAND)


def _batch_size(problem: WaveProblem, system: System, comm: MPI.Comm) -> int:
    """The number of shots to run at once: a full batch if memory allows, or else one."""
    space = system.space
    size = system.batch * shot_bytes(problem, math.prod(space.shape), len(space.bounds))
    ranks = ranks_on_a_machine(comm)
    has_room = size * ranks < _ROOM / 2 * limits.memory(ranks)
    return system.batch if comm.allreduce(has_room, MPI.LAND) else 1


def _batches(shots: Sequence[int], size: int, ranks: int) -> list[Sequence[int]]:
    """A full batch for every rank while there are enough shots, and equal shares of the rest."""
    batches: list[Sequence[int]] = []
    for one_round in itertools.batched(shots, size * ranks):
        share = math.ceil(len(one_round) / ranks)
        batches += itertools.batched(one_round, share if share > _WORTH_A_BATCH * size else 1)
    return batches
