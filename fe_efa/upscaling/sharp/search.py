"""Whether a medium is one for static solves, and what to look for in it."""

import math
from dataclasses import dataclass

import numpy as np

from fe_efa.media.jumps import LINES, Interfaces, find_interfaces, find_outlines, shades_on_lines
from fe_efa.media.placed import PlacedMedium
from fe_efa.support.arrays import Array
from fe_efa.support.ranks import Team, on_root

# A light cone widens with the root of the contrast, and steep slopes need fine grids in all of it.
_HIGH_CONTRAST = 100
_STEEP = 0.2  # the change of the shade over a 128th of the fine structure's length
_GLANCE = 48  # lines, which every smooth medium must pay for


@dataclass(frozen=True)
class Search:
    """What is known of the fine structure before any point is looked at."""

    guess: float  # at its size
    length: float  # its longest wavelength, as measured
    period: tuple[float, ...] | None = None  # along each axis of space, if the user has given it

    def interfaces(
        self, medium: PlacedMedium, point: Array, lines: int = LINES
    ) -> Interfaces | None:
        """Those of the medium that some lines meet near a point along its axes, on either scale."""
        found = find_interfaces(medium, point, self.guess, lines)
        if found or 0.5 < self.length / self.guess < 2:
            return found
        return find_interfaces(medium, point, self.length, lines)

    def finds_jumps(self, medium: PlacedMedium, points: Array, team: Team) -> bool:
        """Whether static solves can take the medium, and it jumps near the points (n, d).

        Collective over the team.
        """
        if not (_has_static_limit(medium) and medium.can_jump):
            return False
        if medium.stationary:  # and so made of tiles
            return True
        places = self._apart(points[:, medium.axes])
        return on_root(team.comm, lambda: any(self.interfaces(medium, x, _GLANCE) for x in places))

    def finds_extremes(self, medium: PlacedMedium, points: Array, team: Team) -> bool:
        """As `finds_jumps`, for a lattice with slopes or contrasts that make waves dear.

        In 1D they never are, and without a lattice they do better than a static window.
        """
        if not _has_static_limit(medium) or len(medium.axes) < 2:
            return False

        def is_extreme(point: Array) -> bool:
            shades = shades_on_lines(medium, point, self.length, _GLANCE // 4)
            steep = np.abs(np.diff(shades)).max() > _STEEP
            if not (steep or np.ptp(shades) > math.log(_HIGH_CONTRAST)):
                return False
            from fe_efa.media.lattice import find_lattice

            marks = find_outlines(medium, point, self.length)
            return bool(marks and find_lattice(medium, point, marks, self.length, self.guess))

        return on_root(team.comm, lambda: any(map(is_extreme, self._apart(points[:, medium.axes]))))

    def _apart(self, points: Array) -> list[Array]:
        """The first of the points, and those that lines around it do not reach."""
        first, *others = points
        return [first, *(x for x in others if np.abs(x - first).max() > 4 * self.length)]


def _has_static_limit(medium: PlacedMedium) -> bool:
    return medium.equation.minimises_energy and not medium.correlation_lengths
