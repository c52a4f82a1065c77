"""Print for three media whether all ranks find one constant matrix D with A = a(x) D.

Only the first has one. In the others D is constant on each of two or three ranks, but not overall.
"""

import json

from mpi4py import MPI

import numpy as np

from fe_efa.equations.samples import Samples, common_pattern

comm = MPI.COMM_WORLD
a = np.arange(1.0, 7.0)
has_one_matrix = []
for second_entries in ([3, 3, 3, 3, 3, 3], [3, 3, 3, 5, 5, 5], [3, 3, 4, 4, 5, 5]):
    whole = np.array([factor * np.diag([1, entry]) for factor, entry in zip(a, second_entries)])
    A = np.array_split(whole, comm.size)[comm.rank]
    has_one_matrix.append(common_pattern(Samples.from_matrices(A, np.ones(())), comm) is not None)
if comm.rank == 0:
    print(json.dumps(has_one_matrix))
