"""The effective medium on a grid, and at any points."""

from dataclasses import replace

import numpy as np
import pytest
import pyvista
import segyio
from support import ROOT, unestimated

import fe_efa as fe

PLIES = "(1 + x/2000 + y/500)*where(mod(y/eps, 1) < 0.5, 1000, 2000)"
MEDIUM = fe.Medium(form="acoustic", speed=PLIES, density=2000, epsilon=1e-3)
BOUNDS = [[0, 1000], [100, 500]]


def vertical_speed(x, y):
    """The speed across the plies: the root of the harmonic mean of their squared speeds."""
    return (1 + x / 2000 + y / 500) * 1000 * 1.6**0.5


@pytest.fixture(scope="module")
def solution():
    options = {"degree": 4, "depth": "y", "boundary": "absorbing", "layer": "outside"}
    return fe.solve(unestimated(fe.Box(BOUNDS, 4), MEDIUM, 0.01, **options))


def test_each_format_has_the_vertical_speed_within_the_box(solution, tmp_path):
    x, y = np.meshgrid(np.arange(0, 1001, 40), np.arange(100, 501, 25), indexing="ij")
    for name in ("m.npz", "m.vti", "m.sgy"):
        fe.export(solution, tmp_path / name, [40, 25])
    grid = np.load(tmp_path / "m.npz")
    assert grid["speed"] == pytest.approx(vertical_speed(x, y), rel=2e-3)
    assert grid["density"] == pytest.approx(2000, rel=1e-3) and grid["A"].shape == (26, 17, 2, 2)
    image = pyvista.read(tmp_path / "m.vti")
    assert image["speed"] == pytest.approx(vertical_speed(*image.points.T[:2]), rel=2e-3)
    with segyio.open(tmp_path / "m.sgy", ignore_geometry=True) as file:
        assert file.trace.raw[:] == pytest.approx(vertical_speed(x, y), rel=2e-3)
        assert np.diff(file.samples) == pytest.approx(25)


def test_segy_warns_that_it_holds_one_speed_of_two(tmp_path):
    problem = unestimated(fe.Box(BOUNDS, 2), fe.Medium([[4, 0], [0, 1]]), 0.01)
    with pytest.warns(fe.AccuracyWarning, match="along y alone, from which .* up to 100%"):
        fe.export(fe.solve(problem), tmp_path / "m.sgy", 100)


def test_a_mesh_leaves_gaps_and_an_elastic_medium_has_two_speeds(tmp_path):
    rock = fe.Medium(form="elastic", vp=3, vs=1, density="2 + x")
    problem = unestimated(ROOT / "meshes/l-shape.msh", rock, 0.01)
    fe.export(fe.solve(problem), tmp_path / "m.npz", 0.07)
    grid = np.load(tmp_path / "m.npz")
    inside = np.isfinite(grid["vp"])
    assert inside.mean() == pytest.approx(0.75, abs=0.06)
    assert grid["vp"][inside] == pytest.approx(3) and grid["vs"][inside] == pytest.approx(1)
    assert grid["C"][inside][:, 2, 2] == pytest.approx(grid["density"][inside])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("m.txt", 10), "ending of m.txt"),
        (("m.npz", 900), "exceeds"),
        (("m.sgy", 10, "vs"), "quantity"),
    ],
)
def test_what_cannot_be_exported_is_named(solution, arguments, message, tmp_path):
    with pytest.raises(fe.InputError, match=message):
        fe.export(solution, tmp_path / arguments[0], *arguments[1:])


def test_a_field_is_taken_at_any_points_and_warns_beyond_its_own(solution):
    points = [0, 100] + np.random.default_rng(0).random((50, 2)) * [1000, 400]
    assert solution.field.at(points).speeds[:, 1] == pytest.approx(
        vertical_speed(*points.T), rel=1e-3
    )
    with pytest.warns(fe.AccuracyWarning, match="1 of the points lie beyond"):
        solution.field.at([[500, 300], [500, 900]])


def test_a_band_limited_field_is_linear_between_its_nodes():
    ramp = fe.GriddedField(2 + np.linspace(0, 1, 2001), 0.0005)
    medium = fe.Medium("g", fields={"g": ramp})
    x = np.linspace(0.2, 0.8, 7)
    field = fe.upscale(medium, x, fe.Upscaling(max_frequency=20), bounds=[[0, 1]])
    assert field.at([0.23, 0.68]).A.ravel() == pytest.approx([2.23, 2.68], rel=1e-3)


@pytest.mark.filterwarnings("ignore:the mesh cannot carry")
def test_an_interface_within_a_cell_is_smoothed_for_a_band_and_otherwise_warned_of(tmp_path):
    step = fe.GriddedField(np.where(np.arange(200) < 107, 1500.0, 4500.0), 5, 2.5)
    medium = fe.Medium(form="acoustic", speed="c", density="c/1.5", fields={"c": step})
    problem = unestimated(fe.Box([[0, 1000]], 12), medium, 0.01, degree=4)
    banded = fe.solve(problem, fe.Upscaling(max_frequency=10))
    fe.export(banded, tmp_path / "m.npz", 5)
    speeds = np.load(tmp_path / "m.npz")["speed"]
    assert banded.summary["fitted_cells"] and speeds[[0, -1]] == pytest.approx([1500, 4500])
    assert speeds.max() < 1.05 * 4500
    discontinuous = fe.Medium(form="acoustic", speed="where(x < 535, 1500, 4500)")
    with pytest.warns(fe.AccuracyWarning, match="may ring"):
        fe.export(fe.solve(replace(problem, medium=discontinuous)), tmp_path / "m.npz", 5)
