"""Thin beds and interfaces within cells, against transfer matrices."""

import re

import numpy as np
import pytest
from layered_waves import Stack, draw_stack

import fe_efa as fe

PLIES = 1 / (0.3 / 4 + 0.7)
BOND = Stack([0.5105, 0.5145], [PLIES, 0.02, PLIES], [1, 1, 1], 0.2, 0.8, 5, 1)
BONDED = "where(abs(x - 0.5125) < 0.002, 0.02, where(mod(x/eps, 1) < 0.3, 4, 1))"


def seeds(first, last, quick):
    """The seeds from `first` up to `last`, of which all but the first `quick` are marked slow."""
    slow = (pytest.param(seed, marks=pytest.mark.slow) for seed in range(first + quick, last))
    return [*range(first, first + quick), *slow]


def named_cells(messages):
    """The number of cells that the first warning advises."""
    [count] = re.findall(r"domain.cells = \[(\d+)\]", messages[0])
    return int(count)


def test_a_bond_line_between_nodes_is_warned_of_with_cells_that_carry_it():
    medium = fe.Medium(BONDED, 2e-4, form="divergence")
    _, messages = BOND.run(40, 3, medium)
    assert "near (0.5125)" in messages[0]
    error, messages = BOND.run(named_cells(messages), 3, medium)
    assert error < 0.01 and not messages


def test_sixteen_layers_without_epsilon_reach_the_wave():
    faces = np.add.outer(np.arange(16) / 16, [0, 0.01]).ravel()[1:].tolist()
    stack = Stack(faces, [0.2, 1] * 16, [1] * 32, 0.22, 0.8, 1.5, 2)
    assert (
        stack.run(32, 2, fe.Medium("where(mod(x, 0.0625) < 0.01, 0.2, 1)", form="divergence"))[0]
        < 0.03
    )


@pytest.mark.parametrize("seed", seeds(0, 24, quick=8))
def test_a_bed_or_interface_anywhere_is_carried_or_warned_of(seed):
    stack, cells, degree = draw_stack(seed)
    error, messages = stack.run(cells, degree)
    assert error < 0.03 or any("cannot carry" in message for message in messages)
    assert error > 0.005 or not messages


@pytest.mark.parametrize("seed", seeds(100, 116, quick=4))
def test_with_max_frequency_a_bed_or_interface_is_carried_or_warned_of(seed):
    stack, cells, degree = draw_stack(seed)
    band = 1 + seed % 3
    error, messages = stack.run(band * cells, degree, max_frequency=2.5 * band * stack.frequency)
    assert error < 0.03 or any("cannot carry" in message for message in messages)
    assert error > 0.005 or not messages


@pytest.mark.parametrize("max_frequency", [25, 100, 400])
def test_a_thin_slow_layer_keeps_its_compliance_in_any_band(max_frequency):
    moduli = 2300 * np.array([3000, 800, 3000]) ** 2
    stack = Stack([1000.5, 1005.5], moduli.tolist(), [2300] * 3, 300, 1700, 10, 1.5, 2000)
    medium = fe.Medium(
        "2300*where(abs(x - 1003) < 2.5, 800, 3000)^2", form="divergence", density=2300
    )
    error, messages = stack.run(400, 4, medium, max_frequency=max_frequency)
    assert error < 0.01 and not messages


def test_a_thin_slow_layer_gives_the_backus_average_at_a_point():
    medium = fe.Medium("where(abs(x - 1003) < 0.05, 0.01, 1)*9e6", form="divergence")
    field = fe.upscale(medium, [1003], fe.Upscaling(max_frequency=100, p=1), bounds=[[0, 2000]])
    peak = 2 * 315 / 256 / field.parameters["eta"]  # of the kernel (1 - t^2)^4
    assert field.A.item() == pytest.approx(9e6 / (1 + 0.1 * 99 * peak), rel=0.01)


@pytest.mark.parametrize("gridded", [False, True])
def test_air_over_water_stays_a_sharp_surface(gridded):
    density, speed = np.array([1.2, 1000]), np.array([343, 1500])
    stack = Stack([100], list(1 / density), list(1 / (density * speed**2)), 300, 600, 10, 0.7, 1000)
    medium = stack.medium
    if gridded:
        fields = {
            name: fe.GriddedField(np.repeat(values, [20, 180]), 5, 2.5)
            for name, values in (("r", density), ("c", speed))
        }
        medium = fe.Medium("1/r", form="divergence", density="1/(r*c^2)", fields=fields)
    error, messages = stack.run(400, 4, medium, max_frequency=25)
    assert error < 0.01 and not messages


def test_finite_differences_carry_a_thin_bed():
    stack = Stack([0.5101, 0.5103], [1, 0.02, 1], [1, 1, 1], 0.2, 0.8, 3, 1)
    assert stack.run(400, 1, backend="fd")[0] < 0.01
