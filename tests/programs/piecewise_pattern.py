"""Print whether the growth watch takes a medium for symmetric whose D differs from rank to rank."""

import json

from mpi4py import MPI

import numpy as np

from fe_efa.discrete import MeshMedium
from fe_efa.equations import NONDIVERGENCE
from fe_efa.wave.growth import GrowthWatch

comm = MPI.COMM_WORLD
a = np.arange(1.0, 7.0)
verdicts = []
for second_entries in ([3, 3, 3, 3, 3, 3], [3, 3, 3, 5, 5, 5], [3, 3, 4, 4, 5, 5]):
    whole = np.array([factor * np.diag([1, entry]) for factor, entry in zip(a, second_entries)])
    A = np.array_split(whole, comm.size)[comm.rank]
    medium = MeshMedium(NONDIVERGENCE, A, np.ones(len(A)), A)
    verdicts.append(GrowthWatch(comm, medium, np.zeros(0, dtype=int), []).symmetric)
if comm.rank == 0:
    print(json.dumps(verdicts))
