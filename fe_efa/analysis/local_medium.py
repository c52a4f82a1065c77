"""The fine structure at one point: its wavelengths, and its lattice or its layers if it has any.

For example, 3 + sin(2 pi (x + y) / eps) + cos(2 pi (x + 2 y) / eps) has the wave vectors (1, 1) /
eps and (1, 2) / eps, in cycles per length. A period t has an integer k·t for every wave vector k,
so the lattice is spanned by (eps, 0) and (0, eps). With the first term alone, the medium would be
layered with the normal (1, 1).

In array shapes, "axes" counts the axes along which the medium varies, and d all axes of space.
"""

import itertools
import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from fe_efa.analysis.sampled.clouds import Cloud
from fe_efa.analysis.sampled.jumps import material_indicator
from fe_efa.analysis.sampled.scales import Scales, find_scales
from fe_efa.model.media.placed import PlacedMedium
from fe_efa.support.arrays import Array

_PARALLEL = 1e-7  # wave vectors are parallel if the sine of their angle is below this
_DENOMINATOR = 64  # the most wavelengths of the longest periodic term in one lattice period
_TEST_POINTS = 2048
_MISMATCH = 1e-6  # a shift that changes the material indicator by less, on average, is a period


@dataclass(frozen=True)
class LocalMedium:
    """The medium that micro problems see around a point (d,)."""

    medium: PlacedMedium
    point: Array
    lengths: tuple[float, ...]  # the wavelengths of the fine structure, in ascending order
    # The wave vectors (terms, axes) of a formula's periodic terms, or None for a sampled medium. If
    # they are known, `medium` has no slow variation left.
    vectors: Array | None = None
    groups: Array | None = None  # (terms,): the number of each term's commensurate group

    @property
    def along(self) -> Array:
        """The point's coordinates along the axes on which the medium varies."""
        return self.point[list(self.medium.axes)]

    @property
    def spread(self) -> float:
        """The longest wavelength over the shortest."""
        return self.lengths[-1] / self.lengths[0]

    @property
    def edges(self) -> Array:
        """The edges (r, axes) of the smallest representative box: one period, if that is known."""
        if self.lattice is not None:
            return self.lattice
        if self.vectors is None or len(self.directions) == 1:
            return self.lengths[-1] * self.directions
        # A periodic term averages to zero if the box is long enough along any one axis.
        rates = np.abs(self.vectors)
        sides = np.full(rates.shape[1], self.lengths[0])
        np.maximum.at(sides, rates.argmax(axis=1), 1 / rates.max(axis=1))
        return np.diag(sides)

    def in_space(self, rows: Array) -> Array:
        """Vectors (r, axes) as vectors (r, d), with zeros along the other axes of space."""
        return rows @ np.eye(self.medium.dim)[list(self.medium.axes)]

    def scales(self, tolerance: float) -> Scales:
        """The length scales that a micro problem must resolve to meet the tolerance."""
        directions = self.in_space(self.edges)
        return find_scales(self.medium, self.point[None], self.lengths, tolerance, directions)

    @cached_property
    def directions(self) -> Array:
        """Orthonormal rows (r, axes) along which the medium varies: for layers, the normal."""
        axes = np.eye(len(self.medium.axes))
        if len(axes) == 1 or self.vectors is None or len(self._independent) > 1:
            return axes
        turned = np.linalg.svd(self._independent)[2]
        if all(self._repeats(0.37 * self.lengths[0] * tangent) for tangent in turned[1:]):
            return turned[:1]
        return axes

    @cached_property
    def lattice(self) -> Array | None:
        """A reduced basis (r, axes) of the periods, with r `directions`; None if unknown."""
        if self.vectors is None or self.medium.correlation_lengths:
            return None
        basis = self._independent
        if len(basis) != len(self.directions):
            return None
        counts = [_common_denominator(c) for c in (self.vectors @ np.linalg.pinv(basis)).T]
        if not all(counts):
            return None
        periods = _shortened(np.linalg.pinv(basis).T * np.array(counts)[:, None])
        return periods if all(map(self._repeats, periods)) else None

    def cycles(self, edges: Array) -> Array:
        """For each of the edges (r, axes), the most cycles of any term along it; at least 1."""
        if self.vectors is None or self.medium.correlation_lengths:
            return np.maximum(np.linalg.norm(edges, axis=1) / self.lengths[0], 1.0)
        return np.maximum(np.abs(edges @ self.vectors.T).max(axis=1), 1.0)

    @cached_property
    def _independent(self) -> Array:
        """A basis of the span of the wave vectors, taken from the longest wavelengths."""
        assert self.vectors is not None
        chosen: list[Array] = []
        for vector in sorted(self.vectors, key=lambda v: float(f"{np.linalg.norm(v):.6g}")):
            units = [v / np.linalg.norm(v) for v in (*chosen, vector)]
            if np.linalg.matrix_rank(units, _PARALLEL) > len(chosen):
                chosen.append(vector)
        return np.array(chosen)

    def _repeats(self, shift: Array) -> bool:
        """Whether samples confirm that the shift leaves the medium unchanged."""
        x = Cloud.cube(range(len(shift)), _TEST_POINTS, 2.3, self.lengths[-1]).points(self.along)
        change = np.abs(
            material_indicator(self.medium, x + shift[:, None]) - material_indicator(self.medium, x)
        )
        return bool(np.minimum(change, 1.0).mean() < _MISMATCH)


def _common_denominator(numbers: Array) -> int:
    """The least common denominator of the numbers, or zero if they have no small one."""
    fractions = [Fraction(number).limit_denominator(_DENOMINATOR) for number in numbers]
    common = math.lcm(*(fraction.denominator for fraction in fractions))
    exact = np.allclose(numbers, np.array(fractions, dtype=float), _PARALLEL / 10, _PARALLEL)
    return common if exact and common <= _DENOMINATOR else 0


def _shortened(periods: Array) -> Array:
    """A basis of the same lattice as the rows `periods`, by Gauss's pairwise reduction."""
    rows = periods.copy()
    changed = True
    while changed:
        changed = False
        for i, j in itertools.permutations(range(len(rows)), 2):
            overlap = rows[i] @ rows[j] / (rows[j] @ rows[j])
            if abs(overlap) > 0.501:
                rows[i] -= round(overlap) * rows[j]
                changed = True
    return rows
