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

_MOMENTS = (1, 3, 5, 7, 9)  # the values of p to try
_LARGEST_BETA = 36  # whose side lobes are below rounding
_OWN_CLOCKS = 1.4  # the ratio of speeds from place to place above which each box scales tau
_REACH = 1.1  # of a box, over the way that long waves go
_WIDEST = 80  # lengths of the fine structure; anything longer is slow variation
NARROWER = 1 / 1.15  # the step by which a plan shrinks to meet the cost limit

# The test for growth: a box of a few lengths, on a coarse grid, for many crossings of a length.
_GROWTH_LENGTHS = {2: 7, 3: 4}
_GROWTH_CELLS = 16  # per length, and at most the square of this across the box
_GROWTH_CROSSINGS = 90
_GROWS = 20  # a larger factor is no beat or resonance


def choose_widths(
    calibration: CalibrationPoints, grid: MicroGrid, grows: bool, target: float
) -> CalibratedParameters:
    """The narrowest average on the grid that the pilots find within the target.

    A positive kernel is taken if one will do; more vanishing moments help against slow variation.
    `grows` says that micro solutions do.
    """
    best = None
    for p in _MOMENTS:
        start = first_parameters(calibration, p, grid, grows)
        choice = calibration.refine(_widenings(calibration, start), target, SEPARATION, patience=2)
        if best and choice.error > best.error:
            break
        best = choice
        if choice.error <= target or choice.obstacle == COST:
            break
    assert best is not None
    return best


def first_parameters(
    calibration: CalibrationPoints, p: int, grid: MicroGrid, grows: bool
) -> MicroParameters:
    """The narrowest average whose main lobe excludes the pilots' dominant frequency.

    Its kernel has p vanishing moments, and its box is cut from the grid. `grows` says that micro
    solutions do.
    """
    around = calibration.around
    kernel, bursts = _tight_kernel(calibration, p, grows)
    first_zero, _ = lobes(kernel)
    radius = first_zero * calibration.scales.length / (2 * math.pi)
    # Where the time average alone makes the flux constant, space needs only half the width.
    eta = 2 * radius if calibration.medium.equation.flux_oscillates else radius
    eta = max(eta, (p + 3) * max(grid.size))

    typical = np.sqrt(around.typical)
    speed = None
    clock = np.ones(1)
    if typical.max() > _OWN_CLOCKS * typical.min():
        speed = float(typical.max())
        clock = speed / typical
    tau = 2 * radius / float((np.sqrt(around.harmonic) * clock).min())
    # What outruns the long waves is short waves, and the average removes those wherever they go.
    buffer_width = _REACH * bursts * tau / 2 * float((np.sqrt(around.upper) * clock).max())
    micro_parameters = MicroParameters(
        kernel,
        eta,
        tau,
        buffer_width,
        grid,
        bursts,
        speed,
        boundary=calibration.settings.boundary,
        fastest=math.sqrt(around.highest.max()),
        scalar=around.scalar,
    )
    return _shrunk_to_cost(calibration, micro_parameters)


def leak(calibration: CalibrationPoints, kernel: Kernel, bursts: int) -> float:
    """The relative error at the pilots that the kernel's side lobes may leave after the bursts."""
    # Roughly the size of the flux's oscillation over its mean, fitted to the reference media.
    amplitude = max(float(calibration.around.contrast.max()) - 1, 0.2)
    if calibration.medium.equation.flux_oscillates:
        amplitude += 0.3
    _, side_lobe = lobes(kernel)
    if bursts > 1:
        side_lobe *= 1.5  # for what the modes gain meanwhile
    return amplitude * side_lobe**bursts


def wider(micro_parameters: MicroParameters) -> MicroParameters:
    """The rung after the plan on the ladder of widths."""
    if micro_parameters.bursts == 1:
        return micro_parameters.widened(WIDER)
    wide = micro_parameters.widened(math.sqrt(WIDER))
    return replace(
        wide,
        bursts=micro_parameters.bursts + 1,
        buffer_width=wide.buffer_width * (1 + 1 / micro_parameters.bursts),
    )


def solutions_grow(calibration: CalibrationPoints, grid: MicroGrid) -> bool:
    """Whether micro solutions grow at the pilots, on a grid no finer than the given one."""
    medium = calibration.medium
    dim = len(medium.axes)
    if dim == 1 or medium.equation.is_symmetric(calibration.around.scalar):
        return False
    length = calibration.scales.length
    speed = float(np.sqrt(calibration.around.typical.max()))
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
    """The mildest Kaiser kernel, and number of bursts, that leak less than half the target.

    Growing modes outrun one long average; several short ones damp them faster than they grow.
    """
    beta = 3.0 + 1.5 * p  # the least with a single main lobe
    bursts = 1
    while (
        leak(calibration, Kernel(p, beta=beta), bursts) > calibration.target / 2
        and beta < _LARGEST_BETA
    ):
        if grows:
            bursts += 1
        else:
            beta += 1
    return Kernel(p, beta=beta), bursts


def _shrunk_to_cost(
    calibration: CalibrationPoints, micro_parameters: MicroParameters
) -> MicroParameters:
    """The plan, shrunk until the next rungs of both ladders are within the cost limit."""
    next_rungs = 1.5 ** (len(micro_parameters.grid.size) + 1)
    while not calibration.affordable(micro_parameters, next_rungs):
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
    """Wider averages, but after two none so wide that it would take slow variation for fine."""
    medium = calibration.medium
    widest = math.inf
    if not medium.stationary:
        widest = min(_WIDEST * calibration.scales.length, medium.extent)
    yield micro_parameters
    micro_parameters = wider(micro_parameters)
    yield micro_parameters
    while True:
        micro_parameters = wider(micro_parameters)
        if micro_parameters.bursts == 1 and not medium.equation.flux_oscillates:
            # What is left now is a long beat, and width in space costs no steps.
            micro_parameters = replace(
                micro_parameters,
                eta=min(1.15 * micro_parameters.eta, 2.5 * micro_parameters.buffer_width),
            )
        if (
            max(micro_parameters.eta, 2 * micro_parameters.buffer_width / micro_parameters.bursts)
            > widest
        ):
            return
        yield micro_parameters
