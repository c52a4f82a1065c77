"""Integer combinations of wave vectors that are short or zero, such as 2 k1 - k2 or k1 + k2 - k3.

No term of the formula has such a wave vector, but products of their harmonics do. A short one is a
beat with a long wavelength, and zero means that the terms are commensurate. Pairs are searched by
continued fractions, and triples with the multiples 1 and -1.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from fe_efa.support.arrays import Array

# A beat counts if it is this much longer than its terms: a widening average finds shorter ones by
# itself.
_LONGER = 2
_AT_A_JUMP = 0.5  # about the largest amplitude of the first harmonic of a jump
_ROUNDING = 1e-9


def find_relations(vectors: Array, decays: Array, tolerance: float) -> list[tuple[Array, bool]]:
    """Integer multiples (terms,) of the wave `vectors` (terms, points, d) with a short sum.

    Each array of multiples comes with whether its sum is zero. Only relations that may matter to
    the tolerance are given, the strongest first. The n-th harmonic of term i is taken to have the
    amplitude min(decays[i]^n, 0.5 / n).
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
    """Integer multiples of two or three of the rows whose sums could be short."""
    unit = np.eye(len(rows))
    tried = range(len(rows))
    for i, j in itertools.combinations(tried, 2):
        for p, q in _convergents(rows[i] @ rows[j] / (rows[j] @ rows[j] or 1.0)):
            yield q * unit[i] - p * unit[j]
    for i, j, k in itertools.combinations(tried, 3):
        for s, t in itertools.product((1, -1), repeat=2):
            yield unit[i] + s * unit[j] + t * unit[k]


def _convergents(ratio: float) -> Iterator[Sequence[int]]:
    """The first convergents (p, q) of the ratio's continued fraction, with p / q near the ratio."""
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
