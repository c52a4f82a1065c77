"""The limit of a medium that jumps, from static solves. Both methods share it."""

from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from fe_efa.media.effective import Effective
from fe_efa.micro.static.solve import StaticSolve, solve_static
from fe_efa.problem import Upscaling
from fe_efa.support.arrays import Array
from fe_efa.support.ranks import Team, on_root
from fe_efa.upscaling.estimators.base import Estimator, Request, Verdict
from fe_efa.upscaling.sharp.levels import StaticSolver
from fe_efa.upscaling.sharp.limit import Limit, limit_at
from fe_efa.upscaling.sharp.search import Search
from fe_efa.upscaling.sharp.structure import require_period
from fe_efa.upscaling.solves import PointSolver

_RADIUS = 8  # lengths of the fine structure, within which a medium is looked at around a point
_FIT_SHARE = 0.6  # of the tolerance, for solves between which a fit will take the rest


@dataclass(frozen=True)
class _Limits:
    """The limits at some points; bounds that are not known are NaN."""

    values: Effective
    errors: Array
    bounds: Array

    @staticmethod
    def pack(limit: Limit) -> Array:
        bounds = limit.bounds
        if bounds is None:
            bounds = np.full((2, *limit.values.tensor.shape), np.nan)
        return np.concatenate([[limit.error], bounds.ravel(), limit.values.packed()])

    @classmethod
    def unpacked(cls, rows: Array, dim: int) -> "_Limits":
        errors, bounds, values = np.split(rows, [1, 1 + 2 * dim**2], axis=1)
        return cls(Effective.unpacked(values), errors[:, 0], bounds.reshape(-1, 2, dim, dim))


@dataclass(frozen=True)
class StaticEstimator(Estimator):
    """Each point gets a box and a refinement of its own, so it serves wherever it is asked."""

    solver: StaticSolver
    search: Search
    rung: int  # of the pilot's window
    serves_anywhere = True

    def values(self, points: Array) -> Effective:
        return self._limits(points).values

    def errors(self, points: Array) -> Array:
        return np.maximum(self._limits(points).errors, self.verdict.error)

    def bounds(self, points: Array) -> Array | None:
        bounds = self._limits(points).bounds
        return bounds if np.isfinite(bounds).all() else None

    def _limits(self, points: Array) -> _Limits:
        """The team shares out the points, and each rank does all the solves of its own."""

        def solve(x: Array) -> Array:
            alone = replace(self.solver, team=Team(MPI.COMM_SELF), ledger={})
            return _Limits.pack(limit_at(alone, self.search, x, self.rung))

        label = _label(self.solver, self.search, self.rung)
        rows = self.solver.at_each(
            "static solves", label, solve, points, _RADIUS * self.search.length
        )
        return _Limits.unpacked(rows, self.solver.medium.dim)


def choose_static(
    base: PointSolver,
    settings: Upscaling,
    request: Request,
    search: Search,
    solve: StaticSolve | None = None,
) -> StaticEstimator:
    """The estimator for the request by that search, in the base's medium and on its team.

    The team shares the solves at the first pilot, which give the verdict under the settings.
    `solve` stands in for the true solves.
    """
    medium = base.medium
    on_root(base.team.comm, lambda: require_period(base.medium, search, request.pilots))
    if any((i in medium.axes) != (j in medium.axes) for i, j in medium.mixed_entries):
        medium = replace(medium, all_axes=True)  # a gradient along the others then loads it too
    tolerance = settings.tolerance
    if len(request.others):
        tolerance *= _FIT_SHARE
    solver = StaticSolver(
        medium, base.team, solve or solve_static, tolerance, settings.max_work, ledger=base.ledger
    )
    [point] = solver.inward(request.pilots[:1], _RADIUS * search.length)
    limit = limit_at(solver, search, point)
    key = solver.key(_label(solver, search, limit.rung), point)
    solver.team.finished[key] = _Limits.pack(limit)
    verdict = Verdict(limit.error, limit.parameters, limit.obstacle)
    return StaticEstimator(verdict, solver, search, limit.rung)


def _label(solver: StaticSolver, search: Search, rung: int) -> str:
    return f"static {search} {rung} {solver.tolerance} {solver.max_work}"
