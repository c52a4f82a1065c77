"""Lattices of periods that are found from a medium's values alone."""

import numpy as np
import pytest
from discontinuous_media import draw_discs

import fe_efa as fe
from fe_efa.analysis.sampled.jumps import find_contours, find_interfaces
from fe_efa.analysis.sampled.lattice import find_lattice
from fe_efa.model.media.placed import PlacedMedium

POINT = np.array([0.3, 0.4])


def lattice_of(A):
    medium = PlacedMedium(fe.Medium(A, 1e-3, form="divergence"), 2)
    return find_lattice(medium, POINT, find_interfaces(medium, POINT, 1e-3), 1e-3, 1e-3)


def assert_is_a_basis(lattice, wave_vectors):
    """The periods span the whole lattice if their phase shifts are a unimodular integer matrix."""
    cycles = np.array(wave_vectors) @ lattice.vectors
    assert cycles == pytest.approx(cycles.round(), abs=1e-5)
    assert abs(np.linalg.det(cycles.round())) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(20, 26))
def test_the_cell_has_the_area_of_one_period(seed):
    discs = draw_discs(seed)
    area = abs(np.linalg.det(lattice_of(discs.formula).vectors))
    assert area == pytest.approx((1e-3 * discs.period) ** 2 * discs.tau.imag, rel=1e-7)


def test_the_direction_along_layers_is_flat():
    lattice = lattice_of("where(mod((0.6*x + 0.8*y)/eps, 1) < 0.02, 5, 1)")
    assert lattice.flat == (True, False)
    assert np.abs([0.6, 0.8] @ lattice.vectors) == pytest.approx([0, 1e-3], abs=1e-11)


def test_two_kinds_of_disc_that_are_nearly_alike_are_told_apart():
    centred, cornered = (f"hypot(mod(x/eps + {s}, 1) - 0.5, mod(y/eps + {s}, 1) - 0.5)"
                         for s in (0, 0.5))  # fmt: skip
    lattice = lattice_of(f"where(({centred} < 0.2) + ({cornered} < 0.21) > 0, 5, 1)")
    assert abs(np.linalg.det(lattice.vectors)) == pytest.approx(1e-6)


def test_a_quasi_periodic_medium_has_no_lattice():
    waves = "sin(2*pi*x/eps) + sin(2*pi*sqrt(2)*x/eps) + sin(2*pi*y/eps)"
    assert lattice_of(f"where({waves} > 0, 5, 1)") is None


def test_the_zero_shift_is_not_taken_for_a_period():
    u, v = "(0.8976*x + 0.4408*y)/eps", "(0.4408*x - 0.8976*y)/(11.2132*eps)"
    A = f"(1 + 0.4*sin(1.8*x + 1))*(1 + 0.0233*sin(2*pi*{u}))*exp(0.0211*cos(2*pi*{v}))"
    medium, point = PlacedMedium(fe.Medium(A, 8.13e-7), 2), np.array([1 / 3, 0.8])
    lattice = find_lattice(medium, point, find_contours(medium, point, 2.06e-5), 2.06e-5, 2.06e-5)
    assert_is_a_basis(
        lattice, np.array([[0.8976, 0.4408], [0.4408, -0.8976]]) / [[1], [11.2132]] / 8.13e-7
    )


def test_the_periods_that_are_found_are_independent():
    A = "(1 + 0.44*sin(2*pi*y/eps + 4.44))*exp(0.011*cos(2*pi*x/(10.4994*eps) + 1.62))"
    medium, point = PlacedMedium(fe.Medium(A, 6.169e-5), 2), np.array([0.0598, 0.8443])
    lattice = find_lattice(medium, point, find_contours(medium, point, 6.58e-4), 6.58e-4, 6.58e-4)
    assert_is_a_basis(lattice, np.diag([1 / 10.4994, 1]) / 6.169e-5)
