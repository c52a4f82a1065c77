"""Effective values at a set of points: the choice of estimator, and adaptive sampling with it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fe_efa.arrays import Array, evenly_spread
from fe_efa.boxes import Plan
from fe_efa.errors import InputError
from fe_efa.media.bound import BoundMedium
from fe_efa.media.neighbourhood import scattered
from fe_efa.media.scales import Scales, count_oscillations, measure_scales
from fe_efa.parallel import Team, on_root
from fe_efa.problem import Upscaling
from fe_efa.upscaling import estimators
from fe_efa.upscaling.draft import Draft
from fe_efa.upscaling.estimators import Estimator
from fe_efa.upscaling.field import EffectiveField
from fe_efa.upscaling.flux import pack
from fe_efa.upscaling.regions import divide
from fe_efa.upscaling.sharing import MicroSolver
from fe_efa.upscaling.tuning import Tuner

FEW = 8  # up to this many points are each tuned for on their own
_RESOLVED = 20  # a medium with no epsilon and fewer oscillations across the domain is left as it is

# (pilot points, the scales near them, other points to be served, whether many solves follow) -> the
# estimator
Prepare = Callable[[Array, Scales, Array, bool], Estimator]


def fine_length(medium: BoundMedium, team: Team) -> float | None:
    """A first guess at the size of the fine structure; None if there is none. Collective."""
    if not medium.axes:
        return None
    if medium.correlation_lengths:
        return 3 * max(medium.correlation_lengths)
    if medium.stationary:
        return max(
            f.pixels(k)[1] * f.pixels(k)[2] for f in medium.grids.values() for k in f.directions
        )
    if medium.medium.epsilon:
        return medium.medium.epsilon
    if medium.grids or medium.bounds is None:
        raise InputError(
            f"{medium.medium.name} does not say what is fine: give {medium.medium.name}.epsilon "
            "or, "
            "for a medium without scale separation, upscaling.max_frequency"
        )
    count = on_root(team.comm, lambda: count_oscillations(medium))
    return medium.extent / count if count >= _RESOLVED else None


def simulate(solver: MicroSolver, settings: Upscaling, points: Array) -> EffectiveField | None:
    """The equation-free field at the points, or None if the medium is smooth already.

    Collective.
    """
    medium, team = solver.medium, solver.team
    if settings.max_frequency and medium.axes:
        draft = Draft.everywhere(points, estimators.band_limited(solver, settings, points))
        # The error of a band-limited medium is that of its waves, which a per cent here hardly
        # moves.
        return draft.finish(medium, points, max(settings.tolerance, 3e-2), len(solver.solved))
    guess = fine_length(medium, team)
    if guess is None:
        return None

    def prepare(pilots: Array, scales: Scales, others: Array, many: bool) -> Estimator:
        tuner = replace(Tuner.at(solver, settings, pilots, scales, others), many=many)
        return estimators.ensemble(tuner) if medium.correlation_lengths else estimators.limit(tuner)

    adaptive = not settings.fixes_average
    return sample(
        medium,
        points,
        guess,
        settings.tolerance,
        team,
        prepare,
        lambda: len(solver.solved),
        adaptive,
    )


def plan_at(solver: MicroSolver, settings: Upscaling, points: Array) -> Plan:
    """The plan that `simulate` would choose near the points, for one realisation. Collective."""
    medium = solver.medium
    guess = None if settings.max_frequency else fine_length(medium, solver.team)
    if not medium.axes or not (guess or settings.max_frequency):
        raise InputError(
            f"{medium.medium.name} has no fine structure for a micro problem to resolve"
        )
    if guess is None:
        estimator = estimators.band_limited(solver, settings, points)
    else:
        scales = _scales(medium, points, guess, settings.tolerance, solver.team)
        tuner = Tuner.at(solver, settings, _neighbours(points[0], scales), scales, points)
        estimator = (
            estimators.ensemble(tuner) if medium.correlation_lengths else estimators.limit(tuner)
        )
    assert estimator.plan is not None
    return estimator.plan


def as_it_stands(medium: BoundMedium, points: Array) -> EffectiveField:
    """A medium without fine structure as its own effective field."""

    def values(x: Array) -> Array:
        samples = medium.sample(list(x.T))
        return pack(samples.matrices((len(x),)), samples.density)

    return Draft.everywhere(points, Estimator(values, 0.0, {})).finish(medium, points, 1.0, 0)


def _scales(
    medium: BoundMedium, points: Array, guess: float, tolerance: float, team: Team
) -> Scales:
    found = on_root(team.comm, lambda: measure_scales(medium, points, guess, tolerance))
    known = medium.stationary or medium.correlation_lengths
    return Scales(guess, min(found.finest, guess / 4), found.rough) if known else found


def _neighbours(point: Array, scales: Scales) -> Array:
    """The point and three nearby: errors oscillate with the position in the fine structure."""
    return point + (scattered(4, len(point)) - 0.5) * 2.6 * scales.length


def sample(
    medium: BoundMedium,
    points: Array,
    guess: float,
    tolerance: float,
    team: Team,
    prepare: Prepare,
    solves: Callable[[], int],
    adaptive: bool = True,
) -> EffectiveField:
    """The field that an estimator gives at the points, within the tolerance. Collective."""

    def scales_at(x: Array) -> Scales:
        return _scales(medium, x, guess, tolerance, team)

    def prepare_at(x: Array) -> Estimator:
        scales = scales_at(x[None])
        return prepare(_neighbours(x, scales), scales, points[:0], False)

    if medium.stationary and adaptive:
        draft = Draft.constant(points, prepare_at(points[0]), medium)
    elif len(points) <= FEW:
        draft = Draft.joined([Draft.everywhere(x[None], prepare_at(x)) for x in points])
    else:
        others = points[evenly_spread(len(points), 64)]
        _, first, which = np.unique(
            points[:, medium.axes], axis=0, return_index=True, return_inverse=True
        )
        # With a fixed average every node is solved for, and the survey serves only to find pilots.
        distinct = points[first if adaptive else first[evenly_spread(len(first), 100)]]
        regions, pilots = divide(medium, distinct, scales_at(others[::11]).length, tolerance, team)
        alone = len(distinct) - sum(len(region.members) for region in regions)
        many = alone + sum(2 * region.terms(len(medium.axes)) for region in regions) > 150
        estimator = prepare(pilots, scales_at(pilots), others, many)
        if adaptive:
            draft = Draft.sampled(distinct, medium.axes, regions, estimator, tolerance, team).at(
                which
            )
        else:
            draft = Draft.everywhere(points, estimator)
    draft.bound(medium, points, guess, team)
    return draft.finish(medium, points, tolerance, solves())
