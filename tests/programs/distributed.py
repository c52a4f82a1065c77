"""Print how far runs on these ranks are from the assembled ones on one, and what rank 0 fetches."""

import json

from mpi4py import MPI

import numpy as np
from assembled import difference, experiment, warped_mesh

import fe_efa as fe
from fe_efa.parallel import messages, remote_memory
from fe_efa.space import subdomain
from fe_efa.support import slices

# So that small runs take the ways of large ones.
messages.MESSAGE_BYTES = 2**10
remote_memory.EAGER_BYTES = 0
slices.SLICE_BYTES = 2**10
subdomain.LARGE = 500
subdomain.SAMPLE = 200

comm = MPI.COMM_WORLD
layer = {"boundary": {"default": "absorbing", "ymax": "dirichlet"}, "layer": 0.3}
boxes = {
    "banded stencil": experiment("diagonal", "nondivergence", 3, 2),
    "cells": experiment("full", "divergence", 2, 4),
    "layer": experiment("scalar", "nondivergence", 2, 4, **layer),
    "layer in cells": experiment("diagonal", "divergence", 2, 4, **layer),
    "idle ranks": experiment("scalar", "divergence", 1, 4, domain=fe.Box([[0, 1]], 2), layer=0.3),
}
differences = {name: difference(problem, 4, comm=comm) for name, problem in boxes.items()}
for name, simplex in (("quadrilaterals", False), ("triangles", True)):
    problem = experiment("full", "nondivergence", 2, 3, domain=warped_mesh(2, 4, comm, simplex))
    differences[name] = difference(problem, 4, comm=comm, whole=warped_mesh(2, 4, simplex=simplex))

A = "where(abs(y - 0.43) < 1e-3, 0.5, 1)*(2 + (1 + x*y/2)*sin(2*pi*x/eps))"
problem = fe.WaveProblem(
    fe.Box([[0, 1]] * 2, 10),
    fe.Medium(A, 1e-5),
    0.1,
    degree=3,
    u="sin(pi*x)*y",
    receivers=[[0.3, 0.4]],
)
fe.solve(problem)  # which is forgotten, and must be freed
on_request = fe.solve(problem)
on_request.gather()
solution = fe.solve(problem)
x = solution.u.function_space.tabulate_dof_coordinates()
at_receiver = solution.u.x.array[np.hypot(x[:, 0] - 0.3, x[:, 1] - 0.4) < 1e-9]
differences["function"] = comm.allreduce(abs(at_receiver - solution.traces[-1]).sum())
shot = fe.solve_shots(problem, [fe.PointSource([0.5, 0.7], "t")], field=solution.field)[1]
if comm.rank == 0:  # while the others are on their way out
    arrays = [solution.points, solution.A, solution.snapshots, on_request.snapshots, shot]
    print(json.dumps([differences, np.concatenate(arrays, axis=None).tolist()]))
else:
    assert on_request.points.shape == (0, 2) and solution.A.shape == (0, 2, 2)
