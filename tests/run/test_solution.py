"""What a run in Python offers: callbacks, energy, maps, reprs, pickles and functions."""

import pickle
import re
from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from assembled import warped_mesh
from support import ROOT, program, unestimated

import fe_efa as fe

LAYERS = "(5 + 4*sin(2*pi*x/eps))/3"  # whose limit across them is 1
MODE = fe.WaveProblem(
    fe.Box([[0, 1]] * 2, 6), fe.Medium(LAYERS, 1e-5), 1, degree=4, u="sin(pi*x)*sin(pi*y)",
    receivers=np.full((500, 2), 0.5), estimate=False,
)  # fmt: skip
OMEGA = np.pi * 2**0.5


@pytest.mark.parametrize(
    ("medium", "data", "energy"),
    [
        (fe.Medium("1 + x"), {"u": "sin(2*pi*x)"}, np.pi**2),
        (fe.Medium(2, form="divergence", density="1 + x"), {"v": "sin(pi*x)"}, 0.375),
        (fe.Medium(2, form="divergence"), {"u": "x", "boundary": fe.Dirichlet("x")}, 1),
        (fe.Medium(form="elastic", lambda_=1, mu=3), {"u": [0, "sin(2*pi*x)"]}, 3 * np.pi**2),
    ],
)
def test_the_energy_is_the_true_one_and_is_conserved(medium, data, energy):
    sides = {"xmin": "dirichlet", "xmax": "dirichlet", "default": "periodic"}
    problem = unestimated(MODE.domain, medium, 3, degree=4, **{"boundary": sides} | data)
    found = fe.solve(problem, energy=True).energy
    assert found == pytest.approx(energy, rel=1e-4) and np.ptp(found[1:]) < 1e-11 * energy


def test_a_callback_sees_every_step_of_the_run_that_is_kept_and_no_other():
    seen = []
    bed = fe.Medium("where(abs(x - 0.7013) < 0.002, 0.02, 1)", form="divergence")
    problem = fe.WaveProblem(
        fe.Box([[0, 1]]), bed, 0.3, u="maximum(0.1 - abs(x - 0.5), 0)", tolerance=0.05
    )
    solution = fe.solve(
        problem, callback=lambda state: seen.append((state.time, state.u, state.points))
    )
    assert "discarded runs" in solution.summary["seconds"]
    times, values, points = zip(*seen)
    assert times == pytest.approx(solution.times) and values[-1].max() == solution.u.x.array.max()
    assert values[0] == pytest.approx(np.maximum(0.1 - np.abs(points[0][:, 0] - 0.5), 0))


@pytest.mark.parametrize("precision", ["double", "single"])
def test_the_maps_of_a_standing_wave(precision):
    solution = fe.solve(replace(MODE, end=np.pi / OMEGA, maps=True, precision=precision))
    shape = np.sin(np.pi * solution.points).prod(axis=1)
    assert solution.peak == pytest.approx(shape, abs=1e-3)
    assert solution.rms == pytest.approx(shape / 2**0.5, abs=1e-3)


def test_progress_has_no_total_that_changes(capsys):
    solution = fe.solve(replace(MODE, estimate=True), progress=True)
    shown = capsys.readouterr().err
    totals = set(re.findall(r"time steps\D+\d+/(\d+)", shown))
    assert totals == {str(solution.summary["steps"])} and re.search(r"solves +\d+ \[", shown)
    assert not re.search(r"solves[^\[]*/", shown)


def test_reprs_are_short():
    data = fe.GriddedField(np.ones((300, 300)), 0.01)
    source = fe.PointSource([0, 0], (np.arange(900), np.ones(900)))
    solution = fe.solve(MODE)
    things = [solution, solution.field, MODE, source, fe.Medium("g", fields={"g": data})]
    assert max(len(repr(thing)) for thing in things) < 300 and "500 receivers" in repr(solution)


@pytest.mark.parametrize("domain", [MODE.domain, ROOT / "meshes/l-shape.msh"])
def test_a_pickled_solution_has_its_arrays_and_functions(domain):
    problem = replace(MODE, domain=domain, degree=2, end=0.1, u=lambda x: x[0] * x[1], receivers=[])
    solution = fe.solve(replace(problem, maps=True))
    copy = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(solution))))
    assert (copy.peak == solution.peak).all() and (copy.field.A == solution.field.A).all()
    assert (copy.u.x.array == solution.u.x.array).all()
    assert (copy.v.x.array == solution.v.x.array).all()
    with pytest.raises(fe.InputError, match="pickled"):
        fe.reconstruct(copy, [[0, 0.001]] * 2)


@pytest.mark.parametrize("simplex", [False, True])
def test_one_run_continues_another_on_a_different_mesh(simplex):
    first = fe.solve(
        replace(MODE, domain=warped_mesh(2, 8, MPI.COMM_SELF, simplex), degree=3, end=0.4)
    )
    second = fe.solve(replace(MODE, u=first.u, v=first.v))
    assert second.traces[:, 0] == pytest.approx(np.cos(OMEGA * (0.4 + second.times)), abs=1e-3)


def test_a_ufl_medium_may_be_far_finer_than_its_mesh():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 3, 3)
    x = ufl.SpatialCoordinate(mesh)
    slow = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 2)))
    slow.interpolate(lambda x: x[0] + x[1] ** 2)
    phase = x[0] / dolfinx.fem.Constant(mesh, 1e-5)
    plies = ufl.conditional(ufl.gt(ufl.sin(phase), 0), 4, 1)
    A = plies * (ufl.Identity(2) + ufl.as_matrix([[0, 0], [0, 1]]))
    found = fe.upscale(fe.Medium(A, 1e-4, form="divergence"), [[0.3, 0.4]]).A[0]
    assert found == pytest.approx(np.diag([1.6, 5]), abs=2e-3)

    problem = replace(MODE, medium=fe.Medium(1 + slow + ufl.inner(ufl.grad(slow), ufl.grad(slow))))
    solution = fe.solve(replace(problem, end=0.01))
    px, py = solution.points.T
    assert solution.A[:, 0, 0] == pytest.approx(2 + px + 5 * py**2, rel=1e-6)
    with pytest.raises(fe.InputError, match="its mesh spans x = 0 to 1, and the domain 0 to 2"):
        fe.solve(replace(problem, domain=fe.Box([[0, 2], [0, 1]], 2)))
    with pytest.raises(fe.InputError, match="CellDiameter"):
        fe.solve(replace(MODE, u=ufl.CellDiameter(mesh)))


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_maps_energies_continued_runs_and_surveys_are_the_same_on_any_ranks(ranks):
    assert max(program("whole_jobs", ranks=ranks)) < 1e-9


def test_the_jump_of_a_function_is_an_interface_and_no_fine_structure():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 20, 3)
    speed = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
    speed.interpolate(lambda x: np.where(x[0] > 0.55, 3.0, 1.0))
    problem = fe.WaveProblem(
        fe.Box([[0, 1], [0, 0.1]]), fe.Medium(form="acoustic", speed=speed), 0.48, boundary="rigid",
        u="exp(-300*(x - 0.3)^2)", receivers=[[0.45, 0]],
    )  # fmt: skip
    solution = fe.solve(problem)
    direct, echo = (np.exp(-300 * (solution.times - way) ** 2) / 2 for way in (0.15, 0.35))
    assert solution.traces[:, 0] == pytest.approx(direct + echo / 2, abs=0.01)
    assert solution.field is None
