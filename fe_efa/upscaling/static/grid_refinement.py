"""Refining a static box until its error is within a target."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import next_fast_len

from fe_efa.micro.static.static_box import StaticBox
from fe_efa.model.media.effective import Effective
from fe_efa.support.arrays import Array
from fe_efa.upscaling.convergence import Level, Stop, converge
from fe_efa.upscaling.static.bounds import TensorBounds
from fe_efa.upscaling.static.grid_solution import GridSolution, StaticSolver
from fe_efa.upscaling.task import COST, ROUNDING, SAFETY

_CORNER_ORDER = 4 / 3  # at which bounds close at a right-angled corner of high contrast
_SMOOTH_ORDER = 2
_SPECTRAL_STEP = 1.5
_EACH_MODULUS = 10  # even the least elastic modulus is held to this times the tolerance
_HOPELESS_ORDER = 0.7  # a lower order shows that phases touch at corners: refining hardly helps
_SMALL = 300_000  # cells up to which such a box is refined all the same
_TRIES_TO_CONNECT = 4  # levels on which a thin neck may still be missed
_SLOWEST_RATIO = 0.9  # the largest ratio of successive changes that is assumed
_FAR_FROM_CONVERGED = 0.03  # a change above this shows a large ratio, whatever was measured
_PLACING = 1e-10  # the error with which bisection places an interface
TOUCHING = "the bounds close slowly, as where phases touch at corners or nearly touch"


@dataclass(frozen=True)
class Refined:
    """The homogenized tensor of one box, as far as refinement has found it."""

    values: Effective
    error: float  # relative
    finest: GridSolution
    shape_error: float  # the part of the finest grid's error that its bounds do not cover
    limiting_factor: str = ""


def refine(solver: StaticSolver, first: GridSolution, target: float, point: Array) -> Refined:
    """Refine the grid of the `first` solution until the error is within the target. Collective.

    The point, around which the box lies, serves only for error messages.
    """
    if solver.is_spectral:
        return _refine_spectral(solver, first, target)
    if first.box.on_pixels and first.two_sided:
        solver.require_connected(first, point)
        return _close_bounds(solver, first, target)
    return _extrapolate(solver, first, target, point)


def _refine_spectral(solver: StaticSolver, first: GridSolution, target: float) -> Refined:
    """Errors fall faster than any power in a smooth medium, so the last change bounds the next."""

    def next_level(levels: Sequence[Level[GridSolution]]) -> Level[GridSolution] | Stop:
        coarser = levels[-1].result
        box = coarser.box.refined(_SPECTRAL_STEP, fast=True)
        if not solver.affordable(box, coarser.iterations):
            return Stop(COST)
        finer = solver.solve_on(box)
        change = _distance(solver, coarser.bounds.upper, finer.bounds.upper)
        return Level(finer, max(SAFETY * change, solver.accuracy(box)))

    last = converge(Level(first), next_level, target)
    finest = last.result
    return Refined(finest.bounds.upper, last.error, finest, last.error, last.limiting_factor)


def _distance(solver: StaticSolver, values: Effective, reference: Effective) -> float:
    """The relative distance of two tensors, which for a stiffness counts each modulus.

    In the plain norm, a large bulk modulus would hide any error in shear.
    """
    distance = float(values.distance(reference))
    if not solver.medium.equation.is_vector:
        return distance
    root = np.linalg.inv(np.linalg.cholesky(reference.tensor))
    of_moduli = np.abs(np.linalg.eigvalsh(root @ (values - reference).tensor @ root.T)).max()
    return max(distance, float(of_moduli) / _EACH_MODULUS)


def _close_bounds(solver: StaticSolver, first: GridSolution, target: float) -> Refined:
    """Pixels keep their shape, so the bounds hold. Go straight to a grid that closes them."""

    def parts_of(solution: GridSolution) -> int:
        """The number of parts into which each cell of the first grid is cut along an edge."""
        return max(solution.box.shape) // max(first.box.shape)

    def next_level(levels: Sequence[Level[GridSolution]]) -> Level[GridSolution] | Stop:
        last = levels[-1]
        if last.limiting_factor:
            return Stop()
        parts = parts_of(last.result)
        order = _CORNER_ORDER
        if len(levels) > 1:
            gain = levels[-2].error / max(last.error, ROUNDING)
            step = parts / parts_of(levels[-2].result)
            order = float(np.clip(math.log(gain) / math.log(step), 0.1, _SMOOTH_ORDER))
        is_hopeless = order < _HOPELESS_ORDER
        growth = min(last.error / target, 1e6) ** (1 / order)
        wanted = next_fast_len(math.ceil(min(parts * growth, 1e4)))
        finer = _most_parts(solver, first.box, wanted, last.result.iterations, is_hopeless)
        reason = ""
        if finer < wanted:
            reason = TOUCHING if is_hopeless else COST
        if finer <= parts or (finer < wanted and finer < 1.5 * parts):
            return Stop(reason)
        # A long way is gone in two steps, the first of which measures the true order.
        if finer > 8 * parts:
            finer = 4 * parts
            reason = ""
        solution = solver.solve_on(first.box.refined(finer))
        return Level(solution, solution.bounds.error, reason)

    last = converge(Level(first, first.bounds.error), next_level, target)
    error = max(last.error, ROUNDING)
    return Refined(last.result.bounds.middle, error, last.result, 0.0, last.limiting_factor)


def _most_parts(
    solver: StaticSolver, box: StaticBox, wanted: int, iterations: int, small: bool
) -> int:
    """The most parts of a cell, up to those wanted, that are affordable and suit the FFT."""
    for parts in range(wanted, 1, -1):
        if next_fast_len(parts) == parts:
            finer = box.refined(parts)
            if solver.affordable(finer, iterations) and not (small and finer.cell_count > _SMALL):
                return parts
    return 1


def _extrapolate(solver: StaticSolver, first: GridSolution, target: float, point: Array) -> Refined:
    """Richardson extrapolation. A fitted mesh changes shape, so three grids must agree."""

    def judged(solutions: list[GridSolution]) -> Level[list[GridSolution]]:
        return Level(solutions, _judge(solver, solutions).error)

    def next_level(levels: Sequence[Level[list[GridSolution]]]) -> Level[list[GridSolution]] | Stop:
        solutions = levels[-1].result
        last = solutions[-1]
        if _is_hopeless(solutions) and last.box.cell_count * 2 ** len(last.box.shape) > _SMALL:
            return Stop(TOUCHING)
        # Half a step will do if little is missing, and is better than none.
        factors = [2.0, 1.5] if levels[-1].error > 2 * target else [1.5]
        if last.box.on_pixels:
            factors = [2.0]
        boxes = [last.box.refined(factor) for factor in factors]
        box = next((box for box in boxes if solver.affordable(box, last.iterations)), None)
        if box is None:
            return Stop(COST)
        finer = solver.solve_on(box)
        if finer.connects:
            return judged([*solutions, finer])
        # The coarser meshes have bridged a thin crack, so start again.
        return judged([_connected(solver, finer, point)])

    last = converge(judged([_connected(solver, first, point)]), next_level, target)
    return replace(_judge(solver, last.result), limiting_factor=last.limiting_factor)


def _connected(solver: StaticSolver, solution: GridSolution, point: Array) -> GridSolution:
    """The given solution or, if its solid does not connect, the first finer one where it does."""
    for _ in range(_TRIES_TO_CONNECT):
        finer = solution.box.refined(2)
        if solution.connects or not solver.affordable(finer, 0):
            break
        solution = solver.solve_on(finer)
    solver.require_connected(solution, point)
    return solution


def _judge(solver: StaticSolver, solutions: list[GridSolution]) -> Refined:
    """The extrapolated tensor. Its error is the gap of the bounds plus the change between grids."""
    last = solutions[-1]
    if len(solutions) == 2 and last.box.on_pixels:  # pixels keep their shape: first order is safe
        error = (
            SAFETY * _distance(solver, solutions[0].bounds.middle, last.bounds.middle) + _PLACING
        )
        return Refined(last.bounds.middle, error, last, error)
    if len(solutions) < 3:
        return Refined(last.bounds.middle, math.inf, last, math.inf)
    limit = _richardson(solutions[-2], last)
    values = limit.middle
    change = _distance(solver, _richardson(solutions[-3], solutions[-2]).middle, values)
    correction = _distance(solver, last.bounds.middle, values)
    # Both terms overstate a regular error, but a fitted mesh cuts corners erratically.
    shape_error = max(change, correction, _PLACING)
    if not last.two_sided:
        shape_error = max(shape_error, _tail(solutions) - correction)
    return Refined(values, limit.error + shape_error, last, correction + shape_error)


def _richardson(coarse: GridSolution, fine: GridSolution) -> TensorBounds:
    """Both bounds without their error of second order, but never below half of what they were."""
    weight = 1 / ((coarse.box.spacing / fine.box.spacing) ** _SMOOTH_ORDER - 1)

    def extrapolated(before: Effective, after: Effective) -> Effective:
        values = after + (after - before) * weight
        return values[None].clipped(np.linalg.eigvalsh(after.tensor)[0] / 2, np.inf)[0]

    return TensorBounds(
        extrapolated(coarse.bounds.lower, fine.bounds.lower),
        extrapolated(coarse.bounds.upper, fine.bounds.upper),
    )


def _tail(solutions: list[GridSolution]) -> float:
    """The sum of all changes still to come, if they go on falling as the last two did.

    Without a lower bound, only this shows the slow convergence at edges and corners.
    """
    first, second, third = (solution.bounds.upper for solution in solutions[-3:])
    coarse, middle, fine = (solution.box.spacing for solution in solutions[-3:])
    # Both changes as if the spacing had been halved.
    earlier = float(first.distance(second)) / math.log2(coarse / middle)
    later = float(second.distance(third)) / math.log2(middle / fine)
    halvings = math.log2(coarse / fine) / 2
    ratio = min((later / max(earlier, ROUNDING)) ** (1 / halvings), _SLOWEST_RATIO)
    if later > _FAR_FROM_CONVERGED:
        ratio = max(ratio, 0.7)
    return later * ratio / (1 - ratio)


def _is_hopeless(solutions: list[GridSolution]) -> bool:
    if len(solutions) < 3 or not solutions[-1].two_sided:
        return False
    coarse, _, fine = solutions[-3:]
    refinement = coarse.box.spacing / fine.box.spacing
    return coarse.bounds.error < fine.bounds.error * refinement**_HOPELESS_ORDER
