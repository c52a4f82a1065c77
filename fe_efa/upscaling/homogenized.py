"""The method "homogenized": cell problems, or plain means, in place of micro simulations."""

from dataclasses import replace

from fe_efa.analysis.local_medium import LocalMedium
from fe_efa.analysis.representatives import representative_media
from fe_efa.analysis.scale_split import ScaleSplit
from fe_efa.analysis.splitting import split_scales
from fe_efa.errors import InputError, note
from fe_efa.model.media.medium import materials_of
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.model.settings import Upscaling
from fe_efa.parallel.ranks import TaskPool, collective_errors, on_root
from fe_efa.space.subdomain import Subdomain
from fe_efa.support.arrays import Array
from fe_efa.upscaling.builder import build_field
from fe_efa.upscaling.efa import is_upscaled
from fe_efa.upscaling.field import EffectiveField
from fe_efa.upscaling.local_problem import LocalProblem
from fe_efa.upscaling.one_scale import solve_local_problem
from fe_efa.upscaling.route import Route, choose_route
from fe_efa.upscaling.routes.cell_problems import known_period, reference_target
from fe_efa.upscaling.scales.division import divide
from fe_efa.upscaling.task import HomogenizedTensor, Task
from fe_efa.upscaling.upscaler import Upscaler


def homogenize(
    medium: PlacedMedium,
    settings: Upscaling,
    points: Array,
    pool: TaskPool,
    subdomain: Subdomain | None = None,
    scale_split: ScaleSplit | None = None,
) -> EffectiveField | None:
    """The effective field of the medium at the points (n, d), by the method "homogenized".

    `subdomain` and `scale_split` are as in `upscale_by_efa`. The result is None if the medium has
    no fine structure. Where a tensor is returned directly, and not through a surrogate, it may
    serve as a reference value, so it is computed as closely as is cheap, whatever the tolerance.
    Collective over the pool's ranks.
    """
    if settings.max_frequency:
        raise InputError(
            "upscaling.max_frequency belongs to the method 'efa'; 'homogenized' gives the limit"
        )
    for material in materials_of(medium.medium):
        if material.medium.period is not None and not (material.medium.epsilon or medium.grids):
            raise InputError(f"{medium.name}.period is in units of epsilon, which is not given")
    scale_split = scale_split or split_scales(medium, points, settings.tolerance, pool)
    if not is_upscaled(scale_split):
        return None
    task = Task(Upscaling(tolerance=settings.tolerance, max_work=settings.max_work), pool, {})
    field = build_field(task, Upscaler(_limit, "homogenized"), scale_split, points, subdomain)
    if "max_work" in settings.given() and "cell_problem" in field.parameters:
        note("upscaling.max_work does not limit the cell problems of the method 'homogenized'")
    return field


def foreseen_routes(
    scale_split: ScaleSplit, settings: Upscaling, points: Array, pool: TaskPool
) -> set[Route]:
    """The routes that `homogenize` would take for the typical local media. Collective."""
    task = Task(Upscaling(tolerance=settings.tolerance, max_work=settings.max_work), pool, {})
    routes = set()
    for local, _ in representative_media(scale_split, points, pool):
        with collective_errors(pool.comm):
            is_separable = divide(local, task.tolerance) is not None
        facts = replace(_problem(task, local).facts("homogenized"), separable_scales=is_separable)
        routes.add(choose_route(facts))
    return routes


def _limit(task: Task, local: LocalMedium) -> HomogenizedTensor:
    return solve_local_problem(_problem(task, local), "homogenized")


def _problem(task: Task, local: LocalMedium) -> LocalProblem:
    scales = on_root(task.pool.comm, lambda: local.scales(task.tolerance))
    period = on_root(task.pool.comm, lambda: known_period(task, local))
    converges_slowly = scales.discontinuous or bool(local.medium.correlation_lengths)
    target = reference_target(task, converges_slowly)
    return LocalProblem(task, local, scales, target, period=period)
