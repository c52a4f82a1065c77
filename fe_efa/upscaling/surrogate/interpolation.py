"""Interpolation of effective values in space, with an estimate of the error that it adds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from fe_efa.model.media.effective import Effective
from fe_efa.numerics.resampling import linear_between
from fe_efa.support.arrays import Array, distinct_rows
from fe_efa.upscaling.surrogate.patches import ALONE, SMALLEST, Interpolation

_BEYOND = 0.01  # the fraction of the points' extent by which they may be extrapolated
# By dimension: nearest points searched for neighbours on all sides.
_CANDIDATES = {1: 4, 2: 24, 3: 96}


@dataclass(frozen=True)
class Interpolated:
    """Interpolated effective values. All arrays have one row for each point that was asked for."""

    values: Effective
    source: Array  # the index of the known point that is most like each point
    added_error: Array  # the relative error that interpolation may have added
    is_known: Array  # false where the known points cannot tell the value at all

    def where_known_else(self, others: "Interpolated") -> "Interpolated":
        """A copy in which the rows of `others`, in order, replace those that are not known."""
        unknown = np.flatnonzero(~self.is_known)
        source = self.source.copy()
        source[unknown] = others.source
        errors = self.added_error.copy()
        errors[unknown] = others.added_error
        return Interpolated(
            self.values.replaced(unknown, others.values), source, errors, self.is_known
        )


@dataclass(frozen=True)
class SpatialInterpolator:
    """Interpolates values known at points (n, d): by polynomial patches, or else linearly."""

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
        """The indices of the points that differ along the varying axes. Repeats slow a k-d tree."""
        return distinct_rows(self.along(self.points))[0]

    @cached_property
    def tree(self) -> KDTree:
        """A k-d tree of the distinct points, in their coordinates along the varying axes."""
        return KDTree(self.along(self.points[self._distinct]), balanced_tree=False)

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """For each of the points (n, d), the distance to the nearest known point, and its index."""
        distance, nearest = self.tree.query(self.along(points))
        return distance, self._distinct[nearest]

    def piecewise(self, points: Array) -> Effective:
        """The values at the points from the nearest known point's polynomial, or else its value."""
        distance, nearest = self.nearest(points)
        return self._continued(nearest, points, distance > 0)

    def _continued(self, known: Array, points: Array, is_apart: Array | bool = True) -> Effective:
        """The value at each points[k] from the polynomial of the known point with index known[k].

        Where that point has no polynomial, or `is_apart` is false, its own value is taken.
        """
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
        errors = np.zeros(len(points))
        is_alone = self.patches.labels[nearest] == ALONE
        if len(linear := np.flatnonzero(is_apart & is_alone)):
            known = self.values[self._distinct].packed()
            rows = linear_between(self.tree.data, known, self.along(points[linear]))
            between = Effective.unpacked(np.where(np.isnan(rows), values[linear].packed(), rows))
            errors[linear] = between.distance(values[linear])
            values = values.replaced(linear, between)
        if self.patches.labels.any():  # otherwise one polynomial serves all points
            apart = np.flatnonzero(is_apart)
            errors[apart] = np.maximum(
                errors[apart], self._disagreement(points[apart], values[apart], nearest[apart])
            )
        # A few points show nothing of what lies between them, even if their values agree.
        is_known = ~(is_apart & is_alone) | (len(self._distinct) > SMALLEST)
        return Interpolated(values, nearest, errors, is_known)

    def _disagreement(self, points: Array, values: Effective, nearest: Array) -> Array:
        """The largest relative difference of the values from what neighbouring patches would give.

        This measures the error near an interface, which may lie anywhere between the known points
        on its two sides.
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
        """A mask of the points (n, d) that lie outside the bounding box of the known points."""
        own = self.tree.data
        along = self.along(points)
        slack = _BEYOND * np.ptp(own, axis=0) + 1e-12 * np.abs(own).max()
        return ((along < own.min(axis=0) - slack) | (along > own.max(axis=0) + slack)).any(axis=1)
