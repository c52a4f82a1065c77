"""Run as a script: open a file with Gmsh, and pickle its nodes and elements into another.

A separate process protects the user's own Gmsh session, whose options would change the mesh, and
the signal handlers, which Gmsh resets. It also contains Gmsh's crashes on damaged files.
"""

import pickle
import sys
from pathlib import Path
from typing import Any

import gmsh

model = gmsh.model


def elements(dim: int, entity: int, groups: list[int]) -> list[dict[str, Any]]:
    """The element blocks of one Gmsh entity, which belongs to the physical `groups`."""
    names = [name for tag in groups for name in (str(tag), model.getPhysicalName(dim, tag)) if name]
    blocks = []
    kinds, _, nodes = model.mesh.getElements(dim, entity)
    for kind, tags in zip(kinds, nodes):
        name, _, _, count, local, _ = model.mesh.getElementProperties(kind)
        shape = name.split()[0]
        blocks.append(
            {"shape": shape, "nodes": tags.reshape(-1, count), "local": local, "groups": names}
        )
    return blocks


def read(path: str, kind: str) -> dict[str, Any]:
    """The nodes and element blocks of a file whose `kind` is "geo", "msh2" or "msh4"."""
    # Format 2 has a physical tag for each element, and Gmsh keeps only those of whole entities.
    gmsh.option.setNumber("Mesh.SwitchElementTags", kind == "msh2")
    gmsh.option.setNumber("Mesh.PartitionConvertMsh2", 0)
    gmsh.open(path)
    if kind == "geo" and not len(model.mesh.getElementTypes(model.getDimension())):
        model.mesh.generate(model.getDimension())
    blocks = []
    for dim, entity in model.getEntities():
        groups = [entity] if kind == "msh2" else model.getPhysicalGroupsForEntity(dim, entity)
        # Once there are groups, Gmsh saves nothing else.
        is_left_out = kind == "geo" and model.getPhysicalGroups(dim) and not len(groups)
        if not is_left_out or gmsh.option.getNumber("Mesh.SaveAll"):
            blocks += elements(dim, entity, [abs(tag) for tag in groups])
    tags, xyz, _ = model.mesh.getNodes()
    return {"tags": tags, "points": xyz.reshape(-1, 3), "blocks": blocks}


def main(path: str, kind: str, result: str) -> None:
    """Write what `read` finds, or the text of its error, to the file `result`."""
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    found: dict[str, Any] | str
    try:
        found = read(path, kind)
    except Exception as error:  # Gmsh raises plain Exceptions
        found = str(error)
    Path(result).write_bytes(pickle.dumps(found))


if __name__ == "__main__":
    main(*sys.argv[1:])
