"""Many shots in one medium.

Each rank holds the whole mesh and takes its share of them, if there is room and there are enough.
Otherwise the ranks share the mesh, and take all shots together.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from fe_efa.errors import InputError
from fe_efa.problem import Box, PointSource, Source, Upscaling, WaveProblem, as_points
from fe_efa.run.accuracy.choice import Choice, Chooser
from fe_efa.run.accuracy.estimate import Outcome
from fe_efa.run.accuracy.rounds import in_rounds
from fe_efa.run.memory import shot_bytes
from fe_efa.run.meshing import most_bytes
from fe_efa.run.simulation import Simulation
from fe_efa.support import limits
from fe_efa.support.arrays import Array
from fe_efa.support.ranks import Team, ranks_on_a_machine, together
from fe_efa.upscaling.field import Fields
from fe_efa.wave.solver import Run, as_recorded
from fe_efa.wave.sources import point_sources
from fe_efa.wave.system import System

_WORTH_A_BATCH = 0.4  # the share of one that its shots must fill, or they are quicker one by one
_ROOM = 0.5  # the share of the memory that copies of the mesh, or batches, may take


def run_shots(
    problem: WaveProblem,
    shots: Sequence[Source],
    settings: Upscaling,
    method: str,
    backend: str,
    stored: Fields | None,
    team: Team,
) -> tuple[Array, Array]:
    """`fe_efa.solve_shots` on a team. Collective."""
    if not len(shots):
        raise InputError("there are no shots to solve for")

    def attempt(choice: Choice, _: object) -> tuple[Simulation, Outcome, Array]:
        chosen, its_settings = choice.applied(problem, settings)
        return _survey(chosen, shots, its_settings, method, backend, stored, team)

    with_all = replace(problem, sources=[*problem.sources, *shots])
    chooser = Chooser(with_all, settings, method, backend, team, stored)
    _, traces, _ = in_rounds(chooser, attempt)
    return np.linspace(0.0, problem.end, traces.shape[1]), traces


def _survey(
    problem: WaveProblem,
    shots: Sequence[Source],
    settings: Upscaling,
    method: str,
    backend: str,
    stored: Fields | None,
    team: Team,
) -> tuple[Simulation, Outcome, Array]:
    """The simulation, the outcome of the shot that is to be judged, and the traces of all."""
    # What checks a problem's sources checks the shots too.
    with_all = replace(problem, sources=[*problem.sources, *shots])
    shares_mesh = _shares_mesh(problem, len(shots), backend, team.comm)
    on_mesh = team if shares_mesh else Team(MPI.COMM_SELF)
    with together(team.comm):
        prepared = Simulation.prepare(with_all, method, backend, settings, on_mesh)
    simulation = replace(prepared, team=team).upscaled(stored)
    with together(team.comm):
        with_all = simulation.effective_problem()
        system = replace(simulation, team=on_mesh).assemble()
        timing = simulation.timing(with_all, system)
    common = replace(with_all, sources=with_all.sources[: len(problem.sources)])

    def traces(batch: Sequence[Source]) -> Array:
        run = Run(common, system, timing, batch)
        run.finish()
        return as_recorded(problem, run.traces(), axis=1)

    effective = with_all.sources[len(problem.sources) :]
    size = _batch_size(problem, system, team.comm)
    if shares_mesh:
        found = [traces(batch) for batch in _batches(effective, size, ranks=1)]
    else:
        found = team.map("shots", traces, _batches(effective, size, team.comm.size))
    every = np.concatenate(found)
    k = _hardest(shots, as_points(problem.receivers, len(system.space.bounds), "receiver"))
    judged = replace(problem, sources=[*problem.sources, shots[k]])
    return simulation, Outcome(judged, timing, every[k], None, system.typical_speed), every


def _hardest(shots: Sequence[Source], receivers: Array) -> int:
    """The shot with the most wavelengths to its farthest receiver, as far as they name that."""

    def wavelengths(shot: Source) -> float:
        if not isinstance(shot, PointSource):
            return math.inf
        offsets = np.linalg.norm(receivers - np.ravel(shot.at), axis=1)
        return float(offsets.max(initial=1e-300)) * (shot.frequency or highest)

    highest = max((shot.frequency or 1.0 for shot in point_sources(shots)), default=1.0)
    return int(np.argmax(list(map(wavelengths, shots))))


def _shares_mesh(problem: WaveProblem, shots: int, backend: str, comm: MPI.Comm) -> bool:
    box = problem.domain
    if backend == "fd":
        return False
    if not isinstance(box, Box):  # a file can be read by each rank, but a mesh lies where it is
        return hasattr(box, "comm") and box.comm.size > 1
    size = most_bytes(problem, box, backend)
    ranks = ranks_on_a_machine(comm)
    has_room = size * ranks < _ROOM * limits.memory(ranks)
    return 2 * shots <= comm.size or not comm.allreduce(has_room, MPI.LAND)


def _batch_size(problem: WaveProblem, system: System, comm: MPI.Comm) -> int:
    engine = system.engine
    size = system.batch * shot_bytes(problem, engine.storage.stride, len(system.space.bounds))
    ranks = ranks_on_a_machine(comm)
    has_room = size * ranks < _ROOM / 2 * limits.memory(ranks)
    return system.batch if comm.allreduce(has_room, MPI.LAND) else 1


def _batches(shots: Sequence[Source], size: int, ranks: int) -> list[Sequence[Source]]:
    """A full batch for every rank while there are enough shots, and equal shares of the rest."""
    batches: list[Sequence[Source]] = []
    for one_round in itertools.batched(shots, size * ranks):
        share = math.ceil(len(one_round) / ranks)
        batches += itertools.batched(one_round, share if share > _WORTH_A_BATCH * size else 1)
    return batches
