"""Many shots in one medium: each rank holds the whole mesh, and takes its share of them."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from fe_efa.errors import InputError
from fe_efa.problem import Source, Upscaling, WaveProblem
from fe_efa.run.simulation import Simulation
from fe_efa.support.arrays import Array
from fe_efa.support.ranks import Team, together
from fe_efa.upscaling.field import Fields
from fe_efa.wave.solver import Run

_BATCH = 8  # shots that advance together: one cache line for each node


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
    # What checks a problem's sources checks the shots too.
    with_all = replace(problem, sources=[*problem.sources, *shots])
    with together(team.comm):
        alone = Simulation.prepare(with_all, method, backend, settings, Team(MPI.COMM_SELF))
    simulation = replace(alone, team=team).upscaled(stored)
    with together(team.comm):
        with_all = simulation.effective_problem()
        system = simulation.assemble()
        steps = system.choose_steps(with_all)
    common = replace(problem, sources=with_all.sources[: len(problem.sources)])

    def traces(batch: Sequence[Source]) -> Array:
        run = Run(common, system, steps, batch)
        for _ in run:
            pass
        return run.traces()

    batches = _batches(with_all.sources[len(problem.sources) :], team.comm.size)
    times = np.linspace(0.0, problem.end, steps + 1)
    return times, np.concatenate(team.map("shots", traces, batches))


def _batches(shots: Sequence[Source], ranks: int) -> list[Sequence[Source]]:
    """A full batch for every rank while there are enough shots, and equal shares of the rest."""
    batches: list[Sequence[Source]] = []
    for one_round in itertools.batched(shots, _BATCH * ranks):
        batches += itertools.batched(one_round, math.ceil(len(one_round) / ranks))
    return batches
