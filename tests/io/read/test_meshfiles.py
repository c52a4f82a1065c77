"""Meshes as Gmsh, meshio, DOLFINx and Abaqus write them."""

from contextlib import contextmanager

from mpi4py import MPI

import dolfinx
import gmsh
import meshio
import numpy as np
import pytest
import pyvista
from support import unestimated

import fe_efa as fe
from fe_efa.io.read.meshes.mesh_file import read_mesh
from fe_efa.space.unstructured.elements import lumped_element
from fe_efa.space.unstructured.geometry import jacobians
from fe_efa.space.unstructured.meshes import create_mesh

POINTS = np.array([[i / 4, j / 4, 0] for j in range(5) for i in range(5)])
_LOWER = np.array([5 * j + i for j in range(4) for i in range(4)])[:, None]
TRIANGLES = np.concatenate([_LOWER + np.array([0, 1, 6]), _LOWER + np.array([0, 6, 5])])
HALVES = 1 + (POINTS[TRIANGLES, 0].mean(axis=1) > 0.5)
LINES = np.array([[5 * j + i, 5 * j + 5 + i] for i in (0, 4) for j in range(4)])
ENDS = np.repeat([5, 6], 4)
SQUARE = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
Transfinite Curve{:} = 7; Transfinite Surface{1}; Recombine Surface{1};
Physical Surface(1) = {1}; Physical Curve("left") = {4}; Physical Curve("right") = {2};
Physical Curve("both") = {2, 4};
"""


@contextmanager
def session():
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield gmsh.model
    finally:
        gmsh.finalize()


def tagged(**more):
    data = more | {"gmsh:geometrical": [np.ones(8, int), np.ones(32, int)]}
    data["gmsh:physical"] = [ENDS, HALVES]
    cells = [("line", LINES), ("triangle", TRIANGLES)]
    return meshio.Mesh(POINTS, cells, {"height": np.arange(25)}, data)


def centres(mesh, group):
    return mesh.points[mesh.cells[mesh.cell_groups[group]]].mean(axis=1)


def volume(path):
    mesh = create_mesh(path, MPI.COMM_SELF).mesh
    dim = mesh.topology.dim
    is_simplex = mesh.topology.cell_type.name in ("triangle", "tetrahedron")
    _, nodes, weights = lumped_element(mesh.topology.cell_type.name, 5 - dim if is_simplex else 4)
    cells = np.arange(mesh.topology.index_map(dim).size_local)
    return (np.abs(np.linalg.det(jacobians(mesh, nodes, cells))) @ weights).sum()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("m.msh", {"file_format": "gmsh22", "binary": False}),
        ("m.msh", {"file_format": "gmsh22", "binary": True}),
        ("m.xdmf", {}),
        ("m.xdmf", {"data_format": "XML"}),
        ("m.xdmf", {"data_format": "Binary"}),
        ("m.vtu", {}),
        ("m.vtu", {"binary": False}),
        ("m.vtk", {}),
    ],
)
def test_meshios_files_have_their_physical_groups(name, options, tmp_path):
    meshio.write(tmp_path / name, tagged(), **options)
    mesh = read_mesh(tmp_path / name)
    assert len(mesh.cells) == 32 and not mesh.ambiguity
    assert centres(mesh, "1")[:, 0].max() < 0.5 < centres(mesh, "2")[:, 0].min()
    for group, x in (("5", 0), ("6", 1)):
        assert mesh.points[np.array(mesh.facet_groups[group]), 0].tolist() == [[x, x]] * 4


def test_a_number_that_two_arrays_could_mean_gets_a_warning(tmp_path):
    arrays = {"part": [3 - HALVES], "material": [HALVES]}
    meshio.write(tmp_path / "m.vtu", meshio.Mesh(POINTS, [("triangle", TRIANGLES)], {}, arrays))

    def slow_side(group):
        media = {group: fe.Medium(1, form="divergence"), "default": fe.Medium(4, form="divergence")}
        solution = fe.solve(unestimated(tmp_path / "m.vtu", media, 0.01))
        return solution.points[np.isclose(solution.A[:, 0, 0], 1), 0].mean()

    assert slow_side("material=1") < 0.5
    with pytest.warns(fe.AccuracyWarning, match="taken from its array 'part'"):
        assert slow_side("1") > 0.5


def test_xdmf_cells_come_in_the_order_of_dolfinxs_reader_as_checkpoints_have_them(tmp_path):
    meshio.write(
        tmp_path / "m.xdmf", meshio.Mesh(POINTS[:, :2], [("triangle", TRIANGLES)]), compression=None
    )
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "m.xdmf", "r") as file:
        order = file.read_mesh(name="Grid").topology.original_cell_index.copy()
    assert read_mesh(tmp_path / "m.xdmf").cells.tolist() == TRIANGLES[order].tolist()


def test_the_second_of_dolfinxs_cell_tags_is_not_mixed_into_the_first(tmp_path):
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 2, 2)
    mesh.topology.create_connectivity(2, 2)
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "m.xdmf", "w") as file:
        file.write_mesh(mesh)
        for axis, name in enumerate(["left", "low"]):
            cells = dolfinx.mesh.locate_entities(mesh, 2, lambda x, axis=axis: x[axis] < 0.6)
            tags = dolfinx.mesh.meshtags(mesh, 2, cells, np.ones(4, np.int32))
            tags.name = name
            file.write_meshtags(tags, mesh.geometry)
    found = read_mesh(tmp_path / "m.xdmf")
    assert centres(found, "1")[:, 0].max() < 0.5 > centres(found, "low=1")[:, 1].max()
    assert "its array 'left'" in found.ambiguity


def test_gmsh_partitions_are_not_taken_for_groups(tmp_path):
    (tmp_path / "m.geo").write_text(SQUARE)
    with session() as model:
        gmsh.open(str(tmp_path / "m.geo"))
        model.mesh.generate(2)
        model.mesh.partition(2)
        gmsh.write(str(tmp_path / "m.msh2"))
    found = read_mesh((tmp_path / "m.msh2").rename(tmp_path / "m.msh"))
    assert {name: len(cells) for name, cells in found.cell_groups.items()} == {"1": 36}
    assert len(found.facet_groups["left"]) == 6


def test_a_surface_in_no_physical_group_is_a_hole(tmp_path):
    script = (
        'SetFactory("OpenCASCADE");\nRectangle(1) = {0, 0, 0, 1, 1};\n'
        "Rectangle(2) = {0.25, 0.25, 0, 0.5, 0.5};\n"
        "BooleanFragments{ Surface{1}; Delete; }{ Surface{2}; Delete; }\n"
    )
    for more, area in (("", 1), ("Physical Surface(1) = {3};\n", 0.75)):
        (tmp_path / "m.geo").write_text(script + more)
        assert volume(tmp_path / "m.geo") == pytest.approx(area)


def saved_mesh(folder, names, dim, order, incomplete):
    """Mesh Gmsh's current model into the named files. meshio writes those that Gmsh cannot."""
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", incomplete)
    gmsh.model.mesh.generate(dim)
    gmsh.model.mesh.setOrder(order)
    for name in ("m.msh", "m.inp", "m.vtk"):
        gmsh.write(str(folder / name))
    saved = meshio.read(folder / "m.msh")
    paths = [folder / name for name in names.split()]
    for path in paths:
        if not path.exists():
            meshio.write(path, meshio.Mesh(saved.points, saved.cells))
    return paths


@pytest.mark.parametrize(
    ("order", "quadrilaterals", "incomplete", "names"),
    [
        (2, False, False, "m.msh m.inp m.vtk m.xdmf"),
        (2, True, True, "m.msh m.inp m.vtu"),
        (2, True, False, "m.vtu m.xdmf"),
        (3, False, False, "m.msh"),
        (4, True, False, "m.msh"),
        (5, False, False, "m.msh"),
    ],
)
def test_curved_cells_of_any_order_fill_a_disc(order, quadrilaterals, incomplete, names, tmp_path):
    with session() as model:
        model.occ.addDisk(0, 0, 0, 1, 1)
        model.occ.synchronize()
        model.addPhysicalGroup(2, [1])
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.4)
        gmsh.option.setNumber("Mesh.SubdivisionAlgorithm", quadrilaterals)
        paths = saved_mesh(tmp_path, names, 2, order, incomplete)
    for path in paths:
        assert volume(path) == pytest.approx(np.pi, rel=1e-4), path.name


@pytest.mark.parametrize(
    ("order", "hexahedra", "incomplete", "names"),
    [
        (3, False, False, "m.msh"),
        (3, True, False, "m.msh"),
        (2, False, False, "m.inp m.vtk m.xdmf"),
        (2, True, True, "m.msh m.inp m.vtk m.xdmf"),
        (2, True, False, "m.vtk m.xdmf"),
    ],
)
def test_solid_cells_of_any_order_fill_a_box(order, hexahedra, incomplete, names, tmp_path):
    with session() as model:
        model.occ.addBox(0, 0, 0, 1, 2, 3)
        model.occ.synchronize()
        model.addPhysicalGroup(3, [1])
        gmsh.option.setNumber("Mesh.MeshSizeMin", 3)
        gmsh.option.setNumber("Mesh.SubdivisionAlgorithm", 2 * hexahedra)
        paths = saved_mesh(tmp_path, names, 3, order, incomplete)
    for path in paths:
        assert volume(path) == pytest.approx(6), path.name


def test_pixels_and_voxels_are_cells_too(tmp_path):
    for dimensions in ((3, 4, 1), (3, 4, 2)):
        pyvista.ImageData(dimensions=dimensions).cast_to_unstructured_grid().save(
            tmp_path / "m.vtu"
        )
        assert volume(tmp_path / "m.vtu") == pytest.approx(6)


ABAQUS = """*Heading
** A strip of two cells
*Part, name=Strip
*Include, input=nodes.inp
*Element, type=CPE4R
7, 10, 20, 50, 40
9, 20, 30,
60, 50
*Elset, elset=Steel, generate
9, 9, 1
*End Part
*Assembly, name=Assembly
*Instance, name=Strip-1, part=Strip
5., 0., 0.
*End Instance
*Node
10, -9., -9., 0.
*Nset, nset=Reference
10
*Nset, nset=Clamp, instance=Strip-1
10, 40
*Surface, type=ELEMENT, name=Tip
Strip-1.STEEL, S2
*End Assembly
"""


def test_the_sets_and_surfaces_of_abaqus_are_groups(tmp_path):
    (tmp_path / "m.inp").write_text(ABAQUS)
    rows = [f"{10 * k + 10}, {k % 3}., {k // 3}." for k in range(6)]
    (tmp_path / "nodes.inp").write_text("\n".join(["*Node", *rows]))
    assert centres(read_mesh(tmp_path / "m.inp"), "Steel").tolist() == [[6.5, 0.5]]
    sides = {"Clamp": fe.Dirichlet(1), "Tip": fe.Dirichlet(3), "default": "neumann"}
    problem = unestimated(
        tmp_path / "m.inp", fe.Medium(1), 1, boundary=sides, u="x - 4", receivers=[[6, 0.2]]
    )
    assert fe.solve(problem).traces == pytest.approx(2)
    (tmp_path / "m.inp").write_text(ABAQUS + "*Part, name=Other\n")
    with pytest.raises(fe.InputError, match="several parts"):
        read_mesh(tmp_path / "m.inp")


@pytest.mark.parametrize("groups", [["left", "right"], ["both"]])
def test_groups_can_be_periodic(groups, tmp_path):
    (tmp_path / "m.geo").write_text(SQUARE)
    problem = unestimated(
        tmp_path / "m.geo", fe.Medium(1), 0.7, degree=4, receivers=[[0.1, 0.3]],
        boundary=dict.fromkeys(groups, "periodic") | {"default": "neumann"},
        u="sin(2*pi*x)", v="-2*pi*cos(2*pi*x)",
    )  # fmt: skip
    solution = fe.solve(problem)
    exact = np.sin(2 * np.pi * (0.1 - solution.times))
    assert solution.traces[:, 0] == pytest.approx(exact, abs=1e-3)


def test_a_periodic_group_needs_its_partner(tmp_path):
    (tmp_path / "m.geo").write_text(SQUARE)
    with pytest.raises(fe.InputError, match="xmin and xmax must both be periodic"):
        fe.solve(unestimated(tmp_path / "m.geo", fe.Medium(1), 1, boundary={"left": "periodic"}))


def test_a_users_gmsh_session_is_left_alone_and_changes_nothing(tmp_path):
    (tmp_path / "m.geo").write_text(SQUARE + "Mesh.MeshSizeMax = 0.5;\n")
    with session() as model:
        for name in ("first", "second"):
            model.add(name)
        model.setCurrent("first")
        gmsh.option.setNumber("Mesh.ElementOrder", 2)
        assert read_mesh(tmp_path / "m.geo").degree == 1
        assert model.getCurrent() == "first" and gmsh.option.getNumber("Mesh.MeshSizeMax") > 1


@pytest.mark.parametrize("name", ["m.xdmf", "m.vtu", "m.inp"])
def test_a_mesh_that_is_cut_short_is_refused(name, tmp_path):
    meshio.write(tmp_path / name, meshio.Mesh(POINTS, [("triangle", TRIANGLES)]))
    assert len(read_mesh(tmp_path / name).cells) == 32
    text = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(text[: text.rfind(b",") if name == "m.inp" else len(text) // 2])
    with pytest.raises(fe.InputError, match="cut short"):
        read_mesh(tmp_path / name)
