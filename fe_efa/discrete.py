"""What the wave solver asks of a back end: finite elements and finite differences both offer it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from scipy import sparse

from fe_efa.cells import Cells, CellValues
from fe_efa.equations import Equation
from fe_efa.equations.samples import Samples
from fe_efa.support.arrays import Array, Coordinates, grid_points

if TYPE_CHECKING:  # so that stored results open without MPI
    from mpi4py import MPI


class AnyMedium(Protocol):
    """What the wave solver needs of a medium, fine or effective."""

    @property
    def equation(self) -> Equation:
        """The equation whose coefficient it is."""

    def sample(self, x: Coordinates) -> Samples:
        """The checked values at the points x."""


@dataclass(frozen=True)
class MeshMedium:
    """A medium on a mesh."""

    equation: Equation
    A: Array  # (nodes, m, m)
    density: Array  # (nodes,)
    at_sites: Array  # A where the back end's operator needs it: at the nodes, or in the cells

    @property
    def speeds(self) -> Array:
        """The wave speeds (nodes, d) along the axes."""
        return self.equation.speeds(self.A, self.density)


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

    def cells(self, degree: int) -> Cells:
        """All of them, for elements of that degree."""
        return Cells(self.points[self.elements], self.reference, self.simplex, degree)


def grid_layout(axes: Sequence[Array]) -> Layout:
    """The tensor product of the axes as a mesh of degree 1."""
    shape = [len(x) for x in axes]
    corners = grid_points([np.arange(2)] * len(axes))
    numbers = np.arange(np.prod(shape)).reshape(shape)
    elements = [
        numbers[*(slice(c, c + n - 1) for c, n in zip(corner, shape))].ravel() for corner in corners
    ]
    return Layout(grid_points(axes), np.stack(elements, axis=1), corners.astype(float), False)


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
    degree: int  # finite differences have 1, and that many more cells instead
    spacing: float  # the largest cell's extent over the degree
    mass: Array
    layout: Layout | None  # on rank 0

    def sites(self, groups: list[str], equation: Equation) -> dict[str, Array]:
        """For each of the groups, the points of the whole mesh at which the equation needs A."""

    def cells(self, groups: list[str]) -> dict[str, Cells]:
        """For each of the groups, its cells of the whole mesh; on rank 0, and nothing elsewhere."""

    def sample(self, media: Mapping[str, AnyMedium], own: Sequence[CellValues] = ()) -> MeshMedium:
        """Evaluate the media of the groups, but in those cells that have their `own` values."""

    def operator(
        self, medium: MeshMedium, axis: int | None = None, rows: Array | None = None
    ) -> Linear:
        """u -> its acceleration in the medium; with `axis`, only the term of A[axis, axis].

        With `rows`, the other rows are left zero and cost nothing.
        """

    def derivative(self, axis: int, rows: Array | None = None) -> Linear:
        """u -> its derivative along the axis at the nodes, or at those of `rows` alone."""

    def boundary(self, parts: list[str]) -> dict[str, BoundaryPart]:
        """The named parts, sides or groups; "default" is what they and periodic sides leave."""

    def probe(self, points: Array, what: str) -> sparse.csr_array:
        """This rank's columns of the matrix that evaluates at the points, which are `what`."""

    def inverse_mass(self, load: Array) -> Array:
        """The nodal values of the function whose integrals against the basis are the load."""

    def function(self, u: Array) -> Any:
        """The nodal values u in the form in which the back end's users expect them."""


def equation_of(media: Mapping[str, AnyMedium]) -> Equation:
    """The one equation that the media of all groups share."""
    return next(iter(media.values())).equation


def term_along(A: Array, axis: int | None) -> Array:
    """The matrices A with their entry (axis, axis) alone, or whole if there is no axis."""
    if axis is None:
        return A
    return A * np.diag(np.eye(A.shape[-1])[axis])


def gather(space: Discretisation, values: Array) -> Array:
    """The values on the space in the layout's order on rank 0, and none elsewhere. Collective."""
    parts = space.comm.gather((space.order, values))
    if parts is None:
        return np.empty((0, *values.shape[1:]))
    whole = np.empty((space.size, *values.shape[1:]))
    for order, part in parts:
        whole[order] = part
    return whole
