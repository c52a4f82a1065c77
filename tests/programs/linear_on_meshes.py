"""Print the error of u = (1 + t)(x + 2 y) on each mesh named on the command line."""

import json
import sys

from mpi4py import MPI

import numpy as np

import fe_efa as fe

exact, errors = "(1 + t)*(x + 2*y)", []
for path in sys.argv[1:]:
    degree = 1 if "box" in path else 2
    problem = fe.WaveProblem(
        path, fe.Medium(1), 0.02, degree=degree, boundary=fe.Dirichlet(exact), u=exact,
        v="x + 2*y", estimate=False,
    )  # fmt: skip
    solution = fe.solve(problem)
    errors.append(
        np.abs(solution.snapshots[-1] - 1.02 * solution.points[:, :2] @ [1, 2]).max(initial=0)
    )
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(errors))
