"""A stencil laid out in memory for one shape of box, ready for the compiled loop."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fe_efa.micro.wave import loop
from fe_efa.micro.wave.instructions import (
    LINE,
    SOLUTION,
    SOURCE,
    UPDATE,
    Instruction,
    Operand,
    PerCell,
    Stencil,
    Term,
    cell_nodes,
)
from fe_efa.support.arrays import Array, open_grid

_CACHE_LINE = 8  # doubles
_SWAPPED: dict[object, str] = {SOLUTION: UPDATE, UPDATE: SOLUTION}  # in every other step
_NOWHERE = -1  # the address of an operand that an instruction does not have


@dataclass(frozen=True)
class Memory:
    """Where the functions on a box lie in one work array.

    A function has a slot for each node of the cell. A slot holds one value for each cell of the
    box and of one layer of halo cells around it.
    """

    degree: int
    cells: tuple[int, ...]
    names: tuple[object, ...]  # the functions' names, in their order in the array

    @cached_property
    def padded(self) -> list[int]:
        """The cells along each axis, with the halo."""
        return [n + 2 for n in self.cells]

    @cached_property
    def cell_strides(self) -> list[int]:
        """The distance between neighbouring cells along each axis."""
        return [math.prod(self.padded[k + 1 :]) for k in range(len(self.cells))]

    @cached_property
    def slot_size(self) -> int:
        """The length of a slot: an odd number of cache lines, to avoid cache-set conflicts."""
        return _round_up(math.prod(self.padded)) + _CACHE_LINE

    @cached_property
    def margin(self) -> int:
        """The room at both ends of the array for reading the neighbours of halo cells."""
        return _round_up(sum(self.cell_strides))

    @cached_property
    def spans(self) -> dict[object, slice]:
        """The part of the array that each function takes."""
        spans = {}
        start = self.margin
        for name in self.names:
            slots = 1 if isinstance(name, PerCell) else self.degree ** len(self.cells)
            spans[name] = slice(start, start + slots * self.slot_size)
            start = spans[name].stop
        return spans

    @property
    def size(self) -> int:
        """The length of the work array."""
        return self.spans[self.names[-1]].stop + self.margin

    def address(self, operand: Operand | None, odd_step: bool) -> int:
        """The index of the operand for the first cell, in an even or an odd step."""
        if operand is None:
            return _NOWHERE
        name, node = operand
        if odd_step:
            name = _SWAPPED.get(name, name)
        slot = shift = 0
        for position, stride in zip(node, self.cell_strides):
            cell, place = divmod(position, self.degree)
            slot = slot * self.degree + place
            shift += cell * stride
        return self.spans[name].start + slot * self.slot_size + shift

    def with_halo(self, work: Array, name: object) -> Array:
        """A view of the named function in the work array, in slot order and with the halo cells."""
        slots = work[self.spans[name]].reshape(-1, self.slot_size)[:, : math.prod(self.padded)]
        return slots.reshape(*(self.degree,) * len(self.cells), *self.padded)

    def view(self, work: Array, name: object) -> Array:
        """A view of the named function in the work array, in slot order and without the halo."""
        dim = len(self.cells)
        return self.with_halo(work, name)[(slice(None),) * dim + (slice(1, -1),) * dim]

    def store_periodic(self, work: Array, name: object, values: Array) -> None:
        """Set the function of that name to the values, and its halo to their periodic images."""
        self.view(work, name)[...] = values
        whole = self.with_halo(work, name)
        for axis in range(len(self.cells), whole.ndim):
            layers = whole.swapaxes(0, axis)
            layers[0] = layers[-2]
            layers[-1] = layers[1]


@dataclass(frozen=True)
class StencilLayout:
    """A stencil's arguments to `loop.leapfrog_loop`, as far as they hold for any coefficients."""

    memory: Memory
    code: Array
    weights: Array  # (terms + 1, instructions, taps): by the term that scales them, then the rest
    stages: Array
    halo: Array
    slots: Array
    line_nodes: int  # the nodes in a LINE instruction, or zero if there is none

    def run(self, work: Array, factors: Array, forcing: Array, cones: Array) -> Array:
        """Step from rest with forcing[n] times the source, and return the solution in slot order.

        `work` holds the coefficients and the source, `factors` dt² times the constant factor of
        each term, and `cones` (steps, 2, d) the ranges of cells to update, counted with the halo.
        """
        blocks = np.zeros((len(forcing), 2, 3), dtype=np.int64)  # the loop knows only 3D
        blocks[:, 1] = 1
        blocks[:, :, -len(self.memory.cells) :] = cones
        weights = self.weights[-1] + np.einsum("t,tik->ik", factors, self.weights[:-1])
        for name in (SOLUTION, UPDATE):
            work[self.memory.spans[name]] = 0.0
        plane_stride, line_stride = [0, 0, *self.memory.cell_strides[:-1]][-2:]
        most_runs = math.prod(self.memory.padded[:-1]) + self.memory.slot_size // loop.RUN + 2
        take_steps = loop.leapfrog_loop(self.line_nodes).bind(
            work=work,
            steps=len(forcing),
            forcing=np.ascontiguousarray(forcing),
            code=self.code,
            code_width=self.code.shape[-1],
            weights=weights,
            weights_width=weights.shape[-1],
            stages=self.stages,
            stage_count=len(self.stages) - 1,
            lag=sum(self.memory.cell_strides),
            blocks=blocks,
            plane_stride=plane_stride,
            line_stride=line_stride,
            halo=self.halo,
            halo_count=self.halo.shape[-1],
            slots=self.slots,
            slot_count=self.slots.shape[-1],
            runs=np.empty((most_runs + 1, 2), np.int64),
            done=np.empty(len(self.stages), np.int64),
        )
        take_steps(0)
        return self.memory.view(work, UPDATE if len(forcing) % 2 else SOLUTION)


def lay_out(
    stencil: Stencil, terms: tuple[Term, ...], degree: int, cells: tuple[int, ...], periodic: bool
) -> StencilLayout:
    """The layout of a stencil on a box of cells, which is periodic or has zeros around it."""
    stages = [stage for stage in stencil if stage]
    instructions = [instruction for stage in stages for instruction in stage]
    memory = Memory(degree, cells, _names(instructions))
    nodes = cell_nodes(degree, len(cells))
    slots = [[memory.address((UPDATE, node), odd) for node in nodes] for odd in (False, True)]
    return StencilLayout(
        memory=memory,
        code=_code(instructions, memory),
        weights=_weights(instructions, terms),
        stages=np.cumsum([0, *map(len, stages)]),
        halo=_halo(memory, periodic),
        slots=np.array(slots),
        line_nodes=degree + 1 if any(each.kind == LINE for each in instructions) else 0,
    )


def _round_up(cells: int) -> int:
    return math.ceil(cells / loop.ALIGN) * loop.ALIGN


def _names(instructions: list[Instruction]) -> tuple[object, ...]:
    """The names of all functions that the instructions read or write."""
    names: list[object] = [SOLUTION, UPDATE, SOURCE]
    for instruction in instructions:
        operands = [instruction.target, instruction.factor, *instruction.operands]
        names += [operand[0] for operand in operands if operand]
    return tuple(dict.fromkeys(names))


def _code(instructions: list[Instruction], memory: Memory) -> Array:
    """The instructions as rows of integers, for even and for odd steps."""
    taps = [instruction.operands for instruction in instructions]
    code = np.full((2, len(instructions), loop.TAPS + max(map(len, taps))), _NOWHERE)
    for row, instruction in enumerate(instructions):
        _, node = instruction.target
        operands = [instruction.target, instruction.factor, (SOLUTION, node), (SOURCE, node)]
        for odd in (False, True):
            addresses = [memory.address(operand, odd) for operand in operands + taps[row]]
            entries = [instruction.kind, len(taps[row]), *addresses]
            code[int(odd), row, : len(entries)] = entries
    return code


def _weights(instructions: list[Instruction], terms: tuple[Term, ...]) -> Array:
    """The taps' weights (terms + 1, instructions, taps), by term; the last belong to no term."""
    groups = [*terms, None]
    most = max(len(instruction.taps) for instruction in instructions)
    weights = np.zeros((len(groups), len(instructions), most))
    for row, instruction in enumerate(instructions):
        operands = instruction.operands
        for k, (operand, weight, term) in enumerate(instruction.taps):
            # A line's weights are a matrix. Elsewhere, taps on the same operand add up.
            column = k if instruction.kind == LINE else operands.index(operand)
            weights[groups.index(term), row, column] += weight
    return weights


def _halo(memory: Memory, periodic: bool) -> Array:
    """The indices (2, n) of the halo cells, and of the cells whose values they take."""
    faces = []
    for axis, count in enumerate(memory.cells):
        ranges = [np.arange(n) for n in memory.padded]
        ranges[axis] = np.array([0, count + 1])
        index = open_grid(ranges)
        images = [(i - 1) % n + 1 for i, n in zip(index, memory.cells)]
        faces.append([np.ravel_multi_index(i, memory.padded).ravel() for i in (index, images)])
    halo = np.concatenate(faces, axis=1)
    if not periodic:
        halo[1] = memory.slot_size - 1  # no run reaches the last cell of a slot, so it stays zero
    return halo
