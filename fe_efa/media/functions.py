"""Initial values, boundary values and sources as functions of time and position."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fe_efa.errors import InputError, format_point
from fe_efa.media.formula import Averaged, Formula, parse
from fe_efa.media.medium import Datum, Medium, names_of
from fe_efa.support.arrays import AXES, Array, Coordinates


def parse_data(source: str | float, label: str, dim: int, medium: Medium) -> Formula:
    """The formula of that label in `dim` dimensions, which may use the medium's eps and fields."""
    return parse(source, [*AXES[:dim], "t", *names_of(medium)], label)


def on_points(
    source: Datum, label: str, x: Coordinates, medium: Medium, takes_time: bool = True
) -> Callable[[float], Array]:
    """t -> the checked values at the points x, as an array that broadcasts to them.

    A formula may use the medium's eps and fields. A callable is f(t, x), or f(x) without
    `takes_time`, with x of shape (3, n).
    """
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
    function: Callable[..., Any], label: str, x: Coordinates, takes_time: bool
) -> Callable[[float], Array]:
    shape = np.broadcast_shapes(*map(np.shape, x))
    points = np.zeros((3, *shape))
    for axis, coordinate in enumerate(x):
        points[axis] = coordinate
    points = points.reshape(3, -1)

    def values(t: float) -> Array:
        value = np.asarray(function(t, points) if takes_time else function(points), dtype=float)
        if value.shape not in ((), points.shape[1:]):
            raise InputError(f"{label} returned shape {value.shape} for {points.shape[1]} points")
        return value.reshape(shape) if value.ndim else value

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


def is_steady(source: Datum, medium: Medium) -> bool:
    """Whether the source is known not to depend on time. It may use the medium's names."""
    if isinstance(source, Averaged):
        return "t" not in source.formula.names
    return not callable(source) and "t" not in parse_data(source, "", 3, medium).names
