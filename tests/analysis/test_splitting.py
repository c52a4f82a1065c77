"""The symbolic split of formulas, and the tracing of callables into formulas."""

from mpi4py import MPI

import numpy as np
import pytest

import fe_efa as fe
from fe_efa.analysis.interface_locator import interface_locator_of
from fe_efa.analysis.splitting import split_scales
from fe_efa.analysis.symbolic.split import SymbolicSplit
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.numerics.line_quadrature import line_rule
from fe_efa.parallel.ranks import TaskPool

POINT = np.array([0.3, 0.4])
UNIT = np.array([[0.0, 1.0], [0.0, 1.0]])


def scale_split(A, epsilon=1e-3):
    medium = PlacedMedium(fe.Medium(A, epsilon), 2, UNIT)
    return split_scales(medium, POINT[None], 1e-3, TaskPool(MPI.COMM_SELF))


@pytest.mark.parametrize(
    ("A", "lengths"),
    [
        ("2 + sin(2*pi*(3*x + 4*y)/eps)", [0.2]),
        ("1 + mod(x, 2*eps)/eps", [2]),
        ("1 + x/eps - floor(x/eps)", [1]),
        ("2 + (y - eps*round(y/eps))/eps", [1]),
        ("where(x/eps > floor(x/eps) + 0.3, 1, 2)", [1]),
        ("2 + (-1)^floor(x/eps)", [1, 2]),
        ("2 + cos(2*pi*hypot(x, y)^2/eps)", [1]),
        ("2 + sin(2*pi*x/eps + 3*sin(2*pi*y/(2*eps)))", [1, 2]),
        ("(2 + sin(2*pi*x))*(2 + sin(2*pi*x/eps))", [1]),
        ("2 + where(x < 0.5, sin(2*pi*y/eps), sin(pi*x/eps))", [1]),
        ("2 + (x > 0.5)*sin(2*pi*y/eps)", []),
    ],
)
def test_the_wavelengths_at_a_point_follow_from_the_formula(A, lengths):
    assert np.array(scale_split(A).local(POINT).lengths) / 1e-3 == pytest.approx(lengths)


@pytest.mark.parametrize("A", ["1 + floor(x/eps)*eps", "2 + tanh((x - 0.5)/eps)", "2 + sin(90*x)"])
def test_what_does_not_repeat_many_times_is_not_fine(A):
    assert scale_split(A).length is None


def test_a_frozen_medium_is_the_medium_near_its_point_and_repeats_for_ever():
    found = scale_split("(1 + x*y)*(2 + y*sin(2*pi*(x + x^2)/eps))", 1e-7)
    local = found.local(POINT)
    near = list(POINT[:, None] + 1e-7 * np.random.default_rng(0).random((2, 50)))
    frozen = local.medium.sample(near)[0, 0]
    assert 1.12 * frozen == pytest.approx(found.medium.sample(near)[0, 0], abs=1e-5)
    far = [near[0] + 1e6 * 1e-7 / 1.6, near[1] + 0.3]
    assert local.medium.sample(far)[0, 0] == pytest.approx(frozen, abs=1e-2)


def test_the_lattice_of_a_formula_has_the_shortest_periods():
    local = scale_split("3 + sin(2*pi*(x + y)/eps) + cos(2*pi*(x + 2*y)/eps)").local(POINT)
    assert np.sort(np.abs(local.lattice).ravel()) / 1e-3 == pytest.approx([0, 0, 1, 1], abs=1e-9)


def with_a_mask(x):
    values = np.ones_like(x[0])
    values[x[0] % 1e-3 < 3e-4] = 5
    values *= 1 + x[1]
    return values


def with_numbers_first(x):
    values = np.ones(x.shape[1])
    values[x[0] % 1e-3 < 3e-4] = 5
    return values


@pytest.mark.parametrize(
    ("function", "is_traced"),
    [
        (lambda x: 2 + np.sin(x[0] / 1e-4), True),
        (lambda x: np.where((x[0] // 1e-3 + x[1] // 1e-3) % 2 == 0, 1.0, 4.0), True),
        (lambda x: 1 + (np.linalg.norm(x[:2] / 1e-3 % 1 - 0.5, axis=0) < 0.3), True),
        (lambda x: np.array([[2 + np.sin(x[0] / 1e-4), 0 * x[0]], [0 * x[0], 1 + x[1]]]), True),
        (lambda x: np.eye(2)[:, :, None] * (2 + np.cos(x[1] / 1e-4)), True),
        (with_a_mask, True),
        (with_numbers_first, False),
        (lambda x: 1 + (x[0] / 1e-3).astype(int) % 2, True),
        (lambda x: np.interp(x[0] % 1e-3, [0, 1e-3], [1, 2]), False),
    ],
)
def test_a_callable_is_traced_if_it_can_be_and_is_the_same_medium_either_way(function, is_traced):
    found = scale_split(function)
    x = list(np.random.default_rng(0).random((2, 200)))
    given = PlacedMedium(fe.Medium(function), 2).sample(x).matrices((200,))
    assert isinstance(found, SymbolicSplit) == is_traced
    assert found.medium.sample(x).matrices((200,)) == pytest.approx(given, rel=1e-9)


@pytest.mark.parametrize("width", [1e-2, 1e-5, 1e-8])
def test_lines_integrate_a_layer_of_any_width(width):
    medium = PlacedMedium(fe.Medium(f"1 + (abs(x - 0.3) < {width})/{width}"), 1)
    rule = line_rule(
        interface_locator_of(medium, np.zeros((1, 1))).switching_function,
        np.zeros((1, 1)),
        np.ones((1, 1)),
        depth=45,
    )
    assert rule.means(medium.sample(list(rule.points))[0, 0]) == pytest.approx(3, rel=1e-5)
