"""The matrix-free path and finite differences against the assembled micro problem."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from reference_media import M1, P1, P2, Q2, draw_m3

from fe_efa import Kernel, Medium
from fe_efa.fd.micro import DIFFERENCES
from fe_efa.fenicsx.micro_solution import solve_box
from fe_efa.micro.flux import solve_at
from fe_efa.micro.parameters import MicroGrid, MicroParameters
from fe_efa.micro.wave.matrix_free import MATRIX_FREE
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.parallel.ranks import TaskPool
from fe_efa.upscaling.solves import MicroSolver, merge

MEDIA = {"P1": (P1, 1), "P2": (P2, 2), "Q2": (Q2, 2), "M1": (M1, 2), "M3": (draw_m3(0, 3)[0], 3)}
# Assembling degree 6 in 3D takes long.
MEDIA_AND_DEGREES = [
    pytest.param(name, degree, marks=[pytest.mark.slow] * (name == "M3" and degree == 6))
    for name in MEDIA
    for degree in (1, 4, 6)
]
POINT = np.array([0.3, 0.4, 0.5])


def setting(name, form, degree):
    A, dim = MEDIA[name]
    spacing, tau = (0.0011, 0.014) if dim < 3 else (0.0031, 0.006)
    grid = MicroGrid(tuple(spacing * degree * (1 + 0.1 * k) for k in range(dim)), degree)
    return PlacedMedium(Medium(A, 0.01, form=form), dim), MicroParameters(
        Kernel(1, 3), 0.021, tau, 0.9 * tau, grid
    )


def assembled(medium, micro_parameters, imposed):
    return solve_box(medium, micro_parameters, POINT[: medium.dim], imposed, MPI.COMM_SELF).flux


@pytest.mark.parametrize(("name", "degree"), MEDIA_AND_DEGREES)
def test_the_adjoint_and_forward_solves_equal_the_assembled_flux(name, degree):
    medium, micro_parameters = setting(name, "nondivergence", degree)
    hessian = np.random.default_rng(0).normal(size=(medium.dim,) * 2)
    expected = assembled(medium, micro_parameters, hessian + hessian.T)
    for backend in (MATRIX_FREE, replace(MATRIX_FREE, shortcuts={})):
        A = solve_at(backend, medium, micro_parameters, POINT[None, : medium.dim]).tensor[0]
        assert (A * (hessian + hessian.T)).sum() == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize(("name", "degree"), MEDIA_AND_DEGREES)
def test_the_divergence_stencil_equals_the_assembled_flux(name, degree):
    medium, micro_parameters = setting(name, "divergence", degree)
    slope = np.array([1.0, -0.7, 0.4][: medium.dim])
    A = solve_at(MATRIX_FREE, medium, micro_parameters, POINT[None, : medium.dim]).tensor[0]
    assert slope @ A @ slope == pytest.approx(
        slope @ assembled(medium, micro_parameters, slope), abs=1e-11
    )


def test_repeated_time_averages_equal_the_assembled_ones():
    medium, micro_parameters = setting("M1", "nondivergence", 1)
    micro_parameters = replace(
        micro_parameters, average_repeats=3, buffer_width=3 * micro_parameters.buffer_width
    )
    A = solve_at(MATRIX_FREE, medium, micro_parameters, POINT[None, :2]).tensor[0]
    assert A[0, 0] == pytest.approx(
        assembled(medium, micro_parameters, np.diag([1.0, 0.0])), abs=1e-11
    )


def test_the_boundary_of_the_box_is_felt_only_within_the_light_cone():
    medium, wide = setting("M1", "nondivergence", 1)

    def effect_of_boundary(micro_parameters):
        periodic, dirichlet = (
            assembled(medium, replace(micro_parameters, boundary=boundary), np.eye(2))
            for boundary in ("periodic", "dirichlet")
        )
        return abs(periodic - dirichlet)

    assert effect_of_boundary(wide) <= 1e-9
    assert effect_of_boundary(replace(wide, buffer_width=0.0)) > 1e-7


@pytest.mark.parametrize("uses_mean_strain", [False, True])
@pytest.mark.parametrize("form", ["nondivergence", "divergence"])
@pytest.mark.parametrize("name", MEDIA)
def test_degree_one_elements_and_finite_differences_agree(name, form, uses_mean_strain):
    medium, micro_parameters = setting(name, form, 1)
    micro_parameters = replace(micro_parameters, uses_mean_strain=uses_mean_strain)
    fe, fd = (
        solve_at(backend, medium, micro_parameters, POINT[None, : medium.dim]).packed()
        for backend in (MATRIX_FREE, DIFFERENCES)
    )
    assert fe == pytest.approx(fd, abs=1e-10)


@pytest.mark.parametrize("form", ["nondivergence", "divergence"])
def test_axes_along_which_nothing_varies_can_be_left_out(form):
    layers = [[P1, "0.2*cos(2*pi*x/eps)^2*(" + P1 + ")"], ["0.2*cos(2*pi*x/eps)^2*(" + P1 + ")", 2]]
    micro_parameters = MicroParameters(
        Kernel(1, 3), 0.021, 0.014, 0.02, MicroGrid((0.0011,)), dt=2e-4
    )
    thin = solve_at(
        MATRIX_FREE,
        PlacedMedium(Medium(layers, 0.01, form=form), 2),
        micro_parameters,
        POINT[None, :1],
    ).packed()
    layers[1][1] = "2 + 0*y"
    assert PlacedMedium(Medium(layers, 0.01, form=form), 2).axes == (0, 1)
    micro_parameters = replace(micro_parameters, grid=MicroGrid((0.0011, 0.0011)))
    assert thin == pytest.approx(
        solve_at(
            MATRIX_FREE,
            PlacedMedium(Medium(layers, 0.01, form=form), 2),
            micro_parameters,
            POINT[None, :2],
        ).packed(),
        abs=1e-11,
    )


def test_overlapping_boxes_merge_and_give_the_same_tensors():
    medium, micro_parameters = setting("M1", "nondivergence", 1)
    micro_parameters = replace(
        micro_parameters, dt=2e-4, buffer_width=2 * micro_parameters.buffer_width
    )
    points = np.append(0.3 + 0.02 * np.random.default_rng(0).random((30, 2)), [[0.9, 0.9]], axis=0)
    assert [len(group) for group in merge(micro_parameters, points, 3)] == [30, 1]
    merged = (
        MicroSolver(medium, TaskPool(MPI.COMM_SELF), MATRIX_FREE)
        .values(micro_parameters, points, "test")
        .packed()
    )
    assert merged == pytest.approx(
        np.concatenate(
            [solve_at(MATRIX_FREE, medium, micro_parameters, x[None]).packed() for x in points]
        ),
        abs=1e-11,
    )
