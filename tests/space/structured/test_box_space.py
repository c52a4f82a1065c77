"""The space of a box in closed form equals the space on DOLFINx's mesh of that box."""

from mpi4py import MPI

import numpy as np
import pytest
from assembled import assembled_space

import fe_efa as fe
from fe_efa.simulation.meshing import discretise
from fe_efa.space.discretisation import gather
from fe_efa.space.partition import gathered_layout
from fe_efa.space.structured.block import cuts

SELF = MPI.COMM_SELF
SIZES = [(1, 1), (1, 4), (2, 1), (2, 4), (3, 1), (3, 3)]


def both_spaces(dim, degree, boundary="neumann"):
    box = fe.Box([[0, 1], [-1, 2], [3, 3.5]][:dim], [3, 4, 2][:dim])
    problem = fe.WaveProblem(box, fe.Medium(1), 1, degree=degree, boundary=boundary)
    return discretise(problem, "fe", SELF), assembled_space(problem)


@pytest.mark.parametrize(("dim", "degree"), SIZES)
def test_nodes_and_cells_have_the_numbers_that_stored_checkpoints_rely_on(dim, degree):
    ours, theirs = (gathered_layout(SELF, space.partition) for space in both_spaces(dim, degree))
    assert ours.elements.tolist() == theirs.elements.tolist()
    assert ours.points == pytest.approx(theirs.points, abs=1e-14)
    assert ours.reference == pytest.approx(theirs.reference, abs=1e-14)


@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
@pytest.mark.parametrize(("dim", "degree"), SIZES)
def test_masses_derivatives_and_probes_are_the_assembled_ones(dim, degree, boundary):
    points = np.array([[0.3, 0.4, 3.2], [1, 2, 3], [1 / 3, -1, 3.25]])[:, :dim]
    found = []
    for space in both_spaces(dim, degree, boundary):
        u = np.ravel(np.sin(sum((k + 2) * x**2 for k, x in enumerate(space.coordinates))))
        nodal = [np.ravel(space.mass), *(space.derivative(u, axis) for axis in range(dim))]
        probe = space.probe(points, "point")
        found.append(np.append(gather(space, np.transpose(nodal)), probe @ u))
    assert found[0] == pytest.approx(found[1], abs=1e-11)


@pytest.mark.parametrize(("dim", "degree"), SIZES)
def test_the_function_has_the_values_at_its_own_nodes(dim, degree):
    space, _ = both_spaces(dim, degree)
    u = space.function(np.ravel(sum((k + 2) * x**2 for k, x in enumerate(space.coordinates))))
    x = u.function_space.tabulate_dof_coordinates()
    assert u.x.array == pytest.approx(x**2 @ [2, 3, 4], abs=1e-12)


@pytest.mark.parametrize(
    ("counts", "ranks", "blocks"),
    [([50, 50, 50], 4, [2, 2, 1]), ([250, 250], 2, [2, 1]), ([2], 3, [2]), ([9, 900], 3, [1, 3])],
)
def test_ranks_get_blocks_that_are_small_with_their_ghosts(counts, ranks, blocks):
    along = cuts(counts, ranks)
    assert [len(ends) - 1 for ends in along] == blocks
    assert [(ends[0], ends[-1]) for ends in along] == [(0, count) for count in counts]
