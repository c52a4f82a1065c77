"""Print how far runs on DOLFINx with these ranks are from runs on one."""

import json
import warnings
from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from assembled import elastic_experiment, experiment, warped_mesh

import fe_efa as fe

warnings.simplefilter("ignore")
WORLD, SELF = MPI.COMM_WORLD, MPI.COMM_SELF


def tagged(comm):
    mesh = warped_mesh(2, 4, comm, simplex=True)
    cells = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
    right = (dolfinx.mesh.compute_midpoints(mesh, 2, cells)[:, 0] > 0.5).astype(np.int32)
    left = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[0] < 1e-9)
    return fe.WaveProblem(
        mesh,
        {0: fe.Medium(1), 1: fe.Medium("2 + sin(2*pi*x/eps)", 1e-4)},
        0.2,
        degree=2,
        boundary={7: fe.Dirichlet("t*y"), "default": "neumann"},
        receivers=[[0.1, 0.4]],
        cell_tags=dolfinx.mesh.meshtags(mesh, 2, cells, right),
        facet_tags=dolfinx.mesh.meshtags(mesh, 1, np.sort(left), 7),
    )


def traces(problem, comm, backend):
    return fe.solve(replace(problem, step=1e-3, estimate=False), backend=backend, comm=comm).traces


def stepped(comm):
    problem = experiment("full", "divergence", 2, 3, terms=[lambda u, v, t: -v - u**3])
    stepper = fe.Stepper(problem, comm=comm)
    for step in range(20):
        if step == 5:
            stepper.v.interpolate(lambda x: x[0] * x[1])
        stepper.step()
    energy = dolfinx.fem.form(ufl.inner(ufl.grad(stepper.u), ufl.grad(stepper.u)) * ufl.dx)
    return np.array([stepper.dt, comm.allreduce(dolfinx.fem.assemble_scalar(energy))])


def micro(comm):
    medium = fe.Medium("2 + sin(2*pi*x/eps)*sin(2*pi*y/eps)", 1e-3, form="divergence")
    return fe.solve_micro(medium, [0.3, 0.4], upscaling=fe.Upscaling(tolerance=0.1), comm=comm).flux


conservative = [["1 - sin(2*x)*sin(2*y)/2", "-cos(2*x)*cos(2*y)/2"]] * 2
conservative[1] = conservative[0][::-1]
problems = {
    "nondivergence": experiment("full", "nondivergence", 2, 3),
    "divergence": experiment("full", "divergence", 3, 2),
    "elastic": elastic_experiment(2, 3),
    "idle ranks": experiment("scalar", "divergence", 1, 4, domain=fe.Box([[0, 1]], 2)),
    "interval": experiment("scalar", "nondivergence", 1, 4, boundary="dirichlet"),
    "self-adjoint": experiment(
        "full", "nondivergence", 2, 3, medium=fe.Medium(conservative), boundary="dirichlet"
    ),
}
pairs = {name: (traces(p, WORLD, "dolfinx"), traces(p, SELF, "fe")) for name, p in problems.items()}
pairs["tags"] = (traces(tagged(WORLD), WORLD, "dolfinx"), traces(tagged(SELF), SELF, "fe"))
pairs["stepper"] = (stepped(WORLD), stepped(SELF))
pairs["micro"] = (micro(WORLD), micro(SELF))
if WORLD.rank == 0:
    print(json.dumps({k: np.abs(a - b).max() / np.abs(b).max() for k, (a, b) in pairs.items()}))
