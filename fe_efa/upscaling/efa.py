"""Effective values at a set of points: the choice of estimator, and adaptive sampling with it."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fe_efa.errors import InputError, warn
from fe_efa.media.placed import PlacedMedium
from fe_efa.media.scales import Scales, count_oscillations, measure_scales
from fe_efa.micro.plan import Plan
from fe_efa.problem import Upscaling
from fe_efa.support.arrays import Array, evenly_spread, scattered
from fe_efa.support.ranks import Team, on_root
from fe_efa.upscaling import estimators
from fe_efa.upscaling.draft import Draft
from fe_efa.upscaling.estimators import Estimator
from fe_efa.upscaling.field import EffectiveField
from fe_efa.upscaling.rows import pack, relative_size
from fe_efa.upscaling.sampling.regions import divide
from fe_efa.upscaling.sampling.survey import second_scale
from fe_efa.upscaling.sharing import MicroSolver
from fe_efa.upscaling.tuning import Tuner

FEW = 8  # up to this many points are each tuned for on their own
_RESOLVED = 20  # a medium with no epsilon and fewer oscillations across the domain is left as it is

# (pilot points, the scales near them, other points to be served, whether many solves follow) -> the
# estimator
Prepare = Callable[[Array, Scales, Array, bool], Estimator]


def fine_length(medium: PlacedMedium, team: Team) -> float | None:
    """A first guess at the size of the fine structure; None if there is none. Collective."""
    if not medium.axes:
        return None
    if medium.correlation_lengths:
        return 3 * max(medium.correlation_lengths)
    if medium.stationary:
        return max(
            f.pixels(k)[1] * f.pixels(k)[2] for f in medium.grids.values() for k in f.directions
        )
    if medium.epsilon:
        return medium.epsilon
    if medium.grids or medium.bounds is None:
        raise InputError(
            f"{medium.name} does not say what is fine: give {medium.name}.epsilon "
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
        # A per cent or two in the tensor at single nodes hardly moves the waves.
        if draft.estimator.error > max(settings.tolerance, 0.03):
            warn(
                f"the micro grid is coarse for {medium.name}: the effective tensor may be "
                f"off by {draft.estimator.error:.0%}"
            )
        return draft.finish(medium, points, math.inf, len(solver.solved))
    guess = fine_length(medium, team)
    if guess is None:
        return None

    def prepare(
        settings: Upscaling, pilots: Array, scales: Scales, others: Array, many: bool
    ) -> Estimator:
        tuner = replace(Tuner.at(solver, settings, pilots, scales, others), many=many)
        return estimators.tuned(tuner)

    if not settings.fixes_average or len(points) <= FEW:
        draft = sample(medium, points, guess, settings.tolerance, team, partial(prepare, settings))
    else:
        # As in the paper, every node is solved for. The tuned field tells the error at each.
        others = points[evenly_spread(len(points), 64)]
        pilots = others[evenly_spread(len(others), 4)]
        scales = _scales(medium, pilots, guess, settings.tolerance, team)
        draft = Draft.everywhere(points, prepare(settings, pilots, scales, others, False))
        if not medium.correlation_lengths:
            free = Upscaling(tolerance=settings.tolerance, max_work=settings.max_work)
            tuned = sample(medium, points, guess, settings.tolerance, team, partial(prepare, free))
            draft.errors = tuned.errors + relative_size(draft.rows - tuned.rows, tuned.rows)
            draft.estimator = replace(draft.estimator, error=float(draft.errors.max()))
        draft.bound(medium, points, guess, team)
    return draft.finish(medium, points, settings.tolerance, len(solver.solved))


def plan_at(solver: MicroSolver, settings: Upscaling, points: Array) -> Plan:
    """The plan that `simulate` would choose near the points, for one realisation. Collective."""
    medium = solver.medium
    guess = None if settings.max_frequency else fine_length(medium, solver.team)
    if not medium.axes or not (guess or settings.max_frequency):
        raise InputError(f"{medium.name} has no fine structure for a micro problem to resolve")
    if guess is None:
        estimator = estimators.band_limited(solver, settings, points)
    else:
        scales = _scales(medium, points, guess, settings.tolerance, solver.team)
        tuner = Tuner.at(solver, settings, _neighbours(points[0], scales), scales, points)
        estimator = estimators.tuned(tuner)
    assert estimator.plan is not None
    return estimator.plan


def as_it_stands(medium: PlacedMedium, points: Array) -> EffectiveField:
    """A medium without fine structure as its own effective field."""

    def values(x: Array) -> Array:
        samples = medium.sample(list(x.T))
        return pack(samples.matrices((len(x),)), samples.density)

    return Draft.everywhere(points, Estimator(values, 0.0, {})).finish(medium, points, 1.0, 0)


def _scales(
    medium: PlacedMedium, points: Array, guess: float, tolerance: float, team: Team
) -> Scales:
    found = on_root(team.comm, lambda: measure_scales(medium, points, guess, tolerance))
    if medium.stationary or medium.correlation_lengths:
        return Scales(guess, min(found.finest, guess / 4), found.rough)
    longer = on_root(team.comm, lambda: second_scale(medium, points, found.length, tolerance))
    return replace(found, length=max(found.length, longer))


def _neighbours(point: Array, scales: Scales) -> Array:
    """The point and three nearby: errors oscillate with the position in the fine structure."""
    return point + (scattered(4, len(point)) - 0.5) * 2.6 * scales.length


def sample(
    medium: PlacedMedium,
    points: Array,
    guess: float,
    tolerance: float,
    team: Team,
    prepare: Prepare,
    again: bool = True,
) -> Draft:
    """The values that an estimator gives at the points, within the tolerance. Collective."""

    def scales_at(x: Array) -> Scales:
        return _scales(medium, x, guess, tolerance, team)

    def prepare_at(x: Array) -> Estimator:
        scales = scales_at(x[None])
        return prepare(_neighbours(x, scales), scales, points[:0], False)

    if medium.stationary:
        draft = Draft.constant(points, prepare_at(points[0]), medium)
    elif len(points) <= FEW:
        draft = Draft.joined([Draft.everywhere(x[None], prepare_at(x)) for x in points])
    else:
        _, first, which = np.unique(
            points[:, medium.axes], axis=0, return_index=True, return_inverse=True
        )
        distinct, drafts = points[first], list[Draft]()
        length = scales_at(distinct[evenly_spread(len(distinct), 8)]).length
        parts = divide(medium, distinct, length, tolerance, team)
        smooth = sum(len(region.members) for part in parts for region in part.regions)
        if (
            again
            and 2 * smooth < len(distinct) >= 60 ** len(medium.axes)
            and not medium.correlation_lengths
        ):
            warn(
                f"the local mean of {medium.name} jumps from node to node: it has "
                "structure between epsilon and the mesh, "
                "which is neither averaged nor resolved. Raise epsilon, refine the mesh, or give "
                "upscaling.max_frequency"
            )
        for part in parts:
            x, sizes = distinct[part.members], [len(region.members) for region in part.regions]
            many = (
                len(x) - sum(sizes) + sum(2 * r.terms(len(medium.axes)) for r in part.regions) > 150
            )
            # Only a smooth region says what its plan must serve; the rest is mostly jumps.
            others = x[evenly_spread(len(x), 64)] if sizes == [len(x)] else part.pilots
            if len(part.pilots):
                estimator = prepare(part.pilots, scales_at(part.pilots), others, many)
            elif (
                again
                and not 0.7 < (own := scales_at(x[evenly_spread(len(x), 4)]).length) / length < 1.4
            ):
                # Not jumps, but a material on another scale, which the survey took for noise.
                drafts.append(sample(medium, x, own, tolerance, team, prepare, again=False))
                continue
            else:
                estimator = drafts[0].estimator
            drafts.append(Draft.sampled(x, medium.axes, part.regions, estimator, tolerance, team))
        draft = Draft.joined(drafts).at(
            np.argsort(np.concatenate([p.members for p in parts]))[which]
        )
    draft.bound(medium, points, guess, team)
    return draft


def is_smooth(medium: PlacedMedium, points: Array, tolerance: float, team: Team) -> bool:
    """Whether the points show one smooth material and nothing else. Collective."""
    guess = fine_length(medium, team)
    if guess is None or medium.stationary:
        return True
    length = _scales(medium, points[evenly_spread(len(points), 8)], guess, tolerance, team).length
    parts = divide(medium, points, length, tolerance, team)
    return len(parts) == 1 and len(parts[0].regions) == 1
