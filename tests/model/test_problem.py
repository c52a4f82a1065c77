from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from reference_media import P1
from support import unestimated

import fe_efa as fe


@pytest.mark.parametrize("whole", [np.int64, np.uint8, float])
def test_counts_may_be_whole_numbers_of_any_type(whole, tmp_path):
    problem = unestimated(
        fe.Box([[0, 1]], whole(4)), fe.Medium(P1, 1e-3), 0.3, degree=whole(2), snapshots=whole(3)
    )
    solution = fe.solve(problem, fe.Upscaling(eta=0.02, p=whole(3), q=whole(5), degree=whole(2)))
    assert solution.snapshot_times == pytest.approx([0, 0.1, 0.2, 0.3])
    fe.save_field(solution.field, tmp_path / "field.npz")
    assert fe.load_field(tmp_path / "field.npz").parameters["q"] == 5


def test_a_fraction_of_snapshots_is_refused():
    with pytest.raises(fe.InputError, match=r"output\.snapshots must be a whole number"):
        fe.WaveProblem(fe.Box([[0, 1]], 4), fe.Medium(1), 1, snapshots=0.5)


def test_what_dolfinx_takes_in_their_place_is_named():
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 4)
    V = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    fixed = dolfinx.fem.dirichletbc(0.0, np.zeros(1, dtype=np.int32), V)
    mistakes = {
        "cannot be a UFL form": {"sources": [ufl.TestFunction(V) * ufl.dx]},
        "fe.Dirichlet.* not a list": {"boundary": [fixed]},
        "fe.Dirichlet.* not a DirichletBC": {"boundary": {"xmin": fixed}},
        "time.step must be a positive number": {"step": dolfinx.fem.Constant(mesh, 0.1)},
    }
    for message, arguments in mistakes.items():
        with pytest.raises(fe.InputError, match=message):
            fe.WaveProblem(mesh, fe.Medium(1), 1, **arguments)
