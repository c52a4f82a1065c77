"""Many shots in one medium: each rank holds the whole mesh, and takes its share of them."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from fe_efa.problem import Source, WaveProblem
from fe_efa.support.arrays import Array
from fe_efa.support.ranks import Team
from fe_efa.wave.solver import Run, System

_BATCH = 8  # shots that advance together: one cache line for each node


def shoot(
    problem: WaveProblem, system: System, steps: int, shots: Sequence[Source], team: Team
) -> Array:
    """The traces (shots, steps + 1, receivers) of the problem on the system, for each of the shots.

    Collective over the team.
    """

    def traces(batch: Sequence[Source]) -> Array:
        run = Run(problem, system, steps, batch)
        for _ in run:
            pass
        return run.traces()

    return np.concatenate(team.map("shots", traces, _batches(shots, team.comm.size)))


def _batches(shots: Sequence[Source], ranks: int) -> list[Sequence[Source]]:
    """A full batch for every rank while there are enough shots, and equal shares of the rest."""
    batches: list[Sequence[Source]] = []
    for one_round in itertools.batched(shots, _BATCH * ranks):
        batches += itertools.batched(one_round, math.ceil(len(one_round) / ranks))
    return batches
