"""Runs with the assembled DOLFINx operator, which defines the matrix-free operators."""

import warnings
from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np

import fe_efa as fe
from fe_efa.simulation.meshing import discretise
from fe_efa.space.discretisation import gather
from fe_efa.space.matrix_operator import MatrixOperator
from fe_efa.space.unstructured.mesh_space import MeshSpace
from fe_efa.space.unstructured.meshes import create_mesh
from fe_efa.wave.compiled import CompiledSystem
from fe_efa.wave.stability import Timing

_A = [
    ["2 + x*{y}", "0.3*sin(x + {y})", "0.2*{z}"],
    ["0.3*sin(x + {y})", "1 + x^2", "0.1*x - 0.2"],
    ["0.2*{z}", "0.1*x - 0.2", "1.5 + {z}*{y}"],
]
KINDS = ("scalar", "diagonal", "pattern", "full")


def varying_medium(kind, form, dim):
    """A medium of one of the KINDS that varies along every axis."""
    names = {"y": "y" if dim > 1 else "1", "z": "z" if dim > 2 else "1"}
    A = [[entry.format(**names) for entry in row[:dim]] for row in _A[:dim]]
    scalar = "(1.5 + sin(3*x + 2*{y} + {z}))".format(**names)
    if kind == "diagonal":
        A = [[entry if i == j else 0 for j, entry in enumerate(row)] for i, row in enumerate(A)]
    elif kind == "pattern":
        A = [[f"{scalar}*{1 + i if i == j else 0.4}" for j in range(dim)] for i in range(dim)]
    elif kind == "scalar":
        A = scalar
    density = {"density": "1 + x + {y}*{z}/2".format(**names)} if form == "divergence" else {}
    return fe.Medium(A, form=form, **density)


class AssembledSpace(MeshSpace):
    def operator(self, medium, free, dtype):
        return MatrixOperator.of(self, medium, free, dtype)


def mesh_space(problem, comm=MPI.COMM_SELF, kind=MeshSpace):
    """The problem's space on a DOLFINx mesh, even if its domain is a box."""
    mesh = create_mesh(problem.domain, comm)
    return kind(mesh, problem.degree, problem.periodic_axes(mesh.mesh.topology.dim), comm)


def assembled_space(problem):
    return mesh_space(problem, kind=AssembledSpace)


def system_of(problem, space):
    return CompiledSystem.assemble(problem, space, problem.place_media(space.bounds))


def outcome(problem, space, order, shots=(), steps=None):
    """The step count and the traces of a run, followed by the last u unless there are shots.

    By default the time step is near the stability limit.
    """
    system = system_of(problem, space)
    steps = steps or int(problem.end / system.limit / 0.8) + 1
    run = system.start(problem, Timing(steps, order), shots)
    with warnings.catch_warnings(action="ignore"):
        run.finish()
    if shots:
        return steps, run.traces()
    u = gather(space, run.u)
    return steps, np.append(run.traces(), u)


def difference(problem, order, shots=(), comm=MPI.COMM_SELF, whole=None):
    """The largest difference of the usual run from the assembled run, relative to the peak.

    `whole` is the problem's domain on one rank, needed if the domain is a distributed mesh.
    """
    alone = replace(problem, domain=whole or problem.domain)
    steps, expected = outcome(alone, assembled_space(alone), order, shots)
    _, found = outcome(problem, discretise(problem, "fe", comm), order, shots, steps)
    if comm.rank:
        return 0.0
    return np.abs(found - expected).max() / np.abs(expected).max()


def warped_mesh(dim, cells, comm=MPI.COMM_SELF, simplex=False):
    """The unit cube in cells that are no parallelograms. Its opposite sides still match."""
    if dim == 1:
        mesh = dolfinx.mesh.create_unit_interval(comm, cells)
    else:
        create = {2: dolfinx.mesh.create_unit_square, 3: dolfinx.mesh.create_unit_cube}[dim]
        names = {2: ["quadrilateral", "triangle"], 3: ["hexahedron", "tetrahedron"]}[dim]
        mesh = create(comm, *[cells] * dim, dolfinx.mesh.CellType[names[simplex]])
    x = mesh.geometry.x[:, :dim]
    x += 0.06 * np.sin(np.pi * x).prod(axis=1, keepdims=True) * np.cos(3 * x[:, ::-1] + 1)
    return mesh


BOUNDS = [[0, 1], [0.1, 0.9], [0, 0.7]]


def experiment(kind, form, dim, degree, **changes):
    """A problem with every kind of source, initial value and boundary condition."""
    cells = [max(n // degree, 2) for n in {1: [45], 2: [21, 18], 3: [9, 7, 11]}[dim]]
    sides = {"default": "neumann", "xmin": fe.Dirichlet("sin(5*t)"), "xmax": "absorbing"}
    if dim > 1:
        sides |= {"ymin": "periodic", "ymax": "periodic"}
    problem = fe.WaveProblem(
        fe.Box(BOUNDS[:dim], cells),
        varying_medium(kind, form, dim),
        0.1,
        degree=degree,
        boundary=sides,
        u=lambda x: np.sin(20 * x[0] + 9 * x[1] ** 2 - 11 * x[2]),
        v="cos(7*x)",
        sources=["x*cos(9*t)", fe.PointSource([0.4, 0.88, 0.3][:dim], "exp(t)")],
        receivers=[[0.3, 0.2, 0.6][:dim], [1, 0.9, 0.7][:dim]],
    )
    return replace(problem, **changes)


def elastic_experiment(dim, degree):
    """The problem of `experiment` in a solid whose stiffness is full and varies."""
    size = 3 * dim - 3
    place = " + ".join("xyz"[:dim])
    C = [
        [f"{1.0 * (i == j)} + 0.1*sin({place} + {i + j + i * j})" for j in range(size)]
        for i in range(size)
    ]
    problem = experiment("scalar", "divergence", dim, degree)
    at = problem.sources[1].at
    return replace(
        problem,
        medium=fe.Medium(form="elastic", C=C, density="1 + x*y"),
        boundary=problem.boundary | {"xmin": fe.Dirichlet(["sin(5*t)", 0, "y*t"][:dim])},
        u=lambda x: np.sin(20 * x[:dim] + 9 * x[1] ** 2),
        v=["cos(7*x)", 1, "y"][:dim],
        sources=[["x*cos(9*t)", "t", 0][:dim], fe.PointSource(at, "exp(t)", force=at)],
    )
