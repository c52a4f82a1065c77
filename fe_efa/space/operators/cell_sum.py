"""An operator as a sum over cells whose nodes form a grid, by sum factorisation.

With D_a the derivative along axis a of the unit cell, a cell adds to its nodes

    the sum over terms of  outer * sum_a D_a^T (sum_b inner_ab * D_b u),

where `outer` and `inner` have a value at each node. If u has components, a and b run over the axes
of each component. A SIMD vector holds the same node of several cells, or of several shots.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from fe_efa.jit.language import Compiled, KernelBuilder, Pointer, Routine, Value
from fe_efa.jit.storage import Storage, index_type
from fe_efa.space.operators.cell_code import Cell, CellTerm, Coefficient, Prefetcher, array_count
from fe_efa.support.arrays import Array, aligned_zeros

_CHUNK = 2**16  # nodes of cells that are packed at once
_VECTOR_BYTES = 32  # with wider ones a hexahedron of degree 4 would overflow the L1 cache


def cell_lanes(dtype: np.dtype) -> int:
    """The number of cells, or of shots, that one SIMD vector of that type holds."""
    return _VECTOR_BYTES // dtype.itemsize


@dataclass(frozen=True)
class _Structure:
    """The structure of an operator: everything that its compiled code depends on."""

    dim: int
    degree: int
    components: int
    terms: tuple[CellTerm, ...]
    arrays: int  # the number of coefficient arrays


@dataclass(frozen=True)
class CellSum:
    """The data of a sum over cells, packed in blocks of one cell for each SIMD lane."""

    structure: _Structure
    places: Array  # (blocks + 1, nodes, lanes): the last block only serves prefetching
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
        has_pml: bool = False,
    ) -> "CellSum":
        """Pack the terms on that many cells, for vectors of that storage and type.

        `describe` maps the indices of n cells to the places of their nodes and to the terms'
        coefficient arrays, which all broadcast to (n, p + 1, ..., p + 1). With `has_pml`, the
        arrays end with a decay and a gain for each axis.
        """
        lanes = cell_lanes(dtype)
        side = (degree + 1,) * dim
        nodes = math.prod(side)
        blocks = math.ceil(cells / lanes)
        places = np.zeros((blocks + 1, nodes, lanes), index_type(storage.length))
        count = array_count(terms) + 2 * dim * has_pml
        coefficients = aligned_zeros((blocks, nodes, count, lanes), dtype)
        at_once = max(_CHUNK // (nodes * lanes), 1)
        for first in range(0, blocks, at_once):
            some = slice(first, min(first + at_once, blocks))
            numbers = np.arange(some.start * lanes, some.stop * lanes)
            where, arrays = describe(np.minimum(numbers, cells - 1))
            places[some] = _in_lanes(where, (len(numbers), *side), lanes)
            for n, values in enumerate(arrays):
                coefficients[some, :, n] = _in_lanes(values, (len(numbers), *side), lanes)
        if cells % lanes:
            coefficients[-1, ..., cells % lanes :] = 0.0
        return cls(
            _Structure(dim, degree, storage.components, tuple(terms), count), places, coefficients
        )

    def add(self, target: Array, source: Array, factor: float) -> Compiled:
        """The operation target += factor * L source, for one shot or for `cell_lanes` shots."""
        return self._bound(target, source, factor, None)

    def new_memory(self, shots: int) -> Array:
        """Zero memory variables for `add_pml`: (blocks * shots, nodes, variables, lanes)."""
        blocks, nodes, _, lanes = self.coefficients.shape
        count = 2 * self.structure.components * self.structure.dim
        return aligned_zeros((blocks * shots, nodes, count, lanes), self.coefficients.dtype)

    def add_pml(self, target: Array, source: Array, factor: float, memory: Array) -> Compiled:
        """The operation target += factor * (the PML's term on source), which advances `memory`."""
        return self._bound(target, source, factor, memory)

    def _bound(self, target: Array, source: Array, factor: float, memory: Array | None) -> Compiled:
        shots = target.shape[1]
        assert shots in (1, cell_lanes(target.dtype))
        routine = _routine(
            target.dtype, self.places.dtype, self.structure, shots > 1, memory is not None
        )
        return routine.bind(
            blocks=len(self.coefficients),
            places=self.places,
            coefficients=self.coefficients,
            target=target,
            source=source,
            stride=target.size // self.structure.components,
            factor=factor,
            memory=memory,
        )


def _in_lanes(values: Array, shape: tuple[int, ...], lanes: int) -> Array:
    """Values that broadcast to the shape (cells, p + 1, ...) as (blocks, nodes, lanes)."""
    return np.broadcast_to(values, shape).reshape(shape[0] // lanes, lanes, -1).swapaxes(1, 2)


@cache
def _routine(
    dtype: np.dtype, index: np.dtype, structure: _Structure, by_shots: bool, has_pml: bool
) -> Routine:
    """The compiled loop that sums the operator over cells."""
    k = KernelBuilder("cells", dtype, cell_lanes(dtype))
    nodes = (structure.degree + 1) ** structure.dim
    row = structure.arrays * k.lanes  # the number of coefficients at one node of a block
    slots = structure.components * structure.dim
    components = [k.scratch(nodes) for _ in range(structure.components)]
    gradient = [k.scratch(nodes) for _ in range(slots)]

    def apply(cell: Cell, coefficient: Coefficient, number: Value) -> None:
        if has_pml:
            memory = k.array("memory") + number * (nodes * 2 * slots * k.lanes)
            cell.apply_pml(structure.terms[0], coefficient, memory)
        else:
            cell.apply(structure.terms, coefficient)

    with k.loop(k.integer("blocks")) as block:
        places = k.array("places", index) + block * (nodes * k.lanes)
        given = k.array("coefficients") + block * (nodes * row)
        if by_shots:
            cell = Cell(k, structure.dim, structure.degree, components, gradient, None)
            with k.loop(k.lanes) as lane:
                _gather_shots(cell, places + lane)
                number = block * k.lanes + lane
                apply(
                    cell, lambda n, a: given.one(n * structure.arrays + a * k.lanes + lane), number
                )
                _scatter_shots(cell, places + lane)
        else:
            following = Prefetcher(
                given + nodes * row, nodes * row, 2 * (slots + structure.components)
            )
            cell = Cell(k, structure.dim, structure.degree, components, gradient, following)
            _gather_cells(cell, places)
            apply(cell, lambda n, a: given[n * structure.arrays + a * k.lanes], block)
            _scatter_cells(cell, places)
    return k.compile()


def _in_vector(cell: Cell, name: str) -> list[tuple[Pointer, Pointer]]:
    """For each component, the cell's scratch array and the start of it in the named vector."""
    vector = cell.k.array(name)
    starts = [vector + cell.k.integer("stride") * n for n in range(1, len(cell.components))]
    return list(zip(cell.components, [vector, *starts]))


def _gather_shots(cell: Cell, places: Pointer) -> None:
    k = cell.k
    for values, source in _in_vector(cell, "source"):
        with k.loop(cell.size, step=k.lanes) as n:
            values[n] = source[places.one(n) * k.lanes]


def _scatter_shots(cell: Cell, places: Pointer) -> None:
    k = cell.k
    for values, target in _in_vector(cell, "target"):
        with k.loop(cell.size, step=k.lanes) as n:
            node = target + places.one(n) * k.lanes
            node[0] = node[0] + values[n]


def _gather_cells(cell: Cell, places: Pointer) -> None:
    k = cell.k
    for (values, source), (_, target) in zip(*(_in_vector(cell, n) for n in ("source", "target"))):
        with cell.loop(cell.size // k.lanes) as node:
            first = node * k.lanes
            for lane in range(k.lanes):
                values.set_one(first + lane, source.one(places.one(first + lane)))
            # Prefetching each node of the next block in one varying lane hits most cache lines.
            later = places.one(first + cell.size + (node * 3) % k.lanes)
            source.prefetch(later)
            target.prefetch(later)


def _scatter_cells(cell: Cell, places: Pointer) -> None:
    """Add the cells' results to the target lane by lane, since two cells may share a node."""
    k = cell.k
    for values, target in _in_vector(cell, "target"):
        with cell.loop(cell.size // k.lanes) as node:
            for lane in range(k.lanes):
                n = node * k.lanes + lane
                target.add_one(places.one(n), values + n)
