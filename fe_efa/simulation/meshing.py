"""The mesh of a problem in each back end, and the check that it fits into memory."""

import math

from mpi4py import MPI

import numpy as np

from fe_efa.equations.samples import pairs
from fe_efa.errors import InputError, require_choice
from fe_efa.model.box import Box
from fe_efa.model.problem import WaveProblem
from fe_efa.parallel.ranks import collective_errors, ranks_on_a_machine
from fe_efa.simulation.backends import BACKENDS
from fe_efa.simulation.memory import mesh_bytes
from fe_efa.space.discretisation import Discretisation
from fe_efa.support import limits
from fe_efa.support.environment import require_dolfinx_installed


def discretise(problem: WaveProblem, backend: str, comm: MPI.Comm) -> Discretisation:
    """The problem's mesh in the back end, if it fits into memory. Collective over `comm`."""
    require_choice("the back end", backend, BACKENDS)
    box = problem.with_layer(problem.box) if problem.is_on_box else None
    if backend == "fd":
        from fe_efa.fd.macro import MacroGrid

        if not box:
            raise InputError("finite differences need domain.box; a mesh needs the back end 'fe'")
        if problem.equation.is_vector:
            raise InputError("finite differences have no elastic waves: use the back end 'fe'")
        _require_room(problem, box, backend, comm=MPI.COMM_SELF)
        return MacroGrid(box, problem.degree, problem.periodic_axes(len(box.bounds)))
    if box:
        require_dolfinx_installed()  # which cell problems and a solution's function will need
        _require_room(problem, box, backend, comm)
    if box and backend == "fe":
        from fe_efa.space.structured.box_space import BoxSpace

        periodic = problem.periodic_axes(len(box.bounds))
        return BoxSpace(box, problem.degree, periodic, comm, halo_width=2 if problem.layer else 1)
    from fe_efa.space.unstructured.locate import periodic_axes
    from fe_efa.space.unstructured.mesh_space import MeshSpace
    from fe_efa.space.unstructured.meshes import create_mesh, with_tags

    mesh = create_mesh(box or problem.domain, comm)
    mesh = with_tags(mesh, problem.cell_tags, problem.facet_tags, problem.physical_groups or {})
    return MeshSpace(mesh, problem.degree, periodic_axes(mesh, problem), comm)


def box_nodes(box: Box, degree: int) -> float:
    """The number of nodes of a box with elements of this degree."""
    return math.prod(n * degree + 1.0 for n in box.counts)


def most_bytes(problem: WaveProblem, box: Box, backend: str) -> float:
    """The peak bytes of a run of the problem on this box, if all entries of A vary."""
    dim = len(box.bounds)
    nodes = box_nodes(problem.with_layer(box), problem.degree)
    entries = len(pairs(problem.equation.matrix_size(dim)))
    return mesh_bytes(problem, backend, nodes, dim, entries)


def _require_room(problem: WaveProblem, box: Box, backend: str, comm: MPI.Comm) -> None:
    """Raise if the box does not fit into memory.

    Only the entries of A that vary in the fine medium count. Upscaling may fill the tensor, but
    need not.
    """
    nodes = box_nodes(box, problem.degree)
    bounds = np.array(problem.box.bounds, float)  # without the cells of an outside layer
    medium = next(iter(problem.place_media(bounds).values()))
    entries = {medium.terms.A[i][j] for i, j in pairs(medium.size)}
    varying = sum(entry.number is None for entry in entries)
    ranks = ranks_on_a_machine(comm)
    size = mesh_bytes(problem, backend, nodes, len(box.bounds), varying) * ranks / comm.size
    with collective_errors(comm):
        what = f"a mesh of {nodes:.3g} nodes"
        limits.require_memory(size, what, "reduce domain.cells or domain.degree", ranks)
