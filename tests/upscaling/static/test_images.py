"""Static solves on images and voxels, against closed forms and Keller's duality."""

import numpy as np
import pytest
from discontinuous_media import IMAGE_BOUNDS, image_medium, limit_of
from reference_media import relative_error
from support import DATA, needs_data

import fe_efa as fe


def of_pixels(values, A="p", spacing=1e-3, **options):
    field = fe.GriddedField(np.asarray(values, dtype=float), spacing, tile=True)
    return limit_of(A, dim=field.values.ndim, epsilon=None, fields={"p": field}, **options)


def grains(seed, contrast, count=16):
    """Squares of 3 by 3 pixels, of which no two touch."""
    filled = np.random.default_rng(seed).random((count // 4, count // 4)) < 0.7
    return np.where(np.kron(filled, np.pad(np.ones((3, 3)), (0, 1))), contrast, 1.0)


@needs_data
@pytest.mark.parametrize(("image", "contrast"), IMAGE_BOUNDS)
def test_real_images_lie_within_independent_bounds(image, contrast):
    medium, point = image_medium(DATA / "images", image, contrast)
    field = fe.upscale(medium, [point], fe.Upscaling(tolerance=1e-2))
    least, most = IMAGE_BOUNDS[image, contrast]
    lower, upper = field.bounds[0, :, 0, 0]
    assert least <= field.A[0, 0, 0] <= most
    assert lower <= np.sqrt(least * most) <= upper


@pytest.mark.parametrize("method", ["efa", "homogenized"])
@pytest.mark.parametrize("contrast", [0, 1e-6, 10, 1e6])
def test_the_bounds_hold_obnosovs_squares(contrast, method):
    field = of_pixels([[contrast, 1], [1, 1]], method=method)
    exact = np.sqrt((1 + 3 * contrast) / (3 + contrast))
    lower, upper = field.bounds[0, :, 0, 0]
    assert lower <= exact <= upper
    assert abs(field.A[0, 0, 0] / exact - 1) <= field.error_estimate[0] <= 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_the_bounds_of_an_image_and_of_its_reciprocal_obey_keller(seed):
    image = grains(seed, 10 ** np.random.default_rng(seed).uniform(-6, 6))
    lower, upper = of_pixels(image, tolerance=1e-2).bounds[0]
    dual = of_pixels(1 / image).A[0]
    exact = dual / np.linalg.det(dual)
    assert np.linalg.eigvalsh([exact - lower, upper - exact]).min() > -1e-3 * exact.max()


def test_voxels_that_do_not_change_along_z_give_the_image_and_the_plain_mean():
    image = grains(0, 100)
    flat = of_pixels(image, tolerance=1e-2)
    solid = of_pixels(np.stack([image] * 2, axis=-1), tolerance=1e-2)
    assert relative_error(solid.A[0, :2, :2], flat.A[0]) < 1e-2
    assert solid.A[0, 2, 2] == pytest.approx(image.mean(), rel=1e-4)


def test_layers_of_pixels_are_exact():
    layers = 10 ** np.random.default_rng(0).uniform(-3, 3, 50)
    field = of_pixels(layers[:, None])
    exact = [1 / (1 / layers).mean(), layers.mean()]
    assert np.diag(field.A[0]) == pytest.approx(exact, rel=1e-9)


def test_oblong_pixels_are_an_anisotropic_material_on_square_ones():
    image = grains(1, 30)
    oblong = of_pixels(image, spacing=(1e-3, 2e-3)).A[0]
    square = of_pixels(image, [["p", 0], [0, "p/4"]]).A[0]
    assert relative_error(oblong, np.diag([1, 2]) @ square @ np.diag([1, 2])) < 2e-3


def test_a_material_with_tilted_axes_is_its_own_dual_on_a_checkerboard():
    # With det A = a², the dual medium is the same board, shifted by one square.
    with pytest.warns(fe.AccuracyWarning, match="tolerance"):
        field = of_pixels([[3, 1 / 3], [1 / 3, 3]], [["1.25*p", "0.75*p"], ["0.75*p", "1.25*p"]],
                          max_work=1e8)  # fmt: skip
    lower, upper = field.bounds[0]
    assert np.linalg.det(lower) < 1 < np.linalg.det(upper)
    assert np.linalg.det(field.A[0]) == pytest.approx(1, abs=1e-2)


@pytest.mark.parametrize("contrast", [0, 100])
def test_an_image_that_is_not_tiled_is_averaged_in_a_window(contrast):
    image = np.kron([[contrast, 1], [1, 1]], np.ones((6, 6)))
    data = fe.GriddedField(np.tile(image, (80, 80)), 1e-3)
    field = limit_of("p", epsilon=0.012, fields={"p": data}, tolerance=1e-2)
    error = relative_error(field.A[0], np.sqrt((1 + 3 * contrast) / (3 + contrast)) * np.eye(2))
    assert field.parameters["box"] == "window"
    assert error <= field.error_estimate[0] <= 1e-2


def test_a_tile_times_a_slow_factor_gives_the_scaled_tensor():
    tile = fe.GriddedField(np.kron([[10, 1], [1, 1]], np.ones((4, 4))), 1e-6, tile=True)
    field = limit_of("(1 + x)*p", epsilon=8e-6, fields={"p": tile})
    assert relative_error(field.A[0], 1.3 * np.sqrt(31 / 13) * np.eye(2)) < 1e-3
