import numpy as np
import pytest
from support import order

from fe_efa.newmark import Acceleration, State, leapfrog


@pytest.mark.parametrize("damping", [0.0, 0.6])
def test_a_damped_oscillator_converges_at_second_order(damping):
    omega = np.sqrt(4 - damping**2 / 4)
    exact = np.exp(-damping / 2) * (np.cos(omega) + (0.5 + damping / 2) / omega * np.sin(omega))
    errors = []
    for steps in (50, 100):
        state = State(np.ones(1), np.full(1, 1 - 0.5 / steps))
        for _ in leapfrog(
            [Acceleration(lambda t, u: -4 * u)],
            state,
            1 / steps,
            steps,
            np.full(1, damping) if damping else None,
        ):
            pass
        errors.append(abs(state.u[0] - exact))
    assert order(errors) == pytest.approx(2, abs=0.05)
