"""Print the traces, estimates and chosen settings of runs with dispersion and averaged data."""

import json
import warnings

from mpi4py import MPI

import numpy as np
from assembled import warped_mesh

import fe_efa as fe

warnings.simplefilter("ignore")
comm = MPI.COMM_WORLD
A = "where(x < 0.5, 1, 2)*(2 + (1 + y/2)*sin(2*pi*x/eps)*cos(2*pi*y/eps))"
medium = fe.Medium(A, 0.02, form="divergence")
data = {
    "u": "exp(-40*((x - 0.4)^2 + (y - 0.5)^2))",
    "sources": ["sin(5*t)*x*cos(2*pi*y/eps)^2"],
    "receivers": [[0.7, 0.4]],
    "boundary": "neumann",
}
settings = fe.Upscaling(tolerance=0.01, dispersion=True)
numbers, chosen = [], []
for domain in (fe.Box([[0, 1]] * 2), warped_mesh(2, 5, comm), warped_mesh(2, 5, comm, True)):
    solution = fe.solve(fe.WaveProblem(domain, medium, 0.4, tolerance=0.05, **data), settings)
    numbers += [*solution.traces[-1], *solution.summary["wave_error_parts"].values()]
    chosen.append(solution.summary["chosen"])
line = fe.WaveProblem(fe.Box([[0, 1]]), fe.Medium("2 + sin(x/eps)", 1e-5), 1, receivers=[0.5])
for backend in ("fe", "fd"):
    shots = [fe.PointSource([x], frequency=3) for x in (0.2, 0.3, 0.7)]
    numbers += np.ravel(fe.solve_shots(line, shots, backend=backend)[1][:, -1]).tolist()
if comm.rank == 0:
    print(json.dumps({"numbers": numbers, "chosen": chosen}))
