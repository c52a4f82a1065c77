"""Large meshes, whose fields hold only a sample of the nodes."""

from dataclasses import replace

import numpy as np
import pytest
from generated_media import evaluate
from reference_media import P1
from support import unestimated

import fe_efa as fe
from fe_efa.space import subdomain

SQUARE = fe.Box([[0, 1]] * 2, 24)
LAYERS = "(2 + (1 + x*y/2)*sin(2*pi*x/eps))"


@pytest.fixture(autouse=True)
def small_meshes_count_as_large(monkeypatch):
    monkeypatch.setattr(subdomain, "LARGE", 2000)
    monkeypatch.setattr(subdomain, "SAMPLE", 600)


def solved(A, epsilon=1e-5, **options):
    problem = unestimated(SQUARE, fe.Medium(A, epsilon), 1e-3, degree=4)
    return problem, fe.solve(problem, **options)


@pytest.mark.parametrize("method", ["efa", "homogenized"])
def test_every_node_gets_its_tensor_though_no_polynomial_in_space_would_do(method):
    _, solution = solved(f"(2 + sin(31*x)*cos(23*y))*{LAYERS}", method=method)
    x, y = solution.points.T
    exact = (2 + np.sin(31 * x) * np.cos(23 * y)) * np.sqrt(4 - (1 + x * y / 2) ** 2)
    assert len(solution.field.points) < len(x) / 5
    assert solution.A[:, 0, 0] == pytest.approx(exact, rel=solution.summary["error_estimate"])
    assert solution.summary["error_estimate"] < 1e-3


@pytest.mark.parametrize("seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in (1, 2))])
def test_narrow_peaks_of_two_slow_parameters_between_the_sampled_nodes_are_resolved(seed):
    a, b, c, d = np.random.default_rng(seed).uniform(0, 1, 4)
    mean = f"(3 + x + exp(-((x - {a})^2 + (y - {b})^2)/0.02^2))"
    swing = f"(1 + 1.5*exp(-((x - {c})^2 + (y - {d})^2)/0.02^2))"
    _, solution = solved(f"{mean} + {swing}*sin(2*pi*x/eps)", method="homogenized")
    x = solution.points.T
    exact = np.sqrt(evaluate(mean, x, 1) ** 2 - evaluate(swing, x, 1) ** 2)
    assert len(solution.field.points) < len(exact) / 2
    assert solution.A[:, 0, 0] == pytest.approx(exact, rel=1e-3)


def test_a_region_that_the_sample_would_miss_keeps_its_own_material():
    inside = "(x > 0.5) & (x < 0.625) & (y > 0.25) & (y < 0.375)"
    _, solution = solved(f"where({inside}, 3*({P1}), {LAYERS})")
    x, y = solution.points.T
    within = (abs(x - 0.5625) < 0.06) & (abs(y - 0.3125) < 0.06)
    assert len(solution.field.points) < len(x) / 2
    assert solution.A[within, 0, 0] == pytest.approx(3 * 0.21**0.5, rel=1e-3)


def test_a_stored_sample_gives_the_same_medium_without_a_solve(tmp_path):
    problem, first = solved(LAYERS)
    fe.save_field(first.field, tmp_path / "field.npz")
    stored = fe.load_field(tmp_path / "field.npz")
    again = fe.solve(problem, field=stored)
    assert again.summary["micro_solves"] == 0 and np.array_equal(again.A, first.A)
    opaque = fe.Medium(lambda x: evaluate(LAYERS, np.array(x, dtype=float), 1e-5), 1e-5)
    with pytest.warns(fe.AccuracyWarning, match="no longer is"):
        fe.solve(replace(problem, medium=opaque), field=stored)


def test_a_band_limited_field_has_every_node():
    _, solution = solved(P1, 0.01, upscaling=fe.Upscaling(max_frequency=2))
    assert np.array_equal(solution.field.points, solution.points)
