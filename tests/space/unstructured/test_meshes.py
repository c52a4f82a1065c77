"""Mesh files, their physical groups, and the errors for input that does not fit them."""

from mpi4py import MPI

import dolfinx
import gmsh
import numpy as np
import pytest
from reference_media import P1
from scipy.special import j0, jn_zeros
from support import DATA, ROOT, needs_data, program, unestimated

import fe_efa as fe
from fe_efa.space.unstructured.elements import lumped_element

DISK = ROOT / "meshes/disk.msh"


def test_the_bubble_triangle_has_the_known_positive_weights():
    assert lumped_element("triangle", 2)[2] == pytest.approx(np.array([3, 3, 3, 8, 8, 8, 27]) / 120)


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)])
def test_a_drum_in_every_gmsh_format_sounds_bessels_frequency(version, binary, tmp_path):
    gmsh.initialize(interruptible=False)
    gmsh.open(str(DISK))
    gmsh.model.addPhysicalGroup(2, [tag for _, tag in gmsh.model.getEntities(2)], name="all")
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.option.setNumber("Mesh.Binary", binary)
    gmsh.write(str(tmp_path / "drum.msh"))
    gmsh.finalize()
    k = jn_zeros(0, 1)[0]
    problem = unestimated(
        tmp_path / "drum.msh",
        {"all": fe.Medium(1)},
        2,
        degree=2,
        boundary={"rim": "dirichlet", "default": "neumann"},
        u=lambda x: j0(k * np.hypot(x[0], x[1])),
        receivers=[[0.3, 0.4]],
    )
    solution = fe.solve(problem)
    assert solution.traces[:, 0] == pytest.approx(
        j0(0.5 * k) * np.cos(k * solution.times), abs=1e-3
    )


@pytest.mark.parametrize("form", ["nondivergence", "divergence"])
def test_media_and_conditions_by_group_reflect_and_transmit_as_theory_says(form, tmp_path):
    (tmp_path / "bar.geo").write_text(
        "Point(1) = {0, 0, 0, 0.01}; Point(2) = {1, 0, 0, 0.01}; Point(3) = {3, 0, 0, 0.01};\n"
        'Line(1) = {1, 2}; Line(2) = {2, 3};\nPhysical Curve("fine") = {1}; Physical Curve(7) = '
        "{2};\n"
        'Physical Point("inlet") = {1};\n'
    )
    media = {"fine": fe.Medium(f"({P1})/sqrt(0.21)", 1e-5, form=form), 7: fe.Medium(4, form=form)}
    sides = {"inlet": fe.Dirichlet("exp(-100*(t - 0.4)^2)"), "default": "absorbing"}
    solution = fe.solve(
        unestimated(tmp_path / "bar.geo", media, 2.2, degree=3, boundary=sides, receivers=[2.0])
    )
    transmitted = 2 / 3 if form == "divergence" else 4 / 3
    assert solution.traces[:, 0] == pytest.approx(
        transmitted * np.exp(-100 * (solution.times - 1.9) ** 2), abs=3e-3
    )


@pytest.mark.parametrize("tagged", [False, True])
def test_xdmf_meshes_are_read_with_or_without_tags(tagged, tmp_path):
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 6, 2, dolfinx.mesh.CellType.quadrilateral)
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "m.xdmf", "w") as file:
        file.write_mesh(mesh)
        for dim, marker in ((1, lambda x: x[0] == 0), (2, lambda x: x[0] < 2)) if tagged else ():
            entities = dolfinx.mesh.locate_entities(mesh, dim, marker)
            mesh.topology.create_connectivity(dim, 2)
            tags = dolfinx.mesh.meshtags(
                mesh, dim, entities, np.full(len(entities), 5 * dim, np.int32)
            )
            tags.name = f"tags{dim}"
            file.write_meshtags(tags, mesh.geometry)
    sides, medium = (
        {5 if tagged else "xmin": "dirichlet", "default": "neumann"},
        {10 if tagged else "default": fe.Medium(1)},
    )
    solution = fe.solve(
        unestimated(
            tmp_path / "m.xdmf",
            medium,
            1,
            degree=3,
            boundary=sides,
            u="sin(pi*x/2)",
            receivers=[[1, 0.5]],
        )
    )
    assert solution.traces[:, 0] == pytest.approx(np.cos(np.pi * solution.times / 2), abs=1e-4)


def test_a_mesh_without_groups_keeps_an_eigenmode():
    problem = unestimated(
        ROOT / "meshes/l-shape.msh",
        fe.Medium(1),
        1,
        degree=2,
        u="sin(pi*x)*sin(pi*y)",
        receivers=[[-0.5, -0.5]],
    )
    solution = fe.solve(problem)
    assert solution.traces[:, 0] == pytest.approx(np.cos(2**0.5 * np.pi * solution.times), abs=2e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"degree": 4}, "no lumped mass on a triangle"),
        ({"boundary": {"rin": "neumann"}}, "did you mean 'rim'"),
        ({"boundary": "periodic"}, "not periodic along x"),
        ({"medium": {"core": fe.Medium(1)}}, "cells have no medium"),
        ({"medium": {"cor": fe.Medium(1)}}, "did you mean 'core'"),
        ({"receivers": [[0.9, 0.9]]}, "outside the domain"),
        ({"domain": "absent.msh"}, "absent.msh does not exist"),
    ],
)
def test_an_error_names_the_input_that_does_not_fit_the_mesh(options, message):
    with pytest.raises(fe.InputError, match=message):
        fe.solve(unestimated(**{"domain": DISK, "medium": fe.Medium(1), "end": 0.1} | options))


@pytest.mark.parametrize(
    ("keep", "message"), [(slice(None, 20000), "cut short"), (slice(20, None), "MeshFormat")]
)
def test_a_damaged_mesh_is_refused(keep, message, tmp_path):
    (tmp_path / "m.msh").write_bytes(DISK.read_bytes()[keep])
    with pytest.raises(fe.InputError, match=message):
        fe.solve(unestimated(tmp_path / "m.msh", fe.Medium(1), 0.1))


@pytest.mark.slow
@needs_data
@pytest.mark.parametrize("ranks", [1, 2])
def test_every_third_party_mesh_carries_a_linear_solution_exactly(ranks):
    errors = program("linear_on_meshes", *sorted(DATA.glob("meshes/*.msh")), ranks=ranks)
    assert len(errors) == 7 and max(errors) < 1e-10
