"""An operator as a sum over cells whose nodes form a grid, by sum factorisation.

With D_a the derivative along axis a of the unit cell, a cell adds to its nodes

    the sum over terms of  outer * sum_a D_a^T (sum_b inner_ab * D_b u),

where `outer` and `inner` have a value at each node. A vector holds the same node of several cells,
or of several shots.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

import numpy as np

from fe_efa.line import line_element
from fe_efa.support.arrays import Array, aligned_zeros
from fe_efa.sweeps.kernel import Compiled, Kernel, Pointer, Routine, Value, total
from fe_efa.sweeps.storage import Storage, index_type

_CHUNK = 2**16  # nodes of cells that are packed at once
_VECTOR_BYTES = 32  # with wider ones a hexahedron of degree 4 would overflow the first cache


def cell_lanes(dtype: np.dtype) -> int:
    """The cells that are taken at once in that type, or else the shots."""
    return _VECTOR_BYTES // dtype.itemsize


@dataclass(frozen=True)
class CellTerm:
    """The numbers of the arrays that hold a term's `outer`, and its `inner` for a <= b."""

    outer: int
    inner: tuple[tuple[tuple[int, int], int], ...]  # ((a, b), number); the others are zero

    @property
    def axes(self) -> list[int]:
        """Those that it has derivatives along, rising."""
        return sorted({axis for pair, _ in self.inner for axis in pair})


@dataclass(frozen=True)
class CellSum:
    """Such an operator."""

    dim: int
    degree: int
    terms: tuple[CellTerm, ...]
    places: Array  # (blocks + 1, nodes, lanes): the last is only there to be prefetched
    coefficients: Array  # (blocks, nodes, arrays, lanes)

    @classmethod
    def of(
        cls,
        dim: int,
        degree: int,
        terms: Sequence[CellTerm],
        cells: int,
        describe: Callable[[Array], tuple[Array, Sequence[Array]]],
        storage: Storage,
        dtype: np.dtype,
    ) -> "CellSum":
        """The terms on that many cells, for vectors of that storage and type.

        `describe` gives for some cells the places of their nodes and the arrays of the terms. All
        broadcast to (cells, nodes), with the nodes' last axis running fastest.
        """
        lanes = cell_lanes(dtype)
        nodes = (degree + 1) ** dim
        blocks = math.ceil(cells / lanes)
        places = np.zeros((blocks + 1, nodes, lanes), index_type(storage.length))
        coefficients = aligned_zeros((blocks, nodes, _array_count(terms), lanes), dtype)
        at_once = max(_CHUNK // (nodes * lanes), 1)
        for first in range(0, blocks, at_once):
            some = slice(first, min(first + at_once, blocks))
            numbers = np.arange(some.start * lanes, some.stop * lanes)
            where, arrays = describe(np.minimum(numbers, cells - 1))
            places[some] = _in_lanes(where, len(numbers), nodes, lanes)
            for n, values in enumerate(arrays):
                coefficients[some, :, n] = _in_lanes(values, len(numbers), nodes, lanes)
        if cells % lanes:
            coefficients[-1, ..., cells % lanes :] = 0.0
        return cls(dim, degree, tuple(terms), places, coefficients)

    def add(self, target: Array, source: Array, factor: float) -> Compiled:
        """target += factor * the operator on the source. Several shots must fill a vector."""
        shots = target.shape[1]
        assert shots in (1, cell_lanes(target.dtype))
        routine = _add(
            target.dtype, self.places.dtype, self.dim, self.degree, self.terms, shots > 1
        )
        return routine.bind(
            blocks=len(self.coefficients),
            places=self.places,
            coefficients=self.coefficients,
            target=target,
            source=source,
            factor=factor,
        )


def _array_count(terms: Sequence[CellTerm]) -> int:
    return 1 + max(max(term.outer, *dict(term.inner).values()) for term in terms)


def _in_lanes(values: Array, cells: int, nodes: int, lanes: int) -> Array:
    return np.broadcast_to(values, (cells, nodes)).reshape(-1, lanes, nodes).swapaxes(1, 2)


@cache
def _add(
    dtype: np.dtype,
    index: np.dtype,
    dim: int,
    degree: int,
    terms: tuple[CellTerm, ...],
    by_shots: bool,
) -> Routine:
    k = Kernel("cells", dtype, cell_lanes(dtype))
    nodes = (degree + 1) ** dim
    arrays = _array_count(terms)
    row = arrays * k.lanes  # of the coefficients at one node
    values = k.scratch(nodes)
    gradient = [k.scratch(nodes) for _ in range(dim)]
    with k.loop(k.integer("blocks")) as block:
        places = k.array("places", index) + block * (nodes * k.lanes)
        coefficients = k.array("coefficients") + block * (nodes * row)
        if by_shots:
            cell = _Cell(k, dim, degree, values, gradient, None)
            with k.loop(k.lanes) as lane:
                _gather_shots(cell, places + lane)
                cell.apply(terms, lambda n, a: coefficients.one(n * arrays + a * k.lanes + lane))
                _scatter_shots(cell, places + lane)
        else:
            following = _Prefetcher(coefficients + nodes * row, nodes * row, 2 * dim + 2)
            cell = _Cell(k, dim, degree, values, gradient, following)
            _gather_cells(cell, places)
            cell.apply(terms, lambda n, a: coefficients[n * arrays + a * k.lanes])
            _scatter_cells(cell, places)
    return k.compile()


def _gather_shots(cell: "_Cell", places: Pointer) -> None:
    k = cell.k
    with k.loop(cell.size, step=k.lanes) as n:
        cell.values[n] = k.array("source")[places.one(n) * k.lanes]


def _scatter_shots(cell: "_Cell", places: Pointer) -> None:
    k = cell.k
    with k.loop(cell.size, step=k.lanes) as n:
        node = k.array("target") + places.one(n) * k.lanes
        node[0] = node[0] + cell.values[n]


def _gather_cells(cell: "_Cell", places: Pointer) -> None:
    k = cell.k
    with cell.loop(cell.size // k.lanes) as node:
        first = node * k.lanes
        for lane in range(k.lanes):
            cell.values.set_one(first + lane, k.array("source").one(places.one(first + lane)))
        # One node of the next cells, from another lane each time, reaches most of their lines.
        later = places.one(first + cell.size + (node * 3) % k.lanes)
        k.array("source").prefetch(later)
        k.array("target").prefetch(later)


def _scatter_cells(cell: "_Cell", places: Pointer) -> None:
    """Lane by lane, since two cells may share a node."""
    k = cell.k
    with cell.loop(cell.size // k.lanes) as node:
        for lane in range(k.lanes):
            n = node * k.lanes + lane
            k.array("target").add_one(places.one(n), cell.values + n)


@dataclass
class _Prefetcher:
    """Spreads the reading of the next cells' coefficients over the loops that work on these."""

    start: Pointer
    size: int
    loops: int
    done: int = 0

    def take_a_share(self, turn: Value, turns: int) -> None:
        """In that turn of a loop."""
        lanes = self.start.kernel.lanes
        each = math.ceil(self.size / lanes / self.loops / turns) * lanes
        if self.done < self.size:
            for offset in range(self.done, self.done + each, lanes):
                self.start.prefetch(turn * each + offset)
        self.done += each * turns


Coefficient = Callable[[Value, int], Value]  # at a node's place, from the array of that number


@dataclass(frozen=True)
class _Cell:
    """Writes what happens within a cell. Its arrays hold a vector for each node."""

    k: Kernel
    dim: int
    degree: int
    values: Pointer
    gradient: list[Pointer]
    following: _Prefetcher | None

    @property
    def size(self) -> int:
        """That of an array."""
        return (self.degree + 1) ** self.dim * self.k.lanes

    def apply(self, terms: Sequence[CellTerm], coefficient: Coefficient) -> None:
        """Replace the values by the factor times the terms on them."""
        D = line_element(self.degree).gradient
        for axis in sorted({axis for term in terms for axis in term.axes}):
            with self._lines(axis) as line:
                slopes = _times(D, [self.values[n] for n in line])
                for n, slope in zip(line, slopes):
                    self.gradient[axis][n] = slope
        for number, term in enumerate(terms):
            # The last term may overwrite the gradient, which keeps the cell in the first cache.
            fluxes = self.gradient
            if number < len(terms) - 1:
                fluxes = [self.k.scratch(self.size // self.k.lanes) for _ in fluxes]
            self._balance(term, coefficient, fluxes, is_first=number == 0)

    def _balance(
        self, term: CellTerm, coefficient: Coefficient, fluxes: list[Pointer], is_first: bool
    ) -> None:
        """Add a term, from its last axis to its first. The sum so far replaces that axis's flux."""
        transposed = line_element(self.degree).gradient.T
        last, *others = reversed(term.axes)
        for axis in (last, *others):
            with self._lines(axis) as line:
                if axis == last:
                    sums = _times(
                        transposed, [self._flux(term, coefficient, fluxes, n) for n in line]
                    )
                else:
                    weak = _times(transposed, [fluxes[axis][n] for n in line])
                    sums = [fluxes[last][n] + value for n, value in zip(line, weak)]
                for n, value in zip(line, sums):
                    if axis != term.axes[0]:
                        fluxes[last][n] = value
                        continue
                    result = self.k.number("factor") * coefficient(n, term.outer) * value
                    self.values[n] = result if is_first else self.values[n] + result

    def _flux(
        self, term: CellTerm, coefficient: Coefficient, fluxes: list[Pointer], n: Value
    ) -> Value:
        """That along the term's last axis at the place n; the others go into the fluxes."""
        gradient = {axis: self.gradient[axis][n] for axis in term.axes}
        inner = {pair: coefficient(n, number) for pair, number in term.inner}
        *others, last = (
            total(entry * gradient[b] for b, entry in _row(inner, axis).items())
            for axis in term.axes
        )
        for axis, flux in zip(term.axes, others):
            fluxes[axis][n] = flux
        return last

    @contextmanager
    def loop(self, turns: int) -> Iterator[Value]:
        """One of that many turns, which also does its share of prefetching."""
        with self.k.loop(turns) as turn:
            if self.following:
                self.following.take_a_share(turn, turns)
            yield turn

    @contextmanager
    def _lines(self, axis: int) -> Iterator[list[Value]]:
        """A loop over the lines along the axis, which gives the places of the nodes on each."""
        side = self.degree + 1
        along = side ** (self.dim - 1 - axis)
        with self.loop(side ** (self.dim - 1)) as line:
            within = line % along
            first = (line - within) * side + within
            yield [(first + n * along) * self.k.lanes for n in range(side)]


def _row(entries: Mapping[tuple[int, int], Value], axis: int) -> dict[int, Value]:
    """The entries of a symmetric matrix in one row, by their columns."""
    return {a + b - axis: entry for (a, b), entry in entries.items() if axis in (a, b)}


def _times(matrix: Array, x: list[Value]) -> list[Value]:
    """matrix @ x for a matrix that changes sign when both its axes are reversed.

    It maps the even part of x to an odd one and the odd part to an even one, in half the products.
    """
    half = len(x) // 2
    mirrored = matrix[:, ::-1]
    even = [x[j] + x[-1 - j] for j in range(half)]
    odd = [x[j] - x[-1 - j] for j in range(half)]
    on_even = (matrix + mirrored) / 2
    on_odd = (matrix - mirrored) / 2
    if len(x) % 2:
        even.append(x[half])
    result = list(x)
    for i in range(len(x) - half):
        from_odd = total(value * weight for value, weight in zip(odd, on_odd[i]))
        result[i] = from_odd
        if i < half:
            from_even = total(value * weight for value, weight in zip(even, on_even[i]))
            result[i] = from_odd + from_even
            result[-1 - i] = from_odd - from_even
    return result
