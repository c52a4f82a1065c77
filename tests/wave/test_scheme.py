"""The time step: its order, its phase and its stability."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from assembled import assembled_space, system_of
from scipy.sparse.linalg import eigs
from support import order, unestimated

import fe_efa as fe
from fe_efa.numerics.newmark import leapfrog
from fe_efa.simulation.meshing import discretise
from fe_efa.space.discretisation import gather
from fe_efa.wave.stability import Timing


def system_for(problem):
    return system_of(problem, discretise(problem, "fe", MPI.COMM_SELF))


def final_values(problem, timing):
    run = system_for(problem).start(problem, timing)
    run.finish()
    return run.space, run.u


def test_a_given_step_is_the_papers_leapfrog_on_the_assembled_operator():
    medium = fe.Medium([["2 + x", "y/3"], ["y/3", 1]])
    data = {"u": "sin(9*x*y)", "v": "x", "sources": ["y*cos(t)"], "boundary": "neumann"}
    problem = unestimated(fe.Box([[0, 1]] * 2, 3), medium, 0.5, degree=4, step=0.01, **data)
    space = assembled_space(problem)
    L = space.operator_matrix(system_of(problem, space).medium)
    x, y = space.x.T
    *_, u = leapfrog(lambda t, u: L @ u + y * np.cos(t), np.sin(9 * x * y), x, 0.01, 50)
    solution = fe.solve(problem, method="dns")
    assert solution.snapshots[-1] == pytest.approx(gather(space, u), abs=1e-11)
    assert solution.summary["time_order"] == 2


@pytest.mark.parametrize(("time_order", "expected"), [(2, 2), (4, 4)])
def test_sources_driven_sides_and_initial_velocities_keep_the_order(time_order, expected):
    exact = "sin(9*t + 1)*(1 + x^2)"  # the elements represent this exactly
    problem = unestimated(
        fe.Box([[0, 1]], 2),
        fe.Medium(1),
        1,
        degree=2,
        boundary=fe.Dirichlet(exact),
        u=exact,
        v="9*cos(1)*(1 + x^2)",
        sources=["-sin(9*t + 1)*(83 + 81*x^2)"],
    )
    errors = []
    for steps in (80, 160):
        space, u = final_values(problem, Timing(steps, time_order))
        errors.append(np.abs(u - np.sin(10) * (1 + space.coordinates[0] ** 2)).max())
    assert order(errors) == pytest.approx(expected, abs=0.1)


def test_a_point_source_keeps_the_fourth_order():
    source = fe.PointSource([0.4], "t*cos(7*t)")
    problem = unestimated(fe.Box([[0, 1]], 2), fe.Medium(1), 1, degree=2, sources=[source])
    u = [final_values(problem, Timing(steps, 4))[1] for steps in (40, 80, 160)]
    assert order(np.abs(np.diff(u, axis=0)).max(axis=1)) == pytest.approx(4, abs=0.1)


def test_steps_beyond_leapfrogs_limit_keep_the_phase_over_a_hundred_periods():
    problem = unestimated(
        fe.Box([[0, 1]], 6), fe.Medium(1), 100, degree=4, u="sin(2*pi*x)", receivers=[0.25]
    )
    limit = system_for(problem).limit
    default, plain = (fe.solve(replace(problem, step=step)) for step in (None, 0.9 * limit))
    errors = [np.abs(s.traces[:, 0] - np.cos(2 * np.pi * s.times)).max() for s in (default, plain)]
    assert default.summary["step"] > 1.5 * limit
    assert errors[0] < 0.004 and errors[1] > 0.4


OPEN = {
    "sides": (fe.Medium(1), None),
    "matched layer": (fe.Medium([["1 + x", 0], [0, "1 + y"]], form="divergence"), 0.34),
    "sponge": (fe.Medium([[1, 0.5], [0.5, 1]]), 0.34),
}


@pytest.mark.filterwarnings("ignore::fe_efa.errors.AccuracyWarning")
@pytest.mark.parametrize("degree", [1, 2, 3, 4, pytest.param(8, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", OPEN)
def test_no_mode_grows_between_absorbing_sides_at_the_default_step(name, degree):
    medium, layer = OPEN[name]
    box = fe.Box([[0, 1]] * 2, 8 // degree + 1)
    problem = unestimated(box, medium, 20, degree=degree, boundary="absorbing", layer=layer)
    system = system_for(problem)
    run = system.start(problem, system.choose_timing(problem))
    nodes = np.arange(run.space.size)
    rows = run.state()["nodal"].rows
    shape = rows(nodes).shape
    columns = []
    for unit in np.eye(np.prod(shape)):
        run.restore(np.zeros((3, 0)), lambda name, state, unit=unit: unit.reshape(shape))
        stops = run.stops([3])
        assert [next(stops), next(stops)] == [2, 3]
        columns.append(rows(nodes).ravel())
    assert np.abs(np.linalg.eigvals(columns)).max() < 1 + 1e-7


@pytest.mark.parametrize("degree", [1, 4])
def test_the_stability_limit_holds_for_a_random_matrix_that_has_no_symmetric_form(degree):
    rng = np.random.default_rng(0)
    fields = {name: fe.GriddedField(rng.random((20, 20)), 1 / 19) for name in "abc"}
    mixed = "0.9*(2*c - 1)*10^(a + b)"
    medium = fe.Medium([["100^a", mixed], [mixed, "100^b"]], fields=fields)
    problem = unestimated(
        fe.Box([[0, 1]] * 2, 48 // degree), medium, 1, degree=degree, boundary="neumann"
    )
    space = assembled_space(problem)
    L = space.operator_matrix(system_of(problem, space).medium)
    [largest] = eigs(L, 1, v0=rng.random(space.size), return_eigenvectors=False)
    assert system_for(problem).limit == pytest.approx(2 / abs(largest) ** 0.5, rel=0.01)
