"""What the wave solver asks of a back end: finite elements and finite differences both offer it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from scipy import sparse

from fe_efa.media.samples import Coefficient
from fe_efa.support.arrays import Array, grid_points

if TYPE_CHECKING:  # so that stored results open without MPI
    from mpi4py import MPI


@dataclass(frozen=True)
class Linear:
    """A linear map of nodal values.

    Calling it is collective; the next call overwrites the result.
    """

    apply: Callable[[Array], Array]
    rows: Callable[[], sparse.csr_array]  # this rank's rows of its matrix

    def __call__(self, u: Array) -> Array:
        return self.apply(u)


@dataclass(frozen=True)
class Layout:
    """The whole mesh, numbered in a way that does not depend on the ranks."""

    points: Array  # (nodes, d)
    elements: Array  # (cells, nodes per cell)
    reference: Array  # (nodes per cell, d): where those nodes lie in the unit cell
    simplex: bool


def grid_layout(axes: Sequence[Array]) -> Layout:
    """A tensor-product grid as a mesh of degree 1."""
    shape, corners = [len(x) for x in axes], grid_points([np.arange(2)] * len(axes))
    numbers = np.arange(np.prod(shape)).reshape(shape)
    elements = [
        numbers[*(slice(c, c + n - 1) for c, n in zip(corner, shape))].ravel() for corner in corners
    ]
    return Layout(grid_points(axes), np.stack(elements, axis=1), corners.astype(float), False)


@dataclass(frozen=True)
class MeshMedium:
    """A medium on a mesh."""

    divergence: bool
    A: Array  # (nodes, d, d)
    density: Array  # (nodes,)
    in_cells: Array | None = None  # A where the back end needs it for the divergence form


@dataclass(frozen=True)
class BoundaryPart:
    """The nodes on a part of the boundary, and for each the integral of phi n n^T over it."""

    nodes: Array
    normals: Array  # (len(nodes), d, d)


class Discretisation(Protocol):
    """A lumped-mass discretisation. Arrays hold this rank's nodes; all methods are collective.

    The periodic images of a node are nodes too, and always hold the same value.
    """

    comm: "MPI.Comm"
    bounds: Array  # (d, 2)
    x: Array  # (nodes, d); periodic images share their coordinates
    order: Array  # each node's number in the layout
    size: int  # nodes on all ranks
    unknowns: int  # the same without periodic images
    spacing: float  # the largest cell's extent over the degree
    stencil: bool  # whether this is finite differences, of second order whatever the degree
    mass: Array
    layout: Layout | None  # on rank 0

    def sites(self, groups: list[str], divergence: bool) -> dict[str, Array]:
        """Per group, the points of the whole mesh at which an effective medium is needed."""

    def sample(self, media: Mapping[str, Coefficient]) -> MeshMedium:
        """Evaluate the media of the groups."""

    def operator(
        self, medium: MeshMedium, axis: int | None = None, rows: Array | None = None
    ) -> Linear:
        """u -> A:D²u, or div(A grad u) / density; with `axis`, only the term of A[axis, axis].

        With `rows`, the other rows are left zero and cost nothing.
        """

    def derivative(self, axis: int, rows: Array | None = None) -> Linear:
        """u -> its derivative at the nodes."""

    def boundary(self, parts: list[str]) -> dict[str, BoundaryPart]:
        """Sides and groups by name; "default" is what they and the periodic sides leave."""

    def probe(self, points: Array, what: str) -> sparse.csr_array:
        """This rank's columns of the matrix that evaluates a function at the points."""

    def inverse_mass(self, load: Array) -> Array:
        """The nodal values of the function with the given integrals against the basis."""

    def function(self, u: Array) -> Any:
        """Nodal values in the form in which the back end's users expect them."""


def gather(space: Discretisation, values: Array) -> Array:
    """Nodal values in the order of the layout on rank 0, and none on the others. Collective."""
    parts = space.comm.gather((space.order, values))
    whole = np.empty((space.size if parts else 0, *values.shape[1:]))
    for order, part in parts or ():
        whole[order] = part
    return whole
