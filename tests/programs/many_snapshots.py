"""Print the most buffers attached to one window, and the error of snapshots that rank 0 fetches."""

import json

from mpi4py import MPI

import numpy as np

import fe_efa as fe
from fe_efa.parallel import remote_memory

attached = [0]


class CountingWindow(MPI.Win):
    create = MPI.Win.Create_dynamic

    @classmethod
    def Create_dynamic(cls, **options):
        attached.append(0)
        return cls(cls.create(**options))

    def Attach(self, memory):
        attached[-1] += 1
        super().Attach(memory)


MPI.Win = CountingWindow
remote_memory.EAGER_BYTES = 0
line = fe.Box([[0, 1]], 12)
problem = fe.WaveProblem(
    line, fe.Medium(1), 1, degree=4, u="sin(pi*x)", snapshots=100, estimate=False
)
solution = fe.solve(problem)
solution.gather()
most = MPI.COMM_WORLD.allreduce(max(attached), MPI.MAX)
if MPI.COMM_WORLD.rank == 0:
    exact = np.outer(np.cos(np.pi * solution.snapshot_times), np.sin(np.pi * solution.points))
    print(json.dumps([most, np.abs(np.array(solution.snapshots) - exact).max()]))
