"""DOLFINx constants and functions that a callback changes between steps."""

from dataclasses import replace
from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import fe_efa as fe

BACKENDS = pytest.mark.parametrize("backend", ["fe", "dolfinx"])


@pytest.fixture
def line():
    return mesh.create_unit_interval(MPI.COMM_WORLD, 30)


def solve_with_clock(problem, clock, **options):
    return fe.solve(problem, callback=lambda state: setattr(clock, "value", state.time), **options)


@BACKENDS
@pytest.mark.parametrize("kind", ["expression", "callable", "helper"])
def test_a_constant_in_a_source_is_read_at_every_step(line, kind, backend):
    t = fem.Constant(line, 0.0)
    parameters = {"clock": t}

    def phase():
        return 3 * parameters["clock"].value

    source = {
        "expression": ufl.cos(3 * t),
        "callable": lambda _, x: np.cos(3 * t.value),
        "helper": lambda _, x: np.cos(phase()),
    }[kind]
    problem = fe.WaveProblem(
        line, fe.Medium(1), 1, degree=4, boundary="neumann", sources=[source], receivers=[0.2]
    )
    solution = solve_with_clock(problem, t, backend=backend)
    assert solution.traces[:, 0] == pytest.approx((1 - np.cos(3 * solution.times)) / 9, abs=1e-4)
    assert solution.summary["wave_error_estimate"] < 1e-3 and t.value == 1


@BACKENDS
def test_a_constant_in_a_boundary_value_does_not_lag(line, backend):
    t = fem.Constant(line, 0.0)
    sides = {"xmin": fe.Dirichlet(ufl.sin(3 * t) ** 4), "xmax": "absorbing"}
    problem = fe.WaveProblem(line, fe.Medium(1), 1, degree=4, boundary=sides, receivers=[0, 0.2])
    solution = solve_with_clock(problem, t, backend=backend)
    exact = np.sin(3 * np.maximum(solution.times[:, None] - [0, 0.2], 0)) ** 4
    assert solution.traces == pytest.approx(exact, abs=1e-3)


@BACKENDS
def test_a_constant_may_be_the_amplitude_of_a_point_source(line, backend):
    t = fem.Constant(line, 0.0)
    push = fe.PointSource([0.5], "1", amplitude=ufl.sin(4 * t) ** 2)
    problem = fe.WaveProblem(line, fe.Medium(1), 0.45, degree=4, sources=[push], receivers=[0.6])
    solution = solve_with_clock(problem, t, backend=backend)
    age = np.maximum(solution.times - 0.1, 0)
    assert solution.traces[:, 0] == pytest.approx(age / 4 - np.sin(8 * age) / 32, abs=1e-4)


def test_the_estimate_on_a_chosen_mesh_is_of_the_wave_that_the_callback_drives(line):
    t = fem.Constant(line, 0.0)
    sides = {"xmin": fe.Dirichlet(ufl.sin(60 * t) ** 3), "xmax": "absorbing"}
    problem = fe.WaveProblem(fe.Box([[0, 1]]), fe.Medium(1), 1, boundary=sides, receivers=[0.6])
    with pytest.warns(fe.AccuracyWarning, match="the wave is off by"):
        solve_with_clock(problem, t)


def test_a_function_in_a_source_is_read_too_but_leaves_no_estimate(line):
    f = fem.Function(fem.functionspace(line, ("Lagrange", 1)))
    problem = fe.WaveProblem(
        line, fe.Medium(1), 1, boundary="neumann", sources=[f], receivers=[0.2]
    )

    def advance(state):
        f.x.array[:] = 6 * state.time

    with pytest.warns(fe.AccuracyWarning, match="could not be estimated"):
        solution = fe.solve(problem, callback=advance)
    assert solution.traces[-1, 0] == pytest.approx(1, abs=1e-3)


def test_a_change_of_the_medium_is_warned_of_and_an_idle_constant_changes_nothing(line):
    c = fem.Constant(line, 1.0)
    problem = fe.WaveProblem(line, fe.Medium(1 + c), 0.2, degree=3, u="sin(pi*x)", receivers=[0.5])
    with pytest.warns(fe.AccuracyWarning, match="the medium keeps the values of the start"):
        solve_with_clock(problem, c)
    driven = replace(problem, medium=fe.Medium(1), sources=[c])
    assert (fe.solve(driven, callback=lambda state: None).traces == fe.solve(driven).traces).all()


def test_a_wavelet_that_reads_plain_python_state_is_not_frozen(line):
    clock = SimpleNamespace(value=0.0)
    source = fe.PointSource([0.5], lambda _: np.sin(4 * clock.value) ** 2)
    problem = fe.WaveProblem(line, fe.Medium(1), 0.45, degree=4, sources=[source], receivers=[0.6])
    solution = solve_with_clock(replace(problem, estimate=False), clock)
    # d'Alembert: half the integral of the wavelet up to the retarded time 0.35.
    assert solution.traces[-1, 0] == pytest.approx(0.35 / 4 - np.sin(8 * 0.35) / 32, abs=1e-4)
