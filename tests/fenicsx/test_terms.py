"""Terms of a user's own, and stepping by hand."""

import math
from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from scipy.integrate import solve_ivp
from support import order

import fe_efa as fe

MODE = fe.WaveProblem(
    fe.Box([[0, 1]], 8), fe.Medium(1), 1, degree=4, u="sin(pi*x)", receivers=[0.5], estimate=False
)


def weak_laplacian(u, factor):
    return -factor * ufl.inner(ufl.grad(u), ufl.grad(ufl.TestFunction(u.function_space))) * ufl.dx


def test_damping_converges_at_second_order_and_selects_the_back_end():
    omega = np.sqrt(np.pi**2 - 0.25)
    errors = []
    for step in (0.01, 0.005):
        solution = fe.solve(replace(MODE, terms=[lambda u, v, t: -v], step=step))
        t = solution.times
        exact = np.exp(-t / 2) * (np.cos(omega * t) + np.sin(omega * t) / (2 * omega))
        errors.append(np.abs(solution.traces[:, 0] - exact).max())
    assert solution.summary["backend"] == "dolfinx"
    assert errors[-1] < 1e-4 and order(errors) == pytest.approx(2, abs=0.1)


def test_a_term_is_a_part_of_f_and_so_is_divided_by_the_density():
    heavy = fe.Medium(4, form="divergence", density=4)
    terms = [lambda u, v, t: 8 * ufl.cos(t), lambda u, v, t: -4 * u**3, lambda u, v, t: 0]
    problem = replace(MODE, medium=heavy, boundary="neumann", u=1, terms=terms, step=2e-3)
    solution = fe.solve(problem)
    exact = solve_ivp(
        lambda t, y: [y[1], 2 * np.cos(t) - y[0] ** 3], [0, 1], [1, 0], rtol=1e-10, atol=1e-12
    )
    assert solution.traces[-1, 0] == pytest.approx(exact.y[0, -1], abs=1e-5)


@pytest.mark.parametrize(
    ("term", "rate", "stiffness"),
    [
        (lambda u, v, t: weak_laplacian(u, 24), 0, 25),
        (lambda u, v, t: weak_laplacian(v, 0.1), 0.1 * np.pi**2 / 2, 1),
    ],
)
def test_the_chosen_step_allows_for_stiff_linear_forms(term, rate, stiffness):
    solution = fe.solve(replace(MODE, terms=[term], estimate=True))
    t = solution.times
    omega = np.sqrt(stiffness * np.pi**2 - rate**2)
    exact = np.exp(-rate * t) * (np.cos(omega * t) + rate / omega * np.sin(omega * t))
    assert solution.traces[:, 0] == pytest.approx(exact, abs=5e-3)
    assert solution.summary["wave_error_estimate"] < 0.02


def test_a_term_acts_on_a_vector_in_an_elastic_medium():
    solid = fe.Medium(form="elastic", vp=2, vs=1)
    problem = fe.WaveProblem(
        fe.Box([[0, 1]] * 2, 2), solid, 1, boundary="periodic", v=[1, 0], receivers=[[0.3, 0.4]],
        terms=[lambda u, v, t: ufl.as_vector([v[1], -v[0]])], step=1e-3, estimate=False,
    )  # fmt: skip
    assert fe.solve(problem).traces[-1, 0] == pytest.approx([np.sin(1), np.cos(1) - 1], abs=1e-5)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda u, v, t: ufl.grad(u), r"terms\[0\] has the shape \(1,\)"),
        (lambda u, v, t: u * ufl.dx, "must be a linear form"),
        (lambda u, v, t: u * ufl.TestFunction(u.function_space), "needs a measure"),
        (lambda u, v, t: u.x.array, "must return a UFL expression or a linear form, not ndarray"),
        (
            lambda u, v, t: (
                u * ufl.SpatialCoordinate(dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 2))[0]
            ),
            "another mesh",
        ),
        (lambda u, v, t: math.cos(t), "t must stay a symbol"),
        (lambda u, v, t: np.cos(3 * t.value) * u, "t must stay a symbol"),
        (lambda u, v: -v, "must take the three arguments"),
        (
            lambda u, v, t: ufl.TestFunction(u.function_space) * ufl.ds(7),
            r"ds\(7\), but there are no",
        ),
        ("-v", "terms must be a list of functions"),
    ],
)
def test_a_bad_term_is_named(term, message):
    with pytest.raises(fe.InputError, match=message):
        fe.solve(replace(MODE, terms=[term]))


def test_a_number_in_a_measure_stands_for_a_tag_of_the_problem():
    line = dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 20)
    left = dolfinx.mesh.locate_entities_boundary(line, 0, lambda x: x[0] < 1e-9)

    def push(u, v, t):
        return 3 * t**2 * ufl.TestFunction(u.function_space) * ufl.ds(7)

    tags = dolfinx.mesh.meshtags(line, 0, left, 7)
    problem = replace(MODE, domain=line, facet_tags=tags, u=0, boundary="neumann", terms=[push])
    assert fe.solve(problem).traces[-1, 0] == pytest.approx(0.5**3, abs=1e-4)


def test_finite_differences_refuse_terms():
    with pytest.raises(fe.InputError, match="terms need the back end 'dolfinx'"):
        fe.solve(replace(MODE, terms=[lambda u, v, t: -v]), backend="fd")


def test_a_term_that_blows_up_is_named_as_the_cause():
    with pytest.raises(fe.SimulationError, match="the problem's terms"):
        fe.solve(replace(MODE, u="30*sin(pi*x)", terms=[lambda u, v, t: u**3]))


def at_nodes(function):
    return function.function_space.tabulate_dof_coordinates()[:, 0], function.x.array


def test_a_stepper_makes_the_steps_of_solve_and_has_the_velocity():
    medium = fe.Medium("5 + 4*sin(2*pi*x/eps)", 1e-5)
    problem = replace(MODE, medium=medium, step=1e-3, end=0.4)
    stepper = fe.Stepper(problem, fe.Upscaling(tolerance=1e-6))
    assert (stepper.time, stepper.dt, stepper.steps) == (0, 1e-3, 400)
    for _ in range(stepper.steps):
        stepper.step()
    solved = fe.solve(problem, field=stepper.field, backend="dolfinx")
    assert stepper.time == 0.4 and stepper.u.x.array == pytest.approx(solved.u.x.array, abs=1e-13)
    x, v = at_nodes(stepper.v)
    omega = 3**0.5 * np.pi
    assert v == pytest.approx(-omega * np.sin(0.4 * omega) * np.sin(np.pi * x), abs=1e-4)


def test_reversing_the_velocity_by_hand_leads_back_to_the_start():
    stepper = fe.Stepper(replace(MODE, medium=fe.Medium("1 + x"), u="exp(-50*(x - 0.5)^2)"))
    start = stepper.u.x.array.copy()
    for _ in range(2):
        for _ in range(stepper.steps):
            stepper.step()
        assert np.abs(stepper.v.x.array).max() > 1 or stepper.time == 2
        stepper.v.x.array[:] *= -1
    assert stepper.time == 2 and stepper.u.x.array == pytest.approx(start, abs=1e-11)


def test_a_stepper_reads_constants_in_sources_terms_and_boundary_values():
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 8)
    now = dolfinx.fem.Constant(mesh, 0.0)
    by_formulas = replace(
        MODE, domain=mesh, sources=["cos(3*t) + t"], boundary=fe.Dirichlet("sin(t)"), step=2e-3
    )
    stepper = fe.Stepper(
        replace(
            by_formulas,
            sources=[ufl.cos(3 * now)],
            terms=[lambda u, v, t: now],
            boundary=fe.Dirichlet(ufl.sin(now)),
        )
    )
    for _ in range(stepper.steps):
        now.value = stepper.time
        stepper.step()
    x, u = at_nodes(stepper.u)
    inner = (x > 1e-9) & (x < 1 - 1e-9)
    assert u[inner] == pytest.approx(fe.solve(by_formulas).u.x.array[inner], abs=1e-12)


def test_a_stepper_refuses_values_that_are_not_finite():
    stepper = fe.Stepper(MODE)
    stepper.v.x.array[3] = np.nan
    with pytest.raises(fe.InputError, match="not finite at t = 0"):
        stepper.step()
