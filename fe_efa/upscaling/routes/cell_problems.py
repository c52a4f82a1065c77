"""Classical cell problems on one period, refined until their result converges."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fe_efa.analysis.local_medium import LocalMedium
from fe_efa.analysis.sampled.scales import Scales
from fe_efa.errors import InputError
from fe_efa.micro.cell_problem.frozen import cell_at, repeats
from fe_efa.micro.cell_problem.solve import homogenize_cell
from fe_efa.micro.parameters import MicroGrid
from fe_efa.model.media.effective import Effective
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.support.arrays import Array
from fe_efa.upscaling.calibration.grids import pixel_grid
from fe_efa.upscaling.convergence import Level, Stop, converge
from fe_efa.upscaling.local_problem import LocalProblem
from fe_efa.upscaling.solves import PointSolver
from fe_efa.upscaling.task import ROUNDING, SEPARATION, SHARE, HomogenizedTensor, Task

Cell = tuple[MicroGrid, tuple[int, ...]]  # a grid, and the number of its cells that make a period

_MOST_UNKNOWNS = {1: 200_000, 2: 170_000, 3: 40_000}  # of a problem solved by LU, by dimension
_MOST_ITERATIVE = 300_000  # unknowns of a symmetric problem in 3D, which multigrid solves
_DEGREES = {1: 7, 2: 7, 3: 4}  # of the elements for smooth media, by dimension
_SOLVER_ERROR = 1e-10  # smaller changes come from the linear solver, and not from the grid
_REFERENCE_ERROR = 1e-12
_SLOW_SHARE = 1 / 30  # of the tolerance: all that is asked where convergence is slow
_FREEZING_PERIODS = 4  # periods from its point within which the frozen medium is sampled


@dataclass(frozen=True)
class _CellSolution:
    """The effective values from the cell problem on one grid."""

    cell: Cell
    values: Effective
    freezing: float  # the relative error of holding the slow variable fixed


def limit_by_cell_problems(problem: LocalProblem) -> HomogenizedTensor:
    """The homogenized tensor from cell problems on a tile or on the known period. Collective."""
    task = problem.task
    local = problem.local
    medium = local.medium
    if medium.stationary and medium.pixelated:
        cells = _pixel_cells(medium)
    elif problem.period is not None:
        length = min(problem.scales.length, local.lengths[0])
        cells = _formula_cells(problem.period, replace(problem.scales, length=length))
    else:
        raise InputError(
            f"the method 'homogenized' needs {medium.name}.period and epsilon, or tiled data: "
            "only layers, and A = a(x) D in non-divergence form, have a closed form. 'efa' needs "
            "no period"
        )
    solver = PointSolver(replace(medium, voids=False), task.pool, cost_log=task.cost_log)
    return _refined_limit(task, solver, cells, local.point)


def reference_target(task: Task, converges_slowly: bool) -> float:
    """The relative error at which the method "homogenized" stops refining.

    A result that feeds no fit may serve as a reference value, so it is computed as closely as is
    cheap. Where convergence is slow, it need only be well within the tolerance.
    """
    target = SHARE * task.tolerance if task.fitted else _REFERENCE_ERROR
    return max(target, _SLOW_SHARE * task.tolerance) if converges_slowly else target


def known_period(task: Task, local: LocalMedium) -> Array | None:
    """The period along each of the medium's axes, or None if it is not known. Not collective.

    The user gives the period, and a wrong one raises. For one of several scales that were taken
    apart, it comes from the wave vectors of the formula.
    """
    medium = local.medium
    if task.nested:
        lattice = local.lattice
        if lattice is None or lattice.size != len(medium.axes) ** 2:
            return None
        sides = np.abs(lattice).sum(axis=0)
        return sides if repeats(medium, sides, local.along) else None
    if medium.medium.period is None or medium.stationary:
        return None
    given = np.ravel(np.asarray(medium.medium.period))
    if len(given) not in (1, medium.dim):
        raise InputError(f"{medium.name}.period must be one number or {medium.dim} of them")
    period = np.broadcast_to(given, medium.dim)[list(medium.axes)] * (medium.epsilon or 0.0)
    if not repeats(medium, period, local.along):
        raise InputError(
            f"{medium.name} does not repeat with the period {medium.medium.period}: "
            "neighbouring cells differ too much. Correct it, or use the method 'efa'"
        )
    return period


def _formula_cells(period: Array, scales: Scales) -> Iterator[Cell]:
    """Ever finer grids on the period of a formula that has these scales."""
    lengths = np.maximum(np.round(period / scales.length), 1)
    for level in itertools.count():
        if scales.discontinuous:
            # Multiples of eight, since jumps often lie at halves and quarters.
            cells = lengths * 8 * 2**level
            grid = MicroGrid(tuple(period / cells), 1, integrate=True)
        else:
            cells = lengths * round(2 * 1.4**level)
            grid = MicroGrid(tuple(period / cells), _DEGREES[len(period)])
        yield grid, tuple(map(int, cells))


def _pixel_cells(medium: PlacedMedium) -> Iterator[Cell]:
    """Ever finer grids on a tile, from blocks of two pixels if such blocks fit into the tile."""
    for level in itertools.count(-1):
        grid = pixel_grid(medium, medium.smallest_pixel / 2**level)
        if grid.tile is None:
            raise InputError("the method 'homogenized' needs all tiled fields on one grid")
        if level >= 0 or (grid.integrate and min(grid.tile) > 2):
            yield grid, grid.tile


def _refined_limit(
    task: Task, solver: PointSolver, sequence: Iterator[Cell], point: Array
) -> HomogenizedTensor:
    """The homogenized tensor at the point, on the first grid that is within the target error.

    Elements of degree 1 converge slowly, and need only be well within the tolerance.
    """
    most = _most_unknowns(solver.medium)
    cells = itertools.takewhile(lambda cell: _unknowns(cell) <= most, sequence)
    chosen = next(cells, None)
    if chosen is None:
        raise InputError(
            f"the cell problem would have more than {most} unknowns: use the method 'efa'"
        )
    grid, _ = chosen
    target = max(reference_target(task, converges_slowly=grid.degree == 1), _SOLVER_ERROR)

    def next_level(levels: Sequence[Level[_CellSolution]]) -> Level[_CellSolution] | Stop:
        last = levels[-1]
        freezing_dominates = len(levels) > 1 and last.error <= last.result.freezing / 100
        cell = None if freezing_dominates else next(cells, None)
        if cell is None:
            return Stop()
        finer = _solve(solver, cell, point)
        change = last.result.values.distance(finer.values)
        return Level(finer, float(np.clip(change, ROUNDING, 1.0)))

    last = converge(Level(_solve(solver, chosen, point), 1.0), next_level, target)
    finest = last.result
    reason = "the cell problem has reached its largest size"
    if finest.freezing > last.error:
        reason = SEPARATION
    parameters = {"cell_problem": True, "degree": grid.degree, "cells": list(finest.cell[1])}
    return HomogenizedTensor(finest.values, last.error + finest.freezing, parameters, reason)


def _most_unknowns(medium: PlacedMedium) -> int:
    dim = len(medium.axes)
    if dim == 3 and medium.equation.is_symmetric(scalar=False):
        return _MOST_ITERATIVE
    return _MOST_UNKNOWNS[dim]


def _unknowns(cell: Cell) -> int:
    grid, counts = cell
    return math.prod(n * grid.degree for n in counts)


def _solve(solver: PointSolver, cell: Cell, point: Array) -> _CellSolution:
    grid, counts = cell

    def solve(x: Array) -> Array:
        values, freezing = homogenize_cell(solver.medium, cell_at(grid, counts, x), x)
        return np.append(values.packed(), freezing)

    radius = _FREEZING_PERIODS * float(np.multiply(grid.size, counts).max())
    [row] = solver.at_each("cell problems", cell, solve, point[None], radius)
    return _CellSolution(cell, Effective.unpacked(row[:-1]), float(row[-1]))
