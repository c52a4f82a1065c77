"""DOLFINx functions in the standard elements that its writers and its plotting take."""

import itertools
from collections.abc import Callable
from typing import Any

from mpi4py import MPI  # noqa: F401

import dolfinx

from fe_efa.errors import InputError, holding_warnings, require_count, warn
from fe_efa.parallel.ranks import collective_errors
from fe_efa.space.cells import NUDGE
from fe_efa.space.unstructured.geometry import node_coordinates
from fe_efa.support import limits
from fe_efa.support.arrays import Array
from fe_efa.support.dolfinx_versions import interpolation_points


def in_lagrange_elements(function: Any, degree: int | None) -> Any:
    """A function interpolated into Lagrange elements, by default without loss. Collective."""
    require_count("the degree", degree, 1, limits.DEGREE)
    element = ("Lagrange", degree or function.ufl_element().embedded_superdegree)
    V = dolfinx.fem.functionspace(function.function_space.mesh, (*element, function.ufl_shape))
    standard = dolfinx.fem.Function(V, name=function.name)
    standard.interpolate(function)
    standard.x.scatter_forward()
    return standard


def discontinuous_function(
    mesh: Any,
    dim: int,
    degree: int,
    shape: tuple[int, ...],
    name: str,
    values_at: Callable[[Array], Array],
) -> Any:
    """A named function in DG elements, from its values (n, *shape) at points (n, dim). Collective.

    Points on a face are moved a little into their cell, so that each side keeps its own value.
    """
    if not isinstance(mesh, dolfinx.mesh.Mesh):
        raise InputError(f"a function needs a DOLFINx mesh, not {type(mesh).__name__}")
    if mesh.geometry.dim != dim:
        raise InputError(f"the mesh is {mesh.geometry.dim}D, but the values are {dim}D")
    require_count("the degree", degree, 0, limits.DEGREE)
    V = dolfinx.fem.functionspace(mesh, ("DG", degree, shape))
    function = dolfinx.fem.Function(V, name=name)
    dofs = V.dofmap.list
    x = node_coordinates(mesh, interpolation_points(V), len(dofs))
    inside = (x + NUDGE * (x.mean(axis=1, keepdims=True) - x)).reshape(-1, dim)
    with holding_warnings() as held, collective_errors(mesh.comm):
        if len(inside):
            function.x.array.reshape(-1, *shape)[dofs.ravel()] = values_at(inside)
    for message in dict.fromkeys(itertools.chain(*mesh.comm.allgather(held))):
        warn(message)
    return function
