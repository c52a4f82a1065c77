"""Boundary conditions and the absorbing layer, as the user states them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

from fe_efa.errors import InputError, require_choice, require_positive
from fe_efa.model.data import is_list
from fe_efa.model.media.forms import FORMS, Form
from fe_efa.model.media.medium import Scalar
from fe_efa.support.arrays import AXES

CONDITIONS = ("dirichlet", "neumann", "periodic", "absorbing")
SIDES = [axis + end for axis in AXES for end in ("min", "max")]


@dataclass(frozen=True)
class Dirichlet:
    """The condition u = value on a part of the boundary.

    Args:
        value: A number, a formula in t, x, y and z, or a callable value(t, x) of x (3, n). In an
            elastic medium it is a list of them, one for each component.

    Example:
        >>> driven = {"xmin": fe.Dirichlet("t^2"), "xmax": "absorbing"}
        >>> line = fe.Box([[0, 1]], 100)
        >>> problem = fe.WaveProblem(line, fe.Medium(1), 1, boundary=driven, receivers=[0.5])
        >>> fe.solve(problem).traces[-1].round(2)  # (t - x)^2
        array([0.25])
    """

    value: Scalar | Sequence[Scalar] = 0.0


Condition = str | Dirichlet


def is_driven(condition: Condition) -> bool:
    """Whether the condition is a `Dirichlet` whose values may change in time."""
    if not isinstance(condition, Dirichlet):
        return False
    values = condition.value if is_list(condition.value) else [condition.value]
    return not all(isinstance(value, int | float) for value in values)


def require_layer(layer: Any) -> None:
    """Raise unless `layer` is a valid value of `WaveProblem.layer`."""
    if isinstance(layer, Mapping) and list(layer) == ["outside"]:
        layer = layer["outside"]
    elif layer in ("outside", None):
        return
    if isinstance(layer, bool) or not isinstance(layer, Real):
        raise InputError(
            f'domain.layer must be "outside", {{ outside = thickness }}, or the thickness of a '
            f"layer inside the box, not {layer!r}"
        )
    require_positive("domain.layer", float(layer))


def conditions_by_part(
    boundary: Condition | Mapping[str, Condition], form: Form
) -> dict[str, Condition]:
    """`WaveProblem.boundary` as a map from parts, which always has the entry "default".

    The form's own names, such as "rigid", are translated, and "dirichlet" becomes a `Dirichlet`.
    """
    given = boundary if isinstance(boundary, Mapping) else {"default": boundary}
    named = {"default": "dirichlet", **{str(part): c for part, c in given.items()}}
    named = {part: form.sides.get(c, c) if isinstance(c, str) else c for part, c in named.items()}
    return {part: Dirichlet() if c == "dirichlet" else c for part, c in named.items()}


def require_condition(part: str, name: str, form: Form) -> None:
    """Raise unless `name`, a value of `conditions_by_part`, is a condition that the form has."""
    if not isinstance(name, str):
        raise InputError(
            f'domain.boundary ({part}) must be a name such as "neumann", or fe.Dirichlet(value), '
            f"not a {type(name).__name__}: conditions go by sides or facet tags"
        )
    others = [f'"{other.name}"' for other in FORMS.values() if name in other.sides]
    if others:
        raise InputError(
            f'domain.boundary ({part}): "{name}" belongs to form = {" or ".join(others)}; the '
            f'form "{form.name}" has {", ".join([*form.sides, *CONDITIONS])}'
        )
    require_choice(f"domain.boundary ({part})", name, [*CONDITIONS, *form.sides])
