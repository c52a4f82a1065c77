"""The harmonic mean under ever wider kernels, for media whose limit that is."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from fe_efa.kernels import Kernel
from fe_efa.media.cells import LATTICE_POINTS
from fe_efa.media.effective import Effective
from fe_efa.media.scales import Scales, measure_scales
from fe_efa.micro.plan import Grid, Plan
from fe_efa.reference.harmonic import harmonic_means
from fe_efa.support.arrays import Array
from fe_efa.support.ranks import on_root
from fe_efa.upscaling.estimators.base import (
    ROUNDING,
    SAFETY,
    SEPARATION,
    SHARE,
    STANDARD_ERRORS,
    Estimator,
    Verdict,
)
from fe_efa.upscaling.estimators.cell_problems import ROUGH_SHARE
from fe_efa.upscaling.estimators.ensemble import FEW_REALISATIONS
from fe_efa.upscaling.solves import PointSolver
from fe_efa.upscaling.tuning.grids import pixel_grid, refinements
from fe_efa.upscaling.tuning.ladder import WIDER

_MOMENTS = (1, 3, 5, 9)  # the values of p, which are all tried on the same samples
_LARGEST_BETA = 30.0  # whose side lobes are near rounding
_MOST_SAMPLES = 1e8  # under one mean
_RANDOM_SAMPLES = 2e5  # under the mean of a random medium
_RANDOM_WIDTHS = 20  # of that mean, which must fit into a domain with slow variation
_PATIENCE = 5  # rungs without a gain


@dataclass(frozen=True)
class _Ladder:
    """Means of growing width, under several kernels at once."""

    solver: PointSolver
    grid: Grid
    kernels: list[Kernel]
    first_width: float

    def plan(self, rung: int) -> Plan:
        grid = self.grid
        if not grid.origin:
            # Each rung has a grid of its own, so that the change between them shows aliasing too.
            grid = grid.coarsened(1 + 0.03 * (rung % 3))
        return Plan(self.kernels[0], self.width(rung), 0.0, 0.0, grid)

    def width(self, rung: int) -> float:
        return self.first_width * WIDER**rung

    def samples(self, rung: int) -> float:
        """The number that one mean takes."""
        cells = (self.width(rung) / min(self.grid.size)) ** len(self.grid.size)
        return cells * LATTICE_POINTS if self.grid.integrate else cells

    def solve(self, rung: int, points: Array, realisation: int = 0) -> Effective:
        """The means (points, kernels)."""
        medium = replace(self.solver.medium, realisation=realisation)
        plan = self.plan(rung)

        def means(x: Array) -> Array:
            return harmonic_means(medium, plan, self.kernels, x).packed()

        radius = 0.55 * plan.eta  # the kernel's, and the cells at its rim
        return Effective.unpacked(
            self.solver.at_each("cell problems", (plan, realisation), means, points, radius)
        )


@dataclass(frozen=True)
class HarmonicMean(Estimator):
    """The mean under one kernel of one rung; if `checked`, the next rung tells its errors."""

    ladder: _Ladder
    rung: int
    kernel: int
    checked: bool

    def values(self, points: Array) -> Effective:
        return self.ladder.solve(self.rung, points)[:, self.kernel]

    def errors(self, points: Array) -> Array:
        if not self.checked:
            return super().errors(points)
        wider = self.ladder.solve(self.rung + 1, points)[:, self.kernel]
        return np.maximum(self.verdict.error, SAFETY * wider.distance(self.values(points)))


def choose_harmonic_mean(
    solver: PointSolver, pilots: Array, scales: Scales, target: float, tolerance: float
) -> HarmonicMean:
    """The solver's narrowest mean that is within the target at the pilots, which have the scales.

    A medium that jumps need only be well within the tolerance.
    """
    beta = min(math.log(1 / target) + 5, _LARGEST_BETA)  # side lobes are about exp(-beta)
    ladder = _Ladder(
        solver,
        grid=_grid(solver, pilots, scales, target),
        kernels=[Kernel(p, beta=beta + p) for p in _MOMENTS],
        first_width=scales.length * (beta + max(_MOMENTS)) / math.pi,
    )
    if solver.medium.correlation_lengths:
        return _of_one_realisation(replace(ladder, kernels=ladder.kernels[:1]), pilots)
    target = SHARE * target
    if scales.rough:
        target = max(target, ROUGH_SHARE * tolerance)
    return _climb(ladder, pilots, target, tolerance)


def _grid(solver: PointSolver, pilots: Array, scales: Scales, target: float) -> Grid:
    medium = solver.medium
    if medium.stationary and medium.pixelated:
        return pixel_grid(medium, medium.smallest_pixel)
    if target < 1e-8 and not (scales.rough or medium.stationary):
        # Spectra are measured down to 1e-7, and the harmonics beyond fall off as those before did.
        comm = solver.team.comm
        deeper = on_root(comm, lambda: measure_scales(medium, pilots, scales.length, 1e-7))
        if not deeper.rough:
            scales = replace(scales, finest=deeper.finest / 1.6)
    return next(refinements(medium, scales))


def _of_one_realisation(ladder: _Ladder, pilots: Array) -> HarmonicMean:
    """No width converges in a random medium, so take a wide one and tell the scatter."""
    medium = ladder.solver.medium
    room = math.inf if medium.stationary else medium.extent / _RANDOM_WIDTHS
    rung = 0
    while ladder.samples(rung) <= _RANDOM_SAMPLES and ladder.width(rung + 1) <= room:
        rung += 1
    draws = [ladder.solve(rung, pilots, k)[None, :, 0] for k in range(FEW_REALISATIONS)]
    scatter = Effective.concatenate(draws).std().relative_to(draws[0][0])
    verdict = Verdict(
        error=STANDARD_ERRORS * float(scatter.max()),
        parameters={"harmonic_mean": True},
        obstacle="the medium is random: use the method 'efa' with upscaling.samples",
    )
    return HarmonicMean(verdict, ladder, rung, kernel=0, checked=False)


def _climb(ladder: _Ladder, pilots: Array, target: float, tolerance: float) -> HarmonicMean:
    """The rung and kernel whose means change least on the next rung."""
    medium = ladder.solver.medium

    def candidate(rung: int) -> HarmonicMean:
        means = ladder.solve(rung, pilots)
        errors = SAFETY * means.distance(ladder.solve(rung + 1, pilots)).max(axis=0)
        k = int(np.argmin(errors))
        parameters = {"harmonic_mean": True, "eta": ladder.width(rung), "p": _MOMENTS[k]}
        verdict = Verdict(max(float(errors[k]), ROUNDING), parameters, SEPARATION)
        return HarmonicMean(verdict, ladder, rung, k, checked=True)

    best = candidate(0)
    for rung in itertools.count(1):
        stalled = rung - 1 > best.rung + _PATIENCE
        if best.verdict.error <= target or stalled or ladder.samples(rung + 1) > _MOST_SAMPLES:
            break
        wider = candidate(rung)
        # A kernel as wide as the domain may only confirm a value: it would average slow variation.
        too_wide = ladder.width(rung) > medium.extent / 2 and not medium.stationary
        if too_wide and wider.values(pilots).distance(best.values(pilots)).max() > tolerance:
            break
        if wider.verdict.error < best.verdict.error:
            best = wider
    return best
