"""A polynomial for each smooth region, from as few solves as it takes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fe_efa.media.effective import Effective
from fe_efa.support.arrays import Array, evenly_spread
from fe_efa.support.ranks import Team, on_root
from fe_efa.upscaling.estimators.base import SHARE, STANDARD_ERRORS, Estimator
from fe_efa.upscaling.field import ALONE
from fe_efa.upscaling.sampling.estimates import Estimates
from fe_efa.upscaling.sampling.polynomials import Basis, Polynomial, extend_design, least_squares
from fe_efa.upscaling.sampling.regions import DEGREES, SMALLEST, Region, halve

_CANDIDATES = 1500  # points of a region among which the solves are placed
_WORTH_FITTING = 0.7  # the largest share of them that a fit may solve for
_RESIDUALS = 3  # in the error of a fit, which has seen the values that it is compared with
_STALLED = 0.5  # a residual that does not fall by this factor has stopped falling


@dataclass(frozen=True)
class _Patch:
    """A polynomial that gives the effective values on some points."""

    members: Array
    polynomial: Polynomial
    error: float
    solved: int  # one of the points that were solved for


def fit_estimates(
    points: Array,
    axes: tuple[int, ...],
    regions: list[Region],
    estimator: Estimator,
    tolerance: float,
    team: Team,
) -> Estimates:
    """The estimator's values at the points: fitted along the axes in the regions, else solved for.

    The fits keep within what the estimator leaves of the tolerance. Collective over the team.
    """
    along = points[:, axes]
    solve = _remembering(estimator, points)
    noise = estimator.verdict.error
    fitter = _Fitter(along, solve, _fit_target(tolerance, noise), noise, team)
    patches = fitter.fit_all(regions)

    labels = np.full(len(points), ALONE)
    for label, patch in enumerate(patches):
        labels[patch.members] = label
    alone = np.flatnonzero(labels == ALONE)
    parts = [patch.polynomial(along[patch.members]) for patch in patches]
    if len(alone):
        parts.append(solve(alone))
    order = np.argsort(np.concatenate([*(patch.members for patch in patches), alone]))
    values = Effective.concatenate(parts)[order]

    # Errors are checked at one point of each patch, and at every point outside them.
    checked = np.array([*(patch.solved for patch in patches), *alone], dtype=int)
    check_of = labels.copy()
    check_of[alone] = len(patches) + np.arange(len(alone))
    errors = estimator.errors(points[checked])[check_of]
    for patch in patches:
        errors[patch.members] += patch.error
    scatter = estimator.standard_errors(points[checked])
    if scatter is not None:
        scatter = scatter[check_of] * (values.magnitude / values[checked].magnitude[check_of])
        errors = np.maximum(errors, STANDARD_ERRORS * scatter.relative_to(values))
    polynomials = [patch.polynomial for patch in patches]
    return Estimates(values, errors, scatter, labels, polynomials, estimator.verdict)


def _remembering(estimator: Estimator, points: Array) -> Callable[[Array], Effective]:
    """The values at points by their indices. None is solved for again, in a box shared anew."""
    known: dict[int, Array] = {}

    def solve(indices: Array) -> Effective:
        if new := [k for k in indices.tolist() if k not in known]:
            known.update(zip(new, estimator.values(points[new]).packed()))
        return Effective.unpacked(np.array([known[k] for k in indices.tolist()]))

    return solve


def _fit_target(tolerance: float, noise: float) -> float:
    """What solves with that error leave of the tolerance, but a share at least and half at most."""
    if noise > tolerance:  # nothing is gained by fitting more closely than the values are known
        return 2 * noise
    return float(np.clip(tolerance - noise, SHARE * tolerance, tolerance / 2))


@dataclass(frozen=True)
class _Fitter:
    """Fits to the target the values that `solve` gives, with errors up to `noise`. Collective."""

    points: Array
    solve: Callable[[Array], Effective]
    target: float
    noise: float
    team: Team

    def fit_all(self, regions: list[Region]) -> list[_Patch]:
        """Fit each region, halving it if no degree will do. Small parts get no patch."""
        patches = []
        waiting = list(regions)
        while waiting:
            region = waiting.pop()
            if len(region.members) < SMALLEST:
                continue
            if patch := self._fit(region):
                patches.append(patch)
            else:
                side = halve(self.points[region.members])
                waiting += [Region(region.members[s], region.degree // 2) for s in (side, ~side)]
        return patches

    def _fit(self, region: Region) -> _Patch | None:
        """Raise the degree, and add solves, until the residual is small or stops falling."""
        candidates = region.members[_candidates(self.points[region.members])]
        x = self.points[candidates]
        chosen: list[int] = []
        residuals: list[float] = []
        for degree in _degrees(region, x.shape[1]):
            basis = Basis.on(x, degree, region.idle)
            count = math.ceil(1.6 * len(basis)) + 4  # enough for the residual to mean something
            if count > _WORTH_FITTING * len(candidates):
                return None
            design = _richer_basis(x, degree, region.idle, count).matrix(x)
            chosen = on_root(self.team.comm, partial(extend_design, design, chosen, count))
            values = self.solve(candidates[chosen])
            if not np.isfinite(values.packed()).all():
                return None
            matrix = basis.matrix(x[chosen])
            coefficients = least_squares(matrix, values.packed(), 1 / values.magnitude)
            polynomial = Polynomial(basis, coefficients)
            residual = float(polynomial(x[chosen]).distance(values).max())
            residuals.append(self.team.comm.bcast(residual))
            error = self._error(residuals)
            if error <= self.target:
                return _Patch(region.members, polynomial, error, int(candidates[chosen[-1]]))
            if len(residuals) > 3 and residuals[-1] > _STALLED * residuals[-4]:
                return None
        return None

    def _error(self, residuals: list[float]) -> float:
        """A residual that stalls within the solves' own scatter is that, and counted already."""
        last = residuals[-1]
        if len(residuals) > 1 and _STALLED * residuals[-2] < last < self.noise:
            return last / 2
        return _RESIDUALS * last


def _candidates(points: Array) -> Array:
    """Indices of some of the points, with the outermost along the axes and diagonals among them."""
    dim = points.shape[1]
    signs = np.array(np.meshgrid(*[[1.0, -1.0]] * dim)).reshape(dim, -1).T
    directions = np.concatenate([np.eye(dim), signs * (1 + 1e-3 * np.arange(dim))])
    outermost = [(points @ direction).argsort()[[0, -1]] for direction in directions]
    return np.union1d(evenly_spread(len(points), _CANDIDATES), np.concatenate(outermost))


def _degrees(region: Region, dim: int) -> tuple[int, ...]:
    """From one below the region's: its fingerprints hold squares, which the tensor may not."""
    lower = sum(degree < region.degree for degree in DEGREES[dim])
    return DEGREES[dim][max(lower - 1, 0) :]


def _richer_basis(points: Array, degree: int, idle: tuple[int, ...], count: int) -> Basis:
    """A basis with `count` terms or more, by which to place that many solves.

    The best points for the fit's own basis would pile up on a few spots, where any function fits.
    """
    for higher in range(degree + 1, degree + 20):
        basis = Basis.on(points, higher, idle)
        if len(basis) >= count:
            return basis
    return Basis.on(points, degree, idle)
