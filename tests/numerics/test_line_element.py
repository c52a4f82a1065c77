from mpi4py import MPI

import numpy as np
import pytest

from fe_efa import Box
from fe_efa.numerics.line_element import line_element
from fe_efa.space.unstructured.assembly import Forms
from fe_efa.space.unstructured.meshes import box_mesh


@pytest.mark.parametrize("degree", [1, 4, 6])
def test_the_line_element_is_the_one_that_dolfinx_assembles(degree):
    forms = Forms(box_mesh(Box([[0, 1]], 1), MPI.COMM_SELF), degree)
    order = np.argsort(forms.V.tabulate_dof_coordinates()[:, 0])
    element = line_element(degree)
    assert element.mass == pytest.approx(forms.integral(1.0)[order], abs=1e-14)
    pairs = {"convection": np.ones(1), "stiffness": np.ones((1, 1))}
    for name, coefficient in pairs.items():
        assembled = getattr(forms, name)(coefficient).toarray()[np.ix_(order, order)]
        assert getattr(element, name) == pytest.approx(assembled, abs=1e-12)
