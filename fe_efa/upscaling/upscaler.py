"""Limits of any number of scales at any number of points, from an estimator for one of each."""

from dataclasses import dataclass, replace
from functools import partial

from mpi4py import MPI

import numpy as np

from fe_efa.analysis.local_medium import LocalMedium
from fe_efa.analysis.scale_split import ScaleSplit, SlowVariation
from fe_efa.model.media.effective import Effective
from fe_efa.parallel.ranks import TaskPool, collective_errors, job_key
from fe_efa.support.arrays import Array
from fe_efa.upscaling.scales.coarser import as_medium, cloud_of_slow_parameters, separation_error
from fe_efa.upscaling.scales.division import Division, divide, read_up_to
from fe_efa.upscaling.surrogate.estimates import Estimates
from fe_efa.upscaling.surrogate.surrogate import Surrogate, tabulate
from fe_efa.upscaling.task import Estimator, HomogenizedTensor, Task

_INNER_SHARE = 0.35  # of the tolerance
_OUTER_SHARE = 0.5
_WEAK_SHARE = 0.1  # for what is left between families, of relations too weak to join them
_TOO_CLOSE = "its fine scales are too far apart to resolve together, and too close to take apart"


@dataclass(frozen=True)
class Upscaler:
    """Finds limits with an estimator that need resolve only one scale. Methods are collective."""

    estimator: Estimator
    name: str  # under which they are kept in checkpoints

    def table(
        self,
        task: Task,
        scale_split: ScaleSplit,
        slow_variation: SlowVariation,
        points: Array,
        anywhere: bool = False,
    ) -> Surrogate:
        """The task's for the anatomy, whose sketch is that of the points (n, d).

        If it is to serve `anywhere`, it is a function of the traits alone.
        """
        places = None if anywhere else points[:, scale_split.medium.axes]
        return tabulate(task, slow_variation, points, places, partial(self._limits, scale_split))

    def _limits(
        self, scale_split: ScaleSplit, task: Task, points: Array
    ) -> list[HomogenizedTensor]:
        """The team shares the solves of a few points, and deals out more, each to one rank."""
        pool = task.pool
        medium = scale_split.medium
        label = f"{medium.key} {medium.tag} {self.name} {task.settings} {task.fitted} {task.nested}"
        keys = [job_key(label, row) for row in scale_split.identities(points)]

        def solve(pool: TaskPool, x: Array) -> Array:
            own = replace(task, pool=pool, cost_log={})
            with collective_errors(pool.comm):
                local = scale_split.local(x)
            return self._limit(own, local).packed(own.cost_log)

        if len(points) > pool.comm.size > 1:
            alone = partial(solve, TaskPool(MPI.COMM_SELF))
            pool.map("micro solves", alone, list(points), keys)
        limits = []
        for key, x in zip(keys, points):
            if key not in pool.finished:
                pool.finished[key] = solve(pool, x)
            limit, costs = HomogenizedTensor.unpacked(pool.finished[key])
            task.cost_log.update({f"{key} {k}": cost for k, cost in enumerate(costs)})
            limits.append(limit)
        return limits

    def _limit(self, task: Task, local: LocalMedium) -> HomogenizedTensor:
        if not (local.lengths and local.medium.axes):
            with collective_errors(task.pool.comm):
                values = Effective.from_samples(local.medium.sample(list(local.point)), ())
            return HomogenizedTensor(values, 0.0, bounds=np.array([values.tensor] * 2))
        with collective_errors(task.pool.comm):
            division = divide(local, task.tolerance)
        if division is None:
            return self.estimator(task, local)
        apart = self._apart(task, local, division)
        if apart.error <= task.tolerance or not division.has_fallback:
            return apart
        return min(apart, self.estimator(task, local), key=lambda limit: limit.error)

    def _apart(self, task: Task, local: LocalMedium, division: Division) -> HomogenizedTensor:
        """The limit of the limit of the inner waves."""
        inner = division.inner
        nested = replace(task, nested=True)
        with collective_errors(task.pool.comm):
            cloud = cloud_of_slow_parameters(inner, local)
            slow_variation = inner.slow_variation(cloud)
        table = self.table(nested.share(_INNER_SHARE), inner, slow_variation, cloud, anywhere=True)
        coarser = as_medium(table, inner)
        outer = read_up_to(coarser, local, local.lengths[-1], task.tolerance)
        # A spacing that the user has fixed is in units of the finest scale.
        free = replace(nested, settings=replace(task.settings, points_per_epsilon=None))
        limit = self._limit(free.share(_OUTER_SHARE), outer.local(local.point))
        found = Estimates.of([limit]).times(outer.slow_variation(local.point[None]).factors).first()

        rows = table.rows
        errors = {rows.obstacle: float(rows.errors.max()), _TOO_CLOSE: _WEAK_SHARE * task.tolerance}
        if division.cut:
            errors[_TOO_CLOSE] = separation_error(local, coarser, cloud, division.cut)
        errors[found.obstacle] = errors.get(found.obstacle, 0.0) + found.error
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
