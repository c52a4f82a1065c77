"""The interface that every equation implements, and the micro problem written in its terms.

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
    """The derivatives that a grid offers. u is given at its nodes, and A at quadrature points."""

    @property
    def axes(self) -> tuple[int, ...]:
        """The axes of space along which functions vary."""

    def first(self, u: Array, axis: int) -> Array:
        """The derivative of u along the axis, at the quadrature points."""

    def second(self, u: Array, i: int, j: int) -> Array:
        """The second derivative of u along the axes i and j, at the nodes."""


class Balance(Derivatives, Protocol):
    """`Derivatives` with a divergence, which leads from the quadrature points back to the nodes."""

    def divergence(self, flux: Array, axis: int) -> Array:
        """The derivative of a flux along the axis, at the nodes."""


class MicroModel(Balance, Protocol):
    """The fine-scale equation on a micro box. Its solutions start from w = 0 and w_t = 0."""

    @property
    def A(self) -> Samples:
        """The medium at the quadrature points."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of an array over the nodes, or equally over the quadrature points."""

    def displacement(self, load: Array) -> Array:
        """The time average of w under the load."""

    def acceleration(self, load: Array) -> Array:
        """The time average of w_tt under the load."""


@dataclass(frozen=True)
class Response:
    """The time averages flux[i, k] and strain[m, k] in a micro box, under the unit strain k.

    If `pattern` is a matrix D, the medium is A = a(x) D. One solve then serves for all strains, and
    the arrays hold only the response to the scalar a.
    """

    flux: Array  # (fluxes, strains, *quadrature points)
    strain: Array | None  # (strains, strains, *quadrature points), if it was asked for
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
    """A wave equation. Each subclass has one instance, which holds no state.

    The elastic equation has only static micro problems, so it does not implement the methods that
    only micro problems with waves need.
    """

    name: str
    is_vector = False  # whether u is a vector
    tensor_name = "A"  # the name by which users know the coefficient
    has_micro_waves = True  # whether micro problems can be wave problems, and not only static ones
    needs_multiaxial_pml = False  # whether a PML is stable only if it damps along the side too
    has_density: bool  # whether a medium may give a density
    A_in_cells: bool  # whether A stands between two derivatives, and so belongs to cells, not nodes
    flux_oscillates: bool  # whether the flux still varies in space after averaging in time
    # Whether the homogenized tensor minimises an energy, so that it has bounds and allows voids.
    minimises_energy: bool
    arrays_per_entry: int  # the number of arrays that a micro solve holds for each entry of A

    def components(self, dim: int) -> int:
        """The number of components of u in `dim` dimensions."""
        return 1

    def matrix_size(self, dim: int) -> int:
        """The number m of rows of A in `dim` dimensions."""
        return dim

    def weights(self, size: int) -> Array:
        """The entrywise factors (size, size) that turn the matrix that users see into A."""
        return np.ones((size, size))

    def rotation(self, frame: Array) -> Array:
        """The matrices Q (..., m, m) with which Q A Qᵀ is A in rotated coordinates.

        The new axes are the rows of `frame` (..., d, d).
        """
        return frame

    # Strains

    @abstractmethod
    def strain_count(self, dim: int) -> int:
        """The number of entries of a strain in `dim` dimensions."""

    def derivative_shape(self, dim: int) -> tuple[int, ...]:
        """The shape of the gradient or Hessian of u, as which users give and get a strain."""
        raise NotImplementedError

    def as_strain(self, derivative: Array) -> Array:
        """The strain of a function whose gradient or Hessian is `derivative`."""
        raise NotImplementedError

    def as_derivatives(self, strains: Array, dim: int) -> Array:
        """The inverse of `as_strain`, for `strains` (n, entries) in `dim` dimensions."""
        raise NotImplementedError

    def polynomial(self, derivative: Array, x: Array) -> Array:
        """û at the points x (n, d): the monomials whose gradient or Hessian is `derivative`."""
        raise NotImplementedError

    def strain(self, u: Array, on: Derivatives, dim: int) -> dict[int, Array]:
        """The entries of the strain of u, by index, that can be non-zero on the grid `on`."""
        raise NotImplementedError

    # The micro problem

    def load(self, A: Samples, k: int, on: Balance) -> Array | None:
        """The load L û for the unit strain k, in the medium A on the grid `on`; None if zero."""
        raise NotImplementedError

    @abstractmethod
    def flux(self, A: Samples, strain: Sequence[Array] | Array) -> list[Array]:
        """The entries of the flux, which is linear in A and in the strain."""

    @abstractmethod
    def tensor(self, flux: Array, dim: int) -> Array:
        """The tensors A (n, m, m) that give the `flux` (n, fluxes, strains) under unit strains."""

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
        """The part of `respond_in_full` that the effective tensor needs, which may cost less.

        The response includes the strain at least if `with_strain` is set.
        """
        return self.respond_in_full(model, dim)

    def step_cost(self, axes: int, scalar: bool, cell_means: bool) -> float:
        """The cost of a micro solve per node and step, relative to that for u_tt = a Δu.

        `axes` is the number of axes of the box. `scalar` says that A = a(x) D, and `cell_means`
        that A is averaged over each cell, which makes it a full matrix.
        """
        raise NotImplementedError

    # Media of the form A = a(x) D with a constant matrix D; `scalar` says that A has this form

    def scalar_pattern(self, A: Samples) -> Array | None:
        """The matrix D, if A = a(x) D and L is then a(x) times a constant operator; else None."""
        return None

    @abstractmethod
    def is_symmetric(self, scalar: bool) -> bool:
        """Whether the operator is symmetric in some inner product, so that nothing can grow."""

    @abstractmethod
    def has_harmonic_limit(self, scalar: bool, dim: int) -> bool:
        """Whether the homogenized tensor in `dim` dimensions is the harmonic mean of a, times D."""

    # Means over a cell in which the medium jumps

    @abstractmethod
    def implicit_mass(self, trace: Array) -> Array:
        """The implicit mass, up to a constant factor, at points where A has this trace.

        The density times the implicit mass is the weight of u_tt in the equation's divergence form.
        The implicit mass is 1 / a for u_tt = a Δu, and one for equations in divergence form.
        """

    def compliance_count(self, dim: int) -> int:
        """The number of `layer_terms`, from the first on, that are compliances."""
        return 1

    @abstractmethod
    def layer_terms(self, A: Samples, normal: int) -> list[Array]:
        """Functions of A whose arithmetic means determine the homogenized tensor of a laminate.

        The layers lie across the axis `normal`. `laminate_tensor` turns the means into the tensor.
        """

    @abstractmethod
    def laminate_tensor(self, means: Array, dim: int) -> Array:
        """The homogenized tensor (..., m, m) of a laminate, from the means of its `layer_terms`."""

    @abstractmethod
    def cell_mean(
        self, samples: Iterable[Samples], offsets: Array, shape: tuple[int, ...]
    ) -> Samples:
        """An averaged medium for each cell of a grid of that `shape`, exact for layered cells.

        The `samples` are taken at the `offsets` (n, d) from the cells' centres, in units of a cell.
        """

    # The macro problem

    @abstractmethod
    def terms(self, A: Samples, comm: "MPI.Comm") -> list[WeakTerm]:
        """The terms of the macro operator, for A at the quadrature points. Collective."""

    def weak_form(
        self, A: Samples, stiffness: Callable[[Array], "csr_array"], comm: "MPI.Comm", dim: int
    ) -> list[list["csr_array"]]:
        """This rank's rows of the macro operator, before division by the mass. Collective.

        A is given at the quadrature points. The result has a block for each pair of components of
        u. `stiffness(B)` assembles minus the integrals of B grad u . grad v.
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
        """(inner, outer) such that a diagonal `entry` of A adds outer (inner u')' to L u."""
        raise NotImplementedError

    def moduli(self, A: Samples) -> list[Array]:
        """density * speed² for some waves in the medium A, starting with one along each axis."""
        return [A[axis, axis] for axis in range(A.size)]

    def speed(self, A: Samples, axis: int) -> Array:
        """The speed of the fastest waves along the axis in the medium A."""
        return np.sqrt(A[axis, axis] / A.density)

    def lowest_speed(self, A: Samples) -> Array:
        """An estimate of the lowest speed of any wave in the medium A."""
        return np.sqrt(reduce(np.minimum, self.moduli(A)) / A.density)

    def lowest_speed_along(self, A: Samples, axis: int) -> Array:
        """The speed of the slowest waves along the axis in the medium A, or an estimate of it."""
        return self.speed(A, axis)

    def impedance(self, A: Array, density: Array, normals: Array) -> Array:
        """The boundary integrals of sqrt(density n . A n) phi, for each basis function phi.

        `normals` holds the integrals of n nᵀ phi. The result is (nodes, components, components).
        """
        area = np.einsum("nii->n", normals)
        return np.sqrt(density * np.einsum("nij,nij->n", A, normals) * area)[:, None, None]


def running_means[Key](rows: Iterable[dict[Key, Array]], count: int) -> dict[Key, Array]:
    """The mean for each key over `count` rows, holding only one row in memory at a time."""
    means: dict[Key, Array] = {}
    for row in rows:
        for key, term in row.items():
            means[key] = means.get(key, 0.0) + term / count
    return means
