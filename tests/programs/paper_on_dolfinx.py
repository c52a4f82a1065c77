"""Print the paper's rates, and the error of its 2D example, with the back end "dolfinx"."""

import json
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "demos"))

import paper_example
import studies
from paper_upscaling_error import upscaling_error

import fe_efa as fe

curves = [(studies.PERIODIC_1D, q, (12, 40, 24)) for q in (1, 3, 5)]
curves.append((studies.PERIODIC_2D, 1, (4, 9, 12)))
rates = [
    studies.envelope_rate(*upscaling_error(A, q, studies.spaced(*ratios), "dolfinx"))
    for A, q, ratios in curves
]
problem = studies.square_problem(studies.ALMOST_PERIODIC_2D, 0.5, 0.025, 60)
with studies.errors_expected():
    solution = fe.solve(problem, studies.paper_average(0.25, 5, 7, 10), backend="dolfinx")
solution.gather()
if MPI.COMM_WORLD.rank == 0:
    error = np.abs(solution.snapshots[-1] - paper_example.exact(solution.points, 0.5)).max()
    print(json.dumps([rates, error]))
