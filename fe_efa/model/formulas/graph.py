"""Expressions as graphs, in which equal subexpressions are one node. Nothing here recurses.

For example, node(np.sin, node("x")) + 2 is the graph of sin(x) + 2. Building it again gives the
same object, so `is` compares expressions. The roots of a graph are the expressions whose values are
wanted.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

Operation = float | str | Callable[..., Any]  # a number, a name, or a function of the operands


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """A subexpression. Make it with `node`; arithmetic on nodes makes further nodes."""

    operation: Operation
    operands: tuple["Node", ...]

    @property
    def number(self) -> float | None:
        """The node's value if it is a constant, and otherwise None."""
        return self.operation if isinstance(self.operation, float) else None

    def __add__(self, other: "Node | float") -> "Node":
        return simplified(np.add, self, other)

    def __sub__(self, other: "Node | float") -> "Node":
        return simplified(np.subtract, self, other)

    def __mul__(self, other: "Node | float") -> "Node":
        return simplified(np.multiply, self, other)

    def __truediv__(self, other: "Node | float") -> "Node":
        return simplified(np.divide, self, other)

    __radd__ = __add__
    __rmul__ = __mul__


_NODES: WeakValueDictionary[object, Node] = WeakValueDictionary()


def node(operation: Operation, *operands: Node | float) -> Node:
    """The unique node of the operation on the operands. Functions of constants are evaluated."""
    nodes = tuple(map(as_node, operands))
    numbers = [operand.number for operand in nodes]
    if nodes and callable(operation) and None not in numbers:
        with np.errstate(all="ignore"):
            value = operation(*map(np.float64, numbers))
        if np.ndim(value) == 0:
            return node(float(value))
    key = (repr(operation),) if isinstance(operation, float) else (operation, *map(id, nodes))
    return _NODES.setdefault(key, Node(operation, nodes))


def as_node(value: Node | float) -> Node:
    """A node unchanged, or a number as a constant node."""
    return value if isinstance(value, Node) else node(float(value))


ZERO = node(0.0)
ONE = node(1.0)


def simplified(operation: Operation, *operands: Node | float) -> Node:
    """The `node` of the operation, simplified by rules such as 0 * a = 0 and a + 0 = a."""
    nodes = [as_node(operand) for operand in operands]
    if operation is np.where:
        test, chosen, other = nodes
        if test.number == 0:
            return other
        if test.number is not None or chosen is other:
            return chosen
    if operation is np.multiply and ZERO in nodes:
        return ZERO
    if operation is np.divide and nodes[0] is ZERO:
        return ZERO
    if operation in (np.add, np.multiply) and nodes[0].number == operation.identity:
        return nodes[1]
    if operation in (np.add, np.subtract) and nodes[1] is ZERO:
        return nodes[0]
    if operation in (np.multiply, np.divide) and nodes[1] is ONE:
        return nodes[0]
    return node(operation, *nodes)


def in_order(roots: Iterable[Node]) -> list[Node]:
    """The roots and all nodes under them, each once and after its operands."""
    done: dict[Node, None] = {}
    waiting = list(roots)[::-1]
    while waiting:
        missing = [operand for operand in waiting[-1].operands if operand not in done]
        if missing:
            waiting += missing[::-1]
        else:
            done[waiting.pop()] = None
    return list(done)


def names_in(roots: Iterable[Node]) -> set[str]:
    """The names of the variables and fields on which the roots depend."""
    return {each.operation for each in in_order(roots) if isinstance(each.operation, str)}


def substituted(roots: Sequence[Node], changes: Mapping[Node, Node]) -> list[Node]:
    """The roots, with each node that is a key of `changes` replaced by its value there."""
    new: dict[Node, Node] = {}
    for each in in_order(roots):
        new[each] = changes.get(each) or node(each.operation, *(new[o] for o in each.operands))
    return [new[root] for root in roots]


class Evaluator:
    """Evaluates some roots with broadcasting. Invalid operations give NaN, for callers to find."""

    def __init__(self, roots: Sequence[Node]) -> None:
        self.roots = list(roots)
        self._order = in_order(roots)
        self._last_use = {operand: each for each in self._order for operand in each.operands}
        for root in roots:
            self._last_use.pop(root, None)

    def __call__(self, values: Mapping[str, Any]) -> list[Any]:
        """The value of each root, from the values of the names."""
        known: dict[Node, Any] = {}
        with np.errstate(all="ignore"):
            for each in self._order:
                operation = each.operation
                if isinstance(operation, str):
                    known[each] = values[operation]
                elif callable(operation):
                    known[each] = operation(*(known[operand] for operand in each.operands))
                else:
                    known[each] = np.asarray(operation)
                for operand in each.operands:
                    if self._last_use.get(operand) is each:
                        known.pop(operand, None)
        return [known[root] for root in self.roots]
