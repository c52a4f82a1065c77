"""No key is ignored in silence."""

import logging

import numpy as np
import pytest
from reference_media import P1
from support import ROOT, SMALL_CASE, cli, unestimated

import fe_efa as fe

LAYERS = fe.Medium(P1, 1e-3)
LINE = unestimated(fe.Box([[0, 1]], 8), LAYERS, 0.01)
FIXED = {"eta": 0.02, "tau": 0.02, "p": 3, "q": 5, "points_per_epsilon": 20, "degree": 2}


@pytest.mark.parametrize("condition", ["periodic", "neumann", "absorbing"])
@pytest.mark.parametrize("domain", [fe.Box([[0, 1]] * 2, 2), ROOT / "meshes/l-shape.msh"])
def test_a_side_of_a_third_axis_is_refused_in_2d(domain, condition):
    sides = {"zmin": condition, "zmax": condition}
    with pytest.raises(fe.InputError, match=r"has no (side|part) 'zmin'"):
        fe.solve(unestimated(domain, fe.Medium(1), 0.1, boundary=sides))


@pytest.mark.parametrize("method", ["dns", "homogenized"])
@pytest.mark.parametrize(("key", "value"), [*FIXED.items(), ("boundary", "dirichlet")])
def test_the_other_methods_warn_of_the_parameters_of_micro_simulations(method, key, value):
    problem = unestimated(fe.Box([[0, 1]], 8), fe.Medium("1 + x"), 0.01)
    with pytest.warns(fe.AccuracyWarning, match=f"upscaling.{key} is read only by"):
        fe.solve(problem, fe.Upscaling(**{key: value}), method=method)


def test_a_stored_field_warns_only_of_the_parameters_that_it_was_not_made_with():
    field = fe.solve(LINE, fe.Upscaling(tolerance=0.1, **FIXED)).field
    assert (
        fe.solve(LINE, fe.Upscaling(tolerance=0.1, **FIXED), field=field).summary["micro_solves"]
        == 0
    )
    for key, value in FIXED.items():
        with pytest.warns(fe.AccuracyWarning, match=f"upscaling.{key} = .* is ignored"):
            fe.solve(LINE, fe.Upscaling(tolerance=0.1, **{key: 2 * value}), field=field)


def test_points_per_epsilon_without_an_epsilon_is_warned_of():
    medium = fe.Medium("v", fields={"v": fe.GriddedField(np.ones(101), 0.01)})
    with pytest.warns(fe.AccuracyWarning, match="has no epsilon"):
        fe.upscale(medium, [0.5], fe.Upscaling(max_frequency=5, points_per_epsilon=9))


def test_a_tolerance_that_is_given_with_max_frequency_is_held_against_the_estimate():
    medium = fe.Medium("2 + sin(2*pi*(x + y)/eps)", 0.05, form="divergence")
    assert fe.upscale(medium, [[0.3, 0.4]], fe.Upscaling(max_frequency=5)).error_estimate > 1e-6
    with pytest.warns(fe.AccuracyWarning, match="micro grid is coarse"):
        fe.upscale(medium, [[0.3, 0.4]], fe.Upscaling(max_frequency=5, tolerance=1e-6))


def test_cycles_without_a_tone_burst_are_warned_of():
    source = fe.PointSource([0.5], frequency=0.1, cycles=3)
    with pytest.warns(fe.AccuracyWarning, match="source.cycles is ignored"):
        fe.solve(unestimated(fe.Box([[0, 1]], 8), fe.Medium(1), 0.01, sources=[source]))


def test_settings_for_a_medium_without_fine_structure_get_a_note(caplog):
    with caplog.at_level(logging.INFO, "fe_efa"):
        fe.upscale(fe.Medium(2), [0.5], fe.Upscaling(eta=0.1))
    assert "no fine structure, so [upscaling] is not needed (eta)" in caplog.text


def test_the_command_line_tells_of_an_unused_field_and_period_once(tmp_path):
    field = '[fields.g]\nrandom = "gaussian"\ncorrelation_length = 1\n'
    (tmp_path / "case.toml").write_text(field + SMALL_CASE.replace("A =", "period = 1\nA ="))
    for words in ("run case.toml --dry-run", "upscale case.toml --at 0,0 --at 1,1"):
        done = cli(*words.split(), cwd=tmp_path, ranks=2)
        assert done.returncode == 0
        assert done.stderr.count("warning: fields.g is ignored") == 1
        assert done.stderr.count("note: medium.period is read only by") == 1
