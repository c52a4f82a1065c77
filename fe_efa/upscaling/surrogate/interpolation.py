"""An effective medium between the points at which it is known, and how far to trust it there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from fe_efa.model.media.effective import Effective
from fe_efa.numerics.resampling import linear_between
from fe_efa.support.arrays import Array, distinct_rows
from fe_efa.upscaling.surrogate.patches import ALONE, SMALLEST, Interpolation

_BEYOND = 0.01  # of the extent of the points, by which their values reach further
_CANDIDATES = {1: 4, 2: 24, 3: 96}  # nearest points among which those around a place are sought


@dataclass(frozen=True)
class Interpolated:
    """Effective values at some places. All arrays have a row for each place."""

    values: Effective
    source: Array  # the index of the known point that each is most like
    doubt: Array  # the relative error that interpolation may have added
    is_known: Array  # false where the known points cannot tell the value at all

    def where_known_else(self, others: "Interpolated") -> "Interpolated":
        """These values, and in turn the others at the places that are not known."""
        unknown = np.flatnonzero(~self.is_known)
        source = self.source.copy()
        source[unknown] = others.source
        doubt = self.doubt.copy()
        doubt[unknown] = others.doubt
        return Interpolated(
            self.values.replaced(unknown, others.values), source, doubt, self.is_known
        )


@dataclass(frozen=True)
class SpatialInterpolator:
    """Values at points (n, d), continued by polynomials in space or else linearly."""

    points: Array
    values: Effective
    patches: Interpolation

    def along(self, points: Array) -> Array:
        """The coordinates of points (n, d) along the axes on which the values vary."""
        if not self.patches.axes:
            return np.zeros((len(points), 1))
        return points[:, self.patches.axes]

    @cached_property
    def _distinct(self) -> Array:
        """The first of the points at each place along the axes. Repeats would clog a tree."""
        return distinct_rows(self.along(self.points))[0]

    @cached_property
    def tree(self) -> KDTree:
        """The distinct places of the points along the axes."""
        return KDTree(self.along(self.points[self._distinct]), balanced_tree=False)

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """The distances from points (n, d) to the nearest known ones, and the indices of those."""
        distance, nearest = self.tree.query(self.along(points))
        return distance, self._distinct[nearest]

    def piecewise(self, points: Array) -> Effective:
        """The polynomial of the known point nearest to each of the points, or else its value."""
        distance, nearest = self.nearest(points)
        return self._continued(nearest, points, distance > 0)

    def _continued(self, known: Array, points: Array, is_apart: Array | bool = True) -> Effective:
        """What the known points of those indices say of the points, one for each."""
        A = self.values.tensor[known]
        density = self.values.density[known]
        labels = np.where(is_apart, self.patches.labels[known], ALONE)
        for label in np.unique(labels[labels != ALONE]):
            inside = labels == label
            # A polynomial may not fall below half of the known value.
            lowest = np.linalg.eigvalsh(A[inside])[:, 0] / 2
            polynomial = self.patches.polynomials[label]
            values = polynomial(self.along(points[inside])).clipped(lowest, np.inf)
            A[inside] = values.tensor
            density[inside] = np.maximum(values.density, density[inside] / 2)
        return Effective(A, density)

    def __call__(self, points: Array) -> Interpolated:
        """The values at the points (n, d): by a polynomial if there is one, and else linearly."""
        distance, nearest = self.nearest(points)
        is_apart = distance > 1e-12 * np.abs(self.tree.data).max()
        values = self._continued(nearest, points, is_apart)
        doubt = np.zeros(len(points))
        is_alone = self.patches.labels[nearest] == ALONE
        if len(linear := np.flatnonzero(is_apart & is_alone)):
            known = self.values[self._distinct].packed()
            rows = linear_between(self.tree.data, known, self.along(points[linear]))
            between = Effective.unpacked(np.where(np.isnan(rows), values[linear].packed(), rows))
            doubt[linear] = between.distance(values[linear])
            values = values.replaced(linear, between)
        if self.patches.labels.any():  # otherwise one polynomial serves all points
            apart = np.flatnonzero(is_apart)
            doubt[apart] = np.maximum(
                doubt[apart], self._disagreement(points[apart], values[apart], nearest[apart])
            )
        # A few points show nothing of what lies between them, even if their values agree.
        is_known = ~(is_apart & is_alone) | (len(self._distinct) > SMALLEST)
        return Interpolated(values, nearest, doubt, is_known)

    def _disagreement(self, points: Array, values: Effective, nearest: Array) -> Array:
        """How far the values at the points are from what other patches around them would give.

        An interface lies somewhere between the known points on its two sides.
        """
        along = self.along(points)
        dim = along.shape[1]
        count = min(_CANDIDATES[dim], len(self._distinct))
        candidates = self.tree.query(along, np.arange(count) + 1)[1]
        orthants = (self.tree.data[candidates] > along[:, None]) @ 2 ** np.arange(dim)
        labels = self.patches.labels
        largest = np.zeros(len(points))
        for orthant in range(2**dim):
            is_within = orthants == orthant
            neighbours = self._distinct[
                candidates[np.arange(len(points)), is_within.argmax(axis=1)]
            ]
            differs = is_within.any(axis=1) & (labels[neighbours] != labels[nearest])
            other = self._continued(neighbours[differs], points[differs])
            largest[differs] = np.maximum(largest[differs], values[differs].distance(other))
        return largest

    def lie_beyond(self, points: Array) -> Array:
        """Which of the points (n, d) lie outside the bounding box of the known ones."""
        own = self.tree.data
        along = self.along(points)
        slack = _BEYOND * np.ptp(own, axis=0) + 1e-12 * np.abs(own).max()
        return ((along < own.min(axis=0) - slack) | (along > own.max(axis=0) + slack)).any(axis=1)
