"""The damping term c u_t, at the nodes where c is not zero."""

from dataclasses import dataclass

import numpy as np

from fe_efa.jit.program import Operation
from fe_efa.jit.storage import Storage
from fe_efa.jit.vectors import weigh, weigh_components
from fe_efa.support.arrays import Array


@dataclass(frozen=True)
class Damping:
    """The coefficient c at some nodes, as symmetric matrices (nodes, components, components)."""

    nodes: Array
    values: Array

    def __add__(self, other: "Damping") -> "Damping":
        if not (len(self.nodes) and len(other.nodes)):
            return self if len(self.nodes) else other
        nodes, which = np.unique(np.append(self.nodes, other.nodes), return_inverse=True)
        values = np.zeros((len(nodes), *self.values.shape[1:]))
        np.add.at(values, which, np.concatenate([self.values, other.values]))
        return Damping(nodes, values)

    def where(self, free: Array) -> "Damping":
        """The damping at only those nodes at which the mask `free` is true."""
        kept = free.ravel()[self.nodes]
        return Damping(self.nodes[kept], self.values[kept])


NO_DAMPING = Damping(np.zeros(0, dtype=int), np.zeros((0, 1, 1)))


@dataclass(frozen=True)
class DampedModes:
    """A `Damping` in its eigenvectors, so that functions of c can be applied to stored vectors."""

    places: Array  # of the damped nodes in a vector
    stride: int  # the places from one component to the next
    rates: Array  # the eigenvalues of c: (nodes, components)
    axes: Array  # the eigenvectors of c, in columns: (nodes, components, components)

    @classmethod
    def of(cls, damping: Damping, storage: Storage) -> "DampedModes":
        """Diagonalise the damping, and locate its nodes in the vectors of the storage."""
        if storage.components == 1:
            rates, axes = damping.values[:, 0], np.ones(())
        else:
            rates, axes = np.linalg.eigh(damping.values)
        return cls(storage.places(damping.nodes), storage.stride, rates, axes)

    def weigh(self, target: Array, weights: Array, source: Array, keep: float) -> list[Operation]:
        """target = keep * target + W source at the damped nodes.

        W has the eigenvectors of c, and the `weights` in place of the `rates` as its eigenvalues.
        """
        if not len(self.places):
            return []
        if weights.shape[1] == 1:
            return [weigh(target, self.places, weights[:, 0], source, keep)]
        matrices = self.axes * weights[:, None] @ self.axes.mT
        return [weigh_components(target, self.places, self.stride, matrices, source, keep)]
