"""The ways in which a user may give a medium, and how each leads to an equation's A and density."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from fe_efa.equations import DIVERGENCE, ELASTIC, NONDIVERGENCE, Equation
from fe_efa.errors import InputError
from fe_efa.model.formulas.graph import ONE, ZERO, Node, node

TABLES = ("A", "C")  # the keys that take a matrix
KEYS = ("A", "speed", "vp", "vs", "lambda", "mu", "C")
# The nodes of a material's values by key: a matrix row by row, or a list of one scalar.
Given = Mapping[str, list[Node]]
Coefficients = tuple[list[Node], Node]  # the entries of A, and the equation's density


def _no_fault(values: Mapping[str, float], dim: int) -> str | None:
    return None


@dataclass(frozen=True)
class Form:
    """A value of `medium.form`: the keys that it takes, and the equation that they lead to."""

    name: str
    equation: Equation
    choices: tuple[tuple[str, ...], ...]  # the sets of keys of which a material needs one
    # (given, dim) -> the entries of A and the density.
    coefficients: Callable[[Given, int], Coefficients]
    # (a material's values at a point, dim) -> what is wrong with them, or None if that is not
    # evident.
    fault: Callable[[Mapping[str, float], int], str | None] = _no_fault
    # The form's own names for boundary conditions, such as "rigid" for "neumann".
    sides: Mapping[str, str] = field(default_factory=dict)

    @property
    def needs(self) -> str:
        """The `choices` of keys in words, such as "vp and vs, or lambda and mu, or C"."""
        return ", or ".join(" and ".join(keys) for keys in self.choices)

    def require_keys(self, keys: list[str], owner: str) -> None:
        """Raise unless the keys of the material called `owner` are one of the `choices`."""
        for key in keys:
            if not any(key in choice for choice in self.choices):
                others = [f.name for f in FORMS.values() if any(key in c for c in f.choices)]
                raise InputError(
                    f'{owner}.{key} belongs to form = "{others[-1]}"; the form "{self.name}" takes '
                    f"{self.needs}"
                )
        if sorted(keys) in map(sorted, self.choices):
            return
        fitting = [choice for choice in self.choices if set(keys) < set(choice)]
        if len(fitting) == 1:
            raise InputError(f"{owner}.{min(set(fitting[0]) - set(keys))} is missing")
        raise InputError(f"{owner} needs {self.needs}" + f", not {' and '.join(keys)}" * bool(keys))


def _as_given(given: Given, dim: int) -> Coefficients:
    return given["A"], given["density"][0]


def _squared(speed: Node) -> Node:
    """The square of a speed, but NaN for a negative one, which a plain square would make valid."""
    return node(np.power, node(np.power, speed, 0.5), 4)


def _acoustic(given: Given, dim: int) -> Coefficients:
    """A = I / density and the mass 1 / (density speed²), for the equation of the pressure."""
    lightness = ONE / given["density"][0]
    entries = [lightness if on_diagonal else ZERO for on_diagonal in np.eye(dim).ravel()]
    return entries, lightness / _squared(given["speed"][0])


def _acoustic_fault(values: Mapping[str, float], dim: int) -> str | None:
    for key in ("speed", "density"):
        if not 0 < values[key] < np.inf:
            return f"{key} is {values[key]:.6g}, and must be positive"
    return None


def _elastic(given: Given, dim: int) -> Coefficients:
    [density] = given["density"]
    size = ELASTIC.matrix_size(dim)
    if "C" in given:
        weights = ELASTIC.weights(size).round(15).ravel().tolist()
        return [entry * weight for entry, weight in zip(given["C"], weights)], density
    if "vp" in given:
        along = density * _squared(given["vp"][0])
        shear = density * _squared(given["vs"][0]) * 2.0
        across = along - shear
    else:
        [across] = given["lambda"]
        shear = given["mu"][0] * 2.0
        along = across + shear
    entries = np.full((size, size), ZERO)
    entries[:dim, :dim] = across
    np.fill_diagonal(entries, np.array([along] * dim + [shear] * (size - dim)))
    return list(entries.ravel()), density


def _elastic_fault(values: Mapping[str, float], dim: int) -> str | None:
    if "C" in values or not np.isfinite(list(values.values())).all():
        return None
    first, second = ("vp", "vs") if "vp" in values else ("lambda", "mu")
    stiff = values[first]
    shear = values[second]
    if shear < 0 or (first == "vp" and stiff < 0):
        return f"{first} is {stiff:.6g} and {second} is {shear:.6g}, which must be positive"
    if shear == 0 and stiff:
        return (
            f"{second} is 0, which makes it a fluid. Fluids cannot be part of an elastic medium: "
            f'use form = "acoustic", or give them a small {second}'
        )
    if first == "vp" and shear and stiff**2 <= (2 - 2 / dim) * shear**2:
        limit = "vp" if dim == 2 else "vp sqrt(3)/2"
        return f"vs is {shear:.6g} and vp is {stiff:.6g}, but vs must be less than {limit}"
    if first == "lambda" and shear and stiff + 2 * shear / dim <= 0:
        return f"lambda is {stiff:.6g} and mu is {shear:.6g}, so the bulk modulus is not positive"
    return None


FORMS = {
    form.name: form
    for form in (
        Form("nondivergence", NONDIVERGENCE, (("A",),), _as_given),
        Form("divergence", DIVERGENCE, (("A",),), _as_given),
        Form(
            "acoustic",
            DIVERGENCE,
            (("speed",),),
            _acoustic,
            _acoustic_fault,
            {"free": "dirichlet", "rigid": "neumann"},
        ),
        Form(
            "elastic",
            ELASTIC,
            (("vp", "vs"), ("lambda", "mu"), ("C",)),
            _elastic,
            _elastic_fault,
            {"free": "neumann", "fixed": "dirichlet"},
        ),
    )
}
