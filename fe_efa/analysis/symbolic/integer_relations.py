"""Whole multiples of waves whose sums are long or zero. No formula names them, yet they matter.

A fine one is a beat that must be averaged. A slow one, or zero, keeps its waves in step.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from fe_efa.support.arrays import Array

_LONGER = 2  # than its waves, from which on a widening average may not come upon a beat
_AT_A_JUMP = 0.5  # about the largest first harmonic there
_ROUNDING = 1e-9


def find_relations(vectors: Array, decays: Array, tolerance: float) -> list[tuple[Array, bool]]:
    """Multiples (waves,) of the wave `vectors` (waves, points, d), and whether their sum is zero.

    They are those that may matter to the tolerance, the strongest first. From one harmonic of a
    wave to the next the amplitude `decays` by some factor, but at least as 1 / n does.
    """
    rows = vectors.reshape(len(vectors), -1)
    sizes = np.linalg.norm(rows, axis=1)

    def strength(multiples: Array) -> float:
        orders = np.abs(multiples[multiples != 0])
        return 2 * math.prod(np.minimum(_AT_A_JUMP / orders, decays[multiples != 0] ** orders))

    found = []
    for multiples in _near_relations(rows):
        size = np.linalg.norm(multiples @ rows)
        if size < sizes[multiples != 0].min() / _LONGER and strength(multiples) > tolerance / 5:
            found.append((multiples, bool(size < _ROUNDING * (np.abs(multiples) @ sizes))))
    return sorted(found, key=lambda relation: -strength(relation[0]))


def _near_relations(rows: Array) -> Iterator[Array]:
    """Multiples of two or three of the rows whose sums could be small."""
    unit = np.eye(len(rows))
    tried = range(len(rows))
    for i, j in itertools.combinations(tried, 2):
        for p, q in _convergents(rows[i] @ rows[j] / (rows[j] @ rows[j] or 1.0)):
            yield q * unit[i] - p * unit[j]
    for i, j, k in itertools.combinations(tried, 3):
        for s, t in itertools.product((1, -1), repeat=2):
            yield unit[i] + s * unit[j] + t * unit[k]


def _convergents(ratio: float) -> Iterator[Sequence[int]]:
    """The first of the best fractions p / q for the ratio, from its continued fraction."""
    before = np.array([0, 1])
    now = np.array([1, 0])
    rest = ratio
    for _ in range(8):
        whole = round(rest)
        before, now = now, whole * now + before
        if now.all():
            yield now.tolist()
        if abs(rest - whole) < 1e-7 or np.abs(now).max() > 1e6:
            return
        rest = 1 / (rest - whole)
