"""The weak forms. u is a trial function or a solution, and w a test function."""

from typing import Any

from mpi4py import MPI  # noqa: F401

import basix.ufl
import dolfinx
import ufl

from fe_efa.equations.elastic import unit_strains
from fe_efa.space.unstructured.elements import lumped_element
from fe_efa.support.arrays import Array


def lumped_measure(mesh: Any, degree: int) -> Any:
    """dx with the element's own nodes as quadrature points, which makes the mass diagonal."""
    _, nodes, weights = lumped_element(mesh.topology.cell_type.name, degree)
    rule = {"quadrature_rule": "custom", "quadrature_points": nodes, "quadrature_weights": weights}
    return ufl.Measure("dx", mesh, metadata=rule)


def quadrature_function(mesh: Any, degree: int, shape: tuple[int, ...] = ()) -> Any:
    """A function of that shape with a value of its own at each quadrature point of each cell."""
    cell = mesh.topology.cell_type.name
    _, nodes, weights = lumped_element(cell, degree)
    element = basix.ufl.quadrature_element(cell, shape, points=nodes, weights=weights)
    return dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))


def assign(function: Any, values: Array) -> None:
    """Give a quadrature function the values (own cells, points per cell, ...)."""
    points = function.function_space.dofmap.list[: len(values)]
    function.x.array.reshape(-1, *function.ufl_shape)[points] = values


def second_derivative(i: int, j: int, u: Any, w: Any, dx: Any) -> Any:
    """The integral of u_ij w, by parts. In A:D²u the entries of A stand outside such integrals."""
    return -(u.dx(i) * w.dx(j) + u.dx(j) * w.dx(i)) / 2 * dx


def divergence_form(A: Any, u: Any, w: Any, dx: Any) -> Any:
    """The integral of div(A grad u) w, by parts."""
    return -ufl.inner(A * ufl.grad(u), ufl.grad(w)) * dx


def elasticity(C: Any, u: Any, w: Any, dx: Any) -> Any:
    """The integral of div(C : sym grad u) . w, by parts, for C in Mandel's notation."""
    return -ufl.inner(C * strain(u), strain(w)) * dx


def strain(u: Any) -> Any:
    """sym grad u in Mandel's notation: in 2D, the vector (e_xx, e_yy, sqrt(2) e_xy)."""
    units = unit_strains(len(u)).tolist()
    return ufl.as_vector([ufl.inner(ufl.as_matrix(unit), ufl.grad(u)) for unit in units])
