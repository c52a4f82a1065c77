"""The calls that differ between DOLFINx 0.9, 0.10 and 0.11."""

from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from fe_efa.support.arrays import Array


def mesh_from_arrays(comm: MPI.Comm, cell: str, degree: int, cells: Array, points: Array) -> Any:
    """A DOLFINx mesh from this rank's cells, of the given shape and degree, and points.

    Collective.
    """
    variant = basix.LagrangeVariant.equispaced
    element = basix.ufl.element("Lagrange", cell, degree, variant, shape=(points.shape[1],))
    nodes = np.ascontiguousarray(cells, dtype=np.int64)
    return dolfinx.mesh.create_mesh(comm, nodes, e=ufl.Mesh(element), x=points)


def cell_nodes(mesh: Any) -> Array:
    """The points of each cell, as indices into the mesh's geometry."""
    geometry = mesh.geometry
    return geometry.dofmaps[0] if hasattr(geometry, "dofmaps") else geometry.dofmap


def coordinate_element(mesh: Any) -> Any:
    """The element that maps the unit cell to the mesh's cells."""
    geometry = mesh.geometry
    return geometry.cmaps[0] if hasattr(geometry, "cmaps") else geometry.cmap


def interpolation_points(space: Any) -> Array:
    """The interpolation points of a function space's element, in the unit cell."""
    points = space.element.interpolation_points
    return points() if callable(points) else points


def vtk_order(cell: str, count: int) -> Array:
    """For each of the `count` nodes of a cell, its position in VTK's order."""
    return np.array(dolfinx.cpp.io.perm_vtk(dolfinx.mesh.CellType[cell], count))


def for_all_dimensions(entities: list[list[Array]]) -> list[list[Array]]:
    """A custom element's arrays, listed by entity dimension, padded to 3D if Basix 0.9 needs it."""
    if basix.__version__.startswith("0.9."):
        return entities + [[]] * (4 - len(entities))
    return entities
