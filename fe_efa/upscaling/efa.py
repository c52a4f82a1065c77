"""The method "efa": effective values from micro simulations. The functions are collective."""

from dataclasses import replace
from functools import partial

from fe_efa.analysis.local_medium import LocalMedium
from fe_efa.analysis.scale_split import ScaleSplit
from fe_efa.analysis.splitting import split_scales
from fe_efa.errors import InputError, warn
from fe_efa.micro.backend import Backend
from fe_efa.micro.parameters import MicroParameters
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.model.settings import Upscaling
from fe_efa.parallel.ranks import TaskPool, on_root
from fe_efa.space.subdomain import Subdomain
from fe_efa.support.arrays import Array
from fe_efa.upscaling.builder import all_quadrature_points, build_field
from fe_efa.upscaling.calibration.band import band_limited_parameters
from fe_efa.upscaling.calibration.points import CalibrationPoints, scales_near
from fe_efa.upscaling.field import EffectiveField
from fe_efa.upscaling.local_problem import LocalProblem
from fe_efa.upscaling.one_scale import solve_local_problem
from fe_efa.upscaling.route import Facts, Route, choose_route
from fe_efa.upscaling.routes.band_limited import band_limited_field
from fe_efa.upscaling.routes.fixed_average import fixed_average_field
from fe_efa.upscaling.routes.wave_ensemble import calibrated_waves
from fe_efa.upscaling.solves import MicroSolver
from fe_efa.upscaling.static.search import Search
from fe_efa.upscaling.task import HomogenizedTensor, Task
from fe_efa.upscaling.upscaler import Upscaler


def upscale_by_efa(
    solver: MicroSolver,
    settings: Upscaling,
    points: Array,
    subdomain: Subdomain | None = None,
    scale_split: ScaleSplit | None = None,
) -> EffectiveField | None:
    """The effective field of the solver's medium at the points (n, d), by the method "efa".

    If the points are the quadrature points of a `subdomain`, the field also has values for its cut
    cells. The medium is split into its scales here unless `scale_split` is given. The result is
    None if the medium has no fine structure, and no epsilon that says otherwise.
    """
    _require_degree(solver, settings)
    medium = solver.medium
    task = Task(settings, solver.pool, solver.cost_log)
    route = _route_of_field(medium, settings)
    if route is Route.BAND_LIMITED:
        task.routes.add(route)
        return band_limited_field(task, solver, all_quadrature_points(points, subdomain), subdomain)
    scale_split = scale_split or split_scales(
        medium, points, settings.tolerance, solver.pool, settings.samples
    )
    if not is_upscaled(scale_split):
        return None
    if route is Route.FIXED_AVERAGE:
        task.routes.add(route)
        reference = _upscaler(replace(solver.backend, always_waves=False))
        points = all_quadrature_points(points, subdomain)
        return fixed_average_field(task, solver, scale_split, points, reference)
    return build_field(task, _upscaler(solver.backend), scale_split, points, subdomain)


def _route_of_field(medium: PlacedMedium, settings: Upscaling) -> Route:
    """BAND_LIMITED or FIXED_AVERAGE; any other result leaves the choice to each local medium."""
    band_limited = bool(settings.max_frequency and medium.axes)
    return choose_route(Facts(band_limited=band_limited, fixed_average=settings.fixes_average))


def _upscaler(backend: Backend) -> Upscaler:
    return Upscaler(partial(_limit, backend), backend.name)


def is_upscaled(scale_split: ScaleSplit) -> bool:
    """Whether a medium with this scale split gets an effective field."""
    medium = scale_split.medium
    return bool(scale_split.length or (medium.epsilon and medium.axes))


def require_fine_structure(
    medium: PlacedMedium,
    settings: Upscaling,
    points: Array,
    pool: TaskPool,
    scale_split: ScaleSplit | None = None,
) -> ScaleSplit | None:
    """Raise on all ranks unless the medium has a micro problem at the points (n, d).

    The result is the scale split, or None if `max_frequency` makes one unnecessary.
    """
    if _route_of_field(medium, settings) is Route.BAND_LIMITED:
        return None
    scale_split = scale_split or split_scales(
        medium, points, settings.tolerance, pool, settings.samples
    )
    if not is_upscaled(scale_split):
        raise InputError(f"{medium.name} has no fine structure for a micro problem to resolve")
    return scale_split


def micro_parameters_at(
    solver: MicroSolver, settings: Upscaling, points: Array, scale_split: ScaleSplit | None = None
) -> MicroParameters:
    """The parameters of one micro wave problem that serves near all of the points (n, d).

    The settings are read as `upscale_by_efa` reads them. A random medium gets one realisation.
    """
    _require_degree(solver, settings)
    medium = solver.medium
    require_micro_waves(medium)
    scale_split = require_fine_structure(medium, settings, points, solver.pool, scale_split)
    if scale_split is None:
        return band_limited_parameters(solver, settings, points, in_time=True)[0]
    scales = scales_near(solver, scale_split, points, settings.tolerance)
    near = CalibrationPoints.near(solver.without_voids(), settings, points[0], scales)
    choice = calibrated_waves(
        replace(
            near,
            statistics=CalibrationPoints.among(near.solver, settings, points, scales).statistics,
        )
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
    if not medium.equation.has_micro_waves:
        raise InputError(
            "an elastic medium has only static micro problems, so there is no micro wave to show "
            "and no reconstruction"
        )


def _require_degree(solver: MicroSolver, settings: Upscaling) -> None:
    if (settings.degree or 1) > 1 and not solver.backend.high_order:
        raise InputError(f"upscaling.degree = {settings.degree} needs the finite-element back end")


def _limit(backend: Backend, task: Task, local: LocalMedium) -> HomogenizedTensor:
    scales = on_root(task.pool.comm, lambda: local.scales(task.tolerance))
    return solve_local_problem(LocalProblem(task, local, scales, task.tolerance, backend), "efa")
