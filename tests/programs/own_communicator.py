"""Print what a script sees that brings its own mesh and communicator, and ends MPI by itself."""

import json
import os

from mpi4py import MPI

import dolfinx
import numpy as np

import fe_efa as fe
from fe_efa.parallel import remote_memory

remote_memory.EAGER_BYTES = 0
rank = MPI.COMM_WORLD.rank
mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 8, 8)
shots = [fe.PointSource([x, 0.3], frequency=1) for x in (0.3, 0.6)]
problem = fe.WaveProblem(mesh, fe.Medium(1), 1.5, degree=3, receivers=[[0.5, 0.5]])
traces = fe.solve_shots(problem, shots, comm=mesh.comm)[1]

comm = MPI.COMM_WORLD.Dup()
mode = fe.WaveProblem(fe.Box([[0, 1]], 8), fe.Medium(1), 1, degree=4, u="sin(pi*x)")
solution = fe.solve(mode, comm=comm)
comm.Free()
if rank == 0:
    print(json.dumps([np.ravel(traces).tolist(), solution.snapshots[-1].min()]), flush=True)
MPI.Finalize()
os._exit(0)  # as DOLFINx's objects would call MPI when they go
