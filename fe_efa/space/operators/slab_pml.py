"""The compiled PML along one axis of a grid. `space/matrix_operator.py` has its definition."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from fe_efa.jit.language import Compiled, KernelBuilder, Pointer, Routine, Value, total
from fe_efa.jit.storage import ROW
from fe_efa.space.operators.bands import (
    Neighbours,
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
_AHEAD = 512  # bytes by which prefetching runs ahead in each vector
_PIECE = 2048  # bytes of a run that are taken at once, so that the temporaries stay in the cache


@dataclass(frozen=True)
class SlabPML:
    """The PML term of one axis, on the slabs in which that axis is stretched.

    The operator's term for the axis is outer (inner u')'. `arrays` holds, over the slabs, the
    memory variables "of_inner" and "of_outer" and the coefficient "outer". If it also holds
    "inner", the term is not a band. The caller must then put the term into the vector `applied`,
    which is left zero.
    """

    slabs: Slabs
    first: Array  # the band of the first derivative
    second: Array  # the band of the second derivative
    profile: Array  # (nodes, 2): the decay of a memory variable over a step, and its gain
    arrays: Mapping[str, Array]

    def add(self, factor: float, **vectors: Array) -> list[Compiled]:
        """Operations for target += factor * (the term on source), which advance the memories.

        The vectors are `target`, `source` and, if there is an "inner" coefficient, `applied`.
        """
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
        routine = _routine(dtype, slabs.lanes, grid.degree, *kind)
        return [
            routine.bind(**arguments, start=start, count=min(piece, slabs.run - start))
            for start in range(0, slabs.run, piece)
        ]


@cache
def _routine(
    dtype: np.dtype, lanes: int, degree: int, in_lanes: bool, at_once: int, has_inner: bool
) -> Routine:
    """The compiled loop of the PML along one axis of a slab."""
    k = KernelBuilder("slab_pml", dtype, lanes)
    vectors_of = _Slab.in_lanes if in_lanes else _Slab.across_lanes
    target = k.array("target")
    with k.loop(k.integer("sheets"), step=at_once) as sheet, k.loop(k.integer("slabs")) as number:
        slab = _Slab.of(k, degree, at_once, sheet, k.array("ranges", _WORD) + 4 * number)
        for here in vectors_of(slab):
            here.prefetch("source")
            flux = here.advance("of_inner", here.derivative("first", here.source))
            if has_inner:
                flux = flux * k.array("inner")[here.kept]
            else:
                k.array("curvature")[here.temporary] = here.derivative("second", here.source)
            k.array("flux")[here.temporary] = flux
        for here in vectors_of(slab):
            here.prefetch("target")
            k.array("outer").prefetch(here.kept + here.kept_ahead)
            outer = k.array("outer")[here.kept]
            by_inner = outer * here.derivative("first", here.flux)
            if has_inner:
                here.prefetch("applied")
                applied = k.array("applied")[here.place]
                k.array("applied")[here.place] = 0.0
            else:
                applied = outer * k.array("curvature")[here.temporary]
            term = by_inner + here.advance("of_outer", applied + by_inner)
            target[here.place] = target[here.place] + k.number("factor") * term
    return k.compile()


@dataclass(frozen=True)
class _SlabVector:
    """The nodes of a slab that one SIMD vector holds, and the code that works on them."""

    k: KernelBuilder
    degree: int
    node: Value  # the index along the axis of the first node
    in_cell: int | None  # that node's index in its cell; None if the lanes lie along the axis
    place: Value  # the offset in the vectors
    kept: Value  # the offset in the arrays over the slabs
    temporary: Value  # the offset in the temporary arrays
    source: Neighbours
    flux: Neighbours
    weights: dict[str, list[Value]]  # the `lane_weights` that are already loaded, by band

    def prefetch(self, vector: str) -> None:
        """Prefetch the entries of the named vector that the slab needs a little later."""
        self.k.array(vector).prefetch(self.place + self.k.integer("ahead"))

    def derivative(self, band: str, values: Neighbours) -> Value:
        """The band of that name, "first" or "second", applied to the values."""
        table = self.k.array(band)
        if self.in_cell is None:
            if band not in self.weights:
                self.weights[band] = lane_weights(table, self.node, self.degree)
            return total(along_lanes(self.weights[band], values))
        weights = table + self.node * (2 * self.degree + 1)
        return total(across_lanes(weights, values, self.in_cell, self.degree))

    def advance(self, name: str, f: Value) -> Value:
        """Advance a memory variable by the trapezoidal rule, and return its mid-step value."""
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
        """The distance by which prefetching runs ahead in the arrays over the slabs."""
        if self.in_cell is None:
            return self.k.integer("sheet_size") * rows_at_once(self.degree)
        return self.k.integer("run") * self.degree


@dataclass(frozen=True)
class _Slab:
    """One range of the axis in a few sheets. The methods emit loops over its SIMD vectors."""

    k: KernelBuilder
    degree: int
    sheets: int  # the number of sheets that are treated together
    low: Value  # the first and the last node of the range
    high: Value
    # The offsets that node 0 of the axis would have, in the three kinds of arrays of `_SlabVector`.
    place: Value
    kept: Value
    temporary: Value

    @classmethod
    def of(cls, k: KernelBuilder, degree: int, sheets: int, sheet: Value, row: Pointer) -> "_Slab":
        """The slab in `sheets` sheets from `sheet` on, given its row of the table "ranges"."""
        low, high, kept_row, temporary_row = (row.one(n) for n in range(4))
        start = k.integer("start")
        kept = sheet * k.integer("sheet_size") + (kept_row - low) * k.integer("run") + start
        place = sheet * k.integer("sheet_stride") + start
        temporary = (temporary_row - low) * k.integer("piece")
        return cls(k, degree, sheets, low, high, place, kept, temporary)

    def in_lanes(self) -> Iterator[_SlabVector]:
        """Emit the loop for an axis along which the SIMD vectors lie."""
        k = self.k
        with k.loop(self.high, start=self.low, step=k.lanes) as node:
            weights: dict[str, list[Value]] = {}
            for sheet in range(self.sheets):
                place = self.place + k.integer("sheet_stride") * sheet + node
                kept = self.kept + k.integer("sheet_size") * sheet + node
                temporary = self.temporary + k.integer("temporary_size") * sheet + node
                source = Neighbours(k.array("source") + place, None)
                flux = Neighbours(k.array("flux") + temporary, None)
                yield _SlabVector(
                    k, self.degree, node, None, place, kept, temporary, source, flux, weights
                )

    def across_lanes(self) -> Iterator[_SlabVector]:
        """Emit the loop for any other axis: cell by cell, and then the last cell's end vertex."""
        with self.k.loop(self.high, start=self.low, step=self.degree) as vertex:
            yield from self._from_vertex(vertex, self.degree)
        yield from self._from_vertex(self.high, 1)

    def _from_vertex(self, vertex: Value, count: int) -> Iterator[_SlabVector]:
        k = self.k
        stride = k.integer("stride")
        piece = k.integer("piece")
        with k.loop(k.integer("count"), step=k.lanes) as n:
            source = Neighbours(k.array("source") + (self.place + vertex * stride + n), stride)
            flux = Neighbours(k.array("flux") + (self.temporary + vertex * piece + n), piece)
            for a in range(count):
                node = vertex + a
                place = self.place + node * stride + n
                kept = self.kept + node * k.integer("run") + n
                temporary = self.temporary + node * piece + n
                yield _SlabVector(k, self.degree, node, a, place, kept, temporary, source, flux, {})
