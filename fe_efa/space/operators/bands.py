"""Derivatives along one axis of a grid of cells, as weights of the nodes around each node.

A band is an array (nodes, 2 p + 1), whose middle column belongs to the node itself. Kernels read a
band in one of two ways. SIMD vectors lie along the last axis, so there every lane has its own
weights. Along the other axes all lanes have the same weights, and only those within the node's
cells are read.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from fe_efa.jit.language import Offset, Pointer, Value
from fe_efa.jit.machine import has_wide_vectors, lanes_of
from fe_efa.support.arrays import Array, aligned_zeros


@dataclass(frozen=True)
class PaddedGrid:
    """The layout of a grid of nodes in a vector, with zeros after each axis and at both ends."""

    degree: int
    padded: tuple[int, ...]  # the number of nodes along each axis, with the padding
    nodes: tuple[int, ...]  # the number of nodes along each axis, without the padding
    start: int  # the place of the first node

    @property
    def strides(self) -> tuple[int, ...]:
        """The distance in the vector between neighbouring nodes, along each axis."""
        return tuple(math.prod(self.padded[k + 1 :]) for k in range(len(self.padded)))


def rows_at_once(degree: int) -> int:
    """The number of rows that a kernel of that degree updates together, to share their loads."""
    return degree * max(4 // degree, 1)


def balanced(band: Array, dtype: np.dtype) -> Array:
    """The band in that type, rounded so that each row still adds up to exactly zero.

    In single precision a constant would otherwise grow, by a factor of e in some thousand steps.
    """
    middle = band.shape[1] // 2
    largest = np.abs(band).max(axis=1, keepdims=True)
    quantum = np.spacing(largest.astype(dtype)).astype(float) * 2
    rounded = np.round(band / quantum) * quantum
    rounded[:, middle] -= rounded.sum(axis=1)
    return rounded.astype(dtype)


def as_table(columns: Array, padded: int, in_lanes: bool) -> Array:
    """Columns (nodes, n) as an aligned table for kernels, with zeros up to `padded` nodes.

    The result is (padded, n), or (SIMD vectors, n, lanes) if the nodes lie `in_lanes`.
    """
    table = np.pad(columns, ((0, padded - len(columns)), (0, 0)))
    if in_lanes:
        table = table.reshape(-1, lanes_of(table.dtype), table.shape[1]).swapaxes(1, 2)
    aligned = aligned_zeros(table.shape, table.dtype)
    aligned[...] = table
    return aligned


@dataclass
class Neighbours:
    """The values of an array on both sides of a place, along one axis, each loaded only once."""

    centre: Pointer
    stride: Offset | None  # None for the last axis, along which SIMD vectors lie
    loaded: dict[int, Value] = field(default_factory=dict)

    def __getitem__(self, shift: int) -> Value:
        if shift not in self.loaded:
            self.loaded[shift] = self._load(shift)
        return self.loaded[shift]

    def _load(self, shift: int) -> Value:
        if self.stride is not None:
            return self.centre[self.stride * shift]
        lanes = self.centre.kernel.lanes
        lane = shift % lanes
        if lane and has_wide_vectors():
            return self[shift - lane].followed_by(self[shift - lane + lanes], lane)
        return self.centre[shift]


def across_lanes(weights: Pointer, values: Neighbours, node: int, degree: int) -> list[Value]:
    """The products of a band's row with the values around a node, along an axis but the last.

    `node` counts from a vertex, at which `values` is centred.
    """
    place = node % degree
    shifts = range(-place, degree - place + 1) if place else range(-degree, degree + 1)
    return [weights.one(degree + shift) * values[node + shift] for shift in shifts]


def lane_weights(table: Pointer, first: Value, degree: int) -> list[Value]:
    """A band's weights along the last axis, for the SIMD vector that begins at node `first`."""
    width = 2 * degree + 1
    return [table[first * width + n * table.kernel.lanes] for n in range(width)]


def along_lanes(weights: list[Value], values: Neighbours) -> list[Value]:
    """The products of a band's `lane_weights` with the neighbouring values along the last axis."""
    return [weight * values[n - len(weights) // 2] for n, weight in enumerate(weights)]
