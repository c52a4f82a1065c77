"""Polynomials in space through values that are known at all points, for use between them."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fe_efa.model.media.effective import Effective
from fe_efa.support.arrays import Array, evenly_spread, widest_gap
from fe_efa.upscaling.surrogate.polynomials import (
    DEGREES,
    MOST_TERMS,
    Basis,
    Polynomial,
    least_squares,
)

ALONE = -1  # the label of a point that no polynomial serves
SMALLEST = 8  # fewer points than this get no polynomial
_FITTED = 1000  # points that a polynomial is fitted to, before all others test it
_MOST_TRIES = 100  # parts to fit; a field that needs more is too rough for polynomials
_OVER_A_GAP = 4  # degrees that are tried where the values seem to jump
_GAP = 0.25  # the share of a value's range that lies empty between two materials


@dataclass(frozen=True)
class Interpolation:
    """How a field is continued between its points."""

    axes: tuple[int, ...]  # along which it varies
    labels: Array  # the number of each point's polynomial, or ALONE
    polynomials: list[Polynomial]


def interpolate(
    points: Array, axes: tuple[int, ...], values: Effective, target: float
) -> Interpolation:
    """Patches along the axes that give the values at the points (n, d) to within the target."""
    along = points[:, axes]
    rows = values.packed()
    labels = np.full(len(points), ALONE)
    polynomials: list[Polynomial] = []
    waiting = deque([np.arange(len(points))])
    for _ in range(_MOST_TRIES):
        if not waiting:
            break
        members = waiting.popleft()
        own = values[members]

        def misfit(fitted: Array, some: Array, own: Effective = own) -> float:
            return float(Effective.unpacked(fitted).distance(own[some]).max()) / target

        levels = np.log(np.column_stack([own.magnitude, own.density]))
        degrees = DEGREES if _at_a_gap(levels) is None else DEGREES[:_OVER_A_GAP]
        if found := fit_all(along[members], rows[members], 1 / own.magnitude, misfit, degrees):
            labels[members] = len(polynomials)
            polynomials.append(Polynomial(*found))
        else:
            lower = split(along[members], levels)
            waiting += [part for part in (members[lower], members[~lower]) if len(part) >= SMALLEST]
    return Interpolation(axes, labels, polynomials)


def fit_all(
    x: Array,
    rows: Array,
    weights: Array,
    misfit: Callable[[Array, Array], float],
    degrees: Sequence[int] = DEGREES,
) -> tuple[Basis, Array] | None:
    """The first basis of the degrees that fits the weighted rows at x, and its coefficients.

    `misfit(fitted rows, their indices)` must be one at most.
    """
    every = np.arange(len(x))
    some = evenly_spread(len(x), _FITTED)
    for degree in degrees:
        basis = Basis.on(x, degree)
        if degree and len(basis) > min(MOST_TERMS, len(some) * 2 / 3):
            return None
        matrix = basis.matrix(x[some])
        coefficients = least_squares(matrix, rows[some], weights[some])
        if misfit(matrix @ coefficients, some) > 1:
            continue
        if misfit(basis.evaluate(coefficients, x), every) <= 1:
            return basis, coefficients
    return None


def split(x: Array, values: Array) -> Array:
    """One of two parts of the points x: at a wide gap in their values, or else a half of them."""
    if (lower := _at_a_gap(values)) is not None:
        return lower
    if x.shape[1]:
        along = x[:, np.argmax(np.ptp(x, axis=0))]
        lower = along < along.min() + 0.5003 * np.ptp(along)
        if 0 < lower.sum() < len(x):
            return lower
    return np.arange(len(x)) < len(x) // 2


def _at_a_gap(values: Array) -> Array | None:
    """The rows below a wide gap in some column, if there is one."""
    ranges = np.ptp(values, axis=0)
    _, share, lower = widest_gap(values[:, ranges > 1e-9] / ranges[ranges > 1e-9])
    return lower if share > _GAP else None
