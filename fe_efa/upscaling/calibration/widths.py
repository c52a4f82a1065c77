"""The kernel, and the widths of the averages in space and time."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fe_efa.micro.box import MicroBox
from fe_efa.micro.parameters import MicroGrid, MicroParameters
from fe_efa.numerics.kernels import Kernel, lobes
from fe_efa.upscaling.calibration.points import WIDER, CalibratedParameters, CalibrationPoints
from fe_efa.upscaling.task import COST, SEPARATION

_MOMENTS = (1, 3, 5, 7, 9)  # the numbers p of vanishing moments to try
_LARGEST_BETA = 36  # of a Kaiser kernel, whose side lobes are then below rounding
_LOCAL_TIMING = 1.4  # the ratio of speeds from place to place above which each box scales tau
_BUFFER = 1.1  # the buffer width of a box, over the distance that long waves travel
_WIDEST = 80  # lengths of the fine structure; anything longer is slow variation
NARROWER = 1 / 1.15  # the step by which the widths shrink to meet the cost limit

# The test for growth: a box of a few lengths, on a coarse grid, for many crossings of a length.
_GROWTH_LENGTHS = {2: 7, 3: 4}
_GROWTH_CELLS = 16  # cells per length, and at most the square of this across the box
_GROWTH_CROSSINGS = 90
_GROWS = 20  # growth by a larger factor cannot be a beat or a resonance


def choose_widths(
    calibration: CalibrationPoints, grid: MicroGrid, grows: bool, target: float
) -> CalibratedParameters:
    """The narrowest average on the grid whose error at the calibration points is within target.

    A positive kernel is taken if one will do; more vanishing moments help against slow variation.
    `grows` says that micro solutions grow exponentially in time.
    """
    best = None
    for p in _MOMENTS:
        start = first_parameters(calibration, p, grid, grows)
        choice = calibration.refine(_widenings(calibration, start), target, SEPARATION, patience=2)
        if best and choice.error > best.error:
            break
        best = choice
        if choice.error <= target or choice.limiting_factor == COST:
            break
    assert best is not None
    return best


def first_parameters(
    calibration: CalibrationPoints, p: int, grid: MicroGrid, grows: bool
) -> MicroParameters:
    """The narrowest average whose main lobe excludes the medium's dominant frequency.

    Its kernel has p vanishing moments, and its box is cut from the grid. `grows` says that micro
    solutions grow exponentially in time.
    """
    statistics = calibration.statistics
    kernel, repeats = _tight_kernel(calibration, p, grows)
    first_zero, _ = lobes(kernel)
    radius = first_zero * calibration.scales.length / (2 * math.pi)
    # Where the time average alone makes the flux constant, space needs only half the width.
    eta = 2 * radius if calibration.medium.equation.flux_oscillates else radius
    eta = max(eta, (p + 3) * max(grid.size))

    typical = np.sqrt(statistics.typical)
    speed = None
    time_scale = np.ones(1)
    if typical.max() > _LOCAL_TIMING * typical.min():
        speed = float(typical.max())
        time_scale = speed / typical
    tau = 2 * radius / float((np.sqrt(statistics.harmonic) * time_scale).min())
    # What outruns the long waves is short waves, and the average removes those wherever they go.
    buffer_width = (
        _BUFFER * repeats * tau / 2 * float((np.sqrt(statistics.upper) * time_scale).max())
    )
    micro_parameters = MicroParameters(
        kernel,
        eta,
        tau,
        buffer_width,
        grid,
        repeats,
        speed,
        boundary=calibration.settings.boundary,
        fastest=math.sqrt(statistics.highest.max()),
        scalar=statistics.scalar,
    )
    return _shrunk_to_cost(calibration, micro_parameters)


def leak(calibration: CalibrationPoints, kernel: Kernel, repeats: int) -> float:
    """The relative error that the kernel's side lobes may leave after `repeats` time averages."""
    # Roughly the size of the flux's oscillation over its mean, fitted to the reference media.
    amplitude = max(float(calibration.statistics.contrast.max()) - 1, 0.2)
    if calibration.medium.equation.flux_oscillates:
        amplitude += 0.3
    _, side_lobe = lobes(kernel)
    if repeats > 1:
        side_lobe *= 1.5  # for what the modes gain meanwhile
    return amplitude * side_lobe**repeats


def wider(micro_parameters: MicroParameters) -> MicroParameters:
    """The next level after these parameters in the refinement sequence of the widths."""
    if micro_parameters.average_repeats == 1:
        return micro_parameters.widened(WIDER)
    wide = micro_parameters.widened(math.sqrt(WIDER))
    return replace(
        wide,
        average_repeats=micro_parameters.average_repeats + 1,
        buffer_width=wide.buffer_width * (1 + 1 / micro_parameters.average_repeats),
    )


def solutions_grow(calibration: CalibrationPoints, grid: MicroGrid) -> bool:
    """Whether micro solutions grow exponentially, tested on a grid no finer than the given one."""
    medium = calibration.medium
    dim = len(medium.axes)
    if dim == 1 or medium.equation.is_symmetric(calibration.statistics.scalar):
        return False
    length = calibration.scales.length
    speed = float(np.sqrt(calibration.statistics.typical.max()))
    if grid.origin is None:  # else its cells are pixels
        grid = replace(grid, size=tuple(max(h, length / _GROWTH_CELLS) for h in grid.size))
    tau = _GROWTH_CROSSINGS * length / speed
    micro_parameters = MicroParameters(
        Kernel(0, 0), length, tau, length, grid, speed=speed, boundary="dirichlet"
    )
    width = _GROWTH_LENGTHS[dim] * length
    cells = tuple(min(math.ceil(width / h), _GROWTH_CELLS**2) for h in grid.size)
    boxes = [MicroBox(grid, tuple(x), cells) for x in calibration.points[:2, medium.axes]]
    growth = calibration.solver.backend.growth
    pool = calibration.solver.pool
    factors = pool.map(
        "pilot solves", lambda box: np.array(growth(medium, box, micro_parameters)), boxes
    )
    return bool(max(factors) > _GROWS)


def _tight_kernel(calibration: CalibrationPoints, p: int, grows: bool) -> tuple[Kernel, int]:
    """The mildest Kaiser kernel, and number of time averages, to leak under half the target.

    Growing modes outrun one long average, but several short ones in a
    row damp the modes faster than they grow.
    """
    beta = 3.0 + 1.5 * p  # the least beta that gives a single main lobe
    repeats = 1
    while (
        leak(calibration, Kernel(p, beta=beta), repeats) > calibration.target / 2
        and beta < _LARGEST_BETA
    ):
        if grows:
            repeats += 1
        else:
            beta += 1
    return Kernel(p, beta=beta), repeats


def _shrunk_to_cost(
    calibration: CalibrationPoints, micro_parameters: MicroParameters
) -> MicroParameters:
    """The parameters, narrowed until one more level of widths and of grid is affordable."""
    next_levels = 1.5 ** (len(micro_parameters.grid.size) + 1)
    while not calibration.affordable(micro_parameters, next_levels):
        cell = max(micro_parameters.grid.size)
        if (
            min(micro_parameters.eta, micro_parameters.buffer_width)
            < (micro_parameters.kernel.p + 4) * cell
        ):
            # The kernel would have too few points, so the grid must give way, if it can.
            if micro_parameters.grid.origin or cell > calibration.scales.length:
                break
            micro_parameters = replace(
                micro_parameters, grid=micro_parameters.grid.coarsened(WIDER)
            ).widened(WIDER)
        micro_parameters = micro_parameters.widened(NARROWER)
    return micro_parameters


def _widenings(
    calibration: CalibrationPoints, micro_parameters: MicroParameters
) -> Iterator[MicroParameters]:
    """Ever wider averages. After the first two, none is so wide as to average slow variation."""
    medium = calibration.medium
    widest = math.inf
    if not medium.stationary:
        widest = min(_WIDEST * calibration.scales.length, medium.extent)
    yield micro_parameters
    micro_parameters = wider(micro_parameters)
    yield micro_parameters
    while True:
        micro_parameters = wider(micro_parameters)
        if micro_parameters.average_repeats == 1 and not medium.equation.flux_oscillates:
            # What is left now is a long beat, and width in space costs no steps.
            micro_parameters = replace(
                micro_parameters,
                eta=min(1.15 * micro_parameters.eta, 2.5 * micro_parameters.buffer_width),
            )
        if (
            max(
                micro_parameters.eta,
                2 * micro_parameters.buffer_width / micro_parameters.average_repeats,
            )
            > widest
        ):
            return
        yield micro_parameters
