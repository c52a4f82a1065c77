"""The whole calibration: the widths and the grid, in the order that suits the medium."""

from dataclasses import replace

from fe_efa.micro.parameters import MicroGrid
from fe_efa.upscaling.calibration.fixed import with_fixed
from fe_efa.upscaling.calibration.points import CalibratedParameters, CalibrationPoints
from fe_efa.upscaling.calibration.resolution import choose_resolution, is_spectral, needs_high_order
from fe_efa.upscaling.calibration.widths import choose_widths, first_parameters, leak
from fe_efa.upscaling.task import COST, FIXED

_FIXED_SAFETY = 1.5  # the error of fixed parameters, over their difference from calibrated ones


def choose_parameters(
    calibration: CalibrationPoints, grid: MicroGrid, grows: bool
) -> CalibratedParameters:
    """The cheapest micro parameters found for the tolerance, with any that the user has fixed.

    The search starts on `grid`. `grows` says that micro solutions grow exponentially in time.
    """
    if needs_high_order(calibration) or (calibration.jumps and not is_spectral(calibration)):
        widths, resolution = _resolution_first(calibration, grid, grows)
    else:
        widths, resolution = _widths_first(calibration, grid, grows)
    micro_parameters = widths.micro_parameters
    # Side lobes oscillate with the width, so two levels can agree by chance.
    error = (
        max(
            widths.error,
            leak(calibration, micro_parameters.kernel, micro_parameters.average_repeats),
        )
        + resolution.error
    )
    if calibration.settings.fixes_micro_parameters:
        fixed = with_fixed(calibration, micro_parameters)
        error += _FIXED_SAFETY * calibration.difference(fixed, micro_parameters)
        return CalibratedParameters(fixed, error, FIXED)
    worse = max(widths, resolution, key=lambda choice: choice.error)
    return CalibratedParameters(micro_parameters, error, worse.limiting_factor)


def _resolution_first(
    calibration: CalibrationPoints, grid: MicroGrid, grows: bool
) -> tuple[CalibratedParameters, CalibratedParameters]:
    """The calibrated widths and grid, if the first grid is too coarse to judge widths on."""
    resolution = choose_resolution(
        calibration, first_parameters(calibration, 1, grid, grows), calibration.target
    )
    # Neither sequence need go far below what the other has reached.
    target = max(calibration.target, resolution.error / 2)
    return choose_widths(calibration, resolution.micro_parameters.grid, grows, target), resolution


def _widths_first(
    calibration: CalibrationPoints, grid: MicroGrid, grows: bool
) -> tuple[CalibratedParameters, CalibratedParameters]:
    """The calibrated widths and grid in the cheaper order, with the widths on a coarse grid."""
    widths = choose_widths(calibration, grid, grows, calibration.target)
    resolution = choose_resolution(
        calibration, widths.micro_parameters, max(calibration.target, widths.error / 4)
    )
    finer = resolution.micro_parameters.grid
    if finer != grid and widths.error > calibration.target and widths.limiting_factor != COST:
        # The errors of the first grid may have stalled the search.
        widths = choose_widths(calibration, finer, grows, calibration.target)
    return replace(
        widths, micro_parameters=replace(widths.micro_parameters, grid=finer)
    ), resolution
