import numpy as np
import pytest
from support import order

from fe_efa.numerics.newmark import leapfrog


def test_an_oscillator_converges_at_second_order():
    errors = []
    for steps in (50, 100):
        *_, u = leapfrog(lambda t, u: 3 * np.cos(t) - 4 * u, np.ones(1), 0.5, 1 / steps, steps)
        errors.append(abs(u[0] - np.cos(1) - 0.25 * np.sin(2)))
    assert order(errors) == pytest.approx(2, abs=0.05)
