"""The compiled products of static problems against plain NumPy, and conjugate gradients."""

import itertools

import numpy as np
import pytest

from fe_efa.micro.static.cell_product import cell_product
from fe_efa.micro.static.conjugate_gradients import ConjugateGradients
from fe_efa.micro.static.edge_product import edge_product

# Rows shorter than a register, rows that just fill one between their two ends, and longer rows.
LAST_AXES = [1, 2, 5, 6, 9, 10, 11, 29]


def shifted(values, offset):
    """At each node of the last axes, the values of the node that lies the offset further."""
    return np.roll(values, np.negative(offset), range(-len(offset), 0))


@pytest.mark.parametrize(
    ("first_axes", "offsets"),
    [
        ((), [[1]]),
        ((3,), [[1, 0], [0, 1], [1, 1], [1, -1]]),
        ((1, 4), [[1, 0, 0], [0, 1, -1], [1, 1, 1]]),
        ((3, 2), [[1, 0, 0], [0, 1, -1], [1, 1, 1]]),
    ],
)
def test_the_edge_product_sums_the_currents_that_leave_each_node(first_axes, offsets):
    rng = np.random.default_rng(0)
    offsets = np.array(offsets)
    for count in LAST_AXES:
        u = rng.random((*first_axes, count))
        weights = rng.random((len(offsets), *u.shape))
        currents = [w * (u - shifted(u, offset)) for w, offset in zip(weights, offsets)]
        expected = sum(each - shifted(each, -offset) for each, offset in zip(currents, offsets))
        out = np.full(u.size, np.nan)
        edge_product(weights, offsets, u.ravel(), out)(0)
        assert out == pytest.approx(expected.ravel(), abs=1e-14)


@pytest.mark.parametrize(
    ("components", "shape"), [(2, (5,)), (2, (3, 4)), (3, (4, 1)), (3, (2, 3, 4))]
)
def test_the_cell_product_sums_the_forces_of_the_cells_at_each_node(components, shape):
    rng = np.random.default_rng(0)
    corners = list(itertools.product((0, 1), repeat=len(shape)))
    matrices = rng.random((3, *[len(corners) * components] * 2))
    matrices = matrices + matrices.mT
    which = rng.integers(3, size=shape)
    u = rng.random((components, *shape))
    at_corners = np.concatenate([shifted(u, corner) for corner in corners])
    forces = np.einsum("...mn,n...->m...", matrices[which], at_corners).reshape(-1, *u.shape)
    expected = sum(shifted(force, np.negative(corner)) for force, corner in zip(forces, corners))
    out = np.full(u.size, np.nan)
    cell_product(matrices, which, u.ravel(), out)(0)
    assert out == pytest.approx(expected.ravel(), rel=1e-14)


def test_conjugate_gradients_solve_one_load_after_another():
    rng = np.random.default_rng(0)
    root = rng.random((21, 21))
    K = np.eye(21) + root @ root.T
    loads = rng.random((2, 21))
    solver = ConjugateGradients(21, lambda u, out: lambda _: np.dot(K, u, out=out), lambda r: r)
    minima = [solver.minimise(load, 100.0, 100.0, 1e-24) for load in loads]
    for minimum, load in zip(minima, loads):
        assert minimum.u == pytest.approx(np.linalg.solve(K, load), abs=1e-10)
