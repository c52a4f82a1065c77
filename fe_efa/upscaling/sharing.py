"""Micro solves at many points: overlapping boxes are merged, and the rest shared out over ranks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fe_efa.equations.samples import pairs
from fe_efa.media.placed import PlacedMedium
from fe_efa.micro import cost
from fe_efa.micro.backend import Backend
from fe_efa.micro.box import MicroBox
from fe_efa.micro.flux import solve_at
from fe_efa.micro.plan import Plan
from fe_efa.support import limits
from fe_efa.support.arrays import Array
from fe_efa.support.ranks import Team, job_key, together

_MERGED_NODES = 700_000  # a union may grow to this, or to a few single boxes if they are larger


@dataclass
class MicroSolver:
    """Solves micro problems in one medium, and counts them."""

    medium: PlacedMedium
    backend: Backend
    team: Team
    solved: dict[str, float] = field(default_factory=dict)  # the node updates of each solve
    fastest: float = 1.0  # the highest wave speed, for estimates of the work
    scalar: bool = False  # whether A = a(x) D, as far as is known

    def __call__(
        self, plan: Plan, points: Array, stage: str, realisations: Sequence[int] = (0,)
    ) -> Array:
        """Effective values (realisations, points, d * d + 1). Collective.

        Neither the merging nor the results depend on the number of ranks.
        """
        radius = (
            plan.eta / 2
            + plan.reach
            + 2 * plan.margin(max(plan.grid.size))
            + 2 * max(plan.grid.size)
        )
        with together(self.team.comm):
            along = self.medium.inward(points[:, self.medium.axes], radius)
        distinct, which = np.unique(along, axis=0, return_inverse=True)
        nodes = math.prod(MicroBox.around(plan, distinct[:1]).shape)
        limits.require_memory(
            nodes * cost.bytes_per_node(self.medium),
            f"a micro box of {nodes:.3g} nodes",
            "reduce eta and tau",
        )
        groups = merge(plan, distinct, self.loads)
        jobs = [(k, distinct[group]) for k in realisations for group in groups]
        name = f"{self.medium.name} {self.backend.name} {plan}"
        keys = [job_key(f"{name} {k}", x) for k, x in jobs]
        media = {k: replace(self.medium, realisation=k) if k else self.medium for k in realisations}
        results = self.team.map(
            stage,
            lambda job: solve_at(self.backend, media[job[0]], plan, job[1]).packed(),
            jobs,
            keys,
        )
        each = self.work(plan) / nodes
        self.solved |= {
            key: each * math.prod(MicroBox.around(plan, x).shape) if len(x) > 1 else each * nodes
            for key, (_, x) in zip(keys, jobs)
        }
        rows = np.concatenate(results).reshape(len(realisations), len(distinct), -1)
        return rows[:, np.argsort(np.concatenate(groups))[which]]

    @property
    def loads(self) -> int:
        """How many solves a merged box takes for each one that a single box takes."""
        quick = self.medium.equation in self.backend.shortcuts
        return len(pairs(self.medium.dim)) if quick and not self.scalar else 1

    def work(self, plan: Plan) -> float:
        """The cost of one solve."""
        return cost.work(self.medium, replace(plan, fastest=self.fastest, scalar=self.scalar))


def merge(plan: Plan, points: Array, loads: int) -> list[Array]:
    """Groups of points, each to be solved on one box: the largest first."""
    if plan.speed or len(points) == 1:  # with local timing each box has its own clock
        return list(np.arange(len(points))[:, None])
    single = math.prod(MicroBox.around(plan, points[:1]).shape)
    most = max(_MERGED_NODES, 2 ** points.shape[1] * single)
    groups, waiting = [], [np.arange(len(points))]
    while waiting:
        members = waiting.pop()
        x = points[members]
        union = math.prod(MicroBox.around(plan, x).shape)
        if len(members) == 1 or (union <= most and loads * union < 0.6 * len(members) * single):
            groups.append((union, members))
            continue
        along = x[:, np.argmax(np.ptp(x, axis=0))]
        lower = along < (along.min() + along.max()) / 2
        waiting += [members[~lower], members[lower]] if lower.any() else list(members[:, None])
    return [members for _, members in sorted(groups, key=lambda group: -group[0])]
