"""The PML on cells is the same on a box and on a DOLFINx mesh of that box."""

import json
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from assembled import elastic_experiment, mesh_space, outcome, system_of, warped_mesh
from support import python

import fe_efa as fe
from fe_efa.simulation.meshing import discretise
from fe_efa.support.dolfinx_versions import mesh_from_arrays

SELF = MPI.COMM_SELF


def with_layer(dim, degree):
    """A wave that starts within the layer too, on cells whose edges all differ in length."""
    problem = elastic_experiment(dim, degree)
    sides = {"default": "absorbing", "xmin": "dirichlet"}
    if dim == 3:
        sides |= {"ymin": "periodic", "ymax": "periodic"}
    return replace(problem, boundary=sides, layer=0.2)


def profiles(x):
    """A layer at x > 0.5 that stretches the first axis alone."""
    gain = -np.maximum(x[0] - 0.5, 0)
    return [1 + gain, gain, np.ones(()), np.zeros(())]


@pytest.mark.parametrize(("dim", "degree"), [(2, 4), (3, 2)])
def test_a_mesh_of_a_box_has_the_pml_of_the_box(dim, degree):
    problem = with_layer(dim, degree)
    box = discretise(problem, "fe", SELF)
    steps, expected = outcome(problem, box, 4)
    _, found = outcome(problem, mesh_space(problem), 4, steps=steps)
    _, without_layer = outcome(replace(problem, layer=None), box, 4, steps=steps)
    assert found == pytest.approx(expected, abs=1e-11)
    assert np.abs(without_layer - expected).max() > 0.1


def test_the_pml_does_not_depend_on_how_each_cell_is_turned():
    problem = with_layer(2, 4)
    nx, ny = problem.domain.counts
    axes = [np.linspace(*ends, n + 1) for ends, n in zip(problem.domain.bounds, (nx, ny))]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
    cells = []
    for i, j in np.ndindex(nx, ny):
        corners = (ny + 1) * np.add.outer([i, i + 1], [0, 0]) + [j, j + 1]
        cells.append(np.rot90(corners.T if i % 2 else corners, j).ravel())
    mesh = mesh_from_arrays(SELF, "quadrilateral", 1, np.array(cells), points)
    steps, expected = outcome(problem, discretise(problem, "fe", SELF), 4)
    _, found = outcome(problem, mesh_space(replace(problem, domain=mesh)), 4, steps=steps)
    # The nodes of this mesh have other numbers.
    assert np.sort(found) == pytest.approx(np.sort(expected), abs=1e-11)


def test_the_cells_of_a_layer_are_numbered_row_by_row_as_checkpoints_store_them():
    problem = replace(elastic_experiment(2, 2), domain=fe.Box([[0, 1], [0, 1]], [4, 3]))
    pml = system_of(problem, discretise(problem, "fe", SELF)).operator.cell_pml(profiles, 1)
    assert pml.own.total == 6 and pml.own.mine.tolist() == [0, 1, 2, 3, 4, 5]
    # Along the periodic y, each row of cells has a ghost cell at both ends.
    assert pml.stored.mine.tolist() == [2, 0, 1, 2, 0, 5, 3, 4, 5, 3]


def test_a_layer_on_warped_cells_is_refused():
    problem = replace(elastic_experiment(2, 2), domain=warped_mesh(2, 3))
    operator = system_of(problem, mesh_space(problem)).operator
    with pytest.raises(fe.InputError, match="edges are parallel to the axes"):
        operator.cell_pml(profiles, 1)


def test_three_ranks_give_the_pml_of_one_even_if_a_rank_has_no_cells():
    done = python(__file__, ranks=3)
    assert done.returncode == 0, done.stderr
    differences = json.loads(done.stdout)
    assert len(differences) == 4 and max(differences) < 1e-11


def differences_from_one_rank(comm):
    """The largest differences from a box on one rank, for boxes and meshes on the ranks."""
    for counts in ([5, 4], [2, 1]):
        problem = with_layer(2, 4)
        problem = replace(problem, domain=fe.Box(problem.domain.bounds, counts))
        steps, expected = outcome(problem, discretise(problem, "fe", SELF), 4)
        for space in (discretise(problem, "fe", comm), mesh_space(problem, comm)):
            _, found = outcome(problem, space, 4, steps=steps)
            yield 0.0 if comm.rank else np.abs(found - expected).max()


if __name__ == "__main__":
    on_ranks = list(differences_from_one_rank(MPI.COMM_WORLD))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(on_ranks))
