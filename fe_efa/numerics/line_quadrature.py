"""Quadrature along straight lines that finds jumps and thin features, however thin they are.

It is led by marks: a number at each point that jumps wherever the medium might jump or peak.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from fe_efa.support.arrays import Array

Marks = Callable[[Array], Array]  # at points (d, n)

_BEND = 1e-3  # a second difference of the marks, below which nothing lies within a piece
_MOST_HALVED = 2**21  # pieces in all; more would be noise rather than features


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """The Gauss-Legendre rule on [0, 1] with that count of points."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@dataclass(frozen=True)
class LineRule:
    """Points on some segments, in order along each. The weights of a segment add up to one."""

    points: Array  # (d, n)
    segment: Array
    place: Array  # within the segment, from 0 to 1
    weights: Array

    def means(self, values: Array) -> Array:
        """Those over each segment of the values at the points."""
        return np.bincount(self.segment, self.weights * values)


def line_rule(
    marks: Marks, starts: Array, steps: Array, depth: int, parts: int = 1, points: int = 3
) -> LineRule:
    """Gauss's rule of some `points` on the segments from the `starts` (d, n) along the `steps`.

    Each is cut into equal `parts`. Those in or next to which the marks jump are halved `depth`
    times, so that the pieces shrink towards every jump and peak from both sides.
    """
    steps = np.broadcast_to(steps, starts.shape)

    def at(segment: Array, place: Array) -> Array:
        return starts[:, segment] + steps[:, segment] * place

    width = 1 / parts
    segment = np.repeat(np.arange(starts.shape[1]), parts)
    left = np.tile(np.arange(parts) * width, starts.shape[1])
    before = marks(at(segment, left))
    after = marks(at(segment, left + width))
    pieces = []
    halved = 0
    for _ in range(depth):
        if not len(segment) or halved > _MOST_HALVED:
            break
        places = left + width * np.array([[0.5], [-0.25], [1.25]])
        middle, behind, ahead = marks(at(np.tile(segment, 3), places.ravel())).reshape(3, -1)
        beyond = behind + ahead
        bent = np.maximum(np.abs(before + after - 2 * middle), np.abs(beyond - 2 * middle)) > _BEND
        pieces.append((segment[~bent], left[~bent], np.full(np.count_nonzero(~bent), width)))
        halved += int(bent.sum())
        width /= 2
        segment = np.tile(segment[bent], 2)
        left = np.concatenate([left[bent], left[bent] + width])
        before = np.concatenate([before[bent], middle[bent]])
        after = np.concatenate([middle[bent], after[bent]])
    pieces.append((segment, left, np.full(len(segment), width)))

    segment, left, widths = map(np.concatenate, zip(*pieces))
    order = np.lexsort((left, segment))
    nodes, weights = gauss(points)
    segment = np.repeat(segment[order], points)
    place = (left[order, None] + widths[order, None] * nodes).ravel()
    return LineRule(at(segment, place), segment, place, np.outer(widths[order], weights).ravel())
