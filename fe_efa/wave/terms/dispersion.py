"""The fourth-order term of a dispersive medium, in a form that is explicit and stable.

For u_tt = L u + R u with R = D::∇⁴, short waves would grow. So R stands between two filters F,
polynomials in L that leave long waves alone and keep F R F below a part of -L for all others.

Where D::kkkk = beta (A:kk)², as in 1D and for A = a(x) P, it is R = L beta L. Otherwise it is the
sum of S_ij density D_ijkl S_kl over the density, with the second derivatives S.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from fe_efa.equations import NONDIVERGENCE
from fe_efa.equations.samples import Samples, by_pairs, pairs, unit_matrix
from fe_efa.jit.program import Operation
from fe_efa.jit.storage import Blend
from fe_efa.jit.vectors import combine, move, multiply
from fe_efa.model.media.effective import slowing
from fe_efa.space.discretisation import Discretisation, MeshMedium, Operator
from fe_efa.support.arrays import Array, Coordinates
from fe_efa.wave.scheme import Stage, Term

_RADIUS_MARGIN = 1.02  # an upper bound on the spectral radius over Lanczos's estimate of it
# The fraction of -L that F R F may reach. The shortened step of order 4 is stable up to a half.
_LARGEST_FRACTION = 0.4
_NEGLIGIBLE = 1e-6  # entries of D below this fraction of the largest are dropped
_APPLY = Blend(0, 0, 1)


@dataclass(frozen=True)
class _Constant:
    """A matrix that is the same everywhere, as a medium in non-divergence form."""

    matrix: Array
    equation = NONDIVERGENCE

    def sample(self, x: Coordinates) -> Samples:
        return Samples.constant(self.matrix)


@dataclass(frozen=True)
class Dispersion:
    """R u = scale sum B_m (C_mn B_n u), for some operators B and nodal coefficients C."""

    operator: Operator  # L
    radius: float  # the spectral radius of L
    degree: int  # the degree of the filter F
    operators: Sequence[Operator]  # the operators B_m
    coefficients: dict[tuple[int, int], Array]  # C_mn for m <= n, as vectors of the operator
    scale: Array | None  # a vector of the operator; None stands for one

    @classmethod
    def of(
        cls,
        space: Discretisation,
        medium: MeshMedium,
        operator: Operator,
        free: Array,
        limit: float,
        D: Array,
    ) -> "Dispersion":
        """The term R for the tensors D (nodes, d, d, d, d) in the medium on the space. Collective.

        `operator` is L on the `free` nodes, and `limit` is the longest stable step of leap-frog for
        L.
        """
        values = medium.nodal.at(np.arange(len(D)))
        beta = slowing(values, D)
        radius = _RADIUS_MARGIN * 4 / limit**2
        largest = space.comm.allreduce(beta.max(initial=0.0), MPI.MAX)
        degree = max(math.ceil((math.sqrt(radius * largest / _LARGEST_FRACTION) - 1) / 2), 0)

        def vector(nodal: Array) -> Array:
            return operator.storage.holding(nodal.reshape(space.shape), operator.dtype)

        dim = len(space.bounds)
        if dim == 1 or not medium.equation.A_in_cells:
            return cls(operator, radius, degree, [operator], {(0, 0): vector(beta)}, None)
        # The coefficients are in units of the mesh, to stay within the range of single precision.
        unit = space.spacing**2
        heaviest = space.comm.allreduce(values.density.max(initial=0.0), MPI.MAX)
        weighted = by_pairs(D) * (values.density / heaviest / unit**2)[:, None, None]
        sizes = np.abs(weighted).max(axis=0, initial=0.0)
        space.comm.Allreduce(MPI.IN_PLACE, sizes, MPI.MAX)
        matters = sizes > _NEGLIGIBLE * sizes.max()
        used = np.flatnonzero(matters.any(axis=0))
        seconds = [_Constant(unit * unit_matrix(dim, *pairs(dim)[m])) for m in used]
        media = (space.sample({"default": second}) for second in seconds)
        operators = [space.operator(each, free, operator.dtype) for each in media]
        coefficients = {
            (m, n): vector(weighted[:, used[m], used[n]])
            for m, n in pairs(len(used))
            if matters[used[m], used[n]]
        }
        return cls(
            operator, radius, degree, operators, coefficients, vector(heaviest / values.density)
        )


class DispersiveTerm(Term):
    """The term F R F u, for one shot. It is small, so the predictor of order 4 leaves it out."""

    def __init__(self, dispersion: Dispersion) -> None:
        self._dispersion = dispersion
        self._operator = dispersion.operator

    def operations(self, stage: Stage) -> list[Operation]:
        if not stage.is_last:
            return []
        first, filtered = self._filtered(stage.source)
        second, fourth = self._fourth_derivatives(filtered)
        third, result = self._filtered(fourth)
        return [*first, *second, *third, combine(stage.target, 1, result, stage.factor)]

    def _new(self) -> Array:
        return self._operator.storage.new(self._operator.dtype)

    def _filtered(self, u: Array) -> tuple[list[Operation], Array]:
        """The operations that compute F u, and the vector that then holds it.

        F = W_n(1 + 2 L / radius) / (2 n + 1), with Chebyshev's polynomial W_n of the fourth kind.
        """
        degree = self._dispersion.degree
        if not degree:
            return [], u
        before = self._new()
        now = self._new()
        weight = 1 / (2 * degree + 1)
        operations: list[Operation] = [combine(before, 0, u, -weight), combine(now, 0, u, weight)]
        for _ in range(degree):
            blend = Blend(2, -1, 4 / self._dispersion.radius)
            operations += self._operator.apply(before, now, now, blend)
            operations += self._operator.halo.refresh(before)
            before, now = now, before
        return operations, now

    def _fourth_derivatives(self, u: Array) -> tuple[list[Operation], Array]:
        """The operations that compute R u, and the vector that then holds it."""
        dispersion = self._dispersion
        operations: list[Operation] = []
        seconds = [self._new() for _ in dispersion.operators]
        for operator, second in zip(dispersion.operators, seconds):
            operations += self._applied(operator, second, u, keep=0)
        moment = self._new()
        total = self._new()
        for m, operator in enumerate(dispersion.operators):
            keep = 0
            for n, second in enumerate(seconds):
                if (factors := dispersion.coefficients.get((min(m, n), max(m, n)))) is not None:
                    operations.append(multiply(moment, keep, factors, second))
                    keep = 1
            operations += self._operator.halo.refresh(moment)
            operations += self._applied(operator, total, moment, keep=min(m, 1))
        if dispersion.scale is not None:
            operations.append(multiply(total, 0, dispersion.scale, total))
        return operations + self._operator.halo.refresh(total), total

    def _applied(self, other: Operator, target: Array, source: Array, keep: int) -> list[Operation]:
        """target = keep * target + `other` applied to the source, whose ghosts must be fresh."""
        ours = self._operator.storage
        if other.halo is self._operator.halo:
            return other.apply(target, source, source, Blend(0, keep, 1))
        nodes = np.arange(math.prod(ours.shape))
        here = ours.places(nodes)
        there = other.storage.places(nodes)
        given, applied = (other.storage.new(other.dtype) for _ in range(2))
        return [
            move(given, there, source, here),
            *other.halo.refresh(given),
            *other.apply(applied, given, given, _APPLY),
            move(target, here, applied, there, keep),
        ]
