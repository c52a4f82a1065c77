"""Long runs with the dispersive term of fourth order."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from assembled import warped_mesh
from bloch import bloch_frequency
from reference_media import P2, c, s
from support import program, unestimated

import fe_efa as fe

EPS = 0.02
SETTINGS = fe.Upscaling(tolerance=1e-5, dispersion=True)


def sin(y):
    return np.sin(2 * np.pi * y)


def cos(y):
    return np.cos(2 * np.pi * y)


# The medium, its a and density in divergence form, and the wave's cycles along each axis.
MODES = {
    "line": (fe.Medium(f"1.1 + {s('x')}", EPS), lambda x: 1, lambda x: 1 / (1.1 + sin(x)), [2]),
    "scalar": (
        fe.Medium(P2, EPS),
        lambda x, y: 1,
        lambda x, y: 1.1 + cos(x) * sin(y) + np.exp(cos(x) + sin(y)),
        [2, 1],
    ),
    "tensor": (
        fe.Medium(
            f"exp(0.8*{s('x')} + 0.5*{c('x + y')})",
            EPS,
            form="divergence",
            density=f"1.5 + {c('y')}",
        ),
        lambda x, y: np.exp(0.8 * sin(x) + 0.5 * cos(x + y)),
        lambda x, y: 1.5 + cos(y),
        [2, 1],
    ),
}


def bloch_run(name, cells, **options):
    """The problem of a standing Bloch wave, and a function that gives a solution's error."""
    medium, a, density, cycles = MODES[name]
    dim = len(cycles)
    omega = bloch_frequency(a, density, 2 * np.pi * EPS * np.array(cycles), 20 // dim**2) / EPS
    problem = fe.WaveProblem(
        fe.Box([[0, 1]] * dim, cells),
        medium,
        55 * dim,
        degree=4,
        boundary="periodic",
        u=f"cos(2*pi*({' + '.join(f'{n}*{x}' for n, x in zip(cycles, 'xy'))}))",
        receivers=[[0] * dim],
        **options,
    )
    return problem, lambda found: np.abs(found.traces[:, 0] - np.cos(omega * found.times)).max()


@pytest.mark.parametrize(
    ("name", "cells", "precision"),
    [
        ("line", 12, "double"),
        ("line", 100, "double"),  # the nodes are so close that the filter is needed
        ("scalar", 10, "double"),
        ("tensor", 10, "double"),
        ("tensor", 10, "single"),
    ],
)
def test_the_dispersive_term_keeps_a_bloch_wave_that_is_lost_without_it(name, cells, precision):
    # In divergence form the fine solution has a corrector of 4%, which the estimate counts.
    problem, error = bloch_run(name, cells, precision=precision, tolerance=0.05)
    with warnings.catch_warnings(action="error"):
        assert error(fe.solve(problem, SETTINGS)) < 0.015
    with pytest.warns(fe.AccuracyWarning, match="upscaling.dispersion = true"):
        plain = fe.solve(problem, replace(SETTINGS, dispersion=False))
    assert error(plain) > 0.3
    assert plain.summary["wave_error_parts"]["model"] == pytest.approx(error(plain), rel=0.6)


def test_a_stored_field_keeps_its_dispersion_or_has_it_computed(tmp_path):
    problem, error = bloch_run("line", 12, estimate=False)
    for stored in (SETTINGS, replace(SETTINGS, dispersion=False)):
        fe.save_field(fe.solve(replace(problem, end=0.1), stored).field, tmp_path / "f.npz")
        field = fe.load_field(tmp_path / "f.npz")
        assert (field.dispersion is not None) == stored.dispersion
        assert error(fe.solve(problem, SETTINGS, field=field)) < 0.005


@pytest.mark.filterwarnings("ignore::fe_efa.errors.AccuracyWarning")
@pytest.mark.parametrize("form", ["divergence", "nondivergence"])
@pytest.mark.parametrize(
    ("options", "backend"),
    [
        ({"boundary": "dirichlet"}, "fe"),
        ({"boundary": "neumann"}, "fe"),
        ({"boundary": "absorbing"}, "fe"),
        ({"boundary": "absorbing", "layer": 0.2}, "fe"),
        ({"boundary": "neumann"}, "fd"),
        ({"boundary": "neumann", "simplex": False}, "fe"),
        ({"boundary": "neumann", "simplex": True}, "fe"),
    ],
)
def test_nothing_grows_at_boundaries_and_jumps(options, backend, form):
    options = dict(options)
    domain = fe.Box([[0, 1]] * 2, 14)
    if "simplex" in options:
        domain = warped_mesh(2, 10, simplex=options.pop("simplex"))
    medium = fe.Medium(f"where(x < 0.53, 1, 4)*(1.1 + {s('x')}*{c('y')})", 0.04, form=form)
    u = "where(hypot(x - 0.4, y - 0.5) < 0.1, 1, 0)"
    problem = unestimated(domain, medium, 30, degree=3, u=u, **options)
    settings = fe.Upscaling(tolerance=0.01, dispersion=True)
    solution = fe.solve(problem, settings, backend=backend)
    assert solution.field.dispersion is not None
    assert np.abs(solution.snapshots[-1]).max() < 1.2


def test_shots_have_the_dispersive_term_too():
    problem, _ = bloch_run("line", 12, estimate=False)
    problem = replace(problem, u=0, end=10)
    shots = [fe.PointSource([x], frequency=1) for x in np.linspace(0.1, 0.9, 5)]
    alone = fe.solve(replace(problem, sources=shots[-1:]), SETTINGS).traces
    assert fe.solve_shots(problem, shots, SETTINGS)[1][-1] == pytest.approx(alone, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_dispersion_the_estimate_and_the_chosen_mesh_are_the_same_on_any_ranks(ranks):
    alone, shared = (program("accurate_waves", ranks=count) for count in (1, ranks))
    assert shared["chosen"] == alone["chosen"]
    assert shared["numbers"] == pytest.approx(alone["numbers"], rel=1e-7, abs=1e-10)
