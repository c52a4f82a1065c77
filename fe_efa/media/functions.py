"""Initial values, boundary values and sources as functions of time and position."""

from collections.abc import Callable

import numpy as np

from fe_efa.errors import InputError, format_point
from fe_efa.media.formula import parse
from fe_efa.media.medium import Medium, Scalar, names_of
from fe_efa.support.arrays import AXES, Array, in_three_dimensions


def on_points(
    source: Scalar, label: str, points: Array, medium: Medium, takes_time: bool = True
) -> Callable[[float], Array]:
    """t -> the checked values (n,) at the points (n, d).

    A formula may use the medium's eps and fields. A callable is f(t, x), or f(x) without
    `takes_time`, with x of shape (3, n).
    """
    x = np.ascontiguousarray(in_three_dimensions(points).T)
    if not callable(source):
        formula = parse(source, [*AXES[: points.shape[1]], "t", *names_of(medium)], label)
        fields = formula.names & set(medium.fields)
        known = {name: medium.fields[name](list(points.T)) for name in fields}
        known |= {**dict(zip(AXES, x)), "eps": np.asarray(medium.epsilon or 0.0)}

    def values(t: float) -> Array:
        if callable(source):
            value = np.asarray(source(t, x) if takes_time else source(x), dtype=float)
        else:
            value = formula(known | {"t": np.asarray(t)})
        if value.shape not in ((), (len(points),)):
            raise InputError(f"{label} returned shape {value.shape} for {len(points)} points")
        value = np.broadcast_to(value, len(points))
        if not np.isfinite(value).all():
            where = format_point(points[np.argmin(np.isfinite(value))])
            raise InputError(f"{label} is not finite at {where} and t = {t:.6g}")
        return value

    if callable(source) or "t" in formula.names:
        return values
    constant = values(0.0)
    return lambda t: constant
