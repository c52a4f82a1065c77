"""Symbolic gradients of phases, which are the local wave vectors of periodic terms.

These are mean gradients over many periods. Bounded oscillations do not count, so the phase x / eps
+ 3 sin(y / eps) has the gradient (1 / eps, 0). A fine staircase counts by its mean slope, so
floor(x / eps) has that gradient too.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fe_efa.model.formulas.formula import STEPS, Truth
from fe_efa.model.formulas.graph import ONE, ZERO, Node, in_order, node, simplified
from fe_efa.support.arrays import AXES

Vector = tuple[Node, ...]
_STEP = 1e-6  # the relative step of central differences


@dataclass(frozen=True)
class Gradients:
    """A cache of mean gradients in `dim` dimensions. Call it with a node to get that node's.

    A node must be added to `oscillatory` or `ramps` before the gradient of any expression that
    contains it is asked for.
    """

    dim: int
    oscillatory: set[Node] = field(default_factory=set)  # nodes whose mean gradient is zero
    ramps: set[Node] = field(default_factory=set)  # staircases, which get their operand's gradient
    _known: dict[Node, Vector] = field(default_factory=dict)

    def __call__(self, root: Node) -> Vector:
        for part in in_order([root]):
            if part not in self._known:
                self._known[part] = tuple(self._derivative(part, k) for k in range(self.dim))
        return self._known[root]

    def _derivative(self, part: Node, axis: int) -> Node:
        if not part.operands:
            return ONE if part.operation == AXES[axis] else ZERO
        if part in self.oscillatory:
            return ZERO
        slopes = [self._known[operand][axis] for operand in part.operands]
        if part in self.ramps:
            return slopes[0]
        if part.operation is np.where:
            return simplified(np.where, part.operands[0], *slopes[1:])
        total = ZERO
        for k, slope in enumerate(slopes):
            if slope is not ZERO:
                total = total + _partial(part, k) * slope
        return total


def _partial(part: Node, k: int) -> Node:
    """The derivative of the node `part` by its operand k, between its jumps."""
    operation = part.operation
    operands = part.operands
    if isinstance(operation, Truth) or operation in (*STEPS, np.sign):
        return ZERO
    if operation in (np.add, np.positive):
        return ONE
    if operation is np.negative:
        return node(-1.0)
    if operation is np.subtract:
        return node((1.0, -1.0)[k])
    if operation is np.multiply:
        return operands[1 - k]
    if operation is np.divide:
        return (ONE, -1 * part)[k] / operands[1]
    if operation is np.mod:
        return (ONE, -1 * node(np.floor, operands[0] / operands[1]))[k]
    if operation is np.arctan2:
        return (operands[1], -1 * operands[0])[k] / node(np.power, node(np.hypot, *operands), 2)
    return node(_CentralDifference(operation, k), *operands)


@dataclass(frozen=True)
class _CentralDifference:
    """The derivative of a continuous function by one of its operands."""

    function: Any
    index: int

    def __call__(self, *operands: Any) -> Any:
        at = operands[self.index]
        step = _STEP * np.where(at == 0, _STEP, np.abs(at))
        ahead, behind = (
            self.function(*operands[: self.index], moved, *operands[self.index + 1 :])
            for moved in (at + step, at - step)
        )
        return (np.asarray(ahead) - behind) / (2 * step)
