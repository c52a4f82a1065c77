"""The limit of long averaging times, taken directly: by means, or by static solves."""

from typing import TYPE_CHECKING

from fe_efa.analysis.local_medium import LocalMedium
from fe_efa.analysis.sampled.scales import Scales
from fe_efa.parallel.ranks import on_root
from fe_efa.upscaling.routes.means import Means, layers_of
from fe_efa.upscaling.routes.point_cloud import cloud_limit
from fe_efa.upscaling.static.search import Search, has_static_limit
from fe_efa.upscaling.task import HomogenizedTensor, Task

if TYPE_CHECKING:
    from fe_efa.micro.static.solve import StaticSolve

_ONE_SCALE = 4  # the ratio of wavelengths up to which they count as one
_RESOLVABLE = 4000  # periods of the finest scale, in a box that holds the longest


def has_one_scale(local: LocalMedium) -> bool:
    """Whether the wavelengths of the local structure are all alike."""
    return local.spread <= _ONE_SCALE


def timeless_limit(
    task: Task,
    local: LocalMedium,
    scales: Scales,
    target: float,
    solve: "StaticSolve | None" = None,
) -> HomogenizedTensor | None:
    """The task's for the local structure of those scales, if it is cheap or waves would be dear.

    Means go on to the target. `solve` stands in for the true static solves. Collective.
    """
    medium = local.medium
    comm = task.pool.comm
    layers = on_root(comm, lambda: layers_of(local))
    means = Means(task, local, scales, layers, target) if layers else None
    if means and means.is_affordable and (limit := means.limit()):
        if local.vectors is None and limit.error > task.tolerance and scales.rough:
            return _checked(limit, on_root(comm, lambda: cloud_limit(local, layers)))
        return limit
    too_far = local.vectors is None and local.spread ** len(medium.axes) > _RESOLVABLE
    if too_far or (means and not means.is_affordable and not task.settings.asks_for_waves):
        return on_root(comm, lambda: cloud_limit(local, layers))
    search = Search.of(local, scales)

    def is_sharp() -> bool:
        if search.finds_jumps(medium, local.along):
            return True
        if task.settings.asks_for_waves:
            return False
        several = has_static_limit(medium) and not has_one_scale(local)
        return several or search.finds_extremes(medium, local.along)

    if not (medium.equation.is_vector or on_root(comm, is_sharp)):
        return None
    from fe_efa.upscaling.routes.static import static_limit

    return static_limit(task, medium, local.point, search, solve)


def vector_limit(
    task: Task,
    local: LocalMedium,
    scales: Scales,
    target: float,
    solve: "StaticSolve | None" = None,
) -> HomogenizedTensor:
    """`timeless_limit` of an elastic medium, which always has one, or a mean of realisations.

    Waves would be dear: shear sets their time, and pressure how far they go in it.
    """
    if local.medium.correlation_lengths:
        from fe_efa.upscaling.routes.static_ensemble import mean_of_realisations

        return mean_of_realisations(task, local, solve)
    limit = timeless_limit(task, local, scales, target, solve)
    assert limit is not None
    return limit


def _checked(limit: HomogenizedTensor, cloud: HomogenizedTensor) -> HomogenizedTensor:
    """The better of the two. Lines may step over thin features, which a cloud cannot do."""
    misses_some = limit.values.distance(cloud.values) > limit.error + cloud.error
    if misses_some or cloud.error < limit.error:
        return cloud
    return limit
