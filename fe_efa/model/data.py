"""Initial values, boundary values and sources as functions of time and position."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, TypeGuard, cast

import numpy as np

from fe_efa.errors import InputError, format_point
from fe_efa.model.formulas.formula import Averaged, Formula, parse
from fe_efa.model.media.forms import FORMS
from fe_efa.model.media.medium import Component, Datum, Medium, names_of
from fe_efa.support.arrays import AXES, Array, Coordinates


def parse_data(source: str | float, label: str, dim: int, medium: Medium) -> Formula:
    """Parse a formula in t and `dim` coordinates, which may use the medium's eps and fields.

    Errors call it `label`.
    """
    return parse(source, [*AXES[:dim], "t", *names_of(medium)], label)


def on_points(
    source: Datum, label: str, x: Coordinates, medium: Medium, takes_time: bool = True
) -> Callable[[float], Array]:
    """A function of t that gives the datum `source` at the points x, checked to be finite.

    The values broadcast to the points, and in an elastic medium their first axis is the component.
    A formula may use the medium's eps and fields. A callable is f(t, x), or f(x) without
    `takes_time`, with x of shape (3, n). Errors call the datum `label`.
    """
    if not FORMS[medium.form].equation.is_vector:
        [only] = components_of(source, label, 1)
        return component_on_points(only, label, x, medium, takes_time)
    if callable(source):
        return _checked(_of_callable(source, label, x, takes_time, len(x)), label, x)
    parts = [
        component_on_points(part, f"{label}[{k}]", x, medium, takes_time)
        for k, part in enumerate(components_of(source, label, len(x)))
    ]
    rank = max(np.ndim(coordinate) for coordinate in x)
    return lambda t: np.array(np.broadcast_arrays(*(np.array(f(t), ndmin=rank) for f in parts)))


def is_list(source: object) -> TypeGuard[Sequence[Any]]:
    """Whether `source` is a list, a tuple or an array, and not a single value."""
    return isinstance(source, list | tuple) or (isinstance(source, np.ndarray) and source.ndim > 0)


def components_of(source: Datum, label: str, count: int) -> list[Component]:
    """The `count` components of a datum; raises, naming `label`, if it has another number.

    A single zero stands for all components.
    """
    if is_list(source):
        if len(source) != count or count == 1:
            needs = (
                f"{count} components" if count > 1 else "one value, as the medium is not elastic"
            )
            raise InputError(f"{label} is a list of {len(source)}, but needs {needs}")
        return list(source)
    if count > 1 and callable(source):
        return [partial(_component, source, k) for k in range(count)]
    if count > 1 and source not in (0, "0"):
        raise InputError(f"{label} needs a list of {count} components, as the medium is elastic")
    return [cast(Component, source)] * count


def _component(function: Callable[..., Any], index: int, *arguments: Any) -> Any:
    return function(*arguments)[index]


def formulas_in(data: Iterable[object]) -> list[str]:
    """The formulas, which are strings, among the data and their components."""
    parts = (part for datum in data for part in (datum if is_list(datum) else [datum]))
    return [part for part in parts if isinstance(part, str)]


def component_on_points(
    source: Component, label: str, x: Coordinates, medium: Medium, takes_time: bool = True
) -> Callable[[float], Array]:
    """A function of t that gives one scalar component at the points x; see `on_points`."""
    known = {}
    if isinstance(source, Averaged):
        formula = source.formula
        known = {name: mean(x) for name, mean in source.means.items()}
    elif callable(source):
        return _checked(_of_callable(source, label, x, takes_time), label, x)
    else:
        formula = parse_data(source, label, len(x), medium)
    known |= {name: medium.fields[name](x) for name in formula.names & set(medium.fields)}
    known |= {**dict(zip(AXES, x)), "eps": np.asarray(medium.epsilon or 0.0)}
    values = _checked(lambda t: np.asarray(formula(known | {"t": np.asarray(t)})), label, x)
    if "t" in formula.names:
        return values
    constant = values(0.0)
    return lambda t: constant


def _of_callable(
    function: Callable[..., Any], label: str, x: Coordinates, takes_time: bool, count: int = 1
) -> Callable[[float], Array]:
    """A function of t that calls the user's function at x, and checks its `count` components."""
    shape = np.broadcast_shapes(*map(np.shape, x))
    points = np.zeros((3, *shape))
    for axis, coordinate in enumerate(x):
        points[axis] = coordinate
    points = points.reshape(3, -1)

    def as_array(given: Any) -> Array:
        value = np.asarray(given, dtype=float)
        if value.shape not in ((), points.shape[1:]):
            raise InputError(f"{label} returned shape {value.shape} for {points.shape[1]} points")
        return value.reshape(shape) if value.ndim else value

    def values(t: float) -> Array:
        given = function(t, points) if takes_time else function(points)
        if count == 1:
            return as_array(given)
        if not is_list(given) or len(given) != count:
            raise InputError(f"{label} must return {count} components, as the medium is elastic")
        return np.array([np.broadcast_to(as_array(part), shape) for part in given])

    return values


def _checked(
    values: Callable[[float], Array], label: str, x: Coordinates
) -> Callable[[float], Array]:
    def checked(t: float) -> Array:
        value = values(t)
        if not np.isfinite(value).all():
            *coordinates, bad = np.broadcast_arrays(*x, ~np.isfinite(value))
            if bad.any():
                where = format_point([c[bad][0] for c in coordinates])
                raise InputError(f"{label} is not finite at {where} and t = {t:.6g}")
        return value

    return checked


def is_steady(source: Component, medium: Medium) -> bool:
    """Whether the source is known not to depend on time. It may use the medium's names."""
    if isinstance(source, Averaged):
        return "t" not in source.formula.names
    return not callable(source) and "t" not in parse_data(source, "", 3, medium).names
