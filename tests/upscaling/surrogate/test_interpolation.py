"""`EffectiveField.at` between a field's points, and a field as a medium."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from support import unestimated

import fe_efa as fe

SQUARE = fe.Box([[0, 1], [0, 1]], 10)


def field_of(medium, box=SQUARE):
    return fe.solve(unestimated(box, medium, 0.01, degree=2)).field


def without_formula(field):
    return pickle.loads(pickle.dumps(field))


def two_materials(where):
    inner = fe.Region(where, "5 + 4*sin(2*pi*y/eps)")
    return fe.Medium("1.1 + sin(2*pi*x/eps)", epsilon=1e-4, regions={"inner": inner})


@pytest.mark.filterwarnings("ignore:the mesh cannot carry")
@pytest.mark.parametrize("face", [0.5, 0.437])
def test_the_field_of_a_formula_is_right_on_both_sides_of_an_interface(face):
    field = field_of(two_materials(f"x > {face}"))
    x = face + np.array([-0.03, -0.01, -1e-6, 1e-6, 0.01, 0.03])
    points = np.column_stack([x, 0.5 + 0 * x])
    exact = np.sqrt(np.where(x > face, 9, 0.21))
    assert field.at(points).A[:, 0, 0] == pytest.approx(exact, rel=1e-3)
    with pytest.warns(fe.AccuracyWarning, match="call upscale"):
        stored = without_formula(field).at(points)
    assert (np.abs(stored.A[:, 0, 0] / exact - 1) <= stored.error_estimate * (1 + 1e-3)).all()
    away = without_formula(field).at([[0.22, 0.31], [0.77, 0.64]])
    assert away.A[:, 0, 0] == pytest.approx([0.21**0.5, 3], rel=1e-3)


def test_a_slow_factor_is_right_between_points_at_which_it_agrees():
    field = fe.upscale(fe.Medium("(1 + sin(pi*x))*(1.1 + sin(2*pi*x/eps))", 1e-4), [0, 1])
    assert field.at([0.5]).A.item() == pytest.approx(2 * 0.21**0.5, rel=1e-3)
    with pytest.warns(fe.AccuracyWarning, match="cannot know its values at 1 of the points"):
        assert without_formula(field).at([0.5]).error_estimate >= 1


@pytest.mark.parametrize(
    ("medium", "points"),
    [
        (fe.Medium("2 + sin(pi*x) + sin(2*pi*x/eps)", 1e-4), [0, 1]),
        (fe.Medium("2 + sin(11*pi*x)^2 + sin(2*pi*x/eps)", 1e-4), np.linspace(0, 1, 12)),
        (
            fe.Medium(1, regions={"bed": fe.Region("abs(x - 0.5) < 0.01", "2 + sin(x/eps)", 1e-6)}),
            np.linspace(0, 1, 12),
        ),
    ],
)
def test_a_fine_structure_that_no_solve_has_covered_is_said_to_be_unknown(medium, points):
    with pytest.warns(fe.AccuracyWarning, match="cannot know"):
        assert fe.upscale(medium, points, bounds=[[0, 1]]).at([0.5]).error_estimate >= 1


def test_a_stored_field_knows_that_a_bed_may_lie_between_its_points(tmp_path):
    medium = fe.Medium("where(abs(x - 0.5) < 0.03, 4, 1)*(1.1 + sin(2*pi*x/eps))", 1e-5)
    field = fe.upscale(medium, np.linspace(0, 1, 10))
    assert field.at([0.5]).A.item() == pytest.approx(4 * 0.21**0.5, rel=1e-3)
    fe.save_field(field, tmp_path / "field.npz")
    stored = fe.load_field(tmp_path / "field.npz")
    assert stored.at(field.points[3:5]).A == pytest.approx(0.21**0.5, rel=1e-3)
    with pytest.warns(fe.AccuracyWarning, match="cannot know"):
        stored.at([0.5])


def test_a_structure_that_changes_smoothly_is_interpolated_within_the_tolerance():
    field = field_of(fe.Medium("2 + x*y + sin(2*pi*x/eps)", 1e-4))
    points = np.random.default_rng(0).random((200, 2))
    exact = np.sqrt((2 + points.prod(axis=1)) ** 2 - 1)
    for each in (field, without_formula(field)):
        assert each.at(points).A[:, 1, 1] == pytest.approx(exact, rel=1e-3)


def test_a_medium_without_fine_structure_is_known_anywhere():
    field = fe.upscale(fe.Medium("1 + sin(pi*x)", form="divergence"), [0, 1], bounds=[[0, 1]])
    assert field.at([0.5]).A.item() == 2


PLIES = "where(mod(y/eps, 1) < 0.5, 1, 4)*(1 + x/2)"
FINE = {
    "nondivergence": fe.Medium("2 + x*y + sin(2*pi*x/eps)", 1e-4),
    "interface": two_materials("x > 0.5"),
    "acoustic": fe.Medium(form="acoustic", speed=PLIES, density=PLIES, epsilon=1e-4),
    "elastic": fe.Medium(form="elastic", lambda_=1, mu=PLIES, density=PLIES, epsilon=1e-4),
}


@pytest.mark.parametrize("name", FINE)
def test_a_field_as_the_medium_gives_the_wave_of_the_fine_one(name):
    mode = "sin(pi*x)*sin(pi*y)"
    problem = unestimated(
        fe.Box([[0, 1]] * 2, 6), FINE[name], 0.2, degree=3, receivers=[[0.3, 0.4]],
        u=[mode, 0] if name == "elastic" else mode, step=1e-3,
    )  # fmt: skip
    fine = fe.solve(problem)
    for medium in (fine.field, fe.Medium(fine.field)):
        again = fe.solve(replace(problem, medium=medium, domain=fe.Box([[0, 1]] * 2, 8)))
        assert again.field is None and again.traces == pytest.approx(fine.traces, abs=3e-3)


def test_a_stored_field_as_the_medium_warns_where_it_must_guess(tmp_path):
    medium = fe.Medium("2 + x + sin(2*pi*x/eps)", 1e-4)
    fe.save_field(fe.upscale(medium, np.linspace(0, 1, 20)), tmp_path / "field.npz")
    stored = fe.load_field(tmp_path / "field.npz")
    solution = fe.solve(unestimated(fe.Box([[0, 1]], 5), stored, 0.1, degree=3))
    assert solution.A.ravel() == pytest.approx(np.sqrt((2 + solution.points[:, 0]) ** 2 - 1), 1e-3)
    with pytest.warns(fe.AccuracyWarning, match="lie beyond those of the field"):
        fe.solve(unestimated(fe.Box([[0, 2]], 5), stored, 0.1))
