"""The operator a_x D_x + a_y D_y + a_z D_z on a grid, where each D is banded along its axis."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from fe_efa.jit.language import Compiled, KernelBuilder, Offset, Pointer, Routine, Value, total
from fe_efa.jit.machine import lanes_of
from fe_efa.jit.storage import Blend
from fe_efa.space.operators.bands import (
    Neighbours,
    PaddedGrid,
    across_lanes,
    along_lanes,
    as_table,
    balanced,
    lane_weights,
    rows_at_once,
)
from fe_efa.support.arrays import Array

_TILE_BYTES = 2**18  # of the source in the planes of a tile's stencil, so that they stay cached

Addends = tuple[tuple[str, float], ...]  # the names and weights of the vectors added to L source


@dataclass(frozen=True)
class BandedStencil:
    """The operator sum_k a_k D_k, with a band D_k for each axis and nodal coefficients a_k."""

    grid: PaddedGrid
    bands: Sequence[Array]
    coefficients: Sequence[Array]  # vectors: one for each axis, or one for all
    _tables: dict[float, list[Array]] = field(default_factory=dict)

    def tables(self, factor: float) -> list[Array]:
        """The bands times the factor, laid out for the kernel, which so saves a product."""
        if factor not in self._tables:
            dtype = self.coefficients[0].dtype
            self._tables[factor] = [
                as_table(balanced(factor * band, dtype), padded, in_lanes=band is self.bands[-1])
                for band, padded in zip(self.bands, self.grid.padded)
            ]
        return self._tables[factor]

    def apply(self, target: Array, source: Array, u: Array, blend: Blend) -> list[Compiled]:
        """The operations of `Operator.apply`, for vectors of one shot."""
        grid = self.grid
        dim = len(grid.nodes)
        weights = (("u", blend.of_u), ("target", blend.of_target))
        used = tuple((name, weight) for name, weight in weights if weight)
        routine = _routine(target.dtype, dim, grid.degree, len(self.coefficients), used)
        tables = self.tables(blend.of_operator)
        planes, rows, count = (1, 1, *grid.nodes)[-3:]
        plane_stride, row_stride, _ = (0, 0, *grid.strides)[-3:]
        tile = rows
        if dim == 3:
            group = rows_at_once(grid.degree)
            group_bytes = group * (2 * grid.degree + 1) * row_stride * target.itemsize
            tile = group * math.ceil(_TILE_BYTES / group_bytes)
        arguments = {
            **{f"table {axis}": table for axis, table in enumerate(tables)},
            **{f"a {axis}": a[grid.start :] for axis, a in enumerate(self.coefficients)},
            "target": target[grid.start :],
            "source": source[grid.start :],
            "u": u[grid.start :],
            "planes": planes,
            "count": count,
            "plane_stride": plane_stride,
            "row_stride": row_stride,
        }
        return [
            routine.bind(first_row=first, last_row=min(first + tile, rows), **arguments)
            for first in range(0, rows, tile)
        ]


@cache
def _routine(
    dtype: np.dtype, dim: int, degree: int, coefficients: int, addends: Addends
) -> Routine:
    """The compiled loop that applies the banded stencil."""
    k = KernelBuilder("banded_stencil", dtype, lanes_of(dtype))
    writer = _Writer(k, dim, degree, coefficients, addends)
    if dim == 1:
        writer.rows(plane=0, first=0)
        return k.compile()
    rows = (k.integer("last_row"), k.integer("first_row"), rows_at_once(degree))
    if dim == 2:
        with k.loop(*rows) as first:
            writer.rows(0, first)
        return k.compile()
    # The planes of a cell read the same rows, so they follow one another.
    with (
        k.loop(k.integer("planes"), step=degree) as vertex,
        k.loop(*rows) as first,
    ):
        writer.rows(vertex, first)
        if degree > 1:
            with k.loop(degree, start=1) as place:
                writer.rows(vertex + place, first, place)
    return k.compile()


@dataclass(frozen=True)
class _Writer:
    """Emits the innermost loop of the banded stencil."""

    k: KernelBuilder
    dim: int
    degree: int
    coefficients: int  # the number of coefficient vectors
    addends: Addends

    def rows(self, plane: Offset, first: Offset, place: Value | None = None) -> None:
        """Emit the update of `rows_at_once` rows of a plane, starting with the row `first`.

        `place` is the plane's index within its cell, or None for a plane of vertices.
        """
        k = self.k
        last = self.dim - 1
        width = 2 * self.degree + 1
        row_stride = k.integer("row_stride")
        source = k.array("source")
        corner = k.integer("plane_stride") * plane + row_stride * first
        with k.loop(k.integer("count"), step=k.lanes) as n:
            in_lanes = lane_weights(k.array(f"table {last}"), n, self.degree)
            column = Neighbours(source + (corner + n), row_stride)
            results = []
            for row in range(rows_at_once(self.degree) if last else 1):
                here = corner + n + row_stride * row
                parts = [along_lanes(in_lanes, Neighbours(source + here, None, {0: column[row]}))]
                if self.dim > 1:
                    weights = k.array(f"table {last - 1}") + (first + row) * width
                    parts.insert(0, across_lanes(weights, column, row, self.degree))
                if self.dim > 2:
                    weights = k.array("table 0") + plane * width
                    parts.insert(0, self._across_planes(weights, source + here, place))
                self._prefetch(here)
                results.append((here, self._blended(here, parts)))
            for here, result in results:
                k.array("target")[here] = result

    def _prefetch(self, here: Value) -> None:
        """Prefetch what the next rows will read: the hardware cannot follow so many streams."""
        k = self.k
        if self.dim == 1:
            return
        ahead = k.integer("row_stride") * rows_at_once(self.degree)
        coefficients = (f"a {axis}" for axis in range(self.coefficients))
        for name in dict.fromkeys(["target", *dict(self.addends), *coefficients]):
            k.array(name).prefetch(here + ahead)
        k.array("source").prefetch(here + ahead * 2 + k.integer("plane_stride"))

    def _across_planes(self, weights: Pointer, centre: Pointer, place: Value | None) -> list[Value]:
        stride = self.k.integer("plane_stride")
        if place is None:
            return across_lanes(weights, Neighbours(centre, stride), 0, self.degree)
        values = Neighbours(centre + stride * (0 - place), stride)
        in_cell = weights + (self.degree - place)
        return [in_cell.one(n) * values[n] for n in range(self.degree + 1)]

    def _blended(self, here: Value, parts: list[list[Value]]) -> Value:
        """The target's new value at a place, from the stencil's products along each axis."""
        k = self.k
        if self.coefficients == 1:
            parts = [[product for part in parts for product in part]]
        terms = [weight * k.array(name)[here] for name, weight in self.addends][::-1]
        terms += [k.array(f"a {axis}")[here] * total(part) for axis, part in enumerate(parts)]
        return total(terms)
