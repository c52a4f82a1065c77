"""Neumann sides whose condition does not carry over to the effective equation.

In non-divergence form a Neumann side sets n·A∇u = 0 with the fine A. If the direction of A n
changes on the fine scale, the limit is not that condition with the effective tensor.
"""

import numpy as np

from fe_efa.analysis.sampled.features import cloud_around
from fe_efa.analysis.scale_split import ScaleSplit
from fe_efa.errors import warn
from fe_efa.model.boundary import SIDES
from fe_efa.model.problem import WaveProblem
from fe_efa.parallel.ranks import TaskPool, on_root
from fe_efa.support.arrays import Array, scattered_in

_PLACES = 3  # points on each side at which the fine structure is sampled
_NOTICEABLE = 0.01  # radians; a smaller variation in the direction of A n is ignored


def has_conormal_sides(problem: WaveProblem, dim: int) -> bool:
    """Whether the problem is in non-divergence form, in 2D or 3D, and has a Neumann side."""
    return dim > 1 and not problem.equation.A_in_cells and bool(_free_sides(problem, dim))


def _free_sides(problem: WaveProblem, dim: int) -> list[str]:
    """The Neumann sides; on a mesh, all sides if any part of the boundary is Neumann.

    Absorbing sides do not count: they stand for open space, for which the effective condition is as
    good.
    """
    if problem.is_on_box:
        return problem.sides("neumann", dim)
    return SIDES[: 2 * dim] if "neumann" in problem.conditions.values() else []


def conormal_error(problem: WaveProblem, scale_split: ScaleSplit, pool: TaskPool) -> float:
    """The fine-scale variation, in radians, of the direction of A n at Neumann sides.

    The variation is the largest standard deviation of the unit vector, around a few points of each
    side, or zero if that is negligible or the equation has no such condition. It serves as the
    relative error of the waves that such a side reflects. Collective.
    """
    medium = scale_split.medium
    if scale_split.length is None or not has_conormal_sides(problem, medium.dim):
        return 0.0
    sides = _free_sides(problem, medium.dim)
    return on_root(pool.comm, lambda: max(_swing(problem, scale_split, side) for side in sides))


def _swing(problem: WaveProblem, scale_split: ScaleSplit, side: str) -> float:
    medium = scale_split.medium
    assert medium.bounds is not None
    axis, end = divmod(SIDES.index(side), 2)
    places = scattered_in(medium.bounds, _PLACES)
    normal: Array = np.eye(medium.dim)[axis]
    if problem.is_on_box:
        places[:, axis] = medium.bounds[axis, end]
    else:  # the boundary of a mesh may lie anywhere, and face any way
        normal = normal + 0.5
    swing = 0.0
    for place in places:
        local = scale_split.local(place)
        if local.lengths:
            cloud = cloud_around(local.medium, local.point, local.lengths[-1])
            conormals = local.medium.sample(list(cloud.T)).matrices((len(cloud),)) @ normal
            directions = conormals / np.linalg.norm(conormals, axis=1, keepdims=True)
            swing = max(swing, float(np.linalg.norm(directions.std(axis=0))))
    return swing if swing > _NOTICEABLE else 0.0


def warn_of_conormals(problem: WaveProblem, scale_split: ScaleSplit, pool: TaskPool) -> None:
    """Warn if the direction of A n varies on the fine scale at a Neumann side. Collective."""
    if conormal_error(problem, scale_split, pool):
        warn(
            f"{scale_split.medium.name} turns the direction of A n on its "
            "fine scale, so the limit of "
            "a Neumann side is not that condition with the effective tensor: waves that meet such "
            "a side at an angle come back wrongly. Use other conditions, or the method 'dns'"
        )
