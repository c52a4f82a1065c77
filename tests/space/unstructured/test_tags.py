"""Cell and facet tags of a user's own DOLFINx mesh."""

from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from support import ROOT

import fe_efa as fe


def channel():
    """A step of impedance at x = 1, driven through the facets with the tag 7."""
    kind = dolfinx.mesh.CellType.quadrilateral
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [2, 0.1]], [40, 1], kind)
    cells = np.arange(40, dtype=np.int32)
    right = dolfinx.mesh.compute_midpoints(mesh, 2, cells)[:, 0] > 1
    left = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[0] < 1e-9)
    return fe.WaveProblem(
        mesh,
        {1: fe.Medium(1, form="divergence"), 2: fe.Medium(4, form="divergence")},
        1.5,
        degree=4,
        boundary={7: fe.Dirichlet("sin(5*t)^4"), "default": "neumann"},
        receivers=[[1.2, 0.05]],
        estimate=False,
        cell_tags=dolfinx.mesh.meshtags(mesh, 2, cells, (1 + right).astype(np.int32)),
        facet_tags=dolfinx.mesh.meshtags(mesh, 1, left, 7),
    )


@pytest.mark.parametrize("backend", ["fe", "dolfinx"])
def test_tags_place_media_and_conditions(backend):
    solution = fe.solve(channel(), backend=backend)
    transmitted = 2 / 3 * np.sin(5 * np.maximum(solution.times - 1.1, 0)) ** 4
    assert solution.traces[:, 0] == pytest.approx(transmitted, abs=2e-3)


def test_mesh_data_bring_their_tags_and_their_names():
    gmsh = pytest.importorskip("dolfinx.io.gmsh", reason="DOLFINx 0.9 keeps no names")
    path = ROOT / "meshes/plate.msh"
    data = gmsh.read_from_msh(path, MPI.COMM_WORLD, gdim=2)
    surfaces, curves = ([k for k, g in data.physical_groups.items() if g.dim == d] for d in (2, 1))
    media = {name: fe.Medium(1 + k) for k, name in enumerate(surfaces)}
    sides = {curves[0]: fe.Dirichlet("t"), "default": "neumann"}
    from_file = fe.WaveProblem(path, media, 0.2, boundary=sides, u="x*y", estimate=False)
    expected = np.sort(fe.solve(from_file).snapshots[-1])
    numbered = {data.physical_groups[name].tag: medium for name, medium in media.items()}
    for medium in (media, numbered):
        solution = fe.solve(replace(from_file, domain=data, medium=medium))
        assert np.sort(solution.snapshots[-1]) == pytest.approx(expected, abs=1e-10)


def test_an_error_names_the_tags_that_do_not_fit():
    problem = channel()
    single = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 2, 2, dtype=np.float32)
    prisms = dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 1, 1, 1, dolfinx.mesh.CellType.prism)
    mistakes = {
        "cell_tags must mark entities of dimension 2": {"cell_tags": problem.facet_tags},
        "facet_tags were made for another mesh": {"facet_tags": channel().facet_tags},
        "must be a dolfinx.mesh.MeshTags, not list": {"cell_tags": [1, 2]},
        "in single precision": {"domain": single, "cell_tags": None, "facet_tags": None},
        "'prism' are not supported": {"domain": prisms, "cell_tags": None, "facet_tags": None},
        "cell_tags needs a DOLFINx mesh": {"domain": fe.Box([[0, 1]], 3)},
        "no group '3' for a medium": {"medium": {3: fe.Medium(1), "default": fe.Medium(2)}},
        "the mesh has no part '8'": {"boundary": {8: "neumann"}},
    }
    for message, changes in mistakes.items():
        with pytest.raises(fe.InputError, match=message):
            fe.solve(replace(problem, **changes))
