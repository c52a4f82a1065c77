"""A few local media that stand for a whole medium, for estimates that cannot visit every point.

The points are clustered by material, and then at gaps in their slow parameters. Each of the largest
clusters is represented by the point whose slow parameters are nearest to the cluster's mean. Two
regions with different plies, for example, give two local media.
"""

import numpy as np

from fe_efa.analysis.local_medium import LocalMedium
from fe_efa.analysis.scale_split import ScaleSplit, SlowVariation
from fe_efa.parallel.ranks import TaskPool, collective_errors
from fe_efa.support.arrays import Array, widest_gap

_MOST = 6  # clusters that get a representative
_GAP = 0.25  # a gap of this share of a slow parameter's range separates two clusters
_FEWEST = 8  # points in a cluster, below which its gaps mean nothing


def representative_media(
    scale_split: ScaleSplit, points: Array, pool: TaskPool
) -> list[tuple[LocalMedium, Array]]:
    """A typical local medium for each of the largest clusters, with the indices of its points.

    Clusters without a fine structure are left out. Collective over the task pool.
    """
    slow_variation = scale_split.slow_variation(points)
    found = []
    with collective_errors(pool.comm):
        for indices in sorted(_kinds(slow_variation), key=len, reverse=True)[:_MOST]:
            slow_parameters = slow_variation.slow_parameters[indices]
            strays = np.abs(slow_parameters - slow_parameters.mean(axis=0)) / (
                np.ptp(slow_parameters, axis=0) + 1e-300
            )
            local = scale_split.local(points[indices[np.argmin(strays.sum(axis=1))]])
            if local.lengths and local.medium.axes:
                found.append((local, indices))
    return found


def _kinds(slow_variation: SlowVariation) -> list[Array]:
    """Clusters of point indices: one for each material, split where slow parameters jump."""
    waiting = [
        np.flatnonzero(slow_variation.materials == n) for n in np.unique(slow_variation.materials)
    ]
    kinds: list[Array] = []
    while waiting:
        indices = waiting.pop(0)
        gap, share, lower = widest_gap(slow_variation.slow_parameters[indices])
        has_room = len(kinds) + len(waiting) + 1 < _MOST and len(indices) >= _FEWEST
        if has_room and share > _GAP and gap > 3 * slow_variation.noise:
            waiting += [indices[lower], indices[~lower]]
        else:
            kinds.append(indices)
    return kinds
