"""The local space-time average of a resolved solution."""

import numpy as np
import pytest
from reference_media import P1

import fe_efa as fe
from fe_efa.fd.micro import DifferenceBox
from fe_efa.micro.box import MicroBox
from fe_efa.micro.parameters import MicroGrid, MicroParameters
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.numerics.kernels import space_average


@pytest.mark.parametrize(("backend", "cells", "degree"), [("fe", 200, 4), ("fd", 3200, 1)])
def test_the_local_average_of_a_resolved_solution_is_the_homogenized_one(backend, cells, degree):
    problem = fe.WaveProblem(
        fe.Box([[0, 1]], cells),
        fe.Medium(P1, 1 / 50),
        1,
        degree=degree,
        boundary="periodic",
        u="sin(2*pi*x)",
    )
    x, times = np.linspace(0, 1, 11), np.array([0.25, 0.5])
    averages = fe.local_average(problem, times, x, fe.Kernel(5, 3), 0.2, 0.3, backend=backend)
    assert averages == pytest.approx(
        np.outer(np.cos(2 * np.pi * 0.21**0.25 * times), np.sin(2 * np.pi * x)), abs=2e-3
    )


def test_quadratic_data_are_consistent_to_second_order_in_epsilon():
    """The paper's definition: the average of the micro solution is û, up to delta."""
    deltas = []
    for epsilon in (0.01, 0.005):
        micro_parameters = MicroParameters(
            fe.Kernel(3, 5), 0.1, 0.1, 0.1, MicroGrid((epsilon / 32,))
        )
        x = np.linspace(0.25, 0.35, 7)[:, None]
        model = DifferenceBox(
            PlacedMedium(fe.Medium(P1, epsilon), 1),
            MicroBox.around(micro_parameters, x),
            micro_parameters,
        )
        nodes = model.quadrature_points[0].nodes
        u = nodes**2 + model.displacement(2 * model.A[0, 0])
        deltas.append(
            np.abs(
                space_average(
                    u, model.quadrature_points, micro_parameters.kernel, micro_parameters.eta, x
                )
                - x[:, 0] ** 2
            ).max()
        )
    assert deltas[1] < deltas[0] / 3.5 < 0.01**2


def test_an_average_through_a_wall_is_refused():
    with pytest.raises(fe.InputError, match="beyond the domain"):
        fe.local_average(
            fe.WaveProblem(fe.Box([[0, 1]], 50), fe.Medium(1), 1),
            [0.5],
            [0.05],
            fe.Kernel(1, 1),
            0.2,
            0.2,
        )
