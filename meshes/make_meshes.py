"""Make the meshes in this folder with Gmsh: `python meshes/make_meshes.py`."""

from collections.abc import Callable
from pathlib import Path

import gmsh

occ = gmsh.model.occ


def name(dim: int, label: str, chosen: Callable[[float, float, float, float], bool]) -> None:
    """Make a physical group of the entities whose bounds (x0, y0, x1, y1) are chosen."""
    boxes = {tag: gmsh.model.getBoundingBox(dim, tag) for _, tag in gmsh.model.getEntities(dim)}
    tags = [tag for tag, b in boxes.items() if chosen(b[0], b[1], b[3], b[4])]
    gmsh.model.addPhysicalGroup(dim, tags, name=label)


def disk() -> None:
    """The unit disk with a core of radius 0.4, in curved triangles."""
    occ.fragment([(2, occ.addDisk(0, 0, 0, 1, 1))], [(2, occ.addDisk(0, 0, 0, 0.4, 0.4))])
    occ.synchronize()
    name(2, "core", lambda x0, y0, x1, y1: x1 < 0.5)
    name(2, "ring", lambda x0, y0, x1, y1: x1 > 0.5)
    name(1, "rim", lambda x0, y0, x1, y1: x1 > 0.5)
    gmsh.option.setNumber("Mesh.ElementOrder", 2)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.13)


def l_shape() -> None:
    """The square (-1, 1)² without its upper right quarter, in triangles and without groups."""
    occ.cut([(2, occ.addRectangle(-1, -1, 0, 2, 2))], [(2, occ.addRectangle(0, 0, 0, 1, 1))])
    occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.1)


def plate() -> None:
    """A 2 by 1 plate with a hole, in curved quadrilaterals."""
    occ.cut([(2, occ.addRectangle(0, 0, 0, 2, 1))], [(2, occ.addDisk(0.9, 0.5, 0, 0.2, 0.2))])
    occ.synchronize()
    name(2, "plate", lambda *bounds: True)
    name(1, "hole", lambda x0, y0, x1, y1: y0 > 0.1 and y1 < 0.9)
    name(1, "left", lambda x0, y0, x1, y1: x1 < 0.1)
    name(1, "right", lambda x0, y0, x1, y1: x0 > 1.9)
    gmsh.option.setNumber("Mesh.RecombineAll", 1)
    gmsh.option.setNumber("Mesh.RecombinationAlgorithm", 3)
    gmsh.option.setNumber("Mesh.ElementOrder", 2)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.09)


if __name__ == "__main__":
    for geometry in (disk, l_shape, plate):
        gmsh.initialize(readConfigFiles=False)
        gmsh.option.setNumber("General.Terminal", 0)
        geometry()
        gmsh.model.mesh.generate(2)
        gmsh.write(str(Path(__file__).with_name(geometry.__name__.replace("_", "-") + ".msh")))
        gmsh.finalize()
