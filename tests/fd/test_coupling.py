"""The paper's finite differences against the precomputed tensor and the finite elements."""

import numpy as np
import pytest
from reference_media import L1, M1, draw_m3

import fe_efa as fe
from fe_efa.fd import solve_coupled


@pytest.mark.filterwarnings("ignore::fe_efa.AccuracyWarning")
@pytest.mark.parametrize("micro_boundary", ["periodic", "dirichlet"])
@pytest.mark.parametrize(
    ("A", "dim", "boundary"),
    [
        (L1, 1, "dirichlet"),
        (M1, 2, "periodic"),
        pytest.param(draw_m3(0, 3)[0], 3, "dirichlet", marks=pytest.mark.slow),
    ],
    ids=["1D", "2D", "3D"],
)
def test_the_literal_coupling_equals_the_precomputed_tensor(A, dim, boundary, micro_boundary):
    u = "*".join(f"sin(2*pi*{axis} + 0.3)" for axis in "xyz"[:dim])
    box = fe.Box([[0, 1]] * dim, {1: 12, 2: 4, 3: 3}[dim])
    problem = fe.WaveProblem(
        box, fe.Medium(A, 0.011), 0.06, boundary=boundary, u=u, v=1, sources=["t*x"], step=0.02,
        estimate=False,
    )  # fmt: skip
    fixed = fe.Upscaling(
        eta=0.02, tau=0.01, p=1, q=3, points_per_epsilon=6, boundary=micro_boundary, tolerance=0.1
    )
    assert solve_coupled(problem, fixed) == pytest.approx(
        fe.solve(problem, fixed, backend="fd").u, abs=1e-11
    )


@pytest.mark.parametrize(
    "boundary",
    [
        "dirichlet",
        "neumann",
        "periodic",
        "absorbing",
        {"xmin": fe.Dirichlet("t"), "default": "neumann"},
    ],
)
@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.filterwarnings("ignore:the mesh is too coarse")
def test_degree_one_elements_and_finite_differences_agree_on_the_macro_grid(dim, boundary):
    A = [[f"{2 + i} + x" if i == j else "0.3*cos(x + y)" for j in range(dim)] for i in range(dim)]
    points = np.random.default_rng(0).random((5, dim))
    problem = fe.WaveProblem(
        fe.Box([[0, 1]] * dim, [7, 6, 5][:dim]),
        fe.Medium(A),
        0.4,
        boundary=boundary,
        receivers=points,
        step=0.01,
        estimate=False,
        u="exp(-9*(x - 0.4)^2)",
        v="x",
        sources=["cos(t)*x", fe.PointSource(points[0], frequency=4)],
    )
    elements, differences = (
        fe.solve(problem, method="dns", backend=b).traces for b in ("fe", "fd")
    )
    assert elements == pytest.approx(differences, abs=1e-10)


def test_the_literal_coupling_names_the_settings_that_are_missing():
    with pytest.raises(fe.InputError, match="a time step; eta"):
        solve_coupled(fe.WaveProblem(fe.Box([[0, 1]], 4), fe.Medium(L1, 0.01), 1), fe.Upscaling())
