"""The mean over realisations of a random medium.

A time average of width tau lets through the medium's longest waves, which biases the mean by
C / tau^d. Each realisation is therefore solved with tau and tau / 2, and extrapolated.
"""

import math
from dataclasses import dataclass, replace

from fe_efa.analysis.sampled.statistics import local_statistics
from fe_efa.micro.parameters import MicroParameters
from fe_efa.model.media.effective import Effective
from fe_efa.numerics.kernels import Kernel
from fe_efa.parallel.ranks import on_root
from fe_efa.support.arrays import Array
from fe_efa.upscaling.calibration.fixed import with_fixed
from fe_efa.upscaling.calibration.grids import refinements
from fe_efa.upscaling.calibration.points import CalibratedParameters, CalibrationPoints
from fe_efa.upscaling.calibration.resolution import choose_resolution
from fe_efa.upscaling.calibration.widths import NARROWER
from fe_efa.upscaling.routes.micro_waves import MicroWaves, choose_waves
from fe_efa.upscaling.routes.random_media import (
    BETA,
    SMALLEST_RADIUS,
    SOLVE_SHARE,
    error_budget,
    kernel_radius,
    realisations_to_draw,
    standard_error,
)

_GRID_RADII = {1: 50, 2: 5, 3: 5}  # kernel radius for choosing the grid, in correlation lengths
_KERNEL = Kernel(1, beta=BETA)
_SPEED_SAMPLES = 4000  # points a correlation length apart, so that the speeds are representative
_BUFFER = 1.2  # the buffer width of a box, over the distance that long waves travel
_GRID_SHARE = 1 / 30  # of `max_work`, for a solve that tries a grid


@dataclass(frozen=True)
class Ensemble(MicroWaves):
    """The extrapolated mean over `count` realisations."""

    count: int

    def values(self, points: Array) -> Effective:
        return self.extrapolated(points, self.count).mean()

    def standard_errors(self, points: Array) -> Effective:
        draws = self.extrapolated(points, realisations_to_draw(self.count))
        return standard_error(draws, self.count)

    def extrapolated(self, points: Array, count: int) -> Effective:
        """The values (realisations, points) of `count` realisations, without their bias."""
        return self._solve(self.choice.micro_parameters, points, count) + self.correction(
            points, count
        )

    def correction(self, points: Array, count: int) -> Effective:
        """The term (A(tau) - A(tau / 2)) / (2^d - 1) for `count` realisations at the points."""
        micro_parameters = self.choice.micro_parameters
        full = self._solve(micro_parameters, points, count)
        half = self._solve(replace(micro_parameters, tau=micro_parameters.tau / 2), points, count)
        return (full - half) * (1 / (2**self.solver.medium.dim - 1))

    def _solve(self, micro_parameters: MicroParameters, points: Array, count: int) -> Effective:
        return self.solver.realisations(micro_parameters, points, "micro solves", range(count))


def calibrated_waves(calibration: CalibrationPoints) -> MicroWaves:
    """Micro waves for the mean over realisations of a random medium, or else for the limit."""
    if calibration.medium.correlation_lengths:
        return _choose_ensemble(calibration)
    return choose_waves(calibration)


def _choose_ensemble(calibration: CalibrationPoints) -> Ensemble:
    """An ensemble on a box as large as the tolerance asks and the cost limit allows."""
    settings = calibration.settings
    length = max(calibration.medium.correlation_lengths)
    micro_parameters = _wide_parameters(
        calibration, kernel_radius(calibration.medium, settings.tolerance)
    )
    resolution = _choose_grid(calibration, micro_parameters)
    micro_parameters = replace(micro_parameters, grid=resolution.micro_parameters.grid)
    narrowest = 2 * SMALLEST_RADIUS * length
    while (
        not calibration.affordable(micro_parameters, 1 / SOLVE_SHARE)
        and micro_parameters.eta > narrowest
    ):
        micro_parameters = micro_parameters.widened(NARROWER)
    micro_parameters = with_fixed(calibration, micro_parameters)
    count = settings.samples or 1
    untried = Ensemble(
        calibration.solver,
        CalibratedParameters(micro_parameters, math.inf),
        calibration.scales.length,
        {},
        False,
        count,
    )

    point = calibration.points[:1]
    values = untried.values(point)
    # Half of the correction is taken for what the extrapolation leaves.
    bias = untried.correction(point, count).mean().relative_to(values).item() / 2
    noise = untried.standard_errors(point).relative_to(values).item()
    choice = CalibratedParameters(micro_parameters, *error_budget(noise, bias, resolution.error))
    parameters = micro_parameters.describe() | {"samples": count, "bias_estimate": bias}
    return replace(untried, choice=choice, parameters=parameters)


def _wide_parameters(calibration: CalibrationPoints, radius: float) -> MicroParameters:
    """Parameters for a kernel of this radius, sized by the effective speed and not by peaks."""
    medium = calibration.medium
    width = 2 * radius
    if medium.stationary:
        width = max(medium.correlation_lengths) * _SPEED_SAMPLES ** (1 / medium.dim)
    comm = calibration.solver.pool.comm
    statistics = on_root(
        comm, lambda: local_statistics(medium, calibration.points, width, _SPEED_SAMPLES)
    )
    slow = math.sqrt(statistics.harmonic.min())
    fast = math.sqrt(statistics.upper.max())
    return MicroParameters(
        _KERNEL,
        eta=2 * radius,
        tau=2 * radius / slow,
        buffer_width=_BUFFER * radius * fast / slow,
        grid=next(refinements(medium, calibration.scales, calibration.settings.degree or 1)),
        boundary=calibration.settings.boundary,
        fastest=math.sqrt(statistics.highest.max()),
        scalar=calibration.statistics.scalar,
    )


def _choose_grid(
    calibration: CalibrationPoints, micro_parameters: MicroParameters
) -> CalibratedParameters:
    """The micro grid and its error, found on a small box, where that error is the same.

    The first try has only a small share of the cost limit.
    """
    settings = calibration.settings
    radius = _GRID_RADII[calibration.medium.dim] * max(calibration.medium.correlation_lengths)
    small = micro_parameters.widened(min(1.0, 2 * radius / micro_parameters.eta))
    frugal = replace(
        calibration, settings=replace(settings, max_work=settings.max_work * _GRID_SHARE)
    )
    # With a wider buffer, since echoes from the boundary would differ between the grids.
    choice = choose_resolution(
        frugal, replace(small, buffer_width=1.5 * small.buffer_width), settings.tolerance
    )
    if choice.error < math.inf:
        return choice
    return choose_resolution(calibration, small, settings.tolerance)
