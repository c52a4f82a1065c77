"""Homogenized tensors at many points and for many scales, from a solver for one of each."""

from dataclasses import dataclass, replace
from functools import partial

from mpi4py import MPI

import numpy as np

from fe_efa.analysis.local_medium import LocalMedium
from fe_efa.analysis.scale_split import ScaleSplit, SlowVariation
from fe_efa.model.media.effective import Effective
from fe_efa.parallel.ranks import TaskPool, collective_errors, job_key
from fe_efa.support.arrays import Array
from fe_efa.upscaling.route import Facts, Route, choose_route
from fe_efa.upscaling.routes.scale_by_scale import limit_scale_by_scale
from fe_efa.upscaling.scales.division import divide
from fe_efa.upscaling.surrogate.surrogate import Surrogate, tabulate
from fe_efa.upscaling.task import HomogenizedTensor, LocalSolver, Task


@dataclass(frozen=True)
class Upscaler:
    """Decides at which points to solve, and which scales to take apart. Methods are collective."""

    solve_at_once: LocalSolver  # for a local medium whose scales are not taken apart
    name: str  # part of the names of its solves in checkpoints

    def surrogate(
        self,
        task: Task,
        scale_split: ScaleSplit,
        slow_variation: SlowVariation,
        points: Array,
        anywhere: bool = False,
    ) -> Surrogate:
        """A surrogate for the homogenized tensor as a function of the slow parameters.

        `slow_variation` describes the points (n, d), at a few of which solves are made. A surrogate
        that is to serve `anywhere` may not fall back on the coordinates as its variables.
        """
        places = None if anywhere else points[:, scale_split.medium.axes]
        return tabulate(task, slow_variation, points, places, partial(self._limits, scale_split))

    def _limits(
        self, scale_split: ScaleSplit, task: Task, points: Array
    ) -> list[HomogenizedTensor]:
        """The homogenized tensors at the points, reusing any solves that the pool has finished.

        With few points, all ranks share the solves of each. With more, each point goes to one rank.
        """
        pool = task.pool
        medium = scale_split.medium
        label = f"{medium.key} {medium.tag} {self.name} {task.settings} {task.fitted} {task.nested}"
        keys = [job_key(label, row) for row in scale_split.identities(points)]

        def solve(pool: TaskPool, x: Array) -> Array:
            own = replace(task, pool=pool, cost_log={})
            with collective_errors(pool.comm):
                local = scale_split.local(x)
            return self.limit(own, local).packed(own.cost_log)

        if len(points) > pool.comm.size > 1:
            alone = partial(solve, TaskPool(MPI.COMM_SELF))
            pool.map("micro solves", alone, list(points), keys)
            task.routes.update(*pool.comm.allgather(task.routes))
        limits = []
        for key, x in zip(keys, points):
            if key not in pool.finished:
                pool.finished[key] = solve(pool, x)
            limit, costs = HomogenizedTensor.unpacked(pool.finished[key])
            task.cost_log.update({f"{key} {k}": cost for k, cost in enumerate(costs)})
            limits.append(limit)
        return limits

    def limit(self, task: Task, local: LocalMedium) -> HomogenizedTensor:
        """The homogenized tensor of one local medium, with any number of scales."""
        has_fine_structure = bool(local.lengths and local.medium.axes)
        with collective_errors(task.pool.comm):
            division = divide(local, task.tolerance) if has_fine_structure else None
        route = choose_route(
            Facts(has_fine_structure=has_fine_structure, separable_scales=division is not None)
        )
        if route is Route.NO_FINE_STRUCTURE:
            task.routes.add(route)
            with collective_errors(task.pool.comm):
                values = Effective.from_samples(local.medium.sample(list(local.point)), ())
            return HomogenizedTensor(values, 0.0, bounds=np.array([values.tensor] * 2))
        if route is not Route.SCALE_BY_SCALE:
            return self.solve_at_once(task, local)

        assert division is not None
        task.routes.add(route)
        apart = limit_scale_by_scale(self, task, local, division)
        if apart.error <= task.tolerance or not division.has_fallback:
            return apart
        together = self.solve_at_once(task, local)
        return min(apart, together, key=lambda limit: limit.error)
