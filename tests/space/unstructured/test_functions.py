"""Solutions and fields passed on to DOLFINx's writers and to PyVista."""

from mpi4py import MPI

import dolfinx
import dolfinx.plot
import numpy as np
import pytest
import pyvista
import ufl
from assembled import warped_mesh

import fe_efa as fe

ELEMENTS = [(1, False, 3), (2, False, 3), (2, True, 2), (2, True, 3), (3, False, 2), (3, True, 2)]


def integral(expression):
    return dolfinx.fem.assemble_scalar(dolfinx.fem.form(expression * ufl.dx))


@pytest.mark.parametrize(("dim", "simplex", "degree"), ELEMENTS)
def test_the_solution_can_be_written_and_plotted_on_every_element(dim, simplex, degree, tmp_path):
    mesh = warped_mesh(dim, 2, simplex=simplex)
    problem = fe.WaveProblem(mesh, fe.Medium(1), 0.05, degree=degree, u="sin(3*x)", estimate=False)
    solution = fe.solve(problem)
    u = solution.as_function()
    assert integral((u - solution.u) ** 2) < 1e-24
    grid = pyvista.UnstructuredGrid(*dolfinx.plot.vtk_mesh(u.function_space))
    assert grid.n_points == len(u.x.array)
    with dolfinx.io.VTKFile(mesh.comm, tmp_path / "u.pvd", "w") as file:
        file.write_function(u)
    with dolfinx.io.XDMFFile(mesh.comm, tmp_path / "u.xdmf", "w") as file:
        file.write_mesh(mesh)
        file.write_function(solution.as_function(1, "v"))
    if dolfinx.has_adios2:
        with dolfinx.io.VTXWriter(mesh.comm, tmp_path / "u.bp", [u]) as file:
            file.write(0.0)


def test_results_go_to_pyvista_with_their_vectors_in_3d():
    solid = fe.Medium(form="elastic", lambda_=1, mu="1 + x")
    box = fe.Box([[0, 2], [0, 1]], 3)
    problem = fe.WaveProblem(
        box, solid, 0.01, degree=3, boundary="free", u=["x*y", "y"], maps=True, estimate=False
    )
    solution = fe.solve(problem)
    grid = solution.to_pyvista(snapshot=0)
    x, y, _ = grid.points.T
    assert grid.area == pytest.approx(2) and {"density", "peak", "rms"} < set(grid.point_data)
    assert grid["u"] == pytest.approx(np.column_stack([x * y, y, 0 * x]))
    assert grid["C"][:, 0] == pytest.approx(3 + 2 * x, abs=1e-6)
    assert solution.as_function().ufl_shape == (2,)
    with pytest.raises(fe.InputError, match="no snapshot 2 among the 2"):
        solution.to_pyvista(2)


def test_a_field_goes_to_pyvista_and_to_a_function_that_keeps_a_jump():
    inner = fe.Region("x > 0.5", "5 + 4*sin(2*pi*x/eps)")
    medium = fe.Medium("(1 + y)*(2.5 + 1.5*sin(2*pi*x/eps))", 1e-4, regions={"inner": inner})
    field = fe.upscale(medium, [[0, 0], [0, 1], [1, 0], [1, 1]])
    assert field.to_pyvista()["A"][:, 4] == pytest.approx([2, 4, 3, 3], rel=1e-3)
    A = field.as_function(dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 4, 4))
    x = ufl.SpatialCoordinate(A.function_space.mesh)
    exact = ufl.conditional(x[0] > 0.5, 3, 2 + 2 * x[1]) * ufl.Identity(2)
    assert A.name == "A" and integral(ufl.inner(A - exact, A - exact)) < 1e-5
    with pytest.raises(fe.InputError, match="the mesh is 1D, but the values are 2D"):
        field.as_function(dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 4))
