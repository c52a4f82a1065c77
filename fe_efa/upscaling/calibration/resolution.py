"""The degree and the spacing of the micro grid."""

import itertools
import math
from dataclasses import replace

from fe_efa.micro.parameters import MicroParameters
from fe_efa.upscaling.calibration.grids import FINER, refinements
from fe_efa.upscaling.calibration.points import CalibratedParameters, CalibrationPoints
from fe_efa.upscaling.task import COST, SAFETY

_SPECTRAL_FINER = 1.25  # the refinement factor where convergence is spectral
_JUMP_SAFETY = 3.0  # at first order, the change to the next level is a third of the error
_MANY_HARMONICS = 18  # with more harmonics, degree 1 would be too expensive even to try
_DEGREE_6_BELOW = 1e-5  # the error below which degree 6 is cheaper than degree 4


def is_spectral(calibration: CalibrationPoints) -> bool:
    """Whether degree 1 converges spectrally, as the trapezoidal rule for a mean does."""
    medium = calibration.medium
    harmonic = medium.equation.has_harmonic_limit(calibration.statistics.scalar, medium.dim)
    return harmonic or len(medium.axes) == 1


def needs_high_order(calibration: CalibrationPoints) -> bool:
    """Whether the medium has so many harmonics that degree 1 is too expensive even to try."""
    scales = calibration.scales
    return _degree_is_free(calibration) and scales.length > _MANY_HARMONICS * scales.finest


def choose_resolution(
    calibration: CalibrationPoints, micro_parameters: MicroParameters, target: float
) -> CalibratedParameters:
    """The parameters on the first grid whose error at the calibration points is within target.

    The grid has degree 1 or, where that converges slowly, a high degree.
    """
    ratio = FINER
    if is_spectral(calibration) and not calibration.jumps:
        ratio = _SPECTRAL_FINER
    grids = refinements(
        calibration.medium, calibration.scales, calibration.settings.degree or 1, ratio
    )
    sequence = (replace(micro_parameters, grid=grid) for grid in grids)
    if not _degree_is_free(calibration):
        return calibration.refine(
            sequence, target, safety=_JUMP_SAFETY if calibration.jumps else SAFETY
        )

    low = CalibratedParameters(micro_parameters, math.inf, COST)
    if not needs_high_order(calibration):
        first, second, third = itertools.islice(sequence, 3)
        low = calibration.refine([first, second], target)
        if target < low.error < 2 * target:  # one more level will do
            low = calibration.refine([second, third], target)
    if low.error <= target:
        return low
    return min(
        low, _high_order(calibration, micro_parameters, target), key=lambda choice: choice.error
    )


def _degree_is_free(calibration: CalibrationPoints) -> bool:
    """Whether a high degree is allowed, and could be of use."""
    if calibration.settings.degree or not calibration.solver.backend.high_order:
        return False
    return not (calibration.jumps or is_spectral(calibration))


def _high_order(
    calibration: CalibrationPoints, micro_parameters: MicroParameters, target: float
) -> CalibratedParameters:
    """The parameters on a grid of degree 4 or 6.

    The sequence starts with half as many nodes as at degree 1, but with six per wavelength at
    least.
    """
    scales = calibration.scales
    coarse = replace(scales, finest=min(2 * scales.finest, scales.length / 6))
    degree = 4 if target > _DEGREE_6_BELOW else 6
    grids = refinements(calibration.medium, coarse, degree)
    return calibration.refine((replace(micro_parameters, grid=grid) for grid in grids), target)
