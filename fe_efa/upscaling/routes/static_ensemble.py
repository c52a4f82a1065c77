"""The mean over realisations of a random medium, from static solves in a window of each."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fe_efa.analysis.local_medium import LocalMedium
from fe_efa.analysis.sampled.jumps import find_interfaces
from fe_efa.micro.static.solve import Bound, StaticProblem, StaticSolve, solve_static
from fe_efa.micro.static.static_box import Ball, StaticBox
from fe_efa.model.media.effective import Effective
from fe_efa.parallel.ranks import on_root
from fe_efa.support.arrays import Array
from fe_efa.upscaling.convergence import Level, Stop, converge
from fe_efa.upscaling.routes.random_media import (
    BETA,
    SMALLEST_RADIUS,
    SOLVE_SHARE,
    error_budget,
    kernel_radius,
    realisations_to_draw,
    standard_error,
)
from fe_efa.upscaling.static.boxes import even_count
from fe_efa.upscaling.static.grid_solution import GridSolution, StaticSolver
from fe_efa.upscaling.task import COST, SAFETY, HomogenizedTensor, Task

_WIDTH = 2.6  # of a box, in radii of its kernel
_CELLS = 3  # cells per correlation length, at first
_FINER = 1.5
_ITERATIONS = 20  # of conjugate gradients, assumed for the cost before any solve is made


_Grids = tuple[
    float, float, GridSolution
]  # a spacing, the next finer one, and the solution on that


def mean_of_realisations(
    task: Task, local: LocalMedium, solve: StaticSolve | None = None
) -> HomogenizedTensor:
    """The mean homogenized tensor of a random local medium. Collective.

    A dry run passes a stub as `solve`.
    """
    medium = replace(local.medium, voids=False)
    length = max(medium.correlation_lengths)
    jumps = on_root(task.pool.comm, lambda: bool(find_interfaces(medium, local.point, length)))
    solver = StaticSolver(
        medium,
        task.pool,
        solve or solve_static,
        task.tolerance,
        SOLVE_SHARE * task.settings.max_work,
        is_spectral=not jumps,
        cost_log=task.cost_log,
    )
    radius = kernel_radius(medium, task.tolerance)
    [point] = solver.inward(local.point[None], _WIDTH / 2 * radius)
    first = min(*medium.correlation_lengths, local.lengths[0]) / _CELLS
    spacing, grid_error = _choose_spacing(solver, point, SMALLEST_RADIUS * length / 2, first)
    while radius > SMALLEST_RADIUS * length:
        if solver.affordable(_window(point, radius, spacing), _ITERATIONS):
            break
        radius /= 1.2
    box = _window(point, radius, spacing)

    count = task.settings.samples or 1
    draws = _realisations(solver, box, realisations_to_draw(count))
    values = draws[:count].mean()
    scatter = standard_error(draws, count)
    # The longest waves stay unrelaxed, which biases a window by about its variance.
    bias = SAFETY * float(draws.std().relative_to(values)) ** 2
    error, limiting_factor = error_budget(float(scatter.relative_to(values)), bias, grid_error)
    parameters = {"micro": "static", "box": "window", "eta": 2 * radius, "beta": BETA}
    parameters |= {"cells": list(box.shape), "spacing": box.spacing, "samples": count}
    return HomogenizedTensor(values, error, parameters, limiting_factor, standard_error=scatter)


def _window(point: Array, radius: float, spacing: float) -> StaticBox:
    width = _WIDTH * radius
    shape = np.full(len(point), even_count(width / spacing))
    kernel = Ball(tuple(point.tolist()), radius, BETA)
    return StaticBox.of(point - width / 2, width * np.eye(len(point)), shape, False, kernel)


def _choose_spacing(
    solver: StaticSolver, point: Array, radius: float, spacing: float
) -> tuple[float, float]:
    """The coarsest spacing, from the given one on, that suffices in a small window; its error."""

    def next_level(levels: Sequence[Level[_Grids]]) -> Level[_Grids] | Stop:
        _, current, solution = levels[-1].result
        box = _window(point, radius, current / _FINER)
        has_estimate = math.isfinite(levels[-1].error)
        if has_estimate and not solver.affordable(box, _ITERATIONS * 2 ** len(point)):
            return Stop(COST)
        finer = solver.solve_on(box)
        error = SAFETY * float(solution.bounds.upper.distance(finer.bounds.upper))
        return Level((current, current / _FINER, finer), error)

    first = Level((spacing, spacing, solver.solve_on(_window(point, radius, spacing))))
    last = converge(first, next_level, solver.tolerance / 2)
    coarser, finer, _ = last.result
    if last.limiting_factor:
        return finer, last.error / _FINER
    return coarser, last.error


def _realisations(solver: StaticSolver, box: StaticBox, count: int) -> Effective:
    problem = StaticProblem(box, solver.sides(box)[0], solver.accuracy(box))
    keys = [solver.key(f"{problem} {k}", np.zeros(0)) for k in range(count)]

    def solve(realisation: int) -> Array:
        return solver.solve(replace(solver.medium, realisation=realisation), problem).packed()

    rows = solver.pool.map("static solves", solve, range(count), keys)
    bounds = [Bound.unpacked(row, solver.medium.dim) for row in rows]
    for key, bound in zip(keys, bounds):
        solver.cost_log[key] = solver.work(box, bound.iterations)
    return Effective.concatenate([bound.values[None] for bound in bounds])
