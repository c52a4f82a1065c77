"""Division of the macro nodes into regions within which the medium's fingerprints are smooth."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from fe_efa.media.placed import PlacedMedium
from fe_efa.support.arrays import Array, evenly_spread
from fe_efa.support.ranks import Team, on_root
from fe_efa.upscaling.sampling.polynomials import Basis, least_squares
from fe_efa.upscaling.sampling.survey import (
    Survey,
    choose_probe,
    pick_pilots,
    relative_change,
    survey,
)

DEGREES = {
    1: (0, 1, 2, 4, 6, 8, 10, 12, 16, 20, 24),
    2: (0, 1, 2, 4, 6, 8, 10, 12, 14, 16),
    3: (0, 1, 2, 4, 6, 8, 10),
}
_THINNED_SAMPLES = 2e7  # of the medium, above which a survey starts on part of the nodes
_OWN_PLANS = 6  # the most regions that are each tuned for
SMALLEST = 8  # fewer nodes than this are solved one by one


@dataclass(frozen=True)
class Region:
    """Nodes whose fingerprints follow one polynomial, which hardly varies along the idle axes."""

    members: Array
    degree: int
    idle: tuple[int, ...] = ()

    def terms(self, dim: int) -> int:
        """Roughly the size of its polynomial."""
        return math.comb(self.degree + dim - len(self.idle), self.degree)


@dataclass(frozen=True)
class Part:
    """Points that share micro parameters. Without pilots, they take those of the first part."""

    members: Array
    regions: list[Region]  # numbered within the members
    pilots: Array


def divide(
    medium: PlacedMedium, points: Array, length: float, tolerance: float, team: Team
) -> list[Part]:
    """Each large smooth region among the points, the largest first, and then the rest. Collective.

    A large mesh is first surveyed at one node in every two or so along each axis. If that shows
    one smooth region, nothing that the mesh resolves is hiding between those nodes.
    """
    probe, threshold = on_root(team.comm, lambda: choose_probe(medium, points, length, tolerance))
    along = points[:, medium.axes]
    dim = len(medium.axes)
    attempts = [np.arange(len(points))]
    if len(points) * probe.count**dim > _THINNED_SAMPLES:
        attempts.insert(0, np.sort(KDTree(along, leafsize=1).indices[:: 2**dim + 1]))
    for some in attempts:
        found = survey(medium, points[some], probe, threshold, team)
        regions = on_root(team.comm, partial(find_regions, along[some], found))
        whole = [len(region.members) for region in regions] == [len(some)]
        if whole:
            break
    regions.sort(key=lambda region: -len(region.members))
    groups = [[region] for region in regions[:_OWN_PLANS]]
    members = [r.members for r in regions[:_OWN_PLANS]]
    if len(rest := np.delete(np.arange(len(some)), np.concatenate([some[:0], *members]))):
        groups.append(regions[_OWN_PLANS:])
        members.append(rest)
    pilots = on_root(team.comm, lambda: pick_pilots(medium, points[some], found, members))
    if not len(pilots[0]):
        pilots[0] = points[some[members[0][evenly_spread(len(members[0]), 4)]]]
    if whole:
        return [Part(attempts[-1], [replace(regions[0], members=attempts[-1])], pilots[0])]
    return [
        Part(index, [replace(r, members=np.searchsorted(index, r.members)) for r in group], x)
        for index, group, x in zip(members, groups, pilots)
    ]


def find_regions(points: Array, found: Survey) -> list[Region]:
    """Regions of points, given along the medium's axes. Points at jumps belong to none."""
    regions = []
    waiting = [np.arange(len(points))]
    while waiting:
        members = waiting.pop()
        if len(members) < SMALLEST:
            continue
        fit = _smooth_part(points[members], found.features[members], found.threshold)
        if fit:
            regions.append(Region(members[fit.members], fit.degree, fit.idle))
            waiting.append(np.delete(members, fit.members))
            continue
        side = _two_materials(found.features[members], found.threshold)
        side = halve(points[members]) if side is None else side
        waiting += [members[side], members[~side]]
    return regions


def halve(points: Array) -> Array:
    """Which points lie in the lower half of their longest side."""
    along = points[:, np.argmax(np.ptp(points, axis=0))]
    lower = along < along.min() + 0.5003 * np.ptp(along)
    return lower if lower.any() else np.arange(len(points)) < len(points) // 2


def _smooth_part(points: Array, features: Array, threshold: float) -> Region | None:
    """All the points, or all but a few outliers, if one polynomial fits their fingerprints."""
    some = evenly_spread(len(points), 1500)
    x = points[some]
    values = features[some]
    for degree in DEGREES[points.shape[1]]:
        basis = Basis.on(x, degree)
        if 4 * len(basis) > len(some):
            break
        matrix = basis.matrix(x)
        kept = np.ones(len(some), dtype=bool)
        for attempt in range(5):
            coefficients = least_squares(matrix, values, kept / values[:, 0])
            misfit = relative_change(matrix @ coefficients - values, values)
            typical = np.quantile(misfit, 0.8)
            before = kept
            kept = misfit <= max(threshold, 3 * typical)
            if (kept == before).all() or attempt == 4:
                break
        # Outliers count as such only if the other points fit much better than they must.
        if misfit.max() <= threshold or typical < threshold / 4:
            misfit = relative_change(basis.evaluate(coefficients, points) - features, features)
            if np.mean(misfit <= threshold) < 0.5:
                continue
            sizes = relative_change(
                coefficients, np.broadcast_to(values.min(axis=0), coefficients.shape)
            )
            idle = tuple(
                k
                for k, e in enumerate(basis.exponents.T)
                if sizes[e > 0].max(initial=0) < threshold / 2
            )
            return Region(np.flatnonzero(misfit <= threshold), degree, idle)
    return None


def _two_materials(features: Array, threshold: float) -> Array | None:
    """One of two clusters with next to nothing between them, if some fingerprint shows such."""
    columns = np.column_stack([np.log(features[:, [0, -1]]), features[:, 1:-1] / features[:, :1]])
    best = 0.1
    side = None
    for column in columns.T:
        values = np.sort(column)
        count = np.arange(1, len(column))
        low = np.cumsum(values)[:-1] / count
        high = (values.sum() - low * count) / count[::-1]
        cut = int(np.argmax(count * count[::-1] * (high - low) ** 2))  # Otsu's threshold
        middle = (low[cut] + high[cut]) / 2
        gap = high[cut] - low[cut]
        between = np.count_nonzero(np.abs(values - middle) < gap / 5) / min(
            cut + 1, len(values) - cut - 1
        )
        if gap > 2 * threshold and between < best:
            best = between
            side = column < middle
    return side
