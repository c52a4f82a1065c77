"""Adaptive sampling: a polynomial for each smooth region, from as few micro solves as it takes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fe_efa.support.arrays import Array, evenly_spread
from fe_efa.support.ranks import Team, on_root
from fe_efa.upscaling.rows import relative_size
from fe_efa.upscaling.sampling.polynomials import Basis, extend_design, least_squares
from fe_efa.upscaling.sampling.regions import DEGREES, SMALLEST, Region, halve


@dataclass(frozen=True)
class Patch:
    """A polynomial that gives the effective values on some points."""

    members: Array
    basis: Basis
    coefficients: Array
    error: float
    witness: int  # one of the points that were solved for


def fit_patches(
    points: Array,
    regions: list[Region],
    solve: Callable[[Array], Array],
    target: float,
    noise: float,
    team: Team,
) -> list[Patch]:
    """Fit each region to the target, halving it if no degree will do. Collective.

    `solve` maps indices of points to their effective values, which are off by at most `noise`.
    Parts that a fit would not save solves on get no patch.
    """
    patches, waiting = [], list(regions)
    while waiting:
        region = waiting.pop()
        if len(region.members) < SMALLEST:
            continue
        if patch := _fit(points, region, solve, target, noise, team):
            patches.append(patch)
        else:
            side = halve(points[region.members])
            waiting += [Region(region.members[s], region.degree // 2) for s in (side, ~side)]
    return patches


def _fit(
    points: Array,
    region: Region,
    solve: Callable[[Array], Array],
    target: float,
    noise: float,
    team: Team,
) -> Patch | None:
    x = points[region.members]
    extremes = np.concatenate([(x @ signs).argsort()[[0, -1]] for signs in _directions(x.shape[1])])
    candidates = region.members[np.union1d(evenly_spread(len(x), 1500), extremes)]
    degrees = DEGREES[x.shape[1]]
    # The fingerprints hold squares, so they may need a degree more than the tensor does.
    start = max([0, *(k for k, degree in enumerate(degrees) if degree < region.degree)])
    chosen: list[int] = []
    residuals: list[float] = []
    for degree in degrees[start:]:
        basis = Basis.on(points[candidates], degree, region.idle)
        count = math.ceil(1.6 * len(basis)) + 4
        if count > 0.7 * len(candidates):
            break
        matrix = basis.matrix(points[candidates])
        # The best points for this very basis would pile up on a few spots, where any function fits.
        richer = (
            Basis.on(points[candidates], n, region.idle) for n in range(degree + 1, degree + 20)
        )
        design = next((b for b in richer if len(b) >= count), basis).matrix(points[candidates])
        chosen = on_root(team.comm, partial(extend_design, design, chosen, count))
        rows = solve(candidates[chosen])
        if not np.isfinite(rows).all():
            break
        coefficients = least_squares(matrix[chosen], rows, 1 / np.abs(rows[:, :-1]).max(axis=1))
        residual = team.comm.bcast(
            float(relative_size(matrix[chosen] @ coefficients - rows, rows).max())
        )
        # A residual understates the error, since the fit has seen these values. But one that has
        # stopped falling at the level of the solves' own scatter is that, which is counted already.
        scatter = residuals and 0.5 * residuals[-1] < residual < noise
        error = residual / 2 if scatter else 3 * residual
        if error <= target:
            return Patch(region.members, basis, coefficients, error, int(candidates[chosen[-1]]))
        residuals.append(residual)
        if len(residuals) > 3 and residual > 0.5 * residuals[-4]:
            break
    return None


def _directions(dim: int) -> Array:
    """The axes and the diagonals, along which the outermost points are always candidates."""
    signs = np.array(np.meshgrid(*[[1.0, -1.0]] * dim)).reshape(dim, -1).T
    return np.concatenate([np.eye(dim), signs * (1 + 1e-3 * np.arange(dim))])
