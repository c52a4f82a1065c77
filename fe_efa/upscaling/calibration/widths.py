"""The kernel, and the widths of the averages in space and time."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fe_efa.micro.box import MicroBox
from fe_efa.micro.parameters import Grid, Plan
from fe_efa.numerics.kernels import Kernel, lobes
from fe_efa.upscaling.calibration.points import WIDER, Choice, Pilots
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


def choose_widths(pilots: Pilots, grid: Grid, grows: bool, target: float) -> Choice:
    """The narrowest average on the grid that the pilots find within the target.

    A positive kernel is taken if one will do; more vanishing moments help against slow variation.
    `grows` says that micro solutions do.
    """
    best = None
    for p in _MOMENTS:
        start = first_plan(pilots, p, grid, grows)
        choice = pilots.climb(_widenings(pilots, start), target, SEPARATION, patience=2)
        if best and choice.error > best.error:
            break
        best = choice
        if choice.error <= target or choice.obstacle == COST:
            break
    assert best is not None
    return best


def first_plan(pilots: Pilots, p: int, grid: Grid, grows: bool) -> Plan:
    """The narrowest average whose main lobe excludes the pilots' dominant frequency.

    Its kernel has p vanishing moments, and its box is cut from the grid. `grows` says that micro
    solutions do.
    """
    around = pilots.around
    kernel, bursts = _tight_kernel(pilots, p, grows)
    first_zero, _ = lobes(kernel)
    radius = first_zero * pilots.scales.length / (2 * math.pi)
    # Where the time average alone makes the flux constant, space needs only half the width.
    eta = 2 * radius if pilots.medium.equation.flux_oscillates else radius
    eta = max(eta, (p + 3) * max(grid.size))

    typical = np.sqrt(around.typical)
    speed = None
    clock = np.ones(1)
    if typical.max() > _OWN_CLOCKS * typical.min():
        speed = float(typical.max())
        clock = speed / typical
    tau = 2 * radius / float((np.sqrt(around.harmonic) * clock).min())
    # What outruns the long waves is short waves, and the average removes those wherever they go.
    reach = _REACH * bursts * tau / 2 * float((np.sqrt(around.upper) * clock).max())
    plan = Plan(
        kernel,
        eta,
        tau,
        reach,
        grid,
        bursts,
        speed,
        boundary=pilots.settings.boundary,
        fastest=math.sqrt(around.highest.max()),
        scalar=around.scalar,
    )
    return _shrunk_to_cost(pilots, plan)


def leak(pilots: Pilots, kernel: Kernel, bursts: int) -> float:
    """The relative error at the pilots that the kernel's side lobes may leave after the bursts."""
    # Roughly the size of the flux's oscillation over its mean, fitted to the reference media.
    amplitude = max(float(pilots.around.contrast.max()) - 1, 0.2)
    if pilots.medium.equation.flux_oscillates:
        amplitude += 0.3
    _, side_lobe = lobes(kernel)
    if bursts > 1:
        side_lobe *= 1.5  # for what the modes gain meanwhile
    return amplitude * side_lobe**bursts


def wider(plan: Plan) -> Plan:
    """The rung after the plan on the ladder of widths."""
    if plan.bursts == 1:
        return plan.widened(WIDER)
    wide = plan.widened(math.sqrt(WIDER))
    return replace(wide, bursts=plan.bursts + 1, reach=wide.reach * (1 + 1 / plan.bursts))


def solutions_grow(pilots: Pilots, grid: Grid) -> bool:
    """Whether micro solutions grow at the pilots, on a grid no finer than the given one."""
    medium = pilots.medium
    dim = len(medium.axes)
    if dim == 1 or medium.equation.is_symmetric(pilots.around.scalar):
        return False
    length = pilots.scales.length
    speed = float(np.sqrt(pilots.around.typical.max()))
    if grid.origin is None:  # else its cells are pixels
        grid = replace(grid, size=tuple(max(h, length / _GROWTH_CELLS) for h in grid.size))
    tau = _GROWTH_CROSSINGS * length / speed
    plan = Plan(Kernel(0, 0), length, tau, length, grid, speed=speed, boundary="dirichlet")
    width = _GROWTH_LENGTHS[dim] * length
    cells = tuple(min(math.ceil(width / h), _GROWTH_CELLS**2) for h in grid.size)
    boxes = [MicroBox(grid, tuple(x), cells) for x in pilots.points[:2, medium.axes]]
    growth = pilots.solver.backend.growth
    team = pilots.solver.team
    factors = team.map("pilot solves", lambda box: np.array(growth(medium, box, plan)), boxes)
    return bool(max(factors) > _GROWS)


def _tight_kernel(pilots: Pilots, p: int, grows: bool) -> tuple[Kernel, int]:
    """The mildest Kaiser kernel, and number of bursts, that leak less than half the target.

    Growing modes outrun one long average; several short ones damp them faster than they grow.
    """
    beta = 3.0 + 1.5 * p  # the least with a single main lobe
    bursts = 1
    while leak(pilots, Kernel(p, beta=beta), bursts) > pilots.target / 2 and beta < _LARGEST_BETA:
        if grows:
            bursts += 1
        else:
            beta += 1
    return Kernel(p, beta=beta), bursts


def _shrunk_to_cost(pilots: Pilots, plan: Plan) -> Plan:
    """The plan, shrunk until the next rungs of both ladders are within the cost limit."""
    next_rungs = 1.5 ** (len(plan.grid.size) + 1)
    while not pilots.affordable(plan, next_rungs):
        cell = max(plan.grid.size)
        if min(plan.eta, plan.reach) < (plan.kernel.p + 4) * cell:
            # The kernel would have too few points, so the grid must give way, if it can.
            if plan.grid.origin or cell > pilots.scales.length:
                break
            plan = replace(plan, grid=plan.grid.coarsened(WIDER)).widened(WIDER)
        plan = plan.widened(NARROWER)
    return plan


def _widenings(pilots: Pilots, plan: Plan) -> Iterator[Plan]:
    """Wider averages, but after two none so wide that it would take slow variation for fine."""
    medium = pilots.medium
    widest = math.inf
    if not medium.stationary:
        widest = min(_WIDEST * pilots.scales.length, medium.extent)
    yield plan
    plan = wider(plan)
    yield plan
    while True:
        plan = wider(plan)
        if plan.bursts == 1 and not medium.equation.flux_oscillates:
            # What is left now is a long beat, and width in space costs no steps.
            plan = replace(plan, eta=min(1.15 * plan.eta, 2.5 * plan.reach))
        if max(plan.eta, 2 * plan.reach / plan.bursts) > widest:
            return
        yield plan
