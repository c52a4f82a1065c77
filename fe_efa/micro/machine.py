"""A stencil program laid out in memory for one shape of box, ready to run."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from fe_efa.media.samples import Pair
from fe_efa.micro import programs
from fe_efa.micro.programs import Node, Program
from fe_efa.stencils import loop as stencil
from fe_efa.support.arrays import Array, open_grid


@dataclass(frozen=True)
class Machine:
    """The arguments of `stencil.advance` that do not depend on the medium.

    The box has one layer of halo cells. Arrays in *slot order* have the shape (p,) * d + cells.
    """

    degree: int
    cells: tuple[int, ...]
    starts: dict[object, int]  # of each function in the work array
    stride: int  # between slots
    size: int  # of the work array
    code: Array
    weights: Array  # (terms + 1, instructions, taps): the weights that each term scales
    stages: Array
    strides: Array
    halo: Array
    slots: Array

    def view(self, work: Array, name: object, halo: bool = False) -> Array:
        """A function in slot order."""
        dim, padded = len(self.cells), [n + 2 for n in self.cells]
        slots = work[self.starts[name] :][: self.degree**dim * self.stride].reshape(-1, self.stride)
        whole: Any = slots[:, : math.prod(padded)].reshape(*(self.degree,) * dim, *padded)
        return whole if halo else whole[..., *(slice(1, -1),) * dim]

    def run(self, work: Array, scales: Array, forcing: Array, cones: Array) -> Array:
        """Step from rest with the source forcing[n] "v", and return the solution in slot order.

        `scales` holds dt^2 times the constant factor of each term, and cones (steps, 2, d) the
        ranges of cells to update, counted with the halo.
        """
        block = np.zeros((len(forcing), 2, 3), dtype=np.int64)
        block[:, 1] = 1
        block[:, :, -len(self.cells) :] = cones
        weights = self.weights[-1] + np.einsum("t,tik->ik", scales, self.weights[:-1])
        work[self.starts["u"] : 2 * self.starts["new"] - self.starts["u"]] = 0.0
        stencil.advance(
            work,
            self.code,
            weights,
            self.stages,
            forcing,
            block,
            self.strides,
            self.halo,
            self.slots,
        )
        return self.view(work, "new" if len(forcing) % 2 else "u")


@lru_cache(maxsize=16)
def build(
    kind: str, degree: int, cells: tuple[int, ...], terms: tuple[Pair, ...], periodic: bool
) -> Machine:
    """The machine for an operator of the kind "scalar", "forward", "adjoint" or "divergence"."""
    dim, padded = len(cells), [n + 2 for n in cells]
    program = _program(kind, degree, dim, terms)
    steps = [math.prod(padded[k + 1 :]) for k in range(dim)]
    # Slots are an odd number of cache lines apart, so that they do not compete for cache sets.
    stride = -(-math.prod(padded) // stencil.ALIGN) * stencil.ALIGN + 8
    margin = -(-sum(steps) // stencil.ALIGN) * stencil.ALIGN
    rows = [step for stage in program for step in stage]
    written = (
        operand[0]
        for step in rows
        for operand in (step.target, step.factor, *step.operands)
        if operand
    )
    starts, end = {}, margin
    for name in dict.fromkeys(("u", "new", "v", *written)):
        single = isinstance(name, tuple) and name[0] == "flux"
        starts[name], end = end, end + stride * (1 if single else degree**dim)

    def address(name: object, node: Node, parity: int) -> int:
        name = {"u": "new", "new": "u"}.get(str(name), name) if parity else name
        slot = sum(a % degree * degree ** (dim - 1 - k) for k, a in enumerate(node))
        return starts[name] + slot * stride + sum(a // degree * s for a, s in zip(node, steps))

    code = np.full((2, len(rows), stencil.TAPS + max(len(step.operands) for step in rows)), -1)
    weights = np.zeros((len(terms) + 1, len(rows), max(len(step.taps) for step in rows)))
    for i, step in enumerate(rows):
        taps, node = step.operands, step.target[1]
        for k, (operand, weight, term) in enumerate(step.taps):
            column = k if step.kind == stencil.LINE else taps.index(operand)
            weights[terms.index(term) if term else -1, i, column] += weight
        operands = [step.target, step.factor, ("u", node), ("v", node), *taps]
        for parity in (0, 1):
            addresses = [address(*operand, parity) if operand else -1 for operand in operands]
            code[parity, i, : 2 + len(operands)] = [step.kind, len(taps), *addresses]
    slots = np.array(
        [[address("new", n, parity) for n in programs.nodes(degree, dim)] for parity in (0, 1)]
    )
    lines = math.prod(padded[:-1])
    strides = np.array([*[0, 0, *steps[:-1]][-2:], sum(steps), lines + stride // 256 + 2])
    stages = np.cumsum([0, *(len(stage) for stage in program)])
    halo = _halo(cells, periodic, stride)
    return Machine(
        degree, cells, starts, stride, end + margin, code, weights, stages, strides, halo, slots
    )


@lru_cache(maxsize=64)
def _program(kind: str, degree: int, dim: int, terms: tuple[Pair, ...]) -> Program:
    if kind == "divergence":
        program = programs.divergence(degree, dim, terms)
    elif kind == "adjoint":
        program = programs.adjoint(degree, dim, terms)
    else:
        program = programs.forward(degree, dim, terms, scalar=kind == "scalar")
    return [stage for stage in program if stage]


def _halo(cells: tuple[int, ...], periodic: bool, stride: int) -> Array:
    """The halo cells, and the cells whose values they take."""
    padded = [n + 2 for n in cells]
    faces = []
    for axis, n in enumerate(cells):
        ranges = [np.array([0, n + 1]) if k == axis else np.arange(m) for k, m in enumerate(padded)]
        index = open_grid(ranges)
        images = [(i - 1) % m + 1 for i, m in zip(index, cells)]
        faces.append([np.ravel_multi_index(i, padded).ravel() for i in (index, images)])
    halo = np.concatenate(faces, axis=1)
    if not periodic:
        halo[1] = stride - 1  # no run reaches the last cell of a slot, so it stays zero
    return halo
