"""The values of a medium at a set of points."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Protocol

import numpy as np

from fe_efa.support.arrays import Array, Coordinates, evenly_spread

Pair = tuple[int, int]


def pairs(dim: int) -> list[Pair]:
    """The indices (i, j), i <= j, of a symmetric tensor."""
    return [(i, j) for i in range(dim) for j in range(i, dim)]


@dataclass(frozen=True)
class Samples:
    """A and the density on broadcastable arrays.

    `entries` holds A_ij for i <= j and leaves out those that are zero. The diagonal entries of a
    scalar medium are one and the same array.
    """

    dim: int
    entries: dict[Pair, Array]
    density: Array

    @classmethod
    def from_matrices(cls, A: Array, density: Array) -> "Samples":
        """From symmetric tensors (..., d, d)."""
        dim = A.shape[-1]
        return cls(
            dim,
            {ij: A[..., *ij] for ij in pairs(dim) if A[..., *ij].any() or ij[0] == ij[1]},
            density,
        )

    def __getitem__(self, ij: Pair) -> Array:
        return self.entries.get((min(ij), max(ij)), np.zeros(()))

    def matrices(self, shape: tuple[int, ...]) -> Array:
        """A as a full array (*shape, d, d)."""
        A = np.zeros((*shape, self.dim, self.dim))
        for (i, j), entry in self.entries.items():
            A[..., i, j] = A[..., j, i] = entry
        return A

    def map(self, function: Callable[[Array], Array]) -> "Samples":
        """The samples with a function applied to each distinct array."""
        mapped = {id(a): a for a in self.entries.values()}
        mapped = {key: function(a) for key, a in mapped.items()}
        entries = {ij: mapped[id(a)] for ij, a in self.entries.items()}
        return Samples(
            self.dim, entries, function(self.density) if self.density.ndim else self.density
        )

    @cached_property
    def isotropic(self) -> bool:
        """Whether A was given as a scalar."""
        return len(self.entries) == self.dim and all(a is self[0, 0] for a in self.entries.values())

    @cached_property
    def trace(self) -> Array:
        """The trace of A."""
        return reduce(np.add, (self[i, i] for i in range(self.dim)))

    @cached_property
    def typical(self) -> float:
        """The geometric mean of the diagonal, which a sliver of other material hardly moves."""
        some = self.trace.ravel()[evenly_spread(self.trace.size, 1000)]
        return float(np.exp(np.log(some).mean())) / self.dim

    @cached_property
    def largest(self) -> float:
        """An upper bound on the eigenvalues of A."""
        if self.isotropic:
            return float(self[0, 0].max())
        if self.dim == 2 and (0, 1) in self.entries:
            gap = np.sqrt((self[0, 0] - self[1, 1]) ** 2 + 4 * self[0, 1] ** 2)
            return float((self.trace + gap).max() / 2)
        rows = ([np.abs(a) for ij, a in self.entries.items() if i in ij] for i in range(self.dim))
        return max(float(reduce(np.add, row).max()) for row in rows)

    @cached_property
    def pattern(self) -> Array | None:
        """The constant D for which A = A_00(x) D, or None if there is none."""
        D, a = np.eye(self.dim), self[0, 0]
        if self.isotropic:
            return D
        for (i, j), entry in self.entries.items():
            D[i, j] = D[j, i] = entry.flat[0] / a.flat[0]
            # The last value alone rules out most media, at no cost.
            if abs(entry.flat[-1] / a.flat[-1] - D[i, j]) > 1e-13:
                return None
            if (i, j) != (0, 0) and np.abs(entry / a - D[i, j]).max() > 1e-13:
                return None
        return D

    def positive(self) -> Array:
        """Where A is finite and positive definite, by Sylvester's criterion."""
        with np.errstate(all="ignore"):
            a = self[0, 0]
            good = (a > 0) & (a < np.inf)
            if self.isotropic:
                return good
            # Pivots, not minors, which would overflow for media in extreme units.
            b = self[1, 1] - self[0, 1] / a * self[0, 1]
            good = good & (b > 0) & (b < np.inf)
            if self.dim == 3:
                mixed = self[1, 2] - self[0, 1] / a * self[0, 2]
                c = self[2, 2] - self[0, 2] / a * self[0, 2] - mixed / b * mixed
                good = good & (c > 0) & (c < np.inf)
            return good


class Coefficient(Protocol):
    """What the wave solver needs of a medium, fine or effective."""

    @property
    def divergence(self) -> bool:
        """Whether the equation is in divergence form."""

    def sample(self, x: Coordinates) -> Samples:
        """The checked values at the points."""


def clip_eigenvalues(A: Array, low: Array | float, high: Array | float) -> Array:
    """Tensors (n, d, d) with their eigenvalues moved into [low, high]."""
    values, vectors = np.linalg.eigh(A)
    clipped = np.clip(values, np.reshape(low, (-1, 1)), np.reshape(high, (-1, 1)))
    moved = (clipped != values).any(axis=1)
    return np.where(
        moved[:, None, None], np.einsum("nik,nk,njk->nij", vectors, clipped, vectors), A
    )
