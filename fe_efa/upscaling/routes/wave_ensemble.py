"""The mean over realisations of a random medium.

A time average of width tau lets through the medium's longest waves, which biases the mean by
C / tau^d. Each realisation is therefore solved with tau and tau / 2, and extrapolated.
"""

import math
from dataclasses import dataclass, replace

from fe_efa.analysis.sampled.statistics import look_around
from fe_efa.micro.parameters import Plan
from fe_efa.model.media.effective import Effective
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.numerics.kernels import Kernel
from fe_efa.parallel.ranks import on_root
from fe_efa.support.arrays import Array
from fe_efa.upscaling.calibration.fixed import with_fixed
from fe_efa.upscaling.calibration.grids import refinements
from fe_efa.upscaling.calibration.points import Choice, Pilots
from fe_efa.upscaling.calibration.resolution import choose_resolution
from fe_efa.upscaling.calibration.widths import NARROWER
from fe_efa.upscaling.routes.micro_waves import Waves
from fe_efa.upscaling.task import COST, STANDARD_ERRORS

# The kernel's radius in correlation lengths, by dimension, at the default tolerance and at least.
_RADII = {1: 300, 2: 20, 3: 8}
_DEFAULT_TOLERANCE = 1e-3
SMALLEST_RADIUS = 5
_SLOW_RADII = 40  # that must fit into a domain with slow variation
_GRID_RADII = {1: 50, 2: 5, 3: 5}  # of the smaller box on which the grid is chosen
_KERNEL = Kernel(1, beta=5.0)  # a spectrum without a gap gains nothing from lower side lobes
_SPEED_SAMPLES = 4000  # a correlation length apart, so that the speeds are not one spot's
_REACH = 1.2  # of a box, over the way that long waves go
FEW_REALISATIONS = 8  # that tell the scatter, where only one was asked for
# The shares of `max_work` for one of the many solves, and for one that tries a grid.
_SOLVE_SHARE = 1 / 10
_GRID_SHARE = 1 / 30


@dataclass(frozen=True)
class Ensemble(Waves):
    """The extrapolated mean over `count` realisations."""

    count: int

    def values(self, points: Array) -> Effective:
        return self.extrapolated(points, self.count).mean()

    def standard_errors(self, points: Array) -> Effective:
        drawn = self.count if self.count > 1 else FEW_REALISATIONS
        return self.extrapolated(points, drawn).std() * (1 / math.sqrt(self.count))

    def extrapolated(self, points: Array, count: int) -> Effective:
        """The values (realisations, points) of that many realisations, without their bias."""
        return self._solve(self.choice.plan, points, count) + self.correction(points, count)

    def correction(self, points: Array, count: int) -> Effective:
        """What extrapolation adds at the points to the values of that many realisations."""
        plan = self.choice.plan
        full = self._solve(plan, points, count)
        half = self._solve(replace(plan, tau=plan.tau / 2), points, count)
        return (full - half) * (1 / (2**self.solver.medium.dim - 1))

    def _solve(self, plan: Plan, points: Array, count: int) -> Effective:
        return self.solver.realisations(plan, points, "micro solves", range(count))


def choose_ensemble(pilots: Pilots) -> Ensemble:
    """A box as large as the pilots' tolerance asks and cost limit allows, and its errors."""
    settings = pilots.settings
    length = max(pilots.medium.correlation_lengths)
    plan = _wide_plan(pilots, kernel_radius(pilots.medium, settings.tolerance))
    resolution = _choose_grid(pilots, plan)
    plan = replace(plan, grid=resolution.plan.grid)
    narrowest = 2 * SMALLEST_RADIUS * length
    while not pilots.affordable(plan, 1 / _SOLVE_SHARE) and plan.eta > narrowest:
        plan = plan.widened(NARROWER)
    plan = with_fixed(pilots, plan)
    count = settings.samples or 1
    untried = Ensemble(
        pilots.solver, Choice(plan, math.inf), pilots.scales.length, {}, False, count
    )

    point = pilots.points[:1]
    values = untried.values(point)
    # Half of the correction is taken for what the extrapolation leaves.
    bias = untried.correction(point, count).mean().relative_to(values).item() / 2
    noise = STANDARD_ERRORS * untried.standard_errors(point).relative_to(values).item()
    causes = {
        "the medium is random: raise upscaling.samples": noise,
        "the micro box is finite: a lower tolerance widens it": bias,
        COST: resolution.error,
    }
    choice = Choice(plan, sum(causes.values()), obstacle=max(causes, key=causes.__getitem__))
    parameters = plan.describe() | {"samples": count, "bias_estimate": bias}
    return replace(untried, choice=choice, parameters=parameters)


def kernel_radius(medium: PlacedMedium, tolerance: float) -> float:
    """That in a random medium for the tolerance. The bias falls as its power d + 1 at best."""
    length = max(medium.correlation_lengths)
    tighter = max(_DEFAULT_TOLERANCE / tolerance, 1.0)
    radius = length * _RADII[medium.dim] * tighter ** (1 / (medium.dim + 1))
    if not medium.stationary:  # a medium that was read has no slow variation left, and no extent
        radius = min(radius, medium.extent / _SLOW_RADII)
    return max(radius, SMALLEST_RADIUS * length)


def _wide_plan(pilots: Pilots, radius: float) -> Plan:
    """The box is sized by the effective speed, not by that of the rare peaks."""
    medium = pilots.medium
    width = 2 * radius
    if medium.stationary:
        width = max(medium.correlation_lengths) * _SPEED_SAMPLES ** (1 / medium.dim)
    comm = pilots.solver.team.comm
    around = on_root(comm, lambda: look_around(medium, pilots.points, width, _SPEED_SAMPLES))
    slow = math.sqrt(around.harmonic.min())
    fast = math.sqrt(around.upper.max())
    return Plan(
        _KERNEL,
        eta=2 * radius,
        tau=2 * radius / slow,
        reach=_REACH * radius * fast / slow,
        grid=next(refinements(medium, pilots.scales, pilots.settings.degree or 1)),
        boundary=pilots.settings.boundary,
        fastest=math.sqrt(around.highest.max()),
        scalar=pilots.around.scalar,
    )


def _choose_grid(pilots: Pilots, plan: Plan) -> Choice:
    """The grid's error is the same on a small box, which is tried first within a small budget."""
    settings = pilots.settings
    radius = _GRID_RADII[pilots.medium.dim] * max(pilots.medium.correlation_lengths)
    small = plan.widened(min(1.0, 2 * radius / plan.eta))
    frugal = replace(pilots, settings=replace(settings, max_work=settings.max_work * _GRID_SHARE))
    # With more reach, since echoes from the boundary would differ between the grids.
    choice = choose_resolution(frugal, replace(small, reach=1.5 * small.reach), settings.tolerance)
    if choice.error < math.inf:
        return choice
    return choose_resolution(pilots, small, settings.tolerance)
