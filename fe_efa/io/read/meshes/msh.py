"""Gmsh's meshes and scripts."""

import importlib.util
import mmap
import pickle
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from fe_efa.errors import InputError, SimulationError
from fe_efa.io.read.meshes.content import Content, ElementBlock
from fe_efa.support.environment import outside_the_job

_SHAPES = {"Line": "interval"}  # Gmsh's other shapes have Basix's names, capitalised
_FIELD = re.compile(rb"\$(?:Node|Element|ElementNode)Data")
_CENTRED = ("interval", "quadrilateral", "hexahedron")  # Gmsh's unit cells of these span -1 to 1


def read_gmsh(path: Path) -> Content:
    """Read a .msh file, or the mesh that Gmsh would save for a .geo file."""
    with tempfile.TemporaryDirectory() as scratch:
        if path.suffix.lower() == ".geo":
            found = _ask_gmsh(path, "geo", Path(scratch))
        else:
            found = _ask_gmsh(*_mesh_alone(path, Path(scratch)), Path(scratch))
    order = np.argsort(found["tags"])
    tags = found["tags"][order]
    blocks = []
    for block in found["blocks"]:
        shape = _SHAPES.get(block["shape"], block["shape"].lower())
        nodes = np.searchsorted(tags, block["nodes"])
        reference = np.reshape(block["local"], (nodes.shape[1], -1))
        if shape in _CENTRED:
            reference = (reference + 1) / 2
        groups = dict.fromkeys(block["groups"], np.arange(len(nodes)))
        blocks.append(ElementBlock(shape, nodes, reference, groups))
    return Content(found["points"][order], blocks)


def _mesh_alone(path: Path, scratch: Path) -> tuple[Path, str]:
    """A .msh file that is safe for Gmsh to open, and its format, "msh2" or "msh4".

    A file with fields, which Gmsh may fail to read, is copied without them. Anything but a whole
    mesh is refused: Gmsh would run other text as a script, and may read half a file without
    complaint.
    """
    with path.open("rb") as file:
        if not file.read(64).lstrip().startswith((b"$MeshFormat", b"$Comments")):
            raise InputError(
                'it does not begin with $MeshFormat; meshio writes that with file_format="gmsh"'
            )
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            end = content.rfind(b"$EndElements")
            if end < 0:
                raise InputError("it is cut short: $EndElements is missing")
            start = content.find(b"$MeshFormat", 0)
            is_old = re.match(rb"\$MeshFormat\s+2", content[start : start + 64])
            fields = _FIELD.search(content, end)
            if fields:
                path = scratch / path.name
                path.write_bytes(content[: fields.start()])
    return path, "msh2" if is_old else "msh4"


def _ask_gmsh(path: Path, kind: str, scratch: Path) -> dict[str, Any]:
    """The nodes and element blocks that `gmsh_script.py` finds, in a process of its own."""
    if not importlib.util.find_spec("gmsh"):
        raise SimulationError(
            "Gmsh files need the package gmsh: install it with `pip install gmsh`, or conda's "
            "python-gmsh"
        )
    script = Path(__file__).with_name("gmsh_script.py")
    result = scratch / "found"
    done = subprocess.run(
        [sys.executable, "-P", script, path.absolute(), kind, result],
        env=outside_the_job(),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )
    last = (done.stderr.strip().splitlines() or ["no message"])[-1]
    if "Traceback" in done.stderr and not result.exists():
        raise SimulationError(f"Gmsh does not start ({last})")
    if not result.exists():
        raise InputError(f"Gmsh ended on it with the status {done.returncode} ({last})")
    found = pickle.loads(result.read_bytes())
    if isinstance(found, str):
        raise InputError(found)
    return found
