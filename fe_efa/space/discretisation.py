"""The interface that the wave solver needs of a back end: boxes, meshes or finite differences."""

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
from fe_efa.parallel.distributed_arrays import DistributedArray, RowNumbers, gathered
from fe_efa.space.cells import CellValues
from fe_efa.space.operators.halo import Halo
from fe_efa.space.partition import Partition
from fe_efa.space.subdomain import Subdomain
from fe_efa.support.arrays import Array, Coordinates, at_indices


class AnyMedium(Protocol):
    """What the wave solver needs of a medium, fine or effective."""

    @property
    def equation(self) -> Equation:
        """The equation whose coefficient the medium is."""

    def sample(self, x: Coordinates) -> Samples:
        """The medium's values at the points x, checked for validity."""


@dataclass(frozen=True)
class NodalMedium:
    """A medium at a rank's nodes. The arrays of `samples` broadcast to the nodes' `shape`."""

    samples: Samples
    shape: tuple[int, ...]

    def at(self, nodes: Array) -> Effective:
        """The tensor and the density at the nodes with the given flat indices."""
        some = self.samples.map(lambda values: at_indices(values, self.shape, nodes))
        return Effective.from_samples(some, nodes.shape)

    def density_at(self, nodes: Array) -> Array:
        """The density at the nodes with the given flat indices."""
        return at_indices(self.samples.density, self.shape, nodes)


@dataclass(frozen=True)
class MeshMedium:
    """A medium sampled on a rank's partition of a mesh."""

    equation: Equation
    nodal: NodalMedium
    at_quadrature_points: Samples  # A where the operator needs it: at the nodes, or in the cells

    @property
    def density(self) -> Array:
        """The density at the nodes."""
        return self.nodal.samples.density

    def speed(self, axis: int) -> Array:
        """The speed of the fastest waves along the axis, at the nodes."""
        return self.equation.speed(self.nodal.samples, axis)

    @property
    def lowest_speed(self) -> Array:
        """The approximate speed of the slowest waves in any direction, at the nodes."""
        return self.equation.lowest_speed(self.nodal.samples)

    def along(self, axis: int) -> "MeshMedium":
        """The medium for the operator's term of one axis: A keeps only its entry (axis, axis)."""
        entries = {(axis, axis): self.at_quadrature_points[axis, axis]}
        return replace(
            self, at_quadrature_points=replace(self.at_quadrature_points, entries=entries)
        )


@dataclass(frozen=True)
class BoundaryPart:
    """The nodes on a part of the boundary, and the integral of phi n n^T over it for each node.

    Here phi is the node's basis function, and n is the unit normal.
    """

    nodes: Array
    normals: Array  # (len(nodes), d, d)


# The profile of a perfectly matched layer (PML) along one axis. It maps coordinates (n,) to columns
# (n, 2) of decay and gain: over one step, a memory variable m of f becomes decay * m + gain * f.
Profile = Callable[[Array], Array]


class AxisPML(Protocol):
    """The term that a PML adds to an operator for one axis, with two memory variables per node."""

    def add(self, target: Array, source: Array, factor: float) -> list[Operation]:
        """Operations for target += factor * (the term on source), which advance the memories."""

    def memories(self, places: Array) -> list[Array]:
        """The values of both memory variables at some places of a vector of one shot."""

    def restore(self, memories: Sequence[Array]) -> None:
        """Restore both memory variables, each from a vector of one shot."""


# The profiles of a PML along all axes. They map points to [decay_x, gain_x, decay_y, gain_y, ...].
Profiles = Callable[[Coordinates], list[Array]]


class CellPML(Protocol):
    """The term that a PML adds for all axes at once, with memory variables in each of its cells."""

    @property
    def own(self) -> RowNumbers:
        """The numbers of this rank's own cells in the layer, among all of the layer's cells."""

    @property
    def stored(self) -> RowNumbers:
        """The numbers of the layer's cells that this rank works on, including ghost cells."""

    def add(self, target: Array, source: Array, factor: float) -> list[Operation]:
        """Operations for target += factor * (the term on source), which advance the memories."""

    def memories(self, indices: Array) -> Array:
        """The memory variables of a run of one shot, in the cells with those indices into `own`."""

    def restore(self, memories: Array) -> None:
        """Restore the memory variables, from one row for each of the `stored` cells."""


class Operator(Protocol):
    """The operator L in u_tt = L u for one medium and precision. L u is zero at fixed nodes.

    The methods, and the operations that they return, are collective.
    """

    @property
    def dtype(self) -> np.dtype:
        """The floating-point type of the vectors."""

    @property
    def batch(self) -> int:
        """The number of shots that a vector holds when several are run together."""

    @property
    def storage(self) -> Storage:
        """Where the nodes lie in the vectors."""

    @property
    def halo(self) -> Halo:
        """The vectors' ghosts, which must be up to date in a source and are stale in a target."""

    def apply(self, target: Array, source: Array, u: Array, blend: Blend) -> list[Operation]:
        """Operations that set target = of_u u + of_target target + of_operator L source.

        The three weights are those of `blend`.
        """

    def axis_pml(self, axis: int, profile: Profile, shots: int) -> AxisPML:
        """The PML term of one axis with the given profile, for vectors of that many shots."""


class LayerOperator(Operator, Protocol):
    """An operator on tensor-product cells, which can have a PML for several components."""

    def cell_pml(self, profiles: Profiles, shots: int) -> CellPML:
        """The PML term of all axes with the given profiles, for vectors of that many shots."""


class Discretisation(Protocol):
    """A discretisation in space with a lumped mass. All methods are collective.

    Nodal arrays broadcast to `shape`, and the index of a node is its flat index in that shape. The
    periodic images of a node are nodes too, and always hold the value of that node, their master.
    """

    comm: MPI.Comm
    bounds: Array  # (d, 2): the bounding box
    size: int  # the number of nodes on all ranks
    unknowns: int  # the number of nodes on all ranks, without periodic images
    periodic: tuple[int, ...]  # the axes whose sides are joined
    degree: int  # 1 for finite differences, which multiply the cells by the degree instead
    spacing: float  # the largest cell's extent, divided by the degree

    @property
    def partition(self) -> Partition:
        """This rank's nodes and cells."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array of this rank's nodes."""

    @property
    def coordinates(self) -> Coordinates:
        """The coordinates of this rank's nodes. A periodic image has those of its master."""

    @property
    def mass(self) -> Array:
        """The lumped masses of this rank's nodes, summed over a master and its periodic images."""

    @property
    def is_master(self) -> Array:
        """For each of this rank's nodes, True unless the node is a periodic image."""

    def subdomains(self, groups: list[str], equation: Equation) -> dict[str, Subdomain]:
        """The cells of each group, with the quadrature points at which the equation needs A."""

    def sample(self, media: Mapping[str, AnyMedium], own: Sequence[CellValues] = ()) -> MeshMedium:
        """Evaluate each group's medium on its cells. Cells listed in `own` take those values."""

    def operator(self, medium: MeshMedium, free: Array, dtype: np.dtype) -> Operator:
        """The operator of the medium on the free nodes, for vectors of that type."""

    def derivative(self, u: Array, axis: int) -> Array:
        """The derivative along the axis of the function with nodal values u (n,), at the nodes."""

    def boundary(self, parts: list[str]) -> dict[str, BoundaryPart]:
        """The named sides or groups of the boundary, and as "default" the non-periodic rest."""

    def probe(self, points: Array, what: str) -> sparse.csr_array:
        """This rank's columns of the matrix that evaluates a nodal function at the points.

        `what` names a point in error messages, as in "receiver".
        """

    def deltas(self, probe: sparse.csr_array) -> sparse.csr_array:
        """For each row of a probe, the nodal values of a unit source at its point."""

    def function(self, u: Array) -> Any:
        """The nodal values u (n, ...) in the form in which the back end's users expect them."""


def equation_of(media: Mapping[str, AnyMedium]) -> Equation:
    """The one equation that the media of all groups share."""
    return next(iter(media.values())).equation


def coordinates_at(space: Discretisation, nodes: Array) -> list[Array]:
    """The coordinates, one array for each axis, of the space's nodes with the given indices."""
    return [at_indices(x, space.shape, nodes) for x in space.coordinates]


def gather(space: Discretisation, values: Array) -> Array:
    """The nodal values (n, ...) of the whole space on rank 0, and none elsewhere. Collective."""
    return gathered(space.comm, DistributedArray(space.partition.nodes, values.__getitem__))
