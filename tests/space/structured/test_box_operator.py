"""The matrix-free operators and PML of a box equal the assembled ones."""

from dataclasses import replace

import numpy as np
import pytest
from assembled import KINDS, difference, experiment

import fe_efa as fe

FORMS = ("nondivergence", "divergence")


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("dim", "degree"),
    [(1, 1), (1, 5), (1, 8), *((2, p) for p in range(1, 9)), (3, 1), (3, 2), (3, 3), (3, 4)],
)
def test_every_degree_equals_the_assembled_operator(form, dim, degree):
    kind = "diagonal" if form == "nondivergence" else "full"
    assert difference(experiment(kind, form, dim, degree), order=4) < 1e-11


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("dim", "degree"), [(2, 4), (3, 2)])
def test_every_kind_of_tensor_equals_the_assembled_operator(kind, form, dim, degree):
    assert difference(experiment(kind, form, dim, degree), order=2) < 1e-11


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("dim", "degree", "layer", "order"),
    [(1, 4, 0.2, 2), (1, 1, 0.45, 2), (2, 4, 0.2, 4), (2, 3, 0.39, 2), (3, 2, 0.25, 4)],
)
def test_the_pml_equals_the_assembled_pml(form, dim, degree, layer, order):
    sides = {"default": "absorbing"} | ({"ymax": "dirichlet"} if dim > 1 else {})
    problem = experiment("diagonal", form, dim, degree, boundary=sides, layer=layer)
    assert difference(problem, order) < 1e-11


@pytest.mark.parametrize("layer", [None, 0.2])
@pytest.mark.parametrize(("dim", "degree"), [(1, 4), (2, 4), (3, 2)])
def test_a_batch_of_shots_equals_the_assembled_operator(dim, degree, layer):
    problem = experiment("diagonal", "divergence", dim, degree, layer=layer)
    shots = [fe.PointSource([x, 0.5, 0.3][:dim], "cos(t)") for x in (0.3, 0.6)] + ["t*x"]
    assert difference(problem, 4, shots) < 1e-11


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("dim", "degree"), [(1, 4), (2, 4), (3, 2)])
@pytest.mark.filterwarnings("ignore:domain.layer")
def test_single_precision_differs_from_double_by_its_rounding_errors(form, dim, degree):
    problem = experiment(
        "diagonal", form, dim, degree, layer=0.2, boundary="absorbing", estimate=False
    )
    double, single = (
        fe.solve(
            replace(problem, end=0.6, sources=(), receivers=(), precision=precision), method="dns"
        )
        for precision in ("double", "single")
    )
    error = np.abs(single.snapshots[-1] - double.snapshots[-1]).max()
    assert 1e-9 < error < 1e-4
