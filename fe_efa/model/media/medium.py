"""A medium as the user describes it."""

import keyword
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fe_efa.errors import InputError, require_choice, require_positive, suggestion
from fe_efa.model.formulas.formula import FUNCTIONS, Averaged, Formula, parse
from fe_efa.model.media.forms import FORMS, KEYS, TABLES
from fe_efa.model.media.gaussian import GaussianField, with_seeds
from fe_efa.model.media.gridded import GriddedField
from fe_efa.support.arrays import AXES, Array
from fe_efa.support.reprs import short_repr

Scalar = str | float | Callable[..., Any]
Matrix = Scalar | Sequence[Sequence[Scalar]] | Array
Component = Scalar | Averaged
Datum = Component | Sequence[Component]  # initial values or a source
Field = GriddedField | GaussianField
Term = Formula | Callable[[Array], Any]
Phases = Mapping[int, Mapping[str, Any]]
# The arguments that stand for a case file's keys. Python keeps the word "lambda" to itself.
_ARGUMENTS = {key: "lambda_" if key == "lambda" else key for key in KEYS}
_INHERITED = ("epsilon", "density", "period")


@dataclass(frozen=True, eq=False)
class Region:
    """A material that takes the place of a `Medium`'s own in part of the domain.

    Values are given as for a `Medium`. A region has the form and the fields of its medium, and of
    the arguments below it inherits only epsilon, density and period.

    Args:
        where: A formula or a callable of x (3, n) that is true, or not zero, in the region.
        A: The region's coefficient in the forms "nondivergence" and "divergence": one value, a
            symmetric table of them, or a callable that gives an array (d, d, n).
        epsilon: The value of eps in the region's formulas, and a guess at the size of its fine
            structure. By default it is the medium's.
        density: The mass density in the region; by default the medium's.
        period: The period in units of epsilon, which only the method "homogenized" reads; by
            default the medium's.
        speed: The speed of sound, in the form "acoustic".
        vp: The speed of pressure waves, in the form "elastic".
        vs: The speed of shear waves, which goes with `vp`.
        lambda_: Lamé's first constant, in the form "elastic".
        mu: The shear modulus, which goes with `lambda_`.
        C: The elastic stiffness in Voigt's order, 3 by 3 or 6 by 6.
        labels: A whole number at each point of the region, which picks one of its `phases`.
        phases: For each label, the values by their names: {0: {"speed": 1480}, ...}.

    Example:
        >>> plate = fe.Region("abs(x - 0.5) < 0.1", "5 + 4*sin(2*pi*x/eps)", epsilon=1e-5)
        >>> fe.upscale(fe.Medium(1, regions={"plate": plate}), [0.3, 0.5]).A.ravel().round(2)
        array([1., 3.])
    """

    where: Scalar
    A: Matrix | None = None
    epsilon: float | None = None
    _: KW_ONLY
    density: Scalar | None = None
    period: float | Sequence[float] | None = None
    speed: Scalar | None = None
    vp: Scalar | None = None
    vs: Scalar | None = None
    lambda_: Scalar | None = None
    mu: Scalar | None = None
    C: Matrix | None = None
    labels: Scalar | None = None
    phases: Phases = field(default_factory=dict)

    __repr__ = short_repr


@dataclass(frozen=True, eq=False)
class Medium:
    """The material in which waves travel.

    Its values are numbers, formulas, callables of x (3, n), DOLFINx functions or UFL expressions.
    Formulas may use x, y, z, eps, pi and the names of the fields. The form says which are needed:

    - "nondivergence", u_tt = A:D²u + f, and "divergence", density u_tt = div(A grad u) + f: A.
    - "acoustic", for the pressure in p_tt / (density speed²) = div(grad p / density) + f: speed.
    - "elastic", for the displacement in 2D (plane strain) or 3D: vp and vs, lambda_ and mu, or C.

    Args:
        A: The coefficient: one value, a symmetric table of them, or a callable that gives an array
            (d, d, n). In divergence form it may be zero in part of the fine structure, which is
            then void. An `EffectiveField` brings its form and its density too.
        epsilon: The value of eps, and a guess at the size of the fine structure that is good to a
            factor of ten.
        form: The equation: "nondivergence", "divergence", "acoustic" or "elastic".
        density: The mass density, in all forms but "nondivergence"; by default 1. Voids have no
            mass, whatever the density says.
        period: The period of the fine structure in units of epsilon: one number, or one for each
            axis. Only the method "homogenized" reads it.
        fields: Gridded and random fields, by the names that formulas call them.
        regions: Other materials, each a `Region`, by name. Where they overlap, the last wins.
        name: What messages call the medium.
        speed: The speed of sound.
        vp: The speed of pressure waves. Where vp and vs are zero, the fine structure is void.
        vs: The speed of shear waves.
        lambda_: Lamé's first constant.
        mu: The shear modulus.
        C: The stiffness in Voigt's order, 3 by 3 or 6 by 6, for engineering shear strains.
        labels: A whole number at each point, such as the name of a labelled image.
        phases: For each label, the values by their names: {0: {"speed": 1480}, ...}.
            The medium needs no values of its own if phases or regions cover the domain.

    Example:
        >>> plies = fe.Medium("where(mod(x/eps, 1) < 0.5, 1, 4)", epsilon=1e-4, form="divergence")
        >>> fe.upscale(plies, [0.3]).A.round(2)
        array([[[1.6]]])
    """

    A: Matrix | None = None
    epsilon: float | None = None
    _: KW_ONLY
    form: str = "nondivergence"
    density: Scalar | None = None
    period: float | Sequence[float] | None = None
    fields: Mapping[str, Field] = field(default_factory=dict)
    regions: Mapping[str, Region] = field(default_factory=dict)
    name: str = "medium"
    speed: Scalar | None = None
    vp: Scalar | None = None
    vs: Scalar | None = None
    lambda_: Scalar | None = None
    mu: Scalar | None = None
    C: Matrix | None = None
    labels: Scalar | None = None
    phases: Phases = field(default_factory=dict)

    __repr__ = short_repr

    def __post_init__(self) -> None:
        if hasattr(self.A, "as_medium"):
            self._take_field(self.A)
        require_choice(f"{self.name}.form", self.form, FORMS)
        require_positive(f"{self.name}.epsilon", self.epsilon)
        for period in np.ravel(self.period) if self.period is not None else ():
            require_positive(f"{self.name}.period", period)
        if self.density is not None and not FORMS[self.form].equation.has_density:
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

    def _take_field(self, field: Any) -> None:
        """Take the form and the values of an effective field that was given as A."""
        effective = field.as_medium()
        if self.form not in (Medium.form, effective.form):
            raise InputError(
                f'{self.name} is an effective field, which brings its own form "{effective.form}"'
            )
        for name in ("form", "A", "C"):
            object.__setattr__(self, name, getattr(effective, name))
        if self.density is None:
            object.__setattr__(self, "density", effective.density)

    @cached_property
    def _materials(self) -> list["Material"]:
        materials = [self._own_material(), *self._phases()]
        for number, (key, region) in enumerate(self.regions.items(), 1):
            if not isinstance(region, Region):
                raise InputError(f"region '{key}' must be a Region")
            own = {name: value for name, value in vars(region).items() if name != "where"}
            inside = self._with(own, f"medium.regions.{key}")
            where = inside._term(region.where, "where")
            materials += [
                replace(each, where=where, number=number) for each in materials_of(inside)
            ]
        return materials

    def _own_material(self) -> "Material":
        given = {key: getattr(self, name) for key, name in _ARGUMENTS.items()}
        given = {key: value for key, value in given.items() if value is not None}
        if given or not (self.regions or self.phases):
            FORMS[self.form].require_keys(list(given), self.name)
        given["density"] = 1 if self.density is None else self.density
        values = {key: self._table(value, key) for key, value in given.items()}
        return Material(self, self._term(1, "where"), values)

    def _phases(self) -> list["Material"]:
        if (self.labels is None) == bool(self.phases):
            raise InputError(f"{self.name}.labels and {self.name}.phases need each other")
        materials = []
        known = [*KEYS, "density"]
        for label, values in self.phases.items():
            name = f"{self.name}.phases.{label}"
            if not (str(label).lstrip("-").isdigit() and isinstance(values, Mapping)):
                raise InputError(f"{name} must have a whole number as its name, and be a table")
            if str(label) != str(int(label)):
                raise InputError(f"{name} must be written as {int(label)}")
            if unknown := [key for key in values if key.rstrip("_") not in known]:
                advice = suggestion(unknown[0], known)
                raise InputError(f"{name}: unknown key '{unknown[0]}'; {advice}")
            own = {_ARGUMENTS.get(key, key): value for key, value in values.items()}
            [material] = materials_of(self._with(own, name))
            materials.append(
                replace(material, label=(self._term(self.labels, "labels"), int(label)))
            )
        return materials

    def _with(self, own: Mapping[str, Any], name: str) -> "Medium":
        """A region or phase as a medium, from its `own` arguments and the inherited ones."""
        given = {key: value for key, value in own.items() if value is not None}
        inherited = {key: getattr(self, key) for key in (*_INHERITED, "form", "fields")}
        return Medium(**inherited | given, name=name)

    def _table(self, given: Any, key: str) -> list[list[Term]]:
        if not _is_list(given):
            if key == "C" and not callable(given):
                raise InputError(f"{self.name}.C must be a matrix: 3 by 3 in 2D, and 6 by 6 in 3D")
            return [[self._term(given, key)]]
        if key not in TABLES:
            raise InputError(f"{self.name}.{key} must be one number or formula")
        is_square = all(_is_list(row) and len(row) == len(given) for row in given)
        if key == "C" and not (is_square and len(given) in (3, 6)):
            raise InputError(f"{self.name}.C must be 3 by 3 in 2D, and 6 by 6 in 3D")
        if key == "A" and not (is_square and 1 <= len(given) <= 3):
            raise InputError(f"{self.name}.A must be a scalar or a square matrix of 1 to 3 rows")
        return [
            [self._term(entry, f"{key}[{i}][{j}]") for j, entry in enumerate(row)]
            for i, row in enumerate(given)
        ]

    def _term(self, source: Any, label: str) -> Term:
        if callable(source):
            return source
        return parse(source, [*AXES, *names_of(self)], f"{self.name}.{label}")


@dataclass(frozen=True)
class Material:
    """The parsed values of one material: a medium's own, a phase's or a region's."""

    medium: Medium  # supplies the material's name, epsilon and period
    where: Term  # nonzero in the material's region
    # A table for each key, including "density". A scalar, or a callable for a whole matrix, is a
    # table of one row and one column.
    values: dict[str, list[list[Term]]]
    label: tuple[Term, int] | None = None  # for a phase, (labels, n): it lies where labels == n
    number: int = 0  # of the region, counted from 1; 0 outside all regions

    @property
    def is_missing(self) -> bool:
        """Whether the material has no values of its own, and leaves all to phases or regions."""
        return list(self.values) == ["density"]

    @property
    def names(self) -> set[str]:
        """The variables and fields that the formulas of the material's values and labels use."""
        terms = [term for table in self.values.values() for row in table for term in row]
        terms += self.label[:1] if self.label else []
        return {name for term in terms if isinstance(term, Formula) for name in term.names}


def materials_of(medium: Medium) -> list[Material]:
    """The medium's own material, then those of its phases and regions. Later ones win."""
    return medium._materials


def names_of(medium: Medium) -> list[str]:
    """The names besides the coordinates that formulas may use: eps, if given, and the fields."""
    if medium.epsilon:
        return ["eps", *medium.fields]
    return list(medium.fields)


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | np.ndarray)
