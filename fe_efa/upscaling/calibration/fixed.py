"""The micro parameters that the user has fixed."""

from dataclasses import replace

import numpy as np

from fe_efa.errors import InputError
from fe_efa.micro.parameters import Grid, Plan, light_cone
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.model.settings import Upscaling
from fe_efa.numerics.kernels import Kernel
from fe_efa.upscaling.calibration.points import Pilots
from fe_efa.upscaling.solves import MicroSolver

# The paper's choices, which fill the gaps in a fixed average.
_PAPER_KERNEL = Kernel(5, 7)
_PAPER_WIDTH = 10  # times epsilon


def with_fixed(pilots: Pilots, plan: Plan) -> Plan:
    """The plan with the parameters that the pilots' settings fix; raises if that is too dear."""
    fixed = _with_fixed(pilots, plan)
    require_affordable(pilots.solver, pilots.settings, fixed)
    return fixed


def _with_fixed(pilots: Pilots, plan: Plan) -> Plan:
    settings = pilots.settings
    medium = pilots.medium
    epsilon = medium.epsilon or pilots.scales.length
    if settings.points_per_epsilon:
        plan = replace(plan, grid=fixed_grid(medium, settings, epsilon, pilots.scales.rough))
    if not settings.fixes_average:
        return plan
    speed = float(np.sqrt(pilots.around.harmonic.min()))
    if settings.eta:
        eta = settings.eta
    elif settings.tau:
        eta = settings.tau * speed
    else:
        eta = _PAPER_WIDTH * epsilon
    eta = min(eta, settings.box_width or eta)
    tau = settings.tau or eta / speed
    plan = replace(
        plan,
        kernel=fixed_kernel(settings, _PAPER_KERNEL),
        eta=eta,
        tau=tau,
        reach=light_cone(plan.fastest, tau),
        bursts=1,
        speed=None,
    )
    return with_fixed_box(settings, plan)


def with_fixed_box(settings: Upscaling, plan: Plan) -> Plan:
    """The plan with the `box_width` of the settings, if they have one."""
    if settings.box_width is None:
        return plan
    return plan.in_box_of(settings.box_width, may_resize_cells=not settings.points_per_epsilon)


def fixed_grid(medium: PlacedMedium, settings: Upscaling, epsilon: float, rough: bool) -> Grid:
    """The settings' grid for the medium, of the scale epsilon, `rough` if it jumps."""
    assert settings.points_per_epsilon
    degree = settings.degree or 1
    size = (degree * epsilon / settings.points_per_epsilon,) * len(medium.axes)
    return Grid(size, degree, integrate=rough and degree == 1)


def fixed_kernel(settings: Upscaling, default: Kernel) -> Kernel:
    """The kernel of the settings, or else the default with any p and q that they give."""
    if isinstance(settings.kernel, Kernel):
        return settings.kernel
    given = {"p": settings.p, "q": settings.q}
    return replace(default, **{key: n for key, n in given.items() if n is not None})


def require_affordable(solver: MicroSolver, settings: Upscaling, plan: Plan) -> None:
    """Raise if the settings have fixed a plan that costs the solver more than they allow."""
    work = solver.work(plan)
    if settings.fixes_plan and work > settings.max_work:
        raise InputError(
            f"the fixed parameters need {work:.2g} node updates for each micro solve, more than "
            f"upscaling.max_work = {settings.max_work:g}: check the units of eta and tau, or raise "
            "that limit"
        )
