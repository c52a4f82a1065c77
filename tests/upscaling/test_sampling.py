"""The effective field on many points."""

import numpy as np
import pytest
from reference_media import L2, LIMITS, P1, s

import fe_efa as fe
from fe_efa.arrays import grid_points

UNIT = [[0, 1], [0, 1]]


def grid(n):
    return grid_points([np.linspace(0, 1, n)] * 2)


def errors(field, exact):
    return np.abs(field.A - exact).max(axis=(1, 2)) / np.abs(exact).max(axis=(1, 2))


def l2(points):
    return np.array([LIMITS["L2"][2](x) for x in points])


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6])
def test_a_slowly_varying_field_meets_the_tolerance_everywhere(tolerance):
    field = fe.upscale(
        fe.Medium(L2, 1e-4), grid(41), fe.Upscaling(tolerance=tolerance), bounds=UNIT
    )
    error = errors(field, l2(field.points))
    assert error.max() <= tolerance
    assert (field.error_estimate >= error / 3).all()


def test_the_solves_follow_the_medium_and_not_the_mesh():
    coarse, fine = (fe.upscale(fe.Medium(L2, 1e-3), grid(n), bounds=UNIT) for n in (41, 130))
    assert fine.micro_solves <= 1.5 * coarse.micro_solves < 300
    between = np.random.default_rng(0).random((200, 2))
    assert np.abs(coarse.sample(list(between.T)).matrices((200,)) - l2(between)).max() < 1e-3


@pytest.mark.parametrize(
    ("inside", "tensor"),
    [
        ("4*(1.5 + sin(2*pi*y/eps))", 4 * 1.25**0.5),
        (f"1.5 + 0.9*{s('x')}", 1.44**0.5),
        (f"1.005*(1.5 + {s('x')})", 1.005 * 1.25**0.5),
    ],
    ids=["strong", "same mean", "faint"],
)
@pytest.mark.parametrize("radius", [0.02, 0.3])
def test_an_inclusion_is_found_and_stays_sharp(inside, tensor, radius):
    medium = fe.Medium(
        f"where(hypot(x - 0.612, y - 0.377) < {radius}, {inside}, 1.5 + {s('x')})", 1e-6
    )
    field = fe.upscale(medium, grid(61), bounds=UNIT)
    within = np.hypot(*(field.points - [0.612, 0.377]).T) < radius
    assert within.any()
    assert (
        errors(field, np.where(within, tensor, 1.25**0.5)[:, None, None] * np.eye(2)).max() < 1e-3
    )
    assert field.micro_solves < 100


def test_layers_that_turn_are_told_apart_in_divergence_form():
    medium = fe.Medium(
        f"2 + where(x + 0.3*y < 0.6123, {s('x')}, {s('y')})", 1e-6, form="divergence"
    )
    field = fe.upscale(medium, grid(31), bounds=UNIT)
    left = (field.points @ [1, 0.3] < 0.6123)[:, None, None]
    assert errors(field, np.where(left, np.diag([3**0.5, 2]), np.diag([2, 3**0.5]))).max() < 1e-3


def test_two_varying_materials_meet_the_tolerance_on_both_sides():
    slow = "where(y < 0.4 + 0.2*sin(5*x) + 0.0012, 1 + x, 2 - x*y)"
    field = fe.upscale(fe.Medium(f"{slow}*(1.5 + {s('x')})", 1e-7), grid(51), bounds=UNIT)
    x, y = field.points.T
    exact = np.where(y < 0.4012 + 0.2 * np.sin(5 * x), 1 + x, 2 - x * y) * 1.25**0.5
    assert errors(field, exact[:, None, None] * np.eye(2)).max() < 1e-3
    assert field.micro_solves < 1000


@pytest.mark.filterwarnings("ignore:the effective tensor")
def test_points_on_a_strong_jump_stay_positive_and_spoil_no_others():
    medium = fe.Medium(f"where(x < 0.5, 1, 1000)*({P1})", 1e-3)
    field = fe.upscale(medium, np.linspace(0, 1, 401), bounds=[[0, 1]])
    x = field.points[:, 0]
    error = errors(field, (np.where(x < 0.5, 1, 1000) * 0.21**0.5)[:, None, None])
    assert field.A.min() > 0
    assert error[np.abs(x - 0.5) > 0.01].max() < 1e-3
    assert (field.error_estimate >= np.minimum(error, 1) / 3)[x != 0.5].all()


def test_a_medium_without_fine_structure_is_left_as_it_is():
    field = fe.upscale(fe.Medium("where(x < 0.5, 1, 3) + y"), grid(11), bounds=UNIT)
    assert field.micro_solves == 0
    assert field.A[:, 0, 0] == pytest.approx(
        np.where(field.points[:, 0] < 0.5, 1, 3) + field.points[:, 1]
    )


def test_fine_structure_is_found_without_epsilon():
    assert fe.upscale(fe.Medium("1.1 + sin(5000*x)"), [0.3], bounds=[[0, 1]]).A == pytest.approx(
        0.21**0.5, rel=1e-3
    )
