"""Static solves for a discontinuous or elastic medium, which both methods share."""

from dataclasses import replace

from fe_efa.micro.static.solve import StaticSolve, solve_static
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.parallel.ranks import on_root
from fe_efa.support.arrays import Array
from fe_efa.upscaling.static.grid_solution import StaticSolver
from fe_efa.upscaling.static.period_or_window import limit_at
from fe_efa.upscaling.static.search import Search
from fe_efa.upscaling.task import HomogenizedTensor, Task

_RADIUS = 8  # lengths of the fine structure, within which a medium is looked at around a point


def limit_by_static_solves(
    task: Task, medium: PlacedMedium, point: Array, search: Search, solve: StaticSolve | None = None
) -> HomogenizedTensor:
    """The homogenized tensor of the medium at the point (d,), from static solves. Collective.

    `search` holds what is known of the fine structure. A dry run passes a stub as `solve`.
    """
    if medium.couples_other_axes:
        medium = replace(medium, all_axes=True)
        search = replace(search, lattice=None)
    along = point[list(medium.axes)]
    is_spectral = medium.equation.is_vector and not medium.grids
    if is_spectral:
        is_spectral = not on_root(task.pool.comm, lambda: search.finds_jumps(medium, along))
    solver = StaticSolver(
        medium,
        task.pool,
        solve or solve_static,
        task.tolerance,
        task.settings.max_work,
        is_spectral,
        cost_log=task.cost_log,
    )
    [along] = solver.inward(point[None], _RADIUS * search.length)
    return limit_at(solver, search, along)
