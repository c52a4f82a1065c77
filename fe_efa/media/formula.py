"""Formulas: checked against a whitelist and run on a stack of NumPy arrays, never by `eval`."""

import ast
import itertools
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy.special import erf

from fe_efa.errors import InputError, suggestion
from fe_efa.support import limits
from fe_efa.support.arrays import Array


def _numeric(test: Callable[..., Array]) -> Callable[..., Array]:
    """Truth as 0.0 and 1.0, so that it can be added and negated."""
    return lambda *operands: np.asarray(test(*operands), dtype=float)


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
    ast.Not: _numeric(np.logical_not),
    ast.And: _numeric(np.logical_and),
    ast.Or: _numeric(np.logical_or),
    ast.BitAnd: _numeric(np.logical_and),
    ast.BitOr: _numeric(np.logical_or),
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_JUMPING = ("sign", "floor", "ceil", "round", "mod", "atan2", "arctan2", "where")
_CONTINUOUS = {function for name, (function, _) in FUNCTIONS.items() if name not in _JUMPING} | {
    np.add, np.subtract, np.multiply, np.divide, np.power, np.negative, np.positive
}  # fmt: skip
Instruction = float | str | tuple[Callable[..., Any], int]  # push a number, push a name, or call


@dataclass(frozen=True)
class Formula:
    """A parsed formula, in postfix order."""

    text: str
    program: tuple[Instruction, ...]

    @property
    def names(self) -> set[str]:
        """The variables and fields that it uses."""
        return {step for step in self.program if isinstance(step, str)}

    @property
    def can_jump(self) -> bool:
        """Whether it uses anything but continuous functions."""
        return any(step[0] not in _CONTINUOUS for step in self.program if isinstance(step, tuple))

    def __call__(self, values: Mapping[str, Any]) -> Array:
        """Evaluate with broadcasting. Invalid operations give NaN, which callers look for."""
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self.program:
                if isinstance(step, tuple):
                    function, count = step
                    stack[-count:] = [function(*stack[-count:])]
                else:
                    stack.append(values[step] if isinstance(step, str) else step)
        return np.asarray(stack[0], dtype=float)


def parse(source: str | float, names: Collection[str], label: str) -> Formula:
    """Parse a formula that may use the given names; `label` says where it stands, for errors."""
    text = " ".join(str(source).split())
    try:
        program = _postfix(_tree(text), names)
    except InputError as error:
        shown = text if len(text) <= 80 else text[:77] + "..."
        raise InputError(f"{label} = {shown!r}: {error}") from None
    return Formula(text, program)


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


def _postfix(root: ast.expr, names: Collection[str]) -> tuple[Instruction, ...]:
    backwards = []
    waiting = [root]
    while waiting:
        instruction, operands = _translate(waiting.pop(), names)
        backwards.append(instruction)
        waiting.extend(operands)
    return tuple(reversed(backwards))


def _translate(node: ast.expr, names: Collection[str]) -> tuple[Instruction, list[ast.expr]]:
    """The instruction for one node and its operands. Whatever is not listed here is refused."""
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            if abs(value) > 1e308:
                raise InputError("a number is too large")
            return float(value), []
        case ast.Name(id=written):
            name = _spelling(written, [*names, "pi"])
            if name == "pi":
                return np.pi, []
            if name == "eps" and name not in names:
                raise InputError("it uses eps, but medium.epsilon is not given")
            if name not in names:
                raise InputError(f"unknown name '{name}'; {suggestion(name, [*names, 'pi'])}")
            return name, []
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr()) if not _joins_tests(node):
            raise InputError("put brackets round the comparisons on both sides of & and |")
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return (_OPERATORS[type(op)], 2), [left, right]
        case ast.UnaryOp(op=unary, operand=operand) if type(unary) in _OPERATORS:
            return (_OPERATORS[type(unary)], 1), [operand]
        case ast.BoolOp(op=logical, values=values):
            return (lambda *v: reduce(_OPERATORS[type(logical)], v), len(values)), values
        case ast.Compare(ops=ops) if all(type(op) in _OPERATORS for op in ops):
            return (_chain(ops), len(ops) + 1), [node.left, *node.comparators]
        case ast.Call(func=ast.Name(id=written), args=args, keywords=[]):
            name = written.lower()
            if name not in FUNCTIONS:
                raise InputError(f"unknown function '{name}'; {suggestion(name, FUNCTIONS)}")
            if len(args) != FUNCTIONS[name][1]:
                raise InputError(f"{name} takes {FUNCTIONS[name][1]} argument(s), not {len(args)}")
            return FUNCTIONS[name], args
    raise InputError("only numbers, names, arithmetic, comparisons and function calls are allowed")


def _spelling(written: str, names: list[str]) -> str:
    """The name that is meant: letter case counts only where it tells two names apart."""
    alike = [name for name in names if name.lower() == written.lower()]
    return alike[0] if len(alike) == 1 else written


def _joins_tests(node: ast.BinOp) -> bool:
    """False for `x > 0 & y > 0`, where & would bind to the bare operands."""
    return all(
        isinstance(side, ast.Compare | ast.BoolOp)
        or isinstance(getattr(side, "op", None), ast.BitAnd | ast.BitOr | ast.Not)
        for side in (node.left, node.right)
    )


def _chain(ops: list[ast.cmpop]) -> Callable[..., Array]:
    tests = [_OPERATORS[type(op)] for op in ops]
    return _numeric(
        lambda *v: reduce(np.logical_and, (f(a, b) for f, a, b in zip(tests, v, v[1:])))
    )
