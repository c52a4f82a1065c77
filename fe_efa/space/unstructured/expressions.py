"""UFL expressions as callables of plain NumPy.

They are evaluated as they stand and not on their mesh, so they may vary on a far finer scale.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from scipy import special
from ufl.algorithms import expand_derivatives, expand_indices

from fe_efa.errors import InputError
from fe_efa.space.unstructured.cell_polynomials import Pieces
from fe_efa.support.arrays import Array

Scalar = Callable[[Any], Any]  # of x (3, n)

# By the name of UFL's class.
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "Sum": operator.add, "Product": operator.mul, "Division": operator.truediv,
    "Power": operator.pow, "Abs": np.abs, "Sqrt": np.sqrt, "Exp": np.exp, "Ln": np.log,
    "Sin": np.sin, "Cos": np.cos, "Tan": np.tan, "Sinh": np.sinh, "Cosh": np.cosh, "Tanh": np.tanh,
    "Asin": np.arcsin, "Acos": np.arccos, "Atan": np.arctan, "Atan2": np.arctan2,
    "Erf": special.erf, "MinValue": np.minimum, "MaxValue": np.maximum, "Conditional": np.where,
    "LT": operator.lt, "LE": operator.le, "GT": operator.gt, "GE": operator.ge,
    "EQ": operator.eq, "NE": operator.ne, "AndCondition": np.logical_and,
    "OrCondition": np.logical_or, "NotCondition": np.logical_not,
    "Conj": operator.pos, "Real": operator.pos, "BesselJ": special.jv, "BesselY": special.yv,
    "BesselI": special.iv, "BesselK": special.kv,
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class _Callable:
    """It takes x (3, n), and ignores a time before that."""

    components: dict[tuple[int, ...], Scalar]
    shape: tuple[int, ...]

    def __call__(self, *arguments: Any) -> Any:
        x = arguments[-1]

        def part(index: tuple[int, ...]) -> Any:
            if len(index) == len(self.shape):
                return self.components[index](x) + 0 * x[0]
            return [part((*index, k)) for k in range(self.shape[len(index)])]

        with np.errstate(all="ignore"):  # in the branch that a condition does not take
            return np.array(part(())) if self.shape else part(())


class Translated:
    """A UFL expression as a callable, with the values that its constants and functions last had.

    Its functions must cover any bounds (d, 2). Making it is collective over their mesh.
    """

    def __init__(self, expression: Any, bounds: Array | None) -> None:
        self.expression = expression
        self._bounds = bounds
        self.reread()

    def reread(self) -> None:
        """Take the present values of the constants and functions. Collective."""
        self._callable = _as_callable(self.expression, self._bounds)

    def __call__(self, *arguments: Any) -> Any:
        return self._callable(*arguments)


def _as_callable(expression: Any, bounds: Array | None) -> Callable[..., Any]:
    """The expression, whose functions must cover any bounds (d, 2). Collective over their mesh."""
    plain = expand_derivatives(expression)
    translator = _Translator(bounds, {})
    components = {
        index: translator(expand_indices(plain[index] if index else plain))
        for index in np.ndindex(*plain.ufl_shape)
    }
    return _Callable(components, plain.ufl_shape)


@dataclass(frozen=True)
class _Translator:
    """From a scalar expression without free indices to its function."""

    bounds: Array | None
    pieces: dict[Any, Pieces]  # of the functions, and their gradients, that it has met

    def __call__(self, node: Any) -> Scalar:
        kind = type(node).__name__
        if kind in _OPERATIONS:
            operands = list(map(self, node.ufl_operands))
            return lambda x: _OPERATIONS[kind](*(operand(x) for operand in operands))
        if isinstance(node, ufl.classes.Variable):
            return self(node.ufl_operands[0])
        if isinstance(node, ufl.classes.Indexed):
            whole, index = node.ufl_operands
            return self._leaf(whole, tuple(map(int, index)))
        return self._leaf(node, ())

    def _leaf(self, node: Any, index: tuple[int, ...]) -> Scalar:
        if isinstance(node, ufl.SpatialCoordinate):
            return operator.itemgetter(*index)
        if isinstance(node, ufl.Coefficient | ufl.classes.Grad):
            if node not in self.pieces:
                self.pieces[node] = Pieces.of(node, self.bounds)
            return self.pieces[node].component(index).of
        if isinstance(node, ufl.Constant):
            value = float(np.asarray(node.value)[index])
        elif isinstance(node, ufl.classes.ConstantValue):
            value = float(node.evaluate((), {}, index, None))
        else:
            raise InputError(
                f"a UFL expression with {type(node).__name__} in it has no value at a point: use "
                "coordinates, constants and functions"
            )
        return lambda x: value
