"""The limit of a medium that jumps, from static solves. Both methods share it."""

from dataclasses import replace

from fe_efa.media.placed import PlacedMedium
from fe_efa.micro.static.solve import StaticSolve, solve_static
from fe_efa.support.arrays import Array
from fe_efa.upscaling.estimators.base import Limit, Task
from fe_efa.upscaling.sharp.levels import StaticSolver
from fe_efa.upscaling.sharp.limit import limit_at
from fe_efa.upscaling.sharp.search import Search

_RADIUS = 8  # lengths of the fine structure, within which a medium is looked at around a point


def static_limit(
    task: Task, medium: PlacedMedium, point: Array, search: Search, solve: StaticSolve | None = None
) -> Limit:
    """The task's limit of the medium at the point, by that search. Collective.

    `solve` stands in for the true solves.
    """
    if any((i in medium.axes) != (j in medium.axes) for i, j in medium.mixed_entries):
        medium = replace(medium, all_axes=True)  # a gradient along the others then loads it too
        search = replace(search, lattice=None)
    solver = StaticSolver(
        medium,
        task.team,
        solve or solve_static,
        task.tolerance,
        task.settings.max_work,
        ledger=task.ledger,
    )
    [along] = solver.inward(point[None], _RADIUS * search.length)
    return limit_at(solver, search, along)
