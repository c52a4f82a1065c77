"""Reiterated homogenization: upscale the finer scales, and then the medium that they leave."""

from dataclasses import replace
from typing import TYPE_CHECKING

from fe_efa.analysis.local_medium import LocalMedium
from fe_efa.parallel.ranks import collective_errors
from fe_efa.upscaling.scales.coarser import as_medium, cloud_of_slow_parameters, separation_error
from fe_efa.upscaling.scales.division import Division, split_up_to
from fe_efa.upscaling.surrogate.estimates import Estimates
from fe_efa.upscaling.task import HomogenizedTensor, Task

if TYPE_CHECKING:
    from fe_efa.upscaling.upscaler import Upscaler

# The shares of the tolerance for the finer scales, for the coarser ones, and for the resonances
# between commensurate groups that were too weak to join them.
_INNER_SHARE = 0.35
_OUTER_SHARE = 0.5
_WEAK_SHARE = 0.1
_TOO_CLOSE = "its fine scales are too far apart to resolve together, and too close to take apart"


def limit_scale_by_scale(
    upscaler: "Upscaler", task: Task, local: LocalMedium, division: Division
) -> HomogenizedTensor:
    """The homogenized tensor of the local medium, with `division.inner` upscaled first. Collective.

    The result for the finer scales is a function of the coarser ones, and so again a medium. The
    upscaler is called for both, and may divide either again.
    """
    inner = division.inner
    nested = replace(task, nested=True)
    with collective_errors(task.pool.comm):
        cloud = cloud_of_slow_parameters(inner, local)
        slow_variation = inner.slow_variation(cloud)
    surrogate = upscaler.surrogate(
        nested.share(_INNER_SHARE), inner, slow_variation, cloud, anywhere=True
    )
    coarser = as_medium(surrogate, inner)
    outer = split_up_to(coarser, local, local.lengths[-1], task.tolerance)
    # A spacing that the user has fixed is in units of the finest scale.
    free = replace(nested, settings=replace(task.settings, points_per_epsilon=None))
    limit = upscaler.limit(free.share(_OUTER_SHARE), outer.local(local.point))
    found = Estimates.of([limit]).times(outer.slow_variation(local.point[None]).factors).first()

    rows = surrogate.rows
    errors = {
        rows.limiting_factor: float(rows.errors.max()),
        _TOO_CLOSE: _WEAK_SHARE * task.tolerance,
    }
    if division.cut:
        errors[_TOO_CLOSE] = separation_error(local, coarser, cloud, division.cut)
    errors[found.limiting_factor] = errors.get(found.limiting_factor, 0.0) + found.error
    scatter = found.standard_error
    if scatter is None and rows.standard_errors is not None:
        scatter = rows.spread_to(found.values[None], 0.0).first().standard_error
    return HomogenizedTensor(
        found.values,
        sum(errors.values()),
        found.parameters | {"finer_scales": rows.parameters},
        max(errors, key=errors.__getitem__),
        found.grows or rows.grows,
        scatter,
    )
