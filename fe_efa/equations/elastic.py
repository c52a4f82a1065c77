"""density u_tt = div(C : sym grad u) + f, in plane strain and in 3D.

Strains and stresses are lists in Voigt's order, with Mandel's weights: the shear entries of both
are sqrt(2) times those of the tensor. A is then a symmetric matrix whose eigenvalues are C's own.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from functools import cache, reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from fe_efa.equations.equation import Equation, WeakTerm, running_means
from fe_efa.equations.samples import Pair, Samples, pairs, symmetric_matrices
from fe_efa.support.arrays import Array, cofactors

if TYPE_CHECKING:
    from mpi4py import MPI

VOIGT: dict[int, list[Pair]] = {
    2: [(0, 0), (1, 1), (0, 1)],
    3: [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)],
}


def voigt_index(i: int, j: int, dim: int) -> int:
    """The index of the tensor entry (i, j) in Voigt's order, in `dim` dimensions."""
    return VOIGT[dim].index((min(i, j), max(i, j)))


@cache
def unit_strains(dim: int) -> Array:
    """The strain tensors (m, d, d) that are the unit vectors in Mandel's notation."""
    units = np.zeros((len(VOIGT[dim]), dim, dim))
    for k, (i, j) in enumerate(VOIGT[dim]):
        units[k, i, j] = units[k, j, i] = 1.0 if i == j else math.sqrt(0.5)
    return units


def strain_matrix(gradients: Array) -> Array:
    """The matrices N (..., m, d) for which N u is the strain of phi u, for a constant vector u.

    `gradients` (..., d) are those of the scalar functions phi.
    """
    return np.einsum("kij,...j->...ki", unit_strains(gradients.shape[-1]), gradients)


def christoffel(A: Array, directions: Array) -> Array:
    """The Christoffel matrices n . C . n (..., d, d), whose eigenvalues are density * speed².

    A (..., m, m) is the stiffness C in Mandel's notation.
    """
    N = strain_matrix(directions)
    return N.mT @ A @ N


def dimension_of(size: int) -> int:
    """The dimension of the space in which an elastic A has `size` rows."""
    return 2 if size == 3 else 3


class Elastic(Equation):
    """The elastic wave equation. `Equation` describes the methods."""

    name = "elastic"
    tensor_name = "C"
    has_micro_waves = False
    needs_multiaxial_pml = True
    has_density = True
    A_in_cells = True
    flux_oscillates = True
    minimises_energy = True
    is_vector = True
    arrays_per_entry = 26

    def components(self, dim: int) -> int:
        return dim

    def matrix_size(self, dim: int) -> int:
        return dim * (dim + 1) // 2

    def weights(self, size: int) -> Array:
        weights = np.where(np.arange(size) < dimension_of(size), 1.0, math.sqrt(2))
        return np.outer(weights, weights)

    def rotation(self, frame: Array) -> Array:
        units = unit_strains(frame.shape[-1])
        turned = frame[..., None, :, :] @ units @ frame.mT[..., None, :, :]
        return np.einsum("kij,...nij->...kn", units, turned)

    def strain_count(self, dim: int) -> int:
        return self.matrix_size(dim)

    def flux(self, A: Samples, strain: Sequence[Array] | Array) -> list[Array]:
        rows = range(A.size)
        return [reduce(np.add, (A[i, j] * strain[j] for j in rows if (i, j) in A)) for i in rows]

    def tensor(self, flux: Array, dim: int) -> Array:
        return (flux + flux.mT) / 2

    def is_symmetric(self, scalar: bool) -> bool:
        return True

    def has_harmonic_limit(self, scalar: bool, dim: int) -> bool:
        return False

    def implicit_mass(self, trace: Array) -> Array:
        return np.ones_like(trace)

    def compliance_count(self, dim: int) -> int:
        return len(pairs(dim))

    def layer_terms(self, A: Samples, normal: int) -> list[Array]:
        """The terms of Backus averaging: the traction and the in-plane strain are constant."""
        dim = dimension_of(A.size)
        axes = [normal, *(axis for axis in range(dim) if axis != normal)]
        across = [voigt_index(normal, axis, dim) for axis in axes]
        within = [k for k in range(A.size) if k not in across]
        compliance = _inverse([[A[i, j] for j in across] for i in across])
        slopes: list[list[Array]] = []
        for i in range(A.size):
            row = [_dot([A[i, k] for k in across], column) for column in compliance]
            slopes.append(row if i in within else [np.array(1.0 * (i == k)) for k in across])
        along = [
            A[i, j] - _dot(slopes[i], [A[k, j] for k in across])
            if i in within and j in within
            else np.zeros(())
            for i, j in pairs(A.size)
        ]
        return [*(compliance[i][j] for i, j in pairs(dim)), *itertools.chain(*slopes), *along]

    def laminate_tensor(self, means: Array, dim: int) -> Array:
        size = self.matrix_size(dim)
        count = self.compliance_count(dim)
        last = np.moveaxis(means, 0, -1)
        compliance, slopes, along = np.split(last, [count, count + size * dim], axis=-1)
        slopes = slopes.reshape(*slopes.shape[:-1], size, dim)
        compliance = symmetric_matrices(compliance, dim)
        unit = compliance[..., :1, :1]
        adjugate = cofactors(compliance / unit)
        determinant = (adjugate[..., :1, :] * compliance[..., :1, :]).sum(axis=-1, keepdims=True)
        return symmetric_matrices(along, size) + slopes @ (adjugate / determinant) @ slopes.mT

    def cell_mean(
        self, samples: Iterable[Samples], offsets: Array, shape: tuple[int, ...]
    ) -> Samples:
        """Each cell as a laminate, layered across the axis along which A changes most."""
        dim = offsets.shape[1]
        axes = np.flatnonzero(offsets.any(axis=0)).tolist() or [0]

        def terms(A: Samples, offset: Array) -> dict[Any, Array]:
            row: dict[Any, Array] = {"density": A.density}
            for axis in axes:
                row[axis] = np.log(A.trace) * offset[axis]
                row |= {(axis, k): term for k, term in enumerate(self.layer_terms(A, axis))}
            return row

        means = running_means(map(terms, samples, offsets), len(offsets))
        steepest = np.argmax([np.abs(np.broadcast_to(means[k], shape)) for k in axes], axis=0)
        count = sum(isinstance(key, tuple) for key in means) // len(axes)
        chosen = [np.choose(steepest, [means[axis, k] for axis in axes]) for k in range(count)]
        limit = self.laminate_tensor(np.array(chosen), dim)
        return Samples.from_matrices(limit, np.asarray(means["density"]))

    def terms(self, A: Samples, comm: "MPI.Comm") -> list[WeakTerm]:
        """A single term, whose matrix has C_ijkl in the row i d + j and the column k d + l."""
        dim = dimension_of(A.size)
        weights = self.weights(A.size)
        # So that entries that share an array in A share one in the result.
        plain: dict[tuple[int, float], Array] = {}
        entries = {}
        for row, column in pairs(dim * dim):
            place = (voigt_index(*divmod(row, dim), dim), voigt_index(*divmod(column, dim), dim))
            if place in A:
                key = (id(A[place]), float(weights[place]))
                if key not in plain:
                    plain[key] = A[place] if key[1] == 1 else A[place] / key[1]
                entries[row, column] = plain[key]
        return [WeakTerm(np.ones(()), Samples(dim * dim, entries, np.ones(())))]

    def moduli(self, A: Samples) -> list[Array]:
        """The moduli of P and S waves along the axes, and of S waves along the diagonals."""
        dim = dimension_of(A.size)
        found = [A[k, k] for k in range(dim)] + [A[k, k] / 2 for k in range(dim, A.size)]
        between = itertools.combinations(range(dim), 2)
        return found + [(A[i, i] + A[j, j] - 2 * A[i, j]) / 4 for i, j in between]

    def lowest_speed_along(self, A: Samples, axis: int) -> Array:
        """The lowest speed in any direction stands in for that of shear waves along the axis."""
        return self.lowest_speed(A)

    def impedance(self, A: Array, density: Array, normals: Array) -> Array:
        """Lysmer and Kuhlemeyer's impedance, which absorbs any wave at normal incidence."""
        areas, directions = np.linalg.eigh(normals)
        values, vectors = np.linalg.eigh(christoffel(A[:, None], directions.mT))
        sizes = np.sqrt(density[:, None, None] * values) * np.maximum(areas, 0.0)[..., None]
        return (vectors * sizes[..., None, :] @ vectors.mT).sum(axis=1)


def _dot(first: list[Array], second: list[Array]) -> Array:
    return reduce(np.add, map(np.multiply, first, second))


def _inverse(matrix: list[list[Array]]) -> list[list[Array]]:
    """The inverse of a small matrix of arrays, by Gauss-Jordan elimination; not finite in voids."""
    rows = [list(row) for row in matrix]
    for k in range(len(rows)):
        pivot = 1 / rows[k][k]
        rows[k] = [pivot if j == k else entry * pivot for j, entry in enumerate(rows[k])]
        for i in set(range(len(rows))) - {k}:
            factor = rows[i][k]
            rows[i][k] = np.zeros(())
            if factor.any():
                rows[i] = [entry - factor * above for entry, above in zip(rows[i], rows[k])]
    return rows


ELASTIC = Elastic()


def voigt_stiffness(A: Array, is_elastic: bool) -> Array:
    """The stiffness C in Voigt's notation, from A (..., m, m) in Mandel's.

    It serves the attribute `C` of results, and so raises AttributeError unless `is_elastic`.
    """
    if not is_elastic:
        raise AttributeError("only an elastic medium has C; this one has A")
    return A / ELASTIC.weights(A.shape[-1])
