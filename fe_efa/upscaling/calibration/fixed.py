"""The micro parameters that the user has fixed."""

from dataclasses import replace

import numpy as np

from fe_efa.errors import InputError
from fe_efa.micro.parameters import MicroGrid, MicroParameters, light_cone
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.model.settings import Upscaling
from fe_efa.numerics.kernels import Kernel
from fe_efa.upscaling.calibration.points import CalibrationPoints
from fe_efa.upscaling.solves import MicroSolver

# The paper's choices, which fill the gaps in a fixed average.
_PAPER_KERNEL = Kernel(5, 7)
_PAPER_WIDTH = 10  # times epsilon


def with_fixed(
    calibration: CalibrationPoints, micro_parameters: MicroParameters
) -> MicroParameters:
    """The parameters with those that the user has fixed put in. Raises if they cost too much."""
    fixed = _with_fixed(calibration, micro_parameters)
    require_affordable(calibration.solver, calibration.settings, fixed)
    return fixed


def _with_fixed(
    calibration: CalibrationPoints, micro_parameters: MicroParameters
) -> MicroParameters:
    settings = calibration.settings
    medium = calibration.medium
    epsilon = medium.epsilon or calibration.scales.length
    if settings.points_per_epsilon:
        micro_parameters = replace(
            micro_parameters,
            grid=fixed_grid(medium, settings, epsilon, calibration.scales.discontinuous),
        )
    if not settings.fixes_average:
        return micro_parameters
    speed = float(np.sqrt(calibration.statistics.harmonic.min()))
    if settings.eta:
        eta = settings.eta
    elif settings.tau:
        eta = settings.tau * speed
    else:
        eta = _PAPER_WIDTH * epsilon
    eta = min(eta, settings.box_width or eta)
    tau = settings.tau or eta / speed
    micro_parameters = replace(
        micro_parameters,
        kernel=fixed_kernel(settings, _PAPER_KERNEL),
        eta=eta,
        tau=tau,
        buffer_width=light_cone(micro_parameters.fastest, tau),
        average_repeats=1,
        speed=None,
    )
    return with_fixed_box(settings, micro_parameters)


def with_fixed_box(settings: Upscaling, micro_parameters: MicroParameters) -> MicroParameters:
    """The parameters with the `box_width` of the settings, if one is given."""
    if settings.box_width is None:
        return micro_parameters
    return micro_parameters.in_box_of(
        settings.box_width, may_resize_cells=not settings.points_per_epsilon
    )


def fixed_grid(
    medium: PlacedMedium, settings: Upscaling, epsilon: float, discontinuous: bool
) -> MicroGrid:
    """The grid with the settings' `points_per_epsilon` and degree.

    At degree 1, a discontinuous medium is averaged over each cell.
    """
    assert settings.points_per_epsilon
    degree = settings.degree or 1
    size = (degree * epsilon / settings.points_per_epsilon,) * len(medium.axes)
    return MicroGrid(size, degree, integrate=discontinuous and degree == 1)


def fixed_kernel(settings: Upscaling, default: Kernel) -> Kernel:
    """The kernel of the settings, or else the default with any p and q that they give."""
    if isinstance(settings.kernel, Kernel):
        return settings.kernel
    given = {"p": settings.p, "q": settings.q}
    return replace(default, **{key: n for key, n in given.items() if n is not None})


def require_affordable(
    solver: MicroSolver, settings: Upscaling, micro_parameters: MicroParameters
) -> None:
    """Raise if the user has fixed parameters for which one solve costs more than `max_work`."""
    work = solver.work(micro_parameters)
    if settings.fixes_micro_parameters and work > settings.max_work:
        raise InputError(
            f"the fixed parameters need {work:.2g} node updates for each micro solve, more than "
            f"upscaling.max_work = {settings.max_work:g}: check the units of eta and tau, or raise "
            "that limit"
        )
