"""The limit of long averaging times, taken directly: by means, a point cloud or static solves."""

from fe_efa.analysis.local_medium import LocalMedium
from fe_efa.analysis.sampled.scales import Scales
from fe_efa.parallel.ranks import on_root
from fe_efa.upscaling.local_problem import LocalProblem
from fe_efa.upscaling.route import Route, static_limit_route
from fe_efa.upscaling.routes.point_cloud import cloud_limit
from fe_efa.upscaling.task import HomogenizedTensor, Task


def static_limit(
    task: Task, local: LocalMedium, scales: Scales, target: float
) -> HomogenizedTensor | None:
    """The static limit of a local medium, or None if only waves can upscale it. Collective.

    Means are refined until their relative error is below `target`.
    """
    problem = LocalProblem(task, local, scales, target)
    route = static_limit_route(problem.facts("efa"))
    return None if route is None else static_limit_by(route, problem)


def static_limit_by(route: Route, problem: LocalProblem) -> HomogenizedTensor:
    """Run the route that `static_limit_route` has chosen for the problem. Collective."""
    if route is Route.MEANS:
        return _cross_checked_means(problem)
    if route is Route.POINT_CLOUD:
        return _point_cloud(problem)
    assert route is Route.STATIC
    from fe_efa.upscaling.routes.static import limit_by_static_solves

    local = problem.local
    solve = problem.backend.static if problem.backend else None
    return limit_by_static_solves(problem.task, local.medium, local.point, problem.search, solve)


def _point_cloud(problem: LocalProblem) -> HomogenizedTensor:
    layers = problem.layers
    return on_root(problem.task.pool.comm, lambda: cloud_limit(problem.local, layers))


def _cross_checked_means(problem: LocalProblem) -> HomogenizedTensor:
    """The means, or a point cloud if they are in doubt and it does better.

    In a medium that is known only by samples, the lines of the means may step over thin features.
    A cloud of points has no such bias.
    """
    means = problem.limit_by_means
    assert means is not None
    is_sampled = problem.local.vectors is None
    if not (is_sampled and problem.scales.discontinuous and means.error > problem.task.tolerance):
        return means
    cloud = _point_cloud(problem)
    means_miss_features = means.values.distance(cloud.values) > means.error + cloud.error
    if means_miss_features or cloud.error < means.error:
        return cloud
    return means
