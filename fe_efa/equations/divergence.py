"""density u_tt = div(A grad u) + f, the paper's equation (1.6) with a density.

The strain is the gradient, and the flux is the vector A grad u.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from fe_efa.equations.equation import Balance, Derivatives, Equation, WeakTerm, running_means
from fe_efa.equations.samples import Samples, pairs
from fe_efa.support.arrays import Array

if TYPE_CHECKING:
    from mpi4py import MPI


class Divergence(Equation):
    """The scalar wave equation in divergence form. `Equation` describes the methods."""

    name = "divergence"
    has_density = True
    A_in_cells = True
    flux_oscillates = True
    minimises_energy = True
    arrays_per_entry = 6

    def strain_count(self, dim: int) -> int:
        return dim

    def derivative_shape(self, dim: int) -> tuple[int, ...]:
        return (dim,)

    def as_strain(self, derivative: Array) -> Array:
        return derivative

    def as_derivatives(self, strains: Array, dim: int) -> Array:
        return strains

    def polynomial(self, derivative: Array, x: Array) -> Array:
        return x @ derivative

    def strain(self, u: Array, on: Derivatives, dim: int) -> dict[int, Array]:
        return {axis: on.first(u, axis) for axis in on.axes}

    def load(self, A: Samples, k: int, on: Balance) -> Array | None:
        terms = [on.divergence(A[axis, k], axis) for axis in on.axes if (axis, k) in A]
        return reduce(np.add, terms) if terms else None

    def flux(self, A: Samples, strain: Sequence[Array] | Array) -> list[Array]:
        rows = range(A.size)
        return [reduce(np.add, (A[i, j] * strain[j] for j in rows if (i, j) in A)) for i in rows]

    def tensor(self, flux: Array, dim: int) -> Array:
        return (flux + flux.mT) / 2

    def step_cost(self, axes: int, scalar: bool, cell_means: bool) -> float:
        """One solve per axis, each at twice the cost; a full A needs a flux at every corner."""
        return 2 * axes * (2**axes if cell_means else 1)

    def is_symmetric(self, scalar: bool) -> bool:
        return True

    def has_harmonic_limit(self, scalar: bool, dim: int) -> bool:
        return dim == 1

    def implicit_mass(self, trace: Array) -> Array:
        return np.ones_like(trace)

    def layer_terms(self, A: Samples, normal: int) -> list[Array]:
        """The terms of Backus averaging: the normal flux and tangential gradient are constant."""
        across = A[normal, normal]
        slopes = [A[i, normal] / across for i in range(A.size)]
        along = [A[i, j] - slopes[i] * A[j, normal] for i, j in pairs(A.size)]
        return [1 / across, *slopes, *along]

    def laminate_tensor(self, means: Array, dim: int) -> Array:
        compliance = means[0]
        slopes = means[1 : 1 + dim]
        A = np.empty((*compliance.shape, dim, dim))
        for (i, j), along in zip(pairs(dim), means[1 + dim :]):
            A[..., i, j] = A[..., j, i] = along + slopes[i] * slopes[j] / compliance
        return A

    def cell_mean(
        self, samples: Iterable[Samples], offsets: Array, shape: tuple[int, ...]
    ) -> Samples:
        """Each cell as a laminate: the arithmetic mean along the layers, the harmonic across."""
        dim = offsets.shape[1]
        axes = np.flatnonzero(offsets.any(axis=0)).tolist()

        def terms(A: Samples, offset: Array) -> dict[Any, Array]:
            moments = {axis: A.trace * offset[axis] for axis in axes}
            return {**A.entries, **moments, "density": A.density, "compliance": 1 / A.trace}

        means = running_means(map(terms, samples, offsets), len(offsets))
        entries = {ij: means[ij] for ij in pairs(dim) if ij in means}
        mean = Samples(dim, entries, np.asarray(means["density"]))

        # The layers' normal is the first moment of the trace. Where that is zero, any will do.
        normal = np.zeros((*shape, dim))
        for axis in axes:
            normal[..., axis] = means[axis] / mean.trace
        normal[np.abs(normal).max(axis=-1) < 1e-12, min(axes, default=0)] = 1.0

        arithmetic = mean.matrices(shape)
        flux = np.einsum("...ij,...j->...i", arithmetic, normal)
        harmonic_share = 1 / (means["compliance"] * mean.trace)
        loss = (1 - harmonic_share) / (flux * normal).sum(axis=-1)
        laminate = arithmetic - loss[..., None, None] * flux[..., :, None] * flux[..., None, :]
        return Samples.from_matrices(laminate, mean.density)

    def terms(self, A: Samples, comm: "MPI.Comm") -> list[WeakTerm]:
        return [WeakTerm(np.ones(()), A)]

    def axis_factors(self, entry: Array, density: Array) -> tuple[Array, Array]:
        return entry, 1 / density


DIVERGENCE = Divergence()
