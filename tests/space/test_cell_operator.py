"""Sum factorisation on meshes equals the assembled operator."""

import pytest
from assembled import difference, experiment, warped_mesh

import fe_efa as fe


@pytest.mark.parametrize(
    ("kind", "form"),
    [("full", "divergence"), ("full", "nondivergence"), ("pattern", "nondivergence")],
)
@pytest.mark.parametrize(
    ("dim", "degree", "cells"), [(1, 3, 9), (2, 1, 7), (2, 4, 3), (2, 7, 2), (3, 2, 3)]
)
def test_warped_cells_equal_the_assembled_operator(kind, form, dim, degree, cells):
    problem = experiment(kind, form, dim, degree, domain=warped_mesh(dim, cells))
    assert difference(problem, order=4) < 1e-11


def test_a_batch_of_shots_equals_the_assembled_operator():
    problem = experiment("full", "divergence", 2, 4, domain=warped_mesh(2, 3))
    shots = [fe.PointSource([x, 0.5], "cos(t)") for x in (0.3, 0.6, 0.7)]
    assert difference(problem, 4, shots) < 1e-11


@pytest.mark.parametrize("order", [1, 2])
def test_cells_of_any_orientation_equal_the_assembled_operator(order, tmp_path):
    (tmp_path / "disk.geo").write_text(
        'SetFactory("OpenCASCADE");\nDisk(1) = {0.5, 0.5, 0, 0.8, 0.7};\nMesh.MeshSizeMax = 0.5;\n'
        f"Mesh.RecombineAll = 1;\nMesh.SubdivisionAlgorithm = 1;\nMesh.ElementOrder = {order};\n"
    )
    problem = experiment(
        "full", "divergence", 2, 4, domain=tmp_path / "disk.geo", boundary="absorbing"
    )
    assert difference(problem, order=4) < 1e-11
