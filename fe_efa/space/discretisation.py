"""What the wave solver asks of a back end: boxes, meshes and finite differences all offer it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

from mpi4py import MPI

import numpy as np
from scipy import sparse

from fe_efa.equations import Equation
from fe_efa.equations.samples import Samples
from fe_efa.jit.program import Operation
from fe_efa.jit.storage import Blend, Storage
from fe_efa.model.media.effective import Effective
from fe_efa.parallel.distributed_arrays import DistributedArray, Numbers, gathered
from fe_efa.space.cells import CellValues
from fe_efa.space.operators.halo import Halo
from fe_efa.space.partition import Partition
from fe_efa.space.subdomain import Subdomain
from fe_efa.support.arrays import Array, Coordinates, at_indices


class AnyMedium(Protocol):
    """What the wave solver needs of a medium, fine or effective."""

    @property
    def equation(self) -> Equation:
        """The equation whose coefficient it is."""

    def sample(self, x: Coordinates) -> Samples:
        """The checked values at the points x."""


@dataclass(frozen=True)
class NodalMedium:
    """A medium at a rank's nodes, to whose shape its arrays broadcast."""

    samples: Samples
    shape: tuple[int, ...]

    def at(self, nodes: Array) -> Effective:
        """Its values at some of them."""
        some = self.samples.map(lambda values: at_indices(values, self.shape, nodes))
        return Effective.from_samples(some, nodes.shape)

    def density_at(self, nodes: Array) -> Array:
        """Its density alone."""
        return at_indices(self.samples.density, self.shape, nodes)


@dataclass(frozen=True)
class MeshMedium:
    """A medium on a rank's part of a mesh."""

    equation: Equation
    nodal: NodalMedium
    at_quadrature_points: (
        Samples  # where the back end's operator needs A: at the nodes, or in the cells
    )

    @property
    def density(self) -> Array:
        """That at the nodes."""
        return self.nodal.samples.density

    def speed(self, axis: int) -> Array:
        """That of the fastest waves along the axis, at the nodes."""
        return self.equation.speed(self.nodal.samples, axis)

    @property
    def lowest_speed(self) -> Array:
        """About that of the slowest waves in any direction, at the nodes."""
        return self.equation.lowest_speed(self.nodal.samples)

    def along(self, axis: int) -> "MeshMedium":
        """With the entry (axis, axis) alone at the sites, for the operator's term of that axis."""
        entries = {(axis, axis): self.at_quadrature_points[axis, axis]}
        return replace(
            self, at_quadrature_points=replace(self.at_quadrature_points, entries=entries)
        )


@dataclass(frozen=True)
class BoundaryPart:
    """The nodes on a part of the boundary, and for each the integral of phi n n^T over it."""

    nodes: Array
    normals: Array  # (len(nodes), d, d)


# From coordinates (n,) along an axis to a memory's decay over a step and its gain, as (n, 2).
Profile = Callable[[Array], Array]


class AxisPML(Protocol):
    """What a matched layer adds to an operator for one axis. It has two memories."""

    def add(self, target: Array, source: Array, factor: float) -> list[Operation]:
        """Advance the memories, and add the factor times its term on the source to the target."""

    def memories(self, places: Array) -> list[Array]:
        """Their values at some places of a vector of one shot."""

    def remember(self, memories: Sequence[Array]) -> None:
        """Take them from such vectors."""


# From points to the decay and the gain there for each axis in turn.
Profiles = Callable[[Coordinates], list[Array]]


class CellPML(Protocol):
    """What a matched layer adds for all axes at once. Its memories belong to its cells."""

    @property
    def own(self) -> Numbers:
        """Those of this rank's own cells, among all of the layer's."""

    @property
    def stored(self) -> Numbers:
        """The same with the copies of other cells that it works on."""

    def add(self, target: Array, source: Array, factor: float) -> list[Operation]:
        """As for a `AxisPML`."""

    def memories(self, indices: Array) -> Array:
        """Those of one shot in some of the own cells."""

    def remember(self, memories: Array) -> None:
        """Take them for all stored cells."""


class Operator(Protocol):
    """The operator L of a medium, on vectors of one type. It gives zero at fixed nodes.

    The methods and the operations that they give are collective.
    """

    @property
    def dtype(self) -> np.dtype:
        """That of the vectors."""

    @property
    def batch(self) -> int:
        """The shots that a vector holds, if more than one."""

    @property
    def storage(self) -> Storage:
        """Where the nodes lie in them."""

    @property
    def halo(self) -> Halo:
        """Their ghosts, which must be fresh in a source and are stale in a target."""

    def apply(self, target: Array, source: Array, u: Array, blend: Blend) -> list[Operation]:
        """Blend L source and u into the target."""

    def stretch(self, axis: int, profile: Profile, shots: int) -> AxisPML:
        """That of the axis by a layer of that profile, for vectors of that many shots."""


class LayerOperator(Operator, Protocol):
    """An operator on tensor-product cells, which can have a PML for several components."""

    def stretch_cells(self, profiles: Profiles, shots: int) -> CellPML:
        """By a layer of those profiles, for vectors of that many shots."""


class Discretisation(Protocol):
    """A lumped-mass discretisation. All methods are collective.

    Nodal arrays broadcast to `shape`, and indices of nodes count through that. The periodic images
    of a node are nodes too, and always hold the same value.
    """

    comm: MPI.Comm
    bounds: Array  # (d, 2)
    size: int  # nodes on all ranks
    unknowns: int  # the same without periodic images
    periodic: tuple[int, ...]  # the axes whose sides are joined
    degree: int  # finite differences have 1, and that many more cells instead
    spacing: float  # the largest cell's extent over the degree

    @property
    def partition(self) -> Partition:
        """This rank's."""

    @property
    def shape(self) -> tuple[int, ...]:
        """That of its nodes."""

    @property
    def coordinates(self) -> Coordinates:
        """Theirs; periodic images share them."""

    @property
    def mass(self) -> Array:
        """Their lumped masses; periodic images have the sum over all of them."""

    @property
    def is_master(self) -> Array:
        """Where they are no periodic images."""

    def subdomains(self, groups: list[str], equation: Equation) -> dict[str, Subdomain]:
        """The cells of each of the groups, with the sites at which the equation needs A."""

    def sample(self, media: Mapping[str, AnyMedium], own: Sequence[CellValues] = ()) -> MeshMedium:
        """Evaluate the media of the groups, but in those cells that have their `own` values."""

    def operator(self, medium: MeshMedium, free: Array, dtype: np.dtype) -> Operator:
        """The operator of the medium on the free nodes, for vectors of that type."""

    def derivative(self, u: Array, axis: int) -> Array:
        """That of the nodal values u (n,) along the axis, at the nodes."""

    def boundary(self, parts: list[str]) -> dict[str, BoundaryPart]:
        """The named parts, sides or groups; "default" is what they and periodic sides leave."""

    def probe(self, points: Array, what: str) -> sparse.csr_array:
        """This rank's columns of the matrix that evaluates at the points, which are `what`."""

    def deltas(self, probe: sparse.csr_array) -> sparse.csr_array:
        """For each row of a probe, the nodal values of a unit source at its point."""

    def function(self, u: Array) -> Any:
        """The nodal values u (n, ...) in the form in which the back end's users expect them."""


def equation_of(media: Mapping[str, AnyMedium]) -> Equation:
    """The one equation that the media of all groups share."""
    return next(iter(media.values())).equation


def coordinates_at(space: Discretisation, nodes: Array) -> list[Array]:
    """Those of some of the space's nodes."""
    return [at_indices(x, space.shape, nodes) for x in space.coordinates]


def gather(space: Discretisation, values: Array) -> Array:
    """The nodal values (n, ...) of the whole space on rank 0, and none elsewhere. Collective."""
    return gathered(space.comm, DistributedArray(space.partition.nodes, values.__getitem__))
