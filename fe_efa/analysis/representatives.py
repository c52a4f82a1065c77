"""A few local structures that stand for a whole medium."""

import numpy as np

from fe_efa.analysis.local_medium import Local
from fe_efa.analysis.scale_split import Anatomy, Sketch
from fe_efa.parallel.ranks import Team, together
from fe_efa.support.arrays import Array, widest_gap

_MOST = 6  # kinds of points that are looked at
_GAP = 0.25  # the share of the range of a trait that lies empty between two kinds
_FEWEST = 8  # points among which a gap means something


def structures(anatomy: Anatomy, points: Array, team: Team) -> list[tuple[Local, Array]]:
    """For the commonest kinds of points that are fine: a typical structure, and which have it.

    Collective over the team.
    """
    sketch = anatomy.sketch(points)
    found = []
    with together(team.comm):
        for members in sorted(_kinds(sketch), key=len, reverse=True)[:_MOST]:
            traits = sketch.traits[members]
            strays = np.abs(traits - traits.mean(axis=0)) / (np.ptp(traits, axis=0) + 1e-300)
            local = anatomy.local(points[members[np.argmin(strays.sum(axis=1))]])
            if local.lengths and local.medium.axes:
                found.append((local, members))
    return found


def _kinds(sketch: Sketch) -> list[Array]:
    """The points of each material, split where their traits jump."""
    waiting = [np.flatnonzero(sketch.materials == n) for n in np.unique(sketch.materials)]
    kinds: list[Array] = []
    while waiting:
        members = waiting.pop(0)
        gap, share, lower = widest_gap(sketch.traits[members])
        has_room = len(kinds) + len(waiting) + 1 < _MOST and len(members) >= _FEWEST
        if has_room and share > _GAP and gap > 3 * sketch.noise:
            waiting += [members[lower], members[~lower]]
        else:
            kinds.append(members)
    return kinds
