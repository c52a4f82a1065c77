"""A mesh file of any kind."""

from pathlib import Path

from mpi4py import MPI

import numpy as np

from fe_efa.errors import AccuracyWarning, InputError, SimulationError
from fe_efa.io.read.meshes.abaqus import read_abaqus
from fe_efa.io.read.meshes.mesh_arrays import MeshArrays, mesh_arrays
from fe_efa.io.read.meshes.msh import read_gmsh
from fe_efa.io.read.meshes.vtu import read_vtu
from fe_efa.io.read.meshes.xdmf import read_xdmf
from fe_efa.support.dolfinx_versions import mesh_from_arrays

_READERS = {
    ".msh": read_gmsh,
    ".geo": read_gmsh,
    ".xdmf": read_xdmf,
    ".xmf": read_xdmf,
    ".vtu": read_vtu,
    ".vtk": read_vtu,
    ".inp": read_abaqus,
}


def read_mesh(path: Path) -> MeshArrays:
    """Read a mesh by the ending of its file. Not collective."""
    if not path.is_file():
        raise InputError(f"the mesh file {path} does not exist")
    reader = _READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError(f"{path}: a mesh file must end in one of {', '.join(_READERS)}")
    try:
        mesh = mesh_arrays(reader(path))
    except (ImportError, MemoryError, AccuracyWarning, SimulationError):
        raise
    except InputError as error:
        raise InputError(f"the mesh {path} cannot be read: {error}") from None
    except Exception as error:  # each parser has its own exceptions for a damaged file
        raise InputError(
            f"the mesh {path} cannot be read: it is damaged, cut short or of another kind ({error})"
        ) from None
    # The order of the cells numbers the nodes in checkpoints, so it is part of their format.
    if reader is read_gmsh:
        return mesh.reordered(np.lexsort(mesh.corners.T[::-1]))
    if reader is read_xdmf:
        alone = mesh_from_arrays(MPI.COMM_SELF, mesh.cell, mesh.degree, mesh.cells, mesh.points)
        return mesh.reordered(np.array(alone.topology.original_cell_index))
    return mesh
