"""A medium as the user describes it."""

import keyword
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fe_efa.equations import EQUATIONS
from fe_efa.errors import InputError, require_choice, require_positive
from fe_efa.media.formula import FUNCTIONS, Formula, parse
from fe_efa.media.gaussian import GaussianField, with_seeds
from fe_efa.media.gridded import GriddedField
from fe_efa.support.arrays import AXES, Array

Scalar = str | float | Callable[..., Any]
Field = GriddedField | GaussianField
Term = Formula | Callable[[Array], Any]


@dataclass(frozen=True, eq=False)
class Medium:
    """The coefficient of u_tt = A:D²u + f or, in divergence form, density u_tt = div(A grad u) + f.

    Args:
        A: A formula, a number, a symmetric table of them, or a callable that maps x (3, n) to an
            array (n,) or (d, d, n). Formulas may use x, y, z, eps, pi and the names of the fields.
            In divergence form it may be zero in part of the fine structure, which is then void.
        epsilon: The value of eps, and a guess at the size of the fine structure that is good to a
            factor of ten.
        form: "nondivergence" or "divergence".
        density: In divergence form, a formula, a number or a callable; by default 1. Voids
            have no mass, whatever it says.
        period: In units of epsilon, one number or one for each axis. Only the method "homogenized"
            reads it.
        fields: Gridded and random fields, by the names that formulas call them.
        name: What messages call the medium.

    Example:
        >>> plies = fe.Medium("where(mod(x/eps, 1) < 0.5, 1, 4)", epsilon=1e-4, form="divergence")
        >>> fe.upscale(plies, [0.3]).A.round(2)
        array([[[1.6]]])
    """

    A: Scalar | Sequence[Sequence[Scalar]] | Array
    epsilon: float | None = None
    _: KW_ONLY
    form: str = "nondivergence"
    density: Scalar | None = None
    period: float | Sequence[float] | None = None
    fields: Mapping[str, Field] = field(default_factory=dict)
    name: str = "medium"  # what messages call it

    def __post_init__(self) -> None:
        require_choice(f"{self.name}.form", self.form, EQUATIONS)
        require_positive(f"{self.name}.epsilon", self.epsilon)
        for period in np.ravel(self.period) if self.period is not None else ():
            require_positive(f"{self.name}.period", period)
        if self.density is not None and not EQUATIONS[self.form].has_density:
            raise InputError(
                f'{self.name}.density needs form = "divergence": u_tt = A:D²u has no density'
            )
        for name, value in self.fields.items():
            taken = name in (*AXES, "t", "eps", "pi", *FUNCTIONS) or keyword.iskeyword(name)
            if taken or not name.isidentifier():
                raise InputError(f"a field cannot be called '{name}': formulas could not use it")
            if not isinstance(value, Field):
                raise InputError(f"field '{name}' must be a GriddedField or a GaussianField")
        object.__setattr__(self, "fields", with_seeds(self.fields))
        terms_of(self)  # bad formulas are reported at once

    @cached_property
    def _terms(self) -> "Terms":
        density = 1 if self.density is None else self.density
        return Terms(self._table(), self._term(density, "density"))

    def _table(self) -> list[list[Term]]:
        if not _is_list(self.A):
            return [[self._term(self.A, "A")]]
        rows: Any = self.A
        square = all(_is_list(row) and len(row) == len(rows) for row in rows)
        if not (square and 1 <= len(rows) <= 3):
            raise InputError(f"{self.name}.A must be a scalar or a square matrix of 1 to 3 rows")
        return [
            [self._term(a, f"A[{i}][{j}]") for j, a in enumerate(r)] for i, r in enumerate(rows)
        ]

    def _term(self, source: Any, label: str) -> Term:
        if callable(source):
            return source
        return parse(source, [*AXES, *names_of(self)], f"{self.name}.{label}")


@dataclass(frozen=True)
class Terms:
    """A medium's formulas, parsed, and its callables."""

    A: list[list[Term]]  # a scalar, or a callable for the whole tensor, is one by one
    density: Term


def terms_of(medium: Medium) -> Terms:
    """The terms of the medium."""
    return medium._terms


def names_of(medium: Medium) -> list[str]:
    """The names that the medium lends to formulas."""
    if medium.epsilon:
        return ["eps", *medium.fields]
    return list(medium.fields)


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | np.ndarray)
