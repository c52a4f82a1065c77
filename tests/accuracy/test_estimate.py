"""The estimate of a wave's error, against exact solutions."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from assembled import warped_mesh
from generated_waves import by_frequencies, layers_green, try_out
from support import ricker

import fe_efa as fe
from fe_efa.accuracy import comparison_run
from fe_efa.accuracy.phase_drift import Traces, resampled

SINE = fe.Medium("1.1 + sin(2*pi*x/eps)", 1e-6)
SPEED = 0.21**0.25


def ring(cells, end=75, **options):
    options = {"degree": 4, "receivers": [0.5625], **options}
    box = fe.Box([[0, 1]], cells)
    return fe.WaveProblem(box, SINE, end, boundary="periodic", u="cos(4*pi*x)", **options)


def ring_error(solution):
    exact = np.cos(4 * np.pi * 0.5625) * np.cos(4 * np.pi * SPEED * solution.times)
    return np.abs(solution.traces[:, 0] - exact).max() / np.abs(exact).max()


def warned(problem, advice, *settings, **options):
    """Solve the problem, and check that the last warning holds this advice."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        solution = fe.solve(problem, *settings, **options)
    assert advice in str(caught[-1].message)
    return solution


QUICK_SEEDS = [3, 4, 7, 8, 19, 20, 37]  # one of each kind of wave
SLOW_SEEDS = [10, 11, 14, 15, 21, 26, 43, 44, 47, 62]


@pytest.mark.parametrize(
    "seed", [*QUICK_SEEDS, *(pytest.param(seed, marks=pytest.mark.slow) for seed in SLOW_SEEDS)]
)
def test_generated_waves_are_right_or_warned_of_with_a_close_estimate(seed):
    outcome = try_out(seed)
    assert not outcome.silent and (outcome.close or not outcome.counts)


@pytest.mark.parametrize("cells", [5, 10])
def test_the_default_step_keeps_the_phase_of_initial_data_for_a_hundred_periods(cells):
    assert ring_error(fe.solve(ring(cells), fe.Upscaling(tolerance=1e-6))) < 0.012


@pytest.mark.parametrize(
    ("problem", "tensor", "part", "advice"),
    [
        (ring(10, degree=2), 1e-6, "mesh", "use domain.cells = ["),
        (ring(10, step=0.004), 1e-6, "step", "leave out time.step"),
        (ring(10), None, "tensor", "leave out the fixed parameters"),
    ],
)
def test_the_warning_names_the_largest_part_and_its_cure(problem, tensor, part, advice):
    settings = fe.Upscaling(tolerance=tensor) if tensor else fe.Upscaling(points_per_epsilon=16)
    solution = warned(problem, advice, settings)
    parts = solution.summary["wave_error_parts"]
    assert max(parts, key=parts.get) == part
    assert solution.summary["wave_error_estimate"] == pytest.approx(sum(parts.values()))
    assert 1 / 3 < solution.summary["wave_error_estimate"] / ring_error(solution) < 3


def test_a_driven_side_on_a_coarse_mesh_gets_a_warning_and_the_advice_cures_it():
    sides = {"xmin": fe.Dirichlet("sin(60*t)*exp(-((t - 0.3)/0.1)^2)"), "xmax": "absorbing"}
    box = fe.Box([[0, 1]], 20)
    problem = fe.WaveProblem(box, SINE, 1.4, degree=2, boundary=sides, receivers=[0.5])
    with pytest.warns(fe.AccuracyWarning, match="off by about") as caught:
        assert fe.solve(problem).summary["wave_error_estimate"] > 0.5
    cells = int(str(caught[0].message).split("[")[1].split("]")[0])
    solution = fe.solve(replace(problem, domain=fe.Box([[0, 1]], cells)))
    t = solution.times - 0.5 / SPEED
    exact = np.sin(60 * t) * np.exp(-(((t - 0.3) / 0.1) ** 2))
    assert solution.traces[:, 0] == pytest.approx(exact, abs=0.02)


def test_waves_of_four_periods_get_a_warning_that_the_model_fails():
    faces = np.linspace(0, 1, 1601)
    x = (faces[1:] + faces[:-1]) / 2
    A = np.where(abs(x - 0.5) < 0.2, 1.1 + np.sin(80 * np.pi * x), 0.21**0.5)
    formula = "where(0.3 < x and x < 0.7, 1.1 + sin(2*pi*x/eps), sqrt(0.21))"
    problem = fe.WaveProblem(
        fe.Box([[0, 1]], 100),
        fe.Medium(formula, 0.025, form="divergence"),
        1.6,
        degree=4,
        boundary="absorbing",
        sources=[fe.PointSource([0.15], frequency=6)],
        receivers=[0.85],
    )
    solution = warned(problem, "the effective model")
    green = layers_green(faces, A, np.ones(1600), ["absorbing"] * 2, 0.15, [0.85])
    exact = by_frequencies(lambda t: ricker(t, 6), green, solution.times, 24)
    error = np.abs(solution.traces - exact).max() / np.abs(exact).max()
    assert 1 / 2 < solution.summary["wave_error_estimate"] / error < 2


@pytest.mark.parametrize(("periods", "least", "most"), [(200, 0, 0.02), (200.5, 0.4, 3)])
def test_walls_that_cut_a_period_count_and_those_that_fit_do_not(periods, least, most):
    medium = fe.Medium("1.1 + sin(2*pi*x/eps)", 1 / periods, form="divergence")
    problem = fe.WaveProblem(fe.Box([[0, 1]], 8), medium, 150, degree=4, u="sin(pi*x)")
    with warnings.catch_warnings(action="ignore"):
        summary = fe.solve(problem, fe.Upscaling(tolerance=1e-6, dispersion=True)).summary
    assert least < summary["wave_error_parts"]["model"] < most


def square_mode(domain, degree, **options):
    """The estimated error of a standing wave in the unit square, over its true error."""
    u = "sin(3*pi*x)*sin(2*pi*y)"
    problem = fe.WaveProblem(domain, fe.Medium(1), 3, degree=degree, u=u, **options)
    with warnings.catch_warnings(action="ignore"):
        solution = fe.solve(problem)
    x, y = solution.points.T
    exact = np.sin(3 * np.pi * x) * np.sin(2 * np.pi * y) * np.cos(3 * np.pi * 13**0.5)
    error = np.abs(solution.snapshots[-1] - exact).max() / np.abs(exact).max()
    return solution.summary["wave_error_estimate"] / error


@pytest.mark.parametrize(("cells", "degree"), [((40, 60), 1), (12, 2), (5, 4)])
def test_a_large_run_is_compared_with_a_coarser_one(cells, degree, monkeypatch):
    monkeypatch.setattr(comparison_run, "_FREE_WORK", 1)
    assert 1 / 3 < square_mode(fe.Box([[0, 1]] * 2, cells), degree) < 3


@pytest.mark.parametrize(
    ("simplex", "cells", "degree"), [(True, 20, 1), (True, 8, 2), (False, 5, 3)]
)
def test_a_run_on_a_mesh_is_compared_with_one_of_another_degree(simplex, cells, degree):
    assert 1 / 3 < square_mode(warped_mesh(2, cells, simplex=simplex), degree) < 3


def test_a_sampled_fine_structure_counts_though_every_mesh_gets_it_wrong_alike():
    medium = fe.Medium("1.1 + sin(2*pi*x/eps)", 1.234e-5, form="divergence")
    problem = fe.WaveProblem(fe.Box([[0, 1]], 200), medium, 1, degree=4, u="sin(pi*x)")
    assert warned(problem, "the mesh", method="dns").summary["wave_error_estimate"] > 0.5


def test_a_receiver_on_the_source_and_a_wave_that_has_left_raise_no_alarm():
    problem = fe.WaveProblem(
        fe.Box([[0, 1]] * 2, 20),
        fe.Medium(1),
        3,
        degree=4,
        boundary="absorbing",
        layer=0.15,
        sources=[fe.PointSource([0.5, 0.5], frequency=3)],
        receivers=[[0.5, 0.5], [0.7, 0.6]],
    )
    summary = fe.solve(problem).summary
    assert summary["wave_error_estimate"] < 0.005 and summary["echo"] < 0.01


def test_the_estimate_can_be_left_out_and_changes_no_result():
    problem = ring(10, 1)
    judged, plain = (fe.solve(replace(problem, estimate=flag)) for flag in (True, False))
    assert plain.summary["wave_error_estimate"] is plain.summary["wave_error_parts"] is None
    assert "error estimate" not in plain.summary["seconds"]
    assert np.array_equal(judged.traces, plain.traces)


def test_a_run_whose_estimate_fails_is_kept():
    def only_on_the_nodes(x):
        return np.where(abs(10 * x[0] - np.round(10 * x[0])) < 1e-9, np.sin(np.pi * x[0]), np.nan)

    problem = fe.WaveProblem(fe.Box([[0, 1]], 10), fe.Medium(1), 1, u=only_on_the_nodes)
    solution = warned(problem, "could not be estimated")
    assert solution.summary["wave_error_estimate"] is None
    assert solution.snapshots[-1].min() == pytest.approx(-1, abs=1e-3)


def test_a_survey_has_one_comparison_run(monkeypatch):
    started = []
    choose = comparison_run.choose_comparison_run
    monkeypatch.setattr(
        "fe_efa.accuracy.estimate.choose_comparison_run", lambda *a: started.append(1) or choose(*a)
    )
    problem = fe.WaveProblem(fe.Box([[0, 1]], 40), fe.Medium(1), 5, receivers=[0.5])
    shots = [fe.PointSource([x], "sin(30*t)*exp(-(5*t - 3)^2)") for x in (0.1, 0.2, 0.3)]
    with pytest.warns(fe.AccuracyWarning, match="off by about"):
        fe.solve_shots(problem, shots)
    assert started == [1]


def test_a_drift_is_the_derivative_for_smooth_traces_and_ignores_their_noise():
    t = np.linspace(0, 10, 4001)
    noisy = np.sin(3 * t) + 1e-4 * np.random.default_rng(0).standard_normal(len(t))
    traces = Traces(t, noisy[:, None], 0.0, 1.0)
    assert traces.error(3, lambda _: 1e-3) == pytest.approx(27e-3, rel=0.1)
    assert traces.error(3, lambda _: 1.0) == pytest.approx(2, rel=0.01)
    assert resampled(np.sin(3 * t[::100]), 4001) == pytest.approx(np.sin(3 * t), abs=2e-3)


@pytest.mark.parametrize("places", [(1.2, 8.5), (8.5, 1.2)])
def test_a_surveys_error_is_estimated_on_its_longest_offset(places):
    line = fe.Box([[0, 10]], 110)
    problem = fe.WaveProblem(line, fe.Medium(1), 9, degree=4, boundary="absorbing", receivers=[9])
    with pytest.warns(fe.AccuracyWarning, match="off by about"):
        fe.solve_shots(problem, [fe.PointSource([x], frequency=5) for x in places])


def test_a_compact_wave_gets_the_same_estimate_in_a_large_box_as_in_a_small_one():
    def estimate(cells):
        box = fe.Box([[0, cells / 150]] * 2, cells)
        u = "exp(-((x - 0.051)^2 + (y - 0.047)^2)/0.003^2)"
        with warnings.catch_warnings(action="ignore"):
            found = fe.solve(fe.WaveProblem(box, fe.Medium(1), 0.02, degree=4, u=u))
        return found.summary["wave_error_estimate"]

    assert 1 / 3 < estimate(150) / estimate(15) < 3
