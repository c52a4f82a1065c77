"""Gmsh and XDMF files, read on one rank into plain arrays."""

import mmap
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from mpi4py import MPI

import dolfinx
import numpy as np

from fe_efa.errors import InputError
from fe_efa.support.arrays import Array

_GMSH_SHAPES = {
    "Line": "interval",
    "Triangle": "triangle",
    "Quadrilateral": "quadrilateral",
    "Tetrahedron": "tetrahedron",
    "Hexahedron": "hexahedron",
}


@dataclass(frozen=True)
class MeshArrays:
    """A mesh in DOLFINx's node order. A group is listed under its number and under its name."""

    cell: str
    degree: int
    points: Array
    cells: Array
    cell_groups: dict[str, Array]  # cell numbers
    facet_groups: dict[str, list[tuple[int, ...]]]  # the sorted vertices of each facet


def read_mesh(path: Path) -> MeshArrays:
    """Read a .msh, .geo or .xdmf file."""
    if not path.is_file():
        raise InputError(f"the mesh file {path} does not exist")
    reader = {".msh": _read_gmsh, ".geo": _read_gmsh, ".xdmf": _read_xdmf}.get(path.suffix.lower())
    if reader is None:
        raise InputError(f"{path}: a mesh file must end in .msh, .geo or .xdmf")
    try:
        return reader(path)
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # Gmsh raises plain Exceptions
        raise InputError(f"the mesh {path} cannot be read: {error}") from None


def _flatten(points: Array, dim: int) -> Array:
    if np.ptp(points[:, dim:], axis=0).sum() > 1e-9 * np.ptp(points, axis=0).max():
        plane = "along the x axis" if dim == 1 else "in a plane of constant z"
        raise InputError(f"it has {dim}D cells only, which must then lie {plane}")
    return np.ascontiguousarray(points[:, :dim], dtype=float)


def _read_gmsh(path: Path) -> MeshArrays:
    import gmsh

    is_script = path.suffix.lower() == ".geo"
    if not is_script:
        _require_whole(path)
    ours = not gmsh.isInitialized()
    if ours:
        with _keeping_signal_handlers():
            gmsh.initialize(readConfigFiles=False, interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
    try:
        gmsh.model.add("fe-efa")
        gmsh.merge(str(path))
        if is_script and not len(gmsh.model.mesh.getNodes()[0]):
            gmsh.model.mesh.generate(gmsh.model.getDimension())
        return _from_model(gmsh.model)
    finally:
        gmsh.finalize() if ours else gmsh.model.remove()


@contextmanager
def _keeping_signal_handlers() -> Iterator[None]:
    """Gmsh resets them behind Python's back, and a stopped run would then save nothing."""
    yield
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if (handler := signal.getsignal(number)) is not None:
                signal.signal(number, handler)


def _require_whole(path: Path) -> None:
    """Gmsh would run any other text as a script, and may read half a file without complaint."""
    with path.open("rb") as file:
        if not file.read(64).lstrip().startswith((b"$MeshFormat", b"$Comments")):
            raise InputError("it does not begin with $MeshFormat")
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            if content.rfind(b"$EndElements") < 0:
                raise InputError("it is cut short: $EndElements is missing")


def _elements(model: Any, dim: int) -> list[tuple[int, str, int, int, Array]]:
    """(entity, shape, order, vertices per element, node tags) for each block of elements."""
    blocks = []
    for _, entity in model.getEntities(dim):
        kinds, _, nodes = model.mesh.getElements(dim, entity)
        for kind, tags in zip(kinds, nodes):
            name, _, order, count, _, corners = model.mesh.getElementProperties(kind)
            blocks.append((entity, name.split()[0], order, corners, tags.reshape(-1, count)))
    return blocks


def _group_names(model: Any, dim: int, entity: int) -> list[str]:
    tags = model.getPhysicalGroupsForEntity(dim, entity)
    return [
        name for tag in tags if tag for name in (str(tag), model.getPhysicalName(dim, tag)) if name
    ]


def _from_model(model: Any) -> MeshArrays:
    dim = next((d for d in (3, 2, 1) if len(model.mesh.getElementTypes(d))), 0)
    if not dim:
        raise InputError("it has no cells")
    blocks = _elements(model, dim)
    kinds = {(shape, order) for _, shape, order, _, _ in blocks}
    if kinds == {("Triangle", 1), ("Quadrilateral", 1)}:
        tags, xyz, _ = model.mesh.getNodes()
        blocks = [(e, "Triangle", 1, 3, _split(n, tags, xyz)) for e, _, _, _, n in blocks]
    elif len(kinds) > 1 or blocks[0][1] not in _GMSH_SHAPES:
        found = " and ".join(
            f"{shape.lower()} cells of order {order}" for shape, order in sorted(kinds)
        )
        raise InputError(f"it has {found}; use one of {', '.join(_GMSH_SHAPES).lower()} throughout")
    _, shape, order, corners, _ = blocks[0]
    nodes = np.concatenate([block[-1] for block in blocks])
    # Format 2.2 repeats a cell for each group that it belongs to.
    _, first, number = np.unique(
        np.sort(nodes[:, :corners]), axis=0, return_index=True, return_inverse=True
    )
    used, cells = np.unique(nodes[first], return_inverse=True)
    cell_groups: dict[str, Array] = {}
    ends = np.cumsum([len(block[-1]) for block in blocks])
    for (entity, *_), members in zip(blocks, np.split(number, ends[:-1])):
        for name in _group_names(model, dim, entity):
            cell_groups[name] = np.append(cell_groups.get(name, members[:0]), members)
    facet_groups: dict[str, list[tuple[int, ...]]] = {}
    for entity, _, _, count, facets in _elements(model, dim - 1):
        vertices = facets[np.isin(facets[:, :count], used).all(axis=1), :count]
        for name in _group_names(model, dim - 1, entity):
            rows = np.sort(np.searchsorted(used, vertices)).tolist()
            facet_groups.setdefault(name, []).extend(map(tuple, rows))
    cell = _GMSH_SHAPES[shape]
    kind = dolfinx.mesh.CellType[cell]
    if dolfinx.fem.coordinate_element(kind, order).dim != cells.shape[1]:
        raise InputError("its curved cells lack interior nodes: set Mesh.SecondOrderIncomplete = 0")
    points = _flatten(_coordinates(used, *model.mesh.getNodes()[:2]), dim)
    cells = cells[:, dolfinx.io.gmsh.cell_perm_array(kind, cells.shape[1])]
    return MeshArrays(cell, order, points, cells, cell_groups, facet_groups)


def _coordinates(wanted: Array, tags: Array, xyz: Array) -> Array:
    order = np.argsort(tags)
    return xyz.reshape(-1, 3)[order[np.searchsorted(tags, wanted, sorter=order)]]


def _split(nodes: Array, tags: Array, xyz: Array) -> Array:
    """Cut quadrilaterals along their shorter diagonals; triangles stay."""
    if nodes.shape[1] == 3:
        return nodes
    x = _coordinates(nodes, tags, xyz)
    diagonals = np.linalg.norm(x[:, :2] - x[:, 2:], axis=-1)
    turned = np.where(diagonals[:, :1] <= diagonals[:, 1:], nodes, np.roll(nodes, 1, axis=1))
    return np.concatenate([turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]])


def _read_xdmf(path: Path) -> MeshArrays:
    root = ElementTree.parse(path).getroot()
    for item in root.iterfind(".//DataItem[@Format='HDF']"):
        heavy = path.parent / (item.text or "").strip().rsplit(":", 1)[0]
        if not heavy.is_file():
            raise InputError(f"its data file {heavy} does not exist")
    grids = [grid for grid in root.iterfind("Domain/Grid") if grid.find("Topology") is not None]
    if not grids:
        raise InputError("it holds no grid")
    cell_groups: dict[str, Array] = {}
    facet_groups: dict[str, list[tuple[int, ...]]] = {}
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, path, "r") as file:
        mesh = file.read_mesh(name=grids[0].get("Name"))
        dim = mesh.topology.dim
        mesh.topology.create_connectivity(dim - 1, dim)
        for grid in grids:
            if grid.find("Attribute[@Center='Cell']") is None:
                continue
            tags = file.read_meshtags(mesh, grid.get("Name"))
            for value in np.unique(tags.values):
                if tags.dim == dim:
                    cell_groups[str(value)] = tags.find(value)
                elif tags.dim == dim - 1:
                    vertices = dolfinx.mesh.entities_to_geometry(mesh, dim - 1, tags.find(value))
                    corners = vertices[:, : facet_corners(mesh)]
                    facet_groups[str(value)] = list(map(tuple, np.sort(corners).tolist()))
    geometry = mesh.geometry
    points = _flatten(geometry.x, dim)
    cells = geometry.dofmaps[0].astype(np.int64)
    cell = mesh.topology.cell_type.name
    return MeshArrays(cell, geometry.cmaps[0].degree, points, cells, cell_groups, facet_groups)


def facet_corners(mesh: Any) -> int:
    """The number of vertices of a facet."""
    return 4 if mesh.topology.cell_type.name == "hexahedron" else mesh.topology.dim
