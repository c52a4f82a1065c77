"""A perfectly matched layer along one axis of a grid. `space/matrix_operator.py` defines it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from fe_efa.jit.language import Compiled, KernelBuilder, Pointer, Routine, Value, total
from fe_efa.jit.storage import ROW
from fe_efa.space.operators.bands import (
    Around,
    across_lanes,
    along_lanes,
    as_table,
    balanced,
    lane_weights,
    rows_at_once,
)
from fe_efa.space.operators.slabs import Slabs
from fe_efa.support.arrays import Array, aligned_zeros

_WORD = np.dtype(np.int64)
_AHEAD = 512  # bytes of each vector, that are asked of the memory before their use
_PIECE = 2048  # bytes of a run that are taken at once, so that the temporaries stay in the cache


@dataclass(frozen=True)
class SlabPML:
    """The stretching on some slabs.

    Its arrays over them are the memories `of_inner` and `of_outer`, and the coefficient `outer`.
    If there is also an `inner` one between the derivatives, the operator's term for this axis is
    no band. It must then be in the vector `applied`, which is left zero.
    """

    slabs: Slabs
    first: Array  # the bands of the two derivatives
    second: Array
    profile: Array  # (nodes, 2): the decay of a memory over a step, and its gain
    arrays: Mapping[str, Array]

    def add(self, factor: float, **vectors: Array) -> list[Compiled]:
        """Advance the memories, and add the factor times the term on `source` to `target`."""
        slabs = self.slabs
        grid = slabs.grid
        dtype = slabs.dtype
        decay, gain = self.profile.T
        halfway = np.column_stack([(1 + decay) / 2, gain / 2]).astype(dtype)
        columns = [balanced(self.first, dtype), balanced(self.second, dtype), halfway]
        tables = [as_table(c, grid.padded[slabs.axis], slabs.in_lanes) for c in columns]

        # In one sheet's temporaries, each range has zeros around it.
        margin = ROW * math.ceil(grid.degree / ROW) if slabs.in_lanes else grid.degree
        sizes = np.ptp(slabs.ranges, axis=1) + 1
        kept_rows = np.cumsum(sizes) - sizes
        temporary_rows = kept_rows + margin * np.arange(1, len(sizes) + 1)
        piece = min(slabs.run, _PIECE // dtype.itemsize)
        temporary = (slabs.sheets_at_once, sizes.sum() + margin * (len(sizes) + 1), piece)

        sheets, sheet_stride = slabs.sheets
        stride = slabs.shots * grid.strides[slabs.axis]
        sheet_size = len(slabs.nodes) * slabs.run
        ahead = max(math.ceil(_AHEAD / sheet_size / dtype.itemsize), slabs.sheets_at_once)
        kind = (slabs.in_lanes, slabs.sheets_at_once, "inner" in self.arrays)
        arguments = {
            **{name: vector[grid.start :] for name, vector in vectors.items()},
            **dict(zip(("first", "second", "profile"), tables)),
            **self.arrays,
            "factor": factor,
            "slabs": len(sizes),
            "ranges": np.column_stack([slabs.ranges, kept_rows, temporary_rows]),
            "sheets": sheets,
            "sheet_stride": slabs.shots * sheet_stride,
            "sheet_size": sheet_size,
            "stride": stride,
            "run": slabs.run,
            "ahead": ahead * slabs.shots * sheet_stride if sheets > 1 else grid.degree * stride,
            "flux": aligned_zeros(temporary, dtype),
            "curvature": aligned_zeros(temporary, dtype),
            "temporary_size": math.prod(temporary[1:]),
            "piece": piece,
        }
        routine = _stretch(dtype, slabs.lanes, grid.degree, *kind)
        return [
            routine.bind(**arguments, start=start, count=min(piece, slabs.run - start))
            for start in range(0, slabs.run, piece)
        ]


@cache
def _stretch(
    dtype: np.dtype, lanes: int, degree: int, in_lanes: bool, at_once: int, has_inner: bool
) -> Routine:
    k = KernelBuilder("stretch", dtype, lanes)
    quadrature_points = _Slab.in_lanes if in_lanes else _Slab.across_lanes
    target = k.array("target")
    with k.loop(k.integer("sheets"), step=at_once) as sheet, k.loop(k.integer("slabs")) as number:
        slab = _Slab.of(k, degree, at_once, sheet, k.array("ranges", _WORD) + 4 * number)
        for site in quadrature_points(slab):
            site.prefetch("source")
            flux = site.remember("of_inner", site.derivative("first", site.source))
            if has_inner:
                flux = flux * k.array("inner")[site.kept]
            else:
                k.array("curvature")[site.temporary] = site.derivative("second", site.source)
            k.array("flux")[site.temporary] = flux
        for site in quadrature_points(slab):
            site.prefetch("target")
            k.array("outer").prefetch(site.kept + site.kept_ahead)
            outer = k.array("outer")[site.kept]
            by_inner = outer * site.derivative("first", site.flux)
            if has_inner:
                site.prefetch("applied")
                applied = k.array("applied")[site.place]
                k.array("applied")[site.place] = 0.0
            else:
                applied = outer * k.array("curvature")[site.temporary]
            term = by_inner + site.remember("of_outer", applied + by_inner)
            target[site.place] = target[site.place] + k.number("factor") * term
    return k.compile()


@dataclass(frozen=True)
class _Site:
    """One vector of a slab."""

    k: KernelBuilder
    degree: int
    node: Value  # its first along the axis
    in_cell: int | None  # the place of that in its cell; None if the axis lies in the lanes
    place: Value  # in the vectors
    kept: Value  # in the arrays over the slabs
    temporary: Value
    source: Around
    flux: Around
    weights: dict[str, list[Value]]  # those of its node that are loaded, where they lie in lanes

    def prefetch(self, vector: str) -> None:
        """Ask for what that holds a little later in the slab."""
        self.k.array(vector).prefetch(self.place + self.k.integer("ahead"))

    def derivative(self, band: str, values: Around) -> Value:
        """The band of that name on the values."""
        table = self.k.array(band)
        if self.in_cell is None:
            if band not in self.weights:
                self.weights[band] = lane_weights(table, self.node, self.degree)
            return total(along_lanes(self.weights[band], values))
        weights = table + self.node * (2 * self.degree + 1)
        return total(across_lanes(weights, values, self.in_cell, self.degree))

    def remember(self, name: str, f: Value) -> Value:
        """Advance the memory of that name by the trapezoidal rule, and give its value halfway."""
        k = self.k
        profile = k.array("profile") + 2 * self.node
        if self.in_cell is None:
            decay, gain = (profile[n * k.lanes] for n in range(2))
        else:
            decay, gain = (profile.one(n) for n in range(2))
        memory = k.array(name)
        memory.prefetch(self.kept + self.kept_ahead)
        before = memory[self.kept]
        halfway = decay * before + gain * f
        memory[self.kept] = 2.0 * halfway - before
        return halfway

    @property
    def kept_ahead(self) -> Value:
        """The distance in the arrays over the slabs to what comes a little later."""
        if self.in_cell is None:
            return self.k.integer("sheet_size") * rows_at_once(self.degree)
        return self.k.integer("run") * self.degree


@dataclass(frozen=True)
class _Slab:
    """One range of some sheets. Its methods write loops over its sites."""

    k: KernelBuilder
    degree: int
    sheets: int  # that it has side by side
    low: Value
    high: Value
    # Where its node 0 would lie, as for a site.
    place: Value
    kept: Value
    temporary: Value

    @classmethod
    def of(cls, k: KernelBuilder, degree: int, sheets: int, sheet: Value, row: Pointer) -> "_Slab":
        """That of some sheets from one on, from its row of the ranges."""
        low, high, kept_row, temporary_row = (row.one(n) for n in range(4))
        start = k.integer("start")
        kept = sheet * k.integer("sheet_size") + (kept_row - low) * k.integer("run") + start
        place = sheet * k.integer("sheet_stride") + start
        temporary = (temporary_row - low) * k.integer("piece")
        return cls(k, degree, sheets, low, high, place, kept, temporary)

    def in_lanes(self) -> Iterator[_Site]:
        """For the axis in which vectors lie."""
        k = self.k
        with k.loop(self.high, start=self.low, step=k.lanes) as node:
            weights: dict[str, list[Value]] = {}
            for sheet in range(self.sheets):
                place = self.place + k.integer("sheet_stride") * sheet + node
                kept = self.kept + k.integer("sheet_size") * sheet + node
                temporary = self.temporary + k.integer("temporary_size") * sheet + node
                source = Around(k.array("source") + place, None)
                flux = Around(k.array("flux") + temporary, None)
                yield _Site(
                    k, self.degree, node, None, place, kept, temporary, source, flux, weights
                )

    def across_lanes(self) -> Iterator[_Site]:
        """Cell by cell, and then the vertex that closes the last."""
        with self.k.loop(self.high, start=self.low, step=self.degree) as vertex:
            yield from self._from_vertex(vertex, self.degree)
        yield from self._from_vertex(self.high, 1)

    def _from_vertex(self, vertex: Value, count: int) -> Iterator[_Site]:
        k = self.k
        stride = k.integer("stride")
        piece = k.integer("piece")
        with k.loop(k.integer("count"), step=k.lanes) as n:
            source = Around(k.array("source") + (self.place + vertex * stride + n), stride)
            flux = Around(k.array("flux") + (self.temporary + vertex * piece + n), piece)
            for a in range(count):
                node = vertex + a
                place = self.place + node * stride + n
                kept = self.kept + node * k.integer("run") + n
                temporary = self.temporary + node * piece + n
                yield _Site(k, self.degree, node, a, place, kept, temporary, source, flux, {})
