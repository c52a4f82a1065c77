"""XDMF files as DOLFINx, meshio and ParaView write them."""

from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from fe_efa.errors import InputError
from fe_efa.io.read.meshes.content import (
    CORNERS,
    DIMENSIONS,
    Content,
    ElementBlock,
    groups_from_tags,
    rows_in,
    tags_among,
)
from fe_efa.support.arrays import Array

_SHAPES = {
    "polyvertex": "point", "polyline": "interval", "edge": "interval", "tri": "triangle",
    "quad": "quadrilateral", "tet": "tetrahedron", "hex": "hexahedron", "wedge": "prism",
    "pyramid": "pyramid",
}  # fmt: skip
# The shape and node count for each code in a mixed topology. Codes 1 and 2 are followed by a count.
_CODES = {
    1: ("point", 0), 2: ("interval", 0), 4: ("triangle", 3), 5: ("quadrilateral", 4),
    6: ("tetrahedron", 4), 7: ("pyramid", 5), 8: ("prism", 6), 9: ("hexahedron", 8),
    34: ("interval", 3), 35: ("quadrilateral", 9), 36: ("triangle", 6), 37: ("quadrilateral", 8),
    38: ("tetrahedron", 10), 48: ("hexahedron", 20), 50: ("hexahedron", 27),
}  # fmt: skip
_Elements = tuple[str, Array, Array]  # a shape, its elements' nodes, and their numbers in the grid


def read_xdmf(path: Path) -> Content:
    """Read the first grid of an XDMF file, with the tags that later grids put on its points."""
    root = ElementTree.parse(path).getroot()
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    if not grids:
        raise InputError("it holds no grid")
    geometry = grids[0].find("Geometry/DataItem")
    if geometry is None:
        raise InputError("its first grid has no points")
    in_time = {
        grid for series in root.iterfind(".//Grid[@CollectionType='Temporal']") for grid in series
    }
    found = []
    names: dict[int, list[str]] = defaultdict(list)  # the tags' names, by their grid's dimension
    for grid in grids:
        own = grid.find("Geometry/DataItem")
        if grid is not grids[0] and grid in in_time:
            continue
        if own is not None and (own.text or "").split() != (geometry.text or "").split():
            raise InputError("it holds several meshes: save one of them")
        arrays = {
            attribute.get("Name", ""): _data(attribute.find("DataItem"), path)
            for attribute in grid.iterfind("Attribute[@Center='Cell']")
        }
        tags = tags_among(arrays)
        elements = _elements(grid.findall("Topology")[0], path)
        dim = max(DIMENSIONS[shape] for shape, _, _ in elements)
        names[dim] += [name for name in tags if name not in names[dim]]
        found.append((elements, tags, dim))
    blocks = []
    ambiguity = ""
    for elements, tags, dim in found:
        masks, own_ambiguity = groups_from_tags(tags, names[dim])
        ambiguity = ambiguity or own_ambiguity
        blocks += [
            ElementBlock(shape, nodes, None, rows_in(masks, k)) for shape, nodes, k in elements
        ]
    return Content(_points(grids[0].findall("Geometry")[0], path), blocks, ambiguity=ambiguity)


def _points(geometry: Element, path: Path) -> Array:
    kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    items = [_data(item, path) for item in geometry.iterfind("DataItem")]
    if kind in ("X_Y", "X_Y_Z"):
        return np.column_stack([item.ravel() for item in items])
    if kind not in ("X", "XY", "XYZ"):
        raise InputError(f"its geometry is of the type {kind}, and no list of points")
    return items[0].reshape(-1, len(kind))


def _elements(topology: Element, path: Path) -> list[_Elements]:
    kind = topology.get("TopologyType", topology.get("Type", "")).lower()
    if kind == "mixed":
        return _mixed(_data(topology.find("DataItem"), path).ravel().tolist())
    shape = next((shape for start, shape in _SHAPES.items() if kind.startswith(start)), None)
    if shape is None:
        raise InputError(f"its cells are of the type '{kind}', which is not supported")
    nodes = _data(topology.find("DataItem"), path).astype(np.int64)
    if nodes.ndim == 1:
        nodes = nodes.reshape(-1, int(kind.partition("_")[2] or CORNERS[shape]))
    return [(shape, nodes - int(topology.get("BaseOffset", 0)), np.arange(len(nodes)))]


def _mixed(stream: list[int]) -> list[_Elements]:
    found = defaultdict(list)
    at = number = 0
    while at < len(stream):
        if stream[at] not in _CODES:
            raise InputError(f"it has cells with the code {stream[at]}, which is not supported")
        shape, count = _CODES[stream[at]]
        at += 1
        if not count:
            count = stream[at]
            at += 1
        found[shape, count].append([number, *stream[at : at + count]])
        at += count
        number += 1
    tables = {shape_and_count: np.array(rows) for shape_and_count, rows in found.items()}
    return [(shape, table[:, 1:], table[:, 0]) for (shape, _), table in tables.items()]


def _data(item: Element | None, path: Path) -> Array:
    """The array that a DataItem holds or refers to. `path` is that of the XDMF file."""
    if item is None or item.get("ItemType", "Uniform") != "Uniform" or item.get("Reference"):
        raise InputError("it has an array that is missing, or is made of others")
    text = (item.text or "").strip()
    form = item.get("Format", "XML")
    if form == "HDF":
        import h5py

        name, _, within = text.rpartition(":")
        with h5py.File(_existing(path.parent / name), "r", locking=False) as file:
            return np.asarray(file[within])
    shape = [int(n) for n in item.attrib["Dimensions"].split()]
    kind = item.get("DataType", item.get("NumberType", "Float"))
    if form == "XML":
        return np.array(text.split(), float if kind == "Float" else np.int64).reshape(shape)
    order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
    letter = {"Float": "f", "Int": "i", "Char": "i"}.get(kind, "u")
    dtype = f"{order}{letter}{item.get('Precision', 1 if 'Char' in kind else 4)}"
    start = int(item.get("Seek", 0))
    values = np.fromfile(_existing(path.parent / text), dtype, int(np.prod(shape)), offset=start)
    return values.reshape(shape)


def _existing(path: Path) -> Path:
    if not path.is_file():
        raise InputError(f"its data file {path} does not exist")
    return path
