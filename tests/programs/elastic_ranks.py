"""Print how far elastic runs on all ranks differ from those on one, in wave and estimate.

The runs are on a box with a layer, and on two meshes.
"""

import json
import warnings
from dataclasses import replace

from mpi4py import MPI

import assembled
import numpy as np
from elastic_media import REFERENCES, elastic

import fe_efa as fe

warnings.simplefilter("ignore")
WORLD = MPI.COMM_WORLD
problem = fe.WaveProblem(
    fe.Box([[0, 1], [0, 1]], [9, 8]),
    elastic(**REFERENCES["E2"][1]),
    0.8,
    degree=3,
    boundary={"default": "absorbing", "ymax": "free"},
    layer=0.25,
    sources=[fe.PointSource([0.5, 0.625], frequency=3, moment=[[1, 0.5], [0.5, 0]])],
    receivers=[[0.3, 0.9], [0.7, 1]],
)


def outcome(comm, simplex):
    own = problem
    if simplex is not None:
        own = replace(problem, domain=assembled.warped_mesh(2, 5, comm, simplex), layer=None)
    solution = fe.solve(own, comm=comm)
    peak = comm.allreduce(solution.u.x.array.max(initial=0.0), MPI.MAX)
    return np.append(solution.traces, [peak, solution.summary["wave_error_estimate"]])


differences = []
for simplex in (None, False, True):
    shared, alone = (outcome(comm, simplex) for comm in (WORLD, MPI.COMM_SELF))
    of_the_wave = np.abs(shared[:-1] - alone[:-1]).max() / np.abs(alone[:-1]).max()
    differences.append([of_the_wave, abs(shared[-1] / alone[-1] - 1)])
if WORLD.rank == 0:
    print(json.dumps(differences))
