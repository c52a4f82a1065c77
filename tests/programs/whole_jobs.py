"""Print how far maps, energies, continued runs and surveys differ from those of one rank."""

import json
import pickle
import warnings
from dataclasses import replace

from mpi4py import MPI

import numpy as np

import fe_efa as fe

warnings.simplefilter("ignore")
probe = fe.Transducer([0.4, 0.5], frequency=3, width=0.4, normal=[1, 1], focus=0.5)
problem = fe.WaveProblem(
    fe.Box([[0, 1]] * 2, 6), fe.Medium("1 + x*y", form="divergence"), 0.6, degree=3, maps=True,
    boundary={"xmax": "absorbing"}, layer="outside", sources=[probe], receivers=[probe, [0.9, 0.2]],
    estimate=False,
)  # fmt: skip
moving = replace(problem, moving=True, maps=False, receivers=[[0.1, 0], replace(probe, at=[0, 0])])


def numbers(comm):
    first = fe.solve(problem, comm=comm, energy=True)
    second = fe.solve(replace(problem, u=first.u, v=first.v), comm=comm)
    found = [first.energy, first.peak, first.rms, second.traces]
    for count in (1, 5):  # the ranks share the mesh for one shot, and share out five
        shots = [fe.PointSource([x, 0.5], frequency=3) for x in np.linspace(0.3, 0.7, count)]
        found.append(fe.solve_survey(moving, shots, comm=comm).traces)
    if comm.rank == 0:
        found.append(pickle.loads(pickle.dumps(second)).v.x.array)
    return found


shared = numbers(MPI.COMM_WORLD)
if MPI.COMM_WORLD.rank == 0:
    alone = numbers(MPI.COMM_SELF)
    print(json.dumps([np.abs(a - b).max() / np.abs(a).max() for a, b in zip(alone, shared)]))
