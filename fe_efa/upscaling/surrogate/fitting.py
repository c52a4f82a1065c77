"""Fits the homogenized tensor by polynomials in the slow parameters, from few micro solves."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from fe_efa.analysis.scale_split import SlowVariation
from fe_efa.parallel.ranks import TaskPool, on_root
from fe_efa.support.arrays import Array, distinct_rows, evenly_spread
from fe_efa.upscaling.surrogate.estimates import Estimates
from fe_efa.upscaling.surrogate.patches import SMALLEST, fit_all, split
from fe_efa.upscaling.surrogate.polynomials import (
    DEGREES,
    MOST_TERMS,
    Basis,
    Polynomial,
    extend_design,
    least_squares,
)
from fe_efa.upscaling.task import SHARE, HomogenizedTensor

_CANDIDATES = 600  # the number of points among which the solves are placed
_WORTH_FITTING = 0.7  # the largest fraction of the candidates that a fit may solve for
_SAFETY = 3  # a fit's error over its residual, which is measured on the fitted values
_STALLED = 0.5  # a residual that does not fall by this factor has stopped falling
_ROUNDING = 1e-9  # relative to the range of a slow parameter
_SPARE_PARAMETERS = 2  # slow parameters serve as coordinates if there are at most d + this many


@dataclass(frozen=True)
class Projection:
    """A linear map to the independent combinations of some columns that vary by more than noise."""

    centre: Array
    matrix: Array

    @classmethod
    def of(cls, columns: Array, noise: float) -> "Projection":
        """The map for the columns (n, m). If `noise` is 0, each is scaled by its own range."""
        centre = columns.mean(axis=0)
        scale = np.ones(len(centre))
        if not noise:
            scale = np.maximum(np.ptp(columns, axis=0), 1e-3 * np.abs(centre)) + 1e-300
        spread = (columns - centre) / scale
        if len(centre) > 1 and (noise or np.linalg.matrix_rank(spread, _ROUNDING) < len(centre)):
            directions = np.linalg.svd(spread, full_matrices=False)[2].T
        else:
            directions = np.eye(len(centre))
        varies = np.abs(spread @ directions).max(axis=0) > (noise or _ROUNDING)
        return cls(centre, directions[:, varies] / scale[:, None])

    def __call__(self, columns: Array) -> Array:
        return (columns - self.centre) @ self.matrix


@dataclass(frozen=True)
class _Coordinates:
    """The coordinates x of some points for a fit: projected slow parameters, or else positions."""

    x: Array
    projection: Projection | None = None
    lowest: int = 0  # the lowest degree that is worth trying


@dataclass(frozen=True)
class Piece:
    """A set of points whose homogenized tensors are given by one polynomial.

    The polynomial takes the `projection` of the slow parameters, or positions if that is None.
    """

    members: Array
    projection: Projection | None
    polynomial: Polynomial
    estimates: Estimates


@dataclass(frozen=True)
class Fitter:
    """Fits piecewise polynomials to the homogenized tensors at the points of `slow_variation`.

    `solve(indices)` computes the tensors at some of those points. All methods are collective.
    """

    slow_variation: SlowVariation
    places: Array | None  # the points' positions; None if the fits must serve other points too
    solve: Callable[[Array], list[HomogenizedTensor]]
    tolerance: float
    pool: TaskPool
    solved: dict[int, HomogenizedTensor] = field(default_factory=dict)

    def limits(self, indices: Array) -> list[HomogenizedTensor]:
        """The homogenized tensors at the points with these indices. None is computed twice."""
        if new := [k for k in indices.tolist() if k not in self.solved]:
            self.solved.update(zip(new, self.solve(np.array(new))))
        return [self.solved[k] for k in indices.tolist()]

    def pieces(self, members: Array) -> list[Piece]:
        """Fit the points with the indices `members`, splitting the set wherever no degree will do.

        Subsets of `SMALLEST` points or fewer get no piece.
        """
        pieces = []
        waiting = [members]
        while waiting:
            members = waiting.pop()
            if len(members) <= SMALLEST:
                continue
            choices = on_root(self.pool.comm, partial(self._coordinates, members))
            fits = (self._fit(members, coordinates) for coordinates in choices)
            if piece := next(filter(None, fits), None):
                pieces.append(piece)
            else:
                x = self.slow_variation.slow_parameters if self.places is None else self.places
                lower = split(choices[-1].x if choices else x[members], self._indicators(members))
                waiting += [members[lower], members[~lower]]
        return pieces

    def _indicators(self, members: Array) -> Array:
        """Columns that tell the points apart, without noise.

        They are the slow parameters and the `slow_values`, whose extremes may be the tensor's too.
        """
        columns = np.hstack(
            [self.slow_variation.slow_parameters[members], self.slow_variation.slow_values[members]]
        )
        if not self.slow_variation.noise:
            return columns
        return Projection.of(columns, 2 * self.slow_variation.noise)(columns)[:, :2]

    def _coordinates(self, members: Array) -> list[_Coordinates]:
        """The coordinate systems in which to try a fit of the points, in order of preference.

        Positions replace slow parameters that are noisy or too many, provided that these are smooth
        in space. A single axis is tried first if they do not change along the others.
        """
        slow_parameters = self.slow_variation.slow_parameters[members]
        noise = self.slow_variation.noise
        projection = Projection.of(slow_parameters, noise)
        x = projection(slow_parameters)
        if self.places is None:
            return [_Coordinates(x, projection)]
        places = self.places[members]
        if noise <= self.tolerance and x.shape[1] <= places.shape[1] + _SPARE_PARAMETERS:
            return [_Coordinates(x, projection)]
        allowed = 2 * noise + 0.01 * np.ptp(slow_parameters, axis=0) + 1e-300

        def misfit(fitted: Array, some: Array) -> float:
            return float((np.abs(fitted - slow_parameters[some]) / allowed).max())

        def along(x: Array) -> list[_Coordinates]:
            found = fit_all(x, slow_parameters, np.ones(len(members)), misfit)
            return [_Coordinates(x, lowest=found[0].exponents.sum(axis=1).max())] if found else []

        lines = [found for column in places.T for found in along(column[:, None])]
        if places.shape[1] == 1:
            return lines
        return lines[:1] + along(places)

    def _fit(self, members: Array, coordinates: _Coordinates) -> Piece | None:
        """Raise the degree, and add solves, until the residual is small or stops falling."""
        x = coordinates.x
        extremes = _extremes(self._indicators(members))
        if coordinates.projection is None and self.places is not None:
            extremes = np.union1d(extremes, _corners(self.places[members]))
        known = np.flatnonzero(np.isin(members, list(self.solved)))
        chosen = np.union1d(extremes, known)
        spread = evenly_spread(len(members), _CANDIDATES)
        others = np.unique(np.concatenate([spread, _corners(x), _uncovered(x, spread)]))
        candidates = np.concatenate([chosen, np.setdiff1d(others, chosen)])
        design = list(range(len(chosen)))
        residuals: list[float] = []
        for degree in (degree for degree in DEGREES if degree >= coordinates.lowest):
            basis = Basis.on(x[candidates], degree)
            count = len(basis) + max(3, len(basis) // 2)  # so that the residual means something
            if count > _WORTH_FITTING * len(candidates) or len(basis) > MOST_TERMS:
                return None
            matrix = _richer_basis(x[candidates], degree, count).matrix(x[candidates])
            design = on_root(self.pool.comm, partial(extend_design, matrix, design, count))
            found = Estimates.of(self.limits(members[candidates[design]]))
            noise = float(found.errors.max())
            if not noise <= max(self.tolerance, 3 * np.median(found.errors)) < math.inf:
                return None  # some of the solves lie at a jump
            polynomial, residual = on_root(
                self.pool.comm, partial(_fitted, basis, x[candidates[design]], found)
            )
            residuals.append(residual)
            error = _fit_error(residuals, noise)
            if error <= _fit_target(self.tolerance, noise):
                values = polynomial(x)
                if values.is_positive().all():
                    return Piece(
                        members,
                        coordinates.projection,
                        polynomial,
                        found.spread_to(values, noise + error),
                    )
            if len(residuals) > 3 and residuals[-1] > _STALLED * residuals[-4]:
                return None
        return None


def _fitted(basis: Basis, x: Array, found: Estimates) -> tuple[Polynomial, float]:
    """The polynomial through the estimates at the points x, and its largest relative residual."""
    weights = 1 / np.maximum(found.values.magnitude, 1e-300)
    weights /= weights.max()
    polynomial = Polynomial(basis, least_squares(basis.matrix(x), found.values.packed(), weights))
    return polynomial, float(polynomial(x).distance(found.values).max())


def _fit_target(tolerance: float, noise: float) -> float:
    """The tolerance for a fit: what solves with the error `noise` leave, but `SHARE` at least."""
    if noise > tolerance:  # nothing is gained by fitting more closely than the values are known
        return noise
    return max(0.9 * (tolerance - noise), SHARE * tolerance)


def _fit_error(residuals: list[float], noise: float) -> float:
    """The error of a fit, from its residuals at rising degrees.

    A residual that stalls below the solves' own error `noise` is that error, which is counted
    already.
    """
    last = residuals[-1]
    if len(residuals) > 1 and _STALLED * residuals[-2] < last < noise:
        return last / 2
    return _SAFETY * last


def _extremes(columns: Array) -> Array:
    """The rows in which the columns that vary have their least and their largest value."""
    varying = columns[:, np.ptp(columns, axis=0) > 0]
    return np.union1d(varying.argmin(axis=0), varying.argmax(axis=0)).astype(int)


def _corners(x: Array) -> Array:
    """The indices of the points that are outermost along the axes and some random directions."""
    directions = np.random.default_rng(0).normal(size=(x.shape[1], 4 * x.shape[1]))
    return _extremes(np.hstack([x, x / (np.ptp(x, axis=0) + 1e-300) @ directions]))


def _uncovered(x: Array, spread: Array) -> Array:
    """The index of one point in each cell of a coarse grid over x that holds none of `spread`."""
    levels = math.ceil(_CANDIDATES ** (1 / max(x.shape[1], 2)))
    cells = np.floor((x - x.min(axis=0)) / (np.ptp(x, axis=0) + 1e-300) * (levels - _ROUNDING))
    first, which = distinct_rows(cells)
    return np.delete(first, which[spread])


def _richer_basis(x: Array, degree: int, count: int) -> Basis:
    """A basis of higher degree with at least `count` terms, by which to place that many solves.

    The best points for the fit's own basis would pile up on a few spots, where any function fits.
    """
    for higher in range(degree + 1, degree + 20):
        basis = Basis.on(x, higher)
        if len(basis) >= count:
            break
    return basis
