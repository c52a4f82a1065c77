"""The fast assembly on boxes equals the assembly of the UFL forms."""

from mpi4py import MPI

import numpy as np
import pytest

from fe_efa import Box
from fe_efa.space.unstructured.assembly import Forms
from fe_efa.space.unstructured.box_forms import BoxForms
from fe_efa.space.unstructured.meshes import create_mesh


@pytest.mark.parametrize(
    ("dim", "degree"),
    [
        (1, 1),
        (1, 4),
        (1, 6),
        (2, 1),
        (2, 4),
        (2, 6),
        (3, 1),
        pytest.param(3, 4, marks=pytest.mark.slow),
    ],
)
def test_assembly_on_boxes_equals_the_generated_kernels(dim, degree):
    grouped = create_mesh(Box([[0, 1], [-1, 2], [3, 3.5]][:dim], [3, 2, 2][:dim]), MPI.COMM_SELF)
    plain, tuned = Forms(grouped.mesh, degree), BoxForms(grouped.mesh, degree, grouped.cell_size)
    A = np.random.default_rng(0).random((plain.cells, len(plain.nodes), dim, dim))
    for name, coefficient in (("stiffness", A), ("convection", A[..., 0])):
        expected, found = (getattr(forms, name)(coefficient).toarray() for forms in (plain, tuned))
        assert found == pytest.approx(expected, abs=1e-11)
