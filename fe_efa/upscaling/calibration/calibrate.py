"""The whole choice: both ladders in the order that suits the medium."""

from dataclasses import replace

from fe_efa.micro.parameters import Grid
from fe_efa.upscaling.calibration.fixed import with_fixed
from fe_efa.upscaling.calibration.points import Choice, Pilots
from fe_efa.upscaling.calibration.resolution import choose_resolution, is_spectral, needs_high_order
from fe_efa.upscaling.calibration.widths import choose_widths, first_plan, leak
from fe_efa.upscaling.task import COST

_FIXED_SAFETY = 1.5  # the error of fixed parameters, over their difference from chosen ones


def choose_plan(pilots: Pilots, grid: Grid, grows: bool) -> Choice:
    """The cheapest plan that the pilots find for the tolerance, with the user's parameters put in.

    The search starts on the grid. `grows` says that micro solutions do.
    """
    if needs_high_order(pilots) or (pilots.jumps and not is_spectral(pilots)):
        widths, resolution = _resolution_first(pilots, grid, grows)
    else:
        widths, resolution = _widths_first(pilots, grid, grows)
    plan = widths.plan
    # Side lobes oscillate with the width, so two rungs can agree by chance.
    error = max(widths.error, leak(pilots, plan.kernel, plan.bursts)) + resolution.error
    if pilots.settings.fixes_plan:
        fixed = with_fixed(pilots, plan)
        error += _FIXED_SAFETY * pilots.difference(fixed, plan)
        return Choice(fixed, error, "the parameters are fixed")
    worse = max(widths, resolution, key=lambda choice: choice.error)
    return Choice(plan, error, worse.obstacle)


def _resolution_first(pilots: Pilots, grid: Grid, grows: bool) -> tuple[Choice, Choice]:
    """For media on whose first grid the widths could not be judged."""
    resolution = choose_resolution(pilots, first_plan(pilots, 1, grid, grows), pilots.target)
    # Neither ladder need go far below what the other has reached.
    target = max(pilots.target, resolution.error / 2)
    return choose_widths(pilots, resolution.plan.grid, grows, target), resolution


def _widths_first(pilots: Pilots, grid: Grid, grows: bool) -> tuple[Choice, Choice]:
    """The cheaper order, since the widths are then found on a coarse grid."""
    widths = choose_widths(pilots, grid, grows, pilots.target)
    resolution = choose_resolution(pilots, widths.plan, max(pilots.target, widths.error / 4))
    finer = resolution.plan.grid
    if finer != grid and widths.error > pilots.target and widths.obstacle != COST:
        # The errors of the first grid may have stalled the search.
        widths = choose_widths(pilots, finer, grows, pilots.target)
    return replace(widths, plan=replace(widths.plan, grid=finer)), resolution
