"""The effective field on many points."""

import numpy as np
import pytest
from reference_media import L2, LIMITS, P1, s
from support import unestimated

import fe_efa as fe
from fe_efa.support.arrays import grid_points
from fe_efa.upscaling.surrogate.polynomials import Basis, extend_design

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


def test_the_number_of_solves_depends_on_the_medium_and_not_on_the_mesh():
    coarse, fine = (fe.upscale(fe.Medium(L2, 1e-3), grid(n), bounds=UNIT) for n in (41, 317))
    assert fine.micro_solves <= 1.5 * coarse.micro_solves < 330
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
def test_an_inclusion_is_found_and_its_interface_is_not_smeared(inside, tensor, radius):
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


def test_layers_of_two_orientations_are_told_apart_in_divergence_form():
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


def on_line(A, count, epsilon=1e-5, method="efa", **options):
    x = np.linspace(0, 1, count)
    return x, fe.upscale(
        fe.Medium(A, epsilon), x, fe.Upscaling(**options), method=method, bounds=[[0, 1]]
    )


@pytest.mark.parametrize("method", ["efa", "homogenized"])
def test_a_tensor_far_less_smooth_than_its_medium_is_fitted_all_over(method):
    x, field = on_line(f"1.1 + 0.2*x + {s('x')}", 1001, method=method)
    assert field.A[:, 0, 0] == pytest.approx(np.sqrt((1.1 + 0.2 * x) ** 2 - 1), rel=1e-3)


@pytest.mark.parametrize("method", ["efa", "homogenized"])
@pytest.mark.parametrize("ratio", [0.1, 8, 30, 100])
def test_each_material_is_averaged_on_its_own_scale(ratio, method):
    x, field = on_line(
        f"where(x < 0.703, 1.5 + {s('x')}, 3 + 2*{s(f'x/{ratio}')})", 101, method=method
    )
    assert field.A[:, 0, 0] == pytest.approx(np.where(x < 0.703, 1.25, 5) ** 0.5, rel=1e-3)


def test_a_small_inclusion_on_another_scale_gets_its_own_micro_parameters():
    medium = fe.Medium(
        f"where(hypot(x - 0.21, y - 0.21) < 0.1, 1.1 + {s('x/5')}, 1.5 + {s('x')})", 1e-5
    )
    field = fe.upscale(medium, grid(41), fe.Upscaling(tolerance=1e-2), bounds=UNIT)
    inside = np.hypot(*(field.points - 0.21).T) < 0.1
    assert field.A[:, 0, 0] == pytest.approx(np.where(inside, 0.21, 1.25) ** 0.5, rel=1e-2)


def test_two_fine_scales_in_one_material_are_both_averaged():
    medium = fe.Medium(f"(1.5 + {s('x')})*(1 + 0.5*{s('y/10')})", 1e-4)
    field = fe.upscale(medium, [[0.3, 0.40025]], fe.Upscaling(tolerance=1e-2), bounds=UNIT)
    assert field.A[0, 0, 0] == pytest.approx((1.25 * 0.75) ** 0.5, rel=1e-2)


def test_structure_between_epsilon_and_the_mesh_is_fine_too():
    field = on_line(f"(1.5 + {s('x')})*(2 + sin(1000*x))", 101)[1]
    assert field.A[:, 0, 0] == pytest.approx((1.25 * 3) ** 0.5, rel=1e-3)


@pytest.mark.parametrize("method", ["efa", "homogenized"])
def test_a_formula_that_ends_with_the_domain_is_right_on_its_boundary(method):
    field = on_line(f"1.5 + 0*sqrt(x*(1 - x)) + {s('x')}", 21, 1.03e-4, method)[1]
    assert field.A[:, 0, 0] == pytest.approx(1.25**0.5, rel=1e-3)


def test_fixed_parameters_get_an_estimate_at_every_node():
    with pytest.warns(fe.AccuracyWarning, match="parameters are fixed"):
        x, field = on_line(f"1.5 + where(x < 0.903, {s('x')}, {s('x/5')})", 101, 1e-4, eta=0.002)
    assert (np.abs(field.A[:, 0, 0] / 1.25**0.5 - 1) < 3 * field.error_estimate).all()
    assert field.error_estimate[x < 0.9].max() < 2e-3


def test_fixed_widths_in_the_wrong_units_are_refused():
    with pytest.raises(fe.InputError, match="check the units"):
        on_line(P1, 1, 1e-3, tau=100)


def test_a_stored_field_is_not_trusted_where_it_does_not_apply():
    def run(A, cells=20, length=1, fields=None, **options):
        medium = fe.Medium(A, 1e-3, fields=fields or {})
        return fe.solve(unestimated(fe.Box([[0, length]], cells), medium, 0.01), **options).field

    with pytest.raises(fe.InputError, match="another medium"):
        run(f"1.1 + 0.1*{s('x')}", field=run(P1))
    for A, cells, length in ((P1, 40, 2), (f"where(abs(x - 0.525) < 0.015, 2, 0) + {P1}", 200, 1)):
        with pytest.warns(fe.AccuracyWarning, match="another mesh"):
            run(A, cells, length, field=run(A))
    before, after = np.ones((2, 1001))
    after[333] = 0.5
    stored = run(
        "v", fields={"v": fe.GriddedField(before, 1e-3)}, upscaling=fe.Upscaling(max_frequency=1)
    )
    with pytest.raises(fe.InputError, match="another medium"):
        run("v", fields={"v": fe.GriddedField(after, 1e-3)}, field=stored)


def test_a_design_counts_coincident_points_once():
    x = np.repeat(np.linspace(0, 1, 30), 4)[:, None]
    at_the_ends = [0, 1, 2, 3, 116, 117, 118, 119]
    design = extend_design(Basis.on(x, 6).matrix(x), at_the_ends, 7)
    assert len(np.unique(x[design])) == 7
