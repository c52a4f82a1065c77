"""The method "efa": effective values from micro simulations. The functions are collective."""

from dataclasses import dataclass, replace
from functools import partial

from fe_efa.errors import InputError, warn
from fe_efa.media.effective import Effective
from fe_efa.media.placed import PlacedMedium
from fe_efa.micro.plan import Plan
from fe_efa.problem import Upscaling
from fe_efa.support.arrays import Array, evenly_spread
from fe_efa.support.ranks import Team
from fe_efa.upscaling.estimators.band_limited import choose_band_limited
from fe_efa.upscaling.estimators.base import Estimator, Request, Verdict
from fe_efa.upscaling.estimators.ensemble import choose_ensemble
from fe_efa.upscaling.estimators.micro import MicroEstimator, choose_limit
from fe_efa.upscaling.field import EffectiveField
from fe_efa.upscaling.sampling.adaptive import FEW, PILOTS, SERVED, Sampler, neighbours
from fe_efa.upscaling.sampling.estimates import Estimates
from fe_efa.upscaling.scales import fine_length, scales_near
from fe_efa.upscaling.sharp.search import Search
from fe_efa.upscaling.solves import MicroSolver
from fe_efa.upscaling.tuning.ladder import Pilots

_HARMLESS = 0.03  # errors at single nodes of a band-limited medium that hardly move the waves


def simulate(solver: MicroSolver, settings: Upscaling, points: Array) -> EffectiveField | None:
    """The solver's field at the points under the settings; None if the medium is smooth already."""
    _require_degree(solver, settings)
    medium = solver.medium
    if settings.max_frequency and medium.axes:
        return _band_limited_field(solver, settings, points)
    guess = fine_length(medium, solver.team)
    if guess is None:
        return None
    if settings.fixes_average and len(points) > FEW:
        estimates = _at_every_point(solver, settings, points, guess)
    else:
        estimates = _sampler(solver, settings, guess).estimate(points)
    estimates.warn_of_errors(medium, settings.tolerance)
    return estimates.as_field(medium, points, len(solver.ledger))


def require_fine_structure(medium: PlacedMedium, settings: Upscaling, team: Team) -> float | None:
    """Raise on the team unless the medium has a micro problem under the settings.

    The result is a guess at the size of its structure, or None if `max_frequency` makes that moot.
    """
    if settings.max_frequency and medium.axes:
        return None
    guess = fine_length(medium, team)
    if guess is None:
        raise InputError(f"{medium.name} has no fine structure for a micro problem to resolve")
    return guess


def plan_at(solver: MicroSolver, settings: Upscaling, points: Array) -> Plan:
    """The solver's plan for one realisation near the points, as `simulate` takes the settings."""
    _require_degree(solver, settings)
    guess = require_fine_structure(solver.medium, settings, solver.team)
    if guess is None:
        return choose_band_limited(solver, settings, points).plan
    scales = scales_near(solver.medium, points, guess, settings.tolerance, solver.team)
    request = Request(neighbours(points[0], scales), scales, points)
    waves = _choose_waves(solver, settings, request)
    rough = waves.verdict.error > settings.tolerance and not settings.asks_for_waves
    if rough and Search(guess, scales.length).finds_jumps(solver.medium, points, solver.team):
        warn(
            f"the grid of the micro problem does not follow the jumps of {solver.medium.name}, so "
            "its fine fields are rough pictures. The effective tensor does not rest on them"
        )
    return waves.plan


def as_it_stands(medium: PlacedMedium, points: Array) -> EffectiveField:
    """A medium without fine structure as its own effective field at the points. Not collective."""
    estimates = Estimates.pointwise(points, _Itself(Verdict(0.0), replace(medium, voids=False)))
    return estimates.as_field(medium, points, solves=0)


def _require_degree(solver: MicroSolver, settings: Upscaling) -> None:
    if (settings.degree or 1) > 1 and not solver.backend.high_order:
        raise InputError(f"upscaling.degree = {settings.degree} needs the finite-element back end")


@dataclass(frozen=True)
class _Itself(Estimator):
    medium: PlacedMedium

    def values(self, points: Array) -> Effective:
        return Effective.from_samples(self.medium.sample(list(points.T)), (len(points),))


def _choose(solver: MicroSolver, settings: Upscaling, guess: float, request: Request) -> Estimator:
    """Static solves if the medium jumps or nearly does, unless the settings ask for waves."""
    search = Search(guess, request.scales.length)
    sharp = search.finds_jumps(solver.medium, request.pilots, solver.team)
    if not (sharp or settings.asks_for_waves):
        sharp = search.finds_extremes(solver.medium, request.pilots, solver.team)
    if not sharp:
        return _choose_waves(solver, settings, request)
    from fe_efa.upscaling.estimators.static import choose_static

    static = choose_static(solver, settings, request, search, solver.backend.static)
    if not settings.asks_for_waves:
        return static
    # Waves on a grid that does not follow the jumps cannot tell their own error.
    waves = _choose_waves(solver, settings, request)
    point = request.pilots[:1]
    error = static.verdict.error + waves.values(point).distance(static.values(point)).item()
    verdict = replace(waves.verdict, error=error, obstacle="the parameters are fixed")
    return replace(waves, verdict=verdict)


def _choose_waves(solver: MicroSolver, settings: Upscaling, request: Request) -> MicroEstimator:
    """The mean over realisations if the medium is random, and otherwise its limit."""
    solver = replace(solver, medium=replace(solver.medium, voids=False))
    pilots = Pilots.for_request(solver, settings, request)
    if solver.medium.correlation_lengths:
        return choose_ensemble(pilots)
    return choose_limit(pilots, request.many)


def _sampler(solver: MicroSolver, settings: Upscaling, guess: float) -> Sampler:
    choose = partial(_choose, solver, settings, guess)
    return Sampler(solver.medium, solver.team, settings.tolerance, guess, choose)


def _band_limited_field(solver: MicroSolver, settings: Upscaling, points: Array) -> EffectiveField:
    medium = solver.medium
    estimates = Estimates.pointwise(points, choose_band_limited(solver, settings, points))
    error = estimates.verdict.error
    if error > settings.given().get("tolerance", _HARMLESS):
        warn(
            f"the micro grid is coarse for {medium.name}: the effective tensor may be off by "
            f"{100 * error:.2g}%"
        )
    return estimates.as_field(medium, points, len(solver.ledger), settings.max_frequency)


def _at_every_point(
    solver: MicroSolver, settings: Upscaling, points: Array, guess: float
) -> Estimates:
    """The paper's way: the fixed average everywhere. A tuned field tells its error."""
    sampler = _sampler(solver, settings, guess)
    others = points[evenly_spread(len(points), SERVED)]
    pilots = others[evenly_spread(len(others), PILOTS)]
    estimator = sampler.choose(Request(pilots, sampler.scales(pilots), others))
    fixed = Estimates.pointwise(points, estimator)
    if not solver.medium.correlation_lengths:
        free = Upscaling(tolerance=settings.tolerance, max_work=settings.max_work)
        reference = _sampler(solver, free, guess).estimate(points)
        errors = reference.errors + fixed.values.distance(reference.values)
        verdict = replace(fixed.verdict, error=float(errors.max()))
        fixed = replace(fixed, errors=errors, verdict=verdict)
    return fixed.kept_positive(solver.medium, points, guess, solver.team)
