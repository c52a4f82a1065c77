"""The limit at one point: on a period if the medium has one there, and otherwise in a window."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fe_efa.micro.static.static_box import StaticBox
from fe_efa.parallel.ranks import on_root
from fe_efa.support.arrays import Array
from fe_efa.upscaling.convergence import Level, Stop, best_of, converge
from fe_efa.upscaling.static.boxes import period_box, tile_box, window_box
from fe_efa.upscaling.static.grid_refinement import Refined, refine
from fe_efa.upscaling.static.grid_solution import GridSolution, StaticSolver
from fe_efa.upscaling.static.search import Search
from fe_efa.upscaling.static.structure import Structure, common_pixels, structure_at
from fe_efa.upscaling.task import COST, SAFETY, SEPARATION, SHARE, HomogenizedTensor

_WINDOW_RUNGS = {1: 11, 2: 4, 3: 2}
_WINDOW_ERRORS = {1: 0.0, 2: 1e-3, 3: 1e-2}  # below which a window seldom beats a period
_WINDOW_SHIFTS = 5  # in the width of a window

_Windows = tuple[GridSolution, GridSolution]  # a window, and the wider one that checks it


@dataclass(frozen=True)
class _Start:
    """The coarsest level of a box, and the error of taking that box for the whole medium."""

    level: GridSolution
    error: float
    obstacle: str = SEPARATION


def limit_at(solver: StaticSolver, search: Search, point: Array) -> HomogenizedTensor:
    """The solver's limit at a point along the medium's axes, from that search. Collective."""
    medium = solver.medium
    pixels = common_pixels(medium)
    if pixels and medium.stationary and medium.pixelated:
        first = solver.level(tile_box(pixels, None))
        return _finish(refine(solver, first, solver.tolerance, point), _Start(first, 0.0))

    share = SHARE * solver.tolerance
    structure = on_root(solver.pool.comm, lambda: structure_at(medium, search, point, share))
    start = _start(solver, structure, point)
    # Nothing is gained by refining far below the error of the box.
    target = max(solver.tolerance - start.error, share, start.error / 2)
    refined = refine(solver, start.level, target, point)
    if not structure.pixels and refined.level.box.spacing > structure.feature:
        refined = replace(refined, error=math.inf, obstacle=COST)
    return _finish(refined, start)


def _start(solver: StaticSolver, structure: Structure, point: Array) -> _Start:
    """On a period, unless there is none or a window is better."""
    starts = []
    if lattice := structure.lattice:
        if structure.pixels:
            box = tile_box(structure.pixels, point)
        else:
            box = period_box(lattice, structure.feature, point)
        starts.append(_on_period(solver, box, lattice.mismatch))
    enough = max(SHARE * solver.tolerance, _WINDOW_ERRORS[len(point)])
    if not starts or starts[0].error > enough:
        starts.append(_in_window(solver, structure, point))
    best = min(starts, key=lambda start: start.error)
    return replace(best, error=best.error + structure.blur)


def _on_period(solver: StaticSolver, box: StaticBox, mismatch: float) -> _Start:
    """Slow variation makes the result depend on where the period is cut, to first order.

    Cutting it half a period earlier and later shows that.
    """
    level = solver.level(box)
    halves = [row for row in np.diag(np.array(box.shape) // 2) if row.any()]
    if not (level.connects and halves):
        return _Start(level, mismatch)
    return _Start(level, max(_change_with_place(solver, level, halves), mismatch))


def _change_with_place(solver: StaticSolver, level: GridSolution, shifts: list[Array]) -> float:
    """The sum of those over the shifts, in cells.

    Going both ways cancels a slow slope, up to its square, by which the kinds of mean differ.
    """
    boxes = [level.box.shifted(sign * shift) for shift in shifts for sign in (1, -1)]
    shifted = solver.levels(boxes, upper_only=True)
    if not all(other.connects for other in shifted):
        return math.inf
    total = 0.0
    for ahead, behind in zip(shifted[::2], shifted[1::2]):
        mean = (ahead.bracket.upper + behind.bracket.upper) * 0.5
        slope = float(ahead.bracket.upper.distance(mean))
        total += max(float(mean.distance(level.bracket.upper)) - slope**2, 0.0)
    return total


def _in_window(solver: StaticSolver, structure: Structure, point: Array) -> _Start:
    """The narrowest window whose result the next one confirms, or else the best.

    Two widths may agree by chance, so a window must also stand being moved.
    """

    def next_level(levels: Sequence[Level[_Windows]]) -> Level[_Windows] | Stop:
        if len(levels) > _WINDOW_RUNGS[len(point)]:
            return Stop()
        _, window = levels[-1].result
        box = window_box(structure, point, len(levels))
        refined = window.box.refined(2 if structure.pixels else 3)
        can_be_refined = len(levels) == 1 or solver.affordable(refined, window.iterations)
        if not (can_be_refined and solver.affordable(box, window.iterations)):
            return Stop(COST)
        wider = solver.level(box)
        if not (window.connects and wider.connects):
            return Level((window, wider))
        error = SAFETY * float(window.bracket.middle.distance(wider.bracket.middle))
        if error < best_of(levels).error:
            shift = np.array(window.box.shape) // _WINDOW_SHIFTS
            error = max(error, _change_with_place(solver, window, [shift]))
        return Level((window, wider), error, SEPARATION)

    narrowest = solver.level(window_box(structure, point, 0))
    first = Level((narrowest, narrowest), limiting_factor=COST)
    best = converge(first, next_level, SHARE * solver.tolerance, keep_best=True)
    return _Start(best.result[0], best.error, best.limiting_factor)


def _finish(refined: Refined, start: _Start) -> HomogenizedTensor:
    level = refined.level
    box = level.box
    parameters: dict[str, Any] = {"micro": "static"}
    if box.kernel:
        parameters |= {"box": "window", "eta": 2 * box.kernel.radius, "beta": box.kernel.beta}
    else:
        parameters |= {"box": "period"}
    parameters |= {
        "cells": list(box.shape),
        "spacing": box.spacing,
        "iterations": level.iterations,
    }
    if level.solid < 1 - 1e-12:
        parameters["solid_fraction"] = level.solid
    obstacle = start.obstacle if start.error > refined.error else refined.obstacle
    bounds = _bounds(level, refined.shape_error + start.error)
    return HomogenizedTensor(
        refined.values, refined.error + start.error, parameters, obstacle, bounds=bounds
    )


def _bounds(level: GridSolution, uncovered: float) -> Array | None:
    """Those of a period, moved apart by the estimated error that they do not cover."""
    if level.box.kernel or not level.two_sided or not uncovered < 1:
        return None
    lower = level.bracket.lower.tensor
    upper = level.bracket.upper.tensor
    slack = uncovered * np.abs(upper).max() * np.eye(len(upper))
    return np.array([lower - slack, upper + slack])
