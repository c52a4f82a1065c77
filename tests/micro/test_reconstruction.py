"""Fine-scale derivatives that are rebuilt from a macro solution."""

from functools import cache

import numpy as np
import pytest
from reference_media import s
from scipy.interpolate import RegularGridInterpolator
from support import unestimated

import fe_efa as fe


def problem(form, cells, degree):
    medium = fe.Medium(f"2 + {s('x')}*cos(2*pi*y/eps) + 0.5*{s('x')}", 1 / 32, form=form)
    # A smooth force from rest excites no fast oscillation in time.
    source = "sin(2*pi*x)*(1 + 0.5*cos(2*pi*y))*t^2"
    box = fe.Box([[0, 1]] * 2, cells)
    return unestimated(box, medium, 0.3, degree=degree, boundary="periodic", sources=[source])


@cache
def resolved_solution(form):
    return fe.solve(problem(form, 512, 1), method="dns", backend="fd").u


@pytest.mark.parametrize("backend", ["fe", "fd"])
@pytest.mark.parametrize("form", ["divergence", "nondivergence"])
def test_reconstruction_cuts_the_error_against_a_resolved_run_fivefold(form, backend):
    upscaling = fe.Upscaling(tolerance=1e-2, points_per_epsilon=16)
    solution = fe.solve(problem(form, 12, 4), upscaling, backend=backend)
    found = fe.reconstruct(solution, [[0.3, 0.45], [0.1, 0.2]])
    u, x = resolved_solution(form), np.linspace(0, 1, 513)
    if form == "divergence":
        x, slope = (x[1:] + x[:-1]) / 2, np.diff(u, axis=0) * 512
        resolved, index = (slope[:, 1:] + slope[:, :-1]) / 2, (0,)
    else:
        x, resolved, index = x[1:-1], np.diff(u, 2, axis=0)[:, 1:-1] * 512**2, (0, 0)
    exact = RegularGridInterpolator((x, x), resolved)(found.points)
    assert (
        np.linalg.norm(found.fine[:, *index] - exact)
        < np.linalg.norm(found.coarse[:, *index] - exact) / 5
    )
