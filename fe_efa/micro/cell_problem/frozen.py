"""One period of a locally periodic medium A(x, x / eps), with the slow variable x frozen."""

import itertools
from functools import reduce

import numpy as np

from fe_efa.micro.box import MicroBox
from fe_efa.micro.parameters import MicroGrid
from fe_efa.model.media.effective import Effective
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.support.arrays import Array, open_grid, scattered

APERIODIC = 0.005  # a relative mismatch between periods above this is no slow variation
_TEST_POINTS = 4096
_ROUNDING = 1e-13  # a relative mismatch below this is no variation at all

# Interpolation weights along an axis: [m] holds those of the points m periods away.
Weights = dict[int, Array]


def cell_at(grid: MicroGrid, cells: tuple[int, ...], point: Array) -> MicroBox:
    """The period that contains a point, as a box of `cells` cells of the grid.

    The point is given along the grid's axes.
    """
    origin = np.array(grid.origin or [0.0] * len(cells))
    period = np.multiply(grid.size, cells)
    return MicroBox(grid, tuple(origin + period * np.floor((point - origin) / period)), cells)


def frozen_medium(medium: PlacedMedium, cell: MicroBox, point: Array) -> tuple[Effective, float]:
    """The medium at the cell's quadrature points with x frozen at the point, and its error.

    Points a whole period apart differ in the slow variable alone, so interpolating between six of
    them along each axis moves the slow variable to the point and keeps the fast one. The error is
    the relative difference from interpolating between four.
    """
    rules = cell.quadrature_points(medium.equation)

    def shifted(periods: tuple[int, ...]) -> Effective:
        x = open_grid([rule.nodes + m * rule.period for rule, m in zip(rules, periods)])
        return Effective.from_samples(cell.sample(medium, x), cell.shape)

    here = shifted((0,) * len(rules))
    if cell.grid.tile:
        return here, 0.0
    steps = np.eye(len(rules), dtype=int)
    varies = [_mismatch(shifted(tuple(step)) - here, here) > _ROUNDING for step in steps]
    if not any(varies):
        return here, 0.0

    def weights(count: int) -> list[Weights]:
        found: list[Weights] = [{0: np.ones(1)} for _ in rules]
        for k in np.flatnonzero(varies):
            found[k] = _lagrange((point[k] - rules[k].nodes) / rules[k].period, count)
        return found

    by_six = weights(6)
    by_four = weights(4)
    fine = coarse = here * 0.0
    for periods in itertools.product(*by_six):
        values = shifted(periods)
        fine += values * _product(by_six, periods)
        coarse += values * _product(by_four, periods)
    error = _mismatch(fine - coarse, here)
    if error >= APERIODIC:
        return here, error
    return fine, error


def repeats(medium: PlacedMedium, period: Array, point: Array) -> bool:
    """Whether the medium has the given period along each of its axes, near the point.

    The test takes fourth differences over whole periods, which remove any slow variation.
    """
    x = point + (scattered(_TEST_POINTS, len(point)) - 0.5) * period

    def shifted(step: Array) -> Effective:
        samples = medium.sample(medium.embed(list((x + step).T))).softened()
        return Effective.from_samples(samples, (len(x),))

    here = shifted(0 * period)
    for step in np.diag(period):
        near, far = (shifted(n * step) + shifted(-n * step) for n in (1, 2))
        if _mismatch((here * 6 - near * 4 + far) * (1 / 16), here) > APERIODIC:
            return False
    return True


def _mismatch(change: Effective, values: Effective) -> float:
    """The mean size of a change, relative to the values."""
    tensor = np.abs(change.tensor).mean() / np.abs(values.tensor).mean()
    return float(max(tensor, np.abs(change.density / values.density).mean()))


def _product(weights: list[Weights], periods: tuple[int, ...]) -> Array:
    factors = [along.get(m, np.zeros(1)) for along, m in zip(weights, periods)]
    return reduce(np.multiply, open_grid(factors))


def _lagrange(t: Array, count: int) -> Weights:
    """The weights of Lagrange interpolation at each t in (-1, 1), by integer node.

    Each t uses the `count` integers around it.
    """
    first = np.floor(t) + 1 - count // 2
    weights = {m: np.zeros(len(t)) for m in range(-count // 2, count // 2 + 1)}
    for k in range(count):
        basis = np.prod([(t - first - j) / (k - j) for j in range(count) if j != k], axis=0)
        for m, weight in weights.items():
            weight += basis * (first + k == m)
    return weights
