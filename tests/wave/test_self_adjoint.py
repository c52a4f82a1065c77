"""Non-divergence media whose equation conserves energy."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from support import unestimated

import fe_efa as fe

SQUARE = fe.Box([[-1, 1], [-1, 1]], 8)
PULSE = "exp(-20*((x - 0.1)^2 + y^2))"


def divergence_free(factor="1", k="3"):
    diagonal = f"({factor})*(1 - 0.8*sin({k}*x)*sin({k}*y))"
    mixed = f"({factor})*(-0.8*cos({k}*x)*cos({k}*y))"
    return [[diagonal, mixed], [mixed, diagonal]]


def with_more_along_x(extra):
    (diagonal, mixed), second_row = divergence_free()
    return [[f"{diagonal} + {extra}", mixed], second_row]


def halves():
    mesh = dolfinx.mesh.create_rectangle(
        MPI.COMM_WORLD, [[-1, -1], [1, 1]], [8, 8], dolfinx.mesh.CellType.quadrilateral
    )
    cells = np.arange(64, dtype=np.int32)
    is_right = dolfinx.mesh.compute_midpoints(mesh, 2, cells)[:, 0] > 0
    return mesh, dolfinx.mesh.meshtags(mesh, 2, cells, is_right.astype(np.int32))


def tilted_layers():
    """A = a n nᵀ + b t tᵀ with the normal n = (0.6, 0.8). Its invariant measure is 1 / a."""
    a, b = "(2 + sin(3*x + 4*y))", "(1.5 + cos(3*x + 4*y))"
    mixed = f"0.48*({a} - {b})"
    return [[f"0.36*{a} + 0.64*{b}", mixed], [mixed, f"0.64*{a} + 0.36*{b}"]]


def long_run(medium, domain=SQUARE, degree=4, backend="fe", energy=False, **more):
    problem = unestimated(domain, medium, 100, degree=degree, u=PULSE, **more)
    return fe.solve(problem, backend=backend, energy=energy)


def test_a_tensor_without_divergence_gives_the_wave_of_the_divergence_form():
    forms = ("nondivergence", "divergence")
    found, expected = (long_run(fe.Medium(divergence_free(), form=form)) for form in forms)
    assert found.snapshots[-1] == pytest.approx(expected.snapshots[-1], abs=1e-6)


def test_the_weight_is_found_and_the_results_show_the_medium_as_it_was_given():
    factor = "1.5 + sin(2*x + y^2)"
    more = {"sources": ["x*cos(t)"], "boundary": {"xmin": "absorbing", "default": "neumann"}}
    found = long_run(fe.Medium(divergence_free(factor)), **more)
    weighted = fe.Medium(divergence_free(), form="divergence", density=f"1/({factor})")
    expected = long_run(weighted, **more | {"sources": [f"x*cos(t)/({factor})"]})
    assert found.snapshots[-1] == pytest.approx(expected.snapshots[-1], abs=1e-4)
    assert (found.density == 1).all()
    assert found.A == pytest.approx(expected.A / expected.density[:, None, None], abs=1e-5)


@pytest.mark.parametrize(
    ("medium", "more"),
    [
        pytest.param(fe.Medium(tilted_layers()), {}, marks=pytest.mark.slow),
        (
            fe.Medium(divergence_free(k="pi")),
            {"boundary": "periodic", "backend": "dolfinx", "step": 0.016},
        ),
        (fe.Medium(divergence_free("1.1 + sin(2*pi*x/eps)"), 1e-4), {}),
        (fe.Medium(divergence_free("where(x < 0, 1, 2)")), {}),
        (
            fe.Medium([["2 + sin(4*y)", 0], [0, "2 + cos(5*x)"]]),
            {"domain": "triangles", "degree": 2},
        ),
    ],
    ids=["tilted layers", "periodic", "upscaled", "jump of a factor", "triangles"],
)
def test_the_energy_stays_in_a_long_run(medium, more):
    if "domain" in more:
        mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [[-1, -1], [1, 1]], [8, 8])
        more = more | {"domain": mesh}
    energy = long_run(medium, energy=True, **more).energy
    assert np.ptp(energy[1:]) < 1e-9 * energy[0]


def test_groups_that_differ_by_a_factor_have_a_weight_and_other_groups_have_none():
    mesh, tags = halves()
    left = fe.Medium(divergence_free())
    media = {0: left, 1: fe.Medium(divergence_free("2"))}
    energy = long_run(media, mesh, energy=True, cell_tags=tags).energy
    assert np.ptp(energy[1:]) < 1e-9 * energy[0]
    media = {0: left, 1: fe.Medium(with_more_along_x("1"))}
    with pytest.warns(fe.AccuracyWarning, match="conserves no energy"):
        fe.solve(unestimated(mesh, media, 0.1, degree=4, u=PULSE, cell_tags=tags), energy=True)


@pytest.mark.parametrize(
    ("A", "boundary"),
    [
        ([["2 + x*y", "0.3*x"], ["0.3*x", 1]], "dirichlet"),
        # Its drift is a gradient, but not that of a periodic function.
        ([[1, "sin(pi*x)/2"], ["sin(pi*x)/2", "1 + sin(pi*x)^2/4 + cos(pi*x)/3"]], "periodic"),
        (with_more_along_x("where(x < 0, 0, 1)"), "dirichlet"),
        (with_more_along_x("9*exp(-2e4*((x - 0.25)^2 + (y - 0.5)^2))"), "dirichlet"),
    ],
    ids=["drift", "net drift", "jump", "narrow peak"],
)
def test_a_medium_with_a_drift_or_a_jump_keeps_its_own_equation(A, boundary):
    problem = unestimated(SQUARE, fe.Medium(A), 0.1, degree=4, u=PULSE, boundary=boundary)
    with pytest.warns(fe.AccuracyWarning) as told:
        fe.solve(problem, energy=True)
    assert any("conserves no energy" in str(each.message) for each in told)
