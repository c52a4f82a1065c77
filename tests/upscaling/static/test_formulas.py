"""Formulas that jump, against Rayleigh's multipoles, Keller's duality and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from discontinuous_media import Discs, draw_discs, limit_of, spheres, spheres_limit, turn
from reference_media import relative_error
from scipy.spatial.transform import Rotation
from scipy.special import i0

import fe_efa as fe

HALF_FULL = (0.5 / np.pi) ** 0.5
# The square array that is half full, at each contrast, from an independent multipole code.
KNOWN = {10: 2.41546738, 100: 2.994767739, 1e4: 3.079315797, 0: 0.324654472}
TILTED = Rotation.from_rotvec([0.4, -0.7, 0.3]).as_matrix()


def along(direction):
    return "(" + " + ".join(f"{k}*{axis}" for k, axis in zip(direction, "xyz")) + ")"


def assert_right(field, exact, tolerance=1e-3):
    """Assert that the tensor is within the tolerance, its error estimate and any bounds."""
    error = relative_error(field.A[0], exact)
    assert field.parameters["micro"] in ("static", "means")
    assert error <= tolerance
    assert error / 3 <= field.error_estimate[0] <= tolerance
    if field.bounds is not None:
        lower, upper = field.bounds[0]
        assert np.linalg.eigvalsh([exact - lower, upper - exact]).min() >= 0


@pytest.mark.parametrize("contrast", KNOWN)
def test_the_multipoles_give_the_known_values(contrast):
    assert Discs(HALF_FULL, contrast).limit == pytest.approx(KNOWN[contrast] * np.eye(2), abs=1e-8)


@pytest.mark.parametrize("method", ["efa", "homogenized"])
@pytest.mark.parametrize("contrast", KNOWN)
def test_a_square_array_of_discs_has_its_known_tensor(contrast, method):
    field = limit_of(Discs(HALF_FULL, contrast).formula, method=method)
    assert field.bounds is not None
    assert_right(field, KNOWN[contrast] * np.eye(2))


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(n, marks=pytest.mark.slow) for n in range(4, 16))]
)
def test_discs_of_any_radius_lattice_turn_period_and_contrast_agree_with_multipoles(seed):
    discs = draw_discs(seed)
    assert_right(limit_of(discs.formula), discs.limit)


@pytest.mark.parametrize(
    "discs",
    [Discs(0.02, 1e4), Discs(0.49, 1e-3), Discs(0.4, 50, period=0.1), Discs(0.4, 50, period=10)],
    ids=["sparse", "nearly touching", "epsilon too large", "epsilon too small"],
)
def test_extreme_discs_agree_with_multipoles(discs):
    assert_right(limit_of(discs.formula), discs.limit)


@pytest.mark.parametrize("contrast", [1e-6, 1e6])
def test_a_tight_tolerance_is_met_at_extreme_contrast(contrast):
    discs = Discs(HALF_FULL, contrast)
    assert_right(limit_of(discs.formula, tolerance=2e-5), discs.limit, 2e-5)


def test_the_units_of_a_callable_do_not_matter():
    def A(x):
        return 1e-15 * np.where(np.hypot(x[0] / 1e-4 % 1 - 0.5, x[1] / 1e-4 % 1 - 0.5) < 0.3, 50, 1)

    assert_right(limit_of(A), 1e-15 * Discs(0.3, 50).limit)


@pytest.mark.parametrize(
    "seed",
    [
        0,
        pytest.param(1, marks=pytest.mark.slow),
        pytest.param(2, marks=pytest.mark.slow),
        pytest.param(3, marks=pytest.mark.slow),
    ],
)
def test_swapping_the_phases_of_any_shape_obeys_keller(seed):
    rng = np.random.default_rng(seed)
    u, v = (f"2*pi*{along(row)}/eps" for row in turn(rng.uniform(0, np.pi)))
    a, b = rng.uniform(-0.4, 0.4, 2)
    inside = f"cos({u}) + cos({v}) + {a}*sin({u} + {v}) + {b}*sin(2*{u}) > 1.1"
    contrast = 10 ** rng.uniform(1, 6)
    stiff = limit_of(f"where({inside}, {contrast}, 1)").A[0]
    soft = limit_of(f"where({inside}, 1, {contrast})").A[0]
    assert relative_error(contrast * stiff / np.linalg.det(stiff), soft) < 2e-3


@pytest.mark.parametrize("seed", range(4))
def test_squares_whose_corners_the_mesh_cuts_obey_obnosov(seed):
    rng = np.random.default_rng(seed)
    u, v = (f"mod({along(row)}/eps + {rng.random()}, 1)" for row in turn(rng.random()))
    contrast = 10 ** rng.uniform(-4, 4)
    obnosov = np.sqrt((1 + 3 * contrast) / (3 + contrast))
    assert_right(limit_of(f"where(max({u}, {v}) < 0.5, {contrast}, 1)"), obnosov * np.eye(2))


def test_a_sheared_array_of_a_sheared_material_gives_the_sheared_tensor():
    shear = np.array([[1, 0.4], [0.1, 0.7]])
    u, v = (f"mod({along(row)}/eps, 1) - 0.5" for row in np.linalg.inv(shear))
    a = f"where(hypot({u}, {v}) < 0.4, 100, 1)"
    A = [[f"{entry}*{a}" for entry in row] for row in shear @ shear.T]
    assert_right(limit_of(A), shear @ Discs(0.4, 100).limit @ shear.T)


@pytest.mark.parametrize("contrast", [1e-6, 10, 1e6])
@pytest.mark.parametrize("normal", [[1.0], [0.8, 0.6], TILTED[0]], ids=["1D", "2D", "3D"])
def test_layers_at_any_tilt_are_exact_along_and_across(normal, contrast):
    field = limit_of(f"where(mod({along(normal)}/eps, 1) < 0.3, {contrast}, 1)", dim=len(normal))
    across, *others = np.linalg.eigvalsh(field.A[0])
    assert across == pytest.approx(1 / (0.3 / contrast + 0.7), rel=1e-7)
    assert others == pytest.approx([0.3 * contrast + 0.7] * len(others), rel=1e-7)


@pytest.mark.parametrize("method", ["efa", "homogenized"])
def test_a_checkerboard_lies_between_its_bounds_with_a_warning(method):
    with pytest.warns(fe.AccuracyWarning, match="corners"):
        field = limit_of("where(sin(2*pi*x/eps)*sin(2*pi*y/eps) > 0, 100, 1)", method=method)
    lower, upper = field.bounds[0, :, 0, 0]
    assert lower < 10 < upper
    assert relative_error(field.A[0], 10 * np.eye(2)) < min(field.error_estimate[0], 0.02)


@pytest.mark.parametrize(("radius", "contrast"), [(0.4, 10), (0.4, 1e6), (0.3, 1e-6), (0.4, 0)])
def test_spheres_agree_with_rayleighs_series(radius, contrast):
    field = limit_of(spheres(radius, contrast), dim=3, tolerance=1e-2)
    assert_right(field, spheres_limit(radius, contrast), 1e-2)


def test_tilted_fibres_give_the_turned_tensor_of_discs():
    u, v = (f"mod({along(row)}/eps, 1) - 0.5" for row in TILTED[:2])
    exact = np.diag([KNOWN[100], KNOWN[100], 50.5])
    field = limit_of(f"where(hypot({u}, {v}) < {HALF_FULL}, 100, 1)", dim=3)
    assert_right(field, TILTED.T @ exact @ TILTED)


def test_layers_without_a_period_are_averaged_in_a_window():
    field = limit_of("where(sin(2*pi*x/eps) + sin(2*pi*sqrt(2)*x/eps) > 0, 100, 1)", dim=1)
    assert field.parameters["box"] == "window" and field.bounds is None
    assert_right(field, np.array([[1 / 0.505]]))


def test_a_radius_that_varies_slowly_is_taken_at_the_point():
    discs = Discs(0.26, 100)
    assert_right(limit_of(replace(discs, radius="(0.2 + 0.2*x)").formula), discs.limit)


def test_many_points_share_few_solves():
    points = np.random.default_rng(0).random((400, 2))
    A = "(1 + x*y)*where(hypot(mod(x/eps, 1) - 0.5, mod(y/eps, 1) - 0.5) < 0.3, 10, 1)"
    field = fe.upscale(fe.Medium(A, 1e-4, form="divergence"), points)
    exact = (1 + points.prod(axis=1))[:, None, None] * Discs(0.3, 10).limit
    assert field.A == pytest.approx(exact, abs=1e-3) and field.micro_solves < 60


def test_a_period_that_is_given_must_be_right():
    discs = Discs(0.3, 10)
    assert_right(limit_of(discs.formula, method="homogenized", period=1), discs.limit)
    with pytest.raises(fe.InputError, match="does not repeat"):
        limit_of(discs.formula, method="homogenized", period=0.7)


def test_a_smooth_lattice_of_high_contrast_is_static_too():
    assert_right(limit_of("exp(5*sin(2*pi*x/eps)*sin(2*pi*y/eps))"), np.eye(2))  # its own dual


def test_a_steep_interface_is_close_to_a_discontinuous_one():
    level = "cos(2*pi*x/eps) + cos(2*pi*y/eps) - 0.5"
    steep = limit_of(f"10^tanh(300*({level}))")
    jumping = limit_of(f"10^sign({level})")
    assert relative_error(steep.A[0], jumping.A[0]) < 5e-3


def test_static_solves_and_waves_give_the_same_tensor():
    A = "exp(2.4*sin(2*pi*x/eps) + 0.5*sin(2*pi*y/eps))"
    static = limit_of(A)
    waves = limit_of(A, degree=1)
    assert (static.parameters["micro"], waves.parameters["micro"]) == ("static", "wave")
    assert relative_error(static.A[0], waves.A[0]) < 1e-3
    assert_right(static, np.diag([i0(0.5) / i0(2.4), i0(2.4) / i0(0.5)]))


def test_fixed_parameters_are_judged_by_the_static_solves():
    with pytest.warns(fe.AccuracyWarning, match="fixed"):
        field = limit_of(
            Discs(HALF_FULL, 10).formula, eta=4e-4, tau=4e-4, points_per_epsilon=4, max_work=3e8
        )
    assert field.parameters["micro"] == "wave"
    assert field.error_estimate[0] > relative_error(field.A[0], KNOWN[10] * np.eye(2)) / 2 > 0.005


def test_a_low_cost_limit_gives_a_warning_and_an_honest_estimate():
    discs = Discs(0.47, 1e3)
    with pytest.warns(fe.AccuracyWarning, match="max_work"):
        field = limit_of(discs.formula, tolerance=1e-6, max_work=1e8)
    assert field.error_estimate[0] > relative_error(field.A[0], discs.limit)
