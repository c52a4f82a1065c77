"""The coefficient of any equation at a set of points: a symmetric m by m matrix, and a density."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import TYPE_CHECKING

import numpy as np

from fe_efa.support.arrays import Array, evenly_spread

if TYPE_CHECKING:
    from mpi4py import MPI

Pair = tuple[int, int]
_SAME_RATIO = 1e-13  # ratios of entries that differ by less than this differ by rounding


def pairs(size: int) -> list[Pair]:
    """The indices (i, j), i <= j, of a symmetric matrix."""
    return [(i, j) for i in range(size) for j in range(i, size)]


def by_pairs(tensors: Array) -> Array:
    """Symmetric tensors (..., m, m, m, m) as matrices whose rows and columns are the `pairs`."""
    i, j = np.transpose(pairs(tensors.shape[-1]))
    return tensors[..., i, j, :, :][..., i, j]


def multiplicity(i: int, j: int) -> int:
    """How often the entry (i, j) occurs in a symmetric matrix."""
    return 1 + (i != j)


def unit_matrix(size: int, i: int, j: int) -> Array:
    """The symmetric matrix with ones at (i, j) and (j, i)."""
    E = np.zeros((size, size))
    E[i, j] = E[j, i] = 1.0
    return E


@dataclass(frozen=True)
class Samples:
    """A and the density at a set of points, as arrays that broadcast against each other.

    `entries` holds A_ij for i <= j and leaves out those that are zero. The diagonal entries of an
    isotropic medium are one and the same array.
    """

    size: int  # m, the number of rows of A
    entries: dict[Pair, Array]
    density: Array

    @classmethod
    def from_matrices(cls, A: Array, density: Array) -> "Samples":
        """The samples of symmetric matrices A (..., m, m) and the density at the same points."""
        size = A.shape[-1]
        used = [(i, j) for i, j in pairs(size) if i == j or A[..., i, j].any()]
        return cls(size, {(i, j): A[..., i, j] for i, j in used}, density)

    @classmethod
    def constant(cls, A: Array) -> "Samples":
        """The samples of one symmetric matrix, whose diagonal may have zeros, with density one."""
        entries = {ij: np.asarray(A[ij]) for ij in pairs(len(A)) if A[ij]}
        return cls(len(A), entries, np.ones(()))

    def __getitem__(self, ij: Pair) -> Array:
        return self.entries.get((min(ij), max(ij)), np.zeros(()))

    def __contains__(self, ij: Pair) -> bool:
        return (min(ij), max(ij)) in self.entries

    def matrices(self, shape: tuple[int, ...]) -> Array:
        """A as a full array (*shape, m, m)."""
        A = np.zeros((*shape, self.size, self.size))
        for (i, j), entry in self.entries.items():
            A[..., i, j] = A[..., j, i] = entry
        return A

    def map(self, function: Callable[[Array], Array]) -> "Samples":
        """The samples with a function applied to each distinct array."""
        distinct = {id(a): a for a in self.entries.values()}
        mapped = {key: function(a) for key, a in distinct.items()}
        entries = {ij: mapped[id(a)] for ij, a in self.entries.items()}
        if not self.density.ndim:
            return Samples(self.size, entries, self.density)
        return Samples(self.size, entries, function(self.density))

    def turned(self, frame: Array) -> "Samples":
        """The samples of Q A Qᵀ, for matrices Q = `frame` (..., m, m) from `Equation.rotation`."""
        if self.isotropic:
            return self
        rows = range(self.size)
        used = [(k, n) for k in rows for n in rows if (k, n) in self]
        entries = {
            (i, j): reduce(
                np.add, (frame[..., i, k] * frame[..., j, n] * self[k, n] for k, n in used)
            )
            for i, j in pairs(self.size)
        }
        return replace(self, entries=entries)

    def masked(self, kept: Array) -> "Samples":
        """The samples with voids, where A and the density are zero, wherever `kept` is false."""
        kept = kept & (self.trace > 0)
        return replace(self.map(lambda a: a * kept), density=self.density * kept)

    def filled(self, filler: float) -> "Samples":
        """The samples with A = filler I in the voids."""
        fill = filler * self.void
        if self.isotropic:
            return replace(self.map(lambda a: a + fill), density=self.density)
        diagonal = {(i, i): self[i, i] + fill for i in range(self.size)}
        return replace(self, entries=self.entries | diagonal)

    def softened(self, share: float = 0.1) -> "Samples":
        """The samples with the fraction `share` of the largest A and density in the voids.

        Statistics that divide by A or by the density need this.
        """
        if not self.void.any():
            return self
        filled = self.filled(share * (self.largest or 1.0))
        lightest = share * (self.density.max() or 1.0)
        return replace(filled, density=np.where(self.void, lightest, self.density))

    @cached_property
    def void(self) -> Array:
        """A mask of the points at which A is zero."""
        distinct = {id(a): a for a in self.entries.values()}
        return reduce(np.logical_and, (a == 0 for a in distinct.values()))

    @cached_property
    def isotropic(self) -> bool:
        """Whether A was given as a scalar."""
        first = self[0, 0]
        return len(self.entries) == self.size and all(a is first for a in self.entries.values())

    @cached_property
    def trace(self) -> Array:
        """The trace of A."""
        return reduce(np.add, (self[i, i] for i in range(self.size)))

    @cached_property
    def typical(self) -> float:
        """A typical size of A: the geometric mean of trace / m, which thin layers hardly change."""
        some = self.trace.ravel()[evenly_spread(self.trace.size, 1000)]
        return float(np.exp(np.log(some).mean())) / self.size

    @cached_property
    def largest(self) -> float:
        """An upper bound on the eigenvalues of A: exact up to 2 by 2, and else Gershgorin's."""
        if self.isotropic:
            return float(self[0, 0].max())
        if self.size == 2 and (0, 1) in self:
            gap = np.sqrt((self[0, 0] - self[1, 1]) ** 2 + 4 * self[0, 1] ** 2)
            return float((self.trace + gap).max() / 2)
        rows = ([np.abs(a) for ij, a in self.entries.items() if i in ij] for i in range(self.size))
        return max(float(reduce(np.add, row).max()) for row in rows)

    @cached_property
    def pattern(self) -> Array | None:
        """The constant matrix D for which A = A_00(x) D, or None if there is none."""
        if self.isotropic:
            return np.eye(self.size)
        if (0, 0) not in self or not self[0, 0].flat[0]:
            return None
        D = np.zeros((self.size, self.size))
        a = self[0, 0]
        for (i, j), entry in self.entries.items():
            D[i, j] = D[j, i] = entry.flat[0] / a.flat[0]
            # The last value alone rules out most media, at no cost.
            if abs(entry.flat[-1] / a.flat[-1] - D[i, j]) > _SAME_RATIO:
                return None
            if (i, j) != (0, 0) and np.abs(entry / a - D[i, j]).max() > _SAME_RATIO:
                return None
        return D

    def smallest_eigenvalue(self, shape: tuple[int, ...]) -> Array:
        """The smallest eigenvalue of A at each point, as an array that broadcasts to `shape`."""
        if self.pattern is None:
            return np.linalg.eigvalsh(self.matrices(shape))[..., 0]
        return np.linalg.eigvalsh(self.pattern)[0] * self[0, 0]

    def positive(self) -> Array:
        """A mask of the points at which A is finite and positive definite.

        It tests the pivots of Gaussian elimination, since minors would overflow in extreme units.
        """
        if self.isotropic:
            return is_positive(self[0, 0])
        rest = dict(self.entries)
        good = np.ones((), dtype=bool)
        with np.errstate(all="ignore"):
            for k in range(self.size):
                pivot = rest[k, k]
                good = good & is_positive(pivot)
                for i, j in pairs(self.size):
                    if i > k and (k, i) in rest and (k, j) in rest:
                        rest[i, j] = rest.get((i, j), 0.0) - rest[k, i] / pivot * rest[k, j]
        return good


def is_positive(values: Array) -> Array:
    """A mask of the values that are finite and above zero."""
    return (values > 0) & (values < np.inf)


def common_pattern(A: Samples, comm: "MPI.Comm") -> Array | None:
    """The matrix D, if A = a(x) D with the same D on all ranks; else None. Collective."""
    mine = []
    if all(entry.size for entry in A.entries.values()):
        mine.append(A.pattern)
    found = [D for part in comm.allgather(mine) for D in part]
    if all(D is not None and np.abs(D - found[0]).max() < _SAME_RATIO for D in found):
        return found[0]
    return None


def symmetric_matrices(entries: Array, size: int) -> Array:
    """Symmetric matrices (..., size, size), from their entries in the order of `pairs`."""
    matrices = np.empty((*entries.shape[:-1], size, size))
    i, j = np.transpose(pairs(size))
    matrices[..., i, j] = matrices[..., j, i] = entries
    return matrices


def clip_eigenvalues(A: Array, low: Array | float, high: Array | float) -> Array:
    """The matrices A (n, m, m) with their eigenvalues moved into [low, high]."""
    values, vectors = np.linalg.eigh(A)
    clipped = np.clip(values, np.reshape(low, (-1, 1)), np.reshape(high, (-1, 1)))
    moved = (clipped != values).any(axis=1)
    rebuilt = np.einsum("nik,nk,njk->nij", vectors, clipped, vectors)
    return np.where(moved[:, None, None], rebuilt, A)
