"""The degree and the spacing of the micro grid."""

import itertools
import math
from dataclasses import replace

from fe_efa.micro.parameters import Plan
from fe_efa.upscaling.calibration.grids import FINER, refinements
from fe_efa.upscaling.calibration.points import Choice, Pilots
from fe_efa.upscaling.task import COST, SAFETY

_SPECTRAL_FINER = 1.25  # the ladder's ratio where each rung gains digits
_JUMP_SAFETY = 3.0  # at first order, the change to the next rung is a third of the error
_MANY_HARMONICS = 18  # with more, degree 1 would be too dear even to try
_DEGREE_6_BELOW = 1e-5  # the error below which degree 6 is cheaper than degree 4


def is_spectral(pilots: Pilots) -> bool:
    """Whether degree 1 is the trapezoidal rule for a mean at the pilots, so that none is better."""
    medium = pilots.medium
    harmonic = medium.equation.has_harmonic_limit(pilots.around.scalar, medium.dim)
    return harmonic or len(medium.axes) == 1


def needs_high_order(pilots: Pilots) -> bool:
    """Whether degree 1 would be too dear even to try at the pilots."""
    scales = pilots.scales
    return _degree_is_free(pilots) and scales.length > _MANY_HARMONICS * scales.finest


def choose_resolution(pilots: Pilots, plan: Plan, target: float) -> Choice:
    """The plan on the first grid that the pilots find within the target.

    That has degree 1 or, where that converges slowly, a high degree.
    """
    ratio = FINER
    if is_spectral(pilots) and not pilots.jumps:
        ratio = _SPECTRAL_FINER
    grids = refinements(pilots.medium, pilots.scales, pilots.settings.degree or 1, ratio)
    ladder = (replace(plan, grid=grid) for grid in grids)
    if not _degree_is_free(pilots):
        return pilots.climb(ladder, target, safety=_JUMP_SAFETY if pilots.jumps else SAFETY)

    low = Choice(plan, math.inf, COST)
    if not needs_high_order(pilots):
        first, second, third = itertools.islice(ladder, 3)
        low = pilots.climb([first, second], target)
        if target < low.error < 2 * target:  # one more rung will do
            low = pilots.climb([second, third], target)
    if low.error <= target:
        return low
    return min(low, _high_order(pilots, plan, target), key=lambda choice: choice.error)


def _degree_is_free(pilots: Pilots) -> bool:
    """Whether a high degree is allowed, and could be of use."""
    if pilots.settings.degree or not pilots.solver.backend.high_order:
        return False
    return not (pilots.jumps or is_spectral(pilots))


def _high_order(pilots: Pilots, plan: Plan, target: float) -> Choice:
    """A high degree can start from half as many nodes, but from six per length at least."""
    scales = pilots.scales
    coarse = replace(scales, finest=min(2 * scales.finest, scales.length / 6))
    degree = 4 if target > _DEGREE_6_BELOW else 6
    grids = refinements(pilots.medium, coarse, degree)
    return pilots.climb((replace(plan, grid=grid) for grid in grids), target)
