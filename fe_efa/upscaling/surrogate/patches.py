"""Piecewise polynomials in space, fitted to a field's values to interpolate between its points.

A patch is a set of points that one polynomial serves.
"""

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
SMALLEST = 8  # sets of fewer points get no polynomial
_FITTED = 1000  # points that a polynomial is fitted to, before it is tested on all others
_MOST_TRIES = 100  # sets to fit; a field that needs more is too irregular for polynomials
_OVER_A_GAP = 4  # the number of degrees that are tried where the values seem to jump
_GAP = 0.25  # an empty fraction of a value's range that suggests two materials


@dataclass(frozen=True)
class Interpolation:
    """The polynomial patches that interpolate a field between its points."""

    axes: tuple[int, ...]  # the axes along which the field varies
    labels: Array  # the number of each point's polynomial, or ALONE
    polynomials: list[Polynomial]


def interpolate(
    points: Array, axes: tuple[int, ...], values: Effective, target: float
) -> Interpolation:
    """Fit patches to the values at the points (n, d), to the relative error `target`.

    The polynomials depend only on the coordinates along `axes`. A set of points that no degree fits
    is split in two.
    """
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
    """The lowest-degree basis that fits all `rows` at the points x, and its coefficients; or None.

    The fit is by weighted least squares, and is accepted if `misfit(fitted rows, their indices)` is
    at most 1.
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
    """A mask that splits the points x in two: at a wide gap in their values, or else in half."""
    if (lower := _at_a_gap(values)) is not None:
        return lower
    if x.shape[1]:
        along = x[:, np.argmax(np.ptp(x, axis=0))]
        lower = along < along.min() + 0.5003 * np.ptp(along)
        if 0 < lower.sum() < len(x):
            return lower
    return np.arange(len(x)) < len(x) // 2


def _at_a_gap(values: Array) -> Array | None:
    """A mask of the rows below a wide gap in some column, or None if there is no such gap."""
    ranges = np.ptp(values, axis=0)
    _, share, lower = widest_gap(values[:, ranges > 1e-9] / ranges[ranges > 1e-9])
    return lower if share > _GAP else None
