"""Adaptive quadrature along straight lines, which finds jumps and features however thin.

A switching function guides it: a number at each point that jumps wherever the medium might jump or
peak.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from fe_efa.support.arrays import Array

SwitchingFunction = Callable[
    [Array], Array
]  # a switching function: from points (d, n) to values (n,)

_JUMP = 1e-3  # a smaller second difference of the switching function shows that a piece has no jump
_MOST_HALVED = 2**21  # pieces in all; more would come from noise rather than from features


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """The nodes and weights of the Gauss-Legendre rule with `count` points on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@dataclass(frozen=True)
class LineRule:
    """Quadrature points on some segments, in order along each. A segment's weights sum to 1."""

    points: Array  # (d, n)
    segment: Array
    place: Array  # of each point within its segment, from 0 to 1
    weights: Array

    def means(self, values: Array) -> Array:
        """The mean over each segment of a function with these values at the points."""
        return np.bincount(self.segment, self.weights * values)


def line_rule(
    switching: SwitchingFunction,
    starts: Array,
    steps: Array,
    depth: int,
    parts: int = 1,
    points: int = 3,
) -> LineRule:
    """A composite Gauss rule on the segments from `starts` (d, n) to `starts + steps`.

    Each segment is cut into `parts` equal pieces. A piece in or next to which the switching
    function jumps is halved, up to `depth` times, so that the pieces shrink towards every jump and
    peak from both sides. Each piece then gets `points` Gauss points.
    """
    steps = np.broadcast_to(steps, starts.shape)

    def at(segment: Array, place: Array) -> Array:
        return starts[:, segment] + steps[:, segment] * place

    width = 1 / parts
    segment = np.repeat(np.arange(starts.shape[1]), parts)
    left = np.tile(np.arange(parts) * width, starts.shape[1])
    before = switching(at(segment, left))
    after = switching(at(segment, left + width))
    pieces = []
    halved = 0
    for _ in range(depth):
        if not len(segment) or halved > _MOST_HALVED:
            break
        places = left + width * np.array([[0.5], [-0.25], [1.25]])
        middle, behind, ahead = switching(at(np.tile(segment, 3), places.ravel())).reshape(3, -1)
        beyond = behind + ahead
        jumps = np.maximum(np.abs(before + after - 2 * middle), np.abs(beyond - 2 * middle)) > _JUMP
        pieces.append((segment[~jumps], left[~jumps], np.full(np.count_nonzero(~jumps), width)))
        halved += int(jumps.sum())
        width /= 2
        segment = np.tile(segment[jumps], 2)
        left = np.concatenate([left[jumps], left[jumps] + width])
        before = np.concatenate([before[jumps], middle[jumps]])
        after = np.concatenate([middle[jumps], after[jumps]])
    pieces.append((segment, left, np.full(len(segment), width)))

    segment, left, widths = map(np.concatenate, zip(*pieces))
    order = np.lexsort((left, segment))
    nodes, weights = gauss(points)
    segment = np.repeat(segment[order], points)
    place = (left[order, None] + widths[order, None] * nodes).ravel()
    return LineRule(at(segment, place), segment, place, np.outer(widths[order], weights).ravel())
