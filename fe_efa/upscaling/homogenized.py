"""The method "homogenized": cell problems, or plain means, in place of micro simulations."""

from dataclasses import replace

import numpy as np

from fe_efa.analysis.local_medium import LocalMedium
from fe_efa.analysis.sampled.scales import Scales
from fe_efa.analysis.scale_split import ScaleSplit
from fe_efa.analysis.splitting import split_scales
from fe_efa.errors import InputError, note
from fe_efa.micro.cell_problem.frozen import repeats
from fe_efa.model.media.medium import materials_of
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.model.settings import Upscaling
from fe_efa.parallel.ranks import TaskPool, on_root
from fe_efa.space.subdomain import Subdomain
from fe_efa.support.arrays import Array
from fe_efa.upscaling.builder import build_field
from fe_efa.upscaling.efa import is_upscaled
from fe_efa.upscaling.field import EffectiveField
from fe_efa.upscaling.routes.cell_problems import (
    ROUGH_SHARE,
    cell_limit,
    formula_cells,
    pixel_cells,
)
from fe_efa.upscaling.routes.means import layers_of
from fe_efa.upscaling.routes.static_limit import has_one_scale, timeless_limit, vector_limit
from fe_efa.upscaling.solves import PointSolver
from fe_efa.upscaling.task import SHARE, HomogenizedTensor, Task
from fe_efa.upscaling.upscaler import Upscaler

_REFERENCE_ERROR = 1e-12
_LONG_PERIOD = 8  # lengths of the fine structure, above which a mean is cheaper than a cell


def homogenize(
    medium: PlacedMedium,
    settings: Upscaling,
    points: Array,
    pool: TaskPool,
    subdomain: Subdomain | None = None,
    scale_split: ScaleSplit | None = None,
) -> EffectiveField | None:
    """The medium's homogenized field at the points, and in the zone whose sites they are.

    It is None if the medium has no fine structure. Limits that serve no fit may serve as
    references, so they are computed as closely as is cheap, whatever the settings' tolerance.
    Collective over the team.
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


def _limit(task: Task, local: LocalMedium) -> HomogenizedTensor:
    """Cell problems if the medium is smooth and its period known, and else a timeless limit."""
    medium = local.medium
    comm = task.pool.comm
    scales = on_root(comm, lambda: local.scales(task.tolerance))
    target = SHARE * task.tolerance if task.fitted else _REFERENCE_ERROR
    solver = PointSolver(replace(medium, voids=False), task.pool, cost_log=task.cost_log)
    period = on_root(comm, lambda: _period(task, local))
    is_vector = medium.equation.is_vector  # whose static solves on a period are its cell problems
    suits = period is not None and on_root(
        comm, lambda: _suits_cell_problems(local, scales, period)
    )
    if is_vector or not suits:
        if scales.rough or medium.correlation_lengths:
            target = max(target, ROUGH_SHARE * task.tolerance)
        if limit := (vector_limit if is_vector else timeless_limit)(task, local, scales, target):
            return limit
    if medium.stationary and medium.pixelated:
        return cell_limit(solver, pixel_cells(medium), local.point, target, task.tolerance)
    if period is None:
        raise InputError(
            f"the method 'homogenized' needs {medium.name}.period and epsilon, or tiled data: "
            "only layers, and A = a(x) D in non-divergence form, have a closed form. 'efa' needs "
            "no period"
        )
    ladder = formula_cells(period, replace(scales, length=min(scales.length, local.lengths[0])))
    return cell_limit(solver, ladder, local.point, target, task.tolerance)


def _suits_cell_problems(local: LocalMedium, scales: Scales, period: Array) -> bool:
    if scales.rough:
        return False
    is_long = len(period) > 1 and period.max() > _LONG_PERIOD * scales.length
    return not ((is_long or not has_one_scale(local)) and layers_of(local))


def _period(task: Task, local: LocalMedium) -> Array | None:
    """Its length along each of the medium's axes; for one of several scales, as it is read."""
    medium = local.medium
    if task.nested:
        lattice = local.lattice
        if lattice is None or lattice.size != len(medium.axes) ** 2:
            return None
        sides = np.abs(lattice).sum(axis=0)
        return sides if repeats(medium, sides, local.along) else None
    if medium.medium.period is None or medium.stationary:
        return None
    given = np.ravel(np.asarray(medium.medium.period))
    if len(given) not in (1, medium.dim):
        raise InputError(f"{medium.name}.period must be one number or {medium.dim} of them")
    period = np.broadcast_to(given, medium.dim)[list(medium.axes)] * (medium.epsilon or 0.0)
    if not repeats(medium, period, local.along):
        raise InputError(
            f"{medium.name} does not repeat with the period {medium.medium.period}: "
            "neighbouring cells differ too much. Correct it, or use the method 'efa'"
        )
    return period
