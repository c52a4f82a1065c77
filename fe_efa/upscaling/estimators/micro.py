"""Estimators that solve the micro problem of one plan, and the limit that such solves give."""

from dataclasses import dataclass

import numpy as np

from fe_efa.media.effective import Effective
from fe_efa.micro.plan import Plan
from fe_efa.support.arrays import Array
from fe_efa.upscaling.estimators.base import SAFETY, Estimator, Verdict
from fe_efa.upscaling.solves import MicroSolver
from fe_efa.upscaling.tuning.choice import choose_plan
from fe_efa.upscaling.tuning.grids import refinements
from fe_efa.upscaling.tuning.ladder import Pilots
from fe_efa.upscaling.tuning.widths import solutions_grow, wider


@dataclass(frozen=True)
class MicroEstimator(Estimator):
    """The values of a plan; those of a better one, if there is one, tell their errors."""

    solver: MicroSolver
    plan: Plan
    better: Plan | None

    def values(self, points: Array) -> Effective:
        return self.solver.values(self.plan, points, "micro solves")

    def errors(self, points: Array) -> Array:
        if self.better is None:
            return super().errors(points)
        reference = self.solver.values(self.better, points, "checks")
        return np.maximum(self.verdict.error, SAFETY * self.values(points).distance(reference))


def choose_limit(pilots: Pilots, many: bool) -> MicroEstimator:
    """The homogenized limit of a medium with separated scales, as the pilots find it best.

    `many` says that so many solves will follow that more pilot solves pay.
    """
    settings = pilots.settings
    grid = next(refinements(pilots.medium, pilots.scales, settings.degree or 1))
    grows = solutions_grow(pilots, grid)
    choice = choose_plan(pilots, grid, grows, many)
    better = None
    if not settings.fixes_average and pilots.affordable(wider(choice.plan)):
        better = wider(choice.plan)
    verdict = Verdict(choice.error, choice.plan.describe(), choice.obstacle, grows)
    return MicroEstimator(verdict, pilots.solver, choice.plan, better)
