"""The sum over cells, built from the description that boxes and meshes share."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from assembled import mesh_space

import fe_efa as fe
from fe_efa.jit.program import Program
from fe_efa.simulation.meshing import discretise
from fe_efa.space.cell_kernel import build_cell_sum

DOUBLE = np.dtype(float)
PROBLEM = fe.WaveProblem(
    fe.Box([[0, 1], [0, 1]], [4, 2]), fe.Medium("1 + x", form="divergence"), 1, degree=4
)


def box_space(problem):
    return discretise(problem, "fe", MPI.COMM_SELF)


def cell_sum(problem, space, **options):
    medium = space.sample(problem.place_media(space.bounds))
    return build_cell_sum(space.tensor_cells, medium, DOUBLE, **options)


@pytest.mark.parametrize("make_space", [box_space, mesh_space])
def test_a_sum_over_some_cells_has_the_energy_in_those_cells(make_space):
    space = make_space(PROBLEM)
    cells = space.tensor_cells
    x_of_cells = cells.coordinates(np.arange(cells.count))[0]
    left = np.flatnonzero(x_of_cells.max(axis=(1, 2)) < 0.51)
    x, y = space.coordinates
    u = cells.storage.holding(x**2 + 3 * y, DOUBLE)
    acceleration = cells.storage.new(DOUBLE)
    Program([cell_sum(PROBLEM, space, among=left).add(acceleration, u, 1.0)]).run(0)
    energy = -(cells.mass * cells.storage.nodes(u * acceleration)[..., 0]).sum()
    # The integral of (1 + x)(4 x² + 9) over x < 1/2. A is sampled a little inside each cell.
    assert energy == pytest.approx(4 / 24 + 1 / 16 + 9 / 2 + 9 / 8, rel=1e-10)


@pytest.mark.parametrize(("counts", "arrays"), [([4, 4], 2), ([4, 2], 3)])
def test_an_isotropic_medium_on_a_box_keeps_one_array_for_each_edge_length(counts, arrays):
    problem = replace(PROBLEM, domain=fe.Box([[0, 1], [0, 1]], counts))
    assert cell_sum(problem, box_space(problem)).coefficients.shape[2] == arrays  # with `outer`
