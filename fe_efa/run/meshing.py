"""A problem's mesh in either back end."""

import math

from mpi4py import MPI

from fe_efa.discrete import Discretisation
from fe_efa.errors import InputError, require_choice
from fe_efa.problem import Box, WaveProblem
from fe_efa.run.methods import BACKENDS
from fe_efa.support import limits


def mesh_bytes(nodes: float, dim: int, degree: int) -> float:
    """The peak memory, over all ranks, of that many nodes of that degree in `dim` dimensions."""
    matrices = 36 * (degree + 2) ** dim  # three of them, at 12 bytes for each coupling
    coefficients = 90 * dim * (1 + 1 / degree) ** dim  # which each cell holds for its own nodes
    return nodes * (matrices + coefficients)


def discretise(problem: WaveProblem, backend: str, comm: MPI.Comm) -> Discretisation:
    """The problem's mesh in the back end, if it fits into memory. Collective over `comm`."""
    require_choice("the back end", backend, BACKENDS)
    domain = problem.domain
    if backend == "fd":
        from fe_efa.fd.macro import MacroGrid

        if not isinstance(domain, Box):
            raise InputError("finite differences need domain.box; a mesh needs the back end 'fe'")
        _require_room(domain, problem.degree, element_degree=1, machines=1)
        return MacroGrid(domain, problem.degree, problem.periodic_axes(len(domain.bounds)))
    if isinstance(domain, Box):
        machines = len(set(comm.allgather(MPI.Get_processor_name())))
        _require_room(domain, problem.degree, problem.degree, machines)
    from fe_efa.fem.meshes import create_mesh
    from fe_efa.fem.space import Space

    mesh = create_mesh(domain, comm)
    return Space(mesh, problem.degree, problem.periodic_axes(mesh.mesh.topology.dim), comm)


def _require_room(box: Box, degree: int, element_degree: int, machines: int) -> None:
    nodes = math.prod(n * degree + 1.0 for n in box.counts)
    size = mesh_bytes(nodes, len(box.bounds), element_degree) / machines
    limits.require_memory(
        size, f"a mesh of {nodes:.3g} nodes", "reduce domain.cells or domain.degree"
    )
