"""A medium as the user describes it."""

import keyword
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fe_efa.equations import EQUATIONS
from fe_efa.errors import InputError, require_choice, require_positive
from fe_efa.media.formula import FUNCTIONS, Averaged, Formula, parse
from fe_efa.media.gaussian import GaussianField, with_seeds
from fe_efa.media.graph import node
from fe_efa.media.gridded import GriddedField
from fe_efa.support.arrays import AXES, Array

Scalar = str | float | Callable[..., Any]
Datum = Scalar | Averaged  # of a problem: initial values or a source
Field = GriddedField | GaussianField
Term = Formula | Callable[[Array], Any]


@dataclass(frozen=True, eq=False)
class Region:
    """A material that takes the place of a `Medium`'s own in part of the domain.

    Args:
        where: A formula or a callable of x (3, n) that is true, or not zero, in the region.
        A: As for a `Medium`.
        epsilon: As for a `Medium`, and by default that of the medium.
        density: Likewise.
        period: Likewise.

    Example:
        >>> plate = fe.Region("abs(x - 0.5) < 0.1", "5 + 4*sin(2*pi*x/eps)", epsilon=1e-5)
        >>> fe.upscale(fe.Medium(1, regions={"plate": plate}), [0.3, 0.5]).A.ravel().round(2)
        array([1., 3.])
    """

    where: Scalar
    A: Scalar | Sequence[Sequence[Scalar]] | Array
    epsilon: float | None = None
    _: KW_ONLY
    density: Scalar | None = None
    period: float | Sequence[float] | None = None


@dataclass(frozen=True, eq=False)
class Medium:
    """The coefficient of u_tt = A:D²u + f or, in divergence form, density u_tt = div(A grad u) + f.

    Args:
        A: A formula, a number, a symmetric table of them, or a callable that maps x (3, n) to an
            array (n,) or (d, d, n). Formulas may use x, y, z, eps, pi and the names of the fields.
            In divergence form it may be zero in part of the fine structure, which is then void.
            It may be None if the regions cover the domain.
        epsilon: The value of eps, and a guess at the size of the fine structure that is good to a
            factor of ten.
        form: "nondivergence" or "divergence".
        density: In divergence form, a formula, a number or a callable; by default 1. Voids
            have no mass, whatever it says.
        period: In units of epsilon, one number or one for each axis. Only the method "homogenized"
            reads it.
        fields: Gridded and random fields, by the names that formulas call them.
        regions: Other materials, each a `Region`, by name. Where they overlap, the last wins.
        name: What messages call the medium.

    Example:
        >>> plies = fe.Medium("where(mod(x/eps, 1) < 0.5, 1, 4)", epsilon=1e-4, form="divergence")
        >>> fe.upscale(plies, [0.3]).A.round(2)
        array([[[1.6]]])
    """

    A: Scalar | Sequence[Sequence[Scalar]] | Array | None
    epsilon: float | None = None
    _: KW_ONLY
    form: str = "nondivergence"
    density: Scalar | None = None
    period: float | Sequence[float] | None = None
    fields: Mapping[str, Field] = field(default_factory=dict)
    regions: Mapping[str, Region] = field(default_factory=dict)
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
        if not isinstance(self.regions, Mapping):
            raise InputError(f"{self.name}.regions must map names to regions")
        for name, value in self.fields.items():
            taken = name in (*AXES, "t", "eps", "pi", *FUNCTIONS) or keyword.iskeyword(name)
            if taken or not name.isidentifier():
                raise InputError(f"a field cannot be called '{name}': formulas could not use it")
            if not isinstance(value, Field):
                raise InputError(f"field '{name}' must be a GriddedField or a GaussianField")
        object.__setattr__(self, "fields", with_seeds(self.fields))
        materials_of(self)  # bad formulas are reported at once

    @cached_property
    def _materials(self) -> list["Material"]:
        if self.A is None and not self.regions:
            raise InputError(f"{self.name}.A is missing")
        density = self._term(1 if self.density is None else self.density, "density")
        materials = [Material(self, self._term(1, "where"), self._table(), density)]
        for key, region in self.regions.items():
            if not isinstance(region, Region):
                raise InputError(f"region '{key}' must be a Region")
            inside = replace(
                self,
                A=region.A,
                epsilon=self.epsilon if region.epsilon is None else region.epsilon,
                density=self.density if region.density is None else region.density,
                period=self.period if region.period is None else region.period,
                regions={},
                name=f"medium.regions.{key}",
            )
            [own] = materials_of(inside)
            materials.append(replace(own, where=inside._term(region.where, "where")))
        return materials

    def _table(self) -> list[list[Term]]:
        if self.A is None:
            return [[Formula(node(np.nan))]]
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
class Material:
    """A medium's own formulas, parsed, and callables; or those of one of its regions."""

    medium: Medium  # which has its name, epsilon and period
    where: Term
    A: list[list[Term]]  # a scalar, or a callable for the whole tensor, is one by one
    density: Term

    @property
    def names(self) -> set[str]:
        """Those that the formulas of its values use."""
        terms = [self.density, *(term for row in self.A for term in row)]
        return {name for term in terms if isinstance(term, Formula) for name in term.names}


def materials_of(medium: Medium) -> list[Material]:
    """The medium's own, and then those of its regions."""
    return medium._materials


def names_of(medium: Medium) -> list[str]:
    """The names that the medium lends to formulas."""
    if medium.epsilon:
        return ["eps", *medium.fields]
    return list(medium.fields)


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | np.ndarray)
