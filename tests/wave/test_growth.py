"""Runs that grow without bound are stopped or warned of, and stable ones are not."""

from dataclasses import replace

import numpy as np
import pytest
from support import program, unestimated

import fe_efa as fe


@pytest.mark.parametrize("ranks", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_a_medium_counts_as_symmetric_only_if_all_ranks_have_the_same_constant_matrix(ranks):
    assert program("piecewise_pattern", ranks=ranks) == [True, False, False]


def with_a_layer(A, end, boundary, cells, **medium):
    return unestimated(
        fe.Box([[0, 1]] * 2, cells),
        fe.Medium(A, form="divergence", **medium),
        end,
        degree=4,
        boundary=boundary,
        layer=0.25,
        sources=[fe.PointSource([0.45, 0.55], frequency=2)],
        receivers=[[0.6, 0.5]],
    )


@pytest.mark.parametrize("A", [[[1, 0.019], [0.019, 1]], "1 + 0.7*sin(2*pi*(y + 0.05*x)/eps)"])
def test_a_wave_dies_away_in_a_layer_whose_medium_is_slightly_tilted(A):
    traces = np.abs(fe.solve(with_a_layer(A, 12, "absorbing", 16, epsilon=1e-5)).traces)
    assert traces[-100:].max() < 1e-4 * traces.max()


@pytest.mark.parametrize("cells", [12, pytest.param(20, marks=pytest.mark.slow)])
def test_a_guided_wave_that_the_layer_amplifies_gets_a_warning(cells):
    sides = {"xmin": "periodic", "xmax": "periodic", "default": "absorbing"}
    rods = "1 - 0.75*exp(-((x - 0.5)^2 + (y - 0.5)^2)/0.03)"
    with pytest.warns(fe.AccuracyWarning, match="still grows"):
        fe.solve(with_a_layer(rods, 120, sides, cells))


def test_a_step_just_above_the_true_limit_is_stopped_and_one_just_below_is_not():
    limit = 0.02 / (np.sqrt(2) * np.cos(np.pi / 100))
    problem = unestimated(
        fe.Box([[0, 1]] * 2, 50), fe.Medium(1), 2000 * 1.0008 * limit, step=1.0008 * limit, u="x*y"
    )
    with pytest.raises((fe.InputError, fe.SimulationError), match="unstable"):
        fe.solve(problem)
    below = replace(problem, end=2000 * 0.9992 * limit, step=0.9992 * limit)
    assert np.abs(fe.solve(below).snapshots[-1]).max() < 5
