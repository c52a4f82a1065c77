"""Effective values at any number of points, from as few solves as the tolerance allows."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fe_efa.errors import warn
from fe_efa.media.placed import PlacedMedium
from fe_efa.media.scales import Scales
from fe_efa.support.arrays import Array, evenly_spread, scattered
from fe_efa.support.ranks import Team
from fe_efa.upscaling.estimators.base import Estimator, Request
from fe_efa.upscaling.sampling.estimates import Estimates
from fe_efa.upscaling.sampling.patches import fit_estimates
from fe_efa.upscaling.sampling.regions import Part, divide
from fe_efa.upscaling.scales import fine_length, scales_near

FEW = 8  # up to this many points each get an estimator of their own
PILOTS = 4  # points at which an estimator is tried out
SERVED = 64  # points that stand for all those at which it must serve
_PILOT_SPREAD = 2.6  # lengths of the fine structure, and no whole number of them
_MANY_SOLVES = 150  # from which on it pays to trim a plan
_SAME_SCALE = (0.7, 1.4)  # the ratios of two lengths between which one survey serves both
_FINE_MESH = 60  # nodes along an axis, on which a medium that is resolved looks smooth

Choose = Callable[[Request], Estimator]


def neighbours(point: Array, scales: Scales) -> Array:
    """The point and a few within the scales: errors oscillate with the place in the structure."""
    return point + (scattered(PILOTS, len(point)) - 0.5) * _PILOT_SPREAD * scales.length


@dataclass(frozen=True)
class Sampler:
    """Decides where to solve, whatever the kind of solve. All methods are collective."""

    medium: PlacedMedium
    team: Team
    tolerance: float
    guess: float  # at the size of the fine structure
    choose: Choose

    def scales(self, points: Array) -> Scales:
        """Those of the medium near the points."""
        return scales_near(self.medium, points, self.guess, self.tolerance, self.team)

    def estimate(self, points: Array) -> Estimates:
        """The values at the points (n, d), within the tolerance where that can be done."""
        if self.medium.stationary:
            estimator = self._estimator_at(points[0])
            found = Estimates.constant(points, estimator, self.medium.axes)
        elif len(points) <= FEW:
            found = self._one_by_one(points)
        else:
            along = points[:, self.medium.axes]
            _, first, which = np.unique(along, axis=0, return_index=True, return_inverse=True)
            found = self._by_survey(points[first])[which]
        return found.kept_positive(self.medium, points, self.guess, self.team)

    def _estimator_at(self, point: Array) -> Estimator:
        scales = self.scales(point[None])
        return self.choose(Request(neighbours(point, scales), scales, np.zeros((0, len(point)))))

    def _one_by_one(self, points: Array) -> Estimates:
        each = [Estimates.pointwise(x[None], self._estimator_at(x)) for x in points]
        return Estimates.joined(each)

    def _length(self, points: Array, count: int) -> float:
        """That of the fine structure, from that many of the points."""
        return self.scales(points[evenly_spread(len(points), count)]).length

    def _by_survey(self, points: Array) -> Estimates:
        """Divide distinct points into parts, and fit each with an estimator of its own."""
        length = self._length(points, FEW)
        parts = divide(self.medium, points, length, self.tolerance, self.team)
        self._warn_if_unresolved(parts, len(points))
        *leading, last = parts
        if len(last.pilots):
            return self._fit(points, parts)
        # What is left over lies at jumps, or is a material on another scale that looks like noise.
        rest = points[last.members]
        own = self._length(rest, PILOTS)
        if _SAME_SCALE[0] < own / length < _SAME_SCALE[1]:
            return self._fit(points, parts)
        found = self._fit_each(points, leading)
        found.append(replace(self, guess=own)._on_own_scale(rest))
        return _in_order(found, parts)

    def _on_own_scale(self, points: Array) -> Estimates:
        """The values at points that the first survey could make nothing of."""
        if len(points) <= FEW:
            return self._one_by_one(points)
        parts = divide(self.medium, points, self._length(points, FEW), self.tolerance, self.team)
        return self._fit(points, parts)

    def _fit(self, points: Array, parts: list[Part]) -> Estimates:
        return _in_order(self._fit_each(points, parts), parts)

    def _fit_each(self, points: Array, parts: list[Part]) -> list[Estimates]:
        """A part without pilots takes an estimator that serves anywhere, or else the first."""
        estimators: list[Estimator] = []
        found = []
        for part in parts:
            x = points[part.members]
            if len(part.pilots):
                estimators.append(self.choose(self._request(x, part)))
            else:
                estimators.append(max(estimators, key=lambda other: other.serves_anywhere))
            found.append(
                fit_estimates(
                    x, self.medium.axes, part.regions, estimators[-1], self.tolerance, self.team
                )
            )
        return found

    def _request(self, points: Array, part: Part) -> Request:
        in_regions = sum(len(region.members) for region in part.regions)
        terms = sum(region.terms(len(self.medium.axes)) for region in part.regions)
        solves = len(points) - in_regions + 2 * terms
        # Only a smooth region says what its plan must serve; the rest is mostly jumps.
        others = part.pilots
        if len(part.regions) == 1 and in_regions == len(points):
            others = points[evenly_spread(len(points), SERVED)]
        return Request(part.pilots, self.scales(part.pilots), others, solves > _MANY_SOLVES)

    def _warn_if_unresolved(self, parts: list[Part], count: int) -> None:
        medium = self.medium
        in_regions = sum(len(region.members) for part in parts for region in part.regions)
        mostly_noise = in_regions < count / 2
        fine_mesh = count >= _FINE_MESH ** len(medium.axes)
        if mostly_noise and fine_mesh and not medium.correlation_lengths:
            warn(
                f"the local mean of {medium.name} jumps from node to node: it has structure "
                "between epsilon and the mesh, which is neither averaged nor resolved. Raise "
                "epsilon, refine the mesh, or give upscaling.max_frequency"
            )


def _in_order(found: list[Estimates], parts: list[Part]) -> Estimates:
    """The estimates of the parts, in the order of the points that were divided."""
    members = np.concatenate([part.members for part in parts])
    return Estimates.joined(found)[np.argsort(members)]


def is_smooth(medium: PlacedMedium, points: Array, tolerance: float, team: Team) -> bool:
    """Whether the team finds at the points one material of the medium, smooth to the tolerance."""
    guess = fine_length(medium, team)
    if guess is None or medium.stationary:
        return True
    some = points[evenly_spread(len(points), FEW)]
    length = scales_near(medium, some, guess, tolerance, team).length
    parts = divide(medium, points, length, tolerance, team)
    return len(parts) == 1 and len(parts[0].regions) == 1
