"""A few local structures that stand for a whole medium."""

import numpy as np

from fe_efa.media.anatomy.base import Anatomy
from fe_efa.media.anatomy.local import Local
from fe_efa.support.arrays import Array
from fe_efa.support.ranks import Team, together

_MATERIALS = 4  # the most that are looked at


def structures(anatomy: Anatomy, points: Array, team: Team) -> list[tuple[Local, Array]]:
    """For the commonest materials that are fine: a typical structure, and which points have it.

    Collective over the team.
    """
    sketch = anatomy.sketch(points)
    numbers, counts = np.unique(sketch.materials, return_counts=True)
    found = []
    with together(team.comm):
        for number in numbers[np.argsort(-counts, kind="stable")][:_MATERIALS]:
            members = np.flatnonzero(sketch.materials == number)
            traits = sketch.traits[members]
            strays = np.abs(traits - traits.mean(axis=0)) / (np.ptp(traits, axis=0) + 1e-300)
            typical = members[np.argmin(strays.sum(axis=1))]
            local = anatomy.local(points[typical])
            if local.lengths and local.medium.axes:
                found.append((local, members))
    return found
