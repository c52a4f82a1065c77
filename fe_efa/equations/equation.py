"""What every equation must know, and the micro problem in those terms.

An equation has the form u_tt = balance(flux(A, strain(u))). The strain is the list of derivatives
of u that A acts on. The micro problem imposes each unit strain in turn, through a polynomial û, and
solves for w = u - û: w_tt = L w + load, where the load is L û.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, Protocol

import numpy as np

from fe_efa.equations.samples import Samples
from fe_efa.support.arrays import Array

if TYPE_CHECKING:
    from mpi4py import MPI

    from scipy.sparse import csr_array


class Derivatives(Protocol):
    """The derivatives that a discretisation offers. Values of u are at nodes, and of A at sites."""

    @property
    def axes(self) -> tuple[int, ...]:
        """The axes of space along which functions vary."""

    def first(self, u: Array, axis: int) -> Array:
        """The derivative of u along the axis, at the sites."""

    def second(self, u: Array, i: int, j: int) -> Array:
        """The second derivative of u along the axes i and j, at the nodes."""


class Balance(Derivatives, Protocol):
    """Derivatives that also lead back from the sites to the nodes."""

    def divergence(self, flux: Array, axis: int) -> Array:
        """The derivative of a flux along the axis, at the nodes."""


class MicroModel(Balance, Protocol):
    """The fine equation on a micro box. Its solutions w start at rest from zero."""

    @property
    def A(self) -> Samples:
        """The medium at the sites."""

    @property
    def shape(self) -> tuple[int, ...]:
        """That of an array over the nodes, or over the sites."""

    def displacement(self, load: Array) -> Array:
        """The time average of w under the load."""

    def acceleration(self, load: Array) -> Array:
        """The time average of w_tt under the load."""


@dataclass(frozen=True)
class Response:
    """Time averages over a box: flux[i, k] and strain[m, k] when the unit strain k is imposed.

    With a `pattern` D the medium is a(x) D, and one solve stands for all: a is then the only entry.
    """

    flux: Array  # (fluxes, strains, *sites)
    strain: Array | None  # (strains, strains, *sites), if it was asked for
    samples: Samples
    pattern: Array | None = None


@dataclass(frozen=True)
class WeakTerm:
    """A term of the macro operator: outer div(inner grad u), in weak form.

    For a vector, grad u lists the gradient of one component after the other.
    """

    outer: Array  # at the nodes
    inner: Samples  # in the cells, or constant


class Equation(ABC):
    """A wave equation. There is one instance of each, and it holds no state.

    One for a vector has only static micro problems, and so lacks the methods that waves need.
    """

    name: str
    is_vector = False  # whether u is a vector
    tensor_name = "A"  # what users call the coefficient
    has_micro_waves = True  # whether its micro problems can be wave problems, and not only static
    needs_multiaxial_pml = False  # whether a PML is stable only if it damps along the side too
    has_density: bool
    A_in_cells: bool  # whether A stands between two derivatives, and so belongs to cells, not nodes
    flux_oscillates: bool  # whether the flux still varies in space once it is averaged in time
    minimises_energy: bool  # whether its limit does, so that it has bounds and allows voids
    arrays_per_entry: int  # of A, that a micro solve holds

    def components(self, dim: int) -> int:
        """The number of components of u in `dim` dimensions."""
        return 1

    def matrix_size(self, dim: int) -> int:
        """The number m of rows of A in `dim` dimensions."""
        return dim

    def weights(self, size: int) -> Array:
        """The entries of an A with that many rows, over those that users give and get."""
        return np.ones((size, size))

    def turning(self, frame: Array) -> Array:
        """The matrices (..., m, m) that take A's vectors to the axes in the rows of the frame."""
        return frame

    # Strains

    @abstractmethod
    def strain_count(self, dim: int) -> int:
        """The number of entries of a strain in `dim` dimensions."""

    def derivative_shape(self, dim: int) -> tuple[int, ...]:
        """The shape in which users give and get a strain in `dim` dimensions."""
        raise NotImplementedError

    def as_strain(self, derivative: Array) -> Array:
        """The strain of a function that has this derivative."""
        raise NotImplementedError

    def as_derivatives(self, strains: Array, dim: int) -> Array:
        """The reverse of `as_strain`, for `strains` (n, entries) in `dim` dimensions."""
        raise NotImplementedError

    def polynomial(self, derivative: Array, x: Array) -> Array:
        """û at the points x (n, d): the simplest function that has this derivative."""
        raise NotImplementedError

    def strain(self, u: Array, on: Derivatives, dim: int) -> dict[int, Array]:
        """The entries of the strain of u that can be non-zero `on` a grid in `dim` dimensions."""
        raise NotImplementedError

    # The micro problem

    def load(self, A: Samples, k: int, on: Balance) -> Array | None:
        """L û `on` a grid with the medium A, for the unit strain k; None if that is zero."""
        raise NotImplementedError

    @abstractmethod
    def flux(self, A: Samples, strain: Sequence[Array] | Array) -> list[Array]:
        """The entries of the flux, which is linear in A and in the strain."""

    @abstractmethod
    def tensor(self, flux: Array, dim: int) -> Array:
        """The A (n, m, m) whose `flux` for the unit strains is (n, fluxes, strains) in `dim` D."""

    def respond_in_full(self, model: MicroModel, dim: int) -> Response:
        """Solve the micro problem, (2.3) or (3.2) of the paper, for every unit strain.

        `model` is the box, and `dim` the dimension of the space that it lies in.
        """
        count = self.strain_count(dim)
        strain = np.zeros((count, count, *model.shape))
        for k in range(count):
            strain[k, k] = 1.0
            load = self.load(model.A, k, model)
            if load is None:
                continue
            w = model.displacement(load)
            for m, entry in self.strain(w, model, dim).items():
                strain[m, k] += entry
        return Response(np.array(self.flux(model.A, strain)), strain, model.A)

    def respond(self, model: MicroModel, dim: int, with_strain: bool) -> Response:
        """As much of `respond_in_full` as the tensor takes, `with_strain` if it needs that too."""
        return self.respond_in_full(model, dim)

    def step_cost(self, axes: int, scalar: bool, cell_means: bool) -> float:
        """The cost of a node and step of a micro solve, where u_tt = a Δu costs one.

        The box has that many `axes`. `scalar` says that A = a(x) D, and `cell_means` that A is a
        mean over each cell, which makes it a full matrix.
        """
        raise NotImplementedError

    # Media of the form a(x) D, which `scalar` stands for below

    def scalar_pattern(self, A: Samples) -> Array | None:
        """D, if A = a(x) D and the operator is then a(x) times a constant one."""
        return None

    @abstractmethod
    def is_symmetric(self, scalar: bool) -> bool:
        """Whether the operator is symmetric in some inner product, so that nothing can grow."""

    @abstractmethod
    def has_harmonic_limit(self, scalar: bool, dim: int) -> bool:
        """Whether the limit in `dim` dimensions is the harmonic mean of a, times D."""

    # Means over a cell in which the medium jumps

    @abstractmethod
    def hidden_mass(self, trace: Array) -> Array:
        """The mass, beside the density, that a point has because its A has this trace."""

    def compliance_count(self, dim: int) -> int:
        """How many of the `layer_terms` in `dim` dimensions, from the first on, are compliances."""
        return 1

    @abstractmethod
    def layer_terms(self, A: Samples, normal: int) -> list[Array]:
        """Functions of A whose plain means give the limit of layers across the axis `normal`."""

    @abstractmethod
    def layer_limit(self, means: Array, dim: int) -> Array:
        """That limit (..., m, m) in `dim` dimensions, from the `means` of those functions."""

    @abstractmethod
    def cell_mean(
        self, samples: Iterable[Samples], offsets: Array, shape: tuple[int, ...]
    ) -> Samples:
        """One medium for each cell of an array of that `shape`, which is exact for layers.

        The `samples` are taken at the `offsets` (n, d) from the centres, in units of a cell.
        """

    # The macro problem

    @abstractmethod
    def terms(self, A: Samples, comm: "MPI.Comm") -> list[WeakTerm]:
        """Those of the operator for the medium A at its sites. Collective over `comm`."""

    def weak_form(
        self, A: Samples, stiffness: Callable[[Array], "csr_array"], comm: "MPI.Comm", dim: int
    ) -> list[list["csr_array"]]:
        """This rank's rows of the operator, before the mass divides it. Collective over `comm`.

        A is given at its sites in `dim` dimensions, and there is a block for each two components.
        `stiffness(B)` assembles minus the integrals of B grad u . grad v.
        """
        terms = self.terms(A, comm)

        def block(rows: slice, columns: slice) -> "csr_array":
            matrices = []
            for term in terms:
                shape = np.broadcast_shapes(*map(np.shape, term.inner.entries.values()))
                matrix = stiffness(term.inner.matrices(shape)[..., rows, columns])
                outer = term.outer * np.ones(matrix.shape[0])
                matrix.data *= np.repeat(outer, np.diff(matrix.indptr))
                matrices.append(matrix)
            return sum(matrices[1:], matrices[0])

        gradients = [slice(k * dim, (k + 1) * dim) for k in range(self.components(dim))]
        return [[block(rows, columns) for columns in gradients] for rows in gradients]

    def axis_factors(self, entry: Array, density: Array) -> tuple[Array, Array]:
        """(inner, outer), for which the term of a diagonal `entry` of A is outer (inner u')'."""
        raise NotImplementedError

    def moduli(self, A: Samples) -> list[Array]:
        """The density times the squared speeds of some waves in the medium A, by axis at first."""
        return [A[axis, axis] for axis in range(A.size)]

    def speed(self, A: Samples, axis: int) -> Array:
        """That of the fastest waves along the axis in the medium A."""
        return np.sqrt(A[axis, axis] / A.density)

    def lowest_speed(self, A: Samples) -> Array:
        """About the lowest of any wave in the medium A."""
        return np.sqrt(reduce(np.minimum, self.moduli(A)) / A.density)

    def lowest_speed_along(self, A: Samples, axis: int) -> Array:
        """The speed of the slowest waves along the axis in the medium A, or an estimate of it."""
        return self.speed(A, axis)

    def impedance(self, A: Array, density: Array, normals: Array) -> Array:
        """The integrals of sqrt(density n . A n) phi, from those of n n^T phi: the `normals`.

        They are matrices (nodes, components, components).
        """
        area = np.einsum("nii->n", normals)
        return np.sqrt(density * np.einsum("nij,nij->n", A, normals) * area)[:, None, None]


def running_means[Key](rows: Iterable[dict[Key, Array]], count: int) -> dict[Key, Array]:
    """The mean for each key over `count` rows, of which only one is held at a time."""
    means: dict[Key, Array] = {}
    for row in rows:
        for key, term in row.items():
            means[key] = means.get(key, 0.0) + term / count
    return means
