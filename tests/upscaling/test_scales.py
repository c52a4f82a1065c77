"""Several scales, sparse features, chirps and grading, each against a closed form."""

import numpy as np
import pytest
from discontinuous_media import Discs
from reference_media import relative_error, s
from scipy.special import i0
from support import unestimated

import fe_efa as fe

UNIT = [[0, 1], [0, 1]]
ROOT_3 = 3**0.5


def limit(A, epsilon, point, tolerance=1e-3, bounds=None, method="efa", samples=None, **options):
    settings = fe.Upscaling(tolerance=tolerance, samples=samples)
    medium = fe.Medium(A, epsilon, **options)
    bounds = bounds or UNIT[: len(point)]
    return fe.upscale(medium, [point], settings, method=method, bounds=bounds)


def assert_within(field, exact, tolerance=1e-3):
    error = max(relative_error(A, exact) for A in field.A)
    assert error <= tolerance
    assert error / 3 - 1e-7 <= field.error_estimate.max() <= tolerance


def in_a_run(A, epsilon, dim, cells, tolerance=1e-3, **options):
    box = fe.Box(UNIT[:dim], cells)
    problem = unestimated(box, fe.Medium(A, epsilon, **options), 1e-6, degree=2)
    return fe.solve(problem, fe.Upscaling(tolerance=tolerance)).field


@pytest.mark.parametrize("method", ["efa", "homogenized"])
@pytest.mark.parametrize(
    "ratio",
    [
        1.003,
        pytest.param(1.37, marks=pytest.mark.slow),
        12,
        pytest.param(100, marks=pytest.mark.slow),
        1000,
    ],
)
def test_two_fine_scales_are_averaged_at_any_ratio(ratio, method):
    A = f"(2 + {s('x')})*(2 + {s(f'x/{ratio}')})"
    assert_within(limit(A, 1e-5, [0.37], method=method), [[3]])


def test_a_scale_a_thousand_times_longer_is_averaged_on_a_mesh_that_aliases_it():
    assert_within(in_a_run(f"(2 + {s('x')})*(2 + {s('x/1000')})", 1e-6, 1, 20), [[3]])


def test_three_scales_that_are_no_product_give_the_mean_over_all_phases():
    t = np.sin(2 * np.pi * np.arange(64) / 64)
    exact = 1 / np.mean(1 / (3.5 + t + t[:, None] + t[:, None, None]))
    A = f"3.5 + {s('x')} + {s('x/31.7')} + {s('x/2903.1')}"
    assert_within(limit(A, 1e-7, [0.37]), [[exact]])


def test_commensurate_terms_resonate_and_their_slow_phase_is_followed():
    x = np.linspace(0, 1, 41)
    medium = fe.Medium(f"2.5 + {s('x')} + sin(2*pi*x/eps + 3*x)", 1e-6)
    field = fe.upscale(medium, x, bounds=UNIT[:1])
    assert field.A.ravel() == pytest.approx(np.sqrt(2.5**2 - 4 * np.cos(1.5 * x) ** 2), rel=1e-3)


@pytest.mark.parametrize("method", ["efa", "homogenized"])
@pytest.mark.parametrize(("form", "exact"), [("nondivergence", 3), ("divergence", 2 * ROOT_3)])
def test_periods_of_one_and_a_hundred_along_two_axes_are_both_averaged(form, exact, method):
    A = f"(2 + {s('x')})*(2 + {s('y/100')})"
    assert_within(limit(A, 1e-5, [0.37, 0.43], method=method, form=form), exact * np.eye(2))


def test_fibres_in_plies_are_upscaled_one_after_the_other():
    fibres = Discs(0.35, 20)
    A = f"where(mod(y/(5000*eps), 1) < 0.4, {fibres.formula}, 1)"
    ply = fibres.limit[0, 0]
    field = limit(A, 1e-7, [0.37, 0.43], form="divergence")
    assert_within(field, np.diag([0.4 * ply + 0.6, 1 / (0.4 / ply + 0.6)]))
    assert field.parameters["finer_scales"]["micro"] == "static"


def test_large_pores_in_a_fine_laminate_leave_their_voids():
    pores = Discs(0.3, 0, period=3000)
    field = limit(f"{pores.formula}*(2 + 0.01*{s('x')})", 1e-7, [0.37, 0.43], form="divergence")
    assert_within(field, 2 * pores.limit)
    assert field.density == pytest.approx(1 - pores.filled, rel=1e-3)


def test_a_random_field_times_a_periodic_one_gives_the_product_of_their_limits():
    fields = {"g": fe.GaussianField(1e-4)}
    field = limit(f"exp(0.1*g)*(1.1 + {s('x')})", 1e-6, [0.37], 0.02, samples=8, fields=fields)
    assert_within(field, [[np.exp(-0.005) * 0.21**0.5]], 0.02)
    assert 0 < field.standard_error.item() < 0.005


def test_a_random_field_that_repeats_only_a_few_times_is_slow():
    g, x = fe.GaussianField(0.2), np.linspace(0, 1, 30)
    medium = fe.Medium(f"exp(0.3*g)*(2 + {s('x')})", 1e-5, fields={"g": g})
    field = fe.upscale(medium, x, bounds=UNIT[:1])
    assert field.A.ravel() == pytest.approx(ROOT_3 * np.exp(0.3 * g([x])), rel=1e-3)


def test_two_random_fields_add_their_variances():
    fields = {name: fe.GaussianField(1e-5) for name in "gh"}
    field = limit("exp(0.5*g + 0.5*h)", None, [0.37], 0.05, samples=32, fields=fields)
    assert_within(field, [[np.exp(-0.25)]], 0.05)


@pytest.mark.parametrize("phase", ["x + 2*x^2", "x^2", "(x - 0.5)^2"])
def test_a_chirp_has_one_limit_even_where_its_phase_stands_still(phase):
    assert_within(in_a_run(f"1.1 + {s(phase)}", 1e-5, 1, 50, 1e-4), [[0.21**0.5]], 1e-4)


def test_narrow_slabs_give_the_harmonic_mean():
    field = limit("where(abs(mod(x/eps, 1) - 0.5) < 0.01, 0.1, 1)", 1e-4, [0.5])
    assert_within(field, [[1 / 1.18]])


def test_thin_stiff_layers_give_the_laminate_tensor():
    field = in_a_run("where(mod(x/eps, 1) < 0.02, 100, 1)", 1e-4, 2, 10, form="divergence")
    assert_within(field, np.diag([1 / 0.9802, 2.98]))


@pytest.mark.parametrize(("radius", "value"), [(0.06, 0.05), (0.004, 1e-4)])
def test_small_pores_give_the_harmonic_mean(radius, value):
    A = f"where(hypot(mod(x/eps, 1) - 0.5, mod(y/eps, 1) - 0.5) < {radius}, {value}, 1)"
    exact = 1 / (1 + np.pi * radius**2 * (1 / value - 1))
    assert_within(in_a_run(A, 1e-3, 2, 10, 0.01), exact * np.eye(2), 0.01)


def test_grading_across_a_thin_plate_is_kept():
    A = f"(2 + {s('x')})*(1 + 0.5*cos(2*pi*y/0.01))"
    field = limit(A, 1e-3, [0.5, 0.005], 0.01, bounds=[[0, 1], [0, 0.01]])
    assert_within(field, ROOT_3 / 2 * np.eye(2), 0.01)


def test_grading_across_a_thin_region_of_a_large_box_is_kept():
    A = f"(2 + {s('x')})*where(abs(y - 0.5) < 0.005, 1 + 0.5*cos(2*pi*(y - 0.5)/0.01), 1)"
    assert_within(limit(A, 1e-4, [0.3, 0.5]), 1.5 * ROOT_3 * np.eye(2))


def test_without_a_domain_whatever_is_written_with_eps_is_fine():
    medium = fe.Medium(f"(1 + x)*exp({s('x')} + {s('x/500')})", 1e-6)
    assert_within(fe.upscale(medium, [0.5]), [[1.5 / i0(1) ** 2]])


@pytest.mark.parametrize("method", ["efa", "homogenized"])
@pytest.mark.parametrize("as_region", [False, True])
def test_a_plate_of_tiles_in_water_costs_the_solves_of_one_tile(as_region, method):
    pixels = np.kron(np.random.default_rng(0).random((6, 6)) < 0.6, np.ones((3, 3)))
    options = {"form": "divergence", "fields": {"img": fe.GriddedField(pixels, 1e-6, tile=True)}}
    inside, A, density = "abs(x - 0.008) < 0.002", "where(img > 0, 1, 3)", "1 + img"
    plate = fe.Medium(
        f"where({inside}, {A}, 4)", density=f"where({inside}, {density}, 9)", **options
    )
    if as_region:
        regions = {"plate": fe.Region(inside, A, density=density)}
        plate = fe.Medium(4, density=9, regions=regions, **options)
    settings = fe.Upscaling(tolerance=0.02)
    tile = fe.upscale(fe.Medium(A, density=density, **options), [[0, 0]], settings, method=method)
    problem = unestimated(fe.Box([[0, 0.016], [0, 0.014]], [8, 7]), plate, 1e-6, degree=2)
    solution = fe.solve(problem, settings, method=method)
    distance = np.abs(solution.points[:, 0] - 0.008)
    assert solution.A[distance < 0.0019] == pytest.approx(np.broadcast_to(tile.A, (45, 2, 2)))
    assert solution.density[distance < 0.0019] == pytest.approx(1 + pixels.mean())
    assert solution.A[distance > 0.0021, 0, 0] == pytest.approx(4)
    assert solution.summary["micro_solves"] == tile.micro_solves


def test_each_region_has_its_own_epsilon_and_period():
    regions = {
        "coarse": fe.Region("x > 0.3", f"5 + 4*{s('x/2')}", epsilon=1e-3, period=2),
        "last": fe.Region("x > 0.7", 7),
    }
    medium = fe.Medium(f"2 + {s('x')}", 1e-6, period=1, regions=regions)
    field = fe.upscale(medium, [0.2, 0.5, 0.9], method="homogenized", bounds=UNIT[:1])
    assert field.A.ravel() == pytest.approx([ROOT_3, 3, 7], rel=1e-8)


def test_a_region_may_be_part_of_the_fine_structure():
    fibres = Discs(0.3, 10)
    regions = {"fibres": fe.Region(fibres.inside, 10)}
    assert_within(limit(1, 1e-4, [0.3, 0.4], form="divergence", regions=regions), fibres.limit)


def test_thin_layers_in_one_entry_of_a_diagonal_tensor_are_found():
    A = [["where(mod(x/eps, 1) < 0.01, 0.05, 1)", 0], [0, f"2 + {s('y')}"]]
    assert_within(limit(A, 1e-5, [0.37, 0.43]), np.diag([1 / 1.19, ROOT_3]))


def test_waves_that_cannot_resolve_a_thin_layer_say_so():
    A = [[f"where(mod(x/eps, 1) < 0.002, 0.01, 1)*(2 + {s('y')})", 0], [0, 1]]
    with pytest.warns(fe.AccuracyWarning, match="too thin for waves"):
        fe.upscale(fe.Medium(A, 1e-5), [[0.37, 0.43]], fe.Upscaling(tolerance=0.01, max_work=1e8))


def test_a_formula_that_imitates_noise_is_averaged_far_enough():
    field = limit("1 + mod(sin(floor(x/eps)*12.9898)*43758.5453, 1)", 1e-5, [0.37], 0.01)
    assert_within(field, [[1 / np.log(2)]], 0.01)


def test_layers_that_cross_are_taken_apart_exactly():
    bricks = "where(mod(x/eps, 1) < 0.3, 8, 1)*where(mod(y/(7*eps), 1) < 0.5, 4, 1)"
    exact = np.diag([2.5 / 0.7375, 3.1 * 1.6])
    assert_within(limit(bricks, 1e-5, [0.37, 0.43], 1e-6, form="divergence"), exact, 1e-6)


@pytest.mark.parametrize("ratio", [8, pytest.param(40, marks=pytest.mark.slow)])
def test_scales_that_interact_give_the_tensor_of_their_common_period(ratio):
    A = f"exp({s('x')}*(1 + 0.5*{s(f'y/{ratio}')}))"
    whole = fe.Medium(A, 1e-5, form="divergence", period=[1, ratio])
    exact = fe.upscale(whole, [[0.37, 0.43]], fe.Upscaling(tolerance=1e-7), method="homogenized")
    assert "cell_problem" in exact.parameters and "finer_scales" not in exact.parameters
    assert_within(limit(A, 1e-5, [0.37, 0.43], form="divergence"), exact.A[0])
