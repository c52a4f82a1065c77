"""The routes for random media, for media without scale separation, and for tiled images."""

import numpy as np
import pytest
from discontinuous_media import network_bounds
from scipy.interpolate import CubicSpline
from support import DATA, needs_data, unestimated

import fe_efa as fe


def log_normal(dim, form, samples, sigma=0.5, **options):
    medium = fe.Medium(f"exp({sigma}*g)", form=form, fields={"g": fe.GaussianField(1e-3, seed=1)})
    with pytest.warns(fe.AccuracyWarning, match="raise upscaling.samples"):
        return fe.upscale(medium, [[0.3, 0.4, 0.5][:dim]], fe.Upscaling(samples=samples, **options))


@pytest.mark.parametrize(
    ("dim", "form", "limit"),
    [
        (1, "divergence", np.exp(-0.125)),
        (1, "nondivergence", np.exp(-0.125)),
        (2, "nondivergence", np.exp(-0.125)),
        pytest.param(3, "nondivergence", np.exp(-0.125), marks=pytest.mark.slow),
        pytest.param(2, "divergence", 1.0, marks=pytest.mark.slow),
    ],
)
def test_log_normal_media_give_their_limits_within_three_standard_errors(dim, form, limit):
    field = log_normal(dim, form, 24, tolerance=5e-3)
    assert (np.abs(field.A[0] - limit * np.eye(dim)) <= 3 * field.standard_error[0]).all()
    assert 0 < field.standard_error[0, 0, 0] < 0.02


@pytest.mark.slow
def test_the_standard_error_falls_as_one_over_the_root_of_the_samples():
    few, many = (log_normal(1, "nondivergence", n).standard_error[0, 0, 0] for n in (40, 640))
    assert few / many == pytest.approx(4, rel=0.25)


@pytest.mark.slow
def test_the_bias_of_a_finite_box_is_extrapolated_away():
    medium = fe.Medium("exp(g)", fields={"g": fe.GaussianField(1e-3)})
    with pytest.warns(fe.AccuracyWarning):
        field = fe.upscale(medium, [0.3], fe.Upscaling(samples=600, eta=0.2, tau=0.2, p=1, q=3))
    error, noise = abs(field.A[0, 0, 0] - np.exp(-0.5)), field.standard_error[0, 0, 0]
    correction = 2 * field.parameters["bias_estimate"] * field.A[0, 0, 0]
    assert error < 3 * noise < correction


def test_samples_need_a_random_field():
    with pytest.raises(fe.InputError, match="needs a random field"):
        fe.upscale(fe.Medium("2 + sin(x/eps)", 0.01), [0.3], fe.Upscaling(samples=4))


@pytest.mark.filterwarnings("ignore:the micro grid is coarse")
@pytest.mark.parametrize("form", ["nondivergence", "divergence"])
def test_a_band_limited_tensor_stays_positive_definite_at_high_contrast(form):
    pixels = np.kron(np.random.default_rng(0).random((8, 8)) < 0.5, np.ones((8, 8)))
    medium = fe.Medium(
        "1 + 999*v", form=form, fields={"v": fe.GriddedField(pixels, 1 / 64, 1 / 128)}
    )
    points = np.random.default_rng(1).random((400, 2))
    field = fe.upscale(medium, points, fe.Upscaling(max_frequency=4, tau=0.05), bounds=[[0, 1]] * 2)
    lowest, highest = np.linalg.eigvalsh(field.A).T
    assert 0.45 < lowest.min() < highest.max() < 2001

    def local_mean(values):
        """Under the positive kernel, with the data mirrored at the sides."""
        t = 2 * ((np.arange(-64, 128) + 0.5) / 64 - points.T[..., None]) / field.parameters["eta"]
        wx, wy = np.maximum(1 - t**2, 0) ** 4
        mirrored = np.pad(values, 64, "symmetric")
        return np.einsum("ni,ij,nj->n", wx, mirrored, wy) / (wx.sum(axis=1) * wy.sum(axis=1))

    a = 1 + 999 * pixels
    assert (lowest > 0.4 / local_mean(1 / a)).all()
    assert (highest < 1.5 * local_mean(a)).all()


@pytest.mark.parametrize("form", ["nondivergence", "divergence"])
def test_layers_of_high_contrast_give_the_backus_average_under_a_kernel_that_suits_them(form):
    layers = np.repeat(1 + 999 * (np.random.default_rng(0).random(16) < 0.5), 32)
    medium = fe.Medium("v", form=form, fields={"v": fe.GriddedField(layers, 1 / 512, 1 / 1024)})
    x = np.linspace(0.2, 0.8, 241)
    field = fe.upscale(medium, x, fe.Upscaling(max_frequency=4, tau=3), bounds=[[0, 1]])
    t = 2 * ((np.arange(512) + 0.5) / 512 - x[:, None]) / field.parameters["eta"]
    bump = np.maximum(1 - t**2, 0) ** 4
    sharp, positive = (w.sum(axis=1) / (w @ (1 / layers)) for w in (bump * (3 - 13 * t**2), bump))
    found = field.A[:, 0, 0]
    mild = (sharp > positive / 1.4) & (sharp < 1.4 * positive)
    wild = (sharp < positive / 2.2) | (sharp > 2.2 * positive)
    assert mild.sum() > 10 and wild.sum() > 10 and (sharp < 0).any()
    assert found[mild] == pytest.approx(sharp[mild], rel=0.03)
    assert found[wild] == pytest.approx(positive[wild], rel=0.03)


@pytest.mark.parametrize(
    "form", ["nondivergence", pytest.param("divergence", marks=pytest.mark.slow)]
)
def test_band_limited_waves_follow_the_resolved_ones_where_plain_sampling_does_not(form):
    values = np.exp(0.5 * np.random.default_rng(0).normal(size=(2, 2000)))
    fields = {name: fe.GriddedField(v, 0.002, 0.001) for name, v in zip("ab", values)}
    medium = fe.Medium("a", form=form, density="b" if form == "divergence" else None, fields=fields)

    def trace(cells, degree, **options):
        source = fe.PointSource([0.7], frequency=2)
        problem = unestimated(
            fe.Box([[0, 4]], cells),
            medium,
            4,
            degree=degree,
            sources=[source],
            receivers=[3.0],
            step=1e-4,
        )
        solution = fe.solve(problem, **options)
        return CubicSpline(solution.times, solution.traces[:, 0])(np.linspace(0, 4, 400))

    resolved = trace(8000, 1, method="dns")
    with pytest.warns(fe.AccuracyWarning, match="does not resolve the pixels"):
        plain = trace(120, 4, method="dns")
    misfit = np.linalg.norm(trace(120, 4, upscaling=fe.Upscaling(max_frequency=9)) - resolved)
    # In divergence form u itself has a first-order fine part, which no smooth medium reproduces.
    assert misfit < (0.05 if form == "divergence" else 0.02) * np.linalg.norm(resolved)
    assert misfit < np.linalg.norm(plain - resolved) / 5


def test_only_a_mesh_too_coarse_for_the_frequency_is_warned_of():
    medium = fe.Medium("v", fields={"v": fe.GriddedField(np.linspace(1, 2, 501), 0.002)})
    with pytest.warns(fe.AccuracyWarning, match="too coarse for max_frequency"):
        fe.solve(unestimated(fe.Box([[0, 1]], 10), medium, 0.1), fe.Upscaling(max_frequency=5))
    fe.solve(unestimated(fe.Box([[0, 1]], 100), medium, 0.1), fe.Upscaling(max_frequency=5))


def test_pixels_far_finer_than_the_micro_grid_do_not_alias():
    stripes = fe.GriddedField(np.tile([1.0, 9.0, 9.0, 9.0], 250_000), 1e-6, 5e-7)
    field = fe.upscale(
        fe.Medium("v", fields={"v": stripes}),
        [0.5],
        fe.Upscaling(max_frequency=20, max_work=1e6),
        bounds=[[0, 1]],
    )
    assert field.parameters["spacing"] > 4e-6
    assert field.A == pytest.approx(3, rel=1e-3)


@pytest.mark.parametrize("method", ["efa", "homogenized"])
def test_a_tiled_image_gives_the_harmonic_mean_and_the_tensor_of_a_resistor_network(method):
    pixels = np.kron(1 + 3 * (np.random.default_rng(0).random((6, 5)) < 0.4), np.ones((4, 4)))
    fields = {"v": fe.GriddedField(pixels, 1e-5, tile=True)}
    plain = fe.upscale(fe.Medium("v", fields=fields), [[0.3, 0.4]], method=method)
    assert plain.A[0] == pytest.approx(np.eye(2) / np.mean(1 / pixels), rel=1e-3)
    medium, loose = fe.Medium("v", form="divergence", fields=fields), fe.Upscaling(tolerance=5e-3)
    [A] = fe.upscale(medium, [[0.3, 0.4]], loose, method=method).A
    for bound in network_bounds(np.kron(pixels, np.ones((8, 8)))):
        assert A == pytest.approx(bound, abs=5e-3 * bound.max())


@needs_data
def test_the_ceramic_gives_the_harmonic_mean_of_its_pixels():
    image = fe.read_field(DATA / "images/ceramic-orig.png", 1e-6, tile=True)
    field = fe.upscale(fe.Medium("1 + 9*white", fields={"white": image}), [[0.3, 0.4]])
    assert field.A[0] == pytest.approx(np.eye(2) / (0.5865 / 10 + 0.4135), rel=3e-3)


@needs_data
@pytest.mark.slow
def test_the_cast_iron_agrees_with_a_resistor_network():
    voxels = fe.read_field(
        DATA / "images/ggg40_50.raw", 1e-6, shape=[50] * 3, dtype="u1", axes="zyx", tile=True
    )
    medium = fe.Medium("where(v == 87, 129, 80.4)", form="divergence", fields={"v": voxels})
    lower, upper = network_bounds(np.where(voxels.values == 87, 129, 80.4))
    for method in ("efa", "homogenized"):
        [A] = fe.upscale(medium, [[0, 0, 0]], method=method).A
        assert A == pytest.approx((lower + upper) / 2, abs=1e-3 * upper.max())


@needs_data
@pytest.mark.slow
def test_the_well_log_agrees_with_the_backus_average():
    logs = {
        name: fe.read_field(DATA / "seismic/P-135_out.LAS", column=name) for name in ("DT", "RHOB")
    }
    medium = fe.Medium("RHOB*(304800/DT)^2", form="divergence", density="RHOB", fields=logs)
    depths, z = np.linspace(400, 800, 9), 259.2324 + 0.1524 * np.arange(4461)
    field = fe.upscale(medium, depths, fe.Upscaling(max_frequency=50), bounds=[[300, 900]])
    t = 2 * (z - depths[:, None]) / field.parameters["eta"]
    window = np.maximum(1 - t**2, 0) ** 4 * (3 - 13 * t**2)
    compliance = (logs["DT"].values / 304800) ** 2 / logs["RHOB"]([z])
    assert field.A[:, 0, 0] == pytest.approx(window.sum(axis=1) / (window @ compliance), rel=2e-3)


def test_the_harmonic_mean_of_one_realisation_comes_with_its_scatter():
    medium = fe.Medium("exp(0.5*g)", fields={"g": fe.GaussianField(1e-4, 1)})
    with pytest.warns(fe.AccuracyWarning, match="medium is random"):
        field = fe.upscale(medium, [0.3], method="homogenized")
    assert abs(field.A[0, 0, 0] / np.exp(-0.125) - 1) < field.error_estimate[0] < 0.03
