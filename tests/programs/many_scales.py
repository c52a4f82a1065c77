"""Print the traces of media that need nested solves, fits, a sampled split and cut cells."""

import json
import warnings

from mpi4py import MPI

import numpy as np

import fe_efa as fe

warnings.simplefilter("ignore")
BED = "where(abs(x + 0.2*y - 0.53) < 1e-3, 0.1, 1)"
media = [
    fe.Medium(f"{BED}*(3 + x + sin(x/eps) + sin(x/(70*eps)))", 1e-6, form="divergence"),
    fe.Medium(BED),
    fe.Medium(lambda x: (1 + np.array(x[1], dtype=float)) * (2 + np.sin(x[0] / 1e-5)), 1e-4),
]
found = []
for medium in media:
    problem = fe.WaveProblem(
        fe.Box([[0, 1], [0, 1]], [5, 4]),
        medium,
        0.3,
        degree=2,
        u="x*(1 - x)*y*(1 - y)",
        receivers=[[0.4, 0.6]],
        estimate=False,
    )
    solution = fe.solve(problem, fe.Upscaling(tolerance=0.01))
    found += [solution.summary["micro_solves"], *solution.traces[::10, 0]]
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(found))
