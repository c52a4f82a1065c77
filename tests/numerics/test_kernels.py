import numpy as np
import pytest
from scipy.integrate import quad

from fe_efa import InputError, Kernel
from fe_efa.numerics.kernels import PeriodicQuadrature, lobes, space_average


@pytest.mark.parametrize(
    "kernel",
    [Kernel(0, 0), Kernel(1, 1), Kernel(3, 5), Kernel(5, 7), Kernel(14, 20), Kernel(5, beta=12)],
)
def test_the_mass_is_one_and_p_moments_vanish(kernel):
    t, w = np.polynomial.legendre.leggauss(120)
    moments = [(w * kernel(t)) @ t**r for r in range(kernel.p + 1)]
    assert moments == pytest.approx([1] + [0] * kernel.p, abs=1e-12)


def test_the_simplest_kernels_match_their_closed_forms():
    t = np.linspace(-1.2, 1.2, 25)
    bump = np.maximum(1 - t**2, 0)
    assert Kernel(1, 1)(t) == pytest.approx(15 / 16 * bump**2)
    assert Kernel(3, 1)(t) == pytest.approx(105 / 64 * (1 - 3 * t**2) * bump**2)


@pytest.mark.parametrize("q", [0, 1, 4, 7])
def test_a_kernel_has_exactly_q_continuous_derivatives(q):
    near, nearer = Kernel(3, q)([1 - 2e-5, 1 - 1e-5])
    assert np.log2(near / nearer) == pytest.approx(q + 1, abs=1e-3)


def test_weights_have_exact_moments_on_uneven_nodes():
    t = np.sort(np.random.default_rng(0).uniform(-1, 1, 40))
    weights = Kernel(5, 3).weights(t, np.gradient(t))
    assert [weights @ t**r for r in range(6)] == pytest.approx([1, 0, 0, 0, 0, 0], abs=1e-13)


def test_kaiser_side_lobes_fall_exponentially():
    for beta in (8.0, 16.0):
        kernel = Kernel(1, beta=beta)
        zero, leak = lobes(kernel)
        responses = [
            quad(kernel, -1, 1, weight="cos", wvar=w)[0] for w in zero + np.arange(0.2, 4, 0.4)
        ]
        assert 0.7 * leak < np.abs(responses).max() < 1.05 * leak < beta * np.exp(-beta)


def test_space_averages_reproduce_cubics_at_scattered_points():
    axes = [np.arange(60) / 60, np.arange(50) / 25]
    rules = [PeriodicQuadrature(x, np.ones(len(x)), period) for x, period in zip(axes, (1, 2))]
    points = np.random.default_rng(1).uniform(0.3, 0.7, (20, 2))
    field = axes[0][:, None] ** 3 * axes[1] ** 2
    assert space_average(field, rules, Kernel(3, 2), 0.4, points) == pytest.approx(
        points[:, 0] ** 3 * points[:, 1] ** 2
    )


def test_too_few_nodes_for_the_moments_is_an_error():
    with pytest.raises(InputError, match="more than 5 grid points"):
        Kernel(5, 1).weights(np.linspace(-1, 1, 5))
