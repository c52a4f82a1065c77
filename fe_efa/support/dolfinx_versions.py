"""The calls that differ between DOLFINx 0.9, 0.10 and 0.11."""

from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from fe_efa.support.arrays import Array


def mesh_from_arrays(comm: MPI.Comm, cell: str, degree: int, cells: Array, points: Array) -> Any:
    """The mesh of this rank's cells of that shape and degree, and its points. Collective."""
    variant = basix.LagrangeVariant.equispaced
    element = basix.ufl.element("Lagrange", cell, degree, variant, shape=(points.shape[1],))
    nodes = np.ascontiguousarray(cells, dtype=np.int64)
    return dolfinx.mesh.create_mesh(comm, nodes, e=ufl.Mesh(element), x=points)


def cell_nodes(mesh: Any) -> Array:
    """The points of each cell, as indices into the mesh's geometry."""
    geometry = mesh.geometry
    return geometry.dofmaps[0] if hasattr(geometry, "dofmaps") else geometry.dofmap


def coordinate_element(mesh: Any) -> Any:
    """That which maps the unit cell to the mesh's cells."""
    geometry = mesh.geometry
    return geometry.cmaps[0] if hasattr(geometry, "cmaps") else geometry.cmap


def interpolation_points(space: Any) -> Array:
    """Those of a function space's element, in the unit cell."""
    points = space.element.interpolation_points
    return points() if callable(points) else points


def vtk_order(cell: str, count: int) -> Array:
    """For each node of a cell with that many, its place in VTK's order."""
    return np.array(dolfinx.cpp.io.perm_vtk(dolfinx.mesh.CellType[cell], count))


def for_all_dimensions(entities: list[list[Array]]) -> list[list[Array]]:
    """A custom element's arrays by the dimension of their entities, as this Basix takes them."""
    if basix.__version__.startswith("0.9."):
        return entities + [[]] * (4 - len(entities))
    return entities
