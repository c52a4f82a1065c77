"""Where nodal values lie in the vectors that kernels work on."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from fe_efa.support.arrays import Array, aligned_zeros

ROW = 16  # the most lanes in a register; the length of every vector is a multiple of it


class Blend(NamedTuple):
    """The factors in the update target = of_u u + of_target target + of_operator L source."""

    of_u: float
    of_target: float
    of_operator: float


def index_type(length: int) -> np.dtype:
    """The smallest integer type that can index a vector of that length."""
    return np.dtype(np.int32 if length < 2**31 else np.int64)


@dataclass(frozen=True)
class Storage:
    """The layout of vectors (length, shots) that hold a rank's nodes, ghost nodes and padding.

    A place is an index along the first axis. If there are several components, all places of one
    come before those of the next.
    """

    shape: tuple[int, ...]  # of the grid of the rank's own nodes
    strides: tuple[int, ...]  # the places between neighbouring nodes along each axis
    start: int  # the place of the first own node
    length: int
    components: int = 1

    @classmethod
    def listed(cls, nodes: int, ghosts: int = 0) -> "Storage":
        """The layout for a list of nodes that is followed by a list of ghost nodes."""
        return cls((nodes,), (1,), 0, ((nodes + ghosts) // ROW + 1) * ROW)

    def of_components(self, count: int) -> "Storage":
        """The layout of the same nodes with `count` components at each."""
        return replace(self, length=count * self.stride, components=count)

    @property
    def stride(self) -> int:
        """The number of places from one component of a node to its next."""
        return self.length // self.components

    def in_all_components(self, places: Array) -> Array:
        """The places (components, n) of all components, given the n places of the first."""
        return places + self.stride * np.arange(self.components)[:, None]

    def new(self, dtype: np.dtype, shots: int = 1) -> Array:
        """A vector of zeros of that type."""
        return aligned_zeros((self.length, shots), dtype)

    def holding(self, values: Array, dtype: np.dtype, shots: int = 1) -> Array:
        """A new vector with the values, which broadcast to the nodes, in every shot."""
        vector = self.new(dtype, shots)
        self.nodes(vector)[...] = np.asarray(values)[..., None]
        return vector

    def nodes(self, vector: Array) -> Array:
        """A view (*shape, shots) of the vector at the rank's own nodes, after any components."""
        shape = (*self.shape, vector.shape[1])
        strides = self.strides
        if self.components > 1:
            shape = (self.components, *shape)
            strides = (self.stride, *strides)
        row, lane = vector.strides
        return as_strided(vector[self.start :], shape, (*(row * s for s in strides), lane))

    def by_component(self, vector: Array) -> Array:
        """A view (components, *shape, shots) of the own nodes, even for a single component."""
        return self.nodes(vector) if self.components > 1 else self.nodes(vector)[None]

    def as_nodal(self, vector: Array, shot: int = 0) -> Array:
        """A copy of one shot at the rank's own nodes: (n,), or (n, components)."""
        values = np.array(self.nodes(vector)[..., shot], dtype=float)
        if self.components == 1:
            return values.ravel()
        return values.reshape(self.components, math.prod(self.shape)).T.copy()

    def moved(self, axis: int, shift: int) -> "Storage":
        """The layout in which each node stands for the node `shift` further along the axis."""
        return replace(self, start=self.start + shift * self.strides[axis])

    def places(self, nodes: Array) -> Array:
        """The places of nodes, which are given by their flat indices into `shape`."""
        if not len(nodes):
            return np.zeros(0, dtype=int)
        index = np.unravel_index(nodes, self.shape)
        return self.start + np.dot(self.strides, index)
