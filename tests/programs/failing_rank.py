"""Fail on the last rank alone, in the place named on the command line."""

import sys

from mpi4py import MPI

import numpy as np

import fe_efa as fe
from fe_efa.cli.console import session

comm, place = MPI.COMM_WORLD, sys.argv[1]


def fragile(name, value):
    if place == name and comm.rank == comm.size - 1:
        raise ZeroDivisionError(f"broken {name}")
    return value


with session():
    fragile("library", None)
    medium = fe.Medium(lambda x: fragile("medium", 2 + np.sin(x[0] / 1e-4)), 1e-3)
    problem = fe.WaveProblem(
        fe.Box([[0, 1]], 30), medium, 1, u=lambda x: fragile("initial", x[0]),
        sources=[lambda t, x: fragile("source" if t > 0.5 else "", x[0])],
        boundary=fe.Dirichlet(lambda t, x: fragile("boundary" if t > 0.5 else "", x[0])),
    )  # fmt: skip
    fe.solve(problem)
