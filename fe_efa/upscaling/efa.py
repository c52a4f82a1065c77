"""The method "efa": effective values from micro simulations. The functions are collective."""

from dataclasses import replace
from functools import partial

import numpy as np

from fe_efa.analysis.local_medium import LocalMedium
from fe_efa.analysis.sampled.scales import Scales, find_scales
from fe_efa.analysis.scale_split import ScaleSplit
from fe_efa.analysis.splitting import split_scales
from fe_efa.errors import InputError, warn
from fe_efa.micro.backend import Backend
from fe_efa.micro.parameters import MicroParameters
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.model.settings import Upscaling
from fe_efa.parallel.ranks import TaskPool, on_root
from fe_efa.space.subdomain import Subdomain
from fe_efa.support.arrays import Array, evenly_spread
from fe_efa.upscaling.builder import all_quadrature_points, as_field, build_field, estimate
from fe_efa.upscaling.calibration.band import band_limited_parameters
from fe_efa.upscaling.calibration.points import CALIBRATION_POINTS, CalibrationPoints
from fe_efa.upscaling.field import EffectiveField
from fe_efa.upscaling.routes.band_limited import band_limited_field
from fe_efa.upscaling.routes.micro_waves import MicroWaves, choose_waves
from fe_efa.upscaling.routes.static_limit import has_one_scale, timeless_limit, vector_limit
from fe_efa.upscaling.routes.wave_ensemble import choose_ensemble
from fe_efa.upscaling.solves import MicroSolver
from fe_efa.upscaling.static.search import Search
from fe_efa.upscaling.surrogate.estimates import Estimates
from fe_efa.upscaling.surrogate.patches import SMALLEST
from fe_efa.upscaling.task import SHARE, HomogenizedTensor, Task
from fe_efa.upscaling.upscaler import Upscaler

_FIXED = "the parameters are fixed"
_ONLY_WAVES = "the back end 'dolfinx' has only micro waves, and the back end 'fe' would do better"


def simulate(
    solver: MicroSolver,
    settings: Upscaling,
    points: Array,
    subdomain: Subdomain | None = None,
    scale_split: ScaleSplit | None = None,
) -> EffectiveField | None:
    """The solver's field under the settings at the points, and in the zone whose sites they are.

    It is None if the medium has no fine structure, and no epsilon that says otherwise.
    """
    _require_degree(solver, settings)
    medium = solver.medium
    task = Task(settings, solver.pool, solver.cost_log)
    if settings.max_frequency and medium.axes:
        return band_limited_field(task, solver, all_quadrature_points(points, subdomain), subdomain)
    scale_split = scale_split or split_scales(
        medium, points, settings.tolerance, solver.pool, settings.samples
    )
    if not is_upscaled(scale_split):
        return None
    if not settings.fixes_average:
        return build_field(task, _upscaler(solver.backend), scale_split, points, subdomain)
    points = all_quadrature_points(points, subdomain)
    estimates = _at_every_point(task, solver, scale_split, points)
    estimates.warn_of_errors(medium, settings.tolerance)
    return as_field(task, medium, points, estimates, interpolated=False)


def _upscaler(backend: Backend) -> Upscaler:
    return Upscaler(partial(_limit, backend), backend.name)


def is_upscaled(scale_split: ScaleSplit) -> bool:
    """Whether a medium of that anatomy gets an effective field."""
    medium = scale_split.medium
    return bool(scale_split.length or (medium.epsilon and medium.axes))


def require_fine_structure(
    medium: PlacedMedium, settings: Upscaling, points: Array, pool: TaskPool
) -> ScaleSplit | None:
    """Raise on the team unless the medium has a micro problem at the points under the settings.

    The result is its anatomy, or None if `max_frequency` makes that moot.
    """
    if settings.max_frequency and medium.axes:
        return None
    scale_split = split_scales(medium, points, settings.tolerance, pool, settings.samples)
    if not is_upscaled(scale_split):
        raise InputError(f"{medium.name} has no fine structure for a micro problem to resolve")
    return scale_split


def micro_parameters_at(solver: MicroSolver, settings: Upscaling, points: Array) -> MicroParameters:
    """The solver's plan for one realisation near the points, as `simulate` takes the settings."""
    _require_degree(solver, settings)
    medium = solver.medium
    require_micro_waves(medium)
    scale_split = require_fine_structure(medium, settings, points, solver.pool)
    if scale_split is None:
        return band_limited_parameters(solver, settings, points, in_time=True)[0]
    scales = _scales_among(solver, scale_split, points, settings.tolerance)
    near = CalibrationPoints.near(_solid(solver), settings, points[0], scales)
    choice = _waves(
        replace(near, around=CalibrationPoints.among(near.solver, settings, points, scales).around)
    ).choice
    search = Search(scales.length, scales.length, scales.feature)
    if choice.error > settings.tolerance and not settings.asks_for_waves:
        along = points[0, list(medium.axes)]
        if on_root(solver.pool.comm, lambda: search.finds_jumps(medium, along)):
            warn(
                f"the grid of the micro problem does not follow the jumps of {medium.name}, so "
                "its fine fields are rough pictures. The effective tensor does not rest on them"
            )
    return choice.micro_parameters


def require_micro_waves(medium: PlacedMedium) -> None:
    """Raise unless the medium's micro problems have waves to show, or to reconstruct from."""
    if medium.equation.is_vector:
        raise InputError(
            "an elastic medium has only static micro problems, so there is no micro wave to show "
            "and no reconstruction"
        )


def _require_degree(solver: MicroSolver, settings: Upscaling) -> None:
    if (settings.degree or 1) > 1 and not solver.backend.high_order:
        raise InputError(f"upscaling.degree = {settings.degree} needs the finite-element back end")


def _limit(backend: Backend, task: Task, local: LocalMedium) -> HomogenizedTensor:
    """Waves if the medium is smooth and has one scale, or if the settings ask for them.

    Any limit without time that the medium has is taken otherwise, and serves as their check.
    """
    settings = task.settings
    scales = on_root(task.pool.comm, lambda: local.scales(task.tolerance))
    if local.medium.equation.is_vector:
        return vector_limit(task, local, scales, task.tolerance, backend.static)
    exact = None
    if not local.medium.correlation_lengths:
        exact = timeless_limit(task, local, scales, task.tolerance, backend.static)
    needs_waves = settings.asks_for_waves or backend.always_waves
    if exact and not needs_waves:
        is_smooth = not (scales.rough or local.medium.grids)
        suits_waves = is_smooth and has_one_scale(local) and not task.nested
        if not (suits_waves and exact.parameters["micro"] == "means"):
            return exact
    solver = _solid(MicroSolver(local.medium, task.pool, backend, cost_log=task.cost_log))
    calibration = CalibrationPoints.near(solver, settings, local.point, scales)
    waves = _waves(calibration).estimates(calibration.points)[:1].first()
    if exact is None:
        return waves
    distance = float(waves.values.distance(exact.values))
    if needs_waves:  # on a grid that may not follow jumps, they cannot tell their error
        obstacle = _FIXED if settings.asks_for_waves else _ONLY_WAVES
        return replace(waves, error=exact.error + distance, obstacle=obstacle)
    # The distance bounds their error from both sides.
    error = min(max(waves.error, distance - exact.error), distance + exact.error)
    waves = replace(waves, error=error)
    return exact if exact.error < waves.error > task.tolerance else waves


def _solid(solver: MicroSolver) -> MicroSolver:
    """The solver for waves, which cannot take voids."""
    return replace(solver, medium=replace(solver.medium, voids=False))


def _waves(calibration: CalibrationPoints) -> MicroWaves:
    """For the mean over realisations if the medium is random, and otherwise for its limit."""
    if calibration.medium.correlation_lengths:
        return choose_ensemble(calibration)
    return choose_waves(calibration)


def _scales_among(
    solver: MicroSolver, scale_split: ScaleSplit, points: Array, tolerance: float
) -> Scales:
    """Those of the medium as it is, with its slow variation, near a few of the points."""
    medium = solver.medium
    some = points[evenly_spread(len(points), CALIBRATION_POINTS)]

    def find() -> Scales:
        lengths = (
            [n for x in some for n in scale_split.local(x).lengths] if scale_split.length else []
        )
        fallback = scale_split.length or medium.epsilon or 0.0
        return find_scales(medium, some, sorted(lengths) or [fallback], tolerance)

    return on_root(solver.pool.comm, find)


def _at_every_point(
    task: Task, solver: MicroSolver, scale_split: ScaleSplit, points: Array
) -> Estimates:
    """The paper's way: the fixed average in the medium as it is. The limit tells its error."""
    settings = task.settings
    solid = _solid(solver)
    parts = []
    for some in [points] if len(points) > SMALLEST else points[:, None]:
        scales = _scales_among(solver, scale_split, some, settings.tolerance)
        calibration = CalibrationPoints.among(solid, settings, some, scales)
        parts.append(_waves(calibration).estimates(some))
    fixed = Estimates.joined(parts)
    if solver.medium.correlation_lengths:
        return fixed
    free = Upscaling(tolerance=settings.tolerance, max_work=settings.max_work)
    upscaler = _upscaler(replace(solver.backend, always_waves=False))
    reference, _ = estimate(
        replace(task, settings=free).share(SHARE), upscaler, scale_split, points
    )
    return replace(
        fixed, errors=reference.errors + np.minimum(fixed.values.distance(reference.values), 1e3)
    )
