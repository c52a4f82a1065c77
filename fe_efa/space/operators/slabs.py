"""The parts of a grid in which an axis is stretched, and arrays that cover no more than those."""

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
    """Ranges of an axis, for vectors of that type and that many shots.

    The other axes make some sheets. In each, every node of the ranges has a run of entries that
    lie side by side. An array over the slabs is (sheets, nodes, run).
    """

    grid: PaddedGrid
    axis: int
    cells: Array  # whether each along the axis is stretched
    dtype: np.dtype
    shots: int

    @property
    def is_last(self) -> bool:
        """Whether the axis is."""
        return self.axis == len(self.grid.nodes) - 1

    @property
    def in_lanes(self) -> bool:
        """Whether vectors lie along it."""
        return self.is_last and self.shots == 1

    @property
    def lanes(self) -> int:
        """Those of a vector."""
        return self.shots if self.shots > 1 else lanes_of(self.dtype)

    @cached_property
    def ranges(self) -> Array:
        """The first and last nodes (ranges, 2): vertices, or the ends of whole vectors."""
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
        """All of them."""
        return np.concatenate([np.arange(0), *(np.arange(a, b + 1) for a, b in self.ranges)])

    @property
    def sheets(self) -> tuple[int, int]:
        """Their number, and the distance between them in nodes."""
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
        """Those that share the loads of their weights, where every lane has its own."""
        return rows_at_once(self.grid.degree) if self.in_lanes and self.axis else 1

    @property
    def run(self) -> int:
        """Its entries, in whole vectors."""
        if self.is_last:
            return self.shots
        return math.ceil(self.grid.nodes[-1] * self.shots / self.lanes) * self.lanes

    def new(self) -> Array:
        """An array of zeros over the slabs."""
        return aligned_zeros((self.sheets[0], len(self.nodes), self.run), self.dtype)

    def taken_from(self, vector: Array) -> Array:
        """The same with the values of a vector."""
        array = self.new()
        count, distance = self.sheets
        strides = [self.shots * n for n in (distance, self.grid.strides[self.axis])]
        shape = (count, self.grid.padded[self.axis], self.run)
        steps = [n * vector.itemsize for n in (*strides, 1)]
        array[...] = as_strided(vector[self.grid.start :], shape, steps)[:, self.nodes]
        return array

    def values_at(self, array: Array, places: Array) -> Array:
        """Those of an array over the slabs at places of a vector of one shot; zero outside."""
        if not len(places):
            return np.zeros(0)
        index = list(np.unravel_index(places - self.grid.start, self.grid.padded))
        along = index.pop(self.axis)
        in_run = np.zeros_like(along) if self.is_last else index.pop()
        sheet = np.zeros_like(along)
        for i, count in zip(index, self.grid.padded):  # of two, both lie before this axis
            sheet = sheet * count + i
        inside = np.isin(along, self.nodes)
        values = np.zeros(len(places))
        rows = np.searchsorted(self.nodes, along[inside])
        values[inside] = array[sheet[inside], rows, in_run[inside]]
        return values
