"""The stretching of one axis of a grid by a matched layer. `matrices.py` defines it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from fe_efa.support.arrays import Array, aligned_zeros
from fe_efa.sweeps.bands import (
    Around,
    Grid,
    across_lanes,
    along_lanes,
    as_table,
    balanced,
    lane_weights,
)
from fe_efa.sweeps.kernel import Compiled, Kernel, Offset, Pointer, Routine, Value, total
from fe_efa.sweeps.machine import lanes_of
from fe_efa.sweeps.storage import ROW

_WORD = np.dtype(np.int64)
_AHEAD = 512  # bytes of each vector, that are asked of the memory before their use


@dataclass(frozen=True)
class Slabs:
    """The parts of a grid in which an axis is stretched."""

    grid: Grid
    axis: int
    ranges: list[tuple[int, int]]  # of their first and last nodes along it, which are vertices
    first: Array  # the bands of the two derivatives
    second: Array
    profile: Array  # (nodes, 2): the decay of a memory over a step, and its gain

    def add(self, target: Array, factor: float, **vectors: Array) -> Compiled:
        """The operation that advances the memories, and adds the factor times the term.

        The vectors are `source`, `outer`, `of_inner` and `of_outer`. If the coefficient stands
        between the derivatives there is also `inner`, and `applied`, which holds the operator's
        term for this axis and is left zero.
        """
        grid = self.grid
        axis = self.axis
        dtype = target.dtype
        shots = target.shape[1]
        in_lanes = shots == 1 and axis == len(grid.nodes) - 1
        lanes = shots if shots > 1 else lanes_of(dtype)
        routine = _stretch(dtype, lanes, grid.degree, in_lanes, "inner" in vectors)
        padded = grid.padded[axis]
        walk = self._walk(shots)
        arguments = {
            **{name: v[grid.start :] for name, v in (vectors | {"target": target}).items()},
            **walk,
            "first": as_table(balanced(self.first, dtype), padded, in_lanes),
            "second": as_table(balanced(self.second, dtype), padded, in_lanes),
            "profile": as_table(self.profile.astype(dtype), padded, in_lanes),
            "ahead": self._ahead(walk, in_lanes, dtype),
            "factor": factor,
        }
        ranges = np.array(self._rounded(lanes if in_lanes else 1), dtype=_WORD)
        run = 1 if in_lanes else math.ceil(walk["run"] / lanes) * lanes
        # Each range has its own rows of fluxes, with zeros around them.
        margin = ROW * math.ceil(grid.degree / ROW) if in_lanes else grid.degree
        firsts = np.cumsum([margin, *(np.ptp(ranges, axis=1) + 1 + margin)])
        return routine.bind(
            **arguments,
            slabs=len(ranges),
            ranges=np.column_stack([ranges, firsts[:-1]]),
            flux=aligned_zeros((firsts[-1], run), dtype),
            flux_stride=run,
        )

    def _walk(self, shots: int) -> dict[str, int]:
        """How to go over the other axes: some sheets, in each of which a node has a run."""
        grid = self.grid
        last = len(grid.nodes) - 1
        strides = [shots * stride for stride in grid.strides]
        walk = {"stride": strides[self.axis], "sheets": 1, "sheet_stride": 0}
        if self.axis == last:
            rows = math.prod(grid.nodes[:last][:1] + grid.padded[1:last])
            return walk | {"sheets": rows, "sheet_stride": shots * grid.padded[-1], "run": shots}
        for other in set(range(last)) - {self.axis}:
            walk |= {"sheets": grid.nodes[other], "sheet_stride": strides[other]}
        return walk | {"run": shots * grid.nodes[last]}

    def _ahead(self, walk: dict[str, int], in_lanes: bool, dtype: np.dtype) -> int:
        """The distance from a place to one that is worked on a little later."""
        if walk["sheets"] == 1:
            return self.grid.degree * walk["stride"]
        nodes = sum(high - low for low, high in self.ranges)
        sheet = nodes * dtype.itemsize * (1 if in_lanes else walk["run"])
        return math.ceil(_AHEAD / sheet) * walk["sheet_stride"]

    def _rounded(self, lanes: int) -> list[tuple[int, int]]:
        """The ranges in whole vectors of that many lanes, joined where they then meet."""
        joined: list[tuple[int, int]] = []
        for low, high in self.ranges:
            low -= low % lanes
            if joined and low <= joined[-1][1]:
                low, _ = joined.pop()
            joined.append((low, high - high % lanes + lanes - 1))
        return joined


@cache
def _stretch(dtype: np.dtype, lanes: int, degree: int, in_lanes: bool, has_inner: bool) -> Routine:
    k = Kernel("stretch", dtype, lanes)
    sites = _Slab.in_lanes if in_lanes else _Slab.across_lanes
    between = ["inner", "applied"] if has_inner else []
    with k.loop(k.integer("sheets")) as sheet, k.loop(k.integer("slabs")) as number:
        low, high, first = (k.array("ranges", _WORD).one(3 * number + n) for n in range(3))
        fluxes = k.array("flux") + (first - low) * k.integer("flux_stride")
        slab = _Slab(k, degree, sheet * k.integer("sheet_stride"), low, high, fluxes)
        for site in sites(slab):
            site.prefetch("source", "of_inner", *between[:1])
            flux = site.remember("of_inner", site.derivative("first", site.source))
            if has_inner:
                flux = flux * site.value("inner")
            site.flux.centre[site.flux_offset] = flux
        for site in sites(slab):
            site.prefetch("target", "outer", "of_outer", *between[1:])
            outer = site.value("outer")
            by_inner = outer * site.derivative("first", site.flux)
            if has_inner:
                applied = site.value("applied")
                k.array("applied")[site.place] = 0.0
            else:
                applied = outer * site.derivative("second", site.source)
            term = by_inner + site.remember("of_outer", applied + by_inner)
            k.array("target")[site.place] = site.value("target") + k.number("factor") * term
    return k.compile()


@dataclass(frozen=True)
class _Site:
    """One vector of a slab."""

    k: Kernel
    degree: int
    node: Value  # its first along the axis
    in_cell: int | None  # the place of that in its cell; None if the axis lies in the lanes
    place: Value
    source: Around
    flux: Around
    flux_offset: Offset

    def value(self, name: str) -> Value:
        """That of a vector."""
        return self.k.array(name)[self.place]

    def prefetch(self, *names: str) -> None:
        """Ask for what those vectors hold a little later in the slab."""
        for name in names:
            self.k.array(name).prefetch(self.place + self.k.integer("ahead"))

    def derivative(self, band: str, values: Around) -> Value:
        """The band of that name on the values."""
        table = self.k.array(band)
        if self.in_cell is None:
            return total(along_lanes(lane_weights(table, self.node, self.degree), values))
        weights = table + self.node * (2 * self.degree + 1)
        return total(across_lanes(weights, values, self.in_cell, self.degree))

    def remember(self, memory: str, f: Value) -> Value:
        """Advance a memory by the trapezoidal rule, and give its value halfway."""
        profile: Pointer = self.k.array("profile") + 2 * self.node
        if self.in_cell is None:
            decay, gain = (profile[n * self.k.lanes] for n in range(2))
        else:
            decay, gain = (profile.one(n) for n in range(2))
        before = self.value(memory)
        after = decay * before + gain * f
        self.k.array(memory)[self.place] = after
        return (before + after) * 0.5


@dataclass(frozen=True)
class _Slab:
    """One range of one sheet. Its methods write loops over its sites."""

    k: Kernel
    degree: int
    corner: Value  # the place of the sheet's node 0
    low: Value
    high: Value
    fluxes: Pointer  # likewise at node 0

    def in_lanes(self) -> Iterator[_Site]:
        """For the axis in which vectors lie."""
        k = self.k
        with k.loop(self.high, start=self.low, step=k.lanes) as node:
            place = self.corner + node
            source = Around(k.array("source") + place, None)
            flux = Around(self.fluxes + node, None)
            yield _Site(k, self.degree, node, None, place, source, flux, 0)

    def across_lanes(self) -> Iterator[_Site]:
        """Cell by cell, and then the vertex that closes the last."""
        with self.k.loop(self.high, start=self.low, step=self.degree) as vertex:
            yield from self._from_vertex(vertex, self.degree)
        yield from self._from_vertex(self.high, 1)

    def _from_vertex(self, vertex: Value, count: int) -> Iterator[_Site]:
        k = self.k
        stride = k.integer("stride")
        flux_stride = k.integer("flux_stride")
        with k.loop(k.integer("run"), step=k.lanes) as n:
            place = self.corner + vertex * stride + n
            source = Around(k.array("source") + place, stride)
            flux = Around(self.fluxes + (vertex * flux_stride + n), flux_stride)
            for a in range(count):
                here = place + stride * a
                yield _Site(k, self.degree, vertex + a, a, here, source, flux, flux_stride * a)
