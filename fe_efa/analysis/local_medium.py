"""The fine structure at one point: its wavelengths, and its lattice or its layers if it has any."""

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

_PARALLEL = 1e-7  # the sine of an angle between wave vectors that is rounding
_DENOMINATOR = 64  # the most periods of the longest wave in one of the lattice
_TEST_POINTS = 2048
_MISMATCH = 1e-6  # the mean change of the shade under a shift that is rounding


@dataclass(frozen=True)
class LocalMedium:
    """A medium to solve micro problems in, around a point (d,)."""

    medium: PlacedMedium
    point: Array
    lengths: tuple[float, ...]  # the wavelengths of its fine structure, rising
    # Its wave vectors (waves, axes), if it was read from a formula. It then has no slow variation.
    vectors: Array | None = None
    families: Array | None = None  # (waves,): those of different numbers do not keep in step

    @property
    def along(self) -> Array:
        """The point, along the medium's axes."""
        return self.point[list(self.medium.axes)]

    @property
    def spread(self) -> float:
        """The longest wavelength over the shortest."""
        return self.lengths[-1] / self.lengths[0]

    @property
    def edges(self) -> Array:
        """Those (r, axes) of the least box that holds all of the structure: a period if known."""
        if self.lattice is not None:
            return self.lattice
        if self.vectors is None or len(self.directions) == 1:
            return self.lengths[-1] * self.directions
        # A wave is averaged away if the box is long enough along any one axis.
        rates = np.abs(self.vectors)
        sides = np.full(rates.shape[1], self.lengths[0])
        np.maximum.at(sides, rates.argmax(axis=1), 1 / rates.max(axis=1))
        return np.diag(sides)

    def in_space(self, rows: Array) -> Array:
        """Vectors (r, d), from the same in rows along the medium's axes."""
        return rows @ np.eye(self.medium.dim)[list(self.medium.axes)]

    def scales(self, tolerance: float) -> Scales:
        """Those that a micro problem must heed for the tolerance."""
        directions = self.in_space(self.edges)
        return find_scales(self.medium, self.point[None], self.lengths, tolerance, directions)

    @cached_property
    def directions(self) -> Array:
        """Orthonormal rows along the medium's axes: the normal if it is layered, and else all."""
        axes = np.eye(len(self.medium.axes))
        if len(axes) == 1 or self.vectors is None or len(self._independent) > 1:
            return axes
        turned = np.linalg.svd(self._independent)[2]
        if all(self._repeats(0.37 * self.lengths[0] * tangent) for tangent in turned[1:]):
            return turned[:1]
        return axes

    @cached_property
    def lattice(self) -> Array | None:
        """Short periods, one row for each of the `directions`; None if none are known."""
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
        """The most that any wave goes through along each of the edges, and at least one."""
        if self.vectors is None or self.medium.correlation_lengths:
            return np.maximum(np.linalg.norm(edges, axis=1) / self.lengths[0], 1.0)
        return np.maximum(np.abs(edges @ self.vectors.T).max(axis=1), 1.0)

    @cached_property
    def _independent(self) -> Array:
        """The vectors of the longest waves that span all others."""
        assert self.vectors is not None
        chosen: list[Array] = []
        for vector in sorted(self.vectors, key=lambda v: float(f"{np.linalg.norm(v):.6g}")):
            units = [v / np.linalg.norm(v) for v in (*chosen, vector)]
            if np.linalg.matrix_rank(units, _PARALLEL) > len(chosen):
                chosen.append(vector)
        return np.array(chosen)

    def _repeats(self, shift: Array) -> bool:
        """The values have the last word on what was read."""
        x = Cloud.cube(range(len(shift)), _TEST_POINTS, 2.3, self.lengths[-1]).points(self.along)
        change = np.abs(
            material_indicator(self.medium, x + shift[:, None]) - material_indicator(self.medium, x)
        )
        return bool(np.minimum(change, 1.0).mean() < _MISMATCH)


def _common_denominator(numbers: Array) -> int:
    """That of the numbers, or zero if they have no small one."""
    fractions = [Fraction(number).limit_denominator(_DENOMINATOR) for number in numbers]
    common = math.lcm(*(fraction.denominator for fraction in fractions))
    exact = np.allclose(numbers, np.array(fractions, dtype=float), _PARALLEL / 10, _PARALLEL)
    return common if exact and common <= _DENOMINATOR else 0


def _shortened(periods: Array) -> Array:
    """Rows that span the same lattice, and from none of which another can be taken with gain."""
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
