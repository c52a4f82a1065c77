"""The term c u_t, at the nodes that have one."""

from dataclasses import dataclass

import numpy as np

from fe_efa.jit.program import Operation
from fe_efa.jit.storage import Storage
from fe_efa.jit.vectors import weigh, weigh_components
from fe_efa.support.arrays import Array


@dataclass(frozen=True)
class Damping:
    """The coefficient c, as symmetric matrices (nodes, components, components)."""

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
        """Without the nodes that are not free."""
        kept = free.ravel()[self.nodes]
        return Damping(self.nodes[kept], self.values[kept])


NO_DAMPING = Damping(np.zeros(0, dtype=int), np.zeros((0, 1, 1)))


@dataclass(frozen=True)
class DampedModes:
    """A damping along its own axes, where it is a number, in the vectors of a storage."""

    places: Array
    stride: int  # from one component to the next
    rates: Array  # (nodes, components)
    axes: Array  # (nodes, components, components), in columns

    @classmethod
    def of(cls, damping: Damping, storage: Storage) -> "DampedModes":
        """Those of the damping in the storage."""
        if storage.components == 1:
            rates, axes = damping.values[:, 0], np.ones(())
        else:
            rates, axes = np.linalg.eigh(damping.values)
        return cls(storage.places(damping.nodes), storage.stride, rates, axes)

    def weigh(self, target: Array, weights: Array, source: Array, keep: float) -> list[Operation]:
        """target = keep * target + weights * source, with one weight for each of the rates."""
        if not len(self.places):
            return []
        if weights.shape[1] == 1:
            return [weigh(target, self.places, weights[:, 0], source, keep)]
        matrices = self.axes * weights[:, None] @ self.axes.mT
        return [weigh_components(target, self.places, self.stride, matrices, source, keep)]
