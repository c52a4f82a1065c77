"""UFL expressions as callables of plain NumPy.

An expression is evaluated exactly and not interpolated on its mesh, so it may vary on a far finer
scale than the mesh.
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
from fe_efa.space.unstructured.cell_polynomials import CellPolynomials
from fe_efa.support.arrays import Array

Scalar = Callable[[Any], Any]  # a scalar function of the points x (3, n)

# The NumPy function for each UFL operator, by the name of its class.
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
    """An expression as a function of x (3, n), or of (t, x), in which case t is ignored."""

    components: dict[tuple[int, ...], Scalar]
    shape: tuple[int, ...]

    def __call__(self, *arguments: Any) -> Any:
        x = arguments[-1]

        def part(index: tuple[int, ...]) -> Any:
            if len(index) == len(self.shape):
                return self.components[index](x) + 0 * x[0]
            return [part((*index, k)) for k in range(self.shape[len(index)])]

        with np.errstate(all="ignore"):  # errors may arise in the branch that is not taken
            return np.array(part(())) if self.shape else part(())


class UFLCallable:
    """A UFL expression as a callable, with the values that its constants and functions last had.

    The functions in the expression must cover the bounds (d, 2), if those are given. Construction
    is collective over the functions' mesh.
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
    """The expression as a callable; see `UFLCallable`. Collective over its functions' mesh."""
    plain = expand_derivatives(expression)
    translator = _Translator(bounds, {})
    components = {
        index: translator(expand_indices(plain[index] if index else plain))
        for index in np.ndindex(*plain.ufl_shape)
    }
    return _Callable(components, plain.ufl_shape)


@dataclass(frozen=True)
class _Translator:
    """Translates a scalar expression without free indices into a function of x."""

    bounds: Array | None
    pieces: dict[Any, CellPolynomials]  # of the functions and gradients met so far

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
                self.pieces[node] = CellPolynomials.of(node, self.bounds)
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
