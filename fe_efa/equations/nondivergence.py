"""u_tt = A:D²u + f, the paper's equation (1.1).

The strain lists the factors of the distinct entries of A in A:D²u: u_xx, 2 u_xy, u_yy. The flux is
the one number A:D²u, which is also the acceleration.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from fe_efa.equations.equation import (
    Balance,
    Derivatives,
    Equation,
    MicroModel,
    Response,
    WeakTerm,
    running_means,
)
from fe_efa.equations.samples import (
    Samples,
    common_pattern,
    multiplicity,
    pairs,
    symmetric_matrices,
    unit_matrix,
)
from fe_efa.support.arrays import Array

if TYPE_CHECKING:
    from mpi4py import MPI


class NonDivergence(Equation):
    """The scalar wave equation in non-divergence form. `Equation` describes the methods."""

    name = "nondivergence"
    has_density = False
    A_in_cells = False
    flux_oscillates = False
    minimises_energy = False
    arrays_per_entry = 2

    def strain_count(self, dim: int) -> int:
        return len(pairs(dim))

    def derivative_shape(self, dim: int) -> tuple[int, ...]:
        return (dim, dim)

    def as_strain(self, derivative: Array) -> Array:
        dim = len(derivative)
        return np.array([(unit_matrix(dim, i, j) * derivative).sum() for i, j in pairs(dim)])

    def as_derivatives(self, strains: Array, dim: int) -> Array:
        return symmetric_matrices(strains / [multiplicity(i, j) for i, j in pairs(dim)], dim)

    def polynomial(self, derivative: Array, x: Array) -> Array:
        return np.einsum("ni,ij,nj->n", x, derivative, x) / 2

    def strain(self, u: Array, on: Derivatives, dim: int) -> dict[int, Array]:
        return {
            m: multiplicity(i, j) * on.second(u, i, j)
            for m, (i, j) in enumerate(pairs(dim))
            if i in on.axes and j in on.axes
        }

    def load(self, A: Samples, k: int, on: Balance) -> Array | None:
        return A.entries.get(pairs(A.size)[k])

    def flux(self, A: Samples, strain: Sequence[Array] | Array) -> list[Array]:
        terms = (A[ij] * strain[m] for m, ij in enumerate(pairs(A.size)) if ij in A)
        return [reduce(np.add, terms)]

    def tensor(self, flux: Array, dim: int) -> Array:
        return symmetric_matrices(flux[:, 0], dim)

    def respond(self, model: MicroModel, dim: int, with_strain: bool) -> Response:
        """The flux equals the acceleration, so the response needs no derivative of w."""
        A = model.A
        if A.pattern is not None:
            flux = model.acceleration(A[0, 0])[None, None]
            return Response(flux, flux / A[0, 0] if with_strain else None, A, A.pattern)
        if with_strain:
            return self.respond_in_full(model, dim)
        flux = np.zeros((1, self.strain_count(dim), *model.shape))
        for k, ij in enumerate(pairs(dim)):
            if ij in A:
                flux[0, k] = model.acceleration(A[ij])
        return Response(flux, None, A)

    def step_cost(self, axes: int, scalar: bool, cell_means: bool) -> float:
        return 1 if scalar else axes

    def scalar_pattern(self, A: Samples) -> Array | None:
        return A.pattern

    def is_symmetric(self, scalar: bool) -> bool:
        return scalar

    def has_harmonic_limit(self, scalar: bool, dim: int) -> bool:
        return scalar

    def implicit_mass(self, trace: Array) -> Array:
        """1 / trace, since u_tt = a D:D²u is the same as (1 / a) u_tt = div(D grad u)."""
        return 1 / trace

    def layer_terms(self, A: Samples, normal: int) -> list[Array]:
        """1 / A_nn, which is the invariant measure of a laminate, and the entries of A times it."""
        across = A[normal, normal]
        return [1 / across, *(A[ij] / across for ij in pairs(A.size))]

    def laminate_tensor(self, means: Array, dim: int) -> Array:
        return symmetric_matrices(np.moveaxis(means[1:] / means[0], 0, -1), dim)

    def cell_mean(
        self, samples: Iterable[Samples], offsets: Array, shape: tuple[int, ...]
    ) -> Samples:
        """The mean of A over each cell, weighted by the implicit mass."""

        def terms(A: Samples) -> dict[Any, Array]:
            mass = self.implicit_mass(A.trace)
            return {**A.map(lambda a: mass * a).entries, "mass": mass}

        dim = offsets.shape[1]
        means = running_means(map(terms, samples), len(offsets))
        entries = {ij: means[ij] / means["mass"] for ij in pairs(dim) if ij in means}
        return Samples(dim, entries, np.ones(()))

    def terms(self, A: Samples, comm: "MPI.Comm") -> list[WeakTerm]:
        """One term for each entry of A and its second derivative, or one in all if A = a(x) D."""
        if (pattern := common_pattern(A, comm)) is not None:
            return [WeakTerm(A[0, 0], Samples.constant(pattern))]
        used = sorted(set().union(*comm.allgather(list(A.entries))))
        return [WeakTerm(A[ij], Samples.constant(unit_matrix(A.size, *ij))) for ij in used]

    def axis_factors(self, entry: Array, density: Array) -> tuple[Array, Array]:
        return np.ones(()), entry


NONDIVERGENCE = NonDivergence()
