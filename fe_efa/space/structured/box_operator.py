"""The macro operator on a block, without a matrix.

Each rank treats its stored cells as a box of their own. What that gives at ghosts is wrong, and is
replaced when the halo is refreshed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from fe_efa.equations.equation import WeakTerm
from fe_efa.jit.program import Operation
from fe_efa.jit.storage import Blend, Storage
from fe_efa.jit.vectors import combine
from fe_efa.numerics.line_element import band, line_element, lobatto
from fe_efa.space.discretisation import MeshMedium, Profile, Profiles
from fe_efa.space.operators.banded_stencil import BandedStencil
from fe_efa.space.operators.bands import PaddedGrid
from fe_efa.space.operators.cell_code import CellTerm
from fe_efa.space.operators.cell_sum import CellSum, cell_lanes
from fe_efa.space.operators.halo import Halo
from fe_efa.space.operators.slab_pml import SlabPML
from fe_efa.space.operators.slabs import Slabs
from fe_efa.space.structured.block import Block
from fe_efa.space.structured.cell_pml import BoxCellPML, LayerCells
from fe_efa.support.arrays import Array, open_grid


@dataclass(frozen=True)
class Frame:
    """A block, and how it lies in vectors of one type."""

    block: Block
    grid: PaddedGrid
    storage: Storage
    halo: Halo
    dtype: np.dtype

    def vector(self, values: Array, shots: int = 1) -> Array:
        """One of coefficients at the own nodes, with zeros at the ghosts."""
        return self.storage.holding(values, self.dtype, shots)

    def derivative(self, axis: int, order: int) -> Array:
        """The band of the first or second along the axis."""
        element = line_element(self.block.degree)
        line = self.block.lines[axis]
        matrix = (element.convection, element.stiffness)[order - 1]
        return band(matrix, element.mass, len(line.stored)) / line.h**order


@dataclass(frozen=True)
class BoxOperator:
    """See `Operator` for the meaning of the methods."""

    frame: Frame
    medium: MeshMedium
    operator: BandedStencil | CellSum | None  # none on a rank without cells
    batch: int

    @classmethod
    def of(cls, frame: Frame, medium: MeshMedium, free: Array) -> "BoxOperator":
        """That of the medium on the free nodes. Collective."""
        terms = medium.equation.terms(medium.at_quadrature_points, frame.halo.comm)
        is_mixed = any(i != j for term in terms for i, j in term.inner.entries)
        by_cells = medium.equation.A_in_cells or is_mixed
        # Taps run from the cache already, and several shots would only crowd it.
        batch = cell_lanes(frame.dtype) if by_cells else 1
        if not free.size:
            return cls(frame, medium, None, batch)
        if not by_cells:
            return cls(frame, medium, _banded_stencil(frame, terms, free), batch)
        every = _product([np.arange(len(line.stored)) for line in frame.block.lines])
        return cls(frame, medium, _cell_sum(frame, terms, free / medium.density, every), batch)

    @property
    def dtype(self) -> np.dtype:
        return self.frame.dtype

    @property
    def storage(self) -> Storage:
        return self.frame.storage

    @property
    def halo(self) -> Halo:
        return self.frame.halo

    def apply(self, target: Array, source: Array, u: Array, blend: Blend) -> list[Operation]:
        if self.operator is None:
            return []
        if isinstance(self.operator, BandedStencil):
            return [*self.operator.apply(target, source, u, blend)]
        return [
            combine(target, blend.of_target, u, blend.of_u),
            self.operator.add(target, source, blend.of_operator),
        ]

    def stretch(self, axis: int, profile: Profile, shots: int) -> "BoxAxisPML":
        frame = self.frame
        medium = self.medium
        line = frame.block.lines[axis]
        memory = profile(line.x(line.stored_nodes))
        in_cells = np.arange(len(line.stored))[:, None] * line.degree + np.arange(line.degree + 1)
        slabs = Slabs(frame.grid, axis, memory[in_cells, 1].any(axis=1), self.dtype, shots)

        nodal = medium.nodal.samples
        inner, outer = medium.equation.axis_factors(nodal[axis, axis], nodal.density)
        arrays = {"of_inner": slabs.new(), "of_outer": slabs.new()}
        arrays["outer"] = slabs.taken_from(frame.vector(outer, shots))
        bands = (frame.derivative(axis, 1), frame.derivative(axis, 2))
        if not medium.equation.A_in_cells:
            return BoxAxisPML(SlabPML(slabs, *bands, memory, arrays), None, {})
        arrays["inner"] = slabs.taken_from(self.halo.refreshed(frame.vector(inner, shots)))
        terms = medium.equation.terms(medium.along(axis).at_quadrature_points, self.halo.comm)
        cells = [np.arange(len(other.stored)) for other in frame.block.lines]
        cells[axis] = np.flatnonzero(slabs.cells)
        return BoxAxisPML(
            SlabPML(slabs, *bands, memory, arrays),
            _cell_sum(frame, terms, 1 / medium.density, _product(cells)),
            {"applied": self.storage.new(self.dtype, shots)},
        )

    def stretch_cells(self, profiles: Profiles, shots: int) -> BoxCellPML:
        cells = LayerCells.of(self.frame.block, profiles)
        terms = self.medium.equation.terms(self.medium.at_quadrature_points, self.halo.comm)
        operator = _cell_sum(self.frame, terms, 1 / self.medium.density, cells.index, profiles)
        return BoxCellPML(cells, operator, operator.new_memory(shots))


@dataclass(frozen=True)
class BoxAxisPML:
    """See `AxisPML` for the meaning of the methods."""

    on_slabs: SlabPML
    term: CellSum | None  # the operator's for this axis, unless it is a band
    vectors: dict[str, Array]

    def add(self, target: Array, source: Array, factor: float) -> list[Operation]:
        if not self.on_slabs.slabs.cells.any():
            return []
        first = [self.term.add(self.vectors["applied"], source, 1.0)] if self.term else []
        return [*first, *self.on_slabs.add(factor, target=target, source=source, **self.vectors)]

    def memories(self, places: Array) -> list[Array]:
        return [self.on_slabs.slabs.values_at(array, places) for array in self._memories]

    def remember(self, memories: Sequence[Array]) -> None:
        for array, vector in zip(self._memories, memories):
            array[...] = self.on_slabs.slabs.taken_from(vector)

    @property
    def _memories(self) -> list[Array]:
        return [self.on_slabs.arrays[name] for name in ("of_inner", "of_outer")]


def _banded_stencil(frame: Frame, terms: Sequence[WeakTerm], free: Array) -> BandedStencil:
    """For terms whose inner parts are constant and diagonal: one for all axes, or one for each."""
    bands = [
        frame.derivative(axis, 2) * sum(term.inner[axis, axis] for term in terms)
        for axis in range(frame.block.dim)
    ]
    coefficients = [frame.vector(term.outer) for term in terms]
    for vector in coefficients:
        frame.storage.nodes(vector)[~free] = 0.0
    return BandedStencil(frame.grid, bands, coefficients)


def _product(along: Sequence[Array]) -> list[Array]:
    """The indices of all cells that have one of those along each axis."""
    return [index.ravel() for index in np.meshgrid(*along, indexing="ij")]


def _cell_sum(
    frame: Frame,
    terms: Sequence[WeakTerm],
    scale: Array,
    cells: Sequence[Array],
    profiles: Profiles | None = None,
) -> CellSum:
    """The terms times a nodal scale, on the stored cells of these indices, with any profiles."""
    block = frame.block
    side = block.degree + 1
    steps = open_grid([np.arange(side)] * block.dim)
    volume = math.prod(line.h for line in block.lines)
    weights = volume * reduce(np.multiply, open_grid([lobatto(block.degree)[1]] * block.dim))
    mass = reduce(np.multiply, open_grid([line.mass(line.nodes) for line in block.lines]))
    scalar = frame.storage.of_components(1)
    outers = [scalar.holding(-term.outer * scale / mass, np.dtype(float)) for term in terms]

    # Entries that are one array on cells of one shape stay one array.
    inners: dict[tuple[int, float], Array] = {}
    numbered = []
    for number, term in enumerate(terms):
        entries = []
        for (a, b), entry in term.inner.entries.items():
            key = (id(entry), block.lines[a % block.dim].h * block.lines[b % block.dim].h)
            inners.setdefault(key, entry)
            entries.append(((a, b), len(terms) + list(inners).index(key)))
        numbered.append(CellTerm(number, tuple(entries)))
    in_cells = tuple(len(line.stored) * side for line in block.lines)

    def describe(numbers: Array) -> tuple[Array, list[Array]]:
        chosen = [along[numbers].reshape(-1, *(1,) * block.dim) for along in cells]
        nodes = [c * block.degree + step for c, step in zip(chosen, steps)]
        places = frame.grid.start + sum(n * s for n, s in zip(nodes, frame.grid.strides))
        quadrature_points = tuple(c * side + step for c, step in zip(chosen, steps))
        arrays = [outer[places, 0] for outer in outers]
        for (_, area), entry in inners.items():
            arrays.append(np.broadcast_to(entry, in_cells)[quadrature_points] * (weights / area))
        if profiles:
            x = [line.x(line.masters(line.stored_nodes))[n] for line, n in zip(block.lines, nodes)]
            arrays += [np.broadcast_to(array, np.shape(places)) for array in profiles(x)]
        flat = (len(numbers), -1)
        return np.reshape(places, flat), [array.reshape(flat) for array in arrays]

    kind = (frame.storage, frame.dtype, profiles is not None)
    return CellSum.of(block.dim, block.degree, numbered, len(cells[0]), describe, *kind)
