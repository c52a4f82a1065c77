"""Formulas: checked against a whitelist and run as a graph of NumPy calls, never by `eval`."""

import ast
import itertools
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
from scipy.special import erf

from fe_efa.errors import InputError, suggestion
from fe_efa.model.formulas.graph import Evaluator, Node, Operation, names_in, node
from fe_efa.model.formulas.piecewise import Piecewise
from fe_efa.support import limits
from fe_efa.support.arrays import Array, Coordinates


@dataclass(frozen=True)
class Truth:
    """A NumPy comparison or logical function that gives 0.0 and 1.0, which can be added."""

    test: Callable[..., Array]

    def __call__(self, *operands: Any) -> Array:
        return np.asarray(self.test(*operands), dtype=float)


FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{
        name: (getattr(np, name), 1)
        for name in "sin cos tan asin acos atan arcsin arccos arctan sinh cosh tanh exp log log2 "
        "log10 sqrt abs sign floor ceil round".split()
    },
    **{
        name: (getattr(np, name), 2)
        for name in "atan2 arctan2 hypot mod pow minimum maximum".split()
    },
    "erf": (erf, 1),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "clip": (np.clip, 3),
    "where": (np.where, 3),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: Truth(np.logical_not),
    ast.And: Truth(np.logical_and),
    ast.Or: Truth(np.logical_or),
    ast.BitAnd: Truth(np.logical_and),
    ast.BitOr: Truth(np.logical_or),
    ast.Lt: Truth(np.less),
    ast.LtE: Truth(np.less_equal),
    ast.Gt: Truth(np.greater),
    ast.GtE: Truth(np.greater_equal),
    ast.Eq: Truth(np.equal),
    ast.NotEq: Truth(np.not_equal),
}
STEPS = (np.floor, np.ceil, np.round)
_JUMPING = (*STEPS, np.sign, np.mod, np.arctan2, np.where)


def can_jump(operation: Operation) -> bool:
    """Whether the operation is a function that may be discontinuous."""
    if isinstance(operation, Piecewise):
        return operation.jumps
    return isinstance(operation, Truth) or operation in _JUMPING


@dataclass(frozen=True)
class Formula:
    """A parsed formula."""

    root: Node

    @cached_property
    def names(self) -> set[str]:
        """The variables and fields that the formula uses."""
        return names_in([self.root])

    @cached_property
    def _program(self) -> Evaluator:
        return Evaluator([self.root])

    def __call__(self, values: Mapping[str, Any]) -> Array:
        """Evaluate with broadcasting. Invalid operations give NaN, which callers look for."""
        return np.asarray(self._program(values)[0], dtype=float)


@dataclass(frozen=True, eq=False)
class Averaged:
    """A formula in which some names stand for local means of a fine structure.

    `means` holds, for each such name, the function that evaluates it at any points.
    """

    formula: Formula
    means: Mapping[str, Callable[[Coordinates], Array]]


def parse(source: str | float, names: Collection[str], label: str) -> Formula:
    """Parse a formula that may use the given names; `label` says where it stands, for errors."""
    text = " ".join(str(source).split())
    try:
        return Formula(_graph(_tree(text), names))
    except InputError as error:
        shown = text if len(text) <= 80 else text[:77] + "..."
        raise InputError(f"{label} = {shown!r}: {error}") from None


def _tree(text: str) -> ast.expr:
    if len(text) > limits.FORMULA_LENGTH:
        raise InputError(f"the formula is longer than {limits.FORMULA_LENGTH} characters")
    depths = itertools.accumulate((c == "(") - (c == ")") for c in text)
    if max(depths, default=0) > limits.FORMULA_NESTING:
        raise InputError(f"brackets are nested more than {limits.FORMULA_NESTING} deep")
    if "#" in text:
        raise InputError("a formula cannot hold '#'")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text.replace("^", "**"), mode="eval").body
    except SyntaxError as error:
        raise InputError(f"this is not a formula ({error.msg}); write products with *") from None
    except (RecursionError, MemoryError):
        raise InputError("the formula chains too many operations") from None
    except ValueError:
        raise InputError("the formula holds characters that are not text") from None


def _graph(tree: ast.expr, names: Collection[str]) -> Node:
    """The expression graph of a syntax tree, without recursion: chains may be very long."""
    downwards = []
    waiting = [tree]
    while waiting:
        build, operands = _translate(waiting.pop(), names)
        downwards.append((build, len(operands)))
        waiting.extend(operands)
    stack: list[Node] = []
    for build, count in reversed(downwards):
        first = len(stack) - count
        stack[first:] = [build(*stack[first:])]
    return stack[0]


def _translate(
    part: ast.expr, names: Collection[str]
) -> tuple[Callable[..., Node], list[ast.expr]]:
    """A function that builds the node of `part`, and its operands. Unlisted syntax is refused."""
    match part:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            if abs(value) > 1e308:
                raise InputError("a number is too large")
            return partial(node, float(value)), []
        case ast.Name(id=written):
            name = _spelling(written, [*names, "pi"])
            if name == "pi":
                return partial(node, np.pi), []
            if name == "eps" and name not in names:
                raise InputError("it uses eps, but medium.epsilon is not given")
            if name not in names:
                raise InputError(f"unknown name '{name}'; {suggestion(name, [*names, 'pi'])}")
            return partial(node, name), []
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr()) if not _joins_tests(part):
            raise InputError("put brackets round the comparisons on both sides of & and |")
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return partial(node, _OPERATORS[type(op)]), [left, right]
        case ast.UnaryOp(op=unary, operand=operand) if type(unary) in _OPERATORS:
            return partial(node, _OPERATORS[type(unary)]), [operand]
        case ast.BoolOp(op=logical, values=values):
            return partial(_joined, type(logical)), values
        case ast.Compare(ops=ops) if all(type(op) in _OPERATORS for op in ops):
            return partial(_chain, ops), [part.left, *part.comparators]
        case ast.Call(func=ast.Name(id=written), args=args, keywords=[]):
            name = written.lower()
            if name not in FUNCTIONS:
                raise InputError(f"unknown function '{name}'; {suggestion(name, FUNCTIONS)}")
            function, count = FUNCTIONS[name]
            if len(args) != count:
                raise InputError(f"{name} takes {count} argument(s), not {len(args)}")
            return partial(node, function), args
    raise InputError("only numbers, names, arithmetic, comparisons and function calls are allowed")


def _spelling(written: str, names: list[str]) -> str:
    """The one of the `names` that `written` means. Case counts only if it tells two apart."""
    alike = [name for name in names if name.lower() == written.lower()]
    return alike[0] if len(alike) == 1 else written


def _joins_tests(part: ast.BinOp) -> bool:
    """Whether both operands of & or | are tests. In `x > 0 & y > 0`, & would bind to 0 and y."""
    return all(
        isinstance(side, ast.Compare | ast.BoolOp)
        or isinstance(getattr(side, "op", None), ast.BitAnd | ast.BitOr | ast.Not)
        for side in (part.left, part.right)
    )


def _joined(logical: type, *tests: Node) -> Node:
    return reduce(partial(node, _OPERATORS[logical]), tests)


def _chain(ops: list[ast.cmpop], *values: Node) -> Node:
    tests = (node(_OPERATORS[type(op)], a, b) for op, a, b in zip(ops, values, values[1:]))
    return _joined(ast.And, *tests)
