"""The choice of the static box at a point: a period if the medium has one, or else a window."""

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

_WINDOW_LEVELS = {1: 11, 2: 4, 3: 2}  # widths that are tried, by dimension
_WINDOW_ERRORS = {1: 0.0, 2: 1e-3, 3: 1e-2}  # a window seldom beats a period with less error
_WINDOW_SHIFTS = 5  # a window is tested by a shift of its width over this

_Windows = tuple[GridSolution, GridSolution]  # a window, and the wider one that checks it


@dataclass(frozen=True)
class _Start:
    """The coarsest solution on a box, and the error of taking that box for the whole medium."""

    solution: GridSolution
    error: float
    limiting_factor: str = SEPARATION


def limit_at(solver: StaticSolver, search: Search, point: Array) -> HomogenizedTensor:
    """The homogenized tensor at a point, given along the medium's axes. Collective."""
    medium = solver.medium
    pixels = common_pixels(medium)
    if pixels and medium.stationary and medium.pixelated:
        first = solver.solve_on(tile_box(pixels, None))
        return _finish(refine(solver, first, solver.tolerance, point), _Start(first, 0.0))

    share = SHARE * solver.tolerance
    structure = on_root(solver.pool.comm, lambda: structure_at(medium, search, point, share))
    start = _start(solver, structure, point)
    # Nothing is gained by refining far below the error of the box.
    target = max(solver.tolerance - start.error, share, start.error / 2)
    refined = refine(solver, start.solution, target, point)
    if not structure.pixels and refined.finest.box.spacing > structure.feature:
        refined = replace(refined, error=math.inf, limiting_factor=COST)
    return _finish(refined, start)


def _start(solver: StaticSolver, structure: Structure, point: Array) -> _Start:
    """The solution on a period, unless there is no period or a window has less error."""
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
    """The solution on a period, with the error that slow variation causes.

    To first order, slow variation makes the result depend on where the period is cut. Cutting it
    half a period earlier and later shows how much.
    """
    solution = solver.solve_on(box)
    halves = [row for row in np.diag(np.array(box.shape) // 2) if row.any()]
    if not (solution.connects and halves):
        return _Start(solution, mismatch)
    return _Start(solution, max(_change_with_place(solver, solution, halves), mismatch))


def _change_with_place(solver: StaticSolver, solution: GridSolution, shifts: list[Array]) -> float:
    """The relative change of the tensor when the box moves, summed over the shifts in cells.

    Moving both ways cancels a slow slope up to its square, by which the kinds of mean differ.
    """
    boxes = [solution.box.shifted(sign * shift) for shift in shifts for sign in (1, -1)]
    shifted = solver.solve_on_each(boxes, upper_only=True)
    if not all(other.connects for other in shifted):
        return math.inf
    total = 0.0
    for ahead, behind in zip(shifted[::2], shifted[1::2]):
        mean = (ahead.bounds.upper + behind.bounds.upper) * 0.5
        slope = float(ahead.bounds.upper.distance(mean))
        total += max(float(mean.distance(solution.bounds.upper)) - slope**2, 0.0)
    return total


def _in_window(solver: StaticSolver, structure: Structure, point: Array) -> _Start:
    """The narrowest window whose result the next one confirms, or else the best.

    Two widths may agree by chance, so a window must also stand being moved.
    """

    def next_level(levels: Sequence[Level[_Windows]]) -> Level[_Windows] | Stop:
        if len(levels) > _WINDOW_LEVELS[len(point)]:
            return Stop()
        _, window = levels[-1].result
        box = window_box(structure, point, len(levels))
        refined = window.box.refined(2 if structure.pixels else 3)
        can_be_refined = len(levels) == 1 or solver.affordable(refined, window.iterations)
        if not (can_be_refined and solver.affordable(box, window.iterations)):
            return Stop(COST)
        wider = solver.solve_on(box)
        if not (window.connects and wider.connects):
            return Level((window, wider))
        error = SAFETY * float(window.bounds.middle.distance(wider.bounds.middle))
        if error < best_of(levels).error:
            shift = np.array(window.box.shape) // _WINDOW_SHIFTS
            error = max(error, _change_with_place(solver, window, [shift]))
        return Level((window, wider), error, SEPARATION)

    narrowest = solver.solve_on(window_box(structure, point, 0))
    first = Level((narrowest, narrowest), limiting_factor=COST)
    best = converge(first, next_level, SHARE * solver.tolerance, keep_best=True)
    return _Start(best.result[0], best.error, best.limiting_factor)


def _finish(refined: Refined, start: _Start) -> HomogenizedTensor:
    solution = refined.finest
    box = solution.box
    parameters: dict[str, Any] = {"micro": "static"}
    if box.kernel:
        parameters |= {"box": "window", "eta": 2 * box.kernel.radius, "beta": box.kernel.beta}
    else:
        parameters |= {"box": "period"}
    parameters |= {
        "cells": list(box.shape),
        "spacing": box.spacing,
        "iterations": solution.iterations,
    }
    if solution.solid < 1 - 1e-12:
        parameters["solid_fraction"] = solution.solid
    limiting_factor = (
        start.limiting_factor if start.error > refined.error else refined.limiting_factor
    )
    bounds = _bounds(solution, refined.shape_error + start.error)
    return HomogenizedTensor(
        refined.values, refined.error + start.error, parameters, limiting_factor, bounds=bounds
    )


def _bounds(solution: GridSolution, uncovered: float) -> Array | None:
    """The bounds of a period, moved apart by the estimated error that they do not cover."""
    if solution.box.kernel or not solution.two_sided or not uncovered < 1:
        return None
    lower = solution.bounds.lower.tensor
    upper = solution.bounds.upper.tensor
    slack = uncovered * np.abs(upper).max() * np.eye(len(upper))
    return np.array([lower - slack, upper + slack])
