"""Fine structure in sources and initial values."""

import numpy as np
import pytest
from scipy.special import i0
from support import unestimated

import fe_efa as fe

STIFF = "mod(x/eps, 1) < 0.3"
PLIES = fe.Medium(f"where({STIFF}, 4, 1)", 1e-3, form="divergence", density=f"where({STIFF}, 3, 1)")
SINE = fe.Medium("1/(2 + sin(2*pi*x/eps))", 1e-4)


def run(medium, dim=1, end=0.1, **data):
    box = fe.Box([[0, 1]] * dim, 10)
    return fe.solve(unestimated(box, medium, end, degree=2, boundary="neumann", **data))


def test_gravity_lets_a_laminate_fall_freely():
    solution = run(PLIES, sources=[f"9.81*where({STIFF}, 3, 1)"])
    assert solution.snapshots[-1] == pytest.approx(9.81 * 0.1**2 / 2, rel=2e-3)


def test_a_blow_to_the_heavy_plies_gives_their_momentum_to_all():
    solution = run(PLIES, v=f"where({STIFF}, 1, 0)")
    assert solution.snapshots[-1] == pytest.approx(0.1 * 0.9 / 1.6, rel=2e-3)


@pytest.mark.parametrize(
    ("data", "share"),
    [({"u": "{}"}, 1), ({"v": "{}"}, 0.1), ({"sources": ["6*t*{} + 0*t"]}, 0.1**3)],
)
def test_in_non_divergence_form_all_data_count_by_the_invariant_measure(data, share):
    fine = "(1 + sin(2*pi*x/eps))"
    data = {k: v.format(fine) if k != "sources" else [v[0].format(fine)] for k, v in data.items()}
    assert run(SINE, **data).snapshots[-1] == pytest.approx(share * 5 / 4, rel=2e-3)


def test_layers_weigh_data_by_their_entry_across():
    medium = fe.Medium([["3 + cos(2*pi*y/eps)", 0], [0, "1/(2 + sin(2*pi*y/eps))"]], 1e-4)
    assert run(medium, 2, u="1 + sin(2*pi*y/eps)").snapshots[0] == pytest.approx(5 / 4, rel=2e-3)


def test_slow_shapes_within_and_around_the_fine_ones_are_kept():
    solution = run(SINE, u="x^2 + cos(x)*exp(x*sin(2*pi*sqrt(2)*x/eps))")
    x = solution.points[:, 0]
    assert solution.snapshots[0] == pytest.approx(x**2 + np.cos(x) * i0(x), abs=3e-3)


def test_a_tiled_source_gets_its_mean():
    tile = fe.GriddedField(np.array([[1.0, 1.0], [1.0, 5.0]]), 1e-4, tile=True)
    medium = fe.Medium("g", form="divergence", fields={"g": tile})
    assert run(medium, 2, sources=["g"]).snapshots[-1] == pytest.approx(2 * 0.1**2 / 2, rel=2e-3)


def test_a_wave_of_a_few_periods_is_no_fine_structure():
    medium = fe.Medium("2 + sin(2*pi*x/eps)", 0.02)
    solution = run(medium, u="cos(2*pi*x/(5*eps))")
    assert solution.snapshots[0] == pytest.approx(np.cos(20 * np.pi * solution.points[:, 0]))


def test_a_fine_structure_that_travels_gets_a_warning():
    with pytest.warns(fe.AccuracyWarning, match="changes in time"):
        run(SINE, sources=["sin(2*pi*x/eps - t)"])


def test_a_free_side_of_tilted_plies_gets_a_warning_and_counts():
    tilt = "where(mod(x/eps + 0.25, 1) < 0.5, 0.6, -0.6)"
    problem = fe.WaveProblem(
        fe.Box([[0, 1]] * 2, 6),
        fe.Medium([[1, tilt], [tilt, 1]], 0.005),
        1.5,
        degree=4,
        boundary={"xmin": "neumann", "xmax": "neumann", "default": "periodic"},
        u="exp(-50*(x - 0.5)^2)*cos(2*pi*y)",
    )
    with pytest.warns(fe.AccuracyWarning) as caught:
        assert fe.solve(problem).summary["wave_error_parts"]["model"] > 0.2
    assert "Neumann side" in str(caught[0].message)


def test_a_short_wave_outside_the_fine_part_of_a_medium_is_kept():
    medium = fe.Medium("where(x > 0.9, 2 + sin(2*pi*x/eps), 1)", 0.004)
    u = "exp(-((x - 0.4)/0.05)^2)*sin(800*x)"
    solution = fe.solve(fe.WaveProblem(fe.Box([[0, 1]]), medium, 0.1, u=u, estimate=False))
    x = solution.points[:, 0] + np.array([[-0.1], [0.1]])
    exact = (np.exp(-(((x - 0.4) / 0.05) ** 2)) * np.sin(800 * x)).mean(axis=0)
    assert solution.snapshots[-1] == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize(
    "data", [{"u": "x*cos(2*pi*x/eps)"}, {"sources": ["t*(1 + cos(2*pi*x/eps)/eps)"]}]
)
def test_data_of_which_the_mean_leaves_little_get_a_warning(data):
    with pytest.warns(fe.AccuracyWarning, match="mostly fine structure"):
        run(SINE, **data)


def test_shots_start_from_averaged_values_too():
    v = f"where({STIFF}, 1, 0)"
    line = fe.Box([[0, 1]], 10)
    problem = unestimated(line, PLIES, 0.1, boundary="neumann", v=v, receivers=[0.5])
    _, traces = fe.solve_shots(problem, [0, f"9.81*where({STIFF}, 3, 1)"])
    assert traces[:, -1, 0] == pytest.approx(0.09 / 1.6 + np.array([0, 9.81 / 200]), rel=2e-3)
