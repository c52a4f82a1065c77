import numpy as np
import pytest

from fe_efa import GaussianField, Medium
from fe_efa.support.arrays import open_grid


@pytest.mark.parametrize("shape", [(200_000,), (700, 700), (110, 110, 110)])
def test_the_moments_and_the_covariance_are_as_stated(shape):
    g = GaussianField(2.0, seed=3)(open_grid([np.arange(n) - 40.3 for n in shape]))
    assert [g.mean(), g.var(), (g**4).mean() / 3] == pytest.approx([0, 1, 1], abs=0.04)
    assert [(g[lag:] * g[:-lag]).mean() for lag in (1, 2, 4)] == pytest.approx(
        np.exp(-np.array([0.25, 1, 4])), abs=0.025
    )


def test_a_realisation_is_a_function_of_position_alone():
    field, axes = GaussianField(0.01, seed=1), [np.linspace(-3, 5, 300), np.linspace(0, 0.1, 40)]
    on_grid, (i, j) = field(open_grid(axes)), np.random.default_rng(0).integers(0, 40, (2, 30))
    assert field([axes[0][7 * i], axes[1][j]]) == pytest.approx(on_grid[7 * i, j], abs=1e-12)
    assert field([axes[0][5:6], axes[1][6:7]]) == pytest.approx(on_grid[5, 6], abs=1e-12)


def test_seeds_and_realisations_are_independent():
    x = [np.arange(20000.0)]
    draws = [GaussianField(1.0, seed)(x, k) for seed in (0, 1) for k in (0, 1)]
    assert np.corrcoef(draws) == pytest.approx(np.eye(4), abs=0.04)


def test_no_points_give_no_values():
    assert GaussianField(1.0)([np.zeros(0), np.zeros(0)]).shape == (0,)


def test_fields_without_seeds_are_independent_and_a_single_one_has_seed_zero():
    x = [np.arange(20000.0)]
    fields = {"h": GaussianField(1.0), "g": GaussianField(1.0), "k": GaussianField(1.0, seed=1)}
    draws = [field(x) for field in Medium("exp(g + h + k)", fields=fields).fields.values()]
    assert np.corrcoef(draws) == pytest.approx(np.eye(3), abs=0.04)
    alone = Medium("exp(h)", fields={"h": GaussianField(1.0)}).fields["h"]
    assert np.array_equal(alone(x), GaussianField(1.0, seed=0)(x))
