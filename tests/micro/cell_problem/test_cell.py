"""The cell problems of homogenization theory against known homogenized tensors."""

import numpy as np
import pytest
from reference_media import LIMITS, P2, Q2_FACTOR, Q2_LIMIT, draw_m3, relative_error, s

import fe_efa as fe

POINT = [0.3, 0.4, 0.5]


def homogenized(medium, dim):
    return fe.upscale(medium, [POINT[:dim]], method="homogenized", bounds=[[0, 1]] * dim).A[0]


def test_p2_is_reproduced_to_ten_digits():
    assert homogenized(fe.Medium(P2, 0.01, period=1), 2) == pytest.approx(
        0.3699698702 * np.eye(2), abs=5e-11
    )


@pytest.mark.parametrize("name", ["P1", "L1", "L2", "M1", "M2"])
def test_the_invariant_measure_gives_the_homogenized_tensor(name):
    A, dim, limit = LIMITS[name]
    assert relative_error(homogenized(fe.Medium(A, 0.01, period=1), dim), limit(POINT)) < 1e-7


def test_the_invariant_measure_gives_the_homogenized_tensor_in_3d():
    A, limit = draw_m3(1, 3)
    assert relative_error(homogenized(fe.Medium(A, 0.01, period=1), 3), limit) < 1e-7


@pytest.mark.parametrize(("root", "period"), [("sqrt(2)", None), ("1.41", [100, 1])])
def test_the_papers_almost_periodic_value_is_reproduced(root, period):
    medium = fe.Medium(Q2_FACTOR.replace("sqrt(2)", root), 0.025, period=period)
    assert homogenized(medium, 2)[0, 0] == pytest.approx(Q2_LIMIT, abs=1e-12)


@pytest.mark.parametrize("name", ["L1", "Q1"])
def test_without_a_period_the_harmonic_mean_is_local(name):
    A, dim, limit = LIMITS[name]
    assert relative_error(homogenized(fe.Medium(A, 0.01), dim), limit(POINT)) < 1e-8


def test_the_correctors_give_the_tensor_of_a_tilted_laminate():
    medium = fe.Medium(f"2 + {s('x+y')}", 0.01, period=1, form="divergence")
    assert homogenized(medium, 2) == pytest.approx(2 * np.eye(2) + (3**0.5 - 2) / 2, abs=1e-9)


def test_a_locally_periodic_field_is_within_the_tolerance_everywhere():
    points = np.random.default_rng(0).random((500, 2))
    field = fe.upscale(fe.Medium(LIMITS["L2"][0], 0.01, period=1), points, method="homogenized")
    assert max(relative_error(A, LIMITS["L2"][2](x)) for A, x in zip(field.A, points)) < 1e-3


@pytest.mark.parametrize(
    ("name", "period", "message"),
    [("M1", None, "needs medium.period"), ("Q2", 1, "does not repeat")],
)
def test_a_missing_or_wrong_period_is_an_error(name, period, message):
    with pytest.raises(fe.InputError, match=message):
        homogenized(fe.Medium(LIMITS[name][0], 0.01, period=period), 2)
