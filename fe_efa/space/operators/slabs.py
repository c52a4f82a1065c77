"""The slabs of a grid in which a PML stretches one axis, and arrays that cover only those slabs."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import as_strided

from fe_efa.jit.machine import lanes_of
from fe_efa.space.operators.bands import PaddedGrid, rows_at_once
from fe_efa.support.arrays import Array, aligned_zeros


@dataclass(frozen=True)
class Slabs:
    """The ranges of an axis that a PML stretches, for vectors of one type and number of shots.

    A "run" is the contiguous entries that belong to one node of the axis: a row along the last axis
    with its shots, or the shots alone if the axis is the last. The remaining axes number the
    "sheets". An array over the slabs has the shape (sheets, nodes of the ranges, run).
    """

    grid: PaddedGrid
    axis: int
    cells: Array  # for each cell along the axis, whether it is stretched
    dtype: np.dtype
    shots: int

    @property
    def is_last(self) -> bool:
        """Whether the stretched axis is the grid's last."""
        return self.axis == len(self.grid.nodes) - 1

    @property
    def in_lanes(self) -> bool:
        """Whether SIMD vectors lie along the stretched axis."""
        return self.is_last and self.shots == 1

    @property
    def lanes(self) -> int:
        """The number of lanes in a SIMD vector."""
        return self.shots if self.shots > 1 else lanes_of(self.dtype)

    @cached_property
    def ranges(self) -> Array:
        """Each range's first and last node (ranges, 2): vertices, or ends of whole SIMD vectors."""
        ends = np.flatnonzero(np.diff(self.cells, prepend=False, append=False)) * self.grid.degree
        multiple = self.lanes if self.in_lanes else 1
        joined: list[tuple[int, int]] = []
        for low, high in ends.reshape(-1, 2).tolist():
            low -= low % multiple
            if joined and low <= joined[-1][1]:
                low, _ = joined.pop()
            joined.append((low, high - high % multiple + multiple - 1))
        return np.array(joined, dtype=np.int64).reshape(-1, 2)

    @cached_property
    def nodes(self) -> Array:
        """The indices along the axis of the nodes in all ranges."""
        return np.concatenate([np.arange(0), *(np.arange(a, b + 1) for a, b in self.ranges)])

    @property
    def sheets(self) -> tuple[int, int]:
        """The number of sheets, and the distance from one to the next in nodes."""
        grid = self.grid
        last = len(grid.nodes) - 1
        if self.is_last:
            rows = grid.padded[:last] if last < 2 else (grid.nodes[0], grid.padded[1])
            return math.prod(rows), grid.padded[last]
        if last == 1:
            return 1, 0
        other = 1 - self.axis
        return grid.nodes[other], grid.strides[other]

    @property
    def sheets_at_once(self) -> int:
        """The number of sheets that are treated together, to share the loads of lane weights."""
        return rows_at_once(self.grid.degree) if self.in_lanes and self.axis else 1

    @property
    def run(self) -> int:
        """The number of entries in a run, rounded up to whole SIMD vectors."""
        if self.is_last:
            return self.shots
        return math.ceil(self.grid.nodes[-1] * self.shots / self.lanes) * self.lanes

    def new(self) -> Array:
        """An array of zeros over the slabs."""
        return aligned_zeros((self.sheets[0], len(self.nodes), self.run), self.dtype)

    def taken_from(self, vector: Array) -> Array:
        """An array over the slabs that holds the values of a vector."""
        array = self.new()
        count, distance = self.sheets
        strides = [self.shots * n for n in (distance, self.grid.strides[self.axis])]
        shape = (count, self.grid.padded[self.axis], self.run)
        steps = [n * vector.itemsize for n in (*strides, 1)]
        array[...] = as_strided(vector[self.grid.start :], shape, steps)[:, self.nodes]
        return array

    def values_at(self, array: Array, places: Array) -> Array:
        """The values of an array over the slabs, at places of a one-shot vector; zero outside."""
        if not len(places):
            return np.zeros(0)
        index = list(np.unravel_index(places - self.grid.start, self.grid.padded))
        along = index.pop(self.axis)
        in_run = np.zeros_like(along) if self.is_last else index.pop()
        sheet = np.zeros_like(along)
        for i, count in zip(index, self.grid.padded):  # two remain only if this axis is the last
            sheet = sheet * count + i
        inside = np.isin(along, self.nodes)
        values = np.zeros(len(places))
        rows = np.searchsorted(self.nodes, along[inside])
        values[inside] = array[sheet[inside], rows, in_run[inside]]
        return values
