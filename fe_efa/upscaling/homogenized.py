"""The method "homogenized": cell problems, or the harmonic mean, in place of micro simulations."""

from dataclasses import replace
from functools import partial

import numpy as np

from fe_efa.errors import InputError, note
from fe_efa.media.neighbourhood import NEIGHBOURHOOD, look_around
from fe_efa.media.placed import PlacedMedium
from fe_efa.problem import Upscaling
from fe_efa.reference.harmonic import needs_period
from fe_efa.support.arrays import Array
from fe_efa.support.ranks import Team, on_root
from fe_efa.upscaling.estimators.base import SHARE, Estimator, Request
from fe_efa.upscaling.estimators.cell_problems import (
    choose_cell_problems,
    formula_cells,
    pixel_cells,
)
from fe_efa.upscaling.estimators.harmonic_mean import choose_harmonic_mean
from fe_efa.upscaling.field import EffectiveField
from fe_efa.upscaling.sampling.adaptive import FEW, Sampler
from fe_efa.upscaling.scales import fine_length
from fe_efa.upscaling.sharp.search import Search
from fe_efa.upscaling.solves import PointSolver

_REFERENCE_ERROR = 1e-12
_LONG_PERIOD = 8  # lengths of the fine structure, above which a mean is cheaper than a cell


def homogenize(
    medium: PlacedMedium, settings: Upscaling, points: Array, team: Team
) -> EffectiveField | None:
    """The medium's homogenized field at the points, or None if it is smooth already.

    At a few points the result serves as a reference, so it is computed as closely as is cheap,
    whatever the settings' tolerance. Collective over the team.
    """
    if settings.max_frequency:
        raise InputError(
            "upscaling.max_frequency belongs to the method 'efa'; 'homogenized' gives the limit"
        )
    if medium.medium.period is not None and not (medium.epsilon or medium.stationary):
        raise InputError(f"{medium.name}.period is in units of epsilon, which is not given")
    guess = fine_length(medium, team)
    if guess is None:
        return None
    tolerance = settings.tolerance
    target = SHARE * tolerance
    if len(points) <= FEW or medium.stationary:
        target = _REFERENCE_ERROR
    solver = PointSolver(medium, team)
    choose = partial(_choose, solver, settings, guess, target)
    estimates = Sampler(medium, team, tolerance, guess, choose).estimate(points)
    estimates.warn_of_errors(medium, tolerance)
    if "max_work" in settings.given() and "micro" not in estimates.verdict.parameters:
        note("upscaling.max_work does not limit the cell problems of the method 'homogenized'")
    return estimates.as_field(medium, points, len(solver.ledger))


def _choose(
    solver: PointSolver, settings: Upscaling, guess: float, target: float, request: Request
) -> Estimator:
    """Static solves if the medium jumps or nearly does, as under the method "efa"."""
    medium = solver.medium
    search = Search(guess, request.scales.length)
    sharp = search.finds_jumps(medium, request.pilots, solver.team)
    # Cell problems of high degree need a period, and are the better way if the medium is smooth.
    if not sharp and (request.scales.rough or medium.medium.period is None):
        sharp = search.finds_extremes(medium, request.pilots, solver.team)
    if not sharp:
        solid = replace(solver, medium=replace(medium, voids=False))
        return _choose_classical(solid, target, settings.tolerance, request)
    from fe_efa.upscaling.estimators.static import choose_static

    if medium.medium.period is not None and not medium.stationary:
        search = replace(search, period=tuple(_period(medium).tolist()))
    return choose_static(solver, settings, request, search)


def _choose_classical(
    solver: PointSolver, target: float, tolerance: float, request: Request
) -> Estimator:
    """Cell problems where the period is known, unless the closed form is the quicker way."""
    medium = solver.medium
    scales = request.scales
    pilots = request.pilots
    if not len(request.others):
        pilots = pilots[:1]
    width = NEIGHBOURHOOD * scales.length
    scalar = on_root(solver.team.comm, lambda: look_around(medium, pilots, width).scalar)
    closed_form = medium.equation.has_harmonic_limit(scalar, medium.dim)
    by_mean = partial(choose_harmonic_mean, solver, pilots, scales, target, tolerance)

    if medium.stationary and medium.pixelated:
        if closed_form:
            return by_mean()
        return choose_cell_problems(solver, pixel_cells(medium), pilots, target, tolerance)
    if medium.medium.period is None:
        if closed_form:
            return by_mean()
        raise InputError(needs_period(medium))
    period = _period(medium)[list(medium.axes)]
    if closed_form and len(period) > 1 and period.max() > _LONG_PERIOD * scales.length:
        return by_mean()
    return choose_cell_problems(solver, formula_cells(period, scales), pilots, target, tolerance)


def _period(medium: PlacedMedium) -> Array:
    """Its length along each axis of space."""
    period = np.ravel(np.asarray(medium.medium.period))
    if len(period) not in (1, medium.dim):
        raise InputError(f"{medium.name}.period must be one number or {medium.dim} of them")
    return np.broadcast_to(period, medium.dim) * (medium.epsilon or 0.0)
