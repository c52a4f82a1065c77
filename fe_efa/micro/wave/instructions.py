"""An operator as stages of instructions, each a weighted sum of values at nearby nodes."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

# With s = factor * (sum of weight * tap), the target becomes s, target + s, or the leap-frog update
# s + 2 current - target + k source. LINE applies G^T diag(a) G along a line of nodes.
SET, ADD, STEP, LINE = range(4)
LINE_DEGREES = (4, 6)  # the degrees whose stencils use LINE

# The names of the functions that every stencil has.
SOLUTION = "u"
UPDATE = "new"
SOURCE = "v"


class PerCell(NamedTuple):
    """The name of a function that has one value for each cell, rather than for each node."""

    name: object


Node = tuple[int, ...]  # relative to a cell; coordinates outside 0 .. p - 1 lie in a neighbour
Term = tuple[int, int]  # a part of the operator whose constant factor is given when it is run
Operand = tuple[object, Node]  # a function's name, and where to read or write it
Tap = tuple[Operand, float, Term | None]  # one term of a sum; its weight gets the Term's factor


@dataclass(frozen=True)
class Instruction:
    """The assignment of factor * (sum of weight * tap) to a target, in the way `kind` says."""

    kind: int
    target: Operand
    factor: Operand | None
    taps: list[Tap]
    more: tuple[Operand, ...] = ()  # the coefficients and targets of a line

    @property
    def operands(self) -> list[Operand]:
        """The distinct operands of the taps, followed by the operands in `more`."""
        return [*dict.fromkeys(operand for operand, _, _ in self.taps), *self.more]


Stencil = list[list[Instruction]]  # in stages, each of which may read what earlier ones wrote


def cell_nodes(degree: int, dim: int) -> list[Node]:
    """The nodes that a cell of that degree owns in `dim` dimensions."""
    return list(itertools.product(range(degree), repeat=dim))
