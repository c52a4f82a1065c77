"""The method "efa" meets its tolerance. The costliest cases are in benchmarks/accuracy.py."""

import contextlib

import numpy as np
import pytest
from generated_media import evaluate
from hypothesis import example, given, settings
from hypothesis import strategies as st
from reference_media import L1, LIMITS, M2, P1, P2, draw_m3, relative_error, s

import fe_efa as fe

POINT = [0.3, 0.4, 0.5]


def check(medium, dim, exact, tolerance, **options):
    field = fe.upscale(
        medium, [POINT[:dim]], fe.Upscaling(tolerance=tolerance), bounds=[[0, 1]] * dim, **options
    )
    error = relative_error(field.A[0], exact)
    assert error <= tolerance
    assert error / 3 <= field.error_estimate[0] <= tolerance
    return field


def unstable(name):
    return (
        pytest.warns(fe.AccuracyWarning, match="itself unstable")
        if name in ("M1", "M2")
        else contextlib.nullcontext()
    )


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [(n, t) for n in LIMITS for t in (1e-2, 1e-4, 1e-6) if t > 1e-6 or n not in ("Q2", "M1", "M2")],
)
def test_the_true_error_is_within_the_tolerance_and_the_estimate(name, tolerance):
    A, dim, limit = LIMITS[name]
    with unstable(name):
        check(fe.Medium(A, 1e-4), dim, limit(POINT), tolerance)


@pytest.mark.parametrize("name", LIMITS)
def test_the_default_settings_reach_a_thousandth_at_the_papers_epsilon(name):
    A, dim, limit = LIMITS[name]
    with unstable(name):
        check(fe.Medium(A, 0.025), dim, limit(POINT), 1e-3)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([1e-2, 1e-4, 1e-6]))
@example(372993, 1e-2)  # whose grid is coarser than a peak is wide
def test_random_matrix_media_meet_the_tolerance(seed, tolerance):
    A, limit = draw_m3(seed, 2)
    check(fe.Medium(A, 1e-4), 2, limit, tolerance)


@pytest.mark.filterwarnings("ignore:micro solutions grow")
@pytest.mark.parametrize("seed", [0, 1])
def test_random_matrix_media_meet_the_tolerance_in_3d(seed):
    A, limit = draw_m3(seed, 3)
    check(fe.Medium(A, 1e-4), 3, limit, 1e-3)


@pytest.mark.parametrize("guess", [1e-4, 1e-2])
@pytest.mark.parametrize("name", ["P2", "L1", "Q1"])
def test_epsilon_may_be_wrong_by_a_factor_of_ten(name, guess):
    A, dim, limit = LIMITS[name]
    check(fe.Medium(A.replace("eps", "0.001"), guess), dim, limit(POINT), 1e-4)


@pytest.mark.parametrize("scale", [1e7, 1e-7])
def test_the_units_do_not_matter(scale):
    plain = check(fe.Medium(P2, 1e-4), 2, LIMITS["P2"][2](POINT), 1e-6)
    scaled = check(fe.Medium(f"{scale}*{P2}", 1e-4), 2, scale * LIMITS["P2"][2](POINT), 1e-6)
    assert scaled.A / scale == pytest.approx(plain.A, rel=1e-10)


def test_finite_differences_meet_the_tolerance_too():
    A, limit = draw_m3(2, 2)
    check(fe.Medium(A, 1e-4), 2, limit, 1e-4, backend="fd")


def test_the_slow_part_of_a_formula_is_held_still_however_close_the_scales_are():
    check(fe.Medium(L1, 0.1), 1, LIMITS["L1"][2](POINT), 1e-6)


def test_too_little_scale_separation_is_reported_for_a_medium_known_only_by_samples():
    medium = fe.Medium(lambda x: evaluate(L1, np.array(x, dtype=float), 0.1), 0.1)
    with pytest.warns(fe.AccuracyWarning, match="scales are too close"):
        field = fe.upscale(medium, [0.3], fe.Upscaling(tolerance=1e-8), bounds=[[0, 1]])
    assert (
        1e-8
        < relative_error(field.A[0], LIMITS["L1"][2]([0.3]))
        < 3 * field.error_estimate[0]
        < 0.3
    )


def test_the_cost_limit_is_reported_with_what_was_reached():
    A, limit = draw_m3(0, 2)
    with pytest.warns(fe.AccuracyWarning, match="max_work"):
        field = fe.upscale(
            fe.Medium(A, 1e-4), [POINT[:2]], fe.Upscaling(tolerance=1e-6, max_work=3e6)
        )
    assert relative_error(field.A[0], limit) < 3 * field.error_estimate[0] < 1


def test_the_papers_average_diverges_on_m2_and_is_not_trusted():
    fixed = fe.Upscaling(eta=0.032, tau=0.032, p=3, q=5, points_per_epsilon=12)
    with pytest.warns(fe.AccuracyWarning) as caught:
        field = fe.upscale(fe.Medium(M2, 1e-3), [POINT[:2]], fixed)
    assert relative_error(field.A[0], LIMITS["M2"][2](POINT)) > 0.1 < field.error_estimate[0]
    assert "parameters are fixed" in str(caught[-1].message)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize(
    ("A", "across", "along"),
    [
        (P1, 0.21**0.5, 1.1),
        (L1, 1.25**0.5 * (1.5 + np.sin(0.6 * np.pi)), 1.5 * (1.5 + np.sin(0.6 * np.pi))),
        (f"where({s('x')} > 0.5, 4, 1)", 4 / 3, 2),
    ],
    ids=["smooth", "locally periodic", "jumping"],
)
def test_laminates_give_the_harmonic_and_arithmetic_means(A, across, along, tolerance):
    check(fe.Medium(A, 1e-4, form="divergence"), 3, np.diag([across, along, along]), tolerance)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6])
def test_a_tilted_laminate_gives_the_turned_tensor(tolerance):
    exact = 2 * np.eye(2) + (3**0.5 - 2) * np.full((2, 2), 0.5)
    check(fe.Medium(f"2 + {s('x+y')}", 1e-4, form="divergence"), 2, exact, tolerance)


def test_a_checkerboard_gives_the_geometric_mean():
    medium = fe.Medium(f"where({s('x')}*{s('y')} > 0, 4, 1)", 1e-3, form="divergence")
    assert relative_error(check(medium, 2, 2 * np.eye(2), 3e-2).A[0], 2 * np.eye(2)) < 1e-2


def test_in_1d_both_forms_give_the_same_tensor_and_density_is_averaged():
    close = fe.Upscaling(tolerance=1e-8)
    plain = fe.upscale(fe.Medium(P1, 1e-3), [0.3], close)
    divergence = fe.upscale(
        fe.Medium(P1, 1e-3, form="divergence", density=f"3 + {s('x')}"), [0.3], close
    )
    assert divergence.A == pytest.approx(plain.A, rel=2e-8)
    assert plain.A == pytest.approx(0.21**0.5, rel=1e-8)
    assert divergence.density == pytest.approx(3, rel=1e-8)


@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_the_divergence_tensor_is_symmetric_and_between_the_means(seed):
    a, b, phase = np.random.default_rng(seed).uniform(0.2, 0.8, 3)
    formula = f"exp({a}*{s('x+y')} + {b}*sin(2*pi*y/eps + {phase}))"
    A = fe.upscale(
        fe.Medium(formula, 1e-3, form="divergence"), [POINT[:2]], fe.Upscaling(tolerance=1e-2)
    ).A[0]
    mean = np.i0(a) * np.i0(b)
    assert A[0, 1] == A[1, 0]
    assert 1 / mean < np.linalg.eigvalsh(A)[0] <= np.linalg.eigvalsh(A)[1] < mean
