"""Warnings of comparisons that a field never meets, such as img == 255 for values 0 and 1."""

from collections.abc import Iterable, Mapping

import numpy as np

from fe_efa.errors import warn
from fe_efa.model.formulas.formula import Truth
from fe_efa.model.formulas.graph import Evaluator, Node, in_order, names_in
from fe_efa.model.media.gridded import GriddedField
from fe_efa.support.arrays import Array

_EQUALITIES = (np.equal, np.not_equal)
_INEQUALITIES = (np.less, np.less_equal, np.greater, np.greater_equal)
_SLAB = 2**22  # values that are looked at in one go


def warn_of_idle_comparisons(roots: Iterable[Node], fields: Mapping[str, object]) -> None:
    """Warn of each comparison in the expressions between a gridded field and a value it lacks.

    Inequalities count only for fields of integers, such as grey levels. On other fields they may be
    guards that are not meant to be reached.
    """
    for test in in_order(roots):
        if not isinstance(test.operation, Truth):
            continue
        name, *others = names_in([test]) or {""}
        field = fields.get(name)
        if others or not isinstance(field, GriddedField):
            continue
        is_equality = test.operation.test in _EQUALITIES
        is_threshold = test.operation.test in _INEQUALITIES and field.values.dtype.kind != "f"
        if not (is_equality or is_threshold):
            continue
        signs = _signs_of_difference(test, name, field.values)
        if 0 not in signs and (is_equality or len(signs) == 1):
            numbers = [side.number for side in test.operands if side.number is not None]
            what = f"{numbers[0]:g}" if numbers else "a value"
            warn(
                f"a formula compares field '{name}' with {what}, which it never reaches: "
                f"{_describe(field.values)}. For an image's own numbers, set stored = true"
            )


def _signs_of_difference(test: Node, name: str, values: Array) -> set[float]:
    """The signs of the test's left side minus its right, over the `values` of the field `name`.

    The search stops early once it has met a zero.
    """
    sides = Evaluator(test.operands)
    signs: set[float] = set()
    for slab in np.array_split(values, min(len(values), 1 + values.size // _SLAB)):
        left, right = sides({name: np.asarray(slab, dtype=float)})
        relations = {-1: left < right, 0: left == right, 1: left > right}
        signs |= {sign for sign, holds in relations.items() if holds.any()}
        if 0 in signs:
            break
    return signs


def _describe(values: Array) -> str:
    distinct = np.unique(values) if values.size <= _SLAB else ()
    if 0 < len(distinct) <= 6:
        return "its values are " + ", ".join(f"{float(value):.9g}" for value in distinct)
    return f"its values lie between {float(values.min()):g} and {float(values.max()):g}"
