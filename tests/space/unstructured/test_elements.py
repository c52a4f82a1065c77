"""Lumped elements of higher degree on simplices."""

import math

import numpy as np
import pytest
from assembled import warped_mesh
from support import order, unestimated

import fe_efa as fe
from fe_efa.numerics.mesh_layout import linear_cells
from fe_efa.space.unstructured.elements import lumped_element

SIMPLICES = [("triangle", 2, 7, 3), ("triangle", 3, 12, 5), ("tetrahedron", 2, 15, 3)]


@pytest.mark.parametrize(("cell", "degree", "count", "exact_to"), SIMPLICES)
def test_the_nodes_are_a_quadrature_rule_with_positive_weights(cell, degree, count, exact_to):
    _, nodes, weights = lumped_element(cell, degree)
    dim = nodes.shape[1]
    assert len(nodes) == count and weights.min() > 0
    for powers in np.ndindex((exact_to + 1,) * dim):
        if sum(powers) <= exact_to:
            integral = math.prod(map(math.factorial, powers)) / math.factorial(sum(powers) + dim)
            assert weights @ (nodes**powers).prod(axis=1) == pytest.approx(integral, rel=1e-12)


@pytest.mark.parametrize(("cell", "degree"), [row[:2] for row in SIMPLICES])
def test_the_linear_pieces_of_snapshots_fill_the_cell(cell, degree):
    _, nodes, _ = lumped_element(cell, degree)
    pieces = linear_cells(nodes, simplex=True)
    volumes = np.linalg.det(nodes[pieces[:, 1:]] - nodes[pieces[:, :1]])
    assert volumes.min() > 0 and volumes.sum() == pytest.approx(1)
    assert set(pieces.ravel()) == set(range(len(nodes)))


def standing_wave_error(dim, degree, cells, form):
    def mode(x):
        return np.sin(np.pi * x[:dim]).prod(axis=0)

    mesh = warped_mesh(dim, cells, simplex=True)
    problem = unestimated(mesh, fe.Medium(1, form=form), 1, degree=degree, u=mode, snapshots=10)
    solution = fe.solve(problem, method="dns")
    swing = np.cos(np.pi * dim**0.5 * solution.snapshot_times[:, None])
    return np.sqrt(np.mean((solution.snapshots - swing * mode(solution.points.T)) ** 2))


@pytest.mark.parametrize("form", ["nondivergence", "divergence"])
@pytest.mark.parametrize(("dim", "degree", "cells"), [(2, 3, 8), (3, 2, 5)])
def test_a_standing_wave_converges_at_the_full_order(dim, degree, cells, form):
    errors = [standing_wave_error(dim, degree, n, form) for n in (cells, 2 * cells)]
    assert order(errors) > degree + 0.75, errors
