"""A callable as a formula, from one call with symbols in place of numbers.

For example, `lambda x: 2 + np.sin(x[0] / 1e-4)` gives the graph of "2 + sin(x/1e-4)". That works
for NumPy's arithmetic, comparisons and elementary functions. Anything else raises some error, and
the callable then stays as it is.
"""

import operator
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from fe_efa.model.formulas.formula import FUNCTIONS, Truth
from fe_efa.model.formulas.graph import ZERO, Evaluator, Node, as_node, in_order, node, substituted
from fe_efa.model.formulas.piecewise import Piecewise
from fe_efa.model.media.composition import Call, Entry, Terms
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.support.arrays import AXES, Array

_AGREEMENT = 1e-9  # the relative difference allowed between a callable and its formula
_ARITHMETIC: tuple[Any, ...] = (
    np.add,
    np.subtract,
    np.multiply,
    np.divide,
    np.power,
    np.negative,
    np.positive,
)
_TESTS = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)
_LOGIC = {
    np.logical_and: np.bitwise_and,
    np.logical_or: np.bitwise_or,
    np.logical_xor: np.bitwise_xor,
    np.logical_not: np.invert,
}
_ELEMENTWISE: dict[Any, Callable[..., Node]] = {
    **{f: partial(node, f) for f in _ARITHMETIC},
    **{f: partial(node, f) for f, _ in FUNCTIONS.values()},
    **{f: partial(node, Truth(f)) for f in (*_TESTS, *_LOGIC)},
    **{bitwise: partial(node, Truth(f)) for f, bitwise in _LOGIC.items()},
    np.rint: partial(node, np.round),
    np.fabs: partial(node, np.abs),
    np.square: lambda a: node(np.power, a, 2),
    np.floor_divide: lambda a, b: node(np.floor, node(np.divide, a, b)),
    np.ones_like: lambda a: node(1.0),
    np.zeros_like: lambda a: ZERO,
    np.full_like: lambda a, value: as_node(value),
}
_REARRANGING = (np.stack, np.vstack, np.concatenate, np.reshape, np.broadcast_to)


class _Symbols(NDArrayOperatorsMixin):
    """An array of nodes. Its last axis has the length one, and stands for all points."""

    def __init__(self, nodes: Array) -> None:
        self.nodes = nodes
        self.shape = nodes.shape
        self.size = nodes.size

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return self.nodes

    def __len__(self) -> int:
        return len(self.nodes)

    def __bool__(self) -> bool:
        raise TypeError("the callable branches on its values")

    def __getitem__(self, index: Any) -> "_Symbols":
        return _Symbols(self.nodes[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(index, _Symbols):
            self.nodes[...] = _apply(np.where, index, value, self).nodes
        else:
            self.nodes[index] = np.asarray(value, dtype=object)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, out: Any = None) -> Any:
        if method != "__call__":
            return NotImplemented
        result = _apply(ufunc, *inputs)
        if out is None:
            return result
        out[0].nodes[...] = result.nodes
        return out[0]

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function in _REARRANGING:
            return _Symbols(function(np.asarray(args[0], dtype=object), *args[1:], **kwargs))
        if function is np.sum:
            return self.sum(*args[1:], **kwargs)
        if function is np.linalg.norm:
            return np.sqrt((self**2).sum(**kwargs))
        return _apply(function, *args)

    def sum(self, axis: int) -> "_Symbols":
        return reduce(operator.add, map(_Symbols, np.moveaxis(self.nodes, axis, 0)))

    def astype(self, dtype: Any) -> "_Symbols":
        if np.dtype(dtype).kind == "f":
            return self.copy()
        return (
            _apply(np.not_equal, self, 0) if np.dtype(dtype).kind == "b" else _apply(np.floor, self)
        )

    def through(self, operation: Piecewise) -> "_Symbols":
        """The symbols of the operation applied to these symbolic coordinates."""
        return _Symbols(np.array([node(operation, *self.nodes[:, 0])]))

    def copy(self) -> "_Symbols":
        return _Symbols(self.nodes.copy())


def _apply(function: Any, *operands: Any) -> _Symbols:
    each = np.frompyfunc(_ELEMENTWISE[function], len(operands), 1)
    return _Symbols(each(*(np.asarray(operand, dtype=object) for operand in operands)))


def traced(medium: PlacedMedium, points: Array) -> PlacedMedium:
    """The medium with each callable replaced by its traced formula, if they agree at the points."""
    terms = medium.terms
    formulas = {call: _formulas(call, points) for call in terms.calls}
    formulas = {call: found for call, found in formulas.items() if not _may_be_fine(found, medium)}
    changes = {}
    for part in terms.nodes:
        if isinstance(part.operation, Entry) and (found := formulas.get(part.operands[0])):
            entry = part.operation(found)
            changes[part] = as_node(entry)
    if not changes:
        return medium
    return replace(medium, derived=Terms.from_roots(substituted(terms.roots, changes)))


def _may_be_fine(formulas: list[Node] | None, medium: PlacedMedium) -> bool:
    """Whether the formulas hold a function on a mesh whose cells are smaller than epsilon.

    Its cells could carry the fine structure, which only sampling would find.
    """
    operations = (part.operation for part in in_order(formulas or []))
    return any(isinstance(f, Piecewise) and f.size < (medium.epsilon or 0.0) for f in operations)


def _formulas(call: Node, points: Array) -> list[Node] | None:
    """An expression for each value that the node `call` gives; None if tracing fails."""
    function = call.operation
    assert isinstance(function, Call)
    given = Evaluator([call])(dict(zip(AXES, points.T)))[0]
    x = np.full((3, 1), ZERO, dtype=object)
    x[: len(call.operands), 0] = call.operands
    symbols: Any = _Symbols(x)
    try:
        with warnings.catch_warnings(action="ignore"):
            entries = function.entries(function.function(symbols), 1, object)
            formulas = [as_node(entry) for entry in entries[:, 0]]
    except Exception:  # whatever a user's code makes of symbols
        return None
    found = Evaluator(formulas)(dict(zip(AXES, points.T)))
    agree = (np.allclose(a, b, _AGREEMENT, 0.0, equal_nan=True) for a, b in zip(given, found))
    return formulas if len(given) == len(found) and all(agree) else None
